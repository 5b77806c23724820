"""Priors: the distributions, the defaults, the user's own, and their joint density."""
