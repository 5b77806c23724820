"""The bounds of a drawn curve at all its times, from searches at a few of them.

Wald's bounds are cheap everywhere, and bend wherever the curve does. Between the curve's corners, a
searched bound's distance from the estimate is a smooth multiple of Wald's, so that multiple is
interpolated. Each searched time is checked against a spline through half of the others. A stretch
that fails this check anywhere gets twice the searches, and after that a search at every time.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_STRIDE = 10  # times from one search to the next, at first
_FEWEST = 5  # knots, which leave a parabola for the check
# For the spline with half the knots, of the distance to the bound; or of 1, if that is less.
_TOLERANCE = 5e-3


class Drawn(NamedTuple):
    """The times at which a curve is drawn. A measure that has them may be interpolated."""

    time: np.ndarray  # positive and rising
    is_corner: np.ndarray  # whether the curve may bend or jump there

    def stretches(self) -> list[np.ndarray]:
        """Return the places from each corner or end to the next, both included."""
        ends = np.union1d(np.flatnonzero(self.is_corner), [0, len(self.time) - 1])
        return [np.arange(first, last + 1) for first, last in pairwise(ends)]


def _spline(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    return CubicSpline(x, y, axis=1)(at)


def _knots(x: np.ndarray, density: int) -> np.ndarray:
    """Return a mask of a stretch's knots, spaced halfway between evenly and evenly in x."""
    gaps = density * max(_FEWEST - 1, len(x) // _STRIDE)
    if 2 * gaps >= len(x):
        return np.ones(len(x), bool)
    along = np.linspace(0, 1, len(x)) + (x - x[0]) / (x[-1] - x[0])
    nearest = np.abs(along - np.linspace(0, 2, gaps + 1)[:, None]).argmin(axis=1)
    return np.isin(np.arange(len(x)), nearest)


def _is_smooth(x: np.ndarray, ratio: np.ndarray, allowed: np.ndarray) -> bool:
    """Tell whether the two ends and every second knot predict the others, both ways round."""
    if len(x) < _FEWEST or not np.isfinite(ratio).all():
        return False
    for first in (1, 2):
        left_out = np.arange(first, len(x) - 1, 2)
        guess = _spline(np.delete(x, left_out), np.delete(ratio, left_out, 1), x[left_out])
        if not np.all(np.abs(guess - ratio[:, left_out]) <= allowed[:, left_out]):
            return False
    return True


def interpolated_bounds(
    search: Callable[[np.ndarray], np.ndarray], drawn: Drawn, estimate: np.ndarray, wald: np.ndarray
) -> np.ndarray:
    """Return bounds like `wald` (sides × times), given `search` for those at a mask of times."""
    x = np.log(drawn.time)
    width = wald - estimate
    has_width = (np.isfinite(width) & (width != 0)).all(axis=0)
    bounds = np.full(wald.shape, np.nan)
    known = np.zeros(len(x), bool)

    def search_at(wanted: np.ndarray) -> None:
        new = wanted & ~known
        bounds[:, new] = search(new)
        known[new] = True

    for density in (1, 2):
        parts = [
            part for part in drawn.stretches() if has_width[part].all() and not known[part].all()
        ]
        wanted = np.zeros(len(x), bool)
        for part in parts:
            wanted[part] |= _knots(x[part], density)
        search_at(wanted)
        for part in parts:
            knots = part[known[part]]
            rest = part[~known[part]]
            distance = bounds[:, knots] - estimate[knots]
            ratio = distance / width[:, knots]
            allowed = _TOLERANCE * np.minimum(np.abs(distance), 1.0) / np.abs(width[:, knots])
            if _is_smooth(x[knots], ratio, allowed):
                multiple = _spline(x[knots], ratio, x[rest])
                bounds[:, rest] = estimate[rest] + multiple * width[:, rest]
                known[rest] = True
    search_at(~known)
    return bounds
