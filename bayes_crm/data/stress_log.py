"""Read a logger's table of times and stresses."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_crm.data.files.sources import Source, open_table
from bayes_crm.data.logs import channels, log_warnings
from bayes_crm.data.logs.clock import find_clock, join_suffixes, read_clock
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.options import check_decimal
from bayes_crm.data.stamps import date_order
from bayes_crm.data.table import Table
from bayes_crm.data.units_row import without_units
from bayes_crm.errors import DataError, warn


def read_log(
    source: Source,
    time: str | None,
    stresses: Sequence[str] | Mapping[str, str] | None,
    unit: str | None,
    dayfirst: bool | None,
    yearfirst: bool | None,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
) -> tuple[np.ndarray, dict[str, np.ndarray], str | None]:
    """Return the times in rising order, each stress at them, and the times' unit if it is known."""
    order = date_order(dayfirst, yearfirst)
    check_decimal(decimal)
    time = None if time is None else str(time)
    if isinstance(source, pd.DataFrame) and source.index.dtype.kind in "mM" and time is None:
        source = source.rename_axis("timestamp").reset_index()
    choices: dict[str, str | bool] = {"event": True, "time": time or True, "stresses": True}
    table = without_units(open_table(source, choices, sheet, encoding), is_log=True)
    clock = find_clock(table, time, order)
    join_suffixes(table, clock)
    columns = channels.choose(table, stresses, clock)
    if not (table.size and columns):
        raise DataError("A log needs a column of times, a column of stress and at least one row.")

    numbers = NumberFormat(table, decimal)
    levels, kept = channels.read_levels(numbers, columns)
    times = read_clock(numbers, clock, kept, unit, order)
    rows = _in_order(table, clock.name, times.values, kept)

    warn(log_warnings.gaps(table, rows, times.values[rows]))
    if times.local is not None:
        warn(log_warnings.summer_time(table, rows, times.local[rows]))
    levels = {stress: values[rows] for stress, values in levels.items()}
    for stress, name in columns.items():
        warn(log_warnings.outliers(table, rows, name, levels[stress]))
    return times.values[rows], levels, times.unit


def _in_order(table: Table, name: str, times: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the positions of the rows that are kept, from the earliest to the latest."""
    invalid = ~(times >= 0) | np.isinf(times)
    table.refuse(
        kept & invalid, name, "has a missing, negative or infinite time", "Correct the row."
    )
    rows = np.flatnonzero(kept)
    if times[rows[0]] > times[rows[-1]]:
        rows = rows[::-1]  # some loggers list the newest first
    back = np.zeros(table.size, bool)
    back[rows[1:]] = np.diff(times[rows]) < 0
    table.refuse(
        back,
        name,
        "goes back in time",
        "Sort the rows. If the clock was reset, or put back at the end of summer time, count from "
        "the start throughout, or write each timestamp with its UTC offset, as in 2024-10-27 "
        "02:00+01:00.",
    )
    return rows
