"""Read a failure that is known only to lie between two bounds."""

import re
from collections.abc import Mapping

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.events import Kind, looks_like_events
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError, warn

_LOWER_BOUND = re.compile(r"start|begin|from|low|left|^(xl|l|t1|time1)$")


def blank_stars(table: Table, name: str) -> None:
    """Empty the cells of a bound that hold Minitab's mark for a missing value."""
    column = table.columns[name]
    if column.dtype.kind not in "OU":
        return
    codes, cells = distinct(column)
    stars = spread([str(cell).strip() in ("*", "∞", "+∞", "-∞") for cell in cells], codes, False)
    if stars.any():
        table.columns[name] = np.where(stars, "", np.asarray(column, object))


def is_open(end: np.ndarray) -> np.ndarray:
    """Return the rows with no upper bound. WeibullR writes -1 there."""
    return np.isnan(end) | (end == np.inf) | (end == -1)


def kinds(table: Table, roles: Mapping[str, str], start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return what the two bounds alone say of each row."""
    survived = is_open(end)
    for name in table.columns:
        if not survived.any() and name not in roles.values() and looks_like_events(table, name):
            raise DataError(
                f"According to the bounds {roles['last_ok']!r} and {roles['time']!r} every unit "
                f"failed, but column {name!r} may say otherwise. Pass event={name!r} if it tells "
                "which units failed, or event=True if all did."
            )
    return np.select([survived, np.isnan(start)], [Kind.SURVIVED, Kind.LEFT], Kind.FAILED)


def times(start: np.ndarray, end: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Return each row's time: its end, or its start where a row with one time has no end."""
    lone = np.isin(kind, (Kind.SURVIVED, Kind.EXACT, Kind.LEFT)) & is_open(end)
    return np.where(lone & ~np.isnan(start), start, end)


def last_inspections(
    table: Table, roles: Mapping[str, str], start: np.ndarray, end: np.ndarray, kind: np.ndarray
) -> np.ndarray:
    """Return the last inspections, with 0 for a failure before the first."""
    name = roles.get("last_ok")
    time = times(start, end, kind)
    table.refuse(
        (kind == Kind.INTERVAL) & ~(start <= time),
        name or roles["event"],
        "has no start at or before the end of an interval",
        "Give the last inspection before each such failure, or 0 if there was none, in a column "
        "'last_ok', or name that column with last_ok=.",
    )
    left = kind == Kind.LEFT
    if name is None:
        return np.where(left, 0.0, start)
    table.refuse(
        left & (start > 0) & (start != time),
        name,
        "gives an inspection before a failure that is coded as left censored",
        "Code the row as an interval, or leave its start empty.",
    )
    if not left.any() and names.key(name) != "lastok":
        left = _blank_starts(table, name, start, end, kind)
    return np.where(left, 0.0, start)


def _blank_starts(
    table: Table, name: str, start: np.ndarray, end: np.ndarray, kind: np.ndarray
) -> np.ndarray:
    """Return the failures with no start that are left censored, and say what was assumed.

    An empty `last_ok` is an exact time, but an empty lower bound is left censoring elsewhere.
    """
    failed = kind != Kind.SURVIVED
    blank = (kind == Kind.FAILED) & np.isnan(start)
    is_bound = _LOWER_BOUND.search(names.stem(name)) is not None
    has_zero = (failed & (start == 0)).any()
    if not blank.any() or not (is_bound or ((failed & (start < end)).any() and not has_zero)):
        return np.zeros_like(blank)
    # Exact times are written another way, or these failures were all found at inspections.
    shown = (failed & (start == end)).any() or np.isin(end[blank], start).all()
    left = is_bound and not has_zero and bool(shown or is_open(end).any())
    taken = "left censored: found failed at the first inspection" if left else "exact"
    warn(
        [
            f"Column {name!r} is empty for the failures in {table.where(np.flatnonzero(blank))}, "
            f"which were taken as {taken}. To make this explicit, write 0 there for a failure "
            "before the first inspection, or the failure's own time for an exact one."
        ]
    )
    return blank & left
