"""A wider confidence region for an estimated lag; `classical/lag_bounds.py` gives the reason."""

import numpy as np

from bayes_crm.classical.estimate import LikelihoodProfile
from bayes_crm.intervals.ratio.extremes import Region
from bayes_crm.likelihood.coordinates import Coordinates

_REJECTED = 24.0  # deviance; further out, a profile is too coarse to interpolate


def widened(region: Region, profiles: list[LikelihoodProfile], coordinates: Coordinates) -> Region:
    """Return the region in which the lags' own part of the deviance counts half.

    A bound that owes nothing to the lag is unchanged. One that rests on it, where r* cannot
    help, gets the critical value of a change point. The profiles of one mode's lags overlap, so
    only the greatest of those counts.
    """
    by_mode: dict[int, list[tuple[int, np.ndarray, np.ndarray]]] = {}
    for p in (p for p in profiles if len(p.coef) > 1):
        curve = (coordinates.working_lag(p.coef, p.place), np.minimum(p.deviance, _REJECTED) / 4)
        by_mode.setdefault(coordinates.parameters[p.place].block.mode, []).append((p.place, *curve))

    def allowances(points: np.ndarray) -> list[np.ndarray]:
        """Return for each mode an array of its profiles × points."""
        return [
            np.array([np.interp(points[:, place], lags, gains) for place, lags, gains in curves])
            for curves in by_mode.values()
        ]

    def value(points: np.ndarray) -> np.ndarray:
        return region.value(points) + sum(each.max(axis=0) for each in allowances(points))

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height, gradient = region.objective(points)
        found = allowances(points)
        for curves, each in zip(by_mode.values(), found, strict=True):
            for j, (place, lags, gains) in enumerate(curves):
                slopes = np.diff(gains) / np.maximum(np.diff(lags), 1e-300)
                slope = slopes[np.searchsorted(lags[1:-1], points[:, place])]
                gradient[:, place] += np.where(each.argmax(axis=0) == j, slope, 0.0)
        return height + sum(each.max(axis=0) for each in found), gradient

    return region._replace(value=value, objective=objective)
