"""Recognise a row of totals at the foot of a table, which is not a unit."""

import math
import re
from collections.abc import Mapping

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.cells import is_missing
from bayes_crm.data.recognition.guess import numbers_in
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

_FOOT = 5  # rows; a total may have a mean and a few notes below it
_LABEL = re.compile(
    r"((grand|sub)?totals?|sums?|summe|gesamt|totale|totaal|suma|итого|[合总総]计|[合総]計)"
    r"(units|failures|failed|hours|time)?:?"
)
_SUMMED = ("time", "event", "count", "failures")


def check_totals(table: Table, roles: Mapping[str, str]) -> None:
    """Refuse a row near the end that adds up those above it."""
    for row in range(max(table.size - _FOOT, 1), table.size):
        if _is_total(table, roles, row):
            raise DataError(
                f"The table has totals in {table.where(np.array([row]))}, which would be read as "
                "units. Remove that row, and any notes below it."
            )


def _is_total(table: Table, roles: Mapping[str, str], row: int) -> bool:
    """Ask for two signs, since Total may be a kind of damage, and 1 + 2 = 3 a coincidence."""
    summed = {role: roles[role] for role in _SUMMED if role in roles}
    labelled = [name for name, column in table.columns.items() if _is_label(column[row])]
    if any(name in summed.values() and name != roles.get("cause") for name in labelled):
        return True
    # An empty upper bound, or an empty place in one of two lists, is no sign.
    needs_time = not roles.keys() & {"last_ok", "suspensions"}
    no_time = needs_time and _is_empty(table.columns[roles["time"]][row])
    no_event = "event" in roles and _is_empty(table.columns[roles["event"]][row])
    if labelled and (no_time or no_event):
        return True
    if labelled or no_time:
        return any(_adds_up(table, name, row) for name in summed.values())
    is_last = row == table.size - 1
    return (
        is_last
        and "event" in roles
        and (no_event or _is_tally(table, roles["event"], row))
        and _adds_up(table, roles["time"], row)
    )


def _is_label(cell: object) -> bool:
    return isinstance(cell, str) and len(cell) < 32 and bool(_LABEL.fullmatch(names.stem(cell)))


def _is_empty(cell: object) -> bool:
    return cell is None or is_missing(str(cell).strip())


def _is_tally(table: Table, name: str, row: int) -> bool:
    """Tell whether a cell counts the codes above it: as their sum, or as a number below words."""
    column = table.columns[name]
    if numbers_in(column[:1]) is None:
        own = numbers_in(column[row : row + 1])
        return own is not None and bool(own[0] > 1)  # 0 and 1 are codes beside True and False
    return _adds_up(table, name, row)


def _adds_up(table: Table, name: str, row: int) -> bool:
    """Tell whether a cell is the sum of several above it."""
    column = table.columns[name]
    own = numbers_in(column[row : row + 1])
    if own is None or not own[0] > 1 or (above := numbers_in(column[:row])) is None:
        return False
    return own[0] > np.nanmax(above, initial=0) and math.isclose(own[0], np.nansum(above))
