"""The distribution of one quantity under a prior and a posterior, or under several."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from bayes_crm.bayes.priors.distributions import to_link
from bayes_crm.errors import ModelError
from bayes_crm.intervals.interval import Interval
from bayes_crm.output import text
from bayes_crm.output.plots.style import (
    BELOW,
    canvas,
    colour,
    legend,
    literal,
    log_time,
    makes_room,
    method_index,
)
from bayes_crm.output.typeset import with_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 400
_TAIL = 0.002  # of the draws, which may lie beyond each end of the axis
_MOST_WIDENING = 4.0  # of the main range, on each side; a wider prior would leave it a spike
_WORTH_A_LOG = 3.0  # the ratio of the ends; beyond it, skew would bias a kernel of one width
_REACH = {"identity": 1e300, "log": 200.0, "logit": 30.0}  # beyond it, an axis cannot hold a number


def _scale(draws: Mapping[str, np.ndarray], link: str) -> str:
    """Return the axis's link: none, unless the values or their distances from 1 vary widely."""
    if link == "identity":
        return link
    ends = np.array([np.nanquantile(x, [0.025, 0.975], method="nearest") for x in draws.values()])
    spans_little = ends.max() < _WORTH_A_LOG * ends.min()
    if link == "logit":
        spans_little &= 1 - ends.min() < _WORTH_A_LOG * (1 - ends.max())
    return "identity" if spans_little else link


def _edges(placed: list[np.ndarray], link: str) -> np.ndarray:
    """Return bins over the first draws, and over the others as far as leaves the first visible."""
    finite = [x[np.isfinite(x)] for x in placed if np.isfinite(x).any()]
    ends = np.array([np.quantile(x, [_TAIL, 1 - _TAIL]) for x in finite])
    if not ends.size or not np.ptp(ends) > 0:
        raise ModelError("This quantity has the same value in every draw, so it has no density.")
    reach = _MOST_WIDENING * (np.ptp(ends[0]) or np.ptp(ends))
    # A narrow distribution is shown however far away it is, since that is the finding.
    is_wide = np.ptp(ends, axis=1) > 2 * reach
    ends[is_wide] = np.clip(ends[is_wide], ends[0, 0] - reach, ends[0, 1] + reach)
    low, high = np.clip([ends.min(), ends.max()], -_REACH[link], _REACH[link])
    return np.linspace(low, high, _POINTS + 1)


def _density(placed: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return a kernel estimate in each bin. Its area is the share of the draws that are inside."""
    from scipy.ndimage import gaussian_filter1d

    finite = placed[np.isfinite(placed)]
    step = edges[1] - edges[0]
    heights = np.histogram(finite, edges)[0] / (len(placed) * step)
    if not heights.any():
        return heights
    spread = np.ptp(np.quantile(finite, [0.25, 0.75])) / 1.34
    width = 1.06 * spread * len(finite) ** -0.2  # the normal reference rule
    # Reflection at the least and the greatest draw keeps the edge of a bounded prior sharp.
    first, last = np.clip(np.searchsorted(edges, [finite.min(), finite.max()]), 1, len(heights))
    run = slice(first - 1, last)
    heights[run] = gaussian_filter1d(heights[run], np.clip(width / step, 0.5, _POINTS))
    return heights


def _median_and_limits(values: np.ndarray, link: str, interval: Interval) -> str:
    median = float(np.nanmedian(values))
    lower = np.nanquantile(values, interval.tail, method="lower")
    upper = np.nanquantile(values, 1 - interval.tail, method="higher")
    if link == "logit":
        return "{} ({} to {})".format(*map(text.probability, (median, lower, upper)))
    return with_limits(median, lower, upper)


def densities(
    draws: Mapping[str, np.ndarray], quantity: str, link: str, interval: Interval, ax: Axes | None
) -> Axes:
    """Draw each density, with its median and interval in the legend. The first is the main one."""
    scale = _scale(draws, link)
    placed = [to_link(values, scale) for values in draws.values()]
    edges = _edges(placed, scale)
    x = (edges[1:] + edges[:-1]) / 2
    if scale != "identity":
        x = np.exp(x) if scale == "log" else expit(x)
    ax = canvas(ax, quantity, "Density" if scale == "identity" else f"Density on the {scale} scale")
    of_prior = method_index("Prior")  # as in the other plots
    others = (index for index in itertools.count() if index != of_prior)
    for k, (name, values) in enumerate(draws.items()):
        label = f"{name}: {_median_and_limits(values, link, interval)}"
        outside = 1 - np.mean((placed[k] >= edges[0]) & (placed[k] <= edges[-1]))
        if outside > 5 * _TAIL:
            label += f"; {outside:.0%} is outside the plot"
        heights = _density(placed[k], edges)
        tone = colour(of_prior if name == "Prior" else next(others))
        ax.plot(x, heights, "--" if k else "-", color=tone, linewidth=1.8, label=literal(label))
        ax.fill_between(x, heights, color=tone, alpha=0.08 if k else 0.18, linewidth=0)
    ax.set_xscale("linear" if scale == "identity" else scale)
    ax.set(xlim=(x[0], x[-1]), ylim=(0, None), yticks=[])
    if scale == "log":
        log_time(ax)
    elif scale == "logit":
        ax.xaxis.set_major_formatter(lambda value, _: text.probability(value))
        ax.xaxis.set_minor_formatter(lambda *_: "")
    place = BELOW | {"ncols": 1} if makes_room(ax) else {}
    return legend(ax, title=f"Median ({interval} interval)", title_fontsize="small", **place)
