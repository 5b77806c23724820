"""Tell from names and values which layout a table has."""
