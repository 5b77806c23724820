"""Find the header among the first rows of a file, and cut the table out below it."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.stamps import is_date, time_of_day
from bayes_crm.data.table import Table, name_columns
from bayes_crm.data.units_row import is_unit_of_time, is_value
from bayes_crm.errors import DataError

Row = Sequence[object]

_FIGURE = re.compile(r"\s*[-+>]?[.,]?\d[\d.,:'\s]*([eE][-+]?\d+)?\s*[*+]?\s*")


class Header(NamedTuple):
    """A row that names the time column. The larger of two is the likelier header."""

    known_names: int
    above_figures: bool
    wide_enough: bool
    earliness: int

    @property
    def position(self) -> int:
        """The row, from 0."""
        return -self.earliness


def is_blank(cell: object) -> bool:
    """Tell whether a cell holds nothing but space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_figure(cell: object) -> bool:
    """Tell whether a cell looks like a number or a duration, in any format."""
    if isinstance(cell, str):
        return len(cell) < 64 and _FIGURE.fullmatch(cell) is not None
    return isinstance(cell, int | float | datetime.time | datetime.timedelta)


def width(row: Row) -> int:
    """Return the length of a row without its blank end."""
    return next((at for at in range(len(row), 0, -1) if not is_blank(row[at - 1])), 0)


def find(rows: Sequence[Row], choices: names.Choices) -> Header | None:
    """Return the likeliest header, or None if no row names the time column."""
    found = []
    widths = [width(row) for row in rows]
    places = [_time_position(row, choices) for row in rows]
    if all(at is None for at in places):
        places = [_life_position(row, choices) for row in rows]
    for position, (row, at) in enumerate(zip(rows, places, strict=True)):
        if at is None or ("stresses" in choices and not _may_head_log(row)):
            continue
        known = {
            names.key(cell)
            for cell in row
            if isinstance(cell, str)
            and (
                names.is_time(cell, choices)
                or names.is_wanted(cell, choices)
                or names.may_be_event(cell)
            )
        }
        above_figures = _is_time(_first_time(rows, position, at))
        wide_enough = widths[position] == max(widths[position:])
        found.append(Header(len(known), above_figures, wide_enough, -position))
    return max(found, default=None)


def _may_head_log(row: Row) -> bool:
    # Left unsplit, "Time,volts" would pass for one name, as "Time, GMT+02:00" does.
    return width(row) > 1 and not any(map(is_date, row))


def _first_time(rows: Sequence[Row], position: int, at: int) -> object:
    """Return the first cell below a column's name and any row of units."""
    for row in rows[position + 1 :]:
        cell = row[at] if at < len(row) else None
        if width(row) and not (is_unit_of_time(cell) and not any(map(is_value, row))):
            return cell
    return None


def _is_time(cell: object) -> bool:
    return is_figure(cell) or is_date(cell) or not math.isnan(time_of_day(cell)[0])


def guess(rows: Sequence[Row]) -> int:
    """Return the row to quote names from, when none of them is that of the times."""
    filled = [sum(not is_blank(cell) for cell in row) for row in rows]
    if not any(filled):
        raise DataError(
            "The file is empty. It needs a row of column names and one row for each unit."
        )
    position = filled.index(max(filled))
    if 2 * sum(map(is_figure, rows[position])) >= filled[position]:
        raise DataError(
            "The file has no row of column names above its numbers. Add one, such as 'time,event'."
        )
    return position


def check_above(rows: Sequence[Row], position: int, choices: names.Choices, place: str) -> None:
    """Refuse to skip, as a title, a row that looks like data."""
    at = _time_position(rows[position], choices)
    # Above a column of dates, a number is part of something else, such as a table of channels.
    has_dates = at is not None and is_date(_first_time(rows, position, at))
    if at is None:
        at = _life_position(rows[position], choices)
    for number, row in enumerate(rows[:position], start=1):
        figures = [is_figure(cell) for cell in row if not is_blank(cell)]
        if not figures or at is None:
            continue
        has_time = not has_dates and at < len(row) and is_figure(row[at])
        # "Units, 64" above a table of two columns is a note, but "F, 64" is a unit.
        is_note = sum(figures) == 1 and not figures[0] and len(str(row[0]).strip()) > 1
        if all(figures) or (has_time and not is_note):
            raise DataError(
                f"There seem to be data in {place.format(number)}, above the header in "
                f"{place.format(position + 1)}. Keep one table, with its header on top."
            )


def number_channels(labels: Row, choices: names.Choices) -> Row:
    """Tell a log's channels of one name apart, as "Temp #1" and "Temp #2"."""
    if "stresses" not in choices:
        return labels
    texts = ["" if label is None else str(label).strip() for label in labels]
    totals = Counter(texts)
    seen = Counter[str]()
    numbered = []
    for text in texts:
        seen[text] += 1
        is_repeated = text and totals[text] > 1 and not names.is_time(text, choices)
        numbered.append(f"{text} #{seen[text]}" if is_repeated else text)
    return numbered


def cut(header: Row, cells: np.ndarray, lines: np.ndarray) -> Table:
    """Make a table of a grid, without its empty rows and its empty, nameless columns."""
    empty = np.arange(len(cells))
    for column in cells.T:
        empty = empty[_blanks(column[empty])]
    if len(empty):
        cells = np.delete(cells, empty, axis=0)
        lines = np.delete(lines, empty)

    labels = [*header, *[None] * cells.shape[1]][: cells.shape[1]]
    columns = name_columns(labels, cells.T)
    kept = {
        name: column
        for label, (name, column) in zip(labels, columns.items(), strict=True)
        if not (is_blank(label) and all(map(is_blank, column)))
    }
    return Table(kept, len(cells), lines)


def _blanks(column: np.ndarray) -> np.ndarray:
    try:
        return ~np.fromiter(map(bool, map(str.strip, column)), bool, len(column))
    except TypeError:
        return np.fromiter(map(is_blank, column), bool, len(column))


def _time_position(row: Row, choices: names.Choices) -> int | None:
    for at, cell in enumerate(row):
        if isinstance(cell, str) and len(cell) < 256 and names.is_time(cell, choices):
            return at
    return None


def _life_position(row: Row, choices: names.Choices) -> int | None:
    """Find a name such as Hours. Titles have those too, so it must be beside that of the events."""
    texts = {at: cell for at, cell in enumerate(row) if isinstance(cell, str) and len(cell) < 256}
    if "time" in choices or any(map(is_figure, row)):
        return None
    if not any(names.may_be_event(t) or names.is_wanted(t, choices) for t in texts.values()):
        return None
    return next((at for at, text in texts.items() if names.names_life(text)), None)
