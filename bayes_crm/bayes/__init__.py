"""Bayesian estimation: priors, the PyMC model and the samplers."""
