"""Birnbaum and Saunders's fatigue life; SciPy's `fatiguelife(c=shape, scale=scale)`.

The scale is the median. With z = (√(t/scale) − √(scale/t))/shape:

S(t) = 1 − Φ(z)
H(t) = −log S(t)
h(t) = φ(z)·(√(t/scale) + √(scale/t))/(2·shape·t·S(t))
"""

import math
from statistics import NormalDist

from bayes_crm.engine.ops import LOG_HUGE, Array, Ops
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
    return links["shape"], links["scale"]


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_shape, log_scale = values
    late = log_t > log_scale
    distance = xp.where(late, log_t - log_scale, log_scale - log_t)
    log_root = 0.5 * distance - log_shape  # the larger of z's two terms
    log_capped = xp.minimum(log_root, 0.5 * LOG_HUGE)  # so that z² is finite
    size = -xp.exp(log_capped) * xp.expm1(-distance)
    log_hazard, cumulative_hazard = normal_hazards(xp, xp.where(late, size, -size))
    log_hazard = log_hazard + xp.where(late, log_root - log_capped, 0.0)  # there it grows as z
    log_slope = log_root + xp.log1p(xp.exp(-distance)) - math.log(2.0) - log_t
    return log_hazard + log_slope, cumulative_hazard


def _log_quantile(xp: Ops, log_shape: Array, p: float) -> Array:
    """Return 2·asinh(shape·z/2), where z is the normal's quantile."""
    if (z := NormalDist().inv_cdf(p)) == 0:
        return 0.0 * log_shape
    log_half = log_shape + math.log(abs(z) / 2)
    return math.copysign(2.0, z) * xp.logaddexp(log_half, 0.5 * xp.softplus(2.0 * log_half))


FAMILY = Family(
    name="birnbaum_saunders",
    shape_name="shape",
    levels=SCALE,
    formula="S(t) = 1 − Φ((√(t/scale) − √(scale/t))/shape)",
    prepare=_prepare,
    terms=_terms,
    log_quantile=_log_quantile,
    initial_hazard="zero",
    anchor=anchor_on_clock,
    shape_in_comparisons=(0.4, 1.0),
    shape_prior=("Gamma", (1.0, 0.25)),
    wide_shape_prior=("InverseGamma", (0.1, 0.001)),
    shape_limits=(-SHARPEST, math.inf),
)
