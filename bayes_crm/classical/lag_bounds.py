"""What an estimated lag does to the likelihood ratio.

With no lag the hazard jumps, and the few failures just after the jump decide the ratio, however
large the test. So its deviance is not chi-squared. As for a change point, the chance that the
greatest ratio exceeds k is about 1/k at most. At the usual levels, that doubles the critical value.
"""

import math
from statistics import NormalDist

import numpy as np

from bayes_crm.classical.estimate import LikelihoodProfile, profile_range
from bayes_crm.intervals.ratio.extremes import Region

_REJECTED = 24.0  # deviance; further out, a profile is too coarse to interpolate


def lag_limits(profile: LikelihoodProfile, tail: float) -> tuple[float, float]:
    """Return the limits of a lag from its profile, each wrong with the chance `tail` at most.

    A lag above 0 is tested by chi-squared, and a lag of 0 as a change point.
    """
    lower, upper = profile_range(profile, lambda coef: coef, NormalDist().inv_cdf(1 - tail))
    has_zero = profile.coef[0, profile.place] <= 0
    if has_zero and profile.deviance[0] < -2 * math.log(tail):
        return 0.0, float(upper[profile.place])
    return float(lower[profile.place]), float(upper[profile.place])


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
