"""Take a row of units off the top of a table."""

import re
from dataclasses import replace

from bayes_crm.data import time_unit
from bayes_crm.data.stamps import is_empty
from bayes_crm.data.table import Column, Table

_FORMAT = re.compile(r"(?:(?:y{2,4}|m{1,3}|d{1,2}|h{1,2}|s{1,3})[-/.: ]){1,6}[ymdhs]{1,4}")
_BRACKETED = re.compile(r"\(.+\)|\[.+\]")
_VALUE = re.compile(r"[-+>(\[]?\s*[.,]?\d(?!/[^\W\d])|[a-z]{3,9}\.?[- ]\d", re.IGNORECASE)
_MOST_ROWS = 3  # Campbell's loggers write units, and below them the kind of average
_LOOK_AHEAD = 200


def is_value(cell: object) -> bool:
    """Tell whether a cell starts like a number, a date or a time, which a unit does not."""
    if isinstance(cell, str):
        return _VALUE.match(cell.strip()) is not None
    return not is_empty(cell)


def is_unit_of_time(cell: object) -> bool:
    """Tell whether a cell is a unit such as ``h``, or a format such as ``hh:mm:ss``."""
    if not isinstance(cell, str) or len(cell) > 40:
        return False
    return time_unit.in_cell(cell) is not None or bool(
        _FORMAT.fullmatch(cell.lower().strip("()[] "))
    )


def without_units(table: Table, is_log: bool = False) -> Table:
    """Return the table below any row of units, with that row's cells as its `units`.

    In life data a row of words may be a unit with no time, so it must show a unit of time, or
    brackets, over a column of values. In a log no unit can be lost, and any row of words will do.
    """
    rows = 0
    while rows < min(_MOST_ROWS if is_log else 1, table.size - 1):
        if any(is_value(column[rows]) for column in table.columns.values()):
            break
        rows += 1
    if not rows or not (is_log or any(map(_has_unit, table.columns.values()))):
        return table
    return replace(
        table,
        columns={name: column[rows:] for name, column in table.columns.items()},
        size=table.size - rows,
        lines=None if table.lines is None else table.lines[rows:],
        skipped=rows,
        covered={name: column[rows:] for name, column in table.covered.items()},
        units={name: str(c[0]).strip() for name, c in table.columns.items() if not is_empty(c[0])},
    )


def _has_unit(column: Column) -> bool:
    top = column[0]
    is_unit = is_unit_of_time(top) or _BRACKETED.fullmatch(str(top).strip())
    return bool(is_unit) and any(map(is_value, column[1:_LOOK_AHEAD]))
