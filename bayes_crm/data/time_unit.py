"""The name of the unit of time, which travels with a table for labels alone."""

import re

import pandas as pd

from bayes_crm.data.table import Table

_KEY = "bayes_crm.time_unit"
_UNITS = {
    spelling: spellings.split()[0]
    for spellings in (
        "milliseconds millisecond msec ms",
        "seconds second secs sec s",
        "minutes minute mins min",
        "hours hour hrs hr h",
        "days day d",
        "weeks week wks wk",
        "months month mos mo",
        "years year yrs yr",
        "cycles cycle",
        "miles",
        "km kilometres kilometers",
    )
    for spelling in spellings.split()
}
# Any other word, such as "thousand", may change the unit.
_FILLERS = re.compile(
    r"time|life(time)?|age|fail(ure)?|survival|test|run(ning)?|end|stop|to|at|in|on"
)


def in_name(name: str) -> str | None:
    """Return the unit that a name such as ``Hours`` or ``Time to failure (h)`` states."""
    words = [w for w in re.findall(r"[^\W_]+", name.casefold()) if not _FILLERS.fullmatch(w)]
    bare = len(name.strip()) == 1  # a column called s or d need not be in seconds or days
    return _UNITS.get(words[0]) if len(words) == 1 and not bare else None


def in_cell(text: str) -> str | None:
    """Return the unit that a cell of a row of units states, such as ``h`` or ``[min]``."""
    return _UNITS.get(text.casefold().strip("()[]. "))


def of_column(table: Table, name: str) -> str | None:
    """Return the unit that stands under a column's name, or else in it."""
    if name in table.units:
        return in_cell(table.units[name])
    return in_name(re.sub("elapsed", " ", name, flags=re.IGNORECASE))


def spelt_out(unit: str) -> str:
    """Return the full name of a unit, or what was given if it is not known."""
    return _UNITS.get(unit.strip().casefold(), unit)


def mark(frame: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    """Note a standard table's unit on it, and return it."""
    if unit:
        frame.attrs[_KEY] = [unit, float(frame["time"].max())]
    return frame


def unit_of(frame: pd.DataFrame, source: object = None) -> str | None:
    """Return the unit noted on a table, or on its source, unless the times have changed since."""
    noted = source if isinstance(source, pd.DataFrame) else frame
    unit, longest = noted.attrs.get(_KEY, (None, None))
    return unit if frame["time"].max() == longest else None
