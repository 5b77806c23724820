"""Model-averaged tail areas (Fletcher and Turek), the confidence bounds of an average of MLEs.

A member's bounds at all levels define a confidence distribution: its tail area at x is the tail of
the bound that falls on x. The average's bound is the x at which the weighted mean of the members'
tail areas is the stated tail. Each member's own method finds its bounds at a few levels, and
between those the normal score of the tail is taken as linear in x, on an unbounded scale.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from bayes_crm._support.progress import progress
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.method import LOWER, UPPER
from bayes_crm.intervals.mixture import Mixture

_STEP = 0.5  # between the normal scores of the levels; interpolation errs by about 0.01
_NEGLIGIBLE = 0.005  # of the tail; a member's tail area is not followed below this
_HIGHEST_SCORE = 3.0
_OVERFLOW = 750.0  # on the unbounded scale, beyond which a value is at the end of its range
_INFINITE = 1e300  # so large that a line to it is flat: no tail area is gained on the way
_REFINEMENTS = 4
_HALVINGS = 52
_ROWS = {"lower": LOWER, "upper": UPPER}
_SIGNS = {"lower": 1.0, "upper": -1.0}  # which make every bound a lower one

Trace = dict[float, np.ndarray]
"""A member's lower bounds on the unbounded scale, by the normal score of their tail."""


class TailAreas(Mixture):
    """The bounds beyond which the members' tail areas have the stated weighted mean."""

    def _limits(self, interval: Interval) -> np.ndarray:
        limits = np.tile(self._medians, (3, 1))
        for side, row in _ROWS.items():
            if interval.side in (side, "both"):
                limits[row] = self._bound(interval.tail, side, interval.method)
        return limits

    def estimates(self, interval: Interval) -> np.ndarray:
        return self._medians

    @cached_property
    def _medians(self) -> np.ndarray:
        """The medians of the mixture of Wald's distributions, whose own medians are the MLEs.

        A mean of the estimates would be infinite if one was, however small its weight.
        """
        return self._bound(0.5, "lower", "wald")

    def _unbounded(self, values: np.ndarray) -> np.ndarray:
        least, most = self.measure.range
        with np.errstate(all="ignore"):
            if np.isfinite(most):
                return logit((values - least) / (most - least))
            return np.log(values - least) if np.isfinite(least) else np.arcsinh(values)

    def _reported(self, unbounded: np.ndarray) -> np.ndarray:
        least, most = self.measure.range
        with np.errstate(all="ignore"):
            if np.isfinite(most):
                return least + (most - least) * expit(unbounded)
            return least + np.exp(unbounded) if np.isfinite(least) else np.sinh(unbounded)

    def _own_bound(self, k: int, tail: float, side: str, method: str) -> np.ndarray:
        interval = Interval(1 - tail, side, method)
        if tail == 0.5:
            member = self.members[k]
            found = member.method(interval).estimates(member.measure)
        else:
            found = self.own_limits(k, interval)[_ROWS[side]]
        return np.clip(_SIGNS[side] * self._unbounded(found), -_INFINITE, _INFINITE)

    def _bound(self, tail: float, side: str, method: str) -> np.ndarray:
        weights = self._weights(tail)
        start = float(ndtri(tail))
        traces = {k: {start: self._own_bound(k, tail, side, method)} for k in weights}
        own = np.array([trace[start] for trace in traces.values()])
        lowest = own.min(axis=0)  # the answer lies between these
        highest = own.max(axis=0)
        with progress("Averaging the bounds", len(traces)) as bar:
            for k, trace in traces.items():
                score = start
                while (trace[score] > lowest).any() and (
                    weights[k] * ndtr(score) > _NEGLIGIBLE * tail
                ):
                    outer = self._own_bound(k, float(ndtr(score - _STEP)), side, method)
                    trace[score - _STEP] = np.fmin(outer, trace[score])
                    score -= _STEP
                score = start
                while (trace[score] < highest).any() and (
                    weights[k] * ndtr(score) < tail and score < _HIGHEST_SCORE
                ):
                    inner = self._own_bound(k, float(ndtr(score + _STEP)), side, method)
                    trace[score + _STEP] = np.fmax(inner, trace[score])
                    score += _STEP
                bar.update()
        found = _solve(traces, weights, tail, lowest, highest)
        for _ in range(_REFINEMENTS):
            gaps = [(k, gap) for k, trace in traces.items() for gap in _open_gaps(trace, found)]
            if not gaps:
                break
            for k, (outer_score, inner_score) in gaps:
                score = (outer_score + inner_score) / 2
                between = self._own_bound(k, float(ndtr(score)), side, method)
                traces[k][score] = np.clip(between, traces[k][outer_score], traces[k][inner_score])
            found = _solve(traces, weights, tail, lowest, highest)
        return self._reported(_SIGNS[side] * found)


def _open_gaps(trace: Trace, x: np.ndarray) -> list[tuple[float, float]]:
    """Return the pairs of scores between which a bound passes x on its way to infinity.

    A line says nothing there, so more levels are needed. That happens with a cure fraction.
    """
    gaps = []
    for outer, inner in pairwise(sorted(trace)):
        is_open = (trace[outer] == -_INFINITE) | (trace[inner] == _INFINITE)
        if np.any(is_open & (trace[outer] < x) & (x < trace[inner])):
            gaps.append((outer, inner))
    return gaps


def _tail_area(trace: Trace, x: np.ndarray) -> np.ndarray:
    """Return a member's tail area at one x for each quantity; beyond its trace, that at the end."""
    scores = sorted(trace)
    bounds = np.array([trace[score] for score in scores])
    with np.errstate(all="ignore"):
        along = (x - bounds[:-1]) / np.diff(bounds, axis=0)
    passed = np.where(x >= bounds[1:], 1.0, np.where(x <= bounds[:-1], 0.0, along))
    return ndtr(scores[0] + np.diff(scores) @ passed)


def _solve(
    traces: dict[int, Trace],
    weights: dict[int, float],
    tail: float,
    lowest: np.ndarray,
    highest: np.ndarray,
) -> np.ndarray:
    """Return where the mean tail area reaches `tail`, by bisection."""
    low = np.clip(lowest, -_OVERFLOW, _OVERFLOW)
    high = np.clip(highest, -_OVERFLOW, _OVERFLOW)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        area = sum(weights[k] * _tail_area(trace, middle) for k, trace in traces.items())
        low = np.where(area < tail, middle, low)
        high = np.where(area < tail, high, middle)
    return (low + high) / 2
