"""The Weibull, with rate = scale^−shape.

S(t) = exp(−rate·t^shape)
H(t) = rate·t^shape
h(t) = rate·shape·t^(shape − 1)

Its level is anchored by the hazard at the typical failure time, where it is least tied to the
shape. Under cumulative exposure it is anchored by 1/scale.
"""

import math

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.families._family import (
    RATE_OR_SCALE,
    Anchor,
    Family,
    Links,
    Values,
    anchor_on_stay,
)
from bayes_crm.lifetime.families._shared import at_unit_shape, extreme_value_tail


def _prepare(xp: Ops, links: Links) -> Values:
    shape = xp.exp(links["shape"])
    return links["shape"], shape, links["rate"] if "rate" in links else -shape * links["scale"]


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_shape, shape, log_rate = values
    log_cumulative = log_rate + shape * log_t
    return log_cumulative + log_shape - log_t, xp.grow(log_cumulative)


def _power(values: Values) -> Array:
    return values[1]


def _log_rate_power(links: Links) -> Array:
    return links["shape"]


def _rate_from_hazard(xp: Ops, log_shape: Array, log_t: Array) -> tuple[None, Array]:
    return None, -(log_shape + (xp.exp(log_shape) - 1.0) * log_t)


def _scale_from_hazard(xp: Ops, log_shape: Array, log_t: Array) -> tuple[Array, Array]:
    shape = xp.exp(log_shape)
    return -1.0 / shape, (log_shape + (shape - 1.0) * log_t) / shape


def _rate_from_inverse_scale(xp: Ops, log_shape: Array, log_t: Array) -> tuple[Array, None]:
    return xp.exp(log_shape), None


def _anchor(parameter: str, exposure: bool) -> Anchor:
    if exposure and parameter == "scale":
        return anchor_on_stay(parameter, exposure)
    if exposure:
        return Anchor("1/scale", adjust=_rate_from_inverse_scale, stretches=True)
    if parameter == "scale":
        return Anchor(
            "hazard at time {time}", adjust=_scale_from_hazard, stretches=True, is_hazard=True
        )
    return Anchor("hazard at time {time}", adjust=_rate_from_hazard, is_hazard=True)


def _log_quantile(xp: Ops, log_shape: Array, p: float) -> Array:
    return math.log(-math.log1p(-p)) * xp.exp(-log_shape)


FAMILY = Family(
    name="weibull",
    shape_name="shape",
    levels=RATE_OR_SCALE,
    formula="H(t) = rate·t^shape = (t/scale)^shape",
    prepare=_prepare,
    terms=_terms,
    log_quantile=_log_quantile,
    initial_hazard="by shape",
    power=_power,
    log_rate_power=_log_rate_power,
    eyring_signs=(("scale", -1),),  # in the rate, the power of temperature would be the shape
    anchor=_anchor,
    shape_prior=("Gamma", (0.25, 0.025)),
    steepness=1,
    standard_tail=extreme_value_tail,
    slope_sds=(("rate", 30.0),),  # the log rate is the log scale times the shape
    shape_starts=(0.0, 1.2),
    from_exponential=at_unit_shape,
    gibbs_rules=("risk",),
)
