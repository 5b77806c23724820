"""Cumulative exposure."""

from bayes_crm.engine.ops import LOG_HUGE, Array, Ops
from bayes_crm.lifetime.cumulative_risk import Risk
from bayes_crm.lifetime.cycle_bridge import CycledBridge, bridged
from bayes_crm.lifetime.exponential_bridge import ExponentialBridge
from bayes_crm.lifetime.families import Family, Links, exponential
from bayes_crm.lifetime.log_exposure import LoggedClock
from bayes_crm.lifetime.ramp_risk import HigherTerms, Sloped
from bayes_crm.lifetime.timetable import Points, Timetable


class Exposure:
    """∫ ds/scale(s) goes into the family's unit-scale distribution.

    That integral is the cumulative risk of an exponential, so the lag bridges 1/scale. Every cycle
    adds the same to it, unless the bridge is exponential.
    """

    def __init__(
        self,
        xp: Ops,
        family: Family,
        links: Links,
        higher_terms: HigherTerms,
        schedule: Timetable,
        lag: Array,
    ) -> None:
        self.xp = xp
        self.family = family
        self.lag = lag
        self.schedule = schedule
        log_scale = family.log_scale(xp, links)
        self.clock: Risk | Sloped | LoggedClock | ExponentialBridge | CycledBridge
        if schedule.sources is not None:
            self.clock = bridged(xp, exponential.FAMILY, {"scale": log_scale}, schedule, lag)
        elif schedule.logged is not None:
            self.clock = LoggedClock(log_scale, schedule.logged)
        elif schedule.slopes is not None:
            # The log scale is linear in the log rate, since the shape does not move.
            of_scale = [
                family.log_scale(xp, {**links, k: b}) for k in higher_terms for b in higher_terms[k]
            ]
            self.clock = Sloped(
                xp, exponential.FAMILY, {"scale": log_scale}, {"scale": of_scale}, schedule
            )
        else:
            self.clock = Risk(xp, exponential.FAMILY, {"scale": log_scale}, schedule, lag)
        shape = {family.shape_name: links[family.shape_name]} if family.shape_name else {}
        self.values = family.prepare(xp, {**shape, "scale": xp.lib.zeros_like(log_scale)})
        self._a_cycle: Array | None = None

    def _over_cycles(self, points: Points) -> tuple[Array, Array]:
        xp = self.xp
        cycle = self.schedule.cycle
        assert cycle is not None
        if self._a_cycle is None:
            led = xp.where(cycle.led, self.clock(cycle.opening)[1], 0.0)
            self._a_cycle = self.clock(cycle.closing)[1] - led
        folded = xp.log(xp.take(self.schedule.start, points.cell) + points.elapsed)
        log_speed, exposure = self.clock(points._replace(log_time=folded))
        each = xp.take(self._a_cycle, points.cell // self.schedule.steps)
        return log_speed, exposure + xp.minimum(points.cycles, 1e150) * each

    def accumulated(self, points: Points) -> tuple[Array, Array]:
        """Return the log of 1/scale, and the exposure so far."""
        if points.cycles is None or isinstance(self.clock, CycledBridge):
            return self.clock(points)
        return self._over_cycles(points)

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the log hazard and the cumulative hazard."""
        log_speed, exposure = self.accumulated(points)
        values = tuple(self.xp.take(table, points.cell) for table in self.values)
        log_hazard, cumulative = self.family.terms(self.xp, values, self.xp.safe_log(exposure))
        # The exposure is capped at this speed. An uncapped hazard would make a false peak.
        return log_hazard + self.xp.minimum(log_speed, LOG_HUGE), cumulative
