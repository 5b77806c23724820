"""Cumulative risk over any number of cycles.

The hazard runs on the clock of the whole test, so no two cycles gather the same. The first ones are
laid out in full. After them, the hazard at one place in the cycle changes slowly from each cycle to
the next, and Euler and Maclaurin's formula gives its sum from the family's cumulative hazard:

    Σ h(τ + m·P) over m < M  =  G(M) − G(0),    G(M) = Σ c[j]·H(τ + (M − ½ + j)·P) / P
"""

import numpy as np

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.cumulative_risk import Risk
from bayes_crm.lifetime.families import Values
from bayes_crm.lifetime.ramp_risk import Sloped
from bayes_crm.lifetime.timetable import Points, Timetable, lobatto

LEAD = 32  # cycles; after so many, the formula is good to 1e-8 for a Weibull shape of 20
_SHIFTS = np.arange(-4, 5)
# 1 − δ²/24 + 3δ⁴/640 − 5δ⁶/7168 + 35δ⁸/294912, in central differences δ
_STENCIL = sum(
    factor * np.pad(np.polynomial.polynomial.polypow([1, -2, 1], k), 4 - k)
    for k, factor in enumerate((1, -1 / 24, 3 / 640, -5 / 7168, 35 / 294912))
)
TERMS = len(_SHIFTS)
FLAT_NODES = 5


class Cycled:
    """Carries a rule that is laid out for the first cycles on to later ones."""

    def __init__(self, xp: Ops, near: Risk | Sloped, schedule: Timetable) -> None:
        assert schedule.cycle is not None
        self.xp = xp
        self.near = near
        self.schedule = schedule
        self.cycle = schedule.cycle
        self.family = near.family
        self.lag = near.lag
        self._nodes: tuple[int, Values, Array, Array, Array] | None = None

    def _lay_out_nodes(self) -> tuple[int, Values, Array, Array, Array]:
        """Return a cycle's nodes: their number a cell, values, times and weights; and its cells."""
        xp = self.xp
        near = self.near
        cells = self.cycle.cells
        start = xp.take(self.schedule.start, cells)[..., None]
        length = self.cycle.length[..., None]
        if isinstance(near, Sloped):
            nodes = near.slopes.nodes
            weights = near.slopes.weights
            values = near.values_at(cells, 0.0 * length + nodes)
            time = start + length * nodes
            weight = length * weights
        else:
            nodes, weights = lobatto(FLAT_NODES)
            lag = xp.where(length > 0, xp.take(near.lag, cells)[..., None], 0.0)
            # The bridge adds half the lag at the last hazard of the step before, and at our first.
            old = np.arange(FLAT_NODES + 1) == 0
            ends = np.arange(FLAT_NODES + 1) < 2
            time = start + xp.where(old, 0.0, lag + (length - lag) * np.append(0.0, nodes))
            weight = (length - lag) * np.append(0.0, weights) + 0.5 * lag * ends.astype(float)
            before = xp.take(self.schedule.previous, cells)
            values = tuple(
                xp.where(old, xp.take(v, before)[..., None], xp.take(v, cells)[..., None])
                for v in near.values
            )
        blank = 0.0 * time
        flat = tuple(xp.unfold(v + blank) for v in values)
        return time.shape[-1], flat, xp.unfold(time), xp.unfold(weight), cells

    def _sum(self, values: Values, time: Array, period: Array, count: Array) -> Array:
        """Return G(count) for each node."""
        later = time[..., None] + (count[..., None] - 0.5 + _SHIFTS) * period[..., None]
        log_time = self.xp.log(self.xp.maximum(later, 1e-30))  # where a pattern has no cycle
        cumulative = self.family.terms(self.xp, tuple(v[..., None] for v in values), log_time)[1]
        return (cumulative * _STENCIL).sum(axis=-1) / period

    def _whole_cells(self, points: Points, cycles: Array, pattern: Array) -> Array:
        """Return the hazard increment from the cycle's first opening to the start of each cell."""
        xp = self.xp
        self._nodes = self._nodes or self._lay_out_nodes()
        each, values, time, weight, cells = self._nodes
        size = each * self.cycle.width
        index = pattern[..., None] * size + xp.lib.arange(size)
        flat = xp.unfold(index)
        own = xp.unfold(0 * index + pattern[..., None])
        passed = xp.fold(xp.take(cells, flat // each), size) < points.cell[..., None]
        count = xp.unfold(xp.where(passed, 1.0, 0.0) + cycles[..., None])
        everyone = xp.lib.arange(time.shape[-1]) // size
        base = self._sum(values, time, xp.take(self.cycle.period, everyone), 0.0 * everyone)
        values = tuple(xp.take(v, flat) for v in values)
        time = xp.take(time, flat)
        sums = self._sum(values, time, xp.take(self.cycle.period, own), count) - xp.take(base, flat)
        return xp.fold(xp.take(weight, flat) * sums, size).sum(axis=-1)

    def _within_cell(self, points: Points, start: Array) -> tuple[Array, Array]:
        xp = self.xp
        near = self.near
        cell = points.cell
        elapsed = points.elapsed
        if isinstance(near, Sloped):
            return near.increment(cell, start, elapsed)
        lag = xp.take(near.lag, cell)
        before = xp.take(self.schedule.previous, cell)
        values, earlier = (tuple(xp.take(v, i) for v in near.values) for i in (cell, before))
        log_new, settled = self.family.terms(xp, values, xp.log(start + lag))
        log_hazard, cumulative = self.family.terms(xp, values, xp.log(start + elapsed))
        if not self.schedule.lagged:
            return log_hazard, cumulative - settled
        old, new = xp.grow(self.family.terms(xp, earlier, xp.log(start))[0]), xp.grow(log_new)
        inside = elapsed < lag
        hazard = old + (new - old) * elapsed / xp.where(inside, lag, elapsed)
        after = 0.5 * lag * (old + new) + cumulative - settled
        return xp.where(inside, xp.safe_log(hazard), log_hazard), xp.where(
            inside, 0.5 * elapsed * (old + hazard), after
        )

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the log hazard and the cumulative hazard."""
        xp = self.xp
        near = self.near(points)
        if points.cycles is None:
            return near
        pattern = points.cell // self.schedule.steps
        far = points.cycles > 0
        period = xp.take(self.cycle.period, pattern)
        start = xp.take(self.schedule.start, points.cell) + points.cycles * period
        start = xp.where(far, start, 1.0)
        log_hazard, since = self._within_cell(points, start)
        led = xp.take(self.near(self.cycle.opening)[1], pattern)
        cumulative = led + xp.maximum(
            self._whole_cells(points, points.cycles, pattern) + since, 0.0
        )
        return xp.where(far, log_hazard, near[0]), xp.where(far, cumulative, near[1])
