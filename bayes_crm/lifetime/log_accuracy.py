"""Judging, before any table is made, whether series can follow a hazard through a long log."""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.cycle_risk import LEAD
from bayes_crm.lifetime.log_hazard import StressedHazard
from bayes_crm.lifetime.log_series import highest_terms, series, terms_at, to_series
from bayes_crm.lifetime.log_windows import all_edges, early_edges, node_times
from bayes_crm.lifetime.timetable import Logged

_TOLERANCE = 1e-8  # of the cumulative hazard, for the last terms; the error is far smaller
_LINK_TOLERANCE = 1e-9
# Below this, survival is 1 in floating point, and only a bound needs the log of the hazard.
_UNSEEN = 1e-16
_UNSEEN_TOLERANCE = 1e-5
_UNDERFLOW = 1e-280
_NONE_LEFT = 1e3  # a cumulative hazard at which survival is 0 in floating point
_LATE_CYCLES = LEAD * 4.0 ** np.arange(12)
_SAMPLES = (np.arange(1, 33) * (np.sqrt(5) - 1) / 2) % 1  # of a window; in step with no rhythm
_MOST_UNITS = 0.99  # a posterior has a few wild draws


class Failing(NamedTuple):
    """For each series, the number of windows up to the last in which it is too short."""

    in_stress: int
    in_time: int


def _rough_totals(
    hazard: StressedHazard, logged: Logged, period: float, start: np.ndarray, length: np.ndarray
) -> np.ndarray:
    """Return about the cumulative hazard at the start of each window: units × windows."""
    start = np.append(0.0, start)  # the first segment comes before them
    length = np.append(start[1], length)
    time = (start[:, None] + length[:, None] * _SAMPLES).reshape(1, -1)
    log_hazard = hazard.at(hazard.units, time, terms_at(logged, time % period))[0]
    mean = NUMPY.fold(NUMPY.grow(log_hazard), len(_SAMPLES)).mean(axis=-1)
    return (mean[:, :-1] * np.diff(start)).cumsum(axis=1)


def _up_to_last(fails: np.ndarray) -> int:
    counts = (fails * np.arange(1, fails.shape[1] + 1)).max(axis=1)
    return int(np.quantile(counts, _MOST_UNITS, method="higher"))


def links_converge(hazard: StressedHazard, logged: Logged) -> bool:
    """Tell whether the series of each link has died away."""
    tails = (np.abs(x[:, highest_terms(logged)]).max(axis=1) for x in hazard.series.values())
    return all(np.mean(tail < _LINK_TOLERANCE) >= _MOST_UNITS for tail in tails)


def failing_windows(hazard: StressedHazard, logged: Logged, period: float) -> Failing:
    """Compare the last terms in each window with the cumulative hazard that it adds to."""
    edges = all_edges(early_edges(logged, period), period)
    start = edges[:-1]
    length = np.diff(edges)
    if period < np.inf:
        start = np.append(start, _LATE_CYCLES * period)
        length = np.append(length, np.full(len(_LATE_CYCLES), period))
    total = _rough_totals(hazard, logged, period, start, length)
    errors = np.empty((2, *total.shape))
    for i, time in enumerate(node_times(start, length, logged.time_degree)):
        values = hazard.in_every_cell(hazard.units, hazard.on_grid(hazard.units, time[None])[0])
        errors[0, :, i] = np.abs(series(logged, values)[..., highest_terms(logged)]).max((1, 2))
        errors[1, :, i] = np.abs(to_series(logged.time_degree)[-2:] @ values).max((1, 2))
    # A late cycle stands for those that follow it.
    span = np.where(start >= LEAD * period, start / LEAD, length)
    allowed = total * np.where(total < _UNSEEN, _UNSEEN_TOLERANCE, _TOLERANCE) + _UNDERFLOW
    fails = ~(errors * span <= allowed) & ~(total > _NONE_LEFT)
    return Failing(*map(_up_to_last, fails))
