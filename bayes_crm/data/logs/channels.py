"""Choose a log's columns of stress, and read them."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_crm.data import labels, names
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.numerals import NumberFormat, to_number
from bayes_crm.data.stamps import is_empty
from bayes_crm.data.table import Column, Table
from bayes_crm.errors import DataError, suggest

_NO_STRESS = re.compile(
    r"#|no|nr|index|row|(scan|record|sample|reading)(no|number|#)?|(note|remark|comment)s?"
)
_DETAILS = re.compile(r"\s*[,(\[#<].*", re.DOTALL)
_OVERLOAD = 9.8e37  # SCPI instruments write 9.9e37 for an overload, and 9.91e37 for no value
_SAMPLED_ROWS = 1000


def choose(
    table: Table, stresses: Sequence[str] | Mapping[str, str] | None, clock: Collection[str | None]
) -> dict[str, str]:
    """Return the column of each stress."""
    if stresses is None:
        others = [name for name in table.columns if name not in clock]
        channels = [name for name in others if not _NO_STRESS.fullmatch(names.stem(name))]
        stresses = [name for name in channels if _holds_numbers(table.columns[name])] or channels
    if isinstance(stresses, str):
        stresses = [stresses]
    if not isinstance(stresses, Mapping):
        stresses = {name: name for name in stresses}
    return {str(stress): _column(table, str(name)) for stress, name in stresses.items()}


def _is_word(cell: object) -> bool:
    return not is_empty(cell) and to_number(cell, ".") is None and to_number(cell, ",") is None


def _holds_numbers(column: Column) -> bool:
    """Tell whether a column has numbers, in at least half of its filled cells."""
    if column.dtype.kind in "biuf":
        return not pd.isna(column).all()
    codes, cells = distinct(column)
    filled = codes[spread([not is_empty(cell) for cell in cells], codes, False)]
    sample = cells[filled[:: 1 + len(filled) // _SAMPLED_ROWS]]
    return len(sample) > 0 and 2 * sum(map(_is_word, sample)) <= len(sample)


def _column(table: Table, wanted: str) -> str:
    """Return the column of a name, which may lack what follows it, as in "Temp, °C (S/N 12)"."""
    if wanted in table.columns:
        return wanted
    key = names.key(wanted)
    found = (
        [name for name in table.columns if names.key(name) == key]
        or [name for name in table.columns if names.stem(name) == key]
        or [name for name in table.columns if names.key(_DETAILS.sub("", name)) == key]
        or [name for name in table.columns if names.key(name.rpartition(" #")[0]) == key]
    )
    if not found:
        raise DataError(
            f"stresses= names {wanted!r}, which is not a column. {suggest(wanted, table.columns)}"
        )
    if len(found) > 1:
        raise DataError(
            f"stresses= names {wanted!r}, which could be {' or '.join(map(repr, found))}. "
            "Choose one."
        )
    return found[0]


def _filled(column: Column) -> np.ndarray:
    if column.dtype.kind in "biufmM":
        return ~np.asarray(pd.isna(column))
    codes, cells = distinct(column)
    return spread([not is_empty(cell) for cell in cells], codes, False)


def read_levels(
    numbers: NumberFormat, columns: Mapping[str, str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return each stress in every row, and the rows that are readings and not events."""
    table = numbers.table
    levels = {}
    for stress, name in columns.items():
        column = pd.Series(labels.read_covariate(name, numbers))
        levels[stress] = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    kept = np.ones(table.size, bool)
    if any(np.isnan(values).any() for values in levels.values()):
        kept = ~_events(table, columns.values())
    for stress, name in columns.items():
        table.refuse(
            kept & ~np.isfinite(levels[stress]),
            name,
            "has no number",
            "Fill it in or drop the row; or, if the column is not a stress, name the stress "
            "columns with stresses=.",
        )
        table.refuse(
            np.abs(levels[stress]) > _OVERLOAD,
            name,
            "has an instrument's code for an overload",
            "Correct the reading or drop the row.",
        )
    return levels, kept


def _events(table: Table, stresses: Collection[str]) -> np.ndarray:
    """Return the rows with no reading but a remark, such as HOBO's "Logged" under "Stopped"."""
    unread = ~np.any([_filled(table.columns[name]) for name in stresses], axis=0)
    remarked = np.zeros(table.size, bool)
    for name, column in table.columns.items():
        if name in stresses:
            continue
        filled = _filled(column)
        # A column that is never empty, as the clock is not, marks nothing.
        if not filled.all():
            rows = np.flatnonzero(unread & filled)
            remarked[rows] |= np.array([_is_word(column[row]) for row in rows], bool)
    return remarked if not unread.all() else np.zeros(table.size, bool)
