"""The PyMC model that the samplers run on: one free vector, and the data's log-likelihood."""

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.target import Target
from bayes_crm.engine.program import DirectOps
from bayes_crm.engine.trees import map_arrays
from bayes_crm.lifetime.likelihood import log_likelihood

compat.import_samplers()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402

FREE = "z"


def reusable_model(target: Target) -> tuple[pm.Model, list[pt.TensorVariable]]:
    """Return a model for the samplers, and the variables that hold all its arrays.

    Equal rows are merged. Other data of the same structure can take their place.
    """
    holders: list[pt.TensorVariable] = []

    def hold(array: np.ndarray) -> pt.TensorVariable:
        holders.append(pytensor.shared(array, shape=(None,) * array.ndim))
        return holders[-1]

    held, xp = map_arrays(hold, target), DirectOps()
    with pm.Model() as model:
        z = pm.CustomDist(
            FREE,
            pt.zeros(len(target.centre)),
            logp=lambda z, _: held.log_prior(xp, held.free(z)),
            support_point=lambda z, size, zeros: zeros,
            signature="(p)->(p)",
        )
        total = log_likelihood(xp, held.system, held.standardised(xp, held.free(z)), held.blocks)
        pm.CustomDist("time", total, logp=lambda _, total: total, observed=0.0)
    return model, holders
