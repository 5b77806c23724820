"""Plots that check a fit, or set two side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_crm.checks.predictive import Replayed
from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.output.plots.bands import staircase
from bayes_crm.output.plots.style import (
    BELOW,
    GREY,
    canvas,
    colour,
    legend,
    literal,
    log_time,
    makes_room,
    mark_changes,
    marker,
    method_index,
    with_unit,
)
from bayes_crm.output.typeset import with_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_LOTS = 30
_MOST_LINES = 8
_MOST_GROUPS = 7


def _pooled(replayed: Replayed, ax: Axes) -> None:
    time = np.append(0.0, replayed.grid)
    shown = replayed.curves[:100].T
    heights = np.vstack([np.ones(shown.shape[1]), shown])
    ax.step(time, heights, where="post", color=colour(0), alpha=0.15, linewidth=0.7)
    ax.plot([], [], color=colour(0), linewidth=0.9, label=f"Replicates from the {replayed.source}")
    staircase(ax, replayed.observed, time[-1], np.array, color="black", lw=1.6, label="Observed")
    ax.set_xlim(0, time[-1])


def _by_group(replayed: Replayed, ax: Axes) -> None:
    for k, group in enumerate(replayed.groups):
        for stairs, last in group.replicated:
            staircase(ax, stairs, last, np.array, color=colour(k), alpha=0.15, lw=0.7)
        staircase(ax, *group.observed, np.array, color=colour(k), lw=2, label=literal(group.name))
    ax.plot([], [], color=GREY, linewidth=0.7, label=f"Replicates from the {replayed.source}")
    lasts = [group.observed[1] for group in replayed.groups]
    if max(lasts) > 15 * min(lasts) > 0:
        first = replayed.observed.time.min(initial=min(lasts))
        ax.set_xlim(first / 3, max(lasts))
        log_time(ax)
    else:
        ax.set_xlim(0, max(lasts))


def replicates(replayed: Replayed, ax: Axes | None) -> Axes:
    """Draw replicated empirical curves around the observed one, by group if there are a few."""
    p_values = replayed.table["p_value"]
    source = replayed.source
    ax = canvas(ax, with_unit("Time", replayed.time_unit), "Survival probability")
    grouped = 0 < len(replayed.groups) <= _MOST_GROUPS
    (_by_group if grouped else _pooled)(replayed, ax)
    mark_changes(ax, replayed.changes_and_lags)
    least = p_values.nsmallest(3 if grouped else _MOST_LINES)  # groups leave little room
    listed = replayed.printed["p_value"][p_values.index.isin(least.index)]
    heading = "Predictive p-values" if len(listed) == len(p_values) else "Smallest p-values"
    lines = [
        f"{literal(name)}: {p}{' *' if name in replayed.flagged else ''}"
        for name, p in listed.items()
    ]
    box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "none"}
    ax.text(
        0.02,
        0.03,
        "\n".join([heading, *lines]),
        transform=ax.transAxes,
        fontsize="small",
        bbox=box,
    )
    ax.set(ylim=(0, 1.02), title=f"{source.capitalize()} predictive check")
    # Where few units fail, the curves run through the upper right corner.
    return legend(ax, **BELOW if makes_room(ax) else {"loc": "upper right"})


def residuals(points: EmpiricalCurve, method: int, ax: Axes | None) -> Axes:
    """Draw the cumulative hazard of Cox-Snell residuals, which should follow the diagonal."""
    ax = canvas(ax, "Cox-Snell residual", "Cumulative hazard of the residuals")
    shown = np.flatnonzero(points.survival > 1e-9)[:: 1 + len(points.time) // 1000]
    time = points.time[shown]
    total = -np.log(points.survival[shown])
    top = 1.05 * max(time.max(initial=0.0), total.max(initial=0.0)) or 1.0
    ax.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=0.9, label="A perfect fit")
    ax.plot(time, total, "o", color=colour(method), markersize=4, label="Failures")
    ax.set(xlim=(0, top), ylim=(0, top), title="Cox-Snell residuals")
    return legend(ax)


def forest(
    summaries: Mapping[str, pd.DataFrame],
    links: Mapping[str, str],
    kinds: Mapping[str, str],
    ax: Axes | None,
) -> Axes:
    """Draw estimates and intervals, each parameter on a scale of its own, with the numbers."""
    rows = len(links) * len(summaries)
    ax = canvas(ax, "Each parameter is on its own scale", "Parameter", 1.5 + 0.27 * rows)
    for row, (name, link) in enumerate(links.items()):
        found = {
            k: s.loc[name, ["lower", "estimate", "upper"]]
            for k, s in enumerate(summaries.values())
            if name in s.index
        }
        natural = np.array(list(found.values()), dtype=float)
        with np.errstate(divide="ignore"):
            placed = np.log(natural) if link == "log" else natural
        finite = placed[np.isfinite(placed)] if np.isfinite(placed).any() else np.zeros(1)
        placed = np.clip((placed - finite.min()) / (np.ptp(finite) or 1.0), -0.06, 1.06)
        for k, (low, mid, high), numbers in zip(found, placed, natural, strict=True):
            y = row + 0.75 * ((k + 0.5) / len(summaries) - 0.5)
            own = method_index(method := list(summaries)[k])
            ax.plot([low, high], [y, y], color=colour(own), linewidth=1.6)
            ax.plot(mid, y, marker(own), color=colour(own), label=literal(method))
            lower, estimate, upper = numbers
            ax.text(1.1, y, with_limits(estimate, lower, upper), va="center", fontsize="small")
        if row % 2:
            ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.06, linewidth=0)
    ax.set_yticks(
        range(len(links)),
        [literal(f"{n} (log axis)" if link == "log" else n) for n, link in links.items()],
    )
    ax.set(xlim=(-0.08, 1.85), xticks=[], ylim=(len(links) - 0.5, -0.5))
    explained = {literal(name): f"{literal(name)}: {kind}" for name, kind in kinds.items()}
    entries = {
        explained[name]: line for line in ax.lines if (name := str(line.get_label())) in explained
    }
    ax.legend(
        entries.values(),
        entries,
        fontsize="small",
        frameon=False,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )
    return ax


def lots(tables: Mapping[str, pd.DataFrame], parameter: str, level: str, ax: Axes | None) -> Axes:
    """Draw the lots' effects in their order of size."""
    order = list(tables.values())[-1].sort_values("estimate").index
    named = len(order) <= _MOST_NAMED_LOTS
    height = 2.2 + 0.2 * min(len(order), _MOST_NAMED_LOTS)
    ax = canvas(ax, f"Effect on the log {parameter}, with its {level} interval", order.name, height)
    for k, (method, table) in enumerate(tables.items()):
        y = np.arange(len(order)) + 0.5 * ((k + 0.5) / len(tables) - 0.5)
        own = method_index(method)
        lower, estimate, upper = table.loc[order, ["lower", "estimate", "upper"]].to_numpy().T
        ax.hlines(y, lower, upper, color=colour(own), linewidth=1.4 if named else 0.4)
        ax.plot(
            estimate, y, marker(own), color=colour(own), markersize=5 if named else 2, label=method
        )
    ax.axvline(0, color=GREY, linestyle="--", linewidth=0.9)
    ticks = list(map(literal, order)) if named else []
    ax.set_yticks(range(len(ticks)), ticks)
    return legend(ax, loc="lower right")
