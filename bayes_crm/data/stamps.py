"""Read dates, times of day and time zones."""

import datetime
import math
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_crm.data.cells import DASHES, distinct, is_missing, spread
from bayes_crm.data.table import Column, Table
from bayes_crm.errors import DataError

Date: TypeAlias = str | datetime.date | np.datetime64

DAY = 86_400
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_NUMERIC = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_MONTH = rf"((?:{'|'.join(MONTHS)})[a-z]*)\.?"
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
_DAY_MONTH = re.compile(rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*(\d{{4}}|\d\d)", re.IGNORECASE)
_MONTH_DAY = re.compile(rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+(\d{{4}})", re.IGNORECASE)
_FORMS = (_YEAR_FIRST, _NUMERIC, _DAY_MONTH, _MONTH_DAY)
_CLOCK_STARTS = re.compile(r"[\sT,](?=\d\d?(?::\d\d|\s?[AaPp]\.?[Mm]))")
_CLOCK = re.compile(
    # Keysight sets the milliseconds off with a colon.
    r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+|:\d{3})?))?)?"
    r"\s?(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s?(?P<utc>z|utc|gmt)?"
    r"\s?(?:(?P<sign>[-+−])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?",
    re.IGNORECASE,
)
_EPOCH = datetime.date(1970, 1, 1)
_EXAMPLE = "Write it as in 2024-03-31, 2024-03-31 14:30 or 2024-03-31 14:30:00+01:00."


class DateOrder(NamedTuple):
    """What the options say of a date such as 03/04/05."""

    dayfirst: bool | None = None
    yearfirst: bool | None = None


class Moments(NamedTuple):
    """A column of dates, in seconds, with NaN where a cell is empty."""

    local: np.ndarray  # since 1970, on the clock as it is written
    offset: np.ndarray  # of that clock ahead of UTC; NaN where no zone is given

    @property
    def utc(self) -> np.ndarray:
        """The seconds on one clock for the whole column."""
        return self.local - np.nan_to_num(self.offset)


def date_order(dayfirst: bool | None, yearfirst: bool | None) -> DateOrder:
    """Check the options that give the order of a date's parts."""
    order = DateOrder(dayfirst, yearfirst)
    for name, option in order._asdict().items():
        if option is not None and not isinstance(option, bool):
            raise DataError(f"{name}= must be True or False, not {option!r:.40}.")
    if dayfirst and yearfirst:
        raise DataError("dayfirst=True and yearfirst=True contradict each other. Leave out one.")
    return order


def is_date(cell: object) -> bool:
    """Tell whether a cell has the form of a date, with or without a time of day."""
    if isinstance(cell, str):
        day = _split(cell)[0]
        return any(form.fullmatch(day) for form in _FORMS)
    return isinstance(cell, datetime.date | np.datetime64)


def is_empty(cell: object) -> bool:
    """Tell whether a cell stands for no value."""
    if isinstance(cell, str):
        return is_missing(cell.strip()) or cell.strip() in {*DASHES, "*"}
    return pd.isna(cell) is True


def time_of_day(cell: object) -> tuple[float, float]:
    """Return the seconds since midnight, or NaN, and the zone's offset from UTC, or NaN."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        seconds = pd.Timedelta(cell).total_seconds()
        return (seconds if 0 <= seconds <= DAY else math.nan), math.nan
    text = cell.isoformat() if isinstance(cell, datetime.time) else cell
    match = _CLOCK.fullmatch(text.strip()) if isinstance(text, str) else None
    if match is None or not (match["minute"] or match["half"]):
        return math.nan, math.nan
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return math.nan, math.nan
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    second = float((match["second"] or "0").replace(",", ".").replace(":", "."))
    seconds = 3600 * hour + 60 * int(match["minute"] or 0) + second
    return (seconds if seconds <= DAY else math.nan), _offset(match)


def _offset(clock: re.Match[str]) -> float:
    if not clock["sign"]:
        return 0.0 if clock["utc"] else math.nan
    # GMT+2 is ahead of UTC. POSIX, and pandas after it, would reverse the sign.
    size = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0)
    return size if clock["sign"] == "+" else -size


def _split(text: str) -> tuple[str, str]:
    """Return the day and the time of day of a stamp."""
    found = _CLOCK_STARTS.search(text)
    if found is None:
        return text.strip(), ""
    return text[: found.start()].strip().rstrip(", "), text[found.end() :]


def _midnight(text: str, order: DateOrder) -> float:
    """Return the seconds from 1970 to the start of a day, or NaN if there is no such day."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match.groups()
    elif match := _DAY_MONTH.fullmatch(text):
        day, month, year = match.groups()
    elif match := _MONTH_DAY.fullmatch(text):
        month, day, year = match.groups()
    elif not (match := _NUMERIC.fullmatch(text)):
        return math.nan
    elif order.yearfirst:
        year, month, day = match.groups()
    elif order.dayfirst:
        day, month, year = match.groups()
    else:
        month, day, year = match.groups()
    if len(year) == 1:
        return math.nan
    if len(year) == 2:
        year = ("19" if int(year) >= 69 else "20") + year
    number = int(month) if month.isdigit() else MONTHS.index(month[:3].casefold()) + 1
    try:
        return (datetime.date(int(year), number, int(day)) - _EPOCH).total_seconds()
    except ValueError:
        return math.nan


class _Stamps:
    """A column as its distinct days and each row's time of day, so that a long log reads fast."""

    def __init__(self, column: Column) -> None:
        if column.dtype.kind == "M":
            self._from_datetimes(pd.DatetimeIndex(column))
        else:
            self._from_cells(*distinct(column))

    def _from_datetimes(self, stamps: pd.DatetimeIndex) -> None:
        local = stamps.tz_localize(None)
        self.day_codes, days = pd.factorize(local.normalize())
        self.days = list(days.strftime("%Y-%m-%d"))
        self.clock = np.asarray((local - local.normalize()).total_seconds())
        self.offset = np.full(len(stamps), np.nan)
        if stamps.tz is not None:
            self.offset = np.asarray((local - stamps.tz_convert(None)).total_seconds())

    def _from_cells(self, codes: np.ndarray, cells: np.ndarray) -> None:
        days: dict[str, int] = {}
        clocks: dict[str, int] = {}
        day_codes = []
        clock_codes = []
        for cell in cells:
            day, clock = _split(str(cell))
            is_filled = clock or not is_empty(cell)
            day_codes.append(days.setdefault(day, len(days)) if is_filled else -1)
            clock_codes.append(clocks.setdefault(clock or "0:00", len(clocks)))
        self.days = list(days)
        self.day_codes = spread(day_codes, codes, -1)
        seconds, offsets = np.reshape([time_of_day(clock) for clock in clocks], (-1, 2)).T
        rows = spread(clock_codes, codes, -1)
        self.clock = spread(seconds, rows, math.nan)
        self.offset = spread(offsets, rows, math.nan)

    def rows(self, of_days: list[bool]) -> np.ndarray:
        return spread(of_days, self.day_codes, False)

    def local(self, order: DateOrder) -> np.ndarray:
        midnights = [_midnight(day, order) for day in self.days]
        return spread(midnights, self.day_codes, math.nan) + self.clock


def read_dates(
    table: Table, names: list[str], stated: DateOrder
) -> tuple[dict[str, Moments], DateOrder]:
    """Return the moments in some columns, and the order of day, month and year in them."""
    columns = {name: _Stamps(table.columns[name]) for name in names}
    order = stated
    if stated.dayfirst is None and not stated.yearfirst:
        order = stated._replace(dayfirst=_shown_dayfirst(table, columns, stated))
    if stated.yearfirst is None:
        _check_year_last(table, columns, order)

    given = [f"{name}={value}" for name, value in stated._asdict().items() if value is not None]
    problem = f"is not a date with {' and '.join(given)}" if given else "is not a date"
    moments = {}
    for name, stamps in columns.items():
        local = stamps.local(order)
        table.refuse(np.isnan(local) & (stamps.day_codes >= 0), name, problem, _EXAMPLE)
        moments[name] = Moments(local, stamps.offset)
        check_zones(table, name, moments[name])
    return moments, order


def check_zones(table: Table, name: str, moments: Moments) -> None:
    """Refuse a column in which only some cells have a time zone."""
    zoned = ~np.isnan(moments.offset)
    if zoned.any():
        table.refuse(
            ~zoned & ~np.isnan(moments.local),
            name,
            "gives a time zone in other rows, but none",
            "Write the zone in every row, as in 2024-03-31 14:30:00+01:00, or in none.",
        )


def read_date_option(name: str, date: Date | None, order: DateOrder) -> Moments:
    """Return the one moment that an option gives."""
    stamps = _Stamps(np.array([date], object))
    match = _NUMERIC.fullmatch(stamps.days[0]) if stamps.days else None
    if match and order.dayfirst is None and not order.yearfirst:
        first = int(match[1])
        second = int(match[2])
        if first != second and max(first, second) <= 12:
            raise DataError(
                f"The day and the month of {name}={date!r} could be swapped. "
                "Write it as in 2024-03-31. Or pass dayfirst=True or dayfirst=False."
            )
        order = order._replace(dayfirst=first > 12)
    local = stamps.local(order)
    if np.isnan(local[0]):
        raise DataError(f"{name}={date!r} is not a date like those of the table. {_EXAMPLE}")
    return Moments(local, stamps.offset)


def _numeric_days(columns: Mapping[str, _Stamps]) -> list[re.Match[str]]:
    days = (day for stamps in columns.values() for day in stamps.days)
    return [match for day in days if (match := _NUMERIC.fullmatch(day))]


def _may_be_swapped(day: str) -> bool:
    match = _NUMERIC.fullmatch(day)
    return match is not None and int(match[1]) != int(match[2])


def _shown_dayfirst(table: Table, columns: Mapping[str, _Stamps], stated: DateOrder) -> bool | None:
    """Return whether the day comes first, or None if no date depends on it."""
    days = _numeric_days(columns)
    shown = {place == 1 for day in days for place in (1, 2) if int(day[place]) > 12}
    year_may_lead = stated.yearfirst is None and not any(
        math.isnan(_midnight(day[0], DateOrder(yearfirst=True))) for day in days
    )
    if len(shown) == 1 and not year_may_lead:
        return shown.pop()
    problem = "has a day and a month that could be swapped"
    remedy = "Pass dayfirst=True if the day comes first, or dayfirst=False if the month does."
    if len(shown) == 2:
        problem = "is among dates that put the day first in some cells and the month in others"
        remedy = "Write all of them one way, as in 2024-03-31; dayfirst= shows those that differ."
    elif year_may_lead:
        remedy += " If the year comes first, pass yearfirst=True."
    for name, stamps in columns.items():
        table.refuse(stamps.rows(list(map(_may_be_swapped, stamps.days))), name, problem, remedy)
    return None


def _check_year_last(table: Table, columns: Mapping[str, _Stamps], order: DateOrder) -> None:
    """Refuse dates such as 21.04.08 that lie much closer together if the year comes first.

    Days that are taken for years spread the dates over years.
    """
    days = [day[0] for day in _numeric_days(columns)]
    if not days:
        return
    span = np.ptp([_midnight(day, order) for day in days]) / DAY
    other = np.ptp([_midnight(day, DateOrder(yearfirst=True)) for day in days]) / DAY
    if not other < span / 2:
        return
    for name, stamps in columns.items():
        table.refuse(
            stamps.rows([_NUMERIC.fullmatch(day) is not None for day in stamps.days]),
            name,
            "may have the year first",
            f"The dates span {span:,.0f} days if the year is last, and {other:,.0f} if it is "
            "first. Pass yearfirst=True in place of dayfirst=, or add yearfirst=False.",
        )
