"""Fitted curves with their bands, against time or stress."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.output.plots.style import (
    CURVE,
    GREY,
    canvas,
    colour,
    legend,
    literal,
    log_time,
    mark_changes,
    mark_ends,
    marker,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER = (0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 40, 63.2, 80, 95, 99.9)


class Observed(NamedTuple):
    """The data's own curve."""

    label: str
    stairs: EmpiricalCurve
    points: EmpiricalCurve  # the plotting positions
    last: float
    inspected: bool


class Curve(NamedTuple):
    """A fitted curve, and perhaps the data's own."""

    label: str
    table: pd.DataFrame  # estimate, and any lower and upper, indexed by time or stress
    colour: int
    dashed: bool = False
    observed: Observed | None = None
    reach: float = np.inf  # later times are drawn only so that all curves end together


class TimeAxis(NamedTuple):
    """The scale of time, and what is marked on it."""

    log: bool
    changes: Sequence[tuple[float, float]]  # each with its lag
    test_ends: Sequence[float]
    limits: tuple[float, float] | None  # if the user chose them


class Labels(NamedTuple):
    """A plot's title, and the unit of time."""

    title: str
    unit: str | None


def _band(ax: Axes, curve: Curve) -> None:
    x = curve.table.index.to_numpy()
    shown = curve.table.clip(-1e300, 1e300)
    tone = colour(curve.colour)
    if "lower" in shown and curve.dashed:  # a second shading could not be told from the first
        ax.plot(x, shown[["lower", "upper"]], color=tone, linewidth=1.2, linestyle=":")
    elif "lower" in shown:
        ax.fill_between(x, shown["lower"], shown["upper"], color=tone, alpha=0.18, linewidth=0)
    style = "--" if curve.dashed else "-"
    ax.plot(
        x,
        curve.table["estimate"],
        style,
        color=tone,
        linewidth=1.8,
        label=literal(curve.label),
        gid=CURVE,
    )


def _observed(curves: Sequence[Curve]) -> list[tuple[Observed, str, str]]:
    """Return the empirical curves, each with its colour and marker."""
    found = [(c.observed, colour(c.colour), marker(c.colour)) for c in curves if c.observed]
    return [(found[0][0], "black", "o")] if len(found) == 1 else found


def _dots(ax: Axes, x: ArrayLike, y: ArrayLike, symbol: str, tone: str, label: str = "") -> None:
    ax.plot(x, y, symbol, color=tone, markersize=4, markerfacecolor="white", label=label or None)


def _thinned(points: EmpiricalCurve) -> EmpiricalCurve:
    return EmpiricalCurve(*(x[:: 1 + len(points.time) // 1000] for x in points))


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
    axis: TimeAxis,
    labels: Labels,
    ax: Axes | None,
) -> Axes:
    """Draw survival, hazard or cumulative hazard."""
    rate = what == "Hazard" and labels.unit
    ax = canvas(ax, with_unit("Time", labels.unit), with_unit(what, f"1/{rate}" if rate else None))
    change = (lambda s: s) if what.startswith("Survival") else (lambda s: -np.log(s))
    for curve in curves:
        _band(ax, curve)
    for observed, tone, symbol in _observed(curves):
        if observed.inspected:  # between inspections the data say nothing
            time, survival = _thinned(observed.stairs)
            with np.errstate(divide="ignore"):
                _dots(ax, time, change(survival), symbol, tone)
            _dots(ax, [], [], "o", "black", observed.label)
        else:
            staircase(ax, observed.stairs, observed.last, change, color=tone, linewidth=1.0)
            ax.plot([], [], color="black", linewidth=1.0, label=observed.label)
    mark_changes(ax, axis.changes)
    mark_ends(ax, axis.test_ends)
    ax.set_title(labels.title)
    log = axis.log
    first = min(curve.table.index[0] for curve in curves)
    last = max(curve.table.index[-1] for curve in curves)
    ax.set_xlim(axis.limits or ((first, 1.3 * last) if log else (0, last)))
    joined = pd.concat([c.table[c.table.index <= c.reach] for c in curves]).replace(np.inf, np.nan)
    if log:
        log_time(ax)
    if what.startswith("Survival"):
        ax.set_ylim(0, 1.02)
    elif log and what == "Hazard":
        top = joined["estimate"].max()
        ax.set(yscale="log", ylim=(max(joined["estimate"].min() / 3, top * 1e-9), top * 3))
    else:  # a band that soars at one end would flatten all the rest
        upper = joined.get("upper", joined["estimate"])
        top = max(1.25 * upper.quantile(0.9), 1.05 * joined["estimate"].quantile(0.99))
        ax.set_ylim(0, top if top > 0 else 1)
    return legend(ax)


def probability_paper(
    curves: Sequence[Curve], axis: TimeAxis, labels: Labels, ax: Axes | None
) -> Axes:
    """Draw survival on Weibull paper, where one Weibull is a straight line."""

    def height(survival: Any) -> Any:
        return np.log(-np.log(np.clip(survival, 1e-12, 1 - 1e-12)))

    ax = canvas(ax, with_unit("Time", labels.unit), "Failed (%), Weibull scale")
    heights = [np.zeros(0)]
    for curve in curves:
        _band(ax, curve._replace(table=height(curve.table)))
    for observed, tone, symbol in _observed(curves):
        time, survival = _thinned(observed.points)
        on_paper = (survival > 1e-9) & (survival < 1 - 1e-9)
        heights.append(height(survival[on_paper]))
        _dots(ax, time[on_paper], heights[-1], symbol, tone)
    shown = np.concatenate(heights)
    if len(shown):
        _dots(ax, [], [], "o", GREY, "Failures")
    low, high = (shown.min() - 0.7, shown.max() + 0.7) if len(shown) else (-7.0, 2.0)
    mark_changes(ax, axis.changes)
    mark_ends(ax, axis.test_ends)
    if axis.limits is not None:
        ax.set_xlim(axis.limits)
    ax.set_yticks(height(1 - np.array(_PAPER) / 100), [f"{share:g}" for share in _PAPER])
    ax.set(ylim=(low, high), title=labels.title)
    log_time(ax)
    ax.grid(alpha=0.25, which="both")
    return legend(ax)


def life_stress(
    curves: Sequence[Curve],
    stress: str,
    tested: tuple[float, float] | None,
    use: float | None,
    points: pd.DataFrame,
    labels: Labels,
    ax: Axes | None,
) -> Axes:
    """Draw quantiles of life against a stress, with the units that were held at one level."""
    ax = canvas(ax, stress, with_unit("Life at constant stress", labels.unit))
    for curve in curves:
        _band(ax, curve)
    if use is not None:
        ax.axvline(use, color=GREY, linestyle="--", linewidth=0.9, label="In use")
    for failed, symbol, label in ((True, "x", "Failed"), (False, "^", "Still running")):
        shown = points[points["event"] == failed].iloc[:2000]
        if len(shown):
            ax.plot(shown["stress"], shown["time"], symbol, color=GREY, markersize=4, label=label)
    if tested is not None:
        ax.axvspan(*tested, color=GREY, alpha=0.07, linewidth=0, label="Tested range")
    lives = np.concatenate([*(curve.table["estimate"] for curve in curves), points["time"]])
    lives = lives[np.isfinite(lives) & (lives > 0)]
    ax.set(title=labels.title, ylim=(lives.min() / 5, lives.max() * 5) if len(lives) else (1, 10))
    ax.set_yscale("log")
    return legend(ax)
