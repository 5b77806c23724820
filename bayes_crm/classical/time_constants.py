"""The estimated lag of the exponential bridge: the search for it, and what to warn of.

The likelihood is smooth in the log of such a lag, and flat towards both ends. Towards 0 it is that
of no lag, and towards infinity only the ratio of a hazard to the lag matters. It may have several
peaks between. So a profile over the whole range finds the peaks, and Newton's method ends there.
"""

import math

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.classical.estimate import LikelihoodProfile
from bayes_crm.classical.lag_bounds import critical_deviances
from bayes_crm.classical.lag_findings import no_lag_warning, no_upper_limit_warning
from bayes_crm.classical.profile import ProfileSearch
from bayes_crm.classical.search import across_cures, best, limits, starts
from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import Maxima, maximise
from bayes_crm.likelihood.binding import Likelihood

_SPACING = 0.75  # in the log; a failure's term takes a factor of about 20 in the lag to change
_LONGEST = 3.0  # the log of a lag over the time observed, beyond which the bridge is straight
_SHORTEST = -18.0
_PEAK_DEPTH = 2.0
_CRITICAL = critical_deviances(0.025)[0]


def _grid(likelihood: Likelihood) -> np.ndarray:
    """Return working values, from a lag that is over before any failure to a very long one."""
    sample = likelihood.sample
    failed = sample.select(sample.event)
    points = likelihood.population.locate(failed.pattern, failed.middle)
    elapsed = points.elapsed[points.cell % likelihood.patterns.steps > 0]
    span = likelihood.coordinates.lag_limits.max()
    lowest = math.log(elapsed.min(initial=span) / span) - 3.0
    return np.arange(_LONGEST, max(lowest, _SHORTEST) - _SPACING, -_SPACING)[::-1]


def search_time_constants(
    likelihood: Likelihood, objective: Objective, also: np.ndarray, show: bool
) -> Maxima:
    """Return the maximum, after a profile of each mode's lag in turn. `also` are further starts."""
    places = likelihood.layout.time_constants
    box = limits(likelihood)
    grid = _grid(likelihood)
    points = np.vstack([starts(likelihood), also])
    peak = best(maximise(objective, points, limits=box))
    rounds = places * min(len(places), 2)  # a mode's best lag may depend on another's
    with progress("Searching for the lag", len(rounds), show) as bar:
        for place in rounds:
            free = np.arange(likelihood.layout.size) != place
            anchors = np.vstack([peak.point, points])
            anchors[:, places] = np.clip(peak.point[places], grid[0], grid[-1])
            anchors = anchors.repeat(3, axis=0)
            anchors[:, place] = np.resize(grid[[0, len(grid) // 2, -3]], len(anchors))
            seeds = maximise(objective, anchors, free, box, 60, tolerance=1e-6)
            search = ProfileSearch(likelihood, objective, place, free, seeds)
            search.visit(np.setdiff1d(grid, search.grid))
            tops = np.vstack([search.maxima.point[search.peaks(_PEAK_DEPTH)], peak.point])
            peak = best(maximise(objective, tops, limits=box))
            bar.update()
    return across_cures(likelihood, objective, peak)


def vanishing(likelihood: Likelihood, point: np.ndarray, unbounded: list[str]) -> list[str]:
    """Return the lags that have no finite log because they are best at 0."""
    layout = likelihood.layout
    short = [layout.names[place] for place in layout.time_constants if point[place] < -5.0]
    return [name for name in short if name in unbounded]


def time_constant_warnings(
    likelihood: Likelihood,
    profiles: list[LikelihoodProfile],
    unbounded: list[str],
    at_zero: list[str],
) -> list[str]:
    """Warn of each lag that is best at 0, or whose interval has no upper limit."""
    layout = likelihood.layout
    notes = [no_lag_warning(name) for name in at_zero]
    open_ended = {profile.place for profile in profiles if profile.deviance[-1] < _CRITICAL}
    for place in layout.time_constants:
        name = layout.names[place]
        if place in open_ended or (name in unbounded and name not in at_zero):
            notes.append(no_upper_limit_warning(name))
    return notes
