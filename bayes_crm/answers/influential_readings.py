"""Find a single reading of a logged schedule that does most of the damage."""

from collections.abc import Iterator

import numpy as np

from bayes_crm.answers.scenario import population_of
from bayes_crm.lifetime.curves import Curves
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.setting import Setting, scenario
from bayes_crm.spec.description import variables
from bayes_crm.spec.labels import find
from bayes_crm.spec.ramps import Ramps
from bayes_crm.spec.schedule import Schedule, with_levels

_LEAST_READINGS = 10  # with fewer, each level was chosen
_APART = 0.1  # of the range. Closer to the next reading, one is not worth a second evaluation.


def _spikes(levels: np.ndarray) -> Iterator[int]:
    """Yield the positions of the highest and the lowest reading, if they stand apart."""
    for signed in (levels, -levels):
        second, first = np.partition(signed, -2)[-2:]
        if first - second > _APART * np.ptp(levels):
            yield int(signed.argmax())


def _cumulative_hazard(layout: Layout, patterns: Patterns, coef: np.ndarray, time: float) -> float:
    population = population_of(layout, patterns, None, coef[None])
    with np.errstate(all="ignore"):
        return float(Curves(population, coef[None]).total(np.array([time])).item())


def influential_readings(
    layout: Layout,
    units: Patterns | None,
    coef: np.ndarray,
    setting: Setting,
    steps: Schedule | None,
) -> list[str]:
    """Warn of a reading without which the cumulative hazard over a log would be under half."""
    if steps is None or "step" in variables(layout.spec):
        return []
    stresses = steps._levels
    found = []
    end = steps.period or steps._segments.start[-1]
    for name, levels in stresses.items():
        if len(levels) < _LEAST_READINGS or not find(name, variables(layout.spec)):
            continue
        for at in _spikes(levels):
            without = levels.copy()
            without[at] = levels[at - 1 if at else 1]
            smooth = with_levels(steps, {**stresses, name: without})
            both = (scenario(layout, units, setting, each) for each in (steps, smooth))
            whole, rest = (_cumulative_hazard(layout, each, coef, end) for each in both)
            if whole > 2 * rest > 0:
                found.append(
                    f"One reading does most of the damage: {name} = {levels[at]:g}, at time "
                    f"{_time_of(steps, at):g} (level {at + 1} of the schedule). It multiplies the "
                    f"cumulative hazard by time {end:g} by {whole / rest:.3g}. If it is an error "
                    "code or a fault of the sensor, drop that row of the log."
                )
    return found


def _time_of(steps: Schedule, at: int) -> float:
    return steps.time[at] if isinstance(steps, Ramps) else float(steps._segments.start[at])
