"""A logger's table of times and stresses."""
