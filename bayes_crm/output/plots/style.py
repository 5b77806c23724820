"""What all plots share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>"
_METHODS = {"Bayes": 0, "MLE": 1, "least squares": 2, "Bayes average": 4, "MLE average": 5}
_METHODS |= {"Posterior": 0, "Prior": 2}
_OTHER = 3
THIS_TEST = "this test"
CURVE = "fitted-curve"  # the id of such a line
GREY = "#555555"
BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 3}
_MOST_INSIDE = 5  # entries; a longer legend would cover the data


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def method_index(label: str) -> int:
    """Return the colour and the marker that a method has in every plot."""
    return _METHODS.get(label.partition(f" ({THIS_TEST}")[0], _OTHER)


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def literal(text: object) -> str:
    """Return users' text so that matplotlib neither takes it as mathematics nor hides it."""
    return str(text).replace("$", r"\$").lstrip("_")


def canvas(ax: Axes | None, x: str, y: str, height: float = 4.4) -> Axes:
    """Return labelled axes, on a new figure if none are given."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.2, height), layout="constrained")[1]
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def mark_changes(ax: Axes, marks: Iterable[tuple[float, float]]) -> None:
    """Draw a line at each stress change, and shade its lag."""
    for change, lag in marks:
        ax.axvline(change, color=GREY, linestyle="--", linewidth=0.9, label="Stress change")
        if lag > 0:
            ax.axvspan(change, change + lag, color=GREY, alpha=0.1, linewidth=0, label="Lag")


def mark_ends(ax: Axes, ends: Iterable[float]) -> None:
    """Draw a line where each test ended. Beyond it, a curve is an extrapolation."""
    for end in ends:
        ax.axvline(end, color="black", linestyle=":", linewidth=1.1, label="End of test")


def unused_colours(ax: Axes | None, wanted: Iterable[int]) -> dict[int, int]:
    """Return a colour for each of these: itself, unless a curve on the axes has it already."""
    lines = [] if ax is None else ax.lines
    taken = {line.get_color() for line in lines if line.get_gid() == CURVE}
    distinct = list(dict.fromkeys(wanted))
    own = set(map(colour, distinct))
    spare = (k for k, tone in enumerate(_COLOURS) if tone not in taken | own)
    return {k: next(spare, k) if colour(k) in taken else k for k in distinct}


def makes_room(ax: Axes) -> bool:
    """Return whether the figure would shrink the axes to show what lies outside them."""
    return ax.figure.canvas.figure.get_layout_engine() is not None


def log_time(ax: Axes) -> None:
    """Give the axis of time a log scale whose labels are plain numbers that do not collide."""
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if low >= 1e-3 and high <= min(2e5, 3000 * low):
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high <= 300 * low else (1,)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def legend(ax: Axes, **options: Any) -> Axes:
    """Add a legend that names each label once, and return the axes."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if len(entries) > _MOST_INSIDE and "bbox_to_anchor" not in options and makes_room(ax):
        options = BELOW | {"ncols": 3 if max(map(len, labels)) < 28 else 2}
    ax.legend(
        entries.values(), entries, fontsize="small", framealpha=0.85, edgecolor="none", **options
    )
    return ax
