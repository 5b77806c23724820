"""Turn dates into and out of service into times on test."""

import datetime
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_crm.data.cells import DASHES, distinct, is_missing, spread
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

Date: TypeAlias = str | datetime.date | np.datetime64

_CLOCK = r"(?:[ T]+(\d\d?:\d\d.*))?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_CLOCK}")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
_DAY_MONTH = re.compile(rf"{_DAY}[-/. ]*({_MONTH})[-/, ]*(\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE)
_MONTH_DAY = re.compile(rf"({_MONTH})[-/ ]*{_DAY}[-/, ]+(\d{{4}}){_CLOCK}", re.IGNORECASE)
_FORMS = (_YEAR_FIRST, _YEAR_LAST, _DAY_MONTH, _MONTH_DAY)
_EXAMPLE = "Write it as in 2024-03-31."


class Calendar(NamedTuple):
    """What the options say about dates."""

    start: Date | None  # of every unit, where no column gives it
    as_of: Date | None
    dayfirst: bool | None


def is_date(cell: object) -> bool:
    """Tell whether a cell has the form of a date."""
    if isinstance(cell, str):
        return any(form.fullmatch(cell.strip()) for form in _FORMS)
    return isinstance(cell, datetime.date | np.datetime64)


def to_ages(
    table: Table, roles: Mapping[str, str], calendar: Calendar, unit: int | None
) -> np.ndarray | None:
    """Put ages in place of the table's dates. Return the rows in service at `as_of`, if given."""
    out = roles["time"]
    if unit is None:
        raise DataError(
            f"Say in which unit to count the time up to the dates in {out!r}, "
            "for example with unit='days'."
        )
    used = ("in_service", "time", "last_ok", "entry", "right_truncation", "suspensions")
    found = {role: distinct(table.columns[roles[role]]) for role in used if role in roles}
    # The other columns may hold ages already.
    found = {
        role: (codes, cells)
        for role, (codes, cells) in found.items()
        if role in used[:2] or any(map(is_date, cells))
    }
    dayfirst = calendar.dayfirst
    if dayfirst is None:
        dayfirst = _order(table, [roles[role] for role in found])
    # A date with no time zone is taken to be in that of the others.
    firsts = (_parse(cell, dayfirst) for _, cells in found.values() for cell in cells[:2])
    zone = next((stamp.tzinfo for stamp in firsts if stamp and stamp.tzinfo), datetime.UTC)

    moments = {}
    for role, (codes, cells) in found.items():
        values = [_seconds(cell, dayfirst, zone) for cell in cells]
        bad = [math.isnan(v) and not _is_empty(c) for v, c in zip(values, cells, strict=True)]
        order = "" if calendar.dayfirst is None else f" with dayfirst={dayfirst}"
        table.refuse(spread(bad, codes, False), roles[role], f"is not a date{order}", _EXAMPLE)
        moments[role] = spread(values, codes, math.nan)

    if "in_service" in moments:
        start = moments.pop("in_service")
        table.refuse(
            np.isnan(start),
            roles["in_service"],
            "has no date",
            "Give the date on which the unit went into service.",
        )
    else:
        start = np.full(table.size, _option("in_service", calendar.start, dayfirst, zone))

    running = None
    empty = np.isnan(moments["time"]) & np.isnan(moments.get("suspensions", math.nan))
    if calendar.as_of is not None:
        end = _option("as_of", calendar.as_of, dayfirst, zone)
        remedy = "Correct the date, or give the true end of observation in as_of=."
        table.refuse(moments["time"] > end, out, "is later than as_of=", remedy)
        table.refuse(start > end, roles.get("in_service", out), "starts after as_of=", remedy)
        moments["time"], running = np.where(empty, end, moments["time"]), empty
    else:
        table.refuse(
            empty & np.isnan(moments.get("last_ok", math.nan)),
            out,
            "has no date",
            "If such a unit is still in service, give the end of observation with as_of=.",
        )

    for role, moment in moments.items():
        # A unit that went into service after observation began was watched from new.
        age = np.maximum(moment - start, 0) if role == "entry" else moment - start
        table.refuse(
            age < 0,
            roles[role],
            "is before the unit went into service",
            "Correct the date, or give the order of day and month with dayfirst=.",
        )
        table.columns[roles[role]] = age / unit
    return running


def _is_empty(cell: object) -> bool:
    return isinstance(cell, str) and (is_missing(cell.strip()) or cell.strip() in {*DASHES, "*"})


def _numeric(cell: object) -> re.Match[str] | None:
    return _YEAR_LAST.fullmatch(cell.strip()) if isinstance(cell, str) else None


def _order(table: Table, used: list[str]) -> bool | None:
    """Return whether the day comes first, or None if no date depends on it."""
    shown: set[bool] = set()
    ambiguous_rows: dict[str, np.ndarray] = {}
    year_may_lead = True
    for name in used:
        codes, cells = distinct(table.columns[name])
        matches = [_numeric(cell) for cell in cells]
        for match in filter(None, matches):
            first, second, last = (int(part) for part in match.groups()[:3])
            shown |= {day for day, part in ((True, first), (False, second)) if part > 12}
            year_may_lead &= len(match[1]) == len(match[3]) == 2 and second <= 12 and last <= 31
        ambiguous_rows[name] = spread(
            [bool(m and int(m[1]) != int(m[2])) for m in matches], codes, False
        )
    if len(shown) == 1 and not year_may_lead:
        return shown.pop()
    problem = "has a day and a month that could be swapped"
    remedy = "Pass dayfirst=True if the day comes first, or dayfirst=False if the month does."
    if len(shown) == 2:
        problem = "is among dates that put the day first in some cells and the month in others"
        remedy = "Write all of them one way, as in 2024-03-31; dayfirst= shows those that differ."
    elif year_may_lead:
        remedy += " If the year comes first, write it with four digits."
    for name, rows in ambiguous_rows.items():
        table.refuse(rows, name, problem, remedy)
    return None


def _option(name: str, date: Date | None, dayfirst: bool | None, zone: datetime.tzinfo) -> float:
    if dayfirst is None and (match := _numeric(date)):
        first, second = int(match[1]), int(match[2])
        if first != second and max(first, second) <= 12:
            raise DataError(
                f"The day and the month of {name}={date!r} could be swapped. "
                f"{_EXAMPLE} Or pass dayfirst=True or dayfirst=False."
            )
        dayfirst = first > 12
    seconds = _seconds(date, dayfirst, zone)
    if math.isnan(seconds):
        raise DataError(f"{name}={date!r} is not a date like those of the table. {_EXAMPLE}")
    return seconds


def _seconds(cell: object, dayfirst: bool | None, zone: datetime.tzinfo) -> float:
    stamp = _parse(cell, dayfirst)
    if stamp is None:
        return math.nan
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=zone)).timestamp()


def _parse(cell: object, dayfirst: bool | None) -> datetime.datetime | None:
    if isinstance(cell, str):
        text = cell.strip()
        if match := _YEAR_FIRST.fullmatch(text):
            year, month, day, clock = match.groups()
        elif match := _DAY_MONTH.fullmatch(text) or (dayfirst and _numeric(text)) or None:
            day, month, year, clock = match.groups()
        elif match := _MONTH_DAY.fullmatch(text) or _numeric(text):
            month, day, year, clock = match.groups()
        else:
            return None
        if not month.isdigit():
            month = str(_MONTH.index(month[:3].casefold()) // 4 + 1)
        if len(year) == 2:
            year = ("19" if int(year) >= 69 else "20") + year
        cell = f"{year}-{month:0>2}-{day:0>2}"
        try:
            datetime.date.fromisoformat(cell)  # pandas would swap a month of 13 with the day
        except ValueError:
            return None
        cell += f" {clock}" if clock else ""
    elif not isinstance(cell, datetime.date | np.datetime64):
        return None
    with suppress(ValueError, OverflowError):
        stamp = pd.Timestamp(cell)
        return None if pd.isna(stamp) else stamp.to_pydatetime(warn=False)
    return None
