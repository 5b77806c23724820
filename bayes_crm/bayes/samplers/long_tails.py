"""A map of single coordinates that shortens a posterior's long tails.

Where the data allow a parameter to be 0, as they may a cure fraction, a later step's shape or one
term of a hazard, the likelihood is flat in its log and only the prior ends the tail. That tail runs
along one axis, for tens of SDs, and can hold a third of the posterior. A multivariate t goes so far
only in all coordinates at once, so its draws never find the tail, and their weights do not show
that it is missing. So the tails are looked for along each axis, and a coordinate that has one is
replaced by its normal score. The Jacobian is counted, so the posterior does not change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

LogDensity = Callable[[np.ndarray], np.ndarray]
"""From points (count × coordinates) to the log posterior (count)."""

_PROBES = np.array([5.0, 10.0, 20.0, 40.0])  # SDs from the mode
_NOTABLE = 0.002  # the share of the posterior beyond 5 SDs; a normal has 6e-7
_ACROSS = 2.0  # SDs; a nearer probe may only have met a ridge that the draw is far along
_NORMAL_SHARE = 0.04  # mixed into a marginal, so that no tail that the draws missed is made longer
_OUTERMOST = 3.3  # a normal score: one draw in 2,000, which is about as far out as a pilot goes
_LEAST_SPANNED = 0.05  # of a conditional's mass; one draw must not decide the marginal
_DIED_AWAY = 40.0  # a fall in the log density
_GRID = 1.5 * np.sinh(np.linspace(-6.0, 6.0, 61))  # SDs from the mode, out to 300
_SCORES = np.linspace(-3.5, 3.5, 29)


class Pilot(NamedTuple):
    """Weighted draws from the posterior, which may lack its long tails."""

    points: np.ndarray  # count × coordinates
    weight: np.ndarray


class Stretch(NamedTuple):
    """One coordinate as a piecewise linear function of its score, with straight ends."""

    place: int
    scores: np.ndarray  # evenly spaced
    values: np.ndarray

    def apply(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinate, and the log of its derivative."""
        slopes = np.diff(self.values) / np.diff(self.scores)
        piece = np.searchsorted(self.scores[1:-1], score)
        value = self.values[piece] + slopes[piece] * (score - self.scores[piece])
        return value, np.log(slopes)[piece]


def stretched(stretches: list[Stretch], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return points (..., coordinates) with their tails at full length, and the log Jacobian."""
    points = points.copy()
    log_jacobian = np.zeros(points.shape[:-1])
    for stretch in stretches:
        points[..., stretch.place], log_slope = stretch.apply(points[..., stretch.place])
        log_jacobian += log_slope
    return points, log_jacobian


def _has_ended(logs: np.ndarray, is_on_side: np.ndarray) -> np.ndarray:
    """Return a mask of each row from where it has fallen far, among the places on one side."""
    own = np.where(is_on_side, logs, -np.inf)
    has_fallen = own < np.maximum.accumulate(own, axis=1) - _DIED_AWAY
    return np.logical_or.accumulate(has_fallen, axis=1)


def _along(
    log_density: LogDensity, points: np.ndarray, place: int, values: np.ndarray
) -> np.ndarray:
    """Return the log density (points × values) with one coordinate set to each rising value.

    A tail ends where the density has died away. Beyond that a likelihood may be all rounding
    error, and can seem to rise again.
    """
    moved = np.repeat(points, len(values), axis=0)
    moved[:, place] = np.tile(values, len(points))
    logs = log_density(moved).reshape(len(points), len(values))
    is_above = values > points[:, [place]]
    ended = _has_ended(logs, is_above) | _has_ended(logs[:, ::-1], ~is_above[:, ::-1])[:, ::-1]
    return np.where(ended, -np.inf, logs)


def _strata(pilot: Pilot, place: int, count: int) -> Pilot:
    """Return a few draws from end to end of one coordinate, with the shares that they stand for.

    If two terms can replace each other, the tail of one opens only from its own lowest draws.
    """
    order = np.argsort(pilot.points[:, place])
    below = pilot.weight[order].cumsum() / pilot.weight.sum()
    scores = np.linspace(-_OUTERMOST, _OUTERMOST, count)
    chosen = order[np.searchsorted(below[:-1], ndtr(scores))]
    edges = ndtr((scores[1:] + scores[:-1]) / 2)
    return Pilot(pilot.points[chosen], np.diff(edges, prepend=0.0, append=1.0))


def find_long_tails(
    log_density: LogDensity, pilot: Pilot, centre: np.ndarray, sd: np.ndarray, count: int
) -> list[int]:
    """Return the coordinates with a notable mass far out, as seen from `count` draws each."""
    offsets = np.concatenate([-_PROBES[::-1], _PROBES])
    widths = np.abs(offsets) * np.log(2) / np.sqrt(2 * np.pi)  # relative to a normal's bulk
    places = []
    for place in range(len(centre)):
        draws, shares = _strata(pilot, place, count)
        probes = centre[place] + sd[place] * offsets
        fall = _along(log_density, draws, place, probes) - log_density(draws)[:, None]
        ratios = np.exp(np.minimum(fall, 0.0))
        apart = np.abs(probes - draws[:, [place]]) > _ACROSS * sd[place]
        if shares @ (ratios * apart) @ widths > _NOTABLE:
            places.append(place)
    return places


def fit_stretch(
    log_density: LogDensity, pilot: Pilot, place: int, centre: float, sd: float, count: int
) -> Stretch:
    """Return the map from a normal with this centre and SD to about a coordinate's marginal.

    The marginal is a mean of the conditional distributions given `count` draws. Each of those has
    the whole tail, even if no draw lies in it. The draws then stand only for the range that they
    span, so each conditional is scaled to a mass of 1 within that range.
    """
    draws, shares = _strata(pilot, place, count)
    grid = centre + sd * _GRID
    logs = _along(log_density, draws, place, grid)
    density = np.exp(logs - logs.max(axis=1, keepdims=True))
    mass = (density[:, 1:] + density[:, :-1]) * np.diff(grid)
    mass /= mass.sum(axis=1, keepdims=True)
    is_spanned = (grid[1:] >= draws[0, place]) & (grid[:-1] <= draws[-1, place])
    marginal = (shares / np.maximum(mass @ is_spanned, _LEAST_SPANNED)) @ mass
    below = (1 - _NORMAL_SHARE) * np.append(0.0, marginal.cumsum() / marginal.sum())
    below += _NORMAL_SHARE * ndtr(_GRID)
    values = np.interp(ndtr(_SCORES), below, grid)
    return Stretch(place, centre + sd * _SCORES, values)
