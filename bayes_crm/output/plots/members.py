"""The answers of an average's members, side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_crm.answers.average_tables import AVERAGE, MEMBER_COLUMNS
from bayes_crm.answers.tables import LIMITS
from bayes_crm.errors import ModelError
from bayes_crm.intervals.mixture import ENVELOPE
from bayes_crm.output.plots.style import canvas, colour, literal, log_time
from bayes_crm.spec.labels import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 60
_COLOURS = {AVERAGE: colour(1), ENVELOPE: "black"}


def _check(table: object) -> None:
    if not isinstance(table, pd.DataFrame) or {*MEMBER_COLUMNS, *LIMITS} - set(table):
        raise ModelError(
            "plot_members draws a table from by_member, such as average.by_member.quantile(0.1)."
        )
    if not 0 < len(table) <= _MOST_ROWS:
        raise ModelError(
            f"The table has {len(table):,} rows, and from 1 to {_MOST_ROWS} can be drawn. Ask for "
            "fewer points or settings."
        )


def _in_words(row: pd.Series, columns: list[str]) -> str:
    return ", ".join(f"{name} = {label(row[name])}" for name in columns)


def side_by_side(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each row's estimate as a dot on its interval. An open end runs to the edge."""
    _check(table)
    asked = list(table.columns[: list(table).index("model")])
    varying = [name for name in asked if table[name].nunique(dropna=False) > 1]
    ax = canvas(ax, "Estimate and bounds", "", height=1.4 + 0.32 * len(table))
    values = table[list(LIMITS)].to_numpy(float)
    shown = values[np.isfinite(values) & (values != 0)]
    least, most = (shown.min(), shown.max()) if len(shown) else (0.0, 1.0)
    if least > 0 and most > 5 * least:
        ax.set_xlim(least / 1.5, most * 1.5)
        log_time(ax)
    else:
        margin = 0.08 * (most - least) or 0.5
        ax.set_xlim(least - margin, most + margin)
    left, right = ax.get_xlim()
    names = []
    for y, (_, row) in enumerate(table.iterrows()):
        tone = _COLOURS.get(row["model"], colour(0))
        ends = values[y, 1:]
        ax.plot(np.clip(ends, left, right), [y, y], color=tone, linewidth=1.6)
        closed = ends[(ends > left) & (ends < right)]
        ax.plot(closed, np.full(len(closed), y), "|", color=tone, markersize=9)
        ax.plot(row["estimate"], y, "o", color=tone)
        weight = "" if np.isnan(row["weight"]) else f" ({row['weight']:.0%})"
        where = f"{_in_words(row, varying)}: " if varying else ""
        names.append(literal(f"{where}{row['model']}{weight}"))
    ax.set_yticks(range(len(table)), names)
    ax.set_ylim(len(table) - 0.4, -0.6)
    common = _in_words(table.iloc[0], [name for name in asked if name not in varying])
    ax.set_title(literal(f"By model (weight){', at ' if common else ''}{common}"))
    ax.grid(axis="x", alpha=0.25)
    return ax
