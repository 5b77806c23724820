"""What must be known of a sheet before calamine reads it, and what calamine leaves out.

Calamine gives an error and an uncalculated formula as empty cells. It also fills the whole
rectangle around a sheet's cells, and ends the process if the memory for that is lacking.
"""

import datetime
from dataclasses import dataclass, field
from string import ascii_uppercase

from bayes_crm.data import limits
from bayes_crm.errors import DataError

Cell = str | float | datetime.date | datetime.time | datetime.timedelta | None
# The top row, bottom row, left column and right column of a merged cell.
Range = tuple[int, int, int, int]

SHEET_ROWS = 2**20
# A small sheet may be as sparse as it likes.
_FREE_CELLS = 10_000_000
_MAX_SPREAD = 100
# In days. Calamine rounds to the millisecond, so a sum of hours just short of 24 becomes 0:00.
_WHOLE_DAY = 1 - 1e-8
# A larger number is a date after 1927, even if its format shows only the time of day.
_LONGEST_DURATION = 10_000


@dataclass
class Survey:
    """One sheet's extent and special cells. Rows and columns count from 0."""

    title: str
    rows: int = 0
    columns: int = 0
    # The cells that the file spells out, which is what its size pays for.
    written: int = 0
    merged: list[Range] = field(default_factory=list)
    # Values to take in place of calamine's.
    corrections: dict[tuple[int, int], Cell] = field(default_factory=dict)
    # Numbers of days that calamine, under a format for times, makes a time of day or a date.
    durations: dict[tuple[int, int], float] = field(default_factory=dict)
    uncalculated: tuple[int, int] | None = None

    def include(self, row: int, column: int) -> None:
        """Count a cell that holds something."""
        self.written += 1
        if row >= self.rows:
            self.rows = row + 1
        if column >= self.columns:
            self.columns = column + 1

    def note_number(self, place: tuple[int, int], value: float, is_clock: bool) -> None:
        """Keep a number that may be a duration which no time of day can stand for."""
        if value < 0 or (is_clock and _WHOLE_DAY <= value < _LONGEST_DURATION):
            self.durations[place] = value

    def check_size(self) -> None:
        """Refuse a sheet that is too large to load."""
        remedy = "Copy the data alone to a new workbook, or to CSV."
        cells = self.rows * self.columns
        if self.rows > SHEET_ROWS or cells > limits.MAX_CELLS:
            raise DataError(
                f"Sheet {self.title!r} has more than the limit of {SHEET_ROWS:,} rows or "
                f"{limits.MAX_CELLS:,} cells. {remedy}"
            )
        if cells > max(_FREE_CELLS, _MAX_SPREAD * self.written):
            raise DataError(
                f"Sheet {self.title!r} extends to {address(self.rows - 1, self.columns - 1)}, "
                f"above the limit of {_FREE_CELLS:,} cells for a sheet that is nearly all empty or "
                f"repeated. {remedy}"
            )

    def check_formulas(self) -> None:
        """Refuse a formula that was never calculated, which would pass for an empty cell or 0."""
        if self.uncalculated is not None:
            raise DataError(
                f"Cell {address(*self.uncalculated)} of sheet {self.title!r} has a formula with no "
                "stored result. Open the workbook in a spreadsheet program, recalculate it "
                "(Ctrl+Shift+F9 in LibreOffice) and save it."
            )


def address(row: int, column: int) -> str:
    """Name a cell as a spreadsheet does."""
    letters = ""
    while column >= 0:
        letters = ascii_uppercase[column % 26] + letters
        column = column // 26 - 1
    return f"{letters}{row + 1}"


def locked() -> DataError:
    """Return the error for an encrypted workbook."""
    return DataError(
        "The workbook is protected by a password. "
        "Open it in a spreadsheet program and save a copy without one."
    )
