"""Bounds from a weighted mixture of several fits' distributions for the same quantities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.intervals.credible import EqualTails
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure
from bayes_crm.intervals.method import ESTIMATE, LOWER, UPPER, IntervalMethod

ENVELOPE = "envelope"
_NEGLIGIBLE = 1e-3  # of a tail; a member with less weight cannot move a bound


class Member(NamedTuple):
    """One fit's part in a mixture."""

    method: Callable[[Interval], IntervalMethod]
    measure: Measure
    weight: float
    is_ruled_out: bool


def of_members(interval: Interval) -> Interval:
    """Return the options of the members' own bounds. An envelope is of their defaults."""
    return interval._replace(method="auto") if interval.method == ENVELOPE else interval


class Mixture(ABC):
    """The members' own limits, those of their mixture, and their envelope, each found once."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = members
        self.measure = members[0].measure  # for what all share, such as the size and the range
        self._own: dict[tuple[int, float, str, str], np.ndarray] = {}
        self._mixed: dict[Interval, np.ndarray] = {}

    def own_limits(self, k: int, interval: Interval) -> np.ndarray:
        """Return the limits that member k gives alone."""
        interval = of_members(interval)
        key = (k, round(interval.prob, 14), interval.side, interval.method)
        if key not in self._own:
            member = self.members[k]
            self._own[key] = member.method(interval).limits(member.measure)
        return self._own[key]

    def limits(self, interval: Interval) -> np.ndarray:
        """Return the estimates, lower bounds and upper bounds, as three rows."""
        if interval.method == ENVELOPE:
            return self.envelope(of_members(interval))
        if interval not in self._mixed:
            limits = self._limits(interval)
            if interval.side == "lower":
                limits[UPPER] = self.measure.range[1]
            if interval.side == "upper":
                limits[LOWER] = self.measure.range[0]
            self._mixed[interval] = limits
        return self._mixed[interval]

    def envelope(self, interval: Interval) -> np.ndarray:
        """Return the widest bounds among the members that are not ruled out, and the mixture."""
        kept = [k for k, member in enumerate(self.members) if not member.is_ruled_out]
        found = [self.own_limits(k, interval) for k in kept]
        # The mixture's bounds lie among its members', so only one that is left out can widen them.
        if set(self._weights(interval.tail)) - set(kept):
            found.append(self.limits(interval))
        every = np.array(found)
        estimates = self.estimates(interval)
        return np.array([estimates, every[:, LOWER].min(axis=0), every[:, UPPER].max(axis=0)])

    def _weights(self, tail: float) -> dict[int, float]:
        """Return the weight of each member that can move a bound with this tail."""
        least = _NEGLIGIBLE * min(tail, 1 - tail, 0.025)
        kept = {k: m.weight for k, m in enumerate(self.members) if m.weight > least}
        return {k: weight / sum(kept.values()) for k, weight in kept.items()}

    def estimates(self, interval: Interval) -> np.ndarray:
        """Return the mixture's estimates, with no search for bounds."""
        return self.limits(interval)[ESTIMATE]

    @abstractmethod
    def _limits(self, interval: Interval) -> np.ndarray:
        """Return the mixture's `limits`, with anything on a side that was not asked for."""


class MixedDraws(Mixture):
    """The draws of all the posteriors together, each with its share of its member's weight."""

    def _limits(self, interval: Interval) -> np.ndarray:
        weights = self._weights(interval.tail)
        methods = {k: self.members[k].method(interval) for k in weights}
        draws = {k: method.fit.draws for k, method in methods.items()}
        shares = np.concatenate([np.full(len(d), weights[k] / len(d)) for k, d in draws.items()])
        method = next(iter(methods.values()))
        assert isinstance(method, EqualTails)
        measures = {k: self.members[k].measure for k in weights}
        costliest = max(measures.values(), key=lambda measure: measure.cost)
        limits = np.empty((3, costliest.size))
        with progress("Working out intervals", costliest.size * len(shares)) as bar:
            for run in costliest.runs(len(shares)):
                values = np.vstack(
                    [m.natural(m.batched(run, bar.update)(draws[k])) for k, m in measures.items()]
                )
                ordered = _equally_likely(values, shares)
                with np.errstate(over="ignore"):
                    centre = np.median(ordered, axis=0) if costliest.median else shares @ values
                limits[:, run] = centre, *method.ends(ordered)
        return limits


def _equally_likely(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return evenly spaced quantiles of each column of weighted draws, as many as the draws."""
    levels = (np.arange(len(shares)) + 0.5) / len(shares)
    ordered = np.empty_like(values)
    for j, column in enumerate(values.T):
        order = np.argsort(column)
        ordered[:, j] = column[order[np.searchsorted(shares[order].cumsum(), levels)]]
    return ordered
