"""The lots' effects as a variable of a built model."""

import numpy as np
from pymc.logprob.transforms import Transform

from bayes_crm.bayes.pymc_import import pm, pt
from bayes_crm.bayes.pymc_models.observed import standardised, standardising
from bayes_crm.bayes.pymc_models.variables import variable
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.engine.recorded import Recorded
from bayes_crm.lifetime.likelihood import (
    Rows,
    conditional_by_lot,
    log_on_record,
    recording_blocks,
)
from bayes_crm.lifetime.system import System
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.links import Runs, to_coefficients
from bayes_crm.simulation.lot_draws import with_new_effects


class _NonCentred(Transform):
    """A normal over its own SD, which takes the funnel out of a small spread."""

    name = "standard"
    ndim_supp = 0

    def forward(self, value: Array, *inputs: Array) -> Array:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Array, *inputs: Array) -> Array:
        # The mean is 0, but without it PyTensor 2 comes to 0 / sd and rewrites that for ever.
        return inputs[-2] + value * inputs[-1]

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return pt.log(inputs[-1]) + 0.0 * value


class _OverLastInput(Transform):
    """The same for a law whose given vector ends with the SD."""

    name = "standard"
    ndim_supp = 1

    def forward(self, value: Array, *inputs: Array) -> Array:
        return value / inputs[-1][-1]

    def backward(self, value: Array, *inputs: Array) -> Array:
        return value * inputs[-1][-1]

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return value.shape[-1] * pt.log(inputs[-1][-1])


def _log_density(
    xp: Ops, point: Array, tree: tuple[System, tuple[Rows, ...], tuple[Runs, Array, Array]]
) -> Array:
    """Return the log density of all the effects, from the reported values and then each one's z."""
    system, recording, maps = tree
    assert system.lots is not None
    size = sum(size for _, size in maps[0])
    coef = standardised(xp, point[:size], maps)
    z = point[size:]
    normal = -0.5 * (z * z + np.log(2 * np.pi)) - system.lots.log_sd(coef)
    given_effect = conditional_by_lot(xp, system, coef, recording)(z[None, :])[0]
    return (normal + given_effect - log_on_record(xp, system, coef, recording)).sum(axis=-1)[None]


class _OnRecord:
    """The effects of lots that are on record, given the parameters as reported and then the sd.

    The density is the normal's × P(on record | effect)/P(on record).
    """

    title = "OnRecord"

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.shape = (len(likelihood.layout.lots),)
        self.recording = recording_blocks(likelihood.blocks)
        tree = likelihood.coordinates.system, self.recording, standardising(likelihood)
        self._density = Recorded(_log_density, tree, len(likelihood.layout.names) + self.shape[0])

    def log_density(self, value: Array, given: Array) -> Array:
        return self._density(pt.concatenate([given[:-1], value / given[-1]]))[0]

    def draw(self, rng: np.random.Generator, given: np.ndarray) -> np.ndarray:
        coef = to_coefficients(NUMPY, self.likelihood.layout.runs, given[:-1])
        system = self.likelihood.population.system
        return with_new_effects(system, self.recording, coef, rng)[len(coef) :]

    def start(self, given: Array) -> Array:
        return pt.zeros(self.shape)


def lot_effects(likelihood: Likelihood, values: pt.TensorVariable) -> list[pt.TensorVariable]:
    """Add the lots' effects, if there are lots, to the current model, which has their sd.

    `values` holds all the parameters as reported.
    """
    if (lots := likelihood.population.system.lots) is None:
        return []
    model = pm.modelcontext(None)
    model.add_coord("lot", likelihood.layout.lots)
    known = lots.known_log_sd
    sd = model["sd"][0] if known is None else pt.as_tensor_variable(np.exp(known[0]))
    if lots.recording is None:
        return [pm.Normal("effect", 0.0, sd, dims="lot", default_transform=_NonCentred())]
    law = _OnRecord(likelihood)
    return [variable("effect", law, [values, sd], dims=("lot",), transform=_OverLastInput())]
