"""Questions about a test that has yet to be run."""
