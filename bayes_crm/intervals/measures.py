"""Quantities of the coefficients, evaluated in bounded memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_crm._support.parallel import in_threads
from bayes_crm.classical.estimate import Quantity
from bayes_crm.intervals.effect_errors import EffectErrors
from bayes_crm.intervals.ratio.along_curve import Drawn
from bayes_crm.intervals.ratio.extremes import Paired

_CHUNK = 100_000  # numbers in one array; larger ones fall out of the cache
_WORTH_THREADS = 16  # such arrays
_HELD = 2_000_000  # draws × points held at once


class Quantiles(NamedTuple):
    """What a measure of quantiles of life adds, so that survival's bounds can give theirs."""

    shares: np.ndarray  # p, the share that has failed
    survival: "Callable[[np.ndarray], Measure]"  # at some times, of the same units and age
    has_cure: bool
    # Under a cycle or a long log, a quantile moves in jumps as it passes hot hours and idle ones.
    # Survival at a fixed time is still smooth in the parameters.
    is_smooth: bool

    def select(self, chosen: np.ndarray) -> "Quantiles":
        return self._replace(shares=self.shares[chosen])


class Measure(NamedTuple):
    """Some quantities, each on a scale where any value is in range."""

    size: int
    quantity: Callable[[slice], Quantity]  # for a run of the points
    inverse_link: Callable[[np.ndarray], np.ndarray]  # to the scale that is reported
    overhead: int  # numbers that one coefficient vector needs, and
    cost: int  # those that each point adds
    median: bool = False  # a posterior mean of times is often infinite
    pairs: Paired | None = None  # from points (batch) and coefficients for each, if that is cheap
    plateau: "Measure | None" = None  # survival at infinity, where it can make these infinite
    quantiles: Quantiles | None = None
    rising: np.ndarray | None = None  # an order of the points in which the quantity never falls
    effect_errors: EffectErrors | None = None  # needed if it depends on the tested lots' effects
    drawn: Drawn | None = None  # if the points are the times of a plot

    @property
    def falls(self) -> bool:
        """Whether the reported value falls as the unbounded one rises, as survival does."""
        return bool(np.diff(self.natural(np.array([-1.0, 1.0]))) < 0)

    @property
    def range(self) -> np.ndarray:
        """The least and the greatest value that can be reported."""
        return np.sort(self.natural(np.array([-np.inf, np.inf])))

    def paired(self, run: slice) -> Paired:
        """Return the quantity at some points of a run, each under its own coefficients."""
        pairs = self.pairs
        rows = max(1, _CHUNK // (self.overhead + self.cost))
        if pairs is None:
            every = self.batched(run)
            return lambda points, coef: every(coef)[np.arange(len(coef)), points]

        def evaluate(points: np.ndarray, coef: np.ndarray) -> np.ndarray:
            parts = (slice(i, i + rows) for i in range(0, len(coef), rows))
            return np.concatenate([pairs(run.start + points[part], coef[part]) for part in parts])

        return evaluate

    def runs(self, values: int, most: int = _HELD) -> list[slice]:
        width = max(1, min(_HELD // values, _HELD // self.cost, most))
        return [slice(i, min(i + width, self.size)) for i in range(0, self.size, width)]

    def batched(self, run: slice, tick: Callable[[int], object] | None = None) -> Quantity:
        """Return the quantity at a run of points, for a few coefficient vectors at a time."""
        quantity = self.quantity(run)
        width = run.stop - run.start
        rows = max(1, _CHUNK // (self.overhead + self.cost * width))

        def evaluate_part(coef: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return quantity(coef)

        def evaluate(coef: np.ndarray) -> np.ndarray:
            parts = [coef[i : i + rows] for i in range(0, len(coef), rows)]
            results = []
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


def columns_measure(values: Quantity, size: int) -> Measure:
    """Return the measure of some cheap quantities that are all evaluated at once."""
    return Measure(
        size,
        lambda run: lambda coef: values(coef)[:, run],
        np.positive,
        overhead=size,
        cost=1,
        pairs=lambda index, coef: values(coef)[np.arange(len(coef)), index],
    )
