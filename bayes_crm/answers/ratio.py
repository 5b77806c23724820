"""A measure's bounds by likelihood ratio, or by Wald's where so many failures make them agree."""

from functools import partial
from statistics import NormalDist

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.answers.record import FitRecord
from bayes_crm.classical.estimate import UNBOUNDED_SD, slopes
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.measures import Measure
from bayes_crm.intervals.ratio.bound_search import RatioBounds
from bayes_crm.intervals.ratio.extremes import Paired

_MANY_FAILURES = 40  # for each parameter, and for five more; with fewer, r* differs from r
_AGREEMENT = 0.025  # of the distance to the bound; it moves a tail of 2.5% by 0.3 at most
_SURELY_QUADRATIC = 0.02  # the largest standard error, in working units
_PAIRED_RUN, _UNPAIRED_RUN = 200, 10  # points bounded at once


def _wald_agrees(record: FitRecord, measure: Measure, wald: np.ndarray, z: float) -> np.ndarray:
    """Tell for each point whether the likelihood and the measure are as Wald's bounds assume."""
    estimate, likelihood = record.estimate, record.likelihood
    failures = likelihood.sample.count @ likelihood.sample.event
    regular = not (estimate.profiles or record.spec.lot) and np.all(estimate.spread < UNBOUNDED_SD)
    agrees = np.zeros(measure.size, bool)
    if not regular or failures < _MANY_FAILURES * (record.layout.size + 5):
        return agrees
    for run in measure.runs(2 * len(estimate.axes) + 200, _PAIRED_RUN):
        change = slopes(measure.batched(run), estimate.coef, estimate.axes)[1].T * estimate.spread
        error = np.linalg.norm(change, axis=1, keepdims=True)
        move = np.nan_to_num(z * change / error * estimate.spread) @ record.working_axes
        working = record.working_estimate + np.vstack([-move, move])
        coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, working)
        reached = measure.paired(run)(np.resize(np.arange(len(move)), len(coef)), coef)
        stretch = (reached.reshape(2, -1) - wald[0, run]) / (wald[1:, run] - wald[0, run])
        if estimate.spread.max() > _SURELY_QUADRATIC:
            region = record.ratio_bounds.region
            stretch *= z / np.sqrt(2 * (region.top - region.value(working))).reshape(2, -1)
        agrees[run] = (np.abs(stretch - 1) < _AGREEMENT).all(axis=0) | (
            wald[1, run] == wald[2, run]
        )
    return agrees


def _restated(
    bounds: RatioBounds, measure: Measure, sign: np.ndarray, reached: np.ndarray
) -> Paired:
    """Return aims on the cumulative hazard, at the lives that some searches have reached."""
    assert measure.restated is not None
    hazards = measure.restated(sign * reached).paired(slice(0, len(sign)))
    return bounds.in_working(hazards, -sign, np.arange(len(sign)))


def _never_falling(limits: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Widen the bounds of a rising quantity just enough that they rise too.

    Each point has its own correction, so where a curve is flat its bounds can drift the wrong way.
    """
    widened = limits.copy()
    widened[1, order[::-1]] = np.fmin.accumulate(limits[1, order[::-1]])
    widened[2, order] = np.fmax.accumulate(limits[2, order])
    return widened


def ratio_limits(
    record: FitRecord,
    measure: Measure,
    wald: np.ndarray,
    tail: float,
    signs: tuple[int, ...],
    corrected: bool,
) -> np.ndarray:
    """Return Wald's three rows with the lower (-1) or upper (1) bounds, or both, replaced."""
    result, todo = wald.copy(), np.ones(measure.size, bool)
    with np.errstate(all="ignore"), progress("Working out bounds", measure.size) as bar:
        if corrected:
            todo = ~_wald_agrees(record, measure, wald, NormalDist().inv_cdf(1 - tail))
        for run in measure.runs(1, _PAIRED_RUN if measure.pairs else _UNPAIRED_RUN):
            if len(points := np.flatnonzero(todo[run])):
                bounds, guide = record.ratio_bounds, None
                sign, which = np.repeat(signs, len(points)), np.tile(points, len(signs))
                if measure.guide is not None:
                    ever = measure.guide.paired(slice(0, 1))
                    guide = bounds.in_working(ever, np.array([-1, 1]), np.zeros(2, int))
                aim = bounds.in_working(measure.paired(run), sign, which)
                restated = partial(_restated, bounds, measure, sign) if measure.restated else None
                found = bounds.search(aim, len(which), tail, corrected, guide, restated).value
                found = np.fmax(found, sign * wald[0, run.start + which])
                result[1 + (sign > 0), run.start + which] = sign * found + 0.0  # not -0
            bar.update(run.stop - run.start)
    return result if measure.rising is None else _never_falling(result, measure.rising)
