"""The public functions that take models or fits: comparisons, plans and studies."""
