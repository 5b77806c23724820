"""Read numbers written with a decimal point or a decimal comma, and never guess which."""

import math
import re
import unicodedata
from contextlib import suppress
from functools import cached_property

import numpy as np

from bayes_crm.data.cells import DASHES, distinct, is_missing, is_number, spread
from bayes_crm.data.table import Column, Table, show
from bayes_crm.errors import DataError

_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    point = re.escape(mark)
    other = re.escape(_OTHER[mark])
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"[-+]?(?:(?:\d+(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?"
        rf"|{grouped}(?:{point}\d+)?|inf|infinity)",
        re.IGNORECASE,
    )


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}


def to_number(cell: object, mark: str) -> float | None:
    """Return the value of a cell: NaN if it is empty, None if it is not a number."""
    if not isinstance(cell, str):
        with suppress(OverflowError, ValueError):
            return float(cell) if is_number(cell) else None
        return None
    text = cell.strip()
    if not text.isascii():
        # NFKC mends wide digits and no-break spaces, but it would also make 10³ into 103.
        if any(unicodedata.category(character) == "No" for character in text):
            return None
        text = unicodedata.normalize("NFKC", text).replace("−", "-").strip("\u200b\ufeff")
    match = _NUMBER[mark].fullmatch(text)
    if match is None:
        return math.nan if is_missing(text) or text in DASHES else None
    if match["gap"]:
        text = text.replace(match["gap"], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def readings(cells: np.ndarray) -> dict[str, np.ndarray]:
    """Return the values of the cells under each decimal mark that makes them all numbers."""
    found = {}
    try:
        joined = "".join(cells)
    except TypeError:
        joined = None
    # Plain text needs no pattern, though float() would also take 1_000.
    if joined is not None and joined.isascii() and "_" not in joined:
        plain = np.where(cells == "", "nan", cells)
        with suppress(ValueError):
            if "," not in joined:
                found["."] = plain.astype(np.float64)
                if "." not in joined:
                    found[","] = found["."]
            elif "." not in joined:
                found[","] = np.array([float(cell.replace(",", ".")) for cell in plain])
    for mark in _OTHER:
        if mark not in found and (values := _all_numbers(cells, mark)) is not None:
            found[mark] = values
    return found


def _all_numbers(cells: np.ndarray, mark: str) -> np.ndarray | None:
    values = []
    for cell in cells:
        value = to_number(cell, mark)
        if value is None:
            return None
        values.append(value)
    return np.array(values, np.float64)


def plain_floats(column: Column) -> np.ndarray | None:
    """Return a column of a numeric type as float64, and None for any other."""
    if column.dtype.kind not in "iuf":
        return None
    if not isinstance(column, np.ndarray):
        narrow = column.dtype.kind == "f" and column.dtype.itemsize == 4
        column = column.to_numpy(dtype=np.float32 if narrow else np.float64, na_value=np.nan)
    if column.dtype == np.float32:
        # Widened bit for bit, a failure at 0.1 would fall just after a change at 0.1.
        values, codes = np.unique(column, return_inverse=True)
        return values.astype(str).astype(np.float64)[codes]
    return column.astype(np.float64, copy=False)


class NumberFormat:
    """The decimal mark of one table: as stated, or as its own cells show."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self.table = table
        self.decimal = decimal

    def choose(
        self, name: str, codes: np.ndarray, found: dict[str, np.ndarray]
    ) -> np.ndarray | None:
        """Return the right one of a column's readings, or None if there is none."""
        if self.decimal is not None:
            return found.get(self.decimal)
        if len(found) < 2:
            return next(iter(found.values()), None)
        point = found["."]
        comma = found[","]
        differs = (point != comma) & ~np.isnan(point)
        if not differs.any():
            return point

        marks = set(self._marks_shown)
        if self.table.point_is_decimal and (np.abs(point) < np.abs(comma)).any():
            marks.add(".")
        if len(marks) != 1:
            first = np.flatnonzero(differs)[0]
            self.table.refuse(
                spread(differs, codes, False),
                name,
                "has a mark that may be a decimal mark or a thousands separator",
                f"Pass decimal='.' if that is {point[first]:.15g}, "
                f"or decimal=',' if it is {comma[first]:.15g}.",
            )
        return found[marks.pop()]

    def column(self, name: str) -> np.ndarray:
        """Return a column that must hold numbers, with NaN where it is empty."""
        values = plain_floats(self.table.columns[name])
        return self.require(name, *distinct(self.table.columns[name])) if values is None else values

    def require(self, name: str, codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the value of each row of a column that must hold numbers."""
        values = self.choose(name, codes, readings(cells))
        if values is not None:
            return spread(values, codes, math.nan)

        bad = {
            mark: spread([to_number(cell, mark) is None for cell in cells], codes, False)
            for mark in _OTHER
        }
        never = bad["."] & bad[","]
        self.table.refuse(
            never,
            name,
            "is not a number",
            "Correct the cell. If the row is a total, a note, a label such as 'hours' or a "
            "repeated header, it does not belong in the table.",
        )
        mark = self.decimal or min(bad, key=lambda mark: bad[mark].sum())
        rows = np.flatnonzero(bad[mark])
        raise DataError(
            f"Column {name!r} is read with {mark!r} as its decimal mark, which does not match "
            f"{self.table.where(rows)} ({show(cells[codes[rows[0]]])}). Write all its numbers one "
            "way, and state that way with decimal=."
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The marks that some column of numbers uses in a way that can only be decimal."""
        marks = set()
        for column in self.table.columns.values():
            if column.dtype.kind not in "OU":
                continue
            texts = [c.strip(" *+>") for c in distinct(column)[1] if isinstance(c, str)]
            found = readings(np.array(texts, object))
            if len(found) == 1:
                marks |= {mark for mark in found if any(mark in text for text in texts)}
        return marks
