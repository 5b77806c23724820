"""A model's description, and how it meets a table of data: formulas, patterns, coordinates."""
