"""The description of a model: its schedule, its formulas and its options. No data are here."""
