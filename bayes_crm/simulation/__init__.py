"""Running a test on paper: a planned one, or the real one again."""
