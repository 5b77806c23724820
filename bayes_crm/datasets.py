"""The data sets that come with the package."""

from bayes_crm.data.datasets import describe, load, names

__all__ = ["describe", "load", "names"]
