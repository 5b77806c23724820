"""The units of several tests in one form, though each gives its stresses in its own way."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_crm.errors import DataError, ModelError
from bayes_crm.likelihood.earlier.description import Schedules
from bayes_crm.likelihood.patterns import UnitStresses, distinct, unit_columns
from bayes_crm.spec.description import Spec, remedy_for_steps, steps_at, stress_names, variables
from bayes_crm.spec.estimated_lag import check_like_changes
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.lag import check_lags
from bayes_crm.spec.schedule import Schedule, stays, with_levels
from bayes_crm.spec.steps import Steps
from bayes_crm.spec.syntax import quote


def _named_by_columns(spec: Spec, frame: pd.DataFrame, steps: Schedules) -> list[str]:
    """Return the columns that say which of a model's free steps an earlier unit was in."""
    if steps is not None or "step" not in variables(spec):
        return []
    return [name for name in stress_names(spec) if find(name, frame.columns)]


def under_steps(spec: Spec, frame: pd.DataFrame, steps: Schedules) -> Spec:
    """Return a model that is never fitted, but reads what this one needs from another test."""
    used = [name for name in variables(spec) if name != "step"]
    terms = dict.fromkeys(["1", *map(quote, used + _named_by_columns(spec, frame, steps))])
    return Spec(steps=steps, competing=spec.competing, latent=spec.latent, scale=" + ".join(terms))


def _scheduled(units: UnitStresses, names: Sequence[str]) -> UnitStresses:
    """Return units whose schedules also hold those of some names that were columns."""
    held = {name: units.columns[name] for name in names if name in units.columns}
    if not held:
        return units
    for name, values in held.items():
        if values.dtype.kind == "O" or np.isnan(values).any():
            raise DataError(
                f"{name!r} is a scheduled stress in one of the tests, so in the other it must be a "
                "number in every row."
            )
    first, profile = distinct(units.profile, *held.values())
    schedules = []
    for row in first:
        schedule = units.schedules[units.profile[row]]
        own = {name: values[row] for name, values in held.items()}
        schedules.append(with_levels(schedule, schedule._levels | own))
    labels = tuple(units.labels[i] for i in units.profile[first]) if units.labels else ()
    columns = {name: values for name, values in units.columns.items() if name not in held}
    return UnitStresses(columns, profile, tuple(schedules), labels)


def _matching_step(spec: Spec, schedule: Schedule, j: int) -> int:
    """Return the number of the model's step that has the stress of a schedule's step j."""
    names = stress_names(spec)
    wanted = [schedule._levels[find(name, schedule._levels)][j] for name in names]
    same = steps_at(spec, wanted)
    if len(same) == 1:
        return same.pop()
    if j + 1 in same and len(schedule._segments.start) > 1:
        return j + 1
    where = ", ".join(f"{name} = {value:g}" for name, value in zip(names, wanted, strict=True))
    raise ModelError(
        f"This model has a free value for each step, and {'several' if same else 'none'} of its "
        f"steps {'are' if same else 'is'} at {where}. To borrow from that stress, "
        f"{remedy_for_steps(spec)}."
    )


def _step_numbers(spec: Spec, schedule: Schedule) -> np.ndarray:
    """Return whose values each step of an earlier schedule takes; refuse what has none."""
    size = len(schedule._segments.start)
    names = stress_names(spec)
    if schedule in spec.schedules.values():
        return np.arange(1, size + 1)
    if "step" in variables(spec):
        is_named = bool(names) and all(find(name, schedule._levels) for name in names)
        if not (is_named and isinstance(schedule, Steps)):
            raise ModelError(
                f"This model has a free value for each step, and cannot tell which steps of "
                f"{schedule!r} match its own. Name the same stresses in both Steps, as in "
                f"Steps(at=[…], volts=[…]), or {remedy_for_steps(spec)}."
            )
        return np.array([_matching_step(spec, schedule, j) for j in range(size)])
    known = [*variables(spec), *names]
    ignored = [k for k, levels in schedule._levels.items() if np.ptp(levels) and not find(k, known)]
    if ignored or (size > 1 and not schedule._levels):
        what = repr(ignored[0]) if ignored else "The stress"
        raise ModelError(
            f"{what} changes in {schedule!r}, but no formula of this model has it. Name the "
            "stress in that schedule, and give the model a life-stress law for it."
        )
    return np.arange(1, size + 1)


def _check_lag(spec: Spec, schedule: Schedule) -> None:
    if isinstance(spec.lag, tuple) and len(stays(schedule)) not in (0, len(spec.lag)):
        raise ModelError(
            f"The model has a lag for each of {len(spec.lag)} changes, and {schedule!r} has "
            f"{len(stays(schedule))}. Give one lag for all changes."
        )
    check_lags(schedule, spec.lag, spec.bridge)
    if spec.lag == "step":
        check_like_changes(schedule, spec.schedules.values())


def new_units(spec: Spec, frame: pd.DataFrame) -> UnitStresses:
    """Return the covariates and schedules of the units to which a model is fitted."""
    columns, profile, schedules = unit_columns(spec, frame)
    labels = tuple(np.arange(1, len(each._segments.start) + 1) for each in schedules)
    return UnitStresses(columns, profile, schedules, labels)


def earlier_units(spec: Spec, frame: pd.DataFrame, steps: Schedules) -> UnitStresses:
    """Return those of an earlier test's units, or refuse a test that the model cannot describe."""
    units = UnitStresses(*unit_columns(under_steps(spec, frame, steps), frame))
    units = _scheduled(units, _named_by_columns(spec, frame, steps))
    used, profile = np.unique(units.profile, return_inverse=True)
    schedules = tuple(units.schedules[i] for i in used)
    for schedule in schedules:
        _check_lag(spec, schedule)
    labels = tuple(_step_numbers(spec, schedule) for schedule in schedules)
    return UnitStresses(units.columns, profile, schedules, labels)


def _with_only(schedule: Schedule, names: Sequence[str]) -> Schedule:
    if not names or set(names) == set(schedule._levels):
        return schedule
    return with_levels(schedule, {k: schedule._levels[find(k, schedule._levels)] for k in names})


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return one column. If any part holds labels, all do."""
    if any(part.dtype.kind == "O" for part in parts):
        parts = [np.array([None if pd.isna(v) else label(v) for v in p], object) for p in parts]
    return np.concatenate(parts)


def together(spec: Spec, tests: Sequence[UnitStresses]) -> UnitStresses:
    """Return the units of all tests. What any test schedules is then scheduled in all."""
    used = [name for name in variables(spec) if name != "step"]
    moving = [name for name in used if any(name not in test.columns for test in tests)]
    tests = [_scheduled(test, moving) for test in tests]
    places: dict[tuple[Schedule, tuple[int, ...]], int] = {}
    profiles = []
    for test in tests:
        keys = [
            (_with_only(schedule, moving), tuple(labels))
            for schedule, labels in zip(test.schedules, test.labels, strict=True)
        ]
        profiles.append(np.array([places.setdefault(k, len(places)) for k in keys])[test.profile])
    return UnitStresses(
        {name: _joined([test.columns[name] for test in tests]) for name in tests[0].columns},
        np.concatenate(profiles),
        tuple(schedule for schedule, _ in places),
        tuple(np.array(labels) for _, labels in places),
    )
