"""Find a log's clock, in one column or in two, and read it."""

import re
from typing import NamedTuple

import numpy as np

from bayes_crm.data import names, time_unit
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.stamps import (
    DAY,
    DateOrder,
    Moments,
    check_zones,
    is_date,
    is_empty,
    read_dates,
    time_of_day,
)
from bayes_crm.data.table import Column, Table
from bayes_crm.data.times import duration_in_seconds, is_duration, read_times, seconds_in
from bayes_crm.errors import DataError, warn

_LEAST_SERIAL = 20_000  # a spreadsheet's number for a day in 1954
_ELAPSED = re.compile(r"elapsed|duration|^(run|test)")
_ZONE_IN_NAME = re.compile(r"(?<![a-z])(gmt|utc)(?![a-z])", re.IGNORECASE)
_SUFFIXES = (
    re.compile(r"[ap]\.?m\.?", re.IGNORECASE),
    re.compile(r"(gmt|utc) ?[-+]\d\d?(:?\d\d)?|[-+]\d\d:\d\d", re.IGNORECASE),
)
_ANY_CLOCK = {"time": True}


class Clock(NamedTuple):
    """The columns that tell the time. With both, `time` holds times of day."""

    date: str | None
    time: str | None

    @property
    def name(self) -> str:
        """The column to name in a message."""
        return str(self.time or self.date)


class Times(NamedTuple):
    """The time of each row."""

    values: np.ndarray
    unit: str | None
    local: np.ndarray | None = None  # seconds since 1970, if they are stamps with no time zone


def _first(column: Column) -> object:
    return next((cell for cell in column if not is_empty(cell)), None)


def _holds_times_of_day(table: Table, name: str) -> bool:
    column = table.columns[name]
    if _ELAPSED.search(names.key(name)) or np.isnan(time_of_day(_first(column))[0]):
        return False
    return not any(duration_in_seconds(cell) > DAY for cell in distinct(column)[1])


def _only(found: list[str], what: str, remedy: str) -> str | None:
    """Return the one column found, or the one among them that is named like a clock."""
    named = [name for name in found if names.is_time(name, _ANY_CLOCK)]
    if len(named) == 1:
        return named[0]
    if len(found) > 1:
        raise DataError(f"The log's {what} could be {' or '.join(map(repr, found))}. {remedy}")
    return found[0] if found else None


def find_clock(table: Table, time: str | None, order: DateOrder) -> Clock:
    """Return the column of times, with the dates or the times of day that complete it.

    The second column is known by its cells, since loggers give it any name.
    """
    dated = [name for name, column in table.columns.items() if is_date(_first(column))]
    timed = [name for name in table.columns if _holds_times_of_day(table, name)]
    # Of a date and a time that both have the name of a clock, the time leads.
    has_time = any(names.is_time(name, _ANY_CLOCK) for name in timed)
    candidates = [name for name in table.columns if time or not (has_time and name in dated)]
    chosen = names.assign(candidates, {"event": True, "time": time or True}, settled=True)["time"]
    if chosen in timed:
        return Clock(_only(dated, "dates", "Name the right column with time=."), chosen)
    if chosen not in dated:
        return Clock(None, chosen)
    if timed and not _has_own_times(read_dates(table, [chosen], order)[0][chosen]):
        return Clock(chosen, _only(timed, "times of day", "Name the right column with time=."))
    return Clock(chosen, None)


def join_suffixes(table: Table, clock: Clock) -> None:
    """Move a column of AM and PM, and one of offsets from UTC, into the clock's own cells."""
    if clock.date is None:
        return
    for suffix in _SUFFIXES:
        for name, column in list(table.columns.items()):
            if suffix.fullmatch(str(_first(column)).strip()):
                pairs = zip(table.columns[clock.name], table.columns.pop(name), strict=True)
                table.columns[clock.name] = np.array([f"{a} {b}" for a, b in pairs], object)


def _has_own_times(moments: Moments) -> bool:
    """Tell whether dates differ in their times of day."""
    return len(np.unique(moments.local[~np.isnan(moments.local)] % DAY)) > 1


def read_clock(
    numbers: NumberFormat, clock: Clock, kept: np.ndarray, unit: str | None, order: DateOrder
) -> Times:
    """Return each row's time. Dates count from the earliest among the rows that are `kept`."""
    table = numbers.table
    if clock.date is None:
        return _elapsed(numbers, clock.name, unit)
    if unit is None:
        raise DataError(
            f"Say in which unit to count the time between the dates in {clock.date!r}, "
            "for example with unit='hours'."
        )
    moments = read_dates(table, [clock.date], order)[0][clock.date]
    if clock.time is not None:
        of_day = _times_of_day(table, clock.time)
        if _has_own_times(moments) and of_day.local[0] == 0 and moments.local[0] % DAY:
            return _elapsed(numbers, clock.time, unit)  # a stopwatch beside the stamps
        moments = _joined(table, clock.date, moments, clock.time, of_day)
    table.refuse(kept & np.isnan(moments.local), clock.date, "has no date", "Fill it in.")
    _check_whole_days(table, clock.date, moments, kept)

    # Seconds since 1970 are exact to a microsecond, and no further.
    seconds = np.round(moments.utc - moments.utc[kept].min(), 6)
    zoned = not np.isnan(moments.offset).all() or _ZONE_IN_NAME.search(f"{clock.date} {clock.time}")
    local = None if zoned else moments.local
    return Times(seconds / seconds_in(unit), time_unit.spelt_out(unit), local)


def _times_of_day(table: Table, name: str) -> Moments:
    codes, cells = distinct(table.columns[name])
    seconds, offsets = np.array([time_of_day(cell) for cell in cells]).T
    found = Moments(spread(seconds, codes, np.nan), spread(offsets, codes, np.nan))
    table.refuse(
        np.isnan(found.local), name, "is not a time of day", "Write it as in 14:30:00 or 2:30 PM."
    )
    check_zones(table, name, found)
    return found


def _joined(table: Table, date: str, days: Moments, time: str, of_day: Moments) -> Moments:
    """Add times of day to dates, in place of any time that the dates carry."""
    carried = days.local % DAY
    if _has_own_times(days):
        table.refuse(
            np.abs(carried - of_day.local) >= 60,  # either may have been cut to whole minutes
            time,
            f"disagrees with the time of day in {date!r}",
            f"If that column has the right times, pass time={date!r}. If not, remove it.",
        )
    offset = np.where(np.isnan(of_day.offset), days.offset, of_day.offset)
    return Moments(days.local - carried + of_day.local, offset)


def _check_whole_days(table: Table, name: str, moments: Moments, kept: np.ndarray) -> None:
    """Refuse dates that repeat because their times of day are missing."""
    if np.ptp(moments.local[kept] % DAY) > 0:
        return
    days, rows = np.unique(moments.utc[kept], return_counts=True)
    repeated = kept & np.isin(moments.utc, days[rows > 1])
    remedy = (
        "Write the time of day in that column, or in another as in 14:30:00; or name a column of "
        "elapsed times with time=."
    )
    # A jump is one time given twice, and is of no use at either end.
    if rows.max() > 2 or rows[0] > 1 or rows[-1] > 1:
        table.refuse(repeated, name, "repeats a date with no time of day", remedy)
    if repeated.any():
        where = table.where(np.flatnonzero(repeated))
        warn(
            [
                f"Column {name!r} repeats a date with no time of day in {where}, which was taken "
                f"as a jump in the stress at one moment. If it is not: {remedy}"
            ]
        )


def _elapsed(numbers: NumberFormat, name: str, unit: str | None) -> Times:
    """Read a column of numbers or durations."""
    table = numbers.table
    first = _first(table.columns[name])
    if not is_duration(first) and not np.isnan(time_of_day(first)[0]):
        raise DataError(
            f"Column {name!r} starts with {str(first)!r}, and the log has no dates. For times of "
            "day, add a column of dates. For elapsed times, write all three parts, as in 1:30:00."
        )
    times = read_times(name, numbers, None if unit is None else seconds_in(unit))[0]
    asked = unit and time_unit.spelt_out(unit)
    if is_duration(first):
        return Times(times, asked)
    if re.search("date|stamp", names.stem(name)) and times.min() > _LEAST_SERIAL:
        raise DataError(
            f"Column {name!r} contains numbers from {times.min():.10g} on, which may be a "
            "spreadsheet's day numbers or Unix time. Write them as dates, or as the time since the "
            "log began."
        )
    stated = time_unit.of_column(table, name) or table.units.get(name)
    if asked is None or stated is None:
        return Times(times, asked or time_unit.of_column(table, name))
    try:
        return Times(times * (seconds_in(stated) / seconds_in(asked)), asked)
    except DataError:
        raise DataError(
            f"Column {name!r} is in {stated}, which cannot be converted to {unit}. Leave out unit=."
        ) from None
