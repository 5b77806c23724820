"""Wald bounds: the estimate ± z standard errors, on an unbounded scale."""

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.classical.estimate import UNBOUNDED_SD, Estimate, profile_range, slopes
from bayes_crm.classical.lag_formula import open_sides
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.confidence import Confidence
from bayes_crm.intervals.measures import Measure, Quantiles
from bayes_crm.intervals.method import ESTIMATE, LOWER, UPPER

_NO_CURE = -15.0  # log odds
_PROFILE_POINTS = 200  # about


def evaluations(estimate: Estimate) -> int:
    """Return about how many coefficient vectors Wald's bounds on a quantity need."""
    return 2 * len(estimate.axes) + _PROFILE_POINTS


def wald_limits(estimate: Estimate, measure: Measure, z: float) -> np.ndarray:
    """Return the estimates and their bounds, on the unbounded scale, as three rows."""
    limits = np.empty((3, measure.size))
    with progress("Working out intervals", measure.size) as bar:
        for run in measure.runs(evaluations(estimate)):
            limits[:, run] = _run_limits(estimate, measure, run, z)
            bar.update(run.stop - run.start)
    return limits


def _run_limits(
    estimate: Estimate, measure: Measure, run: slice, z: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the quantity at a run of points, and the bounds z standard errors below and above it.

    On each side, the normal half-width and the distances travelled along the profiles add in
    squares. That is Wald's interval if the likelihood is quadratic, and the profile interval
    for a parameter that has its own profile.
    """
    quantity = measure.batched(run)
    value, change = slopes(quantity, estimate.coef, estimate.axes)
    with np.errstate(invalid="ignore", over="ignore"):
        normal = ((z * estimate.spread[:, None] * change) ** 2).sum(axis=0)
        if estimate.effect_spread is not None:
            assert measure.effect_errors is not None
            normal += ((z * measure.effect_errors(estimate, quantity, run)) ** 2).sum(axis=0)
        below = above = np.where(np.isnan(normal), np.inf, normal)
        least = most = value
        for profile in (each for each in estimate.profiles if not each.is_in_axes):
            low, high = profile_range(profile, quantity, z)
            least = np.minimum(least, low)
            most = np.maximum(most, high)
            below = below + np.maximum(value - low, 0.0) ** 2
            above = above + np.maximum(high - value, 0.0) ** 2
        finite = np.isfinite(value)
        lower = np.where(finite, value - np.sqrt(below), least)
        upper = np.where(finite, value + np.sqrt(above), most)
        return value, lower, upper


class Wald(Confidence):
    """Bounds by the delta method, from an MLE's information or a least-squares sandwich."""

    def _around(self, measure: Measure) -> np.ndarray:
        return wald_limits(self.fit.estimate, measure, self._z)

    def _around_parameters(self) -> np.ndarray:
        limits = super()._around_parameters()
        self._open_where_diverged(limits)
        self._open_towards_no_cure(limits)
        fit = self.fit
        below, above = open_sides(fit.likelihood, fit.estimate.profiles, self._z**2)
        limits[LOWER, np.flatnonzero(below)] = -np.inf
        limits[UPPER, np.flatnonzero(above)] = np.inf
        return limits

    def _open_where_diverged(self, limits: np.ndarray) -> None:
        """Remove the bound on the side to which an estimate has diverged: the data set none."""
        layout = self.fit.likelihood.layout
        diverged = np.isin(layout.names, self.fit.estimate.at_boundary)
        diverged[layout.kinked] = False
        if not diverged.any():
            return
        coordinates = self.fit.likelihood.coordinates
        start = layout.linked(coordinates.reparameterization.coefficients(NUMPY, coordinates.start))
        value, lower, upper = limits
        far = np.where(layout.links == "identity", np.inf, 0.1 * UNBOUNDED_SD * self._z)
        lower[diverged & ((value < start) | (value - lower > far))] = -np.inf
        upper[diverged & ((value > start) | (upper - value > far))] = np.inf

    def _open_towards_no_cure(self, limits: np.ndarray) -> None:
        """Bound a share by 0 if its profile is still within the limit at the end of its range."""
        links = self.fit.likelihood.layout.links
        for profile in self.fit.estimate.profiles:
            ends = profile.coef[[0, -1], profile.place]
            inside = profile.deviance[[0, -1]] < self._z**2
            if links[profile.place] == "logit" and np.any(ends[inside] < _NO_CURE):
                limits[LOWER, profile.place] = -np.inf

    def _with_unreached(self, limits: np.ndarray, quantiles: Quantiles) -> np.ndarray:
        """Use the survival band where it may never fall to 1 − p.

        A normal interval for log time cannot reach infinity, nor come back from it.
        """
        if not quantiles.has_cure:
            return limits
        plateau = quantiles.survival(np.array([np.inf]))
        _, highest, lowest = plateau.natural(self._around(plateau))[:, 0]
        surviving = 1 - quantiles.shares
        unbounded = (highest >= surviving) & (surviving < 1)
        limits[LOWER, unbounded] = limits[UPPER, unbounded] = np.inf
        crosses = unbounded & (lowest < surviving)
        start = np.full(crosses.sum(), self.fit.likelihood.sample.time.max())
        limits[LOWER, crosses] = self._band_crossing(quantiles.select(crosses), "lower", start)
        limits[LOWER] = np.minimum(limits[LOWER], limits[ESTIMATE])
        return limits
