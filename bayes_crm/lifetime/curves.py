"""Curves, quantiles and means of a population, on NumPy, for many parameter values at once."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.lifetime.rules import locate
from bayes_crm.lifetime.system import (
    State,
    System,
    lives,
    log_cause_densities,
    log_failure_between,
)

_LOG_LIMIT = 690.0
_NO_CURE = 1e-7  # a maximum at cure = 0 is only approached, so less than this is none
# Integrals are cut where the cumulative hazard passes these values, so that each piece is smooth.
_CUTS = np.array([1e-14, 1e-10, 1e-7, 1e-5, 1e-3, 0.02, 0.15, 0.5, 1.2, 2.5, 5, 9, 16, 30, 60, 120])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
INTEGRAL_COST = len(_CUTS) * len(_NODES)


class Population(NamedTuple):
    """A mixture of patterns: S(t) = Σ share·weight(level)·S(t | pattern).

    `share` and `level` are (patterns,). The weight is 1 where the stress is known.
    """

    system: System
    changes: np.ndarray  # patterns × changes, padded with inf
    share: np.ndarray
    level: np.ndarray  # the latent level whose weight multiplies the share, or -1


def invert(
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], target: np.ndarray
) -> np.ndarray:
    """Solve H(t) = target, given log h and H at any t; inf where H never gets there.

    Newton's method on log H against log t, which is exact for a Weibull, within a bracket.
    """
    with np.errstate(all="ignore"):
        low, high = np.full(target.shape, -_LOG_LIMIT), np.full(target.shape, _LOG_LIMIT)
        reached = evaluate(np.exp(high))[1] > target
        done, x, goal = ~reached | (target <= 0), np.zeros(target.shape), np.log(target)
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
            x, earlier, last = x + step, last, np.abs(step)
            done = last < 1e-12
            if done.all():
                break
    return np.where(target <= 0, 0.0, np.where(reached, np.exp(x), np.inf))


class Curves:
    """A population's curves at a batch of coefficients, (values, coefficients).

        S(t) = Σ exp(log_share)·S(t | pattern),  H = −log S,  h = dH/dt

    Times come as (times,) or (values, times), and results are (values, times).
    """

    def __init__(self, population: Population, coef: np.ndarray) -> None:
        self.population, self.size = population, len(coef)
        self.modes = lives(NUMPY, population.system, coef)
        self.patterns = len(population.share)
        self.log_share = np.broadcast_to(np.log(population.share), (self.size, self.patterns))
        if np.any(population.level >= 0):
            weights = population.system.log_weights(NUMPY, coef)[:, population.level]
            self.log_share = self.log_share + np.where(population.level >= 0, weights, 0.0)

    def states(self, time: np.ndarray, modes: slice = slice(None)) -> list[State]:
        """Return each mode's state at times of shape ([values,] patterns, times)."""
        pattern = np.repeat(np.arange(self.patterns), time.shape[-1])
        flat = time.reshape(*time.shape[:-2], -1)
        points = locate(self.population.changes, pattern, np.clip(flat, TINY, 1 / TINY))
        shape = (self.size, *time.shape[-2:])

        def unflatten(x: np.ndarray) -> np.ndarray:
            return np.broadcast_to(x, (self.size, len(pattern))).reshape(shape)

        result, at_an_end = [], not np.all((flat > 0) & (flat < np.inf))
        for life in self.modes[modes]:
            log_hazard, cumulative, log_cured, log_susceptible = life(points)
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
        share, least = np.exp(self.log_share), cumulative.min(axis=1)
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
        )

    def _edges(self, origin: np.ndarray, extra: np.ndarray) -> np.ndarray:
        """Return times from `origin` on (values × patterns × edges) that cut smooth pieces."""
        edges = [extra, origin, self.population.changes]
        for k, life in enumerate(self.modes):

            def mode_hazards(time: np.ndarray, k: int = k) -> tuple[np.ndarray, np.ndarray]:
                return self.states(time, slice(k, k + 1))[0][:2]

            edges.append(invert(mode_hazards, mode_hazards(origin)[1] + _CUTS))
            if life.path.lag is not None:
                lag = life.path.lag.reshape(*life.path.lag.shape[:-1], self.patterns, -1)
                edges.append(self.population.changes + lag[..., 1:])
        shape = (self.size, self.patterns)
        joined = np.concatenate([np.broadcast_to(e, (*shape, e.shape[-1])) for e in edges], -1)
        return np.clip(np.maximum(joined, origin), TINY, np.exp(_LOG_LIMIT))

    def _nodes(self, edges: np.ndarray) -> tuple[list[State], np.ndarray]:
        """Return the states at Gauss nodes in log time between edges, and the log weights."""
        log_edges = np.log(edges)[..., None]
        half = 0.5 * np.diff(log_edges, axis=-2)
        log_time = log_edges[..., :-1, :] + half * (1 + _NODES)
        log_weight = NUMPY.safe_log(half * _WEIGHTS) + log_time
        return self.states(np.exp(NUMPY.unfold(log_time))), NUMPY.unfold(log_weight)

    def mean_remaining(self, age: float) -> np.ndarray:
        """Return the mean further life of the units that have reached `age`."""
        origin = np.full((self.patterns, 1), float(age))
        edges = np.sort(self._edges(origin, np.empty(0)), axis=-1)
        if age == 0:  # S is 1 up to the first cut
            edges = np.maximum(edges, np.where(edges > TINY, edges, np.inf).min(-1)[..., None])
        # A heavy tail makes long pieces, so halve them all in log time.
        roots = np.sqrt(edges)
        edges = np.sort(np.concatenate([edges, roots[..., 1:] * roots[..., :-1]], -1), axis=-1)
        states, log_weight = self._nodes(edges)
        spent = pattern_hazards(self.states(origin))[1]
        lost = pattern_hazards(_without_trace_cure(states))[1] - spent
        area = edges[..., :1] - age + np.exp(log_weight - lost).sum(axis=-1, keepdims=True)
        # Past the last edge S falls as the power t^(-t·h), or faster.
        last = edges[..., -1:]
        log_hazard, cumulative = pattern_hazards(_without_trace_cure(self.states(last)))
        excess = NUMPY.grow(log_hazard + np.log(last)) - 1.0
        tail = np.exp(np.log(last) - cumulative + spent) / np.maximum(excess, 1e-9)
        area = np.where(excess > 1e-9, area + tail, np.inf)
        alive = self.log_share[..., None] - spent
        weight = np.exp(alive - np.logaddexp.reduce(alive, axis=1, keepdims=True))
        return (np.maximum(weight, TINY) * area).sum(axis=1)

    def incidence(self, time: np.ndarray) -> np.ndarray:
        """Return each mode's probability of ending a unit by `time`: values × modes × times."""
        edges = self._edges(np.zeros((self.patterns, 1)), time)
        order = np.argsort(edges, axis=-1, kind="stable")
        edges = np.take_along_axis(edges, order, axis=-1)
        states, log_weight = self._nodes(edges)
        densities = np.array(log_cause_densities(states, np.logaddexp))
        mass = NUMPY.logsumexp(NUMPY.fold(densities + log_weight, len(_NODES)))
        drop = log_failure_between(NUMPY, self.states(edges[..., :-1]), self.states(edges[..., 1:]))
        gained = np.exp(drop + mass - np.logaddexp.reduce(mass, axis=0)).cumsum(axis=-1)
        gained = np.concatenate([np.zeros_like(gained[..., :1]), gained], axis=-1)
        place = np.argsort(order, axis=-1)[None, ..., : len(time)]
        result = (np.take_along_axis(gained, place, -1) * np.exp(self.log_share)[..., None]).sum(2)
        return np.where(time > 0, np.minimum(result, 1.0), 0.0).swapaxes(0, 1)


def pattern_hazards(states: list[State]) -> tuple[np.ndarray, np.ndarray]:
    """Return the log hazard and cumulative hazard of all modes together, the cured included."""
    log_hazards, cumulative_hazards = [], []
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


def unit_hazards(
    population: Population, coef: np.ndarray, pattern: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """Return −log S of each unit at a time of its own, for one vector of coefficients.

    A unit of unknown stress comes with the first of its patterns.
    """
    system, (pattern, time) = population.system, np.broadcast_arrays(pattern, time)
    modes, result, later = lives(NUMPY, system, coef), np.zeros(time.shape), time > 0
    unknown = later & (population.level[pattern] >= 0)

    def known(which: np.ndarray, when: np.ndarray) -> np.ndarray:
        points = locate(population.changes, which, np.minimum(when, 1 / TINY))
        return pattern_hazards([life(points) for life in modes])[1]

    result[later] = known(pattern[later], time[later])
    if unknown.any():
        weights = np.exp(system.log_weights(NUMPY, coef))
        each = np.array([known(pattern[unknown] + k, time[unknown]) for k in range(len(weights))])
        least = each.min(axis=0)
        lost = np.minimum(weights @ -np.expm1(least - each), np.nextafter(1, 0))
        result[unknown] = least - np.log1p(-lost)
    return np.maximum(result, 0.0)


def _without_trace_cure(states: list[State]) -> list[State]:
    return [
        state
        if state.log_cured is None
        else state._replace(
            log_cured=np.where(state.log_cured < np.log(_NO_CURE), -np.inf, state.log_cured)
        )
        for state in states
    ]
