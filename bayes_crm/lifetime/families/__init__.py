"""Lifetime families: for each, its log hazard and cumulative hazard at one stress."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bayes_crm.engine.ops import Array, Ops

Values = tuple[Array, ...]
Links = Mapping[str, Array]

_FAR = 35.0  # exp(-35) is below the rounding error of 1


class Family(NamedTuple):
    """A lifetime family.

    Attributes
    ----------
    name
        What the user calls it.
    form
        The parameter that sets the form of the curve, if there is one.
    levels
        The sets of parameters that can set its level; the first is the default.
    prepare
        From the logs of the parameters to the values that `terms` takes.
    terms
        From those values and log time to the log hazard and the cumulative hazard.
    power
        Where H is a power of time, the exponent. It lets H(t) - H(s) be taken without
        cancellation, which matters as the shape goes to 0 and the rate to infinity.
    formula
        The cumulative hazard or the survival function, as text.
    """

    name: str
    form: str | None
    levels: tuple[tuple[str, ...], ...]
    prepare: Callable[[Ops, Links], Values]
    terms: Callable[[Ops, Values, Array], tuple[Array, Array]]
    power: Callable[[Values], Array] | None
    formula: str

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every name by which a parameter of this family can be given."""
        form = (self.form,) if self.form else ()
        return form + tuple(name for level in self.levels for name in level)

    def log_scale(self, xp: Ops, links: Links) -> Array:
        """Return the log of the factor by which time is stretched."""
        if "scale" in links:
            return links["scale"]
        return -links["rate"] * xp.exp(-links["shape"]) if self == WEIBULL else -links["rate"]


def _log_rate(links: Links) -> Array:
    return links["rate"] if "rate" in links else -links["scale"]


def _prepare_exponential(xp: Ops, links: Links) -> Values:
    return (_log_rate(links),)


def _exponential(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    return values[0] + 0.0 * log_t, xp.grow(values[0] + log_t)


def _unit_power(values: Values) -> float:
    return 1.0


def _prepare_weibull(xp: Ops, links: Links) -> Values:
    shape = xp.exp(links["shape"])
    return links["shape"], shape, links["rate"] if "rate" in links else -shape * links["scale"]


def _weibull(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_shape, shape, log_rate = values
    log_total = log_rate + shape * log_t
    return log_total + log_shape - log_t, xp.grow(log_total)


def _shape_power(values: Values) -> Array:
    return values[1]


def _prepare_linear(xp: Ops, links: Links) -> Values:
    return links["base"], links["slope"]


def _linear(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_base, log_slope = values
    total = xp.grow(log_base + log_t) + 0.5 * xp.grow(log_slope + 2.0 * log_t)
    return xp.logaddexp(log_base, log_slope + log_t), total


def _prepare_shape_and_rate(xp: Ops, links: Links) -> Values:
    return links["shape"], xp.exp(links["shape"]), _log_rate(links)


def _log_exponential_cdf(xp: Ops, log_x: Array) -> Array:
    """Return log(1 - exp(-x)) from log x."""
    return xp.where(log_x < -_FAR, log_x, xp.log1mexp(xp.grow(xp.maximum(log_x, -_FAR))))


def _generalized_exponential(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    # F = G^shape with G = 1 - exp(-x). Far out, log f and H are both about x, so the
    # hazard is assembled from the two remainders, which vanish there.
    log_shape, shape, log_rate = values
    x = xp.grow(log_rate + log_t)
    log_g = _log_exponential_cdf(xp, log_rate + log_t)
    far = x > _FAR
    log_gap = xp.where(far, -x, xp.log(-xp.where(far, -1.0, log_g)))
    v = log_shape + log_gap
    total = -_log_exponential_cdf(xp, v)
    return log_rate + (shape - 1.0) * log_g - (x + log_gap) + (total + v), total


def _loglogistic(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_shape, shape, log_rate = values
    z = shape * (log_t + log_rate)
    return log_shape - log_t - xp.softplus(-z), xp.softplus(z)


def _prepare_lognormal(xp: Ops, links: Links) -> Values:
    return links["sigma"], xp.exp(-links["sigma"]), links["scale"]


def _lognormal(xp: Ops, values: Values, log_t: Array) -> tuple[Array, Array]:
    log_sigma, inverse_sigma, log_scale = values
    z = (log_t - log_scale) * inverse_sigma
    late, half_square = z > 0, 0.5 * z * z
    log_mills = xp.log(0.5 * xp.erfcx(xp.where(late, z, -z) * math.sqrt(0.5)))
    early_total = -xp.log1p(-xp.exp(log_mills - half_square))
    log_ratio = xp.where(late, -log_mills, early_total - half_square)
    log_hazard = log_ratio - 0.5 * math.log(2 * math.pi) - log_sigma - log_t
    return log_hazard, xp.where(late, half_square - log_mills, early_total)


_EITHER = (("rate",), ("scale",))
_SCALE = (("scale",),)

EXPONENTIAL = Family(
    name="exponential",
    form=None,
    levels=_EITHER,
    prepare=_prepare_exponential,
    terms=_exponential,
    power=_unit_power,
    formula="H(t) = rate·t = t/scale",
)
WEIBULL = Family(
    name="weibull",
    form="shape",
    levels=_EITHER,
    prepare=_prepare_weibull,
    terms=_weibull,
    power=_shape_power,
    formula="H(t) = rate·t^shape = (t/scale)^shape",
)
LINEAR_FAILURE_RATE = Family(
    name="linear_failure_rate",
    form=None,
    levels=(("base", "slope"),),
    prepare=_prepare_linear,
    terms=_linear,
    power=None,
    formula="H(t) = base·t + slope·t²/2",
)
GENERALIZED_EXPONENTIAL = Family(
    name="generalized_exponential",
    form="shape",
    levels=_EITHER,
    prepare=_prepare_shape_and_rate,
    terms=_generalized_exponential,
    power=None,
    formula="S(t) = 1 − (1 − exp(−rate·t))^shape, rate = 1/scale",
)
LOGNORMAL = Family(
    name="lognormal",
    form="sigma",
    levels=_SCALE,
    prepare=_prepare_lognormal,
    terms=_lognormal,
    power=None,
    formula="S(t) = 1 − Φ(log(t/scale)/sigma)",
)
LOGLOGISTIC = Family(
    name="loglogistic",
    form="shape",
    levels=_SCALE,
    prepare=_prepare_shape_and_rate,
    terms=_loglogistic,
    power=None,
    formula="S(t) = 1/(1 + (t/scale)^shape)",
)

FAMILIES = {
    family.name: family
    for family in (
        EXPONENTIAL,
        WEIBULL,
        LINEAR_FAILURE_RATE,
        GENERALIZED_EXPONENTIAL,
        LOGNORMAL,
        LOGLOGISTIC,
    )
}
