"""The design matrices of a model's parameters, over any patterns."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.cycle_risk import LEAD
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.lifetime.system import Predictor
from bayes_crm.likelihood import switched_off
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.encoder import Encoder
from bayes_crm.likelihood.lag_design import as_entered, by_change
from bayes_crm.likelihood.panels import Panels, cut
from bayes_crm.likelihood.patterns import Patterns, check_size
from bayes_crm.spec.description import Spec, step_count
from bayes_crm.spec.estimated_lag import check_one_change
from bayes_crm.spec.formula import parse
from bayes_crm.spec.labels import find
from bayes_crm.spec.steps import Steps

_ENDS = np.array([1e-13, 0.5, 1 - 1e-13])  # shares along a panel; a law may have no value at an end

Design = tuple[np.ndarray | None, np.ndarray | None]
"""A matrix of (coefficients, cells) and an offset of (cells,). Either may be absent."""


def free_part(block: Block, design: np.ndarray | None, offset: np.ndarray | None) -> Predictor:
    """Return a predictor whose offset has taken in the fixed coefficients."""
    if block.fixed and design is not None:
        values = np.array(block.fixed, dtype=float)
        is_free = np.isnan(values)
        known = values[~is_free] @ design[~is_free]
        offset = known if offset is None else offset + known
        design = design[is_free] if is_free.any() else None
    return Predictor(block.parameter, block.start, block.stop, design, offset)


def predictor(block: Block, polynomial: list[Design]) -> Predictor:
    """Return a block's predictor, from the terms of its polynomial along a cell."""
    middle, *higher_terms = (free_part(block, design, offset) for design, offset in polynomial)
    return middle._replace(higher_terms=tuple(higher_terms))


def _with_ends(patterns: Patterns) -> Patterns:
    """Return patterns from which a formula can learn the whole range of a sloping stress."""
    if all(panels.terms for panels in patterns.panels):
        return patterns
    return patterns.along(_ENDS)


class Designs:
    """A model's formulas, with the categories and centres that they learned from the data.

    `orders` has the order of any column's categories, and `count` the units of each pattern.
    """

    def __init__(
        self,
        spec: Spec,
        patterns: Patterns,
        orders: Mapping[str, list[str]],
        count: np.ndarray | None,
    ) -> None:
        self.spec = spec
        self.family = FAMILIES[spec.family]
        self._cut: dict[Hashable, Panels] = {}
        self.encoders: dict[str, Encoder] = {}
        signs = dict(self.family.eyring_signs)
        for name, text in spec.formulas.items():
            seen = as_entered(patterns) if name == "lag" else _with_ends(patterns)
            self.encoders[name] = Encoder(text, seen, signs.get(name), orders, count)

    def warnings(self, *asked: Patterns) -> list[str]:
        """Return what is doubtful in the formulas, and in the values that some units give them."""
        ends = [each if each.plain else each.along(_ENDS) for each in asked]
        entered = [as_entered(each) for each in asked if each.steps > 1]
        found = (e.warnings(entered if k == "lag" else ends) for k, e in self.encoders.items())
        return sorted({note for notes in found for note in notes})

    def middle(self, name: str, patterns: Patterns) -> Design:
        """Return a parameter's design and offset mid-way along each cell."""
        argument = self.spec.arguments[name]
        cells = len(patterns.share) * patterns.steps
        if not isinstance(argument, str):
            link = np.log(argument) - (np.log1p(-argument) if name == "cure" else 0.0)
            return None, np.full(cells, link)
        if argument == "1":
            return np.ones((1, cells)), None
        if argument == "step":
            steps = np.arange(1, step_count(self.spec) + 1)
            return (steps[:, None] == patterns.by_cell("step")).astype(float), None
        design, offset = switched_off.encode(self.encoders[name], name, patterns)
        held = name == "cure" or (
            self.spec.cumulative == "exposure" and name == self.family.shape_name
        )
        if held and np.ptp(NUMPY.fold(design, patterns.steps), axis=-1).any():
            why = "under cumulative exposure only the scale may change with the step"
            if name == "cure":
                why = "whether a unit is cured cannot change during the test"
            raise ModelError(
                f"{name}={argument!r} changes when the stress does, but {why}. Use only "
                "variables that stay the same for a unit."
            )
        return design, offset

    def _terms_at(self, units: Patterns, stresses: dict[str, np.ndarray]) -> np.ndarray:
        """Return every formula's terms for a few units, at some stresses: terms × stresses."""
        size = len(next(iter(stresses.values())))
        held = Panels(np.arange(size), stresses, stresses, np.zeros(size, dtype=np.int64))
        units = units.following([Steps()])._replace(profile=0 * units.profile, panels=(held,))
        encoders = [encoder for name, encoder in self.encoders.items() if name != "lag"]
        found = [x for encoder in encoders for x in encoder.encode(units)]
        return np.vstack([np.ones(size), *(x.reshape(-1, size) for x in found if x is not None)])

    def cut(self, patterns: Patterns) -> Patterns:
        """Return patterns with their slopes and cycles cut into panels."""
        if all(panels.terms for panels in patterns.panels):
            return patterns
        spec = self.spec
        few = np.unique(np.linspace(0, len(patterns.share) - 1, 3).astype(int))
        risk = spec.cumulative == "risk"
        units = patterns.select(few, patterns.share[few])
        lead = LEAD if risk else int(spec.has_lag)
        if spec.bridge == "exponential" and spec.has_lag and self.family.name == "exponential":
            lead = 1  # its cycles are summed in closed form
        covariates = repr(units.columns)
        found = []
        for schedule, panels in zip(patterns.schedules, patterns.panels, strict=True):
            if not panels.terms and (schedule, covariates) not in self._cut:
                self._cut = dict(list(self._cut.items())[-2 - len(patterns.panels) :])
                self._cut[schedule, covariates] = cut(
                    panels, partial(self._terms_at, units), lead, risk
                )
            found.append(panels if panels.terms else self._cut[schedule, covariates])
        check_size(len(patterns.share), tuple(found))
        return patterns._replace(panels=tuple(found))

    def polynomial(self, name: str, patterns: Patterns) -> list[Design]:
        """Return a parameter's design and offset mid-way along each cell, then those of u, u², …"""
        terms = max(panels.terms for panels in patterns.panels)
        used = parse(self.encoders[name].text).variables if name in self.encoders else ()
        if terms == 1 or not any(find(v, patterns.panels[0].first) for v in used):
            return [self.middle(name, patterns)]
        u = chebyshev.chebpts1(terms | 1)  # an odd number has one in the middle
        solver = np.linalg.inv(np.vander(u, increasing=True))
        parts: list[Sequence[np.ndarray | None]] = []
        for found in self.middle(name, patterns.along((1 + u) / 2)):
            if found is None:
                parts.append([None] * len(u))
                continue
            values = np.moveaxis(NUMPY.fold(found, len(u)), -1, 0)
            middle = values[len(u) // 2].copy()
            parts.append([middle, *np.tensordot(solver[1:], values - middle, 1)])
        designs, offsets = parts
        return list(zip(designs, offsets, strict=True))

    def lag(self, block: Block, patterns: Patterns) -> Predictor:
        """Return the predictor of a mode's estimated lag, for patterns that have a change."""
        if formula := self.spec.lag_formula:
            if self.spec.bridge == "linear":
                check_one_change(formula, patterns.schedules)
            design = switched_off.encode(self.encoders["lag"], "lag", as_entered(patterns))[0]
            return free_part(block, design, None)._replace(name="log_lag")
        if self.spec.lag == "step":
            design = by_change(patterns, len(block.fixed or block.terms))
        else:
            design = np.ones((1, len(patterns.share) * patterns.steps))
        if block.kind != "time_constant":
            return free_part(block, design, None)
        logs = tuple(lag if lag is None else float(np.log(lag + TINY)) for lag in block.fixed)
        return free_part(block._replace(fixed=logs), design, None)._replace(name="log_lag")
