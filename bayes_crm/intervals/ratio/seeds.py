"""Where the search for a bound starts, when the likelihood has more than one peak or a plateau."""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.newton import curvature
from bayes_crm.intervals.ratio.extremes import Extremes, Paired, Region

_PEAKS = 3  # the seeds from which each search starts
_STEP = 1e-3  # standard errors
_LEAST_CURVATURE = 0.25  # along a flatter axis, a straight line would promise too much
_WORTH_A_SEARCH = 1e-4  # of the distance from the estimate to the bound


def _at_all(aim: Paired, count: int, points: np.ndarray) -> np.ndarray:
    """Return every aim at every point: aims × points."""
    values = aim(np.arange(count).repeat(len(points)), np.tile(points, (count, 1)))
    return values.reshape(count, -1)


def better_ends(
    aim: Paired, top: np.ndarray, found: Extremes, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the aims that do better where another search ended than where their own did.

    Such a search has missed a peak, or stalled at a corner. The other's end is returned too.
    """
    values = _at_all(aim, len(depth), np.vstack([top, found.point]))
    distance = np.nan_to_num(found.value - values[:, 0], nan=0.0, posinf=0.0, neginf=0.0)
    # An end at a greater depth must give up its advantage, in proportion to the root.
    advantage = np.maximum(np.sqrt(depth / depth[:, None]) - 1, 0.0) * distance[:, None]
    hopes = np.where(np.isnan(values[:, 1:]), -np.inf, values[:, 1:] - advantage)
    np.fill_diagonal(hopes, -np.inf)
    which = np.flatnonzero(hopes.max(axis=1) > found.value + _WORTH_A_SEARCH * distance + 1e-8)
    return which, found.point[hopes[which].argmax(axis=1)]


class Seeds(NamedTuple):
    """Points in order along some profiles, each with the likelihood's shape around it."""

    points: np.ndarray
    axes: np.ndarray  # points × axes × coordinates, each one standard error long

    @classmethod
    def at(cls, region: Region, points: np.ndarray, held: np.ndarray) -> "Seeds":
        information = curvature(region.objective, points, ~held, rough=True)[2]
        sizes, vectors = np.linalg.eigh(information)
        errors = np.maximum(np.abs(sizes), _LEAST_CURVATURE) ** -0.5
        axes = (vectors * errors[:, None]).swapaxes(1, 2) @ np.eye(len(held))[~held]
        return cls(points, axes)

    def hopes(self, aim: Paired, room: np.ndarray) -> np.ndarray:
        """Return how far each aim would rise from each seed, if it were linear.

        `room` (aims × seeds) is how far the likelihood may still fall.
        """
        count = len(room)
        size = self.points.shape[1]
        moves = np.pad(_STEP * self.axes, ((0, 0), (1, 0), (0, 0)))
        values = _at_all(aim, count, (self.points[:, None] + moves).reshape(-1, size))
        values = values.reshape(count, len(self.points), -1)
        errors = np.linalg.norm(values[..., 1:] - values[..., :1], axis=2) / _STEP
        hopes = values[..., 0] + np.sqrt(2 * np.abs(room)) * np.where(errors < np.inf, errors, 0.0)
        return np.where((room > 0) & ~np.isnan(hopes), hopes, -np.inf)

    def best(self, region: Region, aim: Paired, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the seeds from which the aims look set to get furthest: aims' numbers, and points.

        Neighbours would lead to the same place, so only the best of each stretch counts.
        """
        room = 1.002 * depth[:, None] - (region.top - region.value(self.points))
        inside = (room > 0).any(axis=0)
        if not inside.any():
            return np.empty(0, int), self.points[inside]
        seeds = Seeds(*(field[inside] for field in self))
        hopes = seeds.hopes(aim, room[:, inside])
        beside = np.pad(hopes, ((0, 0), (1, 1)), constant_values=-np.inf)
        peaks = np.where((hopes > beside[:, :-2]) & (hopes >= beside[:, 2:]), hopes, -np.inf)
        chosen = np.argsort(-peaks, axis=1, kind="stable")[:, :_PEAKS]
        which, rank = np.nonzero(np.take_along_axis(peaks, chosen, axis=1) > -np.inf)
        return which, seeds.points[chosen[which, rank]]
