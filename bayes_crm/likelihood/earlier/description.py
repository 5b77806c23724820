"""An earlier test as a fit keeps it: its data, its schedule and its weight."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.data.layouts.start_stop import stretches_in
from bayes_crm.errors import DataError, ModelError
from bayes_crm.spec.arguments import is_number
from bayes_crm.spec.description import Spec, stress_names, variables
from bayes_crm.spec.labels import find
from bayes_crm.spec.schedule import Schedule, level_at

_TIMES_TRIED = 1000

Schedules = Schedule | dict[str, Schedule] | None
"""As for a model's `steps`. With None, every stress is in the data's columns."""


class EarlierTest(NamedTuple):
    """Data whose likelihood, raised to the power `weight`, multiplies the prior."""

    frame: pd.DataFrame
    steps: Schedules
    weight: float = 1.0
    is_assumed: bool = False  # whether `steps` are a guess, for want of its own

    @property
    def counts(self) -> np.ndarray:
        return np.broadcast_to(self.frame.get("count", 1), len(self.frame))

    @property
    def failures(self) -> int:
        return int(self.counts @ self.frame["event"].to_numpy())


def checked_weight(weight: object) -> float:
    """Return a weight from 0 to 1."""
    if not (is_number(weight) and 0 <= float(weight) <= 1):
        raise ModelError(
            "earlier_weight must be a number from 0 (ignore the earlier test) to 1 (count it "
            f"like the new data), not {weight!r:.60}."
        )
    return float(weight)


def steps_of(spec: Spec) -> Schedules:
    """Return a model's `steps` in a form that pickles."""
    return dict(spec.steps) if isinstance(spec.steps, Mapping) else spec.steps


def needed_stresses(spec: Spec) -> list[str]:
    """Return the stresses of a model's schedules on which its parameters depend."""
    used = variables(spec)
    return [name for name in stress_names(spec) if "step" in used or find(name, used)]


def _records_schedule(schedule: Schedule, frame: pd.DataFrame, names: list[str]) -> bool:
    """Whether the columns hold the schedule's stress at each row's time."""
    if stretches_in(frame):  # which hold the whole history
        return False
    time = frame["time"].to_numpy()
    recorded = (pd.to_numeric(frame[find(name, frame.columns)], errors="coerce") for name in names)
    return all(
        np.allclose(values.to_numpy(float, na_value=np.nan), level_at(schedule, name, time), 1e-3)
        for name, values in zip(names, recorded, strict=True)
    )


def _could_be_constant(schedule: Schedule, frame: pd.DataFrame, names: list[str]) -> bool:
    """Whether the columns hold one setting, though the schedule changed during that time."""
    times = np.linspace(0, frame["time"].max(), _TIMES_TRIED + 1)[1:]
    has_changed = any(np.ptp(level_at(schedule, name, times)) for name in names)
    return has_changed and all(frame[find(name, frame.columns)].nunique() == 1 for name in names)


def from_table(spec: Spec, frame: pd.DataFrame) -> EarlierTest:
    """Return plain data with their own stresses if they have them, or else the model's schedule."""
    if spec.steps is None:
        return EarlierTest(frame, None)
    under_the_model = EarlierTest(frame, steps_of(spec), is_assumed=True)
    has_profiles = isinstance(spec.steps, Mapping) and "profile" in frame
    if has_profiles and all(find(name, spec.schedules) for name in frame["profile"].unique()):
        return under_the_model
    needed = needed_stresses(spec)
    present = [name for name in needed if find(name, frame.columns)]
    if not present:
        return under_the_model
    if missing := [name for name in needed if name not in present]:
        raise DataError(
            f"The earlier data have a column for {present[0]!r} but none for {missing[0]!r}, so "
            "their schedule is unclear. Add that column, or pass a fit of the earlier test."
        )
    # A stepped test's table often has the stress at which each unit failed.
    if isinstance(spec.steps, Schedule) and _records_schedule(spec.steps, frame, needed):
        if _could_be_constant(spec.steps, frame, needed):
            return EarlierTest(frame, None, is_assumed=True)
        return under_the_model
    return EarlierTest(frame, None)
