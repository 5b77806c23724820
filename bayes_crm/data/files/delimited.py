"""Split text into a table: CSV, TSV and columns set apart by spaces."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from bayes_crm.data import limits, names
from bayes_crm.data.files import header, tabs
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference. A comma may be part of a number, so it comes after the first two.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD_CHARACTERS = 2**20
# Small batches keep few lists alive, which spares the garbage collector.
_BATCH = 500
_DOUBLED_TAB = re.compile(r"\t *\t")
_QUOTE_REMEDY = 'Close or remove the stray quote ("). Inside a quoted cell, write a quote twice.'


def parse(text: str, choices: names.Choices) -> Table:
    """Return the table in a text, every cell a string."""
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise DataError(
            "The file is not plain text, or is damaged. Save it as CSV or xlsx, "
            "or name its encoding with encoding=."
        )
    limits.check_shape(text.count("\n") - limits.HEADER_ROWS, 1)

    top = text[:_HEAD_CHARACTERS].split("\n", limits.HEADER_ROWS)[: limits.HEADER_ROWS]
    separator, position, heads = _layout(top, choices)
    header.check_above(heads, position, choices, "line {}")

    reader = _open(text, position, separator)
    labels = _uncomment(_take(reader, 1, position)[0], separator, choices)
    columns = header.width(labels)
    limits.check_shape(1, columns)
    if not any(names.is_time(label, choices) for label in labels):
        # A missing time column says more than the uneven rows that a guessed header leads to.
        names.assign([label.strip() for label in labels if label.strip()], choices)

    aligned = (
        separator == "\t"
        and _DOUBLED_TAB.search(text) is not None
        and tabs.are_alignment(labels, _numbered(text, position))
    )
    if aligned:
        labels = tabs.close_up(labels)
        columns = len(labels)

    body = _body(reader, position, columns, separator, aligned)
    table = header.cut(header.number_channels(labels, choices), *body)
    table.point_is_decimal = separator == ","
    return table


def _open(text: str, skipped: int, separator: str) -> "Reader":
    # The standard library's parser, unlike that of pandas, tells the length and line of each row.
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    return _reader(islice(stream, skipped, None), separator, strict=True)


def _numbered(text: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row below the header of a text with tabs, and the line on which it starts."""
    reader = _open(text, skipped, "\t")
    _take(reader, 1, skipped)
    line = skipped + reader.line_num + 1
    while rows := _take(reader, 1, skipped):
        yield line, rows[0]
        line = skipped + reader.line_num + 1


def _reader(lines: Iterator[str], separator: str, strict: bool = False) -> "Reader":
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _layout(top: list[str], choices: names.Choices) -> tuple[str, int, list[list[str]]]:
    """Return the separator, the line of the header from 0, and the first lines as rows."""
    whole = [_unwrap(top, at) for at in range(len(top))]
    splits = {mark: [_split(line, mark, choices) for line in whole] for mark in _SEPARATORS}
    found = {}
    for mark, rows in splits.items():
        best = header.find(rows, choices)
        # Spaces also split a title such as "Time to failure", so they need more evidence.
        if best is not None and (mark != " " or _heads_spaced_table(top, rows, best)):
            found[mark] = best
    if found:
        mark = max(found, key=found.__getitem__)
        if mark == " " and "\t" in found and _tabs_explain(top, found["\t"], found[" "]):
            mark = "\t"
        return mark, found[mark].position, splits[mark]

    lines = [line for line in top if line.strip()]
    mark = next((m for m in _SEPARATORS if 2 * sum(m in line for line in lines) > len(lines)), ",")
    return mark, header.guess(splits[mark]), splits[mark]


def _tabs_explain(lines: list[str], tabbed: header.Header, spaced: header.Header) -> bool:
    """Tell whether spaces fit better only because they pass over doubled tabs."""
    if tabbed.position != spaced.position or tabbed.known_names < spaced.known_names:
        return False
    pair = [line.strip() for line in lines[tabbed.position :] if line.strip()][:2]
    parts = [tabs.close_up(line.split("\t")) for line in pair]
    return any(map(_DOUBLED_TAB.search, pair)) and len(parts[0]) == len(parts[-1])


def _unwrap(lines: list[str], at: int) -> str:
    """Return a line with the next few, if they close its quotes, as in a wrapped heading."""
    joined = ("\n".join(lines[at : at + more]) for more in range(1, 9))
    return next((text for text in joined if text.count('"') % 2 == 0), lines[at])


def _heads_spaced_table(lines: list[str], rows: list[list[str]], best: header.Header) -> bool:
    row = rows[best.position]
    if any(mark in cell for cell in row for mark in ";,|"):
        return False
    if best.known_names > 1 and "\t" not in lines[best.position]:
        return True
    return any(len(other) == len(row) for other in rows[best.position + 1 :])


def _split(line: str, separator: str, choices: names.Choices) -> list[str]:
    """Split one line by itself, so that a stray quote in a title does no harm."""
    try:
        row: list[str] = next(_reader(iter([line]), separator), [])
    except csv.Error:
        return []
    limits.check_shape(1, header.width(row) if separator != " " else 1)
    return _uncomment(row, separator, choices)


def _uncomment(row: list[str], separator: str, choices: names.Choices) -> list[str]:
    """Take off the # that NumPy and gnuplot put before a header."""
    if not row or not row[0].startswith("#"):
        return row
    if separator == " " and row[0] == "#":
        return row[1:]
    return [row[0][1:], *row[1:]] if names.is_wanted(row[0][1:], choices) else row


def _take(reader: "Reader", most: int, skipped: int) -> list[list[str]]:
    rows: list[list[str]] = []
    start = skipped + reader.line_num + 1
    try:
        rows.extend(islice(reader, most))
    except csv.Error as error:
        line = start + sum(map(_height, rows))
        raise DataError(
            f"Line {line} cannot be split into cells ({error}). {_QUOTE_REMEDY}"
        ) from None
    return rows


def _height(row: list[str]) -> int:
    return 1 + sum(cell.count("\n") for cell in row)


def _body(
    reader: "Reader", skipped: int, columns: int, separator: str, aligned: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid of cells below the header, and the line on which each row starts."""
    cells = [np.empty(0, object)]
    lines = [np.empty(0, np.int64)]
    total = 0
    while True:
        start = skipped + reader.line_num + 1
        rows = _take(reader, _BATCH, skipped)
        if not rows:
            return np.concatenate(cells).reshape(total, columns), np.concatenate(lines)
        total += len(rows)
        limits.check_shape(total, columns)

        numbers = start + np.arange(len(rows))
        if skipped + reader.line_num != numbers[-1]:
            numbers = start + np.cumsum([0, *map(_height, rows[:-1])])
            for row, line in zip(rows, numbers, strict=True):
                _check_breaks(row, line, columns, separator)
        if aligned:
            rows = list(map(tabs.close_up, rows))
        if set(map(len, rows)) != {columns}:
            rows = [_fit(r, int(n), columns, separator) for r, n in zip(rows, numbers, strict=True)]
        cells.append(np.fromiter(chain.from_iterable(rows), object, len(rows) * columns))
        lines.append(numbers)


def _check_breaks(row: list[str], line: int, columns: int, separator: str) -> None:
    """Refuse rows that two stray quotes, such as ditto marks, have made into one cell."""
    for cell in row:
        if "\n" not in cell:
            continue
        parts = [part.split(separator) for part in cell.split("\n")]
        later = [piece for part in parts[1:] for piece in part]
        spans_a_row = len(parts[0]) + len(parts[1]) > columns
        if spans_a_row and any(map(header.is_figure, later + parts[0])):
            raise DataError(
                f"A quoted cell in line {line} continues over what seem to be rows of data. "
                f"{_QUOTE_REMEDY} If it is a note, put it on one line."
            )


def _fit(row: list[str], line: int, columns: int, separator: str) -> list[str]:
    """Give a row the width of the header, if that loses and shifts nothing."""
    filled = header.width(row)
    if filled > columns:
        raise DataError(
            f"Line {line} has {filled} cells, but the header names {columns}. Name every column, "
            "and put quotes around a cell that contains the separator, such as a decimal comma."
        )
    if separator == " " and 0 < filled < columns:
        raise DataError(
            f"Line {line} has {filled} cells, but the header names {columns}. When spaces separate "
            "the cells, an empty cell cannot be detected: write NA in it, and put quotes around "
            "names with spaces."
        )
    return (row + [""] * columns)[:columns]
