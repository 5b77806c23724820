"""Read a logger's table of times and stresses."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_crm.data import labels, names, time_unit
from bayes_crm.data.files.sources import Source, open_table
from bayes_crm.data.layouts import dates
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.table import Table
from bayes_crm.data.times import duration_in_seconds, is_duration, read_times, seconds_in
from bayes_crm.errors import DataError, suggest, warn

_LEAST_SERIAL = 20_000  # a spreadsheet's number for a day in 1954
_LONG_GAP = 20.0  # usual intervals
_MANY_ROWS = 50  # with fewer, the table is a list of corners and not a log


def _stated_unit(name: str) -> str | None:
    return time_unit.in_name(name.casefold().replace("elapsed", " "))


def _conversion(name: str, cell: object, unit: str | None) -> float:
    """Return what turns plain numbers from the unit in their header into the one asked for."""
    stated = _stated_unit(name)
    if unit is None or stated is None or is_duration(cell):
        return 1.0
    try:
        return seconds_in(stated) / seconds_in(unit)
    except DataError:
        raise DataError(
            f"Column {name!r} is in {stated}, which cannot be turned into {unit}. Leave out unit=."
        ) from None


def _times(numbers: NumberFormat, name: str, unit: str | None, dayfirst: bool | None) -> np.ndarray:
    table, seconds = numbers.table, None if unit is None else seconds_in(unit)
    column = table.columns[name]
    if column.dtype.kind != "M" and not dates.is_date(column[0]):
        times = read_times(name, numbers, seconds)[0]
        calendar = re.search("date|stamp", names.stem(name)) and not is_duration(column[0])
        if calendar and times.min() > _LEAST_SERIAL:
            raise DataError(
                f"Column {name!r} holds numbers from {times.min():.10g} on, which may be a "
                "spreadsheet's day numbers or Unix time. Write them as dates, or as the time since "
                "the log began."
            )
        return times * _conversion(name, column[0], unit)
    if seconds is not None and (column.dtype.kind == "M" or str(column[0])[4:5] == "-"):
        # Cell by cell, a million dates would take a minute.
        stamps = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if not stamps.hasnans:
            return np.asarray((stamps - stamps.min()) / pd.Timedelta(seconds=seconds))
    dates.to_ages(
        table, {"time": name}, dates.Calendar("1900-01-01", None, dayfirst), seconds and 1
    )
    ages = np.asarray(table.columns[name])
    return (ages - ages.min()) / seconds


def _is_time_of_day(column: np.ndarray) -> bool:
    return is_duration(column[0]) and all(
        duration_in_seconds(cell) <= seconds_in("day") for cell in pd.unique(column)
    )


def _is_remark(column: np.ndarray) -> bool:
    """Tell whether a column holds words, and not one digit."""
    if column.dtype.kind in "iufb":
        return False
    cells = [cell for cell in pd.unique(column) if not pd.isna(cell) and str(cell).strip()]
    return bool(cells) and not any(re.search(r"\d", str(cell)) for cell in cells)


def _column(table: Table, wanted: str) -> str:
    found = [name for name in table.columns if names.key(name) == names.key(str(wanted))]
    if len(found) != 1 and wanted not in found:
        raise DataError(f"stresses names {wanted!r}, no column. {suggest(wanted, table.columns)}")
    return wanted if wanted in found else found[0]


def _levels(numbers: NumberFormat, name: str) -> np.ndarray:
    column = pd.Series(labels.read_covariate(name, numbers))
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    numbers.table.refuse(
        ~np.isfinite(values),
        name,
        "has no number",
        "Fill it in or drop the row; or, if it is no stress, name those that are with stresses=.",
    )
    return values


def read_log(
    source: Source,
    time: str | None,
    stresses: Sequence[str] | Mapping[str, str] | None,
    unit: str | None,
    dayfirst: bool | None,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
) -> tuple[np.ndarray, dict[str, np.ndarray], str | None]:
    """Return the times in rising order, each stress at them, and the times' unit if it is known."""
    choices: dict[str, str | bool] = {"event": True, "time": True if time is None else time}
    if isinstance(source, pd.DataFrame) and source.index.dtype.kind in "mM" and time is None:
        source = source.rename_axis("timestamp").reset_index()
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal={decimal!r} is not a decimal mark. Pass '.' or ','.")
    table = open_table(source, choices, sheet, encoding)
    clock = names.assign(table.columns, choices, settled=True)["time"]
    # Many loggers write the day in one column and the time of day in the next.
    days = [name for name in table.columns if name != clock and names.stem(name) == "date"]
    if stresses is None:
        others = [name for name in table.columns if name not in (clock, *days)]
        stresses = [name for name in others if not _is_remark(table.columns[name])] or others
    if not isinstance(stresses, Mapping):
        stresses = {name: name for name in ([stresses] if isinstance(stresses, str) else stresses)}
    if not (table.size and stresses):
        raise DataError("A log needs a column of times, a column of stress and at least one row.")
    numbers = NumberFormat(table, decimal)
    levels = {str(k): _levels(numbers, _column(table, name)) for k, name in stresses.items()}
    by_day = len(days) == 1 and _is_time_of_day(table.columns[clock])
    times = _times(numbers, clock, unit, dayfirst)
    if by_day:
        times = times + _times(numbers, days[0], unit, dayfirst)
        times = times - np.nanmin(times)
    table.refuse(
        ~(times >= 0) | np.isinf(times), clock, "has no time from 0 on", "Correct the row."
    )
    order = np.arange(table.size)[
        :: -1 if times[0] > times[-1] else 1
    ]  # some list the newest first
    gaps, back = np.diff(times[order]), np.zeros(table.size, dtype=bool)
    back[order[1:]] = gaps < 0
    table.refuse(
        back,
        clock,
        "goes back in time",
        "Sort the rows; or, if the clock was reset or put back, count from the start throughout.",
    )
    if table.size > _MANY_ROWS and 0 < (usual := np.median(gaps)) < gaps.max() / _LONG_GAP:
        row = table.where(order[gaps.argmax() + 1][None])
        warn(
            [
                f"The log has a gap of {gaps.max():g} before {row}, where rows are usually "
                f"{usual:g} apart. The stress there is taken from the rows beside it."
            ]
        )
    if table.size > _MANY_ROWS and times.min() > _LONG_GAP * gaps.max():
        warn(
            [
                f"The log starts at {times.min():g}, and its first level is taken to hold from 0 "
                "until then. If the clock did not start with the log, subtract that time."
            ]
        )
    known = time_unit.spelt_out(unit) if unit else _stated_unit(clock)
    return times[order], {name: values[order] for name, values in levels.items()}, known
