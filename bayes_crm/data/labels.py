"""Read text columns: causes, profiles and covariates."""

import math
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from bayes_crm.data.cells import DASHES, as_label, distinct, is_missing, is_number, spread, tidy
from bayes_crm.data.numerals import NumberFormat, plain_floats, readings
from bayes_crm.data.table import Column, Table

_NO_CAUSE = DASHES | {"none", "unknown", "?"}


def read_profiles(table: Table, name: str) -> Column:
    """Return the label of each row's schedule."""
    codes, cells = distinct(table.columns[name])
    return _text_column(*_unify(codes, [as_label(cell) for cell in cells]))


def read_causes(table: Table, name: str, event: np.ndarray) -> Column:
    """Return the label of each failure's cause, and nothing for a survivor."""
    codes, cells = distinct(table.columns[name])
    texts = [as_label(cell) for cell in cells]
    texts = ["" if text.casefold() in _NO_CAUSE else text for text in texts]
    # Unified among all rows to compare them; only the failures' labels are kept.
    codes, labels = _unify(codes, texts)
    carried = np.bincount(codes[event] + 1, minlength=len(labels) + 1)[1:] > 0
    table.refuse(
        ~event & spread(carried, codes, False),
        name,
        "gives a survivor a cause that failures also have",
        "Leave a survivor's cause empty, or code the unit as failed.",
    )
    return _text_column(np.where(event, codes, -1), labels)


def read_covariate(name: str, numbers: NumberFormat) -> Column:
    """Return a column as numbers if it is numbers, and otherwise as tidy labels."""
    column = numbers.table.columns[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _categorical(column)
    kind = column.dtype.kind
    if kind in "biuf":
        return column if isinstance(column, np.ndarray) else _from_nullable(column)
    if kind not in "OU" or isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return column

    codes, cells = distinct(column)
    if len(cells) and all(isinstance(cell, bool | np.bool_) for cell in cells):
        return spread(cells, codes, math.nan if (codes < 0).any() else False)
    if len(cells) and not any(isinstance(cell, str) or is_number(cell) for cell in cells):
        return pd.Series(column).array

    found = readings(cells)
    values = numbers.choose(name, codes, found)
    if values is not None and not _is_serial_number(values, cells):
        rows = spread(values, codes, math.nan)
        return rows.astype(np.int64) if _is_integer(rows, cells) else rows

    codes, labels = _unify(codes, [tidy(str(cell)) for cell in cells])
    text = _text_column(codes, labels)
    # A second reading would not know why these were refused as numbers. It leaves categories be.
    return pd.Categorical(text) if readings(np.array(labels, object)) else text


def _from_nullable(column: ExtensionArray) -> np.ndarray | None:
    if column.dtype.kind == "f":
        return plain_floats(column)
    if np.asarray(column.isna()).any():
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.asarray(column, {"b": bool, "i": np.int64, "u": np.uint64}[column.dtype.kind])


def _is_serial_number(values: np.ndarray, cells: np.ndarray) -> bool:
    """Tell whether a float would lose digits, and so merge labels that differ."""
    return any(
        isinstance(cell, str) and cell.strip().isdigit() for cell in cells[np.abs(values) >= 2**53]
    )


def _is_integer(rows: np.ndarray, cells: np.ndarray) -> bool:
    if not ((np.abs(rows) < 2**53) & (rows == np.floor(rows))).all():
        return False
    return not any(str(cell).rstrip().endswith((".0", ",0")) for cell in cells)


def _unify(codes: np.ndarray, texts: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Merge labels that are spelt alike under their commonest spelling, in their order."""
    sizes: dict[str, int] = {}
    counted = np.bincount(codes + 1, minlength=len(texts) + 1)[1:].tolist()
    for text, size in zip(texts, counted, strict=True):
        if not is_missing(text):
            sizes[text] = sizes.get(text, 0) + size
    best: dict[str, str] = {}
    for text, size in sizes.items():
        rival = best.setdefault(_folded(text), text)
        # Ties go by the alphabet, so that the order of the rows does not matter.
        if (-size, text) < (-sizes[rival], rival):
            best[_folded(text)] = text
    positions = {folded: at for at, folded in enumerate(best)}
    merged = [positions[_folded(text)] if text in sizes else -1 for text in texts]
    return spread(merged, codes, -1), list(best.values())


def _folded(text: str) -> str:
    """Return a label without its case, the width of its letters, or a full stop after a word."""
    if not text.isascii():
        # The rest of NFKC would merge labels that differ, such as 10² and 102.
        text = "".join(
            unicodedata.normalize("NFKC", c) if "\uff01" <= c <= "\uff5e" else c for c in text
        )
    return (text.removesuffix(".") if text[-2:-1].isalpha() else text).casefold()


def _text_column(codes: np.ndarray, labels: list[str]) -> Column:
    """Return labels in the type that this version of pandas uses for text."""
    return pd.Series([*labels, "", np.nan]).array.take(codes)


def _categorical(column: pd.Categorical) -> pd.Categorical:
    categories = list(column.categories)
    if not all(isinstance(category, str) for category in categories):
        return column
    texts = [tidy(category) for category in categories]
    if texts == categories and len(set(map(_folded, texts)) - {""}) == len(texts):
        return column
    codes, labels = _unify(column.codes.astype(np.int64), texts)
    return pd.Categorical.from_codes(codes, labels, ordered=column.ordered)
