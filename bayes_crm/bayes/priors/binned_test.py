"""The test as it was planned, with time cut into bins over which its information is summed.

A group is a pattern with its number of units and its stop time. Entry times, early withdrawals and
inspections are left out. The bins only carry the integral over time: they are narrowest where the
failures fell, and widen without limit on both sides.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, Array
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.timetable import Points
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.rough_population import rough_population
from bayes_crm.spec.schedule import Schedule

_MOST_GROUPS = 6  # and two for each coefficient; more are stood for by a weighted sample
_ALL_BINS = 36  # shared among the groups
_BINS_A_GROUP = (6, 12)
_REACH = 2.5  # the outer edges lie sinh(2.5) = 6 SDs of log time from the centre
_MOST_CHANGES = 12  # with more, the changes of stress get no edges of their own
_PHASES = 4  # at which a cycle is cut
_LEAST_SD = 0.01


class BinnedTest(NamedTuple):
    """The groups' bins, as many for each. The arrays are (groups·bins,), and `ends` closes each."""

    population: Population  # its system takes standardised coefficients
    ends: Points
    previous: Array  # the index of the bin before
    later: Array  # 0 for a group's first bin, and 1 for the others
    log_units: Array
    measured: Array  # the bin whose slope in log time stands for its own: the next, for a first
    width: Array  # in log time

    @property
    def cost(self) -> int:
        """About how many numbers one evaluation of the hazards holds in each array."""
        population = self.population
        cells = population.changes.size + len(population.changes)
        return len(self.later) * population.time_cost + cells * population.width


class Groups(NamedTuple):
    """The patterns that stand for all. Each array is (groups,), and `design` is terms × groups."""

    pattern: np.ndarray
    units: np.ndarray
    stop: np.ndarray
    design: np.ndarray


def _stops(likelihood: Likelihood) -> np.ndarray:
    """Return when each pattern's test stopped: at its last survivor, or else with the rest."""
    sample = likelihood.sample
    last = np.zeros(len(likelihood.patterns.share))
    np.maximum.at(last, sample.pattern, sample.time)
    has_survivor = np.bincount(sample.pattern, ~sample.event, len(last)) > 0
    return np.where(has_survivor, last, sample.time.max() if has_survivor.any() else np.inf)


def distinct_blocks(likelihood: Likelihood) -> list[Block]:
    """Return the rates or scales, less any with the terms that an earlier mode's has."""
    found: dict[tuple[str, tuple[str, ...]], Block] = {}
    for block in likelihood.coordinates.centres:
        found.setdefault((block.parameter, block.terms), block)
    return list(found.values())


def mean_design(likelihood: Likelihood) -> np.ndarray:
    """Return the terms of the rates or scales, each averaged over the steps: terms × patterns."""
    modes = likelihood.coordinates.system.modes
    designs = [modes[block.mode].design(block.parameter) for block in distinct_blocks(likelihood)]
    return NUMPY.fold(np.vstack(designs), likelihood.patterns.steps).mean(axis=-1)


def leverages(design: np.ndarray) -> np.ndarray:
    """Return the diagonal of the hat matrix of terms × groups. It sums to the rank."""
    if not len(design):
        return np.zeros(design.shape[1])
    _, sizes, axes = np.linalg.svd(design, full_matrices=False)
    return (axes[sizes > 1e-8 * sizes.max()] ** 2).sum(axis=0)


def groups_of(likelihood: Likelihood) -> Groups:
    """Return the patterns of known stress or, if they are many, a systematic sample of them."""
    sample = likelihood.sample
    patterns = likelihood.patterns
    design = mean_design(likelihood)
    stop = _stops(likelihood)
    units = np.bincount(sample.pattern, sample.count, len(stop))
    known = np.flatnonzero((units > 0) & (patterns.level < 0))
    # Patterns that differ only in what the hazard does not read, such as the lot, are one group.
    first, group = distinct(*design[:, known].round(9), patterns.profile[known], stop[known])
    pattern = known[first]
    units = np.bincount(group, units[known])
    most = _MOST_GROUPS + 2 * len(design)
    if len(pattern) > most:
        # A rare category has a high leverage, and so is never left out.
        leverage = leverages(design[:, pattern] * np.sqrt(units))
        marks = (np.arange(most) + 0.5) / most * leverage.sum()
        kept, times = np.unique(np.searchsorted(leverage.cumsum(), marks), return_counts=True)
        weight = times * leverage.sum() / most / leverage[kept]
        pattern = pattern[kept]
        units = units[kept] * weight
    return Groups(pattern, units, stop[pattern], design[:, pattern])


def _log_failure_times(likelihood: Likelihood, groups: Groups) -> tuple[np.ndarray, float]:
    """Return each group's typical log failure time, and the SD about it, by least squares."""
    failed = likelihood.sample.select(likelihood.sample.event)
    if not len(failed.time):
        return np.log(groups.stop), 1.0
    log_time = np.log(failed.middle)
    root = np.sqrt(failed.count)
    mean = np.average(log_time, weights=failed.count)
    design = mean_design(likelihood)[:, failed.pattern] * root
    coef, _, rank, _ = np.linalg.lstsq(design.T, (log_time - mean) * root, rcond=1e-6)
    squares = np.sum(((log_time - mean) * root - coef @ design) ** 2)
    squares += failed.count @ ((failed.time - failed.lower) / failed.middle) ** 2 / 12
    freedom = max(failed.count.sum() - rank, 0)
    sd = max(np.sqrt(squares / max(freedom, 1)), _LEAST_SD)
    centre = np.clip(mean + coef @ groups.design, log_time.min(), log_time.max() + 3.0)
    return centre, float(sd ** (freedom / (freedom + 1)))  # from few failures, nearer to 1


def _edges_of_steps(likelihood: Likelihood, groups: Groups) -> np.ndarray:
    """Return each change of stress and, as failures may crowd there, a time soon after it."""
    population = likelihood.population
    changes = population.changes[groups.pattern]
    if not population.plain or changes.shape[1] > _MOST_CHANGES:
        return np.empty((len(changes), 0))
    log_elapsed = np.mean([table.log_elapsed for table in likelihood.coordinates.life_tables], 0)
    elapsed = np.exp(NUMPY.fold(log_elapsed, likelihood.patterns.steps)[groups.pattern, 1:])
    return np.hstack([np.where(changes > 0, changes, np.inf), changes + elapsed])


def _edges(likelihood: Likelihood, groups: Groups, bins: int) -> np.ndarray:
    """Return the times at which each group's bins end: groups × edges."""
    log_stop = np.log(groups.stop)[:, None]
    centre, sd = _log_failure_times(likelihood, groups)
    centre = np.minimum(centre[:, None], log_stop - 0.5 * sd)
    top = np.minimum(np.arcsinh((log_stop - centre) / sd), _REACH)
    # Like groups get unlike edges, so that their errors of binning cancel.
    stagger = (np.arange(len(centre))[:, None] * 0.618 + 0.5) % 1
    shares = (np.arange(bins - 1) + stagger) / (bins - 1)
    inner = centre + sd * np.sinh(shares * (top + _REACH) - _REACH)
    last = np.where(np.isfinite(log_stop), log_stop, centre + 2 * sd * np.sinh(_REACH))
    edges = np.hstack([inner, last, np.log(_edges_of_steps(likelihood, groups))])
    edges = np.sort(np.minimum(edges, last), axis=1)
    return np.exp(np.hstack([edges[:, :1] - sd, edges]))


def _within_cycles(edges: np.ndarray, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Return edges that cut one cycle of each bin at its changes, and how often each bin counts.

    When in the cycle a unit fails says much about the law, and a bin of many cycles would hide it.
    """
    period = schedule.period or edges[-1]
    changes = np.unique(schedule._segments.start)
    phases = changes[np.linspace(0, len(changes) - 1, _PHASES).round().astype(int)]
    if len(changes) == 2:
        phases[1:3] = 0.5 * (changes + np.append(changes[1:], period))
    width = np.diff(edges, prepend=1e-3 * edges[0])[:, None]
    length = np.minimum(width, period)
    opens = edges[:, None] - 0.5 * (width + length)
    inside = np.minimum(np.sort((phases - opens) % period), length)
    cut = opens + np.hstack([0 * length, inside, length])
    counts = np.where(np.arange(cut.shape[1]) > 0, width / np.maximum(length, 1e-300), 0.0)
    return cut.ravel(), counts.ravel()


def binned_test(likelihood: Likelihood, groups: Groups) -> BinnedTest:
    """Cut each group's time on test into bins."""
    count = len(groups.pattern)
    patterns = likelihood.patterns
    schedules = [patterns.schedules[profile] for profile in patterns.profile[groups.pattern]]
    if any(schedule.period for schedule in schedules):
        coarse = _edges(likelihood, groups, _BINS_A_GROUP[0])
        edges, counts = map(np.array, zip(*map(_within_cycles, coarse, schedules), strict=True))
    else:
        edges = _edges(likelihood, groups, int(np.clip(_ALL_BINS // count, *_BINS_A_GROUP)))
        counts = np.ones(edges.shape)
    population = rough_population(likelihood, groups.pattern)
    index = np.arange(edges.size)
    later = index % edges.shape[1] > 0
    return BinnedTest(
        population,
        population.locate(index // edges.shape[1], edges.ravel()),
        index - later,
        later.astype(float),
        np.log(groups.units[:, None] * counts + 1e-100).ravel(),
        index + ~later,
        np.maximum(np.diff(np.log(edges), prepend=0.0).ravel(), 1e-12),
    )
