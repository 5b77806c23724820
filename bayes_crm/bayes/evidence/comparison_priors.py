"""The priors under which a model's evidence can be compared with another's.

Only one quantity of each failure mode, its overall log scale, has a wide prior. Every family has
that quantity, and its prior is the same and nearly flat, so its width cancels in a ratio. Every
other quantity has no unit, and a prior of a realistic size about "no effect". Those are Student's
t, so that a large effect which both models share costs both the same.

A parameter is *tested* if another model of the comparison has it in `fixed=`. Its prior is centred
on that value, and leaves the other parameters the priors that they have in that model.
"""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.contrasts import Contrasts
from bayes_crm.bayes.priors.distributions import Prior
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import LAG_KINDS, RANGES, Block

WIDE = Prior("Normal", (0.0, 30.0))
_DF = 3.0
_EFFECT = 1.0  # of one SD of a term, on the log scale or the log odds of cure
_DIFFERENCE = 2.0  # between two steps or groups; two equal groups are 2 SDs apart
_SECOND_LEVEL = 2.5  # of log(slope / base²), which acts as a shape
_CURE = Prior("Beta", (1.0, 1.0))


class Term(NamedTuple):
    """What a coordinate stands for, in a form that is the same in every model that has it."""

    mode: int
    parameter: str  # "scale" for a rate too; a shape has its family's name
    name: str  # empty for the first or only value, and for an intercept


def terms_of(likelihood: Likelihood, tested: Collection[str] = ()) -> list[Term]:
    """Return the term of each coordinate that has a prior of its own."""
    family = likelihood.layout.family
    words = {family.shape_name: family.name, "rate": "scale", "base": "scale"}
    found = []
    for place, parameter in enumerate(likelihood.coordinates.parameters):
        block = parameter.block
        if parameter.role == "weight":
            continue
        index = place - block.start
        is_first = all(name in tested for name in block.names[:index])
        is_named = not is_first or parameter.role in ("slope", "lag_slope", "sd")
        is_of_a_change = block.kind in LAG_KINDS and block.terms
        name = block.terms[index] if is_named or is_of_a_change else ""
        name = block.names[index] if block.names[index] in tested else name
        found.append(Term(block.mode, words.get(block.parameter, block.parameter), name))
    return found


def _student(scale: float, centre: float = 0.0) -> Prior:
    return Prior("StudentT", (_DF, centre, scale))


class _Builder:
    """Replaces the default priors in `each`, and builds the map to their quantities."""

    def __init__(
        self, likelihood: Likelihood, each: list[Assigned], tested: Mapping[str, float]
    ) -> None:
        self.likelihood = likelihood
        self.family = likelihood.layout.family
        self.each = each
        self.tested = tested
        size = likelihood.layout.size
        self.map = Contrasts(
            shape_weights=np.zeros((size, size)),
            shape_offset=np.zeros(size),
            shift=np.zeros(size),
            less=np.zeros(size),
            over=np.zeros(size),
            mixing=np.eye(size),
            offset=np.zeros(size),
            counted=np.zeros(size),
        )
        self._first_level: dict[int, tuple[int, float]] = {}  # by mode: its place and log unit

    def _places(self, block: Block, *roles: str) -> list[int]:
        parameters = self.likelihood.coordinates.parameters
        return [i for i in range(block.start, block.stop) if parameters[i].role in roles]

    def _give(
        self, place: int, prior: Prior, meaning: str, minus: Mapping[int, float], offset: float = 0
    ) -> None:
        """Put a prior on a coordinate's effect less some others, unless it has the user's."""
        if self.each[place].reported:
            return
        low, high = RANGES["identity"]
        self.each[place] = self.each[place]._replace(
            prior=prior, link="identity", low=low, high=high, text=f"{prior} on {meaning}"
        )
        for other, weight in minus.items():
            self.map.mixing[other, place] = -weight
        self.map.offset[place] = offset
        self.map.counted[place] = 1.0

    def _read_shape(self, place: int, block: Block, level: int) -> None:
        """Let a coordinate read the log shape at one of a block's levels."""
        shape = self.likelihood.coordinates.centres[block].shape
        if shape is None or not self._places(block, "level"):
            return
        size = self.likelihood.layout.size
        values = shape.link(np.vstack([np.zeros(size), np.eye(size)]))[..., level]
        values = np.broadcast_to(values, size + 1)
        self.map.shape_offset[place] = values[0]
        self.map.shape_weights[:, place] = values[1:] - values[0]

    def _is_scale_times_shape(self, block: Block) -> bool:
        return block.parameter == "rate" and self.family.log_rate_power is not None

    def _ratio(self, block: Block, place: int, previous: int, word: str) -> str:
        own, other = (block.terms[i - block.start] for i in (place, previous))
        return f"log({word}[{own}] / {word}[{other}])"

    def _untested(self, block: Block, role: str, spread: float) -> list[int]:
        """Return the places with a role, less the tested ones, which get their priors here."""
        found = []
        for place in self._places(block, role):
            assigned = self.each[place]
            if assigned.name not in self.tested:
                found.append(place)
            elif not assigned.reported:
                prior = _student(spread, float(np.log(self.tested[assigned.name])))
                text = f"{prior} on log({assigned.name})"
                limits = RANGES["identity"]
                self.each[place] = Assigned(assigned.name, prior, True, "identity", *limits, text)
        return found

    def check_intercept(self, block: Block) -> None:
        """Refuse default priors in a formula whose intercept, or other level, is fixed anywhere."""
        if block.kind != "formula":
            return
        levels = self._places(block, "level", "shape", "cure", "lag")
        is_tested = any(self.each[place].name in self.tested for place in levels)
        by_default = [
            each.name for each in self.each[block.start : block.stop] if not each.reported
        ]
        if by_default and (is_tested or (block.fixed and not levels)):
            raise ModelError(
                f"An intercept of {block.variable} is fixed, so the default priors of its other "
                "terms would not be comparable. State a prior for "
                f"{', '.join(by_default)}."
            )

    def shapes(self, block: Block) -> None:
        centre, spread = self.family.shape_in_comparisons
        name = block.parameter
        places = self._untested(block, "shape", spread / 2)
        for place in places[:1]:
            self._give(place, _student(spread, centre), f"log({name})", {})
        for previous, place in pairwise(places):
            meaning = self._ratio(block, place, previous, name)
            self._give(place, _student(spread / 2), meaning, {previous: 1.0})

    def levels(self, block: Block) -> None:
        """Give priors to the levels, where log scale = log_unit − u."""
        centres = self.likelihood.coordinates.centres[block]
        sample = self.likelihood.sample
        log_time = np.average(
            np.log(sample.time + 1e-300), weights=sample.count * (sample.time > 0)
        )
        power = 1 + centres.anchor.extra_power  # of time, in its unit
        word = "scale" if block.parameter == "rate" else block.parameter
        log_units = centres.log_unit
        if centres.anchor.is_hazard:  # log(t·h(t)) = log shape + shape·log(t/scale), at one time t
            places = self._places(block, "level")
            parameters = self.likelihood.coordinates.parameters
            log_units = np.array([parameters[place].log_reference_time for place in places])
            self.map.shift[places] = log_units - centres.log_unit
        places = self._untested(block, "level", power * _DIFFERENCE)
        for previous, place in pairwise([-1, *places]):
            j = place - block.start
            log_unit = log_units[j]
            self._read_shape(place, block, j)
            self.map.less[place] = self.map.over[place] = centres.anchor.is_hazard
            if previous in places:
                prior = _student(power * _DIFFERENCE)
                gap = log_units[previous - block.start] - log_unit
                meaning = self._ratio(block, place, previous, word)
                self._give(place, prior, meaning, {previous: 1.0}, gap)
            elif block.mode in self._first_level:
                first, first_unit = self._first_level[block.mode]
                other = self.likelihood.layout.block_at(first).parameter
                meaning = f"log({word} / {other}^{power})"
                gap = power * first_unit - log_unit
                self._give(place, _student(_SECOND_LEVEL), meaning, {first: power}, gap)
            else:
                self._first_level[block.mode] = place, log_unit
                meaning = f"log(scale / {np.exp(log_time):.4g})"
                self._give(place, WIDE, meaning, {}, power * log_time - log_unit)

    def slopes(self, block: Block, is_shared: list[bool]) -> None:
        """Give priors to the slopes, made orthonormal with the shared terms first.

        An added term is then 0 exactly where its coefficient is, and leaves the others' priors as
        they are without it.
        """
        places = self._places(block, "slope", "lag_slope")
        spread = _EFFECT
        quantities = {"cure": "logit(cure)", "rate": "log(scale)"}
        quantity = quantities.get(block.parameter, f"log({block.parameter})")
        if block.parameter == self.family.shape_name:
            spread = self.family.shape_in_comparisons[1] / 4
        for place in places:
            meaning = f"the effect of one SD on {quantity}"
            if (value := self.tested.get(self.each[place].name)) is not None:
                meaning += f", less that of a coefficient of {value:g}"
                inverse = self.likelihood.coordinates.reparameterization.inverse
                self.map.shift[places] -= value * inverse[place, places]
            self._give(place, _student(spread), meaning, {})
            if self._is_scale_times_shape(block):
                self._read_shape(place, block, 0)
                self.map.over[place] = 1.0
        if len(places) > 1 and not any(self.each[place].reported for place in places):
            order = sorted(places, key=lambda i: (not is_shared[i], block.terms[i - block.start]))
            to_working = self.likelihood.coordinates.reparameterization.inverse.T
            rotation = np.linalg.qr(to_working[np.ix_(places, order)])[0]
            self.map.mixing[np.ix_(places, order)] = rotation

    def cure(self, block: Block) -> None:
        for place in self._places(block, "cure"):
            if not self.each[place].reported:
                meaning = self.likelihood.coordinates.parameters[place].meaning
                text = _CURE.text_on(meaning)
                self.each[place] = self.each[place]._replace(prior=_CURE, text=text)

    def spread_of_lots(self, block: Block) -> None:
        """Keep the default prior, on the SD of the lots' log scales."""
        lot = self.likelihood.spec.lot
        moved = self.likelihood.layout.block(lot.parameter) if lot else None
        assigned = self.each[block.start]
        if moved is not None and self._is_scale_times_shape(moved) and not assigned.reported:
            self._read_shape(block.start, moved, 0)
            self.map.less[block.start] = self.map.counted[block.start] = 1.0
            text = f"{assigned.prior} on sd / {self.family.shape_name}"
            self.each[block.start] = assigned._replace(text=text)


def comparison_priors(
    likelihood: Likelihood, plain: Priors, shared: Collection[Term], tested: Mapping[str, float]
) -> Priors:
    """Return priors for a comparison. Of `plain`, those on reported parameters stay."""
    builder = _Builder(likelihood, list(plain.each), tested)
    is_shared = [term in shared for term in terms_of(likelihood, tested)]
    for block in likelihood.layout.blocks:
        builder.check_intercept(block)
        if block in likelihood.coordinates.centres:
            builder.levels(block)
        elif block.kind == "sd":
            builder.spread_of_lots(block)
        builder.shapes(block)
        builder.cure(block)
        builder.slopes(block, is_shared)
    contrasts = builder.map if builder.map.counted.any() else None
    return plain._replace(each=tuple(builder.each), contrasts=contrasts)
