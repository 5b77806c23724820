"""Quantities of the coefficients, and their estimates and intervals, in bounded memory."""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np

from bayes_crm._support.parallel import in_threads
from bayes_crm._support.progress import progress
from bayes_crm.classical.estimate import Estimate, Quantity, bounds
from bayes_crm.errors import ModelError

_CHUNK = 100_000  # numbers in one array; larger ones fall out of the cache
_WORTH_THREADS = 16  # such arrays
_HELD = 2_000_000  # draws × points held at once


class Measure(NamedTuple):
    """Some quantities, each on a scale where any value is in range."""

    size: int
    quantity: Callable[[slice], Quantity]  # for a run of the points
    inverse_link: Callable[[np.ndarray], np.ndarray]  # to the scale that is reported
    overhead: int  # numbers that one coefficient vector needs, and
    cost: int  # those that each point adds
    median: bool = False  # a posterior mean of times is often infinite

    def runs(self, values: int) -> list[slice]:
        width = max(1, min(_HELD // values, _HELD // self.cost))
        return [slice(i, min(i + width, self.size)) for i in range(0, self.size, width)]

    def batched(self, run: slice, tick: Callable[[int], object] | None = None) -> Quantity:
        """Return the quantity at a run of points, for a few coefficient vectors at a time."""
        quantity, width = self.quantity(run), run.stop - run.start
        rows = max(1, _CHUNK // (self.overhead + self.cost * width))

        def evaluate_part(coef: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return quantity(coef)

        def evaluate(coef: np.ndarray) -> np.ndarray:
            parts, results = [coef[i : i + rows] for i in range(0, len(coef), rows)], []
            # NumPy frees Python's lock while it works on arrays of this size.
            for result in in_threads(evaluate_part, parts, len(parts) >= _WORTH_THREADS):
                results.append(result)
                if tick is not None:
                    tick(result.size)
            return np.concatenate(results)

        return evaluate

    def natural(self, linked: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.inverse_link(linked)

    def values(self, coef: np.ndarray) -> np.ndarray:
        """Return the quantities as reported: coefficient vectors × points."""
        parts = [self.batched(run)(coef) for run in self.runs(len(coef))]
        return self.natural(np.hstack([np.empty((len(coef), 0)), *parts]))


def check_prob(prob: float) -> float:
    """Return the probability of an interval, or say that it is not one."""
    if not (isinstance(prob, Real) and 0 < float(prob) < 1):
        raise ModelError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")
    return float(prob)


def classical_limits(estimate: Estimate, measure: Measure, prob: float) -> np.ndarray:
    """Return the estimates and their lower and upper confidence limits, as three rows."""
    result = np.empty((3, measure.size))
    with progress("Working out intervals", measure.size) as bar:
        for run in measure.runs(2 * len(estimate.axes) + 200):
            result[:, run] = measure.natural(np.array(bounds(estimate, measure.batched(run), prob)))
            bar.update(run.stop - run.start)
    result[1:] = np.sort(result[1:], axis=0)
    return result


def shortest(ordered: np.ndarray, prob: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the HPD interval of each sorted column. Unlike ArviZ's, it takes infinite draws."""
    inside = min(int(prob * len(ordered)), len(ordered) - 1)
    with np.errstate(invalid="ignore"):
        width = ordered[inside:] - ordered[: len(ordered) - inside]
    width = np.where(np.isnan(width), np.inf, width)
    first = np.where(np.isinf(width).all(axis=0), len(width) - 1, width.argmin(axis=0))
    columns = np.arange(ordered.shape[1])
    return ordered[first, columns], ordered[first + inside, columns]


def posterior_limits(draws: np.ndarray, measure: Measure, prob: float) -> np.ndarray:
    """Return the posterior means or medians and the ends of the HPD intervals, as three rows."""
    result = np.empty((3, measure.size))
    with progress("Working out intervals", measure.size * len(draws)) as bar:
        for run in measure.runs(len(draws)):
            values = np.sort(measure.natural(measure.batched(run, bar.update)(draws)), axis=0)
            with np.errstate(over="ignore"):
                centre = np.median(values, axis=0) if measure.median else values.mean(axis=0)
            result[:, run] = centre, *shortest(values, prob)
    return result
