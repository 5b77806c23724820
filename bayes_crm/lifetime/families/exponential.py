"""The exponential, with rate = 1/scale.

S(t) = exp(−rate·t)
H(t) = rate·t
h(t) = rate
"""

import math

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.families._family import RATE_OR_SCALE, Family, Links, Values
from bayes_crm.lifetime.families._shared import extreme_value_tail, log_inverse_scale


def _prepare(xp: Ops, links: Links) -> Values:
    return (log_inverse_scale(links),)


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    return values[0] + 0.0 * log_t, xp.grow(values[0] + log_t)


def _power(values: Values) -> float:
    return 1.0


def _log_quantile(xp: Ops, log_shape: Array, p: float) -> Array:
    return 0.0 * log_shape + math.log(-math.log1p(-p))


FAMILY = Family(
    name="exponential",
    shape_name=None,
    levels=RATE_OR_SCALE,
    formula="H(t) = rate·t = t/scale",
    prepare=_prepare,
    terms=_terms,
    log_quantile=_log_quantile,
    power=_power,
    standard_tail=extreme_value_tail,
    gibbs_rules=("risk", "exposure"),
)
