"""Names and levels as text, and which spellings mean the same."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayes_crm.data.cells import as_label


def label(value: object) -> str:
    """Return a level as it appears in names: 30.0 is '30'."""
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return str(value).strip()


def folded(name: object) -> str:
    """Return one spelling for the names that `read` would take as one label."""
    return as_label(name).casefold()


def find(name: str, known: Iterable[Any]) -> Any:
    """Return the one of `known` that is `name` but for case, stray spaces or a final .0."""
    known = list(known)
    if name in known:
        return name
    wanted = folded(name)
    return next((k for k in known if folded(k) == wanted), None)
