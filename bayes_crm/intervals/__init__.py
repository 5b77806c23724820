"""Estimates and bounds. `dispatch.py` says which method computes each of them."""
