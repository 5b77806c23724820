"""A classical fit's bounds on a life under a cycle or a long log, read off its survival band.

There a life moves with the parameters in fits and starts, as it passes hot hours and idle ones, so
its derivatives say nothing. Survival at a fixed time is smooth in them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize.elementwise import find_root

from bayes_crm.answers import questions
from bayes_crm.answers.intervals import Interval, classical_limits, open_one_side
from bayes_crm.answers.record import FitRecord
from bayes_crm.lifetime.curves import Population

_FURTHEST = 300.0  # log time


def _crossing(
    record: FitRecord,
    question: questions.Question,
    populations: Sequence[Population],
    interval: Interval,
    start: np.ndarray,
) -> np.ndarray:
    """Return when one bound on survival falls to each 1 − p, searching from `start`."""

    def gap(log_time: np.ndarray, target: np.ndarray) -> np.ndarray:
        measure = questions.reliability(np.exp(log_time), question.age or 0.0).measure(populations)
        bound = classical_limits(record, measure, interval)[2 if interval.side == "lower" else 1]
        return np.clip(np.nan_to_num(bound, nan=-np.inf) - target, -50.0, 50.0)

    target = np.log(-np.log1p(-question.points.ravel()))
    direction, near, far = np.where(gap(start, target) > 0, -1.0, 1.0), start.copy(), start.copy()
    open_, step = np.isfinite(target), 1.0
    while open_.any() and step < 4 * _FURTHEST:
        near[open_] = far[open_]
        far[open_] = np.clip(far + step * direction, -_FURTHEST, _FURTHEST)[open_]
        open_[open_] = gap(far[open_], target[open_]) * direction[open_] < 0
        step *= 3
    result = np.where(np.isfinite(target), direction * np.inf, target)
    if (found := np.isfinite(target) & ~open_).any():
        ends = tuple(np.sort([near[found], far[found]], axis=0))
        close = {"xatol": 1e-5, "fatol": 1e-6}
        result[found] = find_root(gap, ends, args=(target[found],), tolerances=close).x
    return np.exp(result)


def quantile_limits(
    record: FitRecord,
    question: questions.Question,
    populations: Sequence[Population],
    interval: Interval,
) -> np.ndarray:
    """Return the estimates of some quantiles, their lower bounds and their upper bounds."""
    limits = np.tile(question.measure(populations).values(record.typical[None]), (3, 1))
    known = (limits[0] > 0) & (limits[0] < np.inf)
    start = np.log(np.where(known, limits[0], record.likelihood.sample.time.max()))
    with np.errstate(all="ignore"):
        for row, side in ((1, "lower"), (2, "upper")):
            if interval.side in (side, "both"):
                one = Interval(1 - interval.tail, side, interval.method)
                limits[row] = _crossing(record, question, populations, one, start)
    return open_one_side(limits, interval, np.array([0.0, np.inf]))
