"""Cox-Snell residuals, and how far they are from what a right model gives.

A unit's residual is its own cumulative hazard at its time. Under a right model these are a censored
sample of the unit exponential, whatever each unit's stress and stop. A pooled curve of the times
themselves estimates nothing once the stops differ between stresses.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.lifetime.curves import USUAL_STEEPNESS, Population, unit_hazards
from bayes_crm.lifetime.lot_integral import new_lot_nodes
from bayes_crm.likelihood.rows import Sample

_EDGES = np.geomspace(1e-4, 1.0, 64)  # as shares of the largest residual


def _in_lots_on_record(
    population: Population, sample: Sample, coef: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Return −log S of each unit, given that the other units of its lot are on record.

    `times` has four rows, of which the second holds the entries and the last the limits.
    """
    lots = population.system.lots
    assert lots is not None
    lot = lots.cell[:: population.changes.shape[1] + 1][sample.pattern]
    z, shares = new_lot_nodes(USUAL_STEEPNESS)
    effects = np.exp(lots.log_sd(coef)) * z[:, None] + lots.blank
    each = np.array(
        [unit_hazards(population, np.append(coef, e), sample.pattern, times) for e in effects]
    )
    entry = each[:, 1]
    limit = each[:, 3]
    own = np.where(sample.truncated, NUMPY.log1mexp(limit - entry), 0.0) - entry
    whole = np.array([np.bincount(lot, sample.count * logs) for logs in own])
    weights = log_softmax(np.log(shares)[:, None] + (whole[:, lot] - own), axis=0)
    return np.where(times > 0, np.maximum(-logsumexp(weights[:, None] - each, axis=0), 0.0), 0.0)


def cox_snell(population: Population, sample: Sample, coef: np.ndarray) -> Sample:
    """Return the sample with each time turned into the unit's cumulative hazard by then."""
    inspected = sample.inspected
    truncated = sample.truncated
    times = [
        sample.time,
        sample.entry,
        sample.lower * inspected,
        np.where(truncated, sample.limit, 0),
    ]
    lots = population.system.lots
    with np.errstate(all="ignore"):
        if lots is None or lots.recording is None or lots.are_given(coef):
            hazards = unit_hazards(population, coef, sample.pattern, np.array(times))
        else:
            hazards = _in_lots_on_record(population, sample, coef, np.array(times))
    time, entry, lower, limit = hazards
    time = np.maximum(time, np.nextafter(entry, np.inf))
    return sample._replace(
        time=time,
        entry=entry,
        last_ok=np.where(inspected, lower, np.nan),
        limit=np.where(truncated, np.maximum(limit, time), np.inf),
    )


class Gaps(NamedTuple):
    """The distance between the residuals' empirical survival curve and the exact one."""

    residual: np.ndarray
    gap: np.ndarray
    reach: float  # the empirical curve is known up to here

    def largest(self, reach: float) -> float:
        return float(self.gap[self.residual <= reach].max(initial=0.0))


def curve_gaps(residuals: Sample) -> Gaps:
    """Return the gap at each drop of the empirical curve, and at its end."""
    stairs = residuals.empirical()
    at = np.append(stairs.time, residuals.time.max())
    # Under truncation the empirical curve is of the units that could be seen.
    start = residuals.entry.min()
    limit = residuals.limit.max()
    exact = np.exp(start - at) * np.expm1(at - limit) / min(np.expm1(start - limit), -TINY)
    gap = np.abs(exact - stairs.at(at))
    # Just before an inspection the empirical curve is not known.
    watched = np.isin(at, residuals.time[residuals.event & ~residuals.inspected])
    gap = np.maximum(gap, watched * np.abs(exact - stairs.at(at, before=True)))
    return Gaps(at, gap, np.inf if stairs.at(at[-1]) == 0 else at[-1])


def _within(low: np.ndarray, high: np.ndarray, upto: np.ndarray | float) -> np.ndarray:
    """Return the chance of failing by some residual, and the cumulative hazard by then on average.

    Both are for a unit that is known to fail between `low` and `high`, and count from `low`.
    """
    width = np.clip(high - low, 1e-12, 700.0)
    run = np.clip(upto - low, 0.0, width)
    failed = np.expm1(-run) / np.expm1(-width)
    return np.array([failed, failed - run / np.expm1(width)])


def spread_between(residuals: Sample, group: np.ndarray) -> float:
    """Return Σ (failures − cumulative hazard)²/their mean, over groups of the rows.

    As in the log-rank test, the two agree in every group if the model is right.
    """
    lower = residuals.lower
    entry = residuals.entry
    expected_failures = (
        lower - entry + residuals.inspected * _within(lower, residuals.time, np.inf)[1]
    )
    if (cut := residuals.truncated).any():  # such a unit had to fail, and early
        expected_failures += cut * (1 - _within(entry, residuals.limit, np.inf)[1])
    seen, expected = (
        np.bincount(group, residuals.count * x) for x in (residuals.event, expected_failures)
    )
    return float(np.sum((seen - expected) ** 2 / (0.5 * (seen + expected) + 0.5)))


def hazard_shape(residuals: Sample) -> float:
    """Return Anderson and Darling's distance of the residuals' hazard from a constant.

    It sets the failures by each residual against the cumulative hazard by then, scaled to agree at
    the end. So it sees a wrong family however unsure the scale is, which a curve's distance cannot.
    """
    edges = residuals.time.max() * _EDGES
    count = residuals.count

    def running(until: np.ndarray) -> np.ndarray:
        place = np.searchsorted(edges, until)
        size = len(edges) + 1
        ended, spent = (np.bincount(place, x, size).cumsum()[:-1] for x in (count, count * until))
        return spent + (count.sum() - ended) * edges

    def shared(rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return _within(low[rows], high[rows], edges[:, None]) @ count[rows]

    exact = residuals.event & ~residuals.inspected
    lower = residuals.lower
    failed, expected_failures = shared(residuals.inspected, lower, residuals.time)
    failed += np.bincount(np.searchsorted(edges, lower[exact]), count[exact], len(edges)).cumsum()
    expected_failures += running(lower) - running(residuals.entry)
    bound_to = shared(residuals.truncated, residuals.entry, residuals.limit)
    excess = failed - expected_failures - (bound_to[0] - bound_to[1])
    share = np.clip(expected_failures / max(expected_failures[-1], TINY), 0.0, 1.0)
    weight = np.gradient(share) / np.maximum(share * (1 - share), 1e-9)
    return float((excess - share * excess[-1]) ** 2 @ weight / max(failed[-1], 1.0))
