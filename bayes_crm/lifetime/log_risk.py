"""Cumulative risk under a long log of stresses, at a cost that hardly grows with it. NumPy only.

The hazard is the family's, with each link a series in the stresses. Its integral has three parts:
the opening, segment by segment; the windows of `log_windows.py`; and after those, either the last
stress held for ever, or further cycles by Euler and Maclaurin's formula.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.cycle_risk import LEAD
from bayes_crm.lifetime.families import Family, Links
from bayes_crm.lifetime.log_hazard import Hazards, StressedHazard
from bayes_crm.lifetime.log_series import moments_until, segment_at, terms_along, terms_at
from bayes_crm.lifetime.log_windows import EARLY, as_weights, node_times
from bayes_crm.lifetime.timetable import Logged, Points, Windows

_AT_ONCE = 300_000  # numbers in one array


def _parts(count: int, size: int) -> list[np.ndarray]:
    """Split some items, each of `size` numbers, into runs that take little memory."""
    width = max(1, _AT_ONCE // size)
    return [np.arange(i, min(i + width, count)) for i in range(0, count, width)]


def _once_each(function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
    """Apply a function to each distinct time. If all are the same, the result has one row."""
    distinct, index = np.unique(time, return_inverse=True)
    found = function(distinct)
    return found if len(distinct) == 1 else found[index]


def _running(increments: list[np.ndarray]) -> np.ndarray:
    return np.maximum(np.hstack(increments), 0.0).cumsum(axis=1)


class LoggedRisk:
    """Gives what `Cycled` or `Sloped` does, for a schedule with `windows`."""

    lag = None

    def __init__(self, family: Family, links: Links, logged: Logged, windows: Windows) -> None:
        self.family = family
        self.logged = logged
        self.windows = windows
        self.hazard = StressedHazard(family, links, logged)
        units = self.hazard.units
        opening = windows.opening
        size = len(opening.nodes) * max(len(units), self.hazard.cells)
        segments = [
            self._along_opening(units, part[None], (opening.start + opening.length)[None, part])
            for part in _parts(len(opening.start), size)
        ]
        self.at_segment = _running([np.zeros((len(units), 1)), *segments])
        size = len(units) * (logged.time_degree + 1) * self.hazard.width
        wholes = [self._whole_windows(part) for part in _parts(len(windows.weights), size)]
        self.at_edge = _running([self.at_segment[:, -1:], *wholes])
        if windows.period < np.inf:
            self.at_lead = self._in_late_cycle(units, np.full(1, float(LEAD)), windows.correction)

    def _along_opening(self, unit: np.ndarray, segment: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the integral from the start of segments (units, segments) to a time in each."""
        opening = self.windows.opening
        start = opening.start[segment]
        time = NUMPY.unfold(start[..., None] + (end - start)[..., None] * opening.nodes)
        terms = terms_along(opening, segment.repeat(len(opening.nodes), axis=-1), time)
        log_hazard, cumulative = (
            NUMPY.fold(x, len(opening.nodes)) for x in self.hazard.at(unit, time, terms)
        )
        # The hazard may be infinite at 0. The first segment is too short for the stress to move.
        integral = (end - start) * (NUMPY.grow(log_hazard) @ opening.weights)
        return np.where(segment == 0, cumulative[..., -1], integral)

    def _whole_windows(self, window: np.ndarray) -> np.ndarray:
        edges = self.windows.edges
        time = node_times(edges[window], np.diff(edges)[window], self.logged.time_degree)
        units = self.hazard.units
        hazard = self.hazard.on_grid(units, time.reshape(1, -1))[0]
        weights = self.windows.weights[window].reshape(time.size, -1)
        return NUMPY.fold(self.hazard.weighed(units, hazard, weights), time.shape[-1]).sum(axis=-1)

    def _in_opening(self, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        segment = segment_at(self.windows.opening, time)
        since = self._along_opening(unit, segment[:, None], time[:, None])[:, 0]
        return self.at_segment[unit, segment] + since

    def _in_window(self, unit: np.ndarray, window: np.ndarray, weights: np.ndarray) -> np.ndarray:
        edges = self.windows.edges
        time = node_times(edges[window], np.diff(edges)[window], self.logged.time_degree)
        since = self.hazard.weighed(unit, self.hazard.on_grid(unit, time)[0], weights).sum(axis=1)
        return self.at_edge[unit, window] + np.maximum(since, 0.0)

    def _early_window_at(self, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.windows.early.edges[1:-1], time)

    def _in_early_window(self, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        early = self.windows.early

        def weights(until: np.ndarray) -> np.ndarray:
            passed = self.windows.passed[self._early_window_at(until)]
            return as_weights(early, moments_until(early, until) - passed)

        return self._in_window(unit, self._early_window_at(time), _once_each(weights, time))

    def _cycle_weights(self, elapsed: np.ndarray) -> np.ndarray:
        """Return the weights that integrate from the start of a cycle to some times into it."""
        return as_weights(self.logged, moments_until(self.logged, elapsed))

    def _in_cycle(self, unit: np.ndarray, cycles: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        window = len(self.windows.weights) - LEAD + cycles.astype(np.int64)
        return self._in_window(unit, window, _once_each(self._cycle_weights, elapsed))

    def _in_late_cycle(
        self, unit: np.ndarray, cycles: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return the cumulative hazard in some cycles, but for a constant."""
        windows = self.windows
        time = node_times(cycles * windows.period, windows.period, self.logged.time_degree)
        hazard, cumulative = self.hazard.on_grid(unit, time)
        total = self.hazard.weighed(unit, cumulative, windows.weights[-1] / windows.period)
        total = total + self.hazard.weighed(unit, hazard, weights)
        # Where overflow has capped both curves, the formula could give less than any stress does.
        least = self.hazard.in_every_cell(unit, cumulative[:, :1]).min(axis=(1, 2))
        return np.maximum(total.sum(axis=1), 0.5 * least)

    def _after_lead(self, unit: np.ndarray, cycles: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        weights = _once_each(lambda t: self.windows.correction + self._cycle_weights(t), elapsed)
        since = self._in_late_cycle(unit, cycles, weights) - self.at_lead[unit]
        return self.at_edge[unit, -1] + np.maximum(since, 0.0)

    def _after_log(self, unit: np.ndarray, time: np.ndarray) -> np.ndarray:
        ends = np.column_stack([np.full(len(time), self.windows.edges[-1]), time])
        held = terms_at(self.logged, np.full((1, 1), 2 * self.windows.edges[-1]))
        return self.at_edge[unit, -1] + np.diff(self.hazard.at(unit, ends, held)[1])[:, 0]

    def __call__(self, points: Points) -> Hazards:
        """Return the log hazard and the cumulative hazard."""
        windows = self.windows
        repeats = windows.period < np.inf
        first = self.hazard.units.reshape(self.hazard.shape)[..., :1]
        whole = np.broadcast_arrays(
            first + points.cell // self.hazard.cells,
            0.0 if points.cycles is None else points.cycles,
            points.elapsed,
        )
        unit, cycles, elapsed = (x.ravel() for x in whole)
        time = elapsed + cycles * windows.period if repeats else elapsed

        opening = time <= windows.edges[0]
        early = cycles < EARLY if repeats else time <= windows.edges[-1]
        log_hazard, cumulative = np.empty((2, len(time)))
        for chosen, integral, where in (
            (opening, self._in_opening, [time]),
            (early & ~opening, self._in_early_window, [time]),
            (~early & (not repeats), self._after_log, [time]),
            ((cycles >= EARLY) & (cycles < LEAD), self._in_cycle, [cycles, elapsed]),
            (cycles >= LEAD, self._after_lead, [cycles, elapsed]),
        ):
            index = np.flatnonzero(chosen)
            index = index[np.argsort(elapsed[index])]  # units often share a time
            for part in _parts(len(index), windows.weights[0].size):
                some = index[part]
                terms = _once_each(partial(terms_at, self.logged), elapsed[some])[:, None]
                log_hazard[some] = self.hazard.at(unit[some], time[some, None], terms)[0][:, 0]
                cumulative[some] = integral(unit[some], *(x[some] for x in where))
        return log_hazard.reshape(whole[0].shape), cumulative.reshape(whole[0].shape)
