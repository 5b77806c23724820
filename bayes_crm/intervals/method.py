"""What every method for intervals can do, and what it needs of a fit."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from bayes_crm.classical.estimate import Estimate
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure
from bayes_crm.intervals.ratio.bound_search import BoundSearch
from bayes_crm.likelihood.binding import Likelihood

ESTIMATE, LOWER, UPPER = range(3)
"""The rows of an array of limits, which has a column for each quantity."""
SWAPPED = [ESTIMATE, UPPER, LOWER]
DISTRIBUTION_SIZE = 1000
"""The number of values that represent a quantity's uncertainty."""


class Fitted(Protocol):
    """The parts of a `FitRecord` that bounds are computed from."""

    @property
    def likelihood(self) -> Likelihood: ...
    @property
    def method(self) -> str: ...
    @property
    def has_effects(self) -> bool: ...
    @property
    def draws(self) -> np.ndarray: ...
    @property
    def estimate(self) -> Estimate: ...
    @property
    def bound_search(self) -> BoundSearch: ...


class IntervalMethod(ABC):
    """One way to compute the bounds of a fit, at one probability and side."""

    trials = 0
    """About how many coefficient vectors a search for one bound tries."""

    def __init__(self, fit: Fitted, interval: Interval) -> None:
        self.fit = fit
        self.interval = interval

    def limits(self, measure: Measure) -> np.ndarray:
        """Return the estimates, lower bounds and upper bounds of some quantities, as three rows."""
        limits = self._limits(measure)
        limits[LOWER], limits[UPPER] = self._open(limits[LOWER], limits[UPPER], *measure.range)
        return limits

    def parameter_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper bounds of the parameters, as they are reported."""
        layout = self.fit.likelihood.layout
        infinite = np.full(len(layout.names), np.inf)
        least = layout.natural(layout.clip(-infinite))
        most = layout.natural(layout.clip(infinite))
        return self._open(*self._parameter_bounds(), least, most)

    def _open(
        self, lower: np.ndarray, upper: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put the side that was not asked for at the end of its range."""
        if self.interval.side == "lower":
            return lower, most
        if self.interval.side == "upper":
            return least, upper
        return lower, upper

    @abstractmethod
    def estimates(self, measure: Measure) -> np.ndarray:
        """Return the estimates of some quantities, without the cost of a search for bounds."""

    @abstractmethod
    def distribution(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        """Return estimates, and equally likely values (values × quantities), for a forecast."""

    @abstractmethod
    def _limits(self, measure: Measure) -> np.ndarray:
        """Return `limits`, with anything on a side that was not asked for."""

    @abstractmethod
    def _parameter_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return `parameter_bounds`, with anything on a side that was not asked for."""
