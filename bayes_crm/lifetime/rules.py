"""The two rules that carry a unit across stress changes.

Units that share a schedule and covariates share a *pattern*, and a *cell* is one step
of one pattern. Whatever depends only on the parameters is worked out once for each cell;
a point in time then looks up its own cell. So the cost is cells + points, not their product.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import LOG_ZERO, Array, Ops
from bayes_crm.lifetime.families import Family, Links, Values, exponential


class Schedule(NamedTuple):
    """The steps of every pattern, cell by cell. Shorter schedules are padded to `steps`."""

    steps: int
    lagged: bool
    start: Array
    log_end: Array  # the next change; of no consequence in a pattern's last step
    first: Array
    previous: Array  # the index of the cell before
    lag: Array  # the known lag after the change that opens the cell


class Points(NamedTuple):
    """Times at which to evaluate, each in a cell."""

    cell: Array
    log_time: Array
    elapsed: Array  # since the step began


def make_schedule(changes: np.ndarray, lags: np.ndarray, lagged: bool) -> Schedule | None:
    """Lay out change times and lags (patterns × changes, padded with inf and 0) by cell."""
    patterns, steps = changes.shape[0], changes.shape[1] + 1
    if steps == 1:
        return None
    zero = np.zeros((patterns, 1))
    known = np.where(np.isfinite(changes), changes, 0.0)
    start = np.maximum.accumulate(np.hstack([zero, known]), axis=1)
    start[:, 1:][start[:, 1:] == 0] = 1.0
    end = np.hstack([start[:, 1:], start[:, -1:]])
    first = np.tile(np.arange(steps) == 0, patterns)
    previous = np.arange(patterns * steps) - ~first
    lag = np.hstack([zero, lags]).ravel()
    return Schedule(steps, lagged, start.ravel(), np.log(end).ravel(), first, previous, lag)


def locate(changes: np.ndarray, pattern: np.ndarray, time: np.ndarray) -> Points:
    """Find the cell of each positive time. A time at a change is in the earlier step."""
    steps = changes.shape[1] + 1
    shape = np.broadcast_shapes(pattern.shape, time.shape)
    cell, start = np.broadcast_to(pattern * steps, shape).copy(), np.zeros(shape)
    for column in changes.T:
        change = column[pattern]
        later = time > change
        cell += later
        start = np.where(later, change, start)
    return Points(cell, np.log(time), time - start)


class Risk:
    """Cumulative risk: each step's hazard runs on the clock of the whole test.

    After a change the hazard goes in a straight line, for the length of the lag, from the
    old step's value to the new one's.
    """

    def __init__(
        self, xp: Ops, family: Family, links: Links, schedule: Schedule | None, lag: Array
    ) -> None:
        self.xp, self.family, self.schedule, self.lag = xp, family, schedule, lag
        self.values = family.prepare(xp, links)
        if schedule is None:
            return
        first = schedule.first
        log_settled = xp.log(xp.where(first, 1.0, schedule.start + lag))
        log_in, cumulative_in = family.terms(xp, self.values, log_settled)
        log_end = xp.where(first, schedule.log_end, xp.maximum(schedule.log_end, log_settled))
        log_out, cumulative_out = family.terms(xp, self.values, log_end)
        self.log_settled = xp.where(first, LOG_ZERO, log_settled)
        self.cumulative_settled = xp.where(first, 0.0, cumulative_in)
        accumulated = self._since(
            self.values, cumulative_out, log_end, self.log_settled, self.cumulative_settled
        )
        if schedule.lagged:
            self.old, self.new = xp.take(xp.grow(log_out), schedule.previous), xp.grow(log_in)
            bridge = 0.5 * lag * (self.old + self.new)
            accumulated = accumulated + bridge
        earlier = xp.where(first, 0.0, xp.take(accumulated, schedule.previous))
        self.at_change = xp.unfold(xp.fold(earlier, schedule.steps).cumsum(axis=-1))
        self.at_settling = self.at_change + bridge if schedule.lagged else self.at_change

    def _since(
        self,
        values: Values,
        cumulative: Array,
        log_t: Array,
        log_from: Array,
        cumulative_from: Array,
    ) -> Array:
        """Return the hazard that a step's own curve gathers from one time to a later one."""
        if self.family.power is None:
            return cumulative - cumulative_from
        return -cumulative * self.xp.expm1(self.family.power(values) * (log_from - log_t))

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the log hazard and the cumulative hazard."""
        xp = self.xp

        def at_points(table: Array) -> Array:
            return xp.take(table, points.cell)

        values = tuple(map(at_points, self.values))
        if self.schedule is None:
            return self.family.terms(xp, values, points.log_time)
        log_t, log_settled = points.log_time, at_points(self.log_settled)
        if self.schedule.lagged:
            lag = at_points(self.lag)
            inside = points.elapsed < lag
            log_t = xp.where(inside, log_settled, log_t)
        log_hazard, cumulative = self.family.terms(xp, values, log_t)
        cumulative_settled = (
            at_points(self.cumulative_settled) if self.family.power is None else None
        )
        cumulative = at_points(self.at_settling) + self._since(
            values, cumulative, log_t, log_settled, cumulative_settled
        )
        if not self.schedule.lagged:
            return log_hazard, cumulative
        old, share = at_points(self.old), points.elapsed / xp.where(inside, lag, points.elapsed)
        hazard = (1.0 - share) * old + share * at_points(self.new)
        bridged = at_points(self.at_change) + 0.5 * points.elapsed * (old + hazard)
        return xp.where(inside, xp.safe_log(hazard), log_hazard), xp.where(
            inside, bridged, cumulative
        )


class Exposure:
    """Cumulative exposure: ∫ ds/scale(s) goes into the family's unit-scale distribution.

    That integral is the cumulative risk of an exponential, so the lag bridges 1/scale.
    """

    def __init__(
        self, xp: Ops, family: Family, links: Links, schedule: Schedule | None, lag: Array
    ) -> None:
        self.xp, self.family, self.lag = xp, family, lag
        log_scale = family.log_scale(xp, links)
        self.clock = Risk(xp, exponential.FAMILY, {"scale": log_scale}, schedule, lag)
        form = {family.form: links[family.form]} if family.form else {}
        self.values = family.prepare(xp, {**form, "scale": xp.lib.zeros_like(log_scale)})

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the log hazard and the cumulative hazard."""
        log_speed, exposure = self.clock(points)
        values = tuple(self.xp.take(table, points.cell) for table in self.values)
        log_hazard, cumulative = self.family.terms(self.xp, values, self.xp.safe_log(exposure))
        return log_hazard + log_speed, cumulative
