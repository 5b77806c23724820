"""Merged cells: repeat them down their rows, unless that would invent or change units."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_crm.data.files.survey import Range
from bayes_crm.data.table import Table

# One such cell across several rows may be their total, or the figure of each.
_OF_ONE_ROW = ("count", "failures", "withdrawn", "suspensions")
_UNMERGE = "Unmerge the cells"


def fill(cells: np.ndarray, lines: np.ndarray, ranges: Sequence[Range]) -> np.ndarray:
    """Repeat each merged value down its column, and return the cells that another one covers."""
    covered = np.zeros(cells.shape, bool)
    for top, bottom, left, right in ranges:
        first, end = np.searchsorted(lines, [top + 1, bottom + 2])
        if left < cells.shape[1] and first < end and lines[first] == top + 1:
            value = cells[first, left]
            # The covered cells may still hold values that the user cannot see.
            cells[first:end, left : right + 1] = None
            cells[first:end, left] = value
            covered[first:end, left : right + 1] = True
            covered[first, left] = False
    return covered


def check_merged(table: Table, roles: Mapping[str, str]) -> None:
    """Refuse merged cells that leave in doubt how many units there are, or what was seen."""
    covered = {role: table.covered[name] for role, name in roles.items() if name in table.covered}
    for role, rows in covered.items():
        name = roles[role]
        table.refuse(
            rows & pd.isna(table.columns[name]),
            name,
            "is covered by a merged cell",
            f"{_UNMERGE}, and give each column its own value. For an exact time between two "
            "bounds, write it in both.",
        )
        if role in _OF_ONE_ROW:
            table.refuse(
                rows,
                name,
                "is merged with the row above",
                f"{_UNMERGE}, and give each row its own number.",
            )
    if "time" in covered:
        repeated = covered["time"].copy()
        for role in ("event", "count", "failures"):
            if role in roles:
                repeated &= covered.get(role, False)
        table.refuse(
            repeated,
            roles["time"],
            "is merged with the row above, which may be the same unit,",
            f"{_UNMERGE}, and give each unit one row with its own time.",
        )
