"""Refusing failures at times when the stress is off, and no lag could leave any hazard."""

import numpy as np
import pandas as pd

from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import DataError, list_rows
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.switched_off import does_no_damage


def _impossible(likelihood: Likelihood) -> np.ndarray:
    """Return the rows of the failures that no values of the parameters could give."""
    population = likelihood.population
    schedule = population.system.schedule
    rows = np.flatnonzero(likelihood.sample.event)
    if schedule is None or population.off is None or not population.off.any():
        return rows[:0]
    if schedule.sources is not None:  # the exponential bridge never ends
        return rows[:0]
    failed = likelihood.sample.select(rows)
    points = population.locate(failed.pattern, failed.time)
    least_elapsed = points.elapsed - (failed.time - failed.lower)
    impossible = population.off[points.cell]
    for k, mode in enumerate(population.system.modes):
        levels = [p for p in mode.predictors if p.name != likelihood.layout.family.shape_name]
        is_idle = np.all([does_no_damage(level, points.cell) for level in levels], axis=0)
        longest = mode.lag_by_cell(NUMPY, schedule, likelihood.pooled.coordinates.lag_limits)
        is_over = least_elapsed >= longest[points.cell]
        impossible &= (is_idle & is_over) | ~np.isin(failed.cause, (k, -1))
    return np.asarray(rows[impossible])


def check_failures_while_off(likelihood: Likelihood, frame: pd.DataFrame) -> None:
    """Refuse such failures in the data, or in an earlier test."""
    if len(rows := _impossible(likelihood)):
        where = list_rows(frame.index[rows])
    elif likelihood.pooled is not likelihood and len(_impossible(likelihood.pooled)):
        where = "the earlier test"
    else:
        return
    raise DataError(
        f"There are failures in {where} at times when the stress was 0, where this law gives no "
        "hazard. Check the schedule. If they were only found then, give last_ok. If the damage "
        "continues for a time, use lag='estimate' with bridge='exponential'; or use a law that "
        "has a value at 0."
    )
