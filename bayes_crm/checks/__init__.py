"""Checks of a fit that can fail: predictive checks, cross-validation and significance tests."""
