"""Tools that every layer shares, and that know nothing of lifetimes."""
