"""The stress, drawn under a curve against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayes_crm.output.plots.style import GREY, colour, literal
from bayes_crm.spec.schedule import Schedule, level_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT = 0.16  # of the axes, for each stress
_MOST_CORNERS = 1200
_COLUMNS = 200


def _corners(schedule: Schedule, name: str) -> tuple[np.ndarray, np.ndarray]:
    start, first, last = schedule._segments
    end = np.append(start[1:], schedule.period or np.inf)
    return np.column_stack([start, end]).ravel(), np.column_stack([first[name], last[name]]).ravel()


def _trace(ax: Axes, schedule: Schedule, name: str, grid: np.ndarray, tone: str) -> None:
    """Draw a line or, where it would be a blur, the band that it fills."""
    (time, level) = _corners(schedule, name)
    period = schedule.period
    cycles = 1 if period is None else np.ceil(grid[-1] / period)
    if period is not None and grid[-1] > _COLUMNS * period / 4:
        ax.fill_between(grid, level.min(), level.max(), color=tone, alpha=0.25, linewidth=0)
        return
    time = (time + (period or 0) * np.arange(cycles)[:, None]).ravel()
    shown = (time > grid[0]) & (time < grid[-1])
    time = np.append(time[shown], grid)
    level = np.append(np.resize(level, len(shown))[shown], level_at(schedule, name, grid))
    order = np.argsort(time, kind="stable")
    if shown.sum() <= _MOST_CORNERS:
        ax.plot(time[order], level[order], color=tone, linewidth=0.8, alpha=0.7)
        return
    opens = np.searchsorted(time[order], grid)
    low, high = (extreme.reduceat(level[order], opens) for extreme in (np.minimum, np.maximum))
    ax.fill_between(grid, low, high, color=tone, alpha=0.25, linewidth=0)


def draw_stresses(ax: Axes, schedules: Sequence[Schedule]) -> None:
    """Give each stress that changes a strip at the foot of the axes, with a scale on the right."""
    names = dict.fromkeys(k for s in schedules for k, v in s._levels.items() if np.ptp(v))
    grid = (np.geomspace if ax.get_xscale() == "log" else np.linspace)(*ax.get_xlim(), _COLUMNS)
    for place, name in enumerate(list(names)[:3]):
        strip = ax.inset_axes((0, place * _HEIGHT, 1, _HEIGHT), sharex=ax, zorder=0)
        for i, schedule in enumerate(schedules):
            _trace(strip, schedule, name, grid, colour(i) if len(schedules) > 1 else GREY)
        strip.set_ylabel(literal(name), color=GREY, fontsize="small")
        strip.yaxis.set_label_position("right")
        strip.yaxis.tick_right()
        strip.margins(y=0.2)
        strip.locator_params(axis="y", nbins=2)
        strip.tick_params(labelsize="x-small", colors=GREY)
        strip.xaxis.set_visible(False)
        strip.patch.set_visible(False)
        strip.spines[["top", "left", "bottom"]].set_visible(False)
    low, high = ax.get_ylim()
    if names and ax.get_yscale() == "linear":  # make room below the curves
        share = _HEIGHT * min(len(names), 3) + 0.02
        ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
        ax.set_ylim(low - (high - low) * share / (1 - share), high)
        if (legend := ax.get_legend()) and legend.get_bbox_to_anchor() is ax.bbox:
            legend.set_bbox_to_anchor((0, share, 1, 1 - share))
