"""Catch a standard column under another name, which would pass for an unused covariate."""

from collections.abc import Mapping

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.cells import distinct
from bayes_crm.data.numerals import to_number
from bayes_crm.data.table import Column
from bayes_crm.data.times import is_duration
from bayes_crm.errors import DataError

_ENTRY_NAMES = {
    *("entry", "entrytime", "entryage", "ageatentry", "enter", "entered", "lateentry"),
    *("delayedentry", "truncation", "truncationtime", "lefttruncation", "ltrunc"),
}
_LAST_OK_NAMES = {
    *(
        "lastok",
        "lastokay",
        "lastoktime",
        "lastgood",
        "lastinspection",
        "lastinspected",
        "intervalstart",
    ),
    *("previousinspection", "lower", "lowerbound", "timelower", "lowertime", "left", "timeleft"),
}
_START_NAMES = {"start", "starttime", "timestart", "tstart", "from", "timefrom", "fromtime"}
_INSPECTION_FLAGS = {"leftcensored", "leftcens", "intervalcensored", "intervalcens"}
# A standard name with its letters out of order, such as "cuont".
_SWAPPED = {"".join(sorted(name)): name for name in ("count", "entry", "lastok")}
_MEANINGS = {
    "count": "the number of units in each row",
    "entry": "the time of late entry",
    "last_ok": "the last inspection before a failure",
}


def check_lookalike(name: str, column: Column, standard: Mapping[str, Column]) -> None:
    """Refuse a covariate that seems to be a standard column under another name.

    Left out of the model, such a column would change the answer with no sign of it.
    """
    stem = names.stem(name)
    if stem in _INSPECTION_FLAGS and "last_ok" not in standard and _any_set(column):
        raise DataError(
            f"Column {name!r} would be ignored, and its failures taken as exact. Give the last "
            "inspection before each such failure, or 0, in a column 'last_ok'."
        )
    stem = _SWAPPED.get("".join(sorted(stem)), stem)
    if names.names_count(stem):
        roles = ["count"]
    elif stem in _START_NAMES:
        roles = ["entry", "last_ok"]
    elif stem in _ENTRY_NAMES or stem in _LAST_OK_NAMES:
        roles = ["entry" if stem in _ENTRY_NAMES else "last_ok"]
    else:
        return
    if any(role in standard for role in roles) or not _could_be(roles[0], column):
        return
    uses = " ".join(f"If it is {_MEANINGS[role]}, pass {role}={name!r}." for role in roles)
    if roles == ["count"] and "fail" in stem:
        uses += f" If it is the number found failed at each readout, pass failures={name!r}."
    raise DataError(
        f"Column {name!r} would be taken as a covariate, but its name suggests another meaning. "
        f"{uses} If not, rename it or pass {roles[0]}=False."
    )


def _any_set(column: Column) -> bool:
    unset = ("0", "0.0", "false", "no", "n")
    return any(str(cell).casefold() not in unset for cell in distinct(column)[1])


def _could_be(role: str, column: Column) -> bool:
    if column.dtype.kind == "m":
        return role != "count"
    if column.dtype.kind in "iuf":
        values = np.asarray(column, np.float64)
    else:
        # A stray word among the numbers must not hide the column.
        cells = distinct(column)[1]
        if role != "count" and any(map(is_duration, cells)):
            return True
        values = np.array([to_number(cell, ".") for cell in cells], np.float64)
    values = values[~np.isnan(values)]
    if role == "count":
        return bool((values != 1).any() and ((values >= 0) & (values == np.floor(values))).all())
    return bool((values > 0).any() if role == "entry" else (values >= 0).any())
