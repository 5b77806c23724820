"""The record that holds all that is particular to a lifetime family."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from bayes_crm.engine.ops import Array, Ops

Values = tuple[Array, ...]
Links = Mapping[str, Array]
"""The log of each parameter, by name."""
Adjustment = Callable[[Ops, Array, Array], tuple[Array | None, Array | None]]
"""From the log shape and the log reference time to a factor and a term; None for 1 and for 0."""

RATE_OR_SCALE = (("rate",), ("scale",))
SCALE = (("scale",),)
SHARPEST = 11.5  # a Weibull shape of exp(11.5) = 100,000 puts all failures at one instant


class Anchor(NamedTuple):
    """What stands for a level (a rate, a scale, …) in the working coordinates.

    The working coordinate is w = log(quantity × a time from the data), which has no unit, and

        log parameter = sign·(w − log time)·factor + term.

    Attributes
    ----------
    quantity
        Its name, for printed priors; `{time}` stands for the reference time.
    sign
        1 or -1.
    on_clock
        Whether the time is the typical failure time, and not the typical stay in the step.
    extra_power
        Further powers of the typical failure time, for a quantity in 1/time² or beyond.
    adjust
        The factor and the term, chosen so that w is little tied to the shape.
    stretches
        Whether `adjust` gives a factor, which priors then need in their Jacobian.
    highest_start
        The largest w at which a search may begin.
    is_hazard
        Whether the quantity is the hazard at the reference time.
    """

    quantity: str
    sign: float = 1.0
    on_clock: bool = False
    extra_power: int = 0
    adjust: Adjustment | None = None
    stretches: bool = False
    highest_start: float = math.inf
    is_hazard: bool = False


def anchor_on_stay(parameter: str, exposure: bool) -> Anchor:
    """Measure a rate, or 1/scale, against the time that units stay in the step."""
    return Anchor("1/scale", -1.0) if parameter == "scale" else Anchor(parameter)


def anchor_on_clock(parameter: str, exposure: bool) -> Anchor:
    """Measure it against the typical failure time, unless exposure restarts the clock."""
    return anchor_on_stay(parameter, exposure)._replace(on_clock=not exposure)


class Family(NamedTuple):
    """A lifetime family. Its functions are defined at module level, so that it can be pickled.

    Attributes
    ----------
    name
        What the user calls it.
    shape_name
        The name of its shape parameter, if it has one. The code calls a sigma a shape too.
    levels
        The sets of parameters that can set its level; the first is the default.
    formula
        The cumulative hazard or the survival function, as text.
    prepare
        From the logs of the parameters to the values that `terms` takes.
    terms
        From those values and log time to the log hazard and the cumulative hazard.
    log_density
        From the same to log h - H, where that is much cheaper than the two.
    log_quantile
        From the log shape and a probability to the log of that quantile over the scale. A prior
        on a B-life needs it.
    power
        Where H is a power of time, the exponent. It lets H(t) - H(s) be taken without
        cancellation, and gives the likelihood a single peak.
    initial_hazard
        The hazard at time 0: "positive", "zero", or "by shape" if near 0 it is a multiple of
        t^(shape − 1).
    log_rate_power
        The log of p in rate = scale^-p, from the logs of the parameters; None where p is 1.
    eyring_signs
        The parameters that can follow Eyring's law, each with its power of temperature.
    anchor
        From a level's name, and whether exposure accumulates over steps, to its `Anchor`.
    shape_prior
        The shape's default prior: a distribution's name, and its arguments.
    wide_shape_prior
        The same under a law, where Jeffreys's factor multiplies it: nearly flat in the log, up to
        a curve so steep that all units would fail at one time.
    shape_in_comparisons
        The centre and the scale of the log shape's prior in a Bayes factor. At the centre, log
        life has about the spread that it has in an exponential.
    steepness
        For a family of location and scale in log time, 1 if its shape is the inverse of that
        scale and -1 if it is that scale. The default priors are then chosen for coverage.
    standard_tail
        For such a family, or the exponential: from standardised log time, on NumPy, to log F if
        the second argument is true, and otherwise to log S. It speeds up a new lot's curves.
    slope_sds
        By parameter, the prior SD of the effect of one SD of a covariate, where it is not the
        usual 1 for the shape and 10 for a level.
    shape_starts
        The logs of the shape from which to search where there may be several peaks.
    shape_limits
        The logs of the shape beyond which the likelihood is taken to rise for ever.
    from_exponential
        If it contains the exponential: from that one's log scale, and the log of the longest
        time seen, to the logs of the parameters that match it.
    exponential_edge
        If it does so only in a limit, the reason that tests of it are not regular.
    gibbs_rules
        The rules across steps under which the compiled Gibbs kernel states its likelihood.
    """

    name: str
    shape_name: str | None
    levels: tuple[tuple[str, ...], ...]
    formula: str
    prepare: Callable[[Ops, Links], Values]
    terms: Callable[[Ops, Values, Array], tuple[Array, Array]]
    log_density: Callable[[Ops, Values, Array], Array] | None = None
    log_quantile: Callable[[Ops, Array, float], Array] | None = None
    power: Callable[[Values], Array] | None = None
    initial_hazard: Literal["positive", "zero", "by shape"] = "positive"
    log_rate_power: Callable[[Links], Array] | None = None
    eyring_signs: tuple[tuple[str, int], ...] = (("scale", -1), ("rate", 1))
    anchor: Callable[[str, bool], Anchor] = anchor_on_stay
    shape_prior: tuple[str, tuple[float, ...]] = ("Gamma", (1.0, 0.1))
    wide_shape_prior: tuple[str, tuple[float, ...]] = ("Gamma", (0.1, 0.001))
    shape_in_comparisons: tuple[float, float] = (0.0, 1.0)
    steepness: int = 0
    standard_tail: Callable[[Array, bool], Array] | None = None
    slope_sds: tuple[tuple[str, float], ...] = ()
    shape_starts: tuple[float, ...] = (0.0, 1.5, -1.5)
    shape_limits: tuple[float, float] = (-math.inf, SHARPEST)
    from_exponential: Callable[[Array, float], Links] | None = None
    exponential_edge: str = ""
    gibbs_rules: tuple[str, ...] = ()

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every name by which a parameter of this family can be given."""
        shape = (self.shape_name,) if self.shape_name else ()
        return shape + tuple(name for level in self.levels for name in level)

    def log_scale(self, xp: Ops, links: Links) -> Array:
        """Return the log of the factor by which time is stretched."""
        if "scale" in links:
            return links["scale"]
        if self.log_rate_power is None:
            return -links["rate"]
        return -links["rate"] * xp.exp(-self.log_rate_power(links))

    def log_rate(self, xp: Ops, links: Links) -> Array:
        """Return the log of the rate."""
        if "rate" in links:
            return links["rate"]
        if self.log_rate_power is None:
            return -links["scale"]
        return -links["scale"] * xp.exp(self.log_rate_power(links))

    def slope_sd(self, parameter: str) -> float:
        """Return the default prior's SD for the effect of one SD of a covariate."""
        return dict(self.slope_sds).get(parameter, 1.0 if parameter == self.shape_name else 10.0)
