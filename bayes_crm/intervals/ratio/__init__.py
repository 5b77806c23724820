"""The search for a likelihood-ratio bound, and its small-sample correction."""
