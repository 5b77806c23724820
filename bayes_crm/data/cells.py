"""Columns as their distinct cells, so that slow work is done once a value and not once a row."""

import numbers
import re
import unicodedata
from decimal import Decimal
from typing import SupportsFloat, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.data.table import Column

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}
DASHES = {"-", "--", "–", "—", "."}


def distinct(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Return a code for each row, -1 where it is missing, and the cells that the codes index."""
    if not isinstance(column, np.ndarray) and type(column) is pd.arrays.NumpyExtensionArray:
        column = column.to_numpy()
    try:
        codes, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):
        # Lists and the like cannot be hashed.
        return np.arange(len(column)), np.fromiter(column, object, len(column))
    if getattr(cells.dtype, "kind", "O") in "mM":
        cells = pd.array(cells)
    return codes, np.asarray(cells, dtype=object)


def spread(values: ArrayLike, codes: np.ndarray, missing: float) -> np.ndarray:
    """Give each row the value of its cell."""
    return np.append(np.asarray(values, dtype=type(missing)), missing)[codes]


def tidy(text: str) -> str:
    """Return a text without stray spaces."""
    text = text.replace("\u200b", "").replace("\ufeff", "")
    return unicodedata.normalize("NFC", " ".join(text.split()))


def is_missing(text: str) -> bool:
    """Tell whether a stripped text stands for no value. Na is sodium."""
    return text.casefold() in _MISSING and text != "Na"


def is_number(cell: object) -> TypeGuard[SupportsFloat]:
    """Tell whether a cell is a real number, as against text, a flag or a duration."""
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.timedelta64)


def as_label(cell: object) -> str:
    """Return a cell as text, with a whole number written as one: 1.0 gives "1"."""
    text = tidy(str(cell))
    whole = re.fullmatch(r"(-?\d+)[.,]0+([eE]\+?0+)?", text)
    return whole[1] if whole else text
