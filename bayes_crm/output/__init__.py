"""What leaves the package: text, plots, the report, saved fits and model files."""
