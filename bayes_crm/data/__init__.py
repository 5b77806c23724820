"""Reading and checking life data, and the bundled data sets."""

from bayes_crm.data import datasets
from bayes_crm.data.reader import read

__all__ = ["datasets", "read"]
