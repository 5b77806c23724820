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
_GRID = 1.5 * np.sinh(np.linspace(-6.0, 6.0, 61))  # SDs from the mode, out to 300
_SCORES = np.linspace(-3.5, 3.5, 29)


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


def _along(
    log_density: LogDensity, points: np.ndarray, place: int, values: np.ndarray
) -> np.ndarray:
    """Return the log density (points × values) with one coordinate set to each value in turn."""
    moved = np.repeat(points, len(values), axis=0)
    moved[:, place] = np.tile(values, len(points))
    return log_density(moved).reshape(len(points), len(values))


def find_long_tails(
    log_density: LogDensity, draws: np.ndarray, centre: np.ndarray, sd: np.ndarray
) -> list[int]:
    """Return the coordinates with a notable mass far out, as seen from a few posterior draws."""
    offsets = np.concatenate([-_PROBES, _PROBES])
    widths = np.abs(offsets) * np.log(2) / np.sqrt(2 * np.pi)  # relative to a normal's bulk
    here = log_density(draws)[:, None]
    places = []
    for place in range(len(centre)):
        probes = centre[place] + sd[place] * offsets
        ratios = np.exp(np.minimum(_along(log_density, draws, place, probes) - here, 0.0))
        apart = np.abs(probes - draws[:, [place]]) > _ACROSS * sd[place]
        if ((ratios * apart) @ widths).mean() > _NOTABLE:
            places.append(place)
    return places


def fit_stretch(
    log_density: LogDensity, draws: np.ndarray, place: int, centre: float, sd: float
) -> Stretch:
    """Return the map from a normal with this centre and SD to about a coordinate's marginal.

    The marginal is the mean of the conditional distributions given each of the draws. Each of those
    has the whole tail, even if no draw lies in it.
    """
    grid = centre + sd * _GRID
    logs = _along(log_density, draws, place, grid)
    density = np.exp(logs - logs.max(axis=1, keepdims=True))
    mass = (density[:, 1:] + density[:, :-1]) * np.diff(grid)
    marginal = (mass / mass.sum(axis=1, keepdims=True)).mean(axis=0)
    below = (1 - _NORMAL_SHARE) * np.append(0.0, marginal.cumsum())
    below += _NORMAL_SHARE * ndtr(_GRID)
    values = np.interp(ndtr(_SCORES), below, grid)
    return Stretch(place, centre + sd * _SCORES, values)
