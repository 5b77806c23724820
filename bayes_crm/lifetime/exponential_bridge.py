"""Cumulative risk when the hazard approaches each new step's exponentially.

The hazard is Σ wⱼ(t)·hⱼ(t). During step j the weights obey dw/dt = (eⱼ − w)/lagⱼ: that step's own
weight rises, and all that was there at the change fades. What fades is a sum over *sources*, and
`Sources` says which of three forms of that sum is used.
"""

import numpy as np

from bayes_crm.engine.ops import LOG_ZERO, Array, Ops
from bayes_crm.lifetime.fading import Curve, curve_of, faded_and_risen, in_lags
from bayes_crm.lifetime.families import Family, Links
from bayes_crm.lifetime.timetable import Points, Timetable

LOG_HIGHEST = 240.0  # of a source's hazard; below where its H is capped, to make no false peak


def entries(xp: Ops, table: Array, row: Array, width: int) -> Array:
    """Return some rows (..., rows, width) of a table whose last axis is rows·width."""
    index = xp.unfold(row[..., None] * width + np.arange(width))
    return xp.fold(xp.take(table, index), width)


def _running(xp: Ops, kept: Array, added: Array, steps: int, width: int) -> Array:
    """Solve x[k] = kept[k]·x[k − 1] + added[k] for tables by cell, each of `width` columns.

    Each round doubles the number of cells that are summed. A pattern's first cell keeps nothing.
    """
    place = xp.lib.arange(added.shape[-1])
    for power in range((steps - 1).bit_length()):
        back = width << power
        earlier = xp.where(place < back, place % width, place - back)
        added = added + kept * xp.take(added, earlier)
        kept = kept * xp.take(kept, earlier)
    return added


class ExponentialBridge:
    """Carries a unit across changes whose lags are time constants.

    `weights` holds the sources' weights as each cell opens, `ended` as it closes, and `targets`
    what they approach during it. All are (..., cells·sources).
    """

    def __init__(
        self, xp: Ops, family: Family, links: Links, schedule: Timetable, lag: Array
    ) -> None:
        assert schedule.sources is not None
        self.xp = xp
        self.family = family
        self.schedule = schedule
        self.lag = lag
        self.sources = sources = schedule.sources
        self.own = curve_of(xp, family, links)
        cells = xp.lib.arange(sources.length.shape[0])
        u = in_lags(xp, sources.length, lag)
        if sources.form == "step":
            self.weights = -xp.expm1(-u)
            gained = faded_and_risen(xp, family, self.own, sources.start, sources.length, lag)[1]
        else:
            owner = xp.lib.arange(cells.shape[0] * sources.count) // sources.count
            self.curves, self.targets = self._sources(links, cells, owner)
            u = xp.take(u, owner)
            added = -xp.expm1(-u) * self.targets
            self.ended = _running(xp, xp.exp(-u), added, schedule.steps, sources.count)
            opens = xp.take(xp.where(schedule.first, 1, 0), owner) > 0
            before = xp.where(opens, 0, xp.lib.arange(owner.shape[0]) - sources.count)
            self.weights = xp.where(opens, 0.0, xp.take(self.ended, before))
            weights = xp.fold(self.weights, sources.count)
            gained = self.within(cells, weights, sources.start, sources.length)[1]
        earlier = xp.where(schedule.first, 0.0, xp.take(gained, schedule.previous))
        self.at_change = xp.unfold(xp.fold(earlier, schedule.steps).cumsum(axis=-1))

    def _sources(self, links: Links, cells: Array, owner: Array) -> tuple[Curve, Array]:
        """Return the hazards of the sources, and the weights that give each cell's own hazard."""
        xp = self.xp
        steps = self.schedule.steps
        if self.sources.form == "level":
            return self._picked(self.own, self.sources.cell), self.sources.is_own
        self.log_rate = self.family.log_rate(xp, links)
        highest = xp.constant(xp.fold(self.log_rate, steps).max(axis=-1))
        self.log_highest = xp.take(highest, cells // steps)
        self.shape = {name: links[name] for name in links if name == self.family.shape_name}
        curves = curve_of(xp, self.family, {**self.shape, "rate": self.log_highest})
        return curves, xp.exp(self.log_rate - self.log_highest)

    def _picked(self, curve: Curve, index: Array) -> Curve:
        values, *others = curve
        take = self.xp.take
        return Curve(tuple(take(v, index) for v in values), *(take(x, index) for x in others))

    def rows_of(self, curve: Curve, row: Array, width: int) -> Curve:
        """Return the `entries` of each of a curve's tables."""
        values, *others = curve
        return Curve(
            tuple(entries(self.xp, v, row, width) for v in values),
            *(entries(self.xp, x, row, width) for x in others),
        )

    def _own_part(self, cell: Array, start: Array, elapsed: Array) -> tuple[Array, Array]:
        """Return the log hazard of the step in force, times its rising weight, and its integral."""
        xp = self.xp
        curve = self._picked(self.own, cell)
        lag = self.xp.take(self.lag, cell)
        log_hazard = self.family.terms(xp, curve.values, xp.safe_log(start + elapsed))[0]
        risen = faded_and_risen(xp, self.family, curve, start, elapsed, lag)[1]
        return log_hazard + xp.log1mexp(in_lags(xp, elapsed, lag)), risen

    def _with_sources(
        self,
        own: tuple[Array, Array],
        curves: Curve,
        weights: Array,
        start: Array,
        elapsed: Array,
        lag: Array,
    ) -> tuple[Array, Array]:
        """Add to a log hazard and its integral those of some sources, which fade from `start`."""
        xp = self.xp
        log_hazards = self.family.terms(xp, curves.values, xp.safe_log(start + elapsed))[0]
        log_weights = xp.safe_log(weights) - in_lags(xp, elapsed, lag)
        logs = xp.where(weights > 0, log_weights + xp.minimum(log_hazards, LOG_HIGHEST), LOG_ZERO)
        faded = faded_and_risen(xp, self.family, curves, start, elapsed, lag)[0]
        return xp.logaddexp(own[0], xp.logsumexp(logs)), own[1] + (weights * faded).sum(axis=-1)

    def _proportional(
        self, cell: Array, weight: Array, start: Array, elapsed: Array
    ) -> tuple[Array, Array]:
        """Return what `within` does where both hazards are multiples of the greater one."""
        xp = self.xp
        lag = self.xp.take(self.lag, cell)
        log_old = xp.where(
            weight > 0, xp.safe_log(weight) + xp.take(self.log_highest, cell), LOG_ZERO
        )
        log_new = xp.take(self.log_rate, cell)
        greater = xp.constant(xp.maximum(log_old, log_new))
        shape = {name: xp.take(table, cell) for name, table in self.shape.items()}
        curve = curve_of(xp, self.family, {**shape, "rate": greater})
        faded, risen = faded_and_risen(xp, self.family, curve, start, elapsed, lag)
        log_hazard = self.family.terms(xp, curve.values, xp.safe_log(start + elapsed))[0]
        log_old = log_old - greater
        log_new = log_new - greater
        u = in_lags(xp, elapsed, lag)
        return (
            xp.minimum(log_hazard, LOG_HIGHEST)
            + xp.logaddexp(log_old - u, log_new + xp.log1mexp(u)),
            xp.exp(log_old) * faded + xp.exp(log_new) * risen,
        )

    def within(
        self, cell: Array, weights: Array, start: Array, elapsed: Array
    ) -> tuple[Array, Array]:
        """Return the log hazard some time into each cell, and its integral since the cell began."""
        if self.sources.form == "rate":
            return self._proportional(cell, weights[..., 0], start, elapsed)
        return self._with_sources(
            self._own_part(cell, start, elapsed),
            self.rows_of(self.curves, cell, self.sources.count),
            weights,
            start[..., None],
            elapsed[..., None],
            self.xp.take(self.lag, cell)[..., None],
        )

    def _by_step(self, cell: Array, start: Array, elapsed: Array) -> tuple[Array, Array]:
        """Return the same, but with each earlier step's integral since that step ended."""
        xp = self.xp
        count = self.sources.count
        step = (cell % self.schedule.steps)[..., None]
        is_past = step > np.arange(count)
        index = xp.unfold(cell[..., None] - xp.where(is_past, step - np.arange(count), 0))
        values, *others = self._picked(self.own, index)
        curves = Curve(
            tuple(xp.fold(v, count) for v in values), *(xp.fold(x, count) for x in others)
        )
        weights, ended = (
            xp.fold(xp.take(table, index), count)
            for table in (self.weights, self.sources.start + self.sources.length)
        )
        return self._with_sources(
            self._own_part(cell, start, elapsed),
            curves,
            xp.where(is_past, weights, 0.0),
            ended,
            xp.where(is_past, xp.maximum(start[..., None] - ended, 0.0) + elapsed[..., None], 0.0),
            xp.take(self.lag, cell)[..., None],
        )

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the log hazard and the cumulative hazard."""
        xp = self.xp
        cell = points.cell
        start = xp.take(self.sources.start, cell)
        if self.sources.form == "step":
            log_hazard, since = self._by_step(cell, start, points.elapsed)
        else:
            weights = entries(xp, self.weights, cell, self.sources.count)
            log_hazard, since = self.within(cell, weights, start, points.elapsed)
        return log_hazard, xp.take(self.at_change, cell) + since
