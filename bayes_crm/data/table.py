"""A table as it was found, which knows where each row came from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from pandas.api.extensions import ExtensionArray

from bayes_crm.errors import DataError, list_rows

Column: TypeAlias = np.ndarray | ExtensionArray


@dataclass
class Table:
    """Named columns of unchecked cells."""

    columns: dict[str, Column]
    size: int
    # The line of the file or the row of the sheet, from 1. None for a frame.
    lines: np.ndarray | None = None
    sheet: str | None = None
    # Whether the form of the source is enough to make 1.234 a little more than one.
    point_is_decimal: bool = True
    # What a row of units says of each column, and how many such rows were taken off the top.
    units: dict[str, str] = field(default_factory=dict)
    skipped: int = 0
    # For each column of a sheet with merged cells, the rows in which another cell covers it.
    covered: dict[str, Column] = field(default_factory=dict)

    def where(self, positions: np.ndarray) -> str:
        """Name rows as the user sees them."""
        if self.lines is None:
            return list_rows(positions + self.skipped)
        rows = list_rows(self.lines[positions] - 1)
        if self.sheet is None:
            return rows.replace("row", "line")
        return f"{rows} of sheet {self.sheet!r}"

    def refuse(self, bad: np.ndarray, name: str, problem: str, remedy: str) -> None:
        """Raise if any row is bad, and show the first such cell of the column."""
        if not bad.any():
            return
        positions = np.flatnonzero(bad)
        cell = show(self.columns[name][positions[0]])
        first = "the first is " if len(positions) > 1 else ""
        raise DataError(
            f"Column {name!r} {problem} in {self.where(positions)} ({first}{cell}). {remedy}"
        )


def show(cell: object) -> str:
    """Quote a cell for a message."""
    text = "" if cell is None else str(cell).strip()
    if len(text) > 40:
        text = text[:40] + "…"
    return repr(text) if text else "empty"


def name_columns(names: Iterable[object], columns: Iterable[Column]) -> dict[str, Column]:
    """Pair columns with their stripped names, which must differ."""
    named: dict[str, Column] = {}
    for position, (label, column) in enumerate(zip(names, columns, strict=True), start=1):
        name = "" if label is None else str(label).strip().replace("\n", " ")
        name = name or f"column {position}"
        if name in named:
            raise DataError(
                f"Two columns are called {name!r}. Rename or remove one. If tables are side by "
                "side, put one below the other under a single header."
            )
        named[name] = column
    return named
