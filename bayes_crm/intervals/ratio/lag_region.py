"""A wider confidence region for an estimated lag; `classical/lag_bounds.py` gives the reason."""

import numpy as np

from bayes_crm.classical.estimate import LikelihoodProfile
from bayes_crm.intervals.ratio.extremes import Region

_REJECTED = 24.0  # deviance; further out, a profile is too coarse to interpolate


def widened(region: Region, profiles: list[LikelihoodProfile], lag_limit: float) -> Region:
    """Return the region in which the lags' own part of the deviance counts half.

    A bound that owes nothing to the lag is unchanged. One that rests on it, where r* cannot
    help, gets the critical value of a change point.
    """
    curves = [
        (p.place, p.coef[:, p.place] / lag_limit, np.minimum(p.deviance, _REJECTED) / 4)
        for p in profiles
        if len(p.coef) > 1
    ]

    def allowance(points: np.ndarray) -> np.ndarray:
        return sum(
            (np.interp(points[:, place], lags, gains) for place, lags, gains in curves),
            np.zeros(len(points)),
        )

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = region.objective(points)
        for place, lags, gains in curves:
            slopes = np.diff(gains) / np.maximum(np.diff(lags), 1e-300)
            gradient[:, place] += slopes[np.searchsorted(lags[1:-1], points[:, place])]
        return value + allowance(points), gradient

    return region._replace(value=lambda x: region.value(x) + allowance(x), objective=objective)
