"""Checks of the argument `lag` against the schedules and the bridge."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_crm.errors import ModelError, counted
from bayes_crm.spec.arguments import is_number
from bayes_crm.spec.estimated_lag import (
    PLAIN_LAGS,
    check_one_change,
    lag_rooms,
    lag_text,
    unknown_lag,
)
from bayes_crm.spec.lot_term import lot_term
from bayes_crm.spec.schedule import Schedule, slopes, stays


def _check_no_slope(schedule: Schedule, bridge: str) -> None:
    if not slopes(schedule):
        return
    if bridge == "exponential":
        raise ModelError(
            "The exponential bridge needs a stress that is constant between its changes, and "
            "this one slopes. Use lag=0 with Ramps, or replace the ramp by short Steps."
        )
    raise ModelError(
        "During a lag the hazard changes linearly after a jump in stress, and a ramp has no "
        "constant level for it to reach. Use lag=0 with Ramps, or Steps with a lag."
    )


def check_lags(schedule: Schedule, lags: str | float | Sequence[float], bridge: str) -> None:
    """Refuse a lag that meets a sloping stress, or a linear one that runs past the next change.

    An estimated lag, which is a text, is kept short enough by its range.
    """
    if isinstance(lags, str) or np.any(lags):
        _check_no_slope(schedule, bridge)
    if isinstance(lags, str) or bridge == "exponential":
        return
    room = stays(schedule)
    each = np.resize(lags, len(room))
    for j in np.flatnonzero(each > room * (1 + 1e-12)):
        change = np.append(schedule._segments.start[1:], schedule.period or np.inf)[j]
        raise ModelError(
            f"The lag of {each[j]:g} after the change at {change:g} extends beyond the next "
            f"change, at {change + room[j]:g}. It may be at most {room[j]:g}. With "
            "bridge='exponential' a lag has no such limit."
        )


def checked_lag(
    lag: Any, schedules: Mapping[str, Schedule], bridge: str, has_histories: bool
) -> str | float | tuple[float, ...]:
    """Return the checked lag. With `has_histories`, the data may yet bring changes of stress."""
    changes = max(len(stays(schedule)) for schedule in schedules.values())
    several = isinstance(lag, list | tuple | np.ndarray)
    values = list(lag) if several else [lag]
    estimated = lag_text(lag) if isinstance(lag, str) else None
    if not estimated and not all(is_number(v) and 0 <= v < math.inf for v in values):
        raise unknown_lag(lag)
    is_by_change = several or estimated == "step"
    takes_histories = has_histories and bridge == "exponential" and not is_by_change
    if changes == 0 and (estimated or any(values)) and not takes_histories:
        raise ModelError(
            "A lag needs a stress change. Add steps=Steps(at=[…]) or drop the lag. For a stress "
            "that changes in each unit's start-stop rows, use one lag, bridge='exponential', and a "
            "formula with that stress."
        )
    if estimated:
        for schedule in schedules.values():
            check_lags(schedule, estimated, bridge)
        if estimated not in PLAIN_LAGS:
            lot_term({"lag": estimated}, False)  # which refuses one in this formula
            if bridge == "linear":
                check_one_change(estimated, schedules.values())
        return estimated
    if several and len(values) != changes:
        raise ModelError(
            f"lag has {counted(len(values), 'value')} for {counted(changes, 'change')}; give one "
            "for each."
        )
    for schedule in schedules.values():
        check_lags(schedule, values if several else lag, bridge)
    return tuple(map(float, values)) if several else float(lag)


def check_fixed_lag(name: str, value: float, schedules: Mapping[str, Schedule]) -> None:
    """Refuse a fixed linear lag that is too long for its change, or for any if it names none."""
    term = name.partition("[")[2].removesuffix("]")
    changes = range(1, len(lag_rooms(schedules.values())) + 1)
    checked_lag([value * (term in ("", str(j))) for j in changes], schedules, "linear", False)
