"""Gupta and Kundu's generalized exponential, with rate = 1/scale and G = 1 − exp(−rate·t).

S(t) = 1 − G^shape
H(t) = −log S(t)
h(t) = shape·rate·(1 − G)·G^(shape − 1)/S(t)
"""

import math

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.families._family import RATE_OR_SCALE, Family, Values
from bayes_crm.lifetime.families._shared import (
    FAR,
    at_unit_shape,
    log_exponential_cdf,
    prepare_shape_and_rate,
)


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    # Far out, log f and H are both about x, so the hazard is assembled from the two
    # remainders, which vanish there.
    log_shape, shape, log_rate = values
    x = xp.grow(log_rate + log_t)
    log_g = log_exponential_cdf(xp, log_rate + log_t)
    far = x > FAR
    log_gap = xp.where(far, -x, xp.log(-xp.where(far, -1.0, log_g)))
    v = log_shape + log_gap
    cumulative = -log_exponential_cdf(xp, v)
    return log_rate + (shape - 1.0) * log_g - (x + log_gap) + (cumulative + v), cumulative


def _log_quantile(xp: Ops, log_shape: Array, p: float) -> Array:
    x = -math.log(p) * xp.exp(-log_shape)
    return xp.where(x > FAR, -x, xp.log(-xp.log1mexp(xp.minimum(x, FAR))))


FAMILY = Family(
    name="generalized_exponential",
    shape_name="shape",
    levels=RATE_OR_SCALE,
    formula="S(t) = 1 − (1 − exp(−rate·t))^shape, rate = 1/scale",
    prepare=prepare_shape_and_rate,
    terms=_terms,
    log_quantile=_log_quantile,
    initial_hazard="by shape",
    shape_in_comparisons=(0.0, 2.0),
    shape_prior=("Gamma", (0.5, 0.005)),
    wide_shape_prior=(
        "LogNormal",
        (0.0, 15.0),
    ),  # the spread of log life falls only as 1/log(shape)
    shape_limits=(-math.inf, 600.0),
    from_exponential=at_unit_shape,
)
