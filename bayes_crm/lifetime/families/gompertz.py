"""The Gompertz, with rate = 1/scale; SciPy's `gompertz(c=shape, scale=scale)`.

S(t) = exp(−H(t))
H(t) = shape·(exp(rate·t) − 1)
h(t) = shape·rate·exp(rate·t)

As shape and scale grow together it tends to an exponential. Its level is anchored by the
characteristic life, scale·log(1 + 1/shape), at which H is 1, and which stays put in that limit.
"""

import math

from bayes_crm.engine.ops import LOG_HUGE, Array, Ops
from bayes_crm.lifetime.families._family import (
    RATE_OR_SCALE,
    Anchor,
    Family,
    Links,
    Values,
    anchor_on_clock,
)
from bayes_crm.lifetime.families._shared import (
    FAR,
    NEGLIGIBLE,
    log_exponential_cdf,
    log_inverse_scale,
)

_BEND = LOG_HUGE - 30.0


def _prepare(xp: Ops, links: Links) -> Values:
    return links["shape"], log_inverse_scale(links)


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_shape, log_rate = values
    x = xp.grow(log_rate + log_t)
    log_cumulative = log_shape + x + log_exponential_cdf(xp, log_rate + log_t)
    # H soon outgrows floating point. Were it cut off flat, H(t) - H(s) would be 0 across a step
    # or after late entry, a false peak of the likelihood. So it bends, and stays far above log h.
    beyond = xp.maximum(log_cumulative - _BEND, 0.0)
    log_cumulative = xp.minimum(log_cumulative, _BEND) + 0.1 * xp.log1p(beyond)
    return log_shape + log_rate + xp.minimum(x, 1e30), xp.exp(log_cumulative)


def _rate_from_life(xp: Ops, log_shape: Array, log_t: Array) -> tuple[None, Array]:
    near = xp.log(xp.softplus(-xp.minimum(log_shape, FAR)))
    return None, xp.where(log_shape > FAR, -log_shape, near)


def _scale_from_life(xp: Ops, log_shape: Array, log_t: Array) -> tuple[None, Array]:
    return None, -_rate_from_life(xp, log_shape, log_t)[1]


def _anchor(parameter: str, exposure: bool) -> Anchor:
    return anchor_on_clock(parameter, exposure)._replace(
        quantity="1/characteristic life",
        adjust=_scale_from_life if parameter == "scale" else _rate_from_life,
        highest_start=1.0,  # a search climbs from too low a hazard far faster than from too high
    )


def _from_exponential(log_scale: Array, log_longest: float) -> Links:
    return {"shape": 0.0 * log_scale - NEGLIGIBLE, "scale": log_scale - NEGLIGIBLE}


def _log_quantile(xp: Ops, log_shape: Array, p: float) -> Array:
    return -_scale_from_life(xp, log_shape - math.log(-math.log1p(-p)), 0.0)[1]


FAMILY = Family(
    name="gompertz",
    shape_name="shape",
    levels=RATE_OR_SCALE,
    formula="H(t) = shape·(exp(rate·t) − 1), rate = 1/scale",
    prepare=_prepare,
    terms=_terms,
    log_quantile=_log_quantile,
    anchor=_anchor,
    # A small shape's -log acts as a Weibull's shape does, and this gives it the same tail.
    shape_prior=("Gamma", (0.1, 0.01)),
    wide_shape_prior=("LogNormal", (0.0, 50.0)),
    shape_in_comparisons=(0.0, 4.0),
    slope_sds=(("shape", 10.0),),  # the shape multiplies the hazard, as a level does
    shape_starts=(0.0, -4.0, 3.0),
    shape_limits=(-600.0, math.inf),
    from_exponential=_from_exponential,
    exponential_edge="an infinite shape lies on the boundary of its range",
)
