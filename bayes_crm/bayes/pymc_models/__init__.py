"""What users take into PyMC: the built models, and the lifetime as a distribution."""
