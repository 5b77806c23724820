"""Earlier tests, whose likelihood enters a posterior as a power prior."""
