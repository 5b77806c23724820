"""PyMC and PyTensor, imported after ArviZ has been kept quiet."""

from bayes_crm._support import compat

compat.import_samplers()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402

__all__ = ["FREE", "pm", "pt", "pytensor"]

FREE = "z"  # the name of the one free vector
