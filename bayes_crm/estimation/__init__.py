"""Fitting a description to data, by any estimator."""
