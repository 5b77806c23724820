"""The two panels of the plot of a lag."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_crm.output.plots import bands
from bayes_crm.output.plots.style import GREY, canvas, colour, legend, literal, log_time, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HEIGHT = 7.0  # inches, of a figure with both panels
THRESHOLD = 3.841  # the deviance at a 95% limit
_BINS = 24
_BRIDGE_PANEL = "bridge of axes "


class Bridge(NamedTuple):
    """The hazard across a change."""

    curves: Sequence[bands.Curve]
    marks: Sequence[tuple[float, float]]  # changes, each with the lag to shade
    title: str


class Trace(NamedTuple):
    """The draws of a lag, or the points of its profile likelihood."""

    label: str
    colour: int
    values: np.ndarray
    deviance: np.ndarray | None = None  # of a profile


class Stop(NamedTuple):
    """Where the range of a lag ends, and why."""

    value: float
    label: str


class Knowledge(NamedTuple):
    """What some fits say of a lag, or of a coefficient in its formula."""

    name: str
    unit: str | None
    traces: Sequence[Trace]
    stop: Stop | None
    in_logs: bool


def _panel_above(ax: Axes) -> Axes:
    """Give the upper half of the place of some axes to a second panel, once."""
    figure = ax.figure
    name = f"{_BRIDGE_PANEL}{id(ax)}"
    if made := [each for each in figure.axes if each.get_label() == name]:
        return made[0]
    if (place := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, width, 0.36 * height))
        return figure.add_axes((left, bottom + 0.64 * height, width, 0.36 * height), label=name)
    is_laid_out = figure.canvas.figure.get_layout_engine() is not None
    halves = place.subgridspec(2, 1, hspace=None if is_laid_out else 0.7)
    ax.set_subplotspec(halves[1])
    return figure.add_subplot(halves[0], label=name)


def _draw_bridge(bridge: Bridge, unit: str | None, ax: Axes | None) -> Axes:
    labels = bands.Labels(literal(bridge.title), unit)
    axis = bands.TimeAxis(log=False, changes=bridge.marks, test_ends=(), limits=None)
    ax = bands.over_time(bridge.curves, "Hazard", axis, labels, ax)
    first, last = bridge.curves[0].table.index[[0, -1]]
    ax.set_xlim(first - 0.02 * (last - first), last)  # so that a change at time 0 shows
    return ax


def _bins(draws: np.ndarray, in_logs: bool) -> np.ndarray | int:
    """Return even bins, on a log scale without the longest tails."""
    if not in_logs:
        return _BINS
    low, high = np.quantile(draws, [0.002, 0.998])
    return np.geomspace(max(low, 1e-5 * high), high, _BINS + 1)


def _draw_knowledge(knowledge: Knowledge, ax: Axes) -> Axes:
    canvas(ax, with_unit(knowledge.name, knowledge.unit), "Relative to the peak")
    for trace in knowledge.traces:
        tone = colour(trace.colour)
        if trace.deviance is None:
            counts, edges = np.histogram(trace.values, _bins(trace.values, knowledge.in_logs))
            name = literal(trace.label.replace("Bayes", "Posterior"))
            ax.stairs(counts / counts.max(), edges, fill=True, color=tone, alpha=0.35, label=name)
        else:
            name = literal(trace.label.replace("MLE", "Profile likelihood"))
            ax.plot(trace.values, np.exp(-trace.deviance / 2), color=tone, label=name)
    if any(trace.deviance is not None for trace in knowledge.traces):
        threshold = np.exp(-THRESHOLD / 2)
        ax.axhline(threshold, color=colour(1), linestyle=":", label="95% confidence threshold")
    if (stop := knowledge.stop) is not None:
        ax.axvline(stop.value, 0, 0.72, color=GREY, linestyle="-.", lw=1.1, label=stop.label)
    if knowledge.in_logs:
        log_time(ax)
    ax.set(ylim=(0, 1.45), yticks=np.linspace(0, 1, 6), title="Uncertainty of the lag")
    return legend(ax, loc="upper center", ncols=2)


def draw(bridge: Bridge, knowledge: Knowledge | None, unit: str | None, ax: Axes | None) -> Axes:
    """Draw the bridge above what is known of the lag, and return the lower panel."""
    if knowledge is None or not knowledge.traces:
        return _draw_bridge(bridge, unit, ax)
    ax = canvas(ax, "", "", HEIGHT)
    _draw_bridge(bridge, unit, _panel_above(ax))
    return _draw_knowledge(knowledge, ax)
