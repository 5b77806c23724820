"""The largest input that is read, set well above real use."""

from bayes_crm.errors import DataError

MAX_BYTES = 2**30
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 100_000_000
# The sum of the counts of MAX_ROWS rows must fit in an int64.
MAX_COUNT = 10**11
HEADER_ROWS = 200
# Sheets of real data unpack to some 5 to 30 times their size. A small one may exceed that freely.
MAX_UNPACK_RATIO = 100
FREE_UNPACK_BYTES = 20 * 2**20


def check_bytes(size: int, what: str = "The file") -> None:
    """Refuse a file of more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise DataError(
            f"{what} is larger than the limit of {MAX_BYTES / 2**20:,.0f} MiB. "
            "Leave out unused columns, or merge equal rows and add a 'count' column."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for size, limit, noun, remedy in (
        (rows, MAX_ROWS, "rows", "Merge equal rows and add a 'count' column."),
        (columns, MAX_COLUMNS, "columns", "Give each unit a row, and leave out unused columns."),
        (rows * columns, MAX_CELLS, "cells", "Leave out unused columns."),
    ):
        if size > limit:
            raise DataError(f"The table has more than the limit of {limit:,} {noun}. {remedy}")
