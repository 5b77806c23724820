"""Limits for a quantile that a cure fraction may put out of reach."""

from collections.abc import Sequence

import numpy as np

from bayes_crm.answers import questions
from bayes_crm.answers.intervals import Interval, measure_limits, wald_limits
from bayes_crm.answers.record import FitRecord
from bayes_crm.classical.estimate import Estimate
from bayes_crm.lifetime.curves import Population

_RATIOS = 0.05 * 2.0 ** np.arange(9)  # logs, to either side of a first guess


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


def correct_unreached(
    limits: np.ndarray,
    record: FitRecord,
    question: questions.Question,
    populations: Sequence[Population],
    interval: Interval,
) -> np.ndarray:
    """Read the lower bound of a quantile with an infinite estimate off the survival band.

    The search and its correction need a finite estimate to start from, which survival always has.
    """
    unreached = np.flatnonzero(np.isinf(limits[0]) & (question.points.ravel() < 1))
    if question.age is None or not len(unreached):
        return limits
    left, guess = 1 - question.points.ravel()[unreached], limits[1, unreached]
    guess = np.where(np.isfinite(guess) & (guess > 0), guess, record.likelihood.sample.time.max())
    grid = np.log(guess)[:, None] + np.concatenate([-_RATIOS[::-1], [0], _RATIOS])
    rows, crossed = np.arange(len(left)), np.ones(len(left), bool)
    lower = Interval(1 - interval.tail, "lower", interval.method)
    for _ in range(2):
        measure = questions.reliability(np.exp(grid), question.age).measure(populations)
        band = measure_limits(record, measure, lower)[1]
        room = band.reshape(grid.shape) - left[:, None]
        after = (room <= 0).argmax(axis=1)
        crossed &= after > 0
        before = np.maximum(after - 1, 0)
        low, high = grid[rows, before], grid[rows, after]
        share = room[rows, before] / np.maximum(room[rows, before] - room[rows, after], 1e-12)
        grid = np.linspace(low, high, 9, axis=1)
    corrected = limits.copy()
    corrected[1, unreached[crossed]] = np.exp((low + share * (high - low))[crossed])
    return corrected
