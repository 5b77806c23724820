"""The loglogistic, whose scale is its median. Below, u = (t/scale)^shape.

S(t) = 1/(1 + u)
H(t) = log(1 + u)
h(t) = shape·u/(t·(1 + u))
"""

import math

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.families._family import SCALE, Family, Values, anchor_on_clock
from bayes_crm.lifetime.families._shared import prepare_shape_and_rate


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_shape, shape, log_rate = values
    z = shape * (log_t + log_rate)
    return log_shape - log_t - xp.softplus(-z), xp.softplus(z)


def _standard_tail(z: Array, early: bool) -> Array:
    return -NUMPY.softplus(-z if early else z)


def _log_quantile(xp: Ops, log_shape: Array, p: float) -> Array:
    return math.log(p / (1 - p)) * xp.exp(-log_shape)


FAMILY = Family(
    name="loglogistic",
    shape_name="shape",
    levels=SCALE,
    formula="S(t) = 1/(1 + (t/scale)^shape)",
    prepare=prepare_shape_and_rate,
    terms=_terms,
    log_quantile=_log_quantile,
    initial_hazard="by shape",
    anchor=anchor_on_clock,
    shape_in_comparisons=(0.35, 1.0),
    shape_prior=("Gamma", (0.25, 0.025)),
    steepness=1,
    standard_tail=_standard_tail,
)
