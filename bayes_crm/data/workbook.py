"""Take a table from a sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any
from xml.parsers import expat

import numpy as np

from bayes_crm.data import header, limits, names
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError, suggest

_SHEET_ROWS = 2**20


def parse(raw: bytes, sheet: str | None, choices: names.Choices) -> Table:
    """Return the table in the named sheet, or in the only sheet that has one."""
    try:
        _check_archive(raw)
        with warnings.catch_warnings():
            # These are about styles and extensions, which would be lost only on saving.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            with closing(_open(raw, values=True)) as book:
                return _table(raw, _choose(book.worksheets, sheet, choices), choices)
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # A damaged workbook raises almost anything, from zipfile, zlib, expat or openpyxl.
        raise DataError(
            f"The file cannot be read as an xlsx workbook ({error}). "
            "Unpack it if it is an archive, or save it again as xlsx or CSV."
        ) from error


def _check_archive(raw: bytes) -> None:
    # zipfile never yields more than the declared size, so the declaration can be trusted.
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_bytes(unpacked, "The unpacked workbook")
    if unpacked > max(limits.FREE_UNPACK_BYTES, limits.MAX_UNPACK_RATIO * len(raw)):
        raise DataError(
            f"The workbook unpacks to {unpacked // len(raw):,} times its size, past the limit of "
            f"{limits.MAX_UNPACK_RATIO}. If you trust it, save the sheet as CSV."
        )


def _open(raw: bytes, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=values, keep_links=False
    )
    for page in book.worksheets:
        # Some programs declare too small a range, and the rows past it would be lost.
        page.reset_dimensions()
    return book


def _rows(page: Any, values_only: bool = True) -> Iterator[Any]:
    cells = 0
    for number, row in enumerate(page.iter_rows(values_only=values_only), start=1):
        cells += len(row)
        if number > _SHEET_ROWS or cells > limits.MAX_CELLS:
            raise DataError(
                f"Sheet {page.title!r} has more than the limit of {_SHEET_ROWS:,} rows or "
                f"{limits.MAX_CELLS:,} cells. Copy the data alone to a new sheet, or to CSV."
            )
        yield row


def _choose(pages: list[Any], sheet: str | None, choices: names.Choices) -> Any:
    if sheet is not None:
        found = [page for page in pages if page.title == sheet] or [
            page for page in pages if page.title.strip().casefold() == sheet.strip().casefold()
        ]
        if not found:
            titles = [page.title for page in pages]
            raise DataError(f"The workbook has no sheet named {sheet!r}. {suggest(sheet, titles)}")
    else:
        tops = [(page, list(islice(_rows(page), limits.HEADER_ROWS))) for page in pages]
        found = (
            [page for page, top in tops if header.find(top, choices) is not None]
            or [page for page, top in tops if any(map(header.width, top))]
            or pages[:1]
        )
    if len(found) > 1:
        listed = ", ".join(repr(page.title) for page in found)
        raise DataError(f"Several sheets may hold the data: {listed}. Choose one with sheet=.")
    return found[0]


def _table(raw: bytes, page: Any, choices: names.Choices) -> Table:
    merged, has_formulas = _survey(page)
    if has_formulas:
        _check_formulas(raw, page)
    rows = [row[: header.width(row)] for row in _rows(page)]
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
    _fill_merged(cells, lines, merged, rows[position], choices)

    table = header.cut(rows[position], cells, lines)
    table.sheet = page.title
    table.point_is_decimal = False
    return table


def _survey(page: Any) -> tuple[list[str], bool]:
    """Return a sheet's merged ranges and whether it has formulas, which streaming hides."""
    merged, formulas = [], set()

    def note(tag: str, attributes: dict[str, str]) -> None:
        if tag.endswith(" mergeCell"):
            merged.append(attributes["ref"])
        elif tag.endswith(" f"):
            formulas.add(tag)

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = note
    with page._get_source() as source:
        parser.ParseFile(source)
    return merged, bool(formulas)


def _check_formulas(raw: bytes, page: Any) -> None:
    """Refuse a formula that was never calculated, which would pass for an empty cell."""
    with closing(_open(raw, values=False)) as book:
        written = _rows(book[page.title], values_only=False)
        for results, formulas in zip(_rows(page, values_only=False), written, strict=True):
            for result, formula in zip(results, formulas, strict=True):
                if formula.data_type == "f" and result.value is None and result.data_type == "n":
                    raise DataError(
                        f"Cell {formula.coordinate} of sheet {page.title!r} has a formula with no "
                        "stored result. Open the workbook in a spreadsheet program and save it."
                    )


def _fill_merged(
    cells: np.ndarray,
    lines: np.ndarray,
    merged: list[str],
    labels: header.Row,
    choices: names.Choices,
) -> None:
    """Repeat the value of a cell that is merged downwards in each row that it covers."""
    from openpyxl.utils import range_boundaries

    # One count across several rows may be their total, so it is left to be reported as missing.
    count = names.key(str(choices.get("count", "count")))
    for reference in merged:
        left, top, _, bottom = range_boundaries(reference)
        first, end = np.searchsorted(lines, [top, bottom + 1])
        named = left <= len(labels) and names.key(str(labels[left - 1])) != count
        if named and first < end and lines[first] == top:
            cells[first:end, left - 1] = cells[first, left - 1]
