"""Where the failures and the time on test fell, cell by cell."""

from typing import NamedTuple

import numpy as np

from bayes_crm.lifetime.curves import Population
from bayes_crm.likelihood.rows import Sample


class LifeTable(NamedTuple):
    """One mode's summary of each cell. Each field is (cells,).

    `reached` counts the units that got to the cell and `on_test` their time at risk in it, so
    failures/on_test estimates a constant hazard. `log_time` and `log_elapsed` are means over the
    failures of the log time since the test and the step began. `weight` is the number of failures
    plus a trace, so that a cell with none falls back on the time spent in it.
    """

    reached: np.ndarray
    on_test: np.ndarray
    failures: np.ndarray
    weight: np.ndarray
    log_time: np.ndarray
    log_elapsed: np.ndarray
    presence: (
        np.ndarray
    )  # its weight in the design: the units, or their time where cells are panels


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


def life_tables(population: Population, sample: Sample) -> list[LifeTable]:
    """Summarise a sample for each mode. A unit of unknown stress is shared among the levels."""
    changes = population.changes
    modes = len(population.system.modes)
    schedule = population.system.schedule
    steps = changes.shape[1] + 1
    levels = int(population.level.max()) + 1
    cells = len(changes) * steps
    count = sample.count.astype(float)
    if levels:
        runs = np.where(population.level[sample.pattern] >= 0, levels, 1)
        source = np.repeat(np.arange(len(runs)), runs)
        sample = sample.select(source)
        count = (count / runs)[source]
        within = np.arange(len(source)) - (runs.cumsum() - runs)[source]
        sample = sample._replace(pattern=sample.pattern + within)
    start = np.pad(np.where(np.isfinite(changes), changes, 0.0), ((0, 0), (1, 0)))
    length = np.maximum(np.diff(start, axis=1, append=0.0), 0.0).ravel()

    def passage(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = population.locate(sample.pattern, np.maximum(time, 1e-300))
        ended = np.bincount(points.cell, count, cells)
        reached = ended.reshape(-1, steps)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
        partial = np.bincount(points.cell, count * points.elapsed, cells)
        spent = partial + (reached - ended) * length
        if points.cycles is not None and schedule is not None and schedule.cycle is not None:
            cycle = schedule.cycle
            pattern = sample.pattern
            turns, turned = (
                np.bincount(pattern, count * x, len(changes)).repeat(cycle.width)
                for x in (points.cycles, points.cycles > 0)
            )
            np.add.at(spent, cycle.cells, turns * cycle.length)
            np.maximum.at(reached, cycle.cells, turned * (cycle.length > 0))
        return reached, spent

    middle = sample.middle
    reached, spent = passage(middle)
    on_test = np.maximum(spent - passage(sample.entry)[1], 0.0) if sample.entry.any() else spent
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
    result = []
    if not population.plain:
        log_elapsed = points.log_time
        if schedule is not None and schedule.slopes is not None and schedule.cycle is None:
            log_elapsed = log_elapsed + _log_late_share(failed.pattern, log_elapsed)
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
        result.append(LifeTable(reached, on_test, failures, weight, *means, presence))
    return result
