"""The ways to estimate a lag (one for all, one for each change, a formula) and their schedules."""

import difflib
import math
from collections.abc import Collection

import numpy as np

from bayes_crm.errors import ModelError
from bayes_crm.spec.formula import parse
from bayes_crm.spec.schedule import Schedule, changes_at_zero, stays

PLAIN_LAGS = ("estimate", "step")
"""The texts that ask for lags as lengths of time. Any other is a formula for the lag's log."""


def unknown_lag(lag: object) -> ModelError:
    """Return the error for a value of `lag` that has none of its forms."""
    return ModelError(
        "lag must be 'estimate', 'step', a formula such as 'age', a number of at least 0, or one "
        f"for each change, not {lag!r}."
    )


def lag_text(lag: str) -> str:
    """Return the checked text of an estimated lag."""
    text = lag.strip().removeprefix("~").strip()
    if text in (*PLAIN_LAGS, "1"):
        return "estimate" if text == "1" else text
    is_misspelt = difflib.get_close_matches(text.casefold(), [*PLAIN_LAGS, "auto"], cutoff=0.85)
    try:
        float(text or "0")
    except ValueError:
        if not is_misspelt:
            parse(text)
            return text
    raise unknown_lag(lag)


def lag_rooms(schedules: Collection[Schedule]) -> tuple[float, ...]:
    """Return for each change the shortest time to the next one, or inf."""
    each = [stays(schedule) for schedule in schedules]
    rooms = np.full(max(map(len, each)), math.inf)
    for own in each:
        rooms[: len(own)] = np.minimum(rooms[: len(own)], own)
    return tuple(rooms.tolist())


def check_one_change(formula: str, schedules: Collection[Schedule]) -> None:
    """Refuse a formula for a linear lag where nothing would keep it from the next change."""
    if (room := min(lag_rooms(schedules), default=math.inf)) < math.inf:
        raise ModelError(
            f"lag={formula!r} has no upper limit, so a linear lag could extend beyond the next "
            f"change, {room:g} later. Use bridge='exponential', which may do that; or "
            "lag='estimate' or lag='step'."
        )


def _directions(schedule: Schedule) -> list[dict[str, float]]:
    """Return, for each change, whether each stress rises (1), falls (−1) or stays (0)."""
    again = int(changes_at_zero(schedule))  # the step to which a cycle returns
    signs = {
        k.casefold(): np.sign(np.diff(v, append=v[again])) for k, v in schedule._levels.items()
    }
    return [{k: own[j] for k, own in signs.items()} for j in range(len(stays(schedule)))]


def mixed_changes(schedules: Collection[Schedule]) -> list[int]:
    """Return the changes, from 1, at which a stress rises in one schedule and falls in another."""
    seen = {
        (number, name, sign)
        for schedule in schedules
        for number, signs in enumerate(_directions(schedule), 1)
        for name, sign in signs.items()
    }
    rising = {(number, name) for number, name, sign in seen if sign > 0}
    falling = {(number, name) for number, name, sign in seen if sign < 0}
    return sorted({number for number, _ in rising & falling})


def check_like_changes(schedule: Schedule, tested: Collection[Schedule]) -> None:
    """Refuse a schedule with a change for which the tested lag of that number does not stand."""
    known = [_directions(each) for each in tested]
    remedy = "Use lag='estimate', or a formula on the stress."
    asked = _directions(schedule)
    if len(asked) > (count := max(map(len, known))):
        raise ModelError(
            f"The model has a lag for each of {count} changes, and this schedule has "
            f"{len(asked)}. {remedy}"
        )
    for j, signs in enumerate(asked):
        same_number = (each[j] for each in known if j < len(each))
        if all(any(own.get(k, 0) * sign < 0 for k, sign in signs.items()) for own in same_number):
            raise ModelError(
                f"Change {j + 1} of this schedule moves the stress in the opposite direction to "
                f"the tested change {j + 1}, so lag[{j + 1}] does not apply to it. {remedy}"
            )
