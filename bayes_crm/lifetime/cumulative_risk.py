"""Cumulative risk across jumps in stress."""

from bayes_crm.engine.ops import LOG_ZERO, TINY, Array, Ops
from bayes_crm.lifetime.families import Family, Links, Values
from bayes_crm.lifetime.timetable import Points, Timetable


def _log_initial(xp: Ops, family: Family, links: Links, log_earliest: Array) -> Array:
    """Return the log hazard at time 0, given that at the earliest time in floating point.

    Where it is infinite, a model with a lag has been refused.
    """
    if family.initial_hazard == "by shape":
        return xp.where(links["shape"] > 0, LOG_ZERO, log_earliest)
    return LOG_ZERO if family.initial_hazard == "zero" else log_earliest


class Risk:
    """Cumulative risk: each step's hazard runs on the clock of the whole test.

    After a change the hazard goes in a straight line, for the length of the lag, from the
    old step's value to the new one's.
    """

    def __init__(
        self, xp: Ops, family: Family, links: Links, schedule: Timetable | None, lag: Array
    ) -> None:
        self.xp = xp
        self.family = family
        self.schedule = schedule
        self.lag = lag
        self.values = family.prepare(xp, links)
        if schedule is None:
            return
        first = schedule.first
        from_zero = first  # whether the step's own curve applies from time 0
        if schedule.changes_at_zero:
            from_zero = xp.where(first, 0.0, schedule.start + lag) < TINY
        log_settled = xp.log(xp.where(from_zero, 1.0, schedule.start + lag))
        log_in, cumulative_in = family.terms(xp, self.values, log_settled)
        log_end = xp.where(from_zero, schedule.log_end, xp.maximum(schedule.log_end, log_settled))
        log_out, cumulative_out = family.terms(xp, self.values, log_end)
        self.log_settled = xp.where(from_zero, LOG_ZERO, log_settled)
        self.cumulative_settled = xp.where(from_zero, 0.0, cumulative_in)
        accumulated = self._since(
            self.values, cumulative_out, log_end, self.log_settled, self.cumulative_settled
        )
        if schedule.changes_at_zero:
            before_test = schedule.before_test(xp)
            accumulated = xp.where(before_test, 0.0, accumulated)
            log_out = xp.where(before_test, _log_initial(xp, family, links, log_out), log_out)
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
        log_t = points.log_time
        log_settled = at_points(self.log_settled)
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
        old = at_points(self.old)
        share = points.elapsed / xp.where(inside, lag, points.elapsed)
        hazard = (1.0 - share) * old + share * at_points(self.new)
        bridged = at_points(self.at_change) + 0.5 * points.elapsed * (old + hazard)
        return xp.where(inside, xp.safe_log(hazard), log_hazard), xp.where(
            inside, bridged, cumulative
        )
