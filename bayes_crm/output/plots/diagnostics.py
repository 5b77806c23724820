"""Plots that check a fit, or set two side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_crm.checks.predictive import Replayed
from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.output.plots.curves import staircase
from bayes_crm.output.plots.style import GREY, canvas, colour, legend, literal, mark_changes, marker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 8


def replicates(replayed: Replayed, ax: Axes | None) -> Axes:
    """Draw replicated empirical curves around the observed one."""
    observed, p_values, source = replayed.observed, replayed.table["p_value"], replayed.source
    ax = canvas(ax, "Time", "Survival probability")
    time, shown = np.append(0.0, replayed.grid), replayed.curves[:100].T
    ax.step(
        time,
        np.vstack([np.ones(shown.shape[1]), shown]),
        where="post",
        color=colour(0),
        alpha=0.15,
        linewidth=0.7,
    )
    ax.plot([], [], color=colour(0), linewidth=0.9, label=f"Replicates from the {source}")
    staircase(ax, observed, time[-1], lambda s: s, color="black", linewidth=1.6, label="Observed")
    mark_changes(ax, replayed.changes_and_lags)
    listed = p_values[p_values.index.isin(p_values.nsmallest(_MOST_LINES).index)]
    lines = [f"{p:.2f}  {literal(name)}{' *' * (p < 0.05)}" for name, p in listed.items()]
    box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "none"}
    ax.text(
        0.02,
        0.03,
        "\n".join(["Predictive p-values", *lines]),
        transform=ax.transAxes,
        fontsize="small",
        bbox=box,
    )
    ax.set(xlim=(0, time[-1]), ylim=(0, 1.02), title=f"{source.capitalize()} predictive check")
    return legend(ax, loc="upper right")


def residuals(stairs: EmpiricalCurve, ax: Axes | None) -> Axes:
    """Draw the cumulative hazard of Cox-Snell residuals, which should follow the diagonal."""
    ax = canvas(ax, "Cox-Snell residual", "Cumulative hazard of the residuals")
    time = stairs.time[:: 1 + len(stairs.time) // 1000]
    total = -np.log(np.maximum((stairs.at(time) + stairs.at(time, before=True)) / 2, 1e-300))
    top = 1.05 * max(time.max(initial=0.0), total.max(initial=0.0)) or 1.0
    ax.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=0.9, label="A perfect fit")
    ax.plot(time, total, "o", color=colour(0), markersize=4, label="Failures")
    ax.set(xlim=(0, top), ylim=(0, top), title="Cox-Snell residuals")
    return legend(ax)


def lag(name: str, profile: pd.DataFrame | None, draws: np.ndarray | None, ax: Axes | None) -> Axes:
    """Draw a lag's profile likelihood and its posterior, each relative to its peak."""
    ax = canvas(ax, name, "Relative to the peak")
    if draws is not None:
        counts, edges = np.histogram(draws, 24)
        ax.stairs(
            counts / counts.max(), edges, fill=True, color=colour(0), alpha=0.35, label="Posterior"
        )
    if profile is not None:
        ax.plot(
            profile[name],
            np.exp(-profile["deviance"] / 2),
            color=colour(1),
            label="Profile likelihood",
        )
        ax.axhline(
            np.exp(-3.841 / 2), color=colour(1), linestyle=":", label="95% limit of the profile"
        )
    ax.set(ylim=(0, 1.3), yticks=np.linspace(0, 1, 6), title="What the data say of the lag")
    return legend(ax, loc="upper center", ncols=3)


def forest(
    summaries: Mapping[str, pd.DataFrame], links: Mapping[str, str], level: str, ax: Axes | None
) -> Axes:
    """Draw estimates and intervals, each parameter on a scale of its own, with the numbers."""
    rows = len(links) * len(summaries)
    ax = canvas(
        ax,
        f"Estimate and {level} interval, each parameter on its own scale",
        "Parameter",
        1.5 + 0.27 * rows,
    )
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
            ax.plot([low, high], [y, y], color=colour(k), linewidth=1.6)
            ax.plot(mid, y, marker(k), color=colour(k), label=literal(list(summaries)[k]))
            ax.text(
                1.1,
                y,
                "{1:.3g} ({0:.3g} to {2:.3g})".format(*numbers),
                va="center",
                fontsize="small",
            )
        if row % 2:
            ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.06, linewidth=0)
    ax.set_yticks(
        range(len(links)), [literal(n) + " (log)" * (link == "log") for n, link in links.items()]
    )
    ax.set(xlim=(-0.08, 1.85), xticks=[], ylim=(len(links) - 0.5, -0.5))
    return legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4)
