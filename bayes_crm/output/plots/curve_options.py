"""The user's `times=`, `label=` and `band=`: where curves are drawn, and under what names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_crm.answers import questions
from bayes_crm.errors import ModelError

POINTS = 160
_NEAR_ZERO = 1 / 500  # of the next time; a hazard may be infinite at 0


class CurveOptions(NamedTuple):
    """How to draw curves against time."""

    times: ArrayLike | None = None
    label: str | Sequence[str] | None = None
    band: bool = True
    warns: bool = False  # a report lists its warnings itself


def checked_times(times: ArrayLike) -> np.ndarray:
    """Return two or more times in order. One time alone is the end of a range from 0."""
    found = np.unique(questions.numbers("times", times))
    if not (len(found) and 0 < found[-1] < np.inf):
        raise ModelError(
            "times must be the end of the plot, its two ends, or a grid. They must be finite, and "
            f"one must be above 0, not {times!r:.80}."
        )
    return found if len(found) > 1 else np.append(0.0, found)


def is_geometric(times: np.ndarray) -> bool:
    """Tell whether a grid is evenly spaced in log time, and so is meant for a log axis."""
    if len(times) < 3 or times[0] == 0:
        return False
    steps = np.diff(np.log(times))
    return bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def spaced(first: float, last: float, log: bool) -> np.ndarray:
    """Return enough times for a smooth curve."""
    return np.geomspace(first, last, POINTS) if log else np.linspace(first, last, POINTS)


def begun_at(first: float, grid: np.ndarray) -> np.ndarray:
    """Continue a grid on a log axis back to `first`. Curves are nearly straight there."""
    earlier = np.geomspace(first, grid[-1], POINTS // 4)
    return np.append(earlier[earlier < grid[0] * (1 - 1e-9)], grid)


def grid_of(times: np.ndarray, log: bool) -> np.ndarray:
    """Return the positive times at which to draw, given a grid or its two ends."""
    if len(times) == 2:
        return spaced(times[0] or times[1] * _NEAR_ZERO, times[1], log)
    if times[0] > 0:
        return times
    return times[1:] if log else np.append(times[1] * _NEAR_ZERO, times[1:])


def relabelled(names: list[str], label: str | Sequence[str] | None) -> list[str]:
    """Return the curves' names in the legend, given their default ones."""
    if label is None:
        return names
    if not np.ndim(label):
        return [str(label)] if len(names) == 1 else [f"{label}, {name}" for name in names]
    if len(label) != len(names):
        raise ModelError(
            f"label has {len(label)} names, and the plot has these curves: {'; '.join(names)}. "
            "Give one name, or one for each curve."
        )
    return [str(each) for each in label]
