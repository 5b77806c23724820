"""A description bound to data: design matrices, merged rows and working coordinates."""
