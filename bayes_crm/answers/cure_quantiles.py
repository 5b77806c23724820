"""Wald's limits for a quantile that a cure fraction may put out of reach."""

from collections.abc import Sequence

import numpy as np

from bayes_crm.answers import questions
from bayes_crm.answers.intervals import wald_limits
from bayes_crm.classical.estimate import Estimate
from bayes_crm.lifetime.curves import Population


def mend_quantiles(
    limits: np.ndarray,
    estimate: Estimate,
    question: questions.Question,
    populations: Sequence[Population],
    tail: float,
) -> np.ndarray:
    """Where the survival band may never fall far enough, read the limits off that band.

    A normal interval for log time cannot reach infinity, nor come back from it.
    """
    age, left = question.age, 1 - question.points.ravel()
    if age is None or populations[0].system.modes[0].cure is None:
        return limits

    def band(mission: np.ndarray) -> np.ndarray:
        measure = questions.reliability(mission, age).measure(populations)
        return measure.natural(wald_limits(estimate, measure, tail)[:0:-1])

    least, most = band(np.array([np.inf]))[:, 0]
    open_ = (most >= left) & (left < 1)
    low, high = np.full(open_.sum(), -690.0), np.full(open_.sum(), 690.0)
    for _ in range(36 if open_.any() else 0):
        middle = 0.5 * (low + high)
        passed = band(np.exp(middle))[0] <= left[open_]
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    mended = limits.copy()
    mended[1, open_] = np.where(least >= left[open_], np.inf, np.exp(high))
    mended[1], mended[2, open_] = np.minimum(mended[1], limits[0]), np.inf
    return mended
