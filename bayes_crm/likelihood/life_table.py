"""Where the failures and the time on test fell, cell by cell."""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.curves import Population
from bayes_crm.likelihood.rows import Sample


class LifeTable(NamedTuple):
    """One mode's summary of each cell. Each field is (cells,).

    `reached` counts the units that got to the cell and `on_test` their time at risk in it, so
    failures/on_test estimates a constant hazard. `log_time` and `log_elapsed` are means over the
    failures of the log time since the test and the step began. `weight` is the number of failures
    plus a trace, so that a cell with none falls back on the time spent in it. `presence` is a
    cell's weight in a design: its units, or their time where cells are panels.
    """

    reached: np.ndarray
    on_test: np.ndarray
    failures: np.ndarray
    weight: np.ndarray
    log_time: np.ndarray
    log_elapsed: np.ndarray
    presence: np.ndarray


def _log_late_share(pattern: np.ndarray, log_time: np.ndarray) -> float:
    """Return about the share of its life in which a ramp does a unit's damage, as a log.

    The steeper the law, the later the damage and the closer together the failures.
    """
    group = np.unique(pattern, return_inverse=True)[1]
    sizes = np.bincount(group)
    if (freedom := len(group) - len(sizes)) < 2:
        return 0.0
    gaps = log_time - (np.bincount(group, log_time) / sizes)[group]
    return float(np.log(np.clip(1.5 * np.sqrt(gaps @ gaps / freedom), 0.05, 1.0)))


def _shared_among_levels(population: Population, sample: Sample) -> Sample:
    """Return the sample with an equal part of each unit of unknown stress at every latent level."""
    levels = int(population.level.max()) + 1
    sample = sample._replace(count=sample.count.astype(float))
    if not levels:
        return sample
    runs = np.where(population.level[sample.pattern] >= 0, levels, 1)
    source = np.repeat(np.arange(len(runs)), runs)
    within = np.arange(len(source)) - (runs.cumsum() - runs)[source]
    parts = sample.select(source)
    return parts._replace(pattern=parts.pattern + within, count=parts.count / runs[source])


def _cell_starts(population: Population) -> np.ndarray:
    """Return the time at which each cell starts, or 0 if it never does: patterns × steps."""
    changes = population.changes
    return np.pad(np.where(np.isfinite(changes), changes, 0.0), ((0, 0), (1, 0)))


def _passage(
    population: Population, sample: Sample, time: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the units that reached each cell by their `time`, and the time they spent in it."""
    start = _cell_starts(population)
    length = np.maximum(np.diff(start, axis=1, append=0.0), 0.0).ravel()
    points = population.locate(sample.pattern, np.maximum(time, 1e-300))
    ended = np.bincount(points.cell, sample.count, start.size)
    reached = ended.reshape(start.shape)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
    partial = np.bincount(points.cell, sample.count * points.elapsed, start.size)
    spent = partial + (reached - ended) * length
    schedule = population.system.schedule
    if points.cycles is not None and schedule is not None and schedule.cycle is not None:
        cycle = schedule.cycle
        turns, turned = (
            np.bincount(sample.pattern, sample.count * x, len(start)).repeat(cycle.width)
            for x in (points.cycles, points.cycles > 0)
        )
        np.add.at(spent, cycle.cells, turns * cycle.length)
        np.maximum.at(reached, cycle.cells, turned * (cycle.length > 0))
    return reached, spent


def life_tables(population: Population, sample: Sample) -> list[LifeTable]:
    """Summarise a sample for each mode. A unit of unknown stress is shared among the levels."""
    modes = len(population.system.modes)
    schedule = population.system.schedule
    sample = _shared_among_levels(population, sample)
    count = sample.count
    start = _cell_starts(population)
    cells = start.size

    middle = sample.middle
    reached, spent = _passage(population, sample, middle)
    on_test = spent
    if sample.entry.any():
        on_test = np.maximum(spent - _passage(population, sample, sample.entry)[1], 0.0)
    if schedule is not None and schedule.changes_at_zero and not schedule.lagged:
        reached[schedule.before_test(NUMPY)] = 0.0  # only a lag carries that step into the test
    usual = np.average(middle, weights=count)
    stay = np.where(spent > 1e-290, spent / np.maximum(reached, 1e-300), usual)
    presence = reached
    if not population.plain:
        presence = spent if population.off is None else spent * ~population.off
        presence = presence * count.sum() / presence.sum()
        stay = np.full(cells, usual)
    trace = 1e-3 * (presence / presence.sum() + 1e-6 / cells)
    spare_time = np.log(start.ravel() + 0.5 * stay)
    spare_elapsed = np.log(stay)

    failed = sample.select(sample.event)
    points = population.locate(failed.pattern, middle[sample.event])
    log_elapsed = np.log(points.elapsed)
    if not population.plain:
        log_elapsed = points.log_time
        if schedule is not None and schedule.slopes is not None and schedule.cycle is None:
            log_elapsed = log_elapsed + _log_late_share(failed.pattern, log_elapsed)
    result = []
    for mode in range(modes):
        failed_of_mode = count[sample.event] * np.where(
            failed.cause < 0, 1 / modes, failed.cause == mode
        )
        failures = np.bincount(points.cell, failed_of_mode, cells)
        weight = failures + trace
        times = (
            np.bincount(points.cell, failed_of_mode * points.log_time, cells) + trace * spare_time
        )
        stays = (
            np.bincount(points.cell, failed_of_mode * log_elapsed, cells) + trace * spare_elapsed
        )
        means = times / weight, stays / weight
        if population.off is not None:  # a failure there is due to an earlier cell's stress
            weight = np.where(population.off, trace, weight)
        result.append(LifeTable(reached, on_test, failures, weight, *means, presence))
    return result
