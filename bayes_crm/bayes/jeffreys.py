"""Jeffreys's factor in the default prior on the slopes of a rate or a scale.

A flat prior on a slope puts most of its mass where some stress level would never give a failure.
The data cannot object, and the life in use comes out too long. So the prior is multiplied by

    √det Σ n·F·x·xᵀ

over the cells, with n the units that reach one, F their chance of failing in it before the test
stops, and x its row of the design matrix. The levels' share of the determinant is left out, since
their gamma priors stand for it. For categories, it is a Gamma(0.5) on each one's hazard.

An extrapolation magnifies what is left of that error. So each numeric term counts once more, by its
SD among the expected failures, which is near 0 where these all come from one level of stress.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.system import Life, Predictor, System
from bayes_crm.lifetime.timetable import Points
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Block

_MOST_CELLS = 24  # and two for each coefficient; more are stood for by a weighted sample
_MOST_EXACT = 16  # coefficients; with more, each cell keeps the leverage that it has at equal F


class Jeffreys(NamedTuple):
    """The cells of one formula. `design` is coefficients × cells, with √n in it."""

    mode: int
    levels: int
    design: Array
    leverage: Array | None  # for each cell, where the determinant is taken as a product
    ends: Points
    starts: Points | None
    later: Array | None  # whether a cell starts after time 0
    numeric: tuple[bool, ...]  # for each coefficient
    form: Predictor | None = None  # the factor also has a power of the shape or sigma
    form_power: Array | None = None

    def log_factor(self, xp: Ops, system: System, standardised: Array) -> Array:
        total = self._log_determinant(xp, system, standardised)
        if self.form is None:
            return total
        return total + (self.form.link(standardised) * self.form_power).sum(axis=-1)

    def _log_determinant(self, xp: Ops, system: System, standardised: Array) -> Array:
        life = Life(xp, system, system.modes[self.mode], standardised)
        gathered = life(self.ends).cumulative_hazard
        if self.starts is not None:
            before = xp.where(self.later, life(self.starts).cumulative_hazard, 0.0)
            gathered = xp.maximum(gathered - before, 0.0)
        log_chance = xp.maximum(xp.log1mexp(gathered), -300.0)
        if self.leverage is not None:
            by_level = xp.exp(log_chance) @ (self.design[: self.levels] ** 2).T
            return 0.5 * ((log_chance * self.leverage).sum(-1) - xp.safe_log(by_level).sum(-1))
        # Gram and Schmidt: the determinant is the product of the rows' squared residual lengths.
        rows, total = xp.exp(0.5 * log_chance)[..., None, :] * self.design, 0.0
        log_root_failures = 0.0
        for j, numeric in enumerate(self.numeric):
            first = rows[..., 0, :]
            length = xp.maximum((first * first).sum(axis=-1), 1e-140)
            log_root = 0.5 * xp.log(length)
            if j < self.levels:
                log_root_failures = log_root_failures + log_root / self.levels
            else:
                total = total + (2 * log_root - log_root_failures if numeric else log_root)
            if j + 1 < len(self.numeric):
                rest, first = rows[..., 1:, :], first[..., None, :]
                rows = rest - ((rest * first).sum(axis=-1) / length[..., None])[..., None] * first
        return total


def _stops(likelihood: Likelihood) -> np.ndarray:
    """Return when each pattern's test stopped: at its last survivor, or else with the rest."""
    sample, level = likelihood.sample, likelihood.population.level
    last, survived = np.zeros((2, len(level)))
    np.maximum.at(last, sample.pattern, sample.time)
    np.maximum.at(survived, sample.pattern, ~sample.event)
    return np.where(survived > 0, last, sample.time.max())[
        np.arange(len(level)) - np.maximum(level, 0)
    ]


def jeffreys(likelihood: Likelihood, block: Block, levels: int) -> Jeffreys | None:
    """Return the factor for a formula whose first `levels` coefficients are levels."""
    coordinates, changes = likelihood.coordinates, likelihood.population.changes
    design = coordinates.system.modes[block.mode].design(block.parameter)
    typed = likelihood.population.system.modes[block.mode].design(block.parameter)
    start = np.pad(changes, ((0, 0), (1, 0))).ravel()
    end = np.pad(changes, ((0, 0), (0, 1)), constant_values=np.inf)
    end = np.minimum(end, _stops(likelihood)[:, None]).ravel()
    units = coordinates.life_tables[block.mode].reached
    cells = np.flatnonzero((units > 1e-9) & (end > start))
    rows = design[:, cells] * np.sqrt(units[cells])
    # Panels differ in length, and the shortest lie at the oddest stresses.
    presence = coordinates.life_tables[block.mode].presence[cells]
    _, sizes, axes = np.linalg.svd(design[:, cells] * np.sqrt(presence), full_matrices=False)
    if len(sizes) < len(design) or sizes.min() < 1e-8 * sizes.max():
        return None  # the design cannot tell its terms apart, and the fit says so
    leverage, most = (axes**2).sum(axis=0), _MOST_CELLS + 2 * len(design)
    if len(cells) > most:
        # A rare category has a high leverage, and so is never left out.
        order = np.lexsort(design[::-1, cells].round(9))
        marks = (np.arange(most) + 0.5) / most * len(design)
        kept, times = np.unique(
            order[np.searchsorted(leverage[order].cumsum(), marks)], return_counts=True
        )
        weight = times * len(design) / most / leverage[kept]
        cells, rows, leverage = (
            cells[kept],
            rows[:, kept] * np.sqrt(weight),
            leverage[kept] * weight,
        )
    start, end, later = start[cells], end[cells], start[cells] > 0
    opening = np.where(later, start, end)
    return Jeffreys(
        block.mode,
        levels,
        rows,
        leverage if len(design) > _MOST_EXACT else None,
        Points(cells, np.log(end), end - start),
        Points(
            cells - later,
            np.log(opening),
            opening - np.pad(changes, ((0, 0), (1, 0))).ravel()[cells - later],
        )
        if later.any()
        else None,
        later if later.any() else None,
        tuple(bool(levels and ((row != 0) & (np.abs(row) != 1)).any()) for row in typed),
    )
