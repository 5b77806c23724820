"""What an estimated lag does to the likelihood ratio.

With no lag the hazard jumps, and the few failures just after the jump decide the ratio, however
large the test. So its deviance is not chi-squared. As for a change point, the chance that the
greatest ratio exceeds k is about 1/k at most. At the usual levels, that doubles the critical value.
"""

import math
from statistics import NormalDist

from bayes_crm.classical.estimate import LikelihoodProfile, profile_range


def critical_deviances(tail: float) -> tuple[float, float]:
    """Return the deviance at which one tail rejects a lag above 0, and that for a lag of 0."""
    return NormalDist().inv_cdf(1 - tail) ** 2, -2 * math.log(tail)


def allows_no_lag(profile: LikelihoodProfile, tail: float) -> bool:
    """Tell whether a lag of 0, at which the profile begins, passes the test for a change point."""
    return bool(profile.deviance[0] < critical_deviances(tail)[1])


def lag_limits(profile: LikelihoodProfile, tail: float) -> tuple[float, float]:
    """Return the limits of a lag from its profile, each wrong with the chance `tail` at most.

    A lag above 0 is tested by chi-squared, and a lag of 0 as a change point.
    """
    lower, upper = profile_range(profile, lambda coef: coef, NormalDist().inv_cdf(1 - tail))
    has_zero = profile.coef[0, profile.place] <= 0
    if has_zero and allows_no_lag(profile, tail):
        return 0.0, float(upper[profile.place])
    return float(lower[profile.place]), float(upper[profile.place])
