"""Warnings that an earlier test may have been misread, or counted twice."""

import numpy as np
import pandas as pd

from bayes_crm.likelihood.binding import Likelihood, occupied
from bayes_crm.likelihood.data_warnings import ignored_columns, unused_columns
from bayes_crm.likelihood.earlier.description import EarlierTest, needed_stresses
from bayes_crm.likelihood.earlier.schedules import under_steps
from bayes_crm.likelihood.histories import HISTORY
from bayes_crm.likelihood.rows import Sample
from bayes_crm.spec.description import Spec, stress_names, variables
from bayes_crm.spec.labels import find

_MOST_UNITS = np.array([0.1, 0.9])  # quantiles of time, so that a stray row hides nothing
_LEAST_REPEATS = 3  # fewer equal times are often chance


def _looks_stepped(spec: Spec, test: EarlierTest) -> list[str]:
    """Warn of a column that moves with time, as the stress at failure does in a stepped test."""
    frame = occupied(test.frame)
    if test.steps is not None or HISTORY in frame:
        return []
    if test.is_assumed:
        return [
            "Its stress was taken as constant, but it is also the stress that the model's "
            "schedule has at those times. If it ran under that schedule, this fit is wrong: drop "
            f"the column {needed_stresses(spec)[0]!r} and any other stress of the schedule."
        ]
    for name in needed_stresses(spec):
        if (column := find(name, frame.columns)) is None:
            continue
        levels = next(iter(spec.schedules.values()))._levels[name]
        spans = frame.groupby(column)["time"].quantile(_MOST_UNITS).to_numpy().reshape(-1, 2)
        spans = spans[::-1] if levels[-1] < levels[0] else spans
        if len(spans) > 1 and np.all(spans[:-1, 1] < spans[1:, 0]):
            return [
                f"Column {column!r} was taken as a constant stress for each unit, but its levels "
                "follow one another in time. If the stress changed in steps, this fit is wrong: "
                "pass a fit of the earlier test under its own steps=."
            ]
    return []


def _other_profiles(spec: Spec, test: EarlierTest, frame: pd.DataFrame) -> list[str]:
    has_model_steps = test.is_assumed and test.steps is not None
    if not has_model_steps or "" not in spec.schedules or find("profile", variables(spec)):
        return []
    if set(test.frame.get("profile", ())) <= set(frame.get("profile", ())):
        return []
    return [
        "The data have other profiles than the new data, but were given the model's one schedule. "
        "For one each, use steps={'A': Steps(…), 'B': Steps(…)}."
    ]


def _other_settings(spec: Spec, test: EarlierTest, frame: pd.DataFrame) -> list[str]:
    """Warn of an unused number that is the same for every earlier unit, as a stress would be."""
    reader = under_steps(spec, test.frame, test.steps)
    notes = []
    for name in unused_columns(reader, test.frame):
        values = test.frame[name]
        is_label = name in ("cause", "profile") or values.dtype.kind not in "iuf"
        if is_label or values.nunique() != 1 or find(name, stress_names(reader)):
            continue
        value = values.max()
        if (column := find(name, frame.columns)) is None:
            is_doubtful = test.is_assumed
        else:
            is_doubtful = not frame[column].isin([value]).any()
        if is_doubtful:
            notes.append(
                f"Column {name!r} is {value:g} for every unit, which it is not in the new data, "
                "and the model does not use it. If it is a stress, this fit is wrong: give it the "
                "same name and unit in both tests, and a life-stress law. If not, drop it."
            )
    return notes


def _repeated(new: Sample, earlier: Sample) -> list[str]:
    """Warn if all the exact failure times of one test are among those of the other."""
    times = sorted((set(s.time[s.event & ~s.inspected]) for s in (new, earlier)), key=len)
    # Times that are rounded to a few values coincide anyway, and then have many ties.
    most_ties = min(new.failures, earlier.failures) / 2
    is_part = len(times[0]) >= max(_LEAST_REPEATS, most_ties) and times[0] <= times[1]
    is_copy = new.event.any() and new.fingerprint() == earlier.fingerprint()
    if not (is_part or is_copy):
        return []
    return [
        "Its failures are at the same times as those of the new data. If they are the same "
        "units, they are counted twice: fit the latest data alone."
    ]


def earlier_warnings(likelihood: Likelihood, frame: pd.DataFrame) -> list[str]:
    """Return what is doubtful in the data that a fit borrows from."""
    if (borrowing := likelihood.borrowing) is None:
        return []
    spec = likelihood.spec
    notes = []
    for test, part in zip(borrowing.tests, borrowing.earlier, strict=True):
        notes += ignored_columns(under_steps(spec, test.frame, test.steps), test.frame)
        notes += _looks_stepped(spec, test)
        notes += _other_profiles(spec, test, frame)
        notes += _other_settings(spec, test, frame)
        notes += _repeated(borrowing.new.sample, part.sample)
        if np.any(part.sample.event & (part.sample.cause < 0)):
            notes.append("Some failures have no cause. They count as failures of any mode.")
    return [f"In the earlier test: {note}" for note in dict.fromkeys(notes)]
