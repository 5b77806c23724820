"""Noticing a column that belongs in the likelihood but would be taken for a covariate."""
