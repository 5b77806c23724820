"""Likelihood-ratio bounds, plain or with the small-sample correction. `ratio/` has the search."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.classical.estimate import UNBOUNDED_SD, profile_range, slopes
from bayes_crm.classical.lag_bounds import allows_no_lag, critical_deviances, lag_limits
from bayes_crm.classical.lag_formula import endless_sides, open_sides
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.confidence import Confidence
from bayes_crm.intervals.measures import Measure, Quantiles
from bayes_crm.intervals.method import ESTIMATE, LOWER, UPPER
from bayes_crm.intervals.ratio.along_curve import interpolated_bounds
from bayes_crm.intervals.ratio.extremes import Paired
from bayes_crm.intervals.wald import evaluations, wald_limits

_MANY_FAILURES = 40  # for each parameter, and for five more; with fewer, r* differs from r
_AGREEMENT = 0.025  # of the distance to the bound; it moves a tail of 2.5% by 0.3 at most
_SURELY_QUADRATIC = 0.02  # the largest standard error, in working units
_PAIRED_RUN, _UNPAIRED_RUN = 200, 10  # points bounded at once


class LikelihoodRatio(Confidence):
    """The least and greatest value of a quantity where the deviance is at most z²."""

    trials = 2000
    _corrected = False

    def _around(self, measure: Measure) -> np.ndarray:
        wald = wald_limits(self.fit.estimate, measure, self._z)
        limits = wald.copy()
        rows = [UPPER if sign > 0 else LOWER for sign in self._signs(measure)]
        with np.errstate(all="ignore"), progress("Working out bounds", measure.size) as bar:
            needed = self._needs_search(measure, wald)
            search = partial(self._bounds_at, measure, wald[ESTIMATE], bar.update)
            if measure.drawn is not None and needed.all():
                guide = wald[rows]
                limits[rows] = interpolated_bounds(search, measure.drawn, wald[ESTIMATE], guide)
            else:
                limits[np.ix_(rows, needed)] = search(needed)
        return limits if measure.rising is None else _never_falling(limits, measure.rising)

    def _around_parameters(self) -> np.ndarray:
        limits = super()._around_parameters()
        if self.fit.likelihood.layout.has_joint_lags and self.interval.tail < 0.5:
            self._bound_joint_lags(limits)
        return limits

    def _bound_joint_lags(self, limits: np.ndarray) -> None:
        """Take the bounds of the lags' coefficients from their profiles, which span every peak."""
        critical, at_zero = critical_deviances(self.interval.tail)
        profiles = self.fit.estimate.profiles
        # Where some units may have no lag, a formula places a change point among the units.
        if self._corrected and open_sides(self.fit.likelihood, profiles, at_zero).any():
            critical = at_zero
        sides = open_sides(self.fit.likelihood, profiles, critical)
        sides |= endless_sides(self.fit.likelihood, profiles, critical)
        for place in self.fit.likelihood.layout.kinked:
            ends = np.array([-np.inf, np.inf])
            if not sides[:, place].all():
                profile = self.fit.bound_search.coefficient_profile(place)
                found = np.array(profile_range(profile, lambda coef: coef, critical**0.5))
                ends = np.where(sides[:, place], ends, found[:, place])
            limits[[LOWER, UPPER], place] = ends

    def _bounds_at(
        self,
        measure: Measure,
        estimates: np.ndarray,
        tick: Callable[[int], object],
        chosen: np.ndarray,
    ) -> np.ndarray:
        """Return the bounds at a mask of the points, with a row for each of `_signs`."""
        signs = self._signs(measure)
        bounds = [np.empty((len(signs), 0))]
        for run in measure.runs(1, _PAIRED_RUN if measure.pairs else _UNPAIRED_RUN):
            if len(points := np.flatnonzero(chosen[run])):
                sign = np.repeat(signs, len(points))
                which = np.tile(points, len(signs))
                found = self._search(measure, run, which, sign)
                found = np.fmax(found, sign * estimates[run.start + which])
                bounds.append((sign * found + 0.0).reshape(len(signs), -1))  # not -0
                tick(len(points))
        return np.hstack(bounds)

    def _signs(self, measure: Measure) -> tuple[int, ...]:
        """Return the directions to search in, on the unbounded scale: down (-1), up (1) or both."""
        if self.interval.side == "both":
            return -1, 1
        upward = (self.interval.side == "upper") ^ measure.falls ^ self._crossed
        return (1 if upward else -1,)

    def _needs_search(self, measure: Measure, wald: np.ndarray) -> np.ndarray:
        """Return a mask of the points at which Wald's bounds are to be replaced."""
        return np.ones(measure.size, bool)

    def _search(
        self, measure: Measure, run: slice, which: np.ndarray, sign: np.ndarray
    ) -> np.ndarray:
        """Return upper bounds on `sign` times the quantities `which` of a run."""
        search = self.fit.bound_search
        aim = search.in_working(measure.paired(run), sign, which)
        plateau = on_survival = None
        if measure.plateau is not None:
            at_infinity = measure.plateau.paired(slice(0, 1))
            plateau = search.in_working(at_infinity, np.array([-1, 1]), np.zeros(2, int))
        if measure.quantiles is not None and measure.quantiles.has_cure:
            on_survival = partial(self._survival_aims, measure.quantiles, sign)
        return search.search(
            aim, len(which), self._tail, self._corrected, plateau, on_survival
        ).value

    def _survival_aims(self, quantiles: Quantiles, sign: np.ndarray, reached: np.ndarray) -> Paired:
        """Return aims on the cumulative hazard, at the lives that some searches have reached."""
        lives = np.fmax(np.exp(sign * reached), 0.0)
        hazards = quantiles.survival(lives).paired(slice(0, len(sign)))
        return self.fit.bound_search.in_working(hazards, -sign, np.arange(len(sign)))

    def _with_unreached(self, limits: np.ndarray, quantiles: Quantiles) -> np.ndarray:
        """Use the survival band for the lower bound of a quantile whose estimate is infinite.

        The search and its correction need a finite estimate to start from, which survival has.
        """
        if self.interval.side == "upper":
            return limits
        unreached = np.isinf(limits[ESTIMATE]) & (quantiles.shares < 1)
        searched = limits[LOWER, unreached]
        start = self._start_near(searched)
        times = self._band_crossing(quantiles.select(unreached), "lower", start, quick=True)
        limits[LOWER, unreached] = np.where((times > 0) & (times < np.inf), times, searched)
        return limits


class CorrectedRatio(LikelihoodRatio):
    """The ratio with the correction r*, or Wald's bounds where many failures make them agree."""

    _corrected = True

    def _around_parameters(self) -> np.ndarray:
        limits = super()._around_parameters()
        layout = self.fit.likelihood.layout
        tail = self.interval.tail
        for profile in self.fit.estimate.profiles if tail < 0.5 else ():
            if profile.place in layout.lags:
                limits[[LOWER, UPPER], profile.place] = lag_limits(profile, tail)
            elif profile.place in layout.time_constants and allows_no_lag(profile, tail):
                limits[LOWER, profile.place] = -np.inf
        return limits

    def _needs_search(self, measure: Measure, wald: np.ndarray) -> np.ndarray:
        if not self._is_large_and_regular():
            return super()._needs_search(measure, wald)
        return ~self._wald_agrees(measure, wald)

    def _is_large_and_regular(self) -> bool:
        estimate = self.fit.estimate
        likelihood = self.fit.likelihood
        if estimate.profiles or likelihood.spec.lot or not np.all(estimate.spread < UNBOUNDED_SD):
            return False
        return likelihood.sample.failures >= _MANY_FAILURES * (likelihood.layout.size + 5)

    def _wald_agrees(self, measure: Measure, wald: np.ndarray) -> np.ndarray:
        """Tell for each point whether the likelihood is quadratic, and the measure linear, enough.

        Both are tried at the coefficients where Wald's method puts the two bounds.
        """
        estimate = self.fit.estimate
        maps = self.fit.likelihood.coordinates.reparameterization
        centre, axes = slopes(partial(maps.working, NUMPY), estimate.coef, estimate.axes)
        agrees = wald[LOWER] == wald[UPPER]
        for run in measure.runs(evaluations(estimate), _PAIRED_RUN):
            gradient = slopes(measure.batched(run), estimate.coef, estimate.axes)[1].T
            change = gradient * estimate.spread
            error = np.linalg.norm(change, axis=1, keepdims=True)
            move = np.nan_to_num(self._z * change / error * estimate.spread) @ axes
            working = centre + np.vstack([-move, move])
            points = np.tile(np.arange(len(move)), 2)
            reached = measure.paired(run)(points, maps.coefficients(NUMPY, working)).reshape(2, -1)
            value = wald[ESTIMATE, run]
            ratio = (reached - value) / (wald[[LOWER, UPPER], run] - value)
            if estimate.spread.max() > _SURELY_QUADRATIC:
                region = self.fit.bound_search.region
                ratio *= self._z / np.sqrt(2 * (region.top - region.value(working))).reshape(2, -1)
            agrees[run] |= (np.abs(ratio - 1) < _AGREEMENT).all(axis=0)
        return agrees


def _never_falling(limits: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Widen the bounds of a rising quantity just enough that they rise too.

    Each point has its own correction, so where a curve is flat its bounds can drift the wrong way.
    """
    widened = limits.copy()
    widened[LOWER, order[::-1]] = np.fmin.accumulate(limits[LOWER, order[::-1]])
    widened[UPPER, order] = np.fmax.accumulate(limits[UPPER, order])
    return widened
