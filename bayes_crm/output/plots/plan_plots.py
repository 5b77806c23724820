"""The three pictures of a plan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_crm.output.plots.style import GREY, canvas, colour, legend, with_unit
from bayes_crm.planning.precision import Precision
from bayes_crm.spec.steps import Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _schedule(
    ax: Axes, plan: Precision, schedules: Sequence[Steps], end: float, unit: str | None
) -> None:
    name = next(iter(schedules[0].stresses), "step")
    rows = plan.table.itertuples()
    canvas(ax, with_unit("Time", unit), name).set_title("The test, and its expected failures")
    last = end if end < np.inf else 1.5 * max(schedules[0].at, default=1.0)
    for schedule in schedules:
        levels = schedule.stresses.get(name, range(1, len(schedule) + 1))
        edges = [0.0, *schedule.at, last]
        ax.stairs(levels, edges, baseline=None, color=colour(0), linewidth=2)
        for level, start, stop, row in zip(levels, edges, edges[1:], rows, strict=False):
            words = f"{row.failures:.3g}"
            if len(schedules) > 1:
                words += f" of {row.units} units"
            place = ((start + stop) / 2, level)
            ax.annotate(words, place, (0, 4), textcoords="offset points", ha="center", size="small")
    ax.margins(y=0.2)
    if len(schedules[0]) == 1 and not schedules[0].stresses:
        ax.set(yticks=[], ylabel="")
    if end == np.inf and len(schedules[0]) == 1:
        ax.set(xticks=[], xlabel="Time, until all have failed")


def draw_plan(
    plan: Precision,
    schedules: Sequence[Steps],
    end: float,
    unit: str | None,
    moved: pd.Series,
    wrong: pd.DataFrame,
) -> tuple[Axes, Axes, Axes]:
    """Draw the schedule, and the error's sensitivity to the plan and the planning values."""
    from matplotlib import pyplot

    first, second, third = pyplot.subplots(1, 3, figsize=(12.5, 3.9), layout="constrained")[1]
    _schedule(first, plan, schedules, end, unit)
    error = f"SE of the {plan.aim}"
    moved = moved[moved < 3 * plan.se]
    canvas(second, str(moved.index.name), error).set_title("If the plan is changed")
    second.plot(moved.index, moved, color=colour(0))
    second.plot(moved.attrs["planned"], plan.se, "o", color=colour(0), label="The plan")
    canvas(third, "True value / planning value", error).set_title(
        "If the planning values are wrong"
    )
    for k, (what, errors) in enumerate(wrong.where(wrong < 100 * plan.se).items()):
        third.plot(wrong.index, errors, color=colour(k), label=what)
    third.axvline(1, color=GREY, linewidth=0.8, linestyle="--")
    third.set_xscale("log")
    third.set_xticks([0.5, 0.7, 1, 1.4, 2], ["0.5", "0.7", "1", "1.4", "2"])
    third.minorticks_off()
    for ax in (second, third):
        legend(ax).set_ylim(bottom=0)
    return first, second, third
