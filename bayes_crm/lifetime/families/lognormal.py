"""The lognormal, whose scale is its median. Below, z = log(t/scale)/sigma.

S(t) = 1 − Φ(z)
H(t) = −log S(t)
h(t) = φ(z)/(sigma·t·S(t))
"""

import math
from statistics import NormalDist

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.families._family import (
    SCALE,
    SHARPEST,
    Family,
    Links,
    Values,
    anchor_on_clock,
)
from bayes_crm.lifetime.families._shared import normal_hazards


def _prepare(xp: Ops, links: Links) -> Values:
    return links["sigma"], xp.exp(-links["sigma"]), links["scale"]


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_sigma, inverse_sigma, log_scale = values
    log_hazard, cumulative_hazard = normal_hazards(xp, (log_t - log_scale) * inverse_sigma)
    return log_hazard - log_sigma - log_t, cumulative_hazard


def _log_density(xp: Ops, values: Values, log_t: Array) -> Array:
    log_sigma, inverse_sigma, log_scale = values
    z = (log_t - log_scale) * inverse_sigma
    return -0.5 * z * z - log_sigma - (log_t + 0.5 * math.log(2 * math.pi))


def _standard_tail(z: Array, early: bool) -> Array:
    return -normal_hazards(NUMPY, -z if early else z)[1]


def _log_quantile(xp: Ops, log_sigma: Array, p: float) -> Array:
    return NormalDist().inv_cdf(p) * xp.exp(log_sigma)


FAMILY = Family(
    name="lognormal",
    shape_name="sigma",
    levels=SCALE,
    formula="S(t) = 1 − Φ(log(t/scale)/sigma)",
    prepare=_prepare,
    terms=_terms,
    log_quantile=_log_quantile,
    initial_hazard="zero",
    log_density=_log_density,
    anchor=anchor_on_clock,
    shape_in_comparisons=(0.25, 1.0),
    shape_prior=("Gamma", (0.5, 0.125)),
    wide_shape_prior=("InverseGamma", (0.1, 0.001)),
    steepness=-1,
    standard_tail=_standard_tail,
    shape_limits=(-SHARPEST, math.inf),
)
