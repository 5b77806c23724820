"""Fitted curves with their bands, against time or stress."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.output.plots.style import GREY, canvas, colour, legend, literal, mark_changes, marker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER = (0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 40, 63.2, 80, 95, 99.9)


class Curve(NamedTuple):
    """A fitted curve, and perhaps the data's own."""

    label: str
    table: pd.DataFrame  # estimate, lower and upper, indexed by time or stress
    observed: EmpiricalCurve | None = None
    last: float = np.nan  # the last observation


def _band(ax: Axes, table: pd.DataFrame, index: int, label: str) -> None:
    x, shown = table.index.to_numpy(), table.clip(-1e300, 1e300)
    ax.fill_between(x, shown["lower"], shown["upper"], color=colour(index), alpha=0.18, linewidth=0)
    ax.plot(x, table["estimate"], color=colour(index), linewidth=1.8, label=literal(label))


def staircase(
    ax: Axes,
    stairs: EmpiricalCurve,
    last: float,
    change: Callable[[np.ndarray], np.ndarray],
    **style: Any,
) -> None:
    """Draw an empirical curve from time 0 to the last observation."""
    keep = np.unique(np.linspace(0, len(stairs.time) - 1, min(len(stairs.time), 3000)).astype(int))
    time = np.concatenate([[0.0], stairs.time[keep], [last]])
    with np.errstate(divide="ignore"):
        ax.step(time, change(stairs.at(time)), where="post", **style)


def over_time(
    curves: Sequence[Curve],
    what: str,
    empirical: str,
    marks: Sequence[tuple[float, float]],
    log: bool,
    title: str,
    ax: Axes | None,
) -> Axes:
    """Draw survival, hazard or cumulative hazard."""
    ax = canvas(ax, "Time", what)
    change = (lambda s: s) if what.startswith("Survival") else (lambda s: -np.log(s))
    for index, curve in enumerate(curves):
        _band(ax, curve.table, index, curve.label)
        if curve.observed is not None:
            tone = "black" if len(curves) == 1 else colour(index)
            staircase(ax, curve.observed, curve.last, change, color=tone, linewidth=1.0)
    if any(curve.observed is not None for curve in curves):
        ax.plot([], [], color="black", linewidth=1.0, label=empirical)
    mark_changes(ax, marks)
    joined = pd.concat([curve.table for curve in curves]).replace(np.inf, np.nan)
    ax.set(xscale="log" if log else "linear", title=title)
    ax.set_xlim(joined.index.min() if log else 0, joined.index.max() * (1.3 if log else 1))
    if what.startswith("Survival"):
        ax.set_ylim(0, 1.02)
    elif log and what == "Hazard":
        top = joined["estimate"].max()
        ax.set(yscale="log", ylim=(max(joined["estimate"].min() / 3, top * 1e-9), top * 3))
    else:  # a band that soars at one end would flatten all the rest
        top = max(1.25 * joined["upper"].quantile(0.9), 1.05 * joined["estimate"].quantile(0.99))
        ax.set_ylim(0, top if top > 0 else 1)
    return legend(ax)


def probability_paper(
    curves: Sequence[Curve], marks: Sequence[tuple[float, float]], title: str, ax: Axes | None
) -> Axes:
    """Draw survival on Weibull paper, where one Weibull is a straight line."""

    def height(survival: Any) -> Any:
        return np.log(-np.log(np.clip(survival, 1e-12, 1 - 1e-12)))

    ax, heights = canvas(ax, "Time", "Failed (%), Weibull scale"), [np.zeros(0)]
    for index, curve in enumerate(curves):
        _band(ax, height(curve.table), index, curve.label)
        if curve.observed is not None:
            time = curve.observed.time[:: 1 + len(curve.observed.time) // 1000]
            # Half-way up each drop, so that the last failure has a place too.
            heights.append(height((curve.observed.at(time) + curve.observed.at(time, True)) / 2))
            ax.plot(
                time,
                heights[-1],
                marker(index),
                color=colour(index),
                markersize=4,
                markerfacecolor="white",
            )
    shown = np.concatenate(heights)
    if len(shown):
        ax.plot([], [], "o", color=GREY, markersize=4, markerfacecolor="white", label="Failures")
    low, high = (shown.min() - 0.7, shown.max() + 0.7) if len(shown) else (-7.0, 2.0)
    mark_changes(ax, marks)
    ax.set_yticks(height(1 - np.array(_PAPER) / 100), [f"{share:g}" for share in _PAPER])
    ax.set(xscale="log", ylim=(low, high), title=title)
    ax.grid(alpha=0.25, which="both")
    return legend(ax)


def life_stress(
    curves: Sequence[Curve],
    stress: str,
    tested: tuple[float, float],
    points: pd.DataFrame,
    title: str,
    ax: Axes | None,
) -> Axes:
    """Draw quantiles of life against a stress, with the units that were held at one level."""
    ax = canvas(ax, stress, "Life at constant stress")
    for index, curve in enumerate(curves):
        _band(ax, curve.table, index, curve.label)
    for failed, symbol, label in ((True, "x", "Failed"), (False, "^", "Still running")):
        shown = points[points["event"] == failed].iloc[:2000]
        if len(shown):
            ax.plot(shown["stress"], shown["time"], symbol, color=GREY, markersize=4, label=label)
    ax.axvspan(*tested, color=GREY, alpha=0.07, linewidth=0, label="Tested range")
    lives = np.concatenate([*(curve.table["estimate"] for curve in curves), points["time"]])
    lives = lives[np.isfinite(lives) & (lives > 0)]
    ax.set(title=title, ylim=(lives.min() / 5, lives.max() * 5) if len(lives) else (1, 10))
    ax.set_yscale("log")
    return legend(ax)
