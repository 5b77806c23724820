"""The objects that users hold: fits, and a model at known values."""
