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
from bayes_crm.bayes.priors.jeffreys import Covered, Jeffreys, jeffreys
from bayes_crm.bayes.priors.rescaling import Rescaling
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Block
from bayes_crm.spec.description import find, stress_names
from bayes_crm.spec.formula import parse

_LEAST_ALPHA = 0.1
_WIDE_LEVEL = Prior("LogNormal", (0.0, 30.0))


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
            first = j == 0 or centres.from_the_start[j]
            prior = assigned.prior
            power = 0.0
            if (
                self.likelihood.spec.lot
            ):  # it is the lots, not a count of failures, that determine it
                prior = Prior("Gamma", (_LEAST_ALPHA, prior.arguments[1]))
            elif not first:  # as Jeffreys's prior does, it flattens where all that are left fail
                alpha = max(round(prior.arguments[0] * (1 - self.failed[j]), 2), _LEAST_ALPHA)
                prior = Prior("Gamma", (float(alpha), prior.arguments[1]))
            elif self.steepness:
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
        if (assigned := self.each[sd.start]).reported:
            return []
        self.each[sd.start] = assigned._replace(
            text=f"{assigned.prior} on sd / {family.shape_name}"
        )
        rest = shape.select(slice(1)), np.zeros(1), np.ones(1)
        return [Rescaling("hazard", sd.start, sd.stop, family, "rate", *rest)]


def _covered(likelihood: Likelihood, each: list[Assigned], mode: int) -> Covered:
    """Return the coordinates of a mode that Jeffreys's prior would take."""
    coordinates = likelihood.coordinates
    covered = Covered(mode, [], [], [], [])
    for place, assigned in enumerate(each):
        role, block = coordinates.parameters[place][:2]
        if block.mode != mode or block.kind == "step":
            continue
        if role == "level":
            # With lots it is their number, not that of the failures, that determines a level.
            has_other_prior = assigned.reported or likelihood.spec.lot is not None
            (covered.given if has_other_prior else covered.levels).append(place)
        elif role == "slope" and block in coordinates.centres and not assigned.reported:
            covered.slopes.append(place)
        elif role == "shape" and not assigned.reported:
            covered.shape.append(place)
    if len(covered.shape) > 1:  # free shapes, one for each category or step
        covered.shape.clear()
    return covered


def _widen(likelihood: Likelihood, each: list[Assigned], covered: Covered) -> None:
    """Replace the gammas of the shape and levels by priors that leave all to Jeffreys's factor."""
    wide_shape = Prior(*likelihood.layout.family.wide_shape_prior)
    for places, prior in ((covered.shape, wide_shape), (covered.levels, _WIDE_LEVEL)):
        for place in places:
            meaning = likelihood.coordinates.parameters[place].meaning
            text = f"{prior} on {meaning}" if meaning else str(prior)
            each[place] = each[place]._replace(prior=prior, text=text)


def _has_law_of_stress(likelihood: Likelihood, covered: Covered) -> bool:
    """Whether a formula of the mode uses a stress of the schedule, and not only its step."""
    layout = likelihood.layout
    blocks = {likelihood.coordinates.parameters[place].block for place in covered.slopes}
    variables = {v for b in blocks for v in parse(layout.encoders[b.parameter].text).variables}
    return any(find(variable, stress_names(layout.spec)) for variable in variables)


def _lean_to_no_lag(each: list[Assigned], lag: Block | None) -> None:
    """Give more weight to short lags, since a long one implies a steeper law and a longer life."""
    if lag is not None and each[lag.start].by_default:
        limit = each[lag.start].high
        prior = Prior("Gamma", (0.5, 1 / limit))
        each[lag.start] = each[lag.start]._replace(
            prior=prior, text=f"{prior} cut to (0, {limit:g})"
        )


def _name_factor(each: list[Assigned], modes: list[Covered], factor: Jeffreys) -> None:
    for covered, terms in zip(modes, factor.modes, strict=True):
        formula = f"sqrt(det I) / b^{terms.power}" if terms.power else "sqrt(det I)"
        for place in covered.shape + covered.levels + covered.slopes:
            text = f"{each[place].text}, times Jeffreys's factor {formula}"
            each[place] = each[place]._replace(text=text)


def for_coverage(likelihood: Likelihood, each: list[Assigned]) -> Priors:
    """Return the priors, given a first choice for each coordinate. The user's stay as they are."""
    each = list(each)
    modes = range(len(likelihood.coordinates.system.modes))
    with_law = [c for c in (_covered(likelihood, each, mode) for mode in modes) if c.slopes]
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
        if _has_law_of_stress(likelihood, covered):
            _lean_to_no_lag(each, likelihood.layout.block("lag", covered.mode))
    factor = jeffreys(likelihood, with_law, tuple(r for r in rescalings if r.kind == "slopes"))
    _name_factor(each, with_law, factor)
    return Priors(tuple(each), None, tuple(rescalings), factor)
