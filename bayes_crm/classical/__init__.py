"""Classical estimation: maximum likelihood, EM, least squares, profiles and tests."""
