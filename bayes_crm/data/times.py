"""Read a column of times: numbers or durations, perhaps with survivors marked."""

import datetime
import math
import re

import numpy as np
import pandas as pd

from bayes_crm.data import time_unit
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.numerals import NumberFormat, plain_floats, readings, to_number
from bayes_crm.data.stamps import is_date
from bayes_crm.errors import DataError

_SECONDS = {
    "milliseconds": 0.001,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,  # a twelfth of a year
    "years": 31_557_600,
}
_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SHORT_CLOCK = re.compile(r"\d+:\d\d([.,]\d+)?")
_MARKED = re.compile(r">\s*(.*\d)|(.*[\d.])\s*[*+]")


def is_clock_unit(unit: str | None) -> bool:
    """Tell whether a unit has a length in seconds, as miles and cycles have not."""
    return unit in _SECONDS


def seconds_in(unit: object) -> float:
    """Return the length of a unit of time."""
    seconds = _SECONDS.get(time_unit.spelt_out(str(unit)))
    if seconds is None:
        raise DataError(
            f"unit={unit!r} is not a unit of time. "
            "Choose from: seconds, minutes, hours, days, weeks, months, years."
        )
    return seconds


def read_times(
    name: str, numbers: NumberFormat, unit: float | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the times, NaN where empty, and the rows marked as survivors if there are any."""
    column = numbers.table.columns[name]
    values = plain_floats(column)
    if values is not None:
        return values, None
    if column.dtype.kind == "m":
        _check_unit(np.ones(len(column), bool), name, numbers, unit)
        return np.asarray(pd.TimedeltaIndex(column) / pd.Timedelta(seconds=unit)), None

    codes, cells = distinct(column)
    values = numbers.choose(name, codes, readings(cells))
    if values is not None:
        return spread(values, codes, math.nan), None

    cells = cells.copy()
    marked = np.zeros(len(cells), bool)
    for at, cell in enumerate(cells):
        if isinstance(cell, str):
            match = _MARKED.fullmatch(cell.strip())
            marked[at] = match is not None
            cells[at] = (match[1] or match[2]) if match else cell.strip()
    values = _values(name, codes, cells, numbers, unit)
    return values, spread(marked, codes, False) if marked.any() else None


def is_duration(cell: object) -> bool:
    """Tell whether a cell is a duration such as 1:30:00."""
    return not math.isnan(duration_in_seconds(cell))


def _values(
    name: str, codes: np.ndarray, cells: np.ndarray, numbers: NumberFormat, unit: float | None
) -> np.ndarray:
    refuse = numbers.table.refuse
    refuse(
        spread([is_date(cell) for cell in cells], codes, False),
        name,
        "has a date",
        "Give the date, or the column of dates, on which units went into service with in_service=, "
        "and the unit of time with unit=.",
    )
    refuse(
        spread([_matches(_SHORT_CLOCK, cell) for cell in cells], codes, False),
        name,
        "may be hours:minutes or minutes:seconds",
        "Write all three parts, as in 1:30:00.",
    )
    seconds = spread([duration_in_seconds(cell) for cell in cells], codes, math.nan)
    timed = ~np.isnan(seconds)
    if not timed.any():
        return numbers.require(name, codes, cells)

    _check_unit(timed, name, numbers, unit)
    # Zero and an empty cell mean the same in every unit.
    plain = [to_number(cell, ".") for cell in cells]
    plain_rows = spread([math.inf if value is None else value for value in plain], codes, math.nan)
    refuse(
        ~timed & (np.abs(plain_rows) > 0),
        name,
        "contains durations, but also another kind of value",
        "Write every time as hours:minutes:seconds, or every time as a number.",
    )
    return np.where(timed, seconds / unit, plain_rows)


def _check_unit(timed: np.ndarray, name: str, numbers: NumberFormat, unit: float | None) -> None:
    if unit is None:
        numbers.table.refuse(
            timed,
            name,
            "has a duration",
            "Say which unit the model's times are in, for example with unit='hours'.",
        )


def _matches(pattern: re.Pattern[str], cell: object) -> bool:
    return isinstance(cell, str) and pattern.fullmatch(cell) is not None


def duration_in_seconds(cell: object) -> float:
    """Return a cell's duration, or NaN if it holds none."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(cell) / pd.Timedelta(seconds=1)
    # A spreadsheet gives a duration of less than a day as a time of day.
    text = cell.isoformat() if isinstance(cell, datetime.time) else cell
    match = _CLOCK.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        return math.nan
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
