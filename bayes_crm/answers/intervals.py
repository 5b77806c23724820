"""The estimate and the bounds of a measure, by whichever method is asked for."""

import math
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.answers.ratio import ratio_limits
from bayes_crm.answers.record import FitRecord
from bayes_crm.classical.estimate import Estimate, bounds
from bayes_crm.errors import ModelError
from bayes_crm.intervals.measures import Measure

_SIDES = ("both", "lower", "upper")
_METHODS = {
    "bayes": ("auto", "equal", "hpd"),
    "least_squares": ("auto", "wald"),
    "direct": ("auto", "likelihood", "wald"),
    "em": ("auto", "likelihood", "wald"),
}


class Interval(NamedTuple):
    """The options of an answer that say which bounds it has."""

    prob: float = 0.95
    side: str = "both"
    method: str = "auto"

    @property
    def tail(self) -> float:
        """The chance that one bound is wrong."""
        return (1 - self.prob) / (2 if self.side == "both" else 1)

    def __str__(self) -> str:
        return f"{100 * self.prob:g}%" + ("" if self.side == "both" else f" {self.side}")


def check_prob(prob: float) -> float:
    """Return the probability of an interval, or say that it is not one."""
    if not (isinstance(prob, Real) and 0 < float(prob) < 1):
        raise ModelError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")
    return float(prob)


def settle(interval: Interval, method: str) -> Interval:
    """Check the options for a fit by this method. Only an MLE's stay "auto"."""
    if interval.side not in _SIDES:
        raise ModelError(f"side must be 'both', 'lower' or 'upper', not {interval.side!r}.")
    if interval.method not in _METHODS[method]:
        known = ", ".join(map(repr, _METHODS[method]))
        raise ModelError(f"For this fit, interval must be one of {known}, not {interval.method!r}.")
    usual = {"bayes": "equal", "least_squares": "wald"}.get(method, "auto")
    chosen = usual if interval.method == "auto" else interval.method
    return Interval(check_prob(interval.prob), interval.side, chosen)


def check_unused(interval: Interval) -> None:
    """Check the options of an answer that has no bounds: any that some fit would take."""
    settle(interval._replace(method="auto"), "bayes")
    known = sorted({name for names in _METHODS.values() for name in names})
    if interval.method not in known:
        raise ModelError(
            f"interval must be one of {', '.join(map(repr, known))}, not {interval.method!r}."
        )


def shortest(ordered: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the HPD interval of each sorted column. Unlike ArviZ's, it takes infinite draws."""
    inside = min(int(prob * len(ordered)), len(ordered) - 1)
    with np.errstate(invalid="ignore"):
        width = ordered[inside:] - ordered[: len(ordered) - inside]
    width = np.where(np.isnan(width), np.inf, width)
    first = np.where(np.isinf(width).all(axis=0), len(width) - 1, width.argmin(axis=0))
    columns = np.arange(ordered.shape[1])
    return ordered[first, columns], ordered[first + inside, columns]


def credible(ordered: np.ndarray, interval: Interval) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of each sorted column's interval. A one-sided HPD bound is a quantile.

    Each end is one of the draws, so a bound on life and one on survival say just the same.
    """
    if interval.method == "hpd" and interval.side == "both":
        return shortest(ordered, interval.prob)
    outside = min(max(math.ceil(interval.tail * len(ordered) - 1e-9) - 1, 0), len(ordered) - 1)
    return ordered[outside], ordered[-1 - outside]


def _posterior_limits(draws: np.ndarray, measure: Measure, interval: Interval) -> np.ndarray:
    result = np.empty((3, measure.size))
    with progress("Working out intervals", measure.size * len(draws)) as bar:
        for run in measure.runs(len(draws)):
            values = np.sort(measure.natural(measure.batched(run, bar.update)(draws)), axis=0)
            with np.errstate(over="ignore"):
                centre = np.median(values, axis=0) if measure.median else values.mean(axis=0)
            result[:, run] = centre, *credible(values, interval)
    return result


def wald_limits(estimate: Estimate, measure: Measure, tail: float) -> np.ndarray:
    """Return the estimates and their normal bounds, on the unbounded scale, as three rows."""
    result, z = np.empty((3, measure.size)), NormalDist().inv_cdf(1 - tail)
    with progress("Working out intervals", measure.size) as bar:
        for run in measure.runs(2 * len(estimate.axes) + 200):
            result[:, run] = bounds(estimate, measure.batched(run), z)
            bar.update(run.stop - run.start)
    return result


def classical_limits(record: FitRecord, measure: Measure, interval: Interval) -> np.ndarray:
    """Return a classical fit's estimates and bounds, on the unbounded scale, as three rows.

    Where one side is asked for, the other may be anything.
    """
    # A bound that is wrong more often than not is the other side's, and lies beyond the estimate.
    crossed, tail = interval.tail > 0.5, min(interval.tail, 1 - interval.tail, 0.5 - 1e-9)
    result = wald_limits(record.estimate, measure, tail)
    if interval.method != "wald":
        upward = (interval.side == "upper") ^ measure.falls ^ crossed
        signs = (-1, 1) if interval.side == "both" else (1 if upward else -1,)
        result = ratio_limits(record, measure, result, tail, signs, interval.method == "auto")
    return result[[0, 2, 1]] if crossed else result


def measure_limits(record: FitRecord, measure: Measure, interval: Interval) -> np.ndarray:
    """Return the estimates, lower bounds and upper bounds as three rows, for a settled interval."""
    if record.method == "bayes":
        result = _posterior_limits(record.draws, measure, interval)
    else:
        result = measure.natural(classical_limits(record, measure, interval))
        result = result[[0, 2, 1]] if measure.falls else result
    return open_one_side(result, interval, np.sort(measure.natural(np.array([-np.inf, np.inf]))))


def open_one_side(limits: np.ndarray, interval: Interval, ends: np.ndarray) -> np.ndarray:
    """Put the side that was not asked for at its end of the range."""
    if interval.side != "both":
        unbounded = int(interval.side == "lower")
        limits[1 + unbounded] = ends[unbounded]
    return limits
