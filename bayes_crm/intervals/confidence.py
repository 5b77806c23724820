"""What the confidence bounds of a classical fit have in common, by Wald's method or by ratio."""

from abc import abstractmethod
from statistics import NormalDist

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.intervals.measures import Measure, Quantiles, columns_measure
from bayes_crm.intervals.method import (
    DISTRIBUTION_SIZE,
    ESTIMATE,
    LOWER,
    SWAPPED,
    UPPER,
    IntervalMethod,
)
from bayes_crm.intervals.survival_band import invert_band

_Z_GRID = np.array([0.01, 0.6, 1.2, 1.7, 2.2, 2.8, 3.5])  # where a distribution's bounds are found


class Confidence(IntervalMethod):
    """Bounds that are found on an unbounded scale, on either side of an estimate."""

    @property
    def _crossed(self) -> bool:
        """Whether a bound is wrong more often than not. Then it is that of the other side."""
        return self.interval.tail > 0.5

    @property
    def _tail(self) -> float:
        """The chance that the bound which is searched for is wrong: less than a half."""
        return min(self.interval.tail, 1 - self.interval.tail, 0.5 - 1e-9)

    @property
    def _z(self) -> float:
        return NormalDist().inv_cdf(1 - self._tail)

    @abstractmethod
    def _around(self, measure: Measure) -> np.ndarray:
        """Return estimates, and the bounds below and above them at `_tail`, all unbounded."""

    def _around_parameters(self) -> np.ndarray:
        """Return the same for the parameters, on their link scales."""
        layout = self.fit.likelihood.layout
        return self._around(columns_measure(layout.linked, len(layout.names)))

    @abstractmethod
    def _with_unreached(self, limits: np.ndarray, quantiles: Quantiles) -> np.ndarray:
        """Return the limits of quantiles, allowing for those that may never be reached."""

    def linked_limits(self, measure: Measure) -> np.ndarray:
        """Return estimates and bounds on the unbounded scale; a side not asked for is arbitrary."""
        limits = self._around(measure)
        return limits[SWAPPED] if self._crossed else limits

    def _limits(self, measure: Measure) -> np.ndarray:
        quantiles = measure.quantiles
        if quantiles is not None and not quantiles.is_smooth:
            return self._from_band(measure, quantiles)
        limits = measure.natural(self.linked_limits(measure))
        if measure.falls:
            return limits[SWAPPED]
        if quantiles is not None and self.interval.tail < 0.5:
            return self._with_unreached(limits, quantiles)
        return limits

    def _from_band(self, measure: Measure, quantiles: Quantiles) -> np.ndarray:
        """Return the limits of quantiles whose derivatives say nothing, from the survival band."""
        limits = np.tile(self.estimates(measure), (3, 1))
        start = self._start_near(limits[ESTIMATE])
        for row, side in ((LOWER, "lower"), (UPPER, "upper")):
            if self.interval.side in (side, "both"):
                limits[row] = self._band_crossing(quantiles, side, start)
        return limits

    def _start_near(self, times: np.ndarray) -> np.ndarray:
        """Return these times, with the end of the test in place of any that is 0 or infinite."""
        usable = (times > 0) & (times < np.inf)
        return np.where(usable, times, self.fit.likelihood.sample.time.max())

    def _band_crossing(
        self, quantiles: Quantiles, side: str, start: np.ndarray, quick: bool = False
    ) -> np.ndarray:
        """Return the times at which this method's bound on survival falls to each 1 − p."""
        one_sided = type(self)(self.fit, self.interval.one_side(side))
        row = UPPER if side == "lower" else LOWER  # survival falls as the cumulative hazard rises

        def failed_by(times: np.ndarray) -> np.ndarray:
            log_total = one_sided.linked_limits(quantiles.survival(times))[row]
            return -np.expm1(-np.exp(log_total))

        with np.errstate(all="ignore"):
            return invert_band(failed_by, quantiles.shares, start, quick)

    def _parameter_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        layout = self.fit.likelihood.layout
        limits = layout.clip(self._around_parameters())
        if self._crossed:
            limits = limits[SWAPPED]
        return layout.natural(limits[LOWER]), layout.natural(limits[UPPER])

    def estimates(self, measure: Measure) -> np.ndarray:
        return measure.values(self.fit.estimate.coef[None])[0]

    def distribution(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        """Return estimates, and the confidence distribution that bounds at several levels trace."""
        normal = NormalDist()
        bounds = []
        with progress("Forecasting", len(_Z_GRID)) as bar:
            for z in _Z_GRID:
                interval = self.interval._replace(prob=2 * normal.cdf(z) - 1, side="both")
                limits = type(self)(self.fit, interval).linked_limits(measure)
                bounds += [limits[LOWER], limits[UPPER]]
                bar.update()
        ordered = np.sort(np.clip(bounds, -700.0, 50.0), axis=0)
        known = np.append(-_Z_GRID[::-1], _Z_GRID)
        wanted = [normal.inv_cdf((i + 0.5) / DISTRIBUTION_SIZE) for i in range(DISTRIBUTION_SIZE)]
        values = np.transpose([np.interp(wanted, known, column) for column in ordered.T])
        return self.estimates(measure), measure.natural(values)
