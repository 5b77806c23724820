"""Credible intervals, from a posterior's draws."""

import math

import numpy as np

from bayes_crm._support import compat
from bayes_crm._support.progress import progress
from bayes_crm.intervals.measures import Measure
from bayes_crm.intervals.method import DISTRIBUTION_SIZE, ESTIMATE, IntervalMethod

_MOST_WORK = 1e8  # draws × the cost of all the quantities


class EqualTails(IntervalMethod):
    """The same posterior probability lies beyond each bound."""

    def ends(self, ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds of each sorted column of draws.

        Each is one of the draws, so a bound on life and one on survival say just the same.
        """
        outside = math.ceil(self.interval.tail * len(ordered) - 1e-9) - 1
        outside = min(max(outside, 0), len(ordered) - 1)
        return ordered[outside], ordered[-1 - outside]

    def _limits(self, measure: Measure) -> np.ndarray:
        draws = self.fit.draws
        limits = np.empty((3, measure.size))
        with progress("Working out intervals", measure.size * len(draws)) as bar:
            for run in measure.runs(len(draws)):
                linked = measure.batched(run, bar.update)(draws)
                values = np.sort(measure.natural(linked), axis=0)
                with np.errstate(over="ignore"):
                    centre = np.median(values, axis=0) if measure.median else values.mean(axis=0)
                limits[:, run] = centre, *self.ends(values)
        return limits

    def _parameter_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        layout = self.fit.likelihood.layout
        return self.ends(np.sort(layout.natural(layout.linked(self.fit.draws)), axis=0))

    def estimates(self, measure: Measure) -> np.ndarray:
        return self._limits(measure)[ESTIMATE]

    def distribution(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        draws = self.fit.draws
        affordable = int(_MOST_WORK / (measure.cost * max(measure.size, 1)))
        stride = max(1, len(draws) // max(DISTRIBUTION_SIZE, affordable))
        values = measure.values(draws[::stride])
        return values.mean(axis=0), values


class HighestDensity(EqualTails):
    """The shortest interval, or HPD interval. With one side only, it is that of equal tails."""

    def ends(self, ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.interval.side != "both":
            return super().ends(ordered)
        ends = np.array([hpd(column, self.interval.prob) for column in ordered.T])
        return ends[:, 0], ends[:, 1]


def hpd(ordered: np.ndarray, prob: float) -> np.ndarray:
    """Return the HPD interval of sorted draws, some of which may be infinite.

    ArviZ subtracts draws from each other, so it is given only the finite ones.
    """
    span = min(int(prob * len(ordered)), len(ordered) - 1)  # places from one end to the other
    finite = ordered[np.isfinite(ordered)]
    if len(finite) <= span:  # every interval is infinite; this one has the highest lower bound
        return ordered[[-1 - span, -1]]
    with np.errstate(over="ignore"):
        return compat.hdi(finite, (span + 0.5) / len(finite))  # ArviZ rounds down to `span`
