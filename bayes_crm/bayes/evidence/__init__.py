"""The evidence for a model (its marginal likelihood), and evidences that can be compared."""
