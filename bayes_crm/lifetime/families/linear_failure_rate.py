"""The linear failure rate.

S(t) = exp(−base·t − slope·t²/2)
H(t) = base·t + slope·t²/2
h(t) = base + slope·t
"""

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.families._family import Anchor, Family, Links, Values
from bayes_crm.lifetime.families._shared import NEGLIGIBLE


def _prepare(xp: Ops, links: Links) -> Values:
    return links["base"], links["slope"]


def _terms(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_base, log_slope = values
    cumulative_hazard = xp.grow(log_base + log_t) + 0.5 * xp.grow(log_slope + 2.0 * log_t)
    return xp.logaddexp(log_base, log_slope + log_t), cumulative_hazard


def _anchor(parameter: str, exposure: bool) -> Anchor:
    return Anchor(parameter, extra_power=int(parameter == "slope"))


def _from_exponential(log_scale: Array, log_longest: float) -> Links:
    return {"base": -log_scale, "slope": 0.0 * log_scale + (NEGLIGIBLE - 2 * log_longest)}


FAMILY = Family(
    name="linear_failure_rate",
    shape_name=None,
    levels=(("base", "slope"),),
    formula="H(t) = base·t + slope·t²/2",
    prepare=_prepare,
    terms=_terms,
    anchor=_anchor,
    from_exponential=_from_exponential,
    exponential_edge="a slope of 0 lies on the boundary of its range",
)
