"""Curves and quantiles of a population, on NumPy, for many parameter values at once."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.lifetime.cycle_bridge import CYCLE_COST
from bayes_crm.lifetime.cycle_risk import FLAT_NODES, TERMS
from bayes_crm.lifetime.fading import NODES
from bayes_crm.lifetime.families import exponential
from bayes_crm.lifetime.lot_average import LotAverage
from bayes_crm.lifetime.lot_integral import new_lot_nodes
from bayes_crm.lifetime.system import (
    State,
    System,
    lives,
)
from bayes_crm.lifetime.timetable import Logged, Points, locate, locate_in_cycles

LOG_LIMIT = 690.0
USUAL_STEEPNESS = 1.2  # of lots; residuals need no great accuracy
_CHUNK = 100_000  # numbers in one array


class Population(NamedTuple):
    """A mixture of patterns: S(t) = Σ share·weight(level)·S(t | pattern).

    `share` and `level` are (patterns,). The weight is 1 where the stress is known.
    """

    system: System
    changes: np.ndarray  # patterns × changes, padded with inf
    share: np.ndarray
    level: np.ndarray  # the latent level whose weight multiplies the share, or -1
    plain: bool = True  # whether the cells are the steps of a test, each run once
    lead: np.ndarray | None = None  # if any schedule repeats, when each one's cycle opens
    period: np.ndarray | None = None  # and its length, or inf
    off: np.ndarray | None = None  # by cell, whether the stress is switched off
    lot_average: LotAverage | None = None  # for `Curves`, if the system is a new lot's clock

    def locate(
        self, pattern: np.ndarray, time: np.ndarray, phase: tuple[float, np.ndarray] | None = None
    ) -> Points:
        """Find the cell of each positive time. A time at a change is in the earlier step."""
        if self.lead is None or self.period is None:
            return locate(self.changes, pattern, time)
        return locate_in_cycles(self.changes, self.lead, self.period, pattern, time, phase)

    @property
    def logged(self) -> Logged | None:
        return self.system.schedule and self.system.schedule.logged

    @property
    def integrated_sources(self) -> int:
        """How many fading hazards are integrated by quadrature at each time."""
        system = self.system
        if system.exposure or system.family == exponential.FAMILY or system.schedule is None:
            return 0
        return 0 if system.schedule.sources is None else system.schedule.sources.count

    @property
    def width(self) -> int:
        """About how many numbers each cell takes in an array."""
        schedule = self.system.schedule
        if schedule and schedule.sources and self.integrated_sources:
            return NODES if schedule.sources.form == "step" else self.time_width
        return len(schedule.slopes.nodes) if schedule and schedule.slopes else 1

    @property
    def time_width(self) -> int:
        """The same for each time that is not in a late cycle."""
        return NODES * self.integrated_sources or self.width

    @property
    def table_size(self) -> int:
        """How many more numbers each pattern holds, for cumulative risk under a long log."""
        windows = self.system.schedule and self.system.schedule.windows
        return len(windows.opening.start) + len(windows.edges) if windows else 0

    @property
    def time_cost(self) -> int:
        """The same for a time at any age."""
        schedule = self.system.schedule
        if (logged := self.logged) is not None:
            if not self.system.exposure:
                return 1  # `LoggedRisk` bounds its own arrays, and gains by seeing many times
            return logged.block * len(logged.nodes) * (logged.degree + 1)
        if schedule is None or schedule.cycle is None or self.system.exposure:
            return self.time_width
        if schedule.sources is not None:
            return CYCLE_COST * self.integrated_sources or 1
        return schedule.cycle.width * max(self.width, FLAT_NODES) * TERMS


def invert(
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    target: np.ndarray,
    near: np.ndarray | None = None,
) -> np.ndarray:
    """Solve H(t) = target, given log h and H at any t; inf where H never gets there.

    Newton's method on log H against log t, which is exact for a Weibull, within a bracket.
    It starts from the times `near`, if they are given, and then spares the last check.
    """
    with np.errstate(all="ignore"):
        low, high = np.full(target.shape, -LOG_LIMIT), np.full(target.shape, LOG_LIMIT)
        reached = evaluate(np.exp(high))[1] > target
        done = ~reached | (target <= 0)
        x = np.zeros(target.shape)
        goal = np.log(target)
        if near is not None:
            x = x + np.clip(np.log(near), 1 - LOG_LIMIT, LOG_LIMIT - 1)
        last = earlier = high - low
        for _ in range(200):
            log_hazard, cumulative = evaluate(np.exp(x))
            log_cumulative = np.log(cumulative)
            below = cumulative < target
            low, high = np.where(below, x, low), np.where(below, high, x)
            step = (goal - log_cumulative) * np.exp(log_cumulative - log_hazard - x)
            sound = (x + step >= low) & (x + step <= high) & (np.abs(step) <= 0.5 * earlier)
            # Where H has been capped and h has not, the step vanishes far from the answer.
            sound &= (np.abs(step) >= 1e-12) | (np.abs(goal - log_cumulative) < 1e-6)
            step = np.where(done, 0.0, np.where(sound, step, 0.5 * (low + high) - x))
            x = x + step
            earlier = last
            last = np.abs(step)
            done = last < 1e-12
            if near is not None:  # Newton's next step would be about the square of this one
                done |= sound & (last < 1e-7) & (np.abs(goal - log_cumulative) < 1e-6)
            if done.all():
                break
    return np.where(target <= 0, 0.0, np.where(reached, np.exp(x), np.inf))


class Curves:
    """A population's curves at a batch of coefficients, (values, coefficients).

        S(t) = Σ exp(log_share)·S(t | pattern),  H = −log S,  h = dH/dt

    Times come as (times,) or (values, times), and results are (values, times). `near` has times
    close to those that `time_at` will find, which makes it quicker.
    """

    def __init__(
        self, population: Population, coef: np.ndarray, near: np.ndarray | None = None
    ) -> None:
        self.population = population
        self.size = len(coef)
        self.near = near
        self.modes = lives(NUMPY, population.system, coef)
        self.averaged = population.lot_average and population.lot_average.at(coef)
        self.patterns = len(population.share)
        self.log_share = np.broadcast_to(np.log(population.share), (self.size, self.patterns))
        if np.any(population.level >= 0):
            weights = population.system.log_weights(NUMPY, coef)[:, population.level]
            self.log_share = self.log_share + np.where(population.level >= 0, weights, 0.0)

    def states(
        self,
        time: np.ndarray,
        modes: slice = slice(None),
        phase: tuple[float, np.ndarray] | None = None,
    ) -> list[State]:
        """Return each mode's state at times of shape ([values,] patterns, times)."""
        pattern = np.repeat(np.arange(self.patterns), time.shape[-1])
        flat = time.reshape(*time.shape[:-2], -1)
        points = self.population.locate(pattern, np.clip(flat, TINY, 1 / TINY), phase)
        shape = (self.size, *time.shape[-2:])

        def unflatten(x: np.ndarray) -> np.ndarray:
            return np.broadcast_to(x, (self.size, len(pattern))).reshape(shape)

        result = []
        at_an_end = not np.all((flat > 0) & (flat < np.inf))
        for life in self.modes[modes]:
            log_hazard, cumulative, log_cured, log_susceptible = life(points)
            if self.averaged is not None:
                log_hazard, cumulative = self.averaged(log_hazard, cumulative)
            if at_an_end:
                cumulative = np.where(flat > 0, np.where(np.isinf(flat), 1 / TINY, cumulative), 0.0)
            cured = None if log_cured is None else unflatten(log_cured)
            result.append(
                State(
                    unflatten(log_hazard), unflatten(cumulative), cured, unflatten(log_susceptible)
                )
            )
        return result

    def _for_each_pattern(self, time: np.ndarray) -> np.ndarray:
        shape = (*time.shape[:-1], self.patterns, time.shape[-1])
        return np.broadcast_to(time[..., None, :], shape)

    def hazards(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the population's log hazard and cumulative hazard."""
        states = self.states(self._for_each_pattern(time))
        log_hazard, cumulative = pattern_hazards(states)
        if self.patterns == 1:
            return log_hazard[:, 0], cumulative[:, 0]
        pooled, alive = self._pool(cumulative)
        # The hazard of a pattern with no survivors may be vast, so it is weighed in logs.
        terms = log_hazard + self.log_share[..., None] - (cumulative - cumulative.min(1)[:, None])
        top = terms.max(axis=1)
        density = np.exp(terms - top[:, None]).sum(axis=1)
        return np.where(np.isinf(top), top, top + np.log(density / alive)), pooled

    def _pool(self, cumulative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the population's H from the patterns', and its S over their greatest S."""
        share = np.exp(self.log_share)
        least = cumulative.min(axis=1)
        alive = (share[:, None] @ np.exp(least[:, None] - cumulative))[:, 0]
        pooled = least - np.log(alive)
        # 1 - S is summed directly while it is tiny, to keep early quantiles exact.
        rows, times = np.nonzero(pooled < 1e-3)
        failed = (share[rows] * -np.expm1(-cumulative[rows, :, times])).sum(axis=1)
        pooled[rows, times] = -np.log1p(-failed)
        return pooled, alive

    def log_hazard(self, time: np.ndarray) -> np.ndarray:
        """Return the log hazard; at time 0, its limit."""
        result = self.hazards(time)[0]
        if np.any(time == 0):
            near = self.hazards(np.array([1e-100, 1e-90]))[0]
            trend = near[:, :1] - near[:, 1:]
            limit = np.where(np.abs(trend) < 1e-9, near[:, :1], np.copysign(np.inf, trend))
            result = np.where(time == 0, limit, result)
        return result

    def total(self, time: np.ndarray) -> np.ndarray:
        """Return the cumulative hazard, -log S."""
        cumulative = pattern_hazards(self.states(self._for_each_pattern(time)))[1]
        return cumulative[:, 0] if self.patterns == 1 else self._pool(cumulative)[0]

    def time_at(self, cumulative_hazard: np.ndarray) -> np.ndarray:
        """Return the time at which the cumulative hazard reaches `total`."""
        return invert(
            self.hazards,
            np.broadcast_to(cumulative_hazard, (self.size, cumulative_hazard.shape[-1])),
            self.near,
        )


def pattern_hazards(states: list[State]) -> tuple[np.ndarray, np.ndarray]:
    """Return the log hazard and cumulative hazard of all modes together, the cured included."""
    log_hazards = []
    cumulative_hazards = []
    for state in states:
        if state.log_cured is None:
            log_hazards.append(state.log_hazard)
            cumulative_hazards.append(state.cumulative_hazard)
            continue
        log_survival = state.log_survival(np.logaddexp)
        failed = np.exp(state.log_susceptible) * -np.expm1(-state.cumulative_hazard)
        log_hazards.append(state.log_hazard + (state.log_at_risk() - log_survival))
        cumulative_hazards.append(
            np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -log_survival)
        )
    return reduce(np.logaddexp, log_hazards), reduce(np.add, cumulative_hazards)


def _pooled(each: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the cumulative hazard of a mixture, from those of its parts on the first axis."""
    least = each.min(axis=0)
    lost = np.minimum(np.tensordot(shares, -np.expm1(least - each), 1), np.nextafter(1, 0))
    return least - np.log1p(-lost)


def unit_hazards(
    population: Population, coef: np.ndarray, pattern: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """Return −log S of each unit at a time of its own, for one vector of coefficients.

    A unit of unknown stress comes with the first of its patterns. Unless the lots' effects are
    given, each unit is from a new lot.
    """
    lots = population.system.lots
    if lots is None or lots.are_given(coef):
        return _given_hazards(population, coef, pattern, time)
    z, shares = new_lot_nodes(USUAL_STEEPNESS)
    effects = np.exp(lots.log_sd(coef)) * z[:, None] + lots.blank
    nodes = np.hstack([np.tile(coef, (len(z), 1)), effects])
    cost = (np.broadcast(pattern, time).size + len(lots.cell)) * population.time_cost
    parts = np.array_split(nodes, min(len(z), 1 + len(z) * cost // _CHUNK))
    each = [_given_hazards(population, part, pattern, time) for part in parts]
    return _pooled(np.concatenate(each), shares)


def _given_hazards(
    population: Population, coef: np.ndarray, pattern: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """Return the same for one vector, or for several that differ only in the lots' effects."""
    system = population.system
    pattern, time = np.broadcast_arrays(pattern, time)
    modes = lives(NUMPY, system, coef)
    result = np.zeros((*coef.shape[:-1], *time.shape))
    later = time > 0
    unknown = later & (population.level[pattern] >= 0)

    def known(which: np.ndarray, when: np.ndarray) -> np.ndarray:
        points = population.locate(which, np.minimum(when, 1 / TINY))
        return pattern_hazards([life(points) for life in modes])[1]

    result[..., later] = known(pattern[later], time[later])
    if unknown.any():
        weights = np.exp(system.log_weights(NUMPY, np.atleast_2d(coef)[0]))
        each = np.array([known(pattern[unknown] + k, time[unknown]) for k in range(len(weights))])
        result[..., unknown] = _pooled(each, weights)
    return np.maximum(result, 0.0)
