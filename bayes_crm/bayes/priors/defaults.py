"""What the default priors on rates and scales need so that each tail covers as it should.

A mode with a law gets Jeffreys's prior, which `jeffreys` states. Each of its coordinates then has
only a very wide prior of its own, which makes the whole proper.

Without a law, each level has a gamma. Bounds match confidence bounds under a prior that is flat in
the log shape and, if all units fail, in the log scale; or, if few do, in the log of the cumulative
hazard H. The two differ by a factor of the shape, so the default moves between them with the share
that failed.
"""

import numpy as np

from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.distributions import Prior
from bayes_crm.bayes.priors.jeffreys import Covered, Jeffreys, changes_with_time, jeffreys
from bayes_crm.bayes.priors.rescaling import Rescaling
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.derived_quantities import Derived
from bayes_crm.spec.description import stress_names
from bayes_crm.spec.formula import parse
from bayes_crm.spec.labels import find

_LEAST_ALPHA = 0.1
_LAG_RATE = {"linear": 1.0, "exponential": 4.0}  # of a gamma on the lag over its limit
_WIDE_LEVEL = Prior("LogNormal", (0.0, 30.0))
_NORMAL_IQR = 1.349  # SDs


class _Defaults:
    """Rewrites the default priors in `each` that belong to one rate or scale."""

    def __init__(self, likelihood: Likelihood, block: Block, each: list[Assigned]) -> None:
        self.likelihood = likelihood
        self.block = block
        self.each = each
        self.family = likelihood.layout.family
        self.centres = likelihood.coordinates.centres[block]
        self.slopes = range(block.start + len(self.centres.log_unit), block.stop)
        shape = likelihood.layout.block(self.family.shape_name, block.mode)
        self.one_shape = shape is not None and shape.kind in ("1", "fixed")
        # A shape that is fixed, or has a prior of the user's, is left to that.
        places = range(shape.start, shape.stop) if shape else range(0)
        by_default = bool(places) and not any(each[place].reported for place in places)
        self.steepness = self.family.steepness * by_default
        # Raising the stress in steps cuts each stress short, however many units fail in the end.
        stepped_law = bool(self.slopes) and likelihood.patterns.steps > 1
        self.failed = self.centres.failed * (not stepped_law)

    def _has_free_shape(self, level: int) -> bool:
        shape = self.centres.shape
        return shape is not None and shape.design is not None and shape.design[:, level].any()

    def levels(self) -> list[Rescaling]:
        centres = self.centres
        family = self.family
        found = []
        for j, log_time in enumerate(centres.log_unit):
            place = self.block.start + j
            hazard = centres.anchor.is_hazard
            assigned = self.each[place]
            meaning = self.likelihood.coordinates.parameters[place].meaning
            if assigned.reported:
                continue
            follows_fixed = self.block.kind == "step" and self.block.terms[j] != "1"
            first = (j == 0 and not follows_fixed) or centres.from_the_start[j]
            prior = assigned.prior
            power = 0.0
            if (
                self.likelihood.spec.lot
            ):  # it is the lots, not a count of failures, that determine it
                prior = Prior("Gamma", (_LEAST_ALPHA, prior.arguments[1]))
            elif not first:  # as Jeffreys's prior does, it flattens where all that are left fail
                alpha = max(round(prior.arguments[0] * (1 - self.failed[j]), 2), _LEAST_ALPHA)
                prior = Prior("Gamma", (float(alpha), prior.arguments[1]))
            elif self.steepness and self._has_free_shape(j):
                # This undoes alpha in the shape's gamma prior, and adds the share that failed.
                power = round(2 * (family.shape_prior[1][0] + self.steepness * self.failed[j]), 1)
            # From the start, a Weibull's hazard times the time is its H times its shape.
            whole_power = power + (hazard and first)
            if centres.shape is not None and (whole_power or not hazard):
                if hazard and not centres.from_the_start[j]:
                    power = whole_power
                else:
                    meaning = f"the cumulative hazard by time {np.exp(log_time):.4g}"
                    if self.slopes:
                        meaning += " at the centre of the data"
                if power:
                    meaning += f" × {family.shape_name}^{-power:.2g}"
                at = slice(j, j + 1)
                kind = "hazard" if hazard else "cumulative"
                rest = (
                    centres.shape.select(at),
                    centres.log_unit[at],
                    np.array([float(whole_power)]),
                )
                found.append(Rescaling(kind, place, place + 1, family, self.block.parameter, *rest))
            self.each[place] = assigned._replace(prior=prior, text=f"{prior} on {meaning}")
        return found

    @property
    def has_default_slopes(self) -> bool:
        return bool(self.slopes) and not any(self.each[place].reported for place in self.slopes)

    def as_slopes_of_scale(self) -> list[Rescaling]:
        """Give the slopes of a Weibull's log rate the prior of those of its log scale."""
        family = self.family
        shape = self.centres.shape
        slopes = self.slopes
        in_rate = self.block.parameter == "rate" and family.log_rate_power is not None
        if not (in_rate and self.one_shape and shape is not None and len(self.centres.log_unit)):
            return []
        normal = Prior("Normal", (0.0, family.slope_sd("scale")))
        none = np.zeros(1)
        for place in slopes:
            text = f"{normal} on the effect of one SD / {family.shape_name}"
            self.each[place] = self.each[place]._replace(prior=normal, text=text)
        one = shape.select(slice(1))
        return [Rescaling("slopes", slopes.start, slopes.stop, family, "rate", one, none, none)]

    def as_spread_of_scale(self) -> list[Rescaling]:
        """Give the lots' spread in a Weibull's log rate the prior of that in its log scale."""
        sd = self.likelihood.layout.block("sd")
        shape = self.centres.shape
        family = self.family
        in_rate = self.block.parameter == "rate" and family.log_rate_power is not None
        if sd is None or shape is None or not (in_rate and len(self.centres.log_unit)):
            return []
        if sd.fixed or (assigned := self.each[sd.start]).reported:
            return []
        self.each[sd.start] = assigned._replace(
            text=f"{assigned.prior} on sd / {family.shape_name}"
        )
        rest = shape.select(slice(1)), np.zeros(1), np.ones(1)
        return [Rescaling("hazard", sd.start, sd.stop, family, "rate", *rest)]


def _lots_determine_level(likelihood: Likelihood) -> bool:
    """Whether the number of lots, not that of failures, determines the level.

    Where a stress changes, the level moves with the shape and the slope along their ridge. Only
    the whole of Jeffreys's factor keeps the prior from favouring the end where lives are long.
    """
    if likelihood.spec.lot is None:
        return False
    coordinates = likelihood.coordinates
    return not any(
        changes_with_time(likelihood, place)
        for place, parameter in enumerate(coordinates.parameters)
        if parameter.role == "slope" and parameter.block in coordinates.centres
    )


def _covered(likelihood: Likelihood, each: list[Assigned], mode: int) -> Covered:
    """Return the coordinates of a mode that Jeffreys's prior would take."""
    coordinates = likelihood.coordinates
    covered = Covered(mode, [], [], [], [], [])
    for place, assigned in enumerate(each):
        role, block = coordinates.parameters[place][:2]
        if block.mode != mode or block.kind == "step":
            continue
        is_slope = role == "slope" and block in coordinates.centres
        if role == "level" and _lots_determine_level(likelihood):
            covered.given.append(place)
        elif role == "level":
            (covered.stated if assigned.reported else covered.levels).append(place)
        elif is_slope and not assigned.reported:
            covered.slopes.append(place)
        elif is_slope and changes_with_time(likelihood, place):
            covered.stated.append(place)
        elif role == "shape" and not assigned.reported:
            covered.shape.append(place)
    if len(covered.shape) > 1:  # free shapes, one for each category or step
        covered.shape.clear()
    return covered


def _needs_factor(likelihood: Likelihood, covered: Covered) -> bool:
    """Whether a slope has no prior, or the level has none and the shape can trade with a slope."""
    layout = likelihood.layout
    shape = layout.block(layout.family.shape_name, covered.mode)
    has_ridge = shape is not None and shape.names and _stated_slopes(likelihood, covered)
    return bool(covered.slopes or (covered.levels and has_ridge))


def _stated_slopes(likelihood: Likelihood, covered: Covered) -> list[int]:
    return [i for i in covered.stated if likelihood.coordinates.parameters[i].role == "slope"]


def _sd(assigned: Assigned) -> float:
    """Return a prior's SD on its link scale, from its quartiles, since it may have long tails."""
    rng = np.random.default_rng(0)
    values = assigned.prior.draw(rng, 10_000, assigned.low, assigned.high, assigned.link)
    return float(np.ptp(np.quantile(values, [0.25, 0.75]))) / _NORMAL_IQR


def _widen(likelihood: Likelihood, each: list[Assigned], covered: Covered) -> None:
    """Replace the gammas of the shape and levels by priors that leave all to Jeffreys's factor."""
    wide_shape = Prior(*likelihood.layout.family.wide_shape_prior)
    for places, prior in ((covered.shape, wide_shape), (covered.levels, _WIDE_LEVEL)):
        for place in places:
            meaning = likelihood.coordinates.parameters[place].meaning
            text = prior.text_on(meaning)
            each[place] = each[place]._replace(prior=prior, text=text)


def _jeffreys_for_cure(likelihood: Likelihood, each: list[Assigned], covered: Covered) -> None:
    """Give the cure fraction its part of Jeffreys's prior.

    That is Beta(1/2, 1/2) times (1 − cure)^(d/2), since only n·(1 − cure) units inform the d
    coordinates of the law. Without that power, the factor favours a few units that all fail.
    """
    size = len(covered.shape + covered.levels + covered.slopes)
    prior = Prior("Beta", (0.5, (size + 1) / 2))
    for place, assigned in enumerate(each):
        parameter = likelihood.coordinates.parameters[place]
        is_own = parameter.role == "cure" and parameter.block.mode == covered.mode
        if is_own and not assigned.reported:
            text = prior.text_on(parameter.meaning)
            each[place] = assigned._replace(prior=prior, text=text)


def _has_law_of_stress(likelihood: Likelihood, covered: Covered) -> bool:
    """Whether a formula of the mode uses a stress of the schedule, and not only its step."""
    layout = likelihood.layout
    blocks = set(map(layout.block_at, covered.slopes + _stated_slopes(likelihood, covered)))
    variables = {v for b in blocks for v in parse(layout.encoders[b.parameter].text).variables}
    return any(find(variable, stress_names(layout.spec)) for variable in variables)


def _lean_to_no_lag(likelihood: Likelihood, each: list[Assigned], mode: int) -> None:
    """Give more weight to short lags, since a long one implies a steeper law and a longer life."""
    coordinates = likelihood.coordinates
    for place in np.flatnonzero(coordinates.where("lag") | coordinates.where("time_constant")):
        parameter = coordinates.parameters[place]
        assigned = each[place]
        if parameter.block.mode != mode or not assigned.by_default:
            continue
        # A formula's prior is on the lag as a share of its limit.
        limit = coordinates.lag_limits[place] if assigned.reported else 1.0
        prior = Prior("Gamma", (0.5, _LAG_RATE[likelihood.spec.bridge] / float(limit)))
        text = prior.text_on(parameter.meaning)
        if assigned.high < np.inf:
            text += f" cut to (0, {assigned.high:g})"
        each[place] = assigned._replace(prior=prior, text=text)


def _name_factor(each: list[Assigned], modes: list[Covered], factor: Jeffreys) -> None:
    for covered, terms in zip(modes, factor.modes, strict=True):
        formula = "sqrt(det(I + P))" if covered.stated else "sqrt(det I)"
        if terms.power:
            formula += f" / b^{terms.power}"
        for place in covered.shape + covered.levels + covered.slopes:
            text = f"{each[place].text}, times Jeffreys's factor {formula}"
            each[place] = each[place]._replace(text=text)


def for_coverage(likelihood: Likelihood, each: list[Assigned], derived: Derived) -> Priors:
    """Return the priors, given a first choice for each coordinate. The user's stay as they are."""
    each = list(each)
    modes = range(len(likelihood.coordinates.system.modes))
    by_mode = [_covered(likelihood, each, mode) for mode in modes]
    with_law = [covered for covered in by_mode if _needs_factor(likelihood, covered)]
    wide = {place for covered in with_law for place in covered.levels}
    rescalings: list[Rescaling] = []
    for block in likelihood.coordinates.centres:
        defaults = _Defaults(likelihood, block, each)
        if wide.isdisjoint(range(block.start, block.stop)):
            rescalings += defaults.levels()
        if defaults.has_default_slopes:
            rescalings += defaults.as_slopes_of_scale()
        rescalings += defaults.as_spread_of_scale()
    if not with_law:
        return Priors(tuple(each), None, tuple(rescalings))
    for covered in with_law:
        _widen(likelihood, each, covered)
        _jeffreys_for_cure(likelihood, each, covered)
        if _has_law_of_stress(likelihood, covered):
            _lean_to_no_lag(likelihood, each, covered.mode)
    of_slopes = tuple(rescaling for rescaling in rescalings if rescaling.kind == "slopes")
    sds = {place: _sd(each[place]) for covered in with_law for place in covered.stated}
    factor = jeffreys(likelihood, with_law, of_slopes, derived, sds)
    _name_factor(each, with_law, factor)
    return Priors(tuple(each), None, tuple(rescalings), factor)
