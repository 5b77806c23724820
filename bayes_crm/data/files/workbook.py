"""Take a table from a sheet of an xlsx, xls or ods workbook."""

import numpy as np

from bayes_crm.data import limits, names
from bayes_crm.data.files import header, merged
from bayes_crm.data.files.sheets import Book
from bayes_crm.data.table import Table, name_columns
from bayes_crm.errors import DataError, suggest


def parse(raw: bytes, sheet: str | None, choices: names.Choices) -> Table:
    """Return the table in the named sheet, or in the only visible sheet that has one."""
    try:
        book = Book(raw)
        return _table(book, _choose(book, sheet, choices), choices)
    except (DataError, MemoryError):
        raise
    except BaseException as error:
        # A damaged workbook raises almost anything. A panic in Rust is not even an Exception,
        # and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise DataError(
            f"The file cannot be read as an xlsx, xls or ods workbook ({error}). "
            "Unpack it if it is an archive, or save it again as xlsx or CSV."
        ) from error


def _choose(book: Book, sheet: str | None, choices: names.Choices) -> str:
    # A hidden sheet is often an old copy, so it is read only by its name.
    titles = book.titles if sheet is not None else book.visible or book.titles
    if sheet is not None:
        found = [title for title in titles if title == sheet] or [
            title for title in titles if title.strip().casefold() == sheet.strip().casefold()
        ]
        if not found:
            raise DataError(f"The workbook has no sheet named {sheet!r}. {suggest(sheet, titles)}")
    elif len(titles) == 1:
        found = titles
    else:
        tops = [(title, book.rows(title, limits.HEADER_ROWS)) for title in titles]
        found = (
            [title for title, top in tops if header.find(top, choices) is not None]
            or [title for title, top in tops if any(top)]
            or titles[:1]
        )
    if len(found) > 1:
        listed = ", ".join(map(repr, found))
        raise DataError(f"Several sheets may contain the data: {listed}. Choose one with sheet=.")
    return found[0]


def _table(book: Book, title: str, choices: names.Choices) -> Table:
    found = book.survey(title)
    found.check_formulas()
    rows = book.rows(title)
    top = rows[: limits.HEADER_ROWS]
    best = header.find(top, choices)
    position = header.guess(top) if best is None else best.position
    header.check_above(top, position, choices, "row {}")

    numbers = [number for number in range(position + 2, len(rows) + 1) if rows[number - 1]]
    columns = max(map(len, rows[position:]))
    limits.check_shape(len(numbers), columns)
    cells = np.full((len(numbers), columns), None, object)
    for at, number in enumerate(numbers):
        cells[at, : len(rows[number - 1])] = rows[number - 1]
    lines = np.array(numbers, np.int64)
    covered = merged.fill(cells, lines, found.merged)

    labels = header.number_channels(rows[position], choices)
    table = header.cut(labels, cells, lines)
    if covered.any():
        labels = [*labels, *[None] * columns][:columns]
        kept = covered[np.isin(lines, np.asarray(table.lines))]
        table.covered = name_columns(labels, kept.T)
    table.sheet = title
    table.point_is_decimal = False
    return table
