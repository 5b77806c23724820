"""What the standard columns must satisfy."""

import numpy as np

from bayes_crm.data import limits
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

_COUNT_REMEDY = "Give the number of units that the row represents."


def check_time(table: Table, name: str, time: np.ndarray) -> None:
    """Require finite times that are not negative."""
    if time.min() >= 0 and time.max() < np.inf:
        return
    remedy = "Give each unit the time at which it failed or, for a survivor, was last seen running."
    table.refuse(
        np.isnan(time),
        name,
        "has no time",
        f"{remedy} If an empty end marks a survivor, name the column of starts with last_ok=, "
        "and do not say that the unit failed.",
    )
    table.refuse(np.isinf(time), name, "is infinite", remedy)
    table.refuse(time < 0, name, "is negative", remedy)


def check_failure_times(table: Table, name: str, time: np.ndarray, event: np.ndarray) -> None:
    """Require failures to come after time 0."""
    table.refuse(
        event & (time == 0),
        name,
        "has a failure at time 0",
        "For a unit that had failed before use, or was found failed at the first inspection, give "
        "the time by which it had failed, and 0 in a column 'last_ok'.",
    )


def whole_numbers(table: Table, name: str, count: np.ndarray) -> np.ndarray:
    """Return numbers of units as integers."""
    table.refuse(np.isnan(count), name, "has no count", _COUNT_REMEDY)
    table.refuse(
        (count < 0) | (count > limits.MAX_COUNT) | (count != np.floor(count)),
        name,
        f"is not a whole number from 0 to {limits.MAX_COUNT:,}",
        _COUNT_REMEDY,
    )
    return count.astype(np.int64)


def checked_count(table: Table, name: str, count: np.ndarray) -> np.ndarray:
    """Return the counts as integers, of which some must be above 0."""
    count = whole_numbers(table, name, count)
    if not count.any():
        raise DataError(
            f"Column {name!r} is 0 in every row, so there are no units. {_COUNT_REMEDY}"
        )
    return count


def checked_entry(
    table: Table, name: str, entry: np.ndarray, time: np.ndarray, event: np.ndarray
) -> np.ndarray:
    """Return the times of entry, with 0 for an empty cell."""
    entry = np.where(np.isnan(entry) | (entry == -np.inf), 0.0, entry)
    remedy = (
        "Give the time at which observation began, measured from the same origin as the unit's "
        "time, or leave it empty."
    )
    table.refuse(entry < 0, name, "is negative", remedy)
    table.refuse(entry > time, name, "is later than the unit's time", remedy)
    table.refuse(event & (entry == time), name, "equals the time of the failure", remedy)
    return entry


def checked_last_ok(
    table: Table,
    name: str,
    last_ok: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    entry: np.ndarray | None,
) -> np.ndarray:
    """Return the last inspections, with NaN for an exact time and for a survivor."""
    remedy = (
        "Give the last time at which the unit was seen working, 0 if it never was, "
        "or nothing for an exact time."
    )
    table.refuse(last_ok < 0, name, "is negative", remedy)
    table.refuse(last_ok > time, name, "is later than the unit's time", remedy)
    last_ok = np.where(event & (last_ok < time), last_ok, np.nan)
    if entry is not None:
        table.refuse((last_ok > 0) & (last_ok < entry), name, "is before the unit's entry", remedy)
    return last_ok


def checked_right_truncation(
    table: Table, name: str, limit: np.ndarray, time: np.ndarray, event: np.ndarray
) -> np.ndarray:
    """Return the limits before which a failure had to fall to be seen, with NaN for none."""
    limit = np.where(limit == np.inf, np.nan, limit)
    table.refuse(
        limit < time,
        name,
        "is earlier than the unit's time",
        "Give the latest time at which a failure could be observed, measured from the same origin "
        "as the unit's time, or leave it empty.",
    )
    table.refuse(
        ~event & ~np.isnan(limit),
        name,
        "gives a survivor a limit of right truncation",
        "Under right truncation only failures are observed. If survivors were observed too, the "
        "test was censored and not truncated: leave the limits empty, or pass "
        "right_truncation=False.",
    )
    return limit
