"""The exponential bridge over any number of cycles.

A whole cycle multiplies what the weights remember by exp(−r), where r is its length in lags. So m
cycles after the last that is laid out, a weight at the same place φ in the cycle is

    w(φ, m) = w(φ, 0) + change(φ)·g(m),      g(m) = (1 − exp(−r·m)) / (1 − exp(−r)).

Within so late a cycle a hazard is a polynomial in φ, known by its values at a few phases. Euler and
Maclaurin's formula sums each of those over the cycles. A constant hazard needs neither device.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.exponential_bridge import LOG_HIGHEST, ExponentialBridge, entries
from bayes_crm.lifetime.fading import NODES, Curve, faded_and_risen, in_lags, mean_rise
from bayes_crm.lifetime.families import Family, Links, exponential
from bayes_crm.lifetime.timetable import Points, Timetable

_PHASES = (1 + np.polynomial.chebyshev.chebpts1(8)) / 2
_SHIFTS = np.arange(-5.0, 5.0)
# −δ/24 + 17δ³/5760 − …, in central differences δ: what a sum adds to an integral, at one end
_STENCIL = sum(
    factor * np.pad(np.polynomial.polynomial.polypow([-1, 1], 2 * k + 1), 4 - k)
    for k, factor in enumerate(
        (-1 / 24, 17 / 5760, -367 / 967680, 27859 / 464486400, -1295803 / 122624409600)
    )
)
# A cell is integrated in two pieces, of which the first ends when the weights have settled.
_SETTLED = 25.0  # lags
_X, _W = (np.tile(x, 2) for x in np.polynomial.legendre.leggauss(20))
_IS_EARLY = np.arange(len(_X)) < len(_X) // 2
_MOST_CYCLES = 1e100
CYCLE_COST = len(_PHASES) * NODES
"""About how many numbers each source takes in an array, at a time in a late cycle."""


class _Tables(NamedTuple):
    """What the cycles share. `steady` and `moving` integrate w(φ, 0) and change(φ) times a hazard.

    Those two have a row for the start of each cell of each cycle, and one for the cycle's end. In
    a row are the weights that the hazard's values have, by source and phase.
    """

    first: Array  # by pattern, the cycle's first cell
    rate: Array  # and r
    change: Array  # patterns·width·sources, as each cell opens
    steady: Array
    moving: Array


def _lagrange(share: Array, phases: np.ndarray) -> Array:
    """Return each phase's interpolating polynomial at shares of a cycle, on a new last axis."""
    result = 1.0
    for phase in phases:
        gaps = phases - phase
        slope = np.divide(1.0, gaps, out=np.zeros(len(gaps)), where=gaps != 0)
        result = result * ((share[..., None] - phase) * slope + (gaps == 0).astype(float))
    return result


class CycledBridge:
    """Carries an `ExponentialBridge` that is laid out for the first cycles on to later ones."""

    def __init__(self, xp: Ops, near: ExponentialBridge) -> None:
        assert near.schedule.cycle is not None
        self.xp = xp
        self.near = near
        self.cycle = near.schedule.cycle
        self.family = near.family
        self.lag = near.lag
        self.is_constant = near.family == exponential.FAMILY
        self.phases = np.array([0.5]) if self.is_constant else _PHASES

    def _moments(self, lag: Array, offset: Array, period: Array) -> tuple[Array, Array]:
        """Return the cells' integrals of exp(−u) and 1 − exp(−u), times each polynomial."""
        xp = self.xp
        length = self.cycle.length[..., None]
        lag = lag[..., None]
        cut = xp.constant(xp.minimum(length, _SETTLED * lag))
        half = 0.5 * xp.where(_IS_EARLY, cut, length - cut)
        time = xp.where(_IS_EARLY, 0.0, cut) + half * (1.0 + _X)
        basis = _lagrange((offset[..., None] + time) / period[..., None], self.phases)
        u = in_lags(xp, time, lag)
        faded, risen = (
            ((half * _W * weight)[..., None] * basis).sum(axis=-2)
            for weight in (xp.exp(-u), -xp.expm1(-u))
        )
        return faded, risen

    def _totals(self, by_cell: Array) -> Array:
        """Return running totals over each cycle, from (..., cells, sources, phases), as a table."""
        xp = self.xp
        width = self.cycle.width
        size = self.near.sources.count * len(self.phases)
        runs = xp.fold(xp.fold(xp.unfold(xp.unfold(by_cell)), width * size), size)
        totals = xp.unfold(runs.cumsum(axis=-2))
        return xp.unfold(xp.join([0.0 * totals[..., :size], totals]))

    @cached_property
    def tables(self) -> _Tables:
        xp = self.xp
        near = self.near
        cycle = self.cycle
        count = self.near.sources.count
        cells = cycle.cells
        width = cycle.width
        first = cells[::width]
        pattern = xp.lib.arange(cells.shape[0]) // width
        lag = xp.take(near.lag, cells)
        u = xp.fold(xp.where(cycle.length > 0, in_lags(xp, cycle.length, lag), 0.0), width)
        kept = xp.exp(-xp.unfold(u.cumsum(axis=-1) - u))
        opening = xp.take(first, pattern)
        closing = xp.take(cycle.closing.cell, pattern)
        change = kept[..., None] * (
            entries(xp, near.ended, closing, count) - entries(xp, near.weights, opening, count)
        )
        offset = xp.take(near.sources.start, cells) - xp.take(near.sources.start, opening)
        faded, risen = (
            x[..., None, :] for x in self._moments(lag, offset, xp.take(cycle.period, pattern))
        )
        weights, targets = (
            entries(xp, x, cells, count)[..., None] for x in (near.weights, near.targets)
        )
        # Beyond this rate the lead has left no change to speak of.
        fastest = 40.0 if self.is_constant else 1.0
        return _Tables(
            first,
            xp.minimum(xp.maximum(u.sum(axis=-1), 1e-50), fastest),
            xp.unfold(change),
            self._totals(weights * faded + targets * risen),
            self._totals(change[..., None] * faded),
        )

    def _growth(self, rate: Array, cycles: Array) -> Array:
        """Return g(cycles)."""
        return self.xp.expm1(-rate * cycles) / self.xp.expm1(-rate)

    def _sums(
        self, curves: Curve, opening: Array, period: Array, rate: Array, cycles: Array
    ) -> tuple[Array, Array, Array]:
        """Return Σ h and Σ h·g over the whole cycles, and h in the next, by source and phase."""
        xp = self.xp
        if self.is_constant:
            hazard = xp.grow(curves.values[0])
            lost = xp.expm1(-rate)
            mean = rate * (mean_rise(xp, rate * cycles) - mean_rise(xp, rate)) / (lost * lost)
            return hazard * cycles, hazard * cycles * mean, hazard
        time = opening + period * self.phases
        values = tuple(v[..., None] for v in curves.values)

        def hazards(count: Array) -> Array:
            later = xp.safe_log(time[..., None] + count * period[..., None])
            return xp.exp(xp.minimum(self.family.terms(xp, values, later)[0], LOG_HIGHEST))

        last = cycles[..., None] + _SHIFTS
        late, early = hazards(last), hazards(_SHIFTS)
        ends = late * self._growth(rate[..., None], last)
        ends = ends - early * self._growth(rate[..., None], _SHIFTS)
        faded, risen = faded_and_risen(
            xp, self.family, curves, time - 0.5 * period, cycles * period, period / rate
        )
        # The integral begins half a cycle before the first term.
        grown = (risen - xp.expm1(0.5 * rate) * faded) / -xp.expm1(-rate)
        return (
            (faded + risen) / period + ((late - early) * _STENCIL).sum(axis=-1),
            grown / period + (ends * _STENCIL).sum(axis=-1),
            late[..., len(_SHIFTS) // 2],
        )

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the log hazard and the cumulative hazard."""
        xp = self.xp
        near = self.near
        cell = points.cell
        width = self.cycle.width
        if points.cycles is None:
            return near(points)
        tables = self.tables
        count = near.sources.count
        phases = len(self.phases)
        pattern = cell // near.schedule.steps
        far = points.cycles > 0
        cycles = xp.minimum(points.cycles, _MOST_CYCLES)
        first, rate, period = (
            xp.take(x, pattern) for x in (tables.first, tables.rate, self.cycle.period)
        )
        place = xp.where(far, cell - first, 0)
        growth = self._growth(rate, cycles)
        weights = entries(xp, near.weights, cell, count)
        moved = growth[..., None] * entries(xp, tables.change, pattern * width + place, count)
        start = xp.take(near.sources.start, cell) + cycles * period
        log_hazard, since = near.within(
            cell, xp.maximum(weights + moved, 0.0), start, points.elapsed
        )

        def rows(table: Array, passed: Array) -> Array:
            row = pattern * (width + 1) + passed
            return xp.fold(entries(xp, table, row, count * phases), phases)

        values, *others = near.rows_of(near.curves, cell, count)
        curves = Curve(tuple(v[..., None] for v in values), *(x[..., None] for x in others))
        opening = xp.take(near.sources.start, first)
        plain, grown, hazard = self._sums(
            curves, *(x[..., None, None] for x in (opening, period, rate, cycles))
        )
        whole = rows(tables.steady, width) * plain + rows(tables.moving, width) * grown
        part = rows(tables.steady, place) + growth[..., None, None] * rows(tables.moving, place)
        gained = xp.maximum(xp.unfold(whole + part * hazard).sum(axis=-1), 0.0)
        before = xp.take(near.at_change, xp.where(far, first, cell))
        return log_hazard, before + xp.where(far, gained, 0.0) + since


def bridged(
    xp: Ops, family: Family, links: Links, schedule: Timetable, lag: Array
) -> ExponentialBridge | CycledBridge:
    """Return the rule for cumulative risk with the exponential bridge, on any schedule of steps."""
    near = ExponentialBridge(xp, family, links, schedule, lag)
    return near if schedule.cycle is None else CycledBridge(xp, near)
