"""Survival curves that assume no family: Kaplan-Meier, and Turnbull's for intervals."""

from typing import NamedTuple

import numpy as np


class EmpiricalCurve(NamedTuple):
    """A survival curve that drops at `time` to `survival`."""

    time: np.ndarray
    survival: np.ndarray

    def at(self, time: np.ndarray, before: bool = False) -> np.ndarray:
        place = np.searchsorted(self.time, time, side="left" if before else "right")
        return np.concatenate([[1.0], self.survival])[place]

    def between(self, top: float, bottom: float) -> "EmpiricalCurve":
        """Return the curve squeezed to run from `top` down to `bottom`, not from 1 to 0."""
        return self._replace(survival=bottom + (top - bottom) * self.survival)


def risk_table(
    time: np.ndarray, event: np.ndarray, count: np.ndarray, entry: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct failure times, and the failures and the units at risk at each."""
    times, which = np.unique(time[event], return_inverse=True)
    size = len(times) + 1
    entered = np.bincount(np.searchsorted(times, entry, side="right"), count, size)
    left = np.bincount(np.searchsorted(times, time, side="right"), count, size)
    return times, np.bincount(which, count[event], size)[:-1], (entered - left).cumsum()[:-1]


def kaplan_meier(
    time: np.ndarray, event: np.ndarray, count: np.ndarray, entry: np.ndarray
) -> EmpiricalCurve:
    """Return the product-limit estimate."""
    times, failures, at_risk = risk_table(time, event, count, entry)
    return EmpiricalCurve(times, np.cumprod(1 - failures / at_risk))


def turnbull(
    lower: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    count: np.ndarray,
    entry: np.ndarray,
    limit: np.ndarray,
) -> EmpiricalCurve:
    """Return the self-consistent estimate, with each drop at the end of its interval.

    A failure lies in (lower, time], or at `time` where the two are equal. A unit is in the data
    only because its life lies in (entry, limit].
    """
    times, wide = np.unique(time[event]), event & (lower < time)
    ends, truncated = np.unique(np.concatenate([time, entry])), limit < np.inf
    between = np.searchsorted(ends, time[wide]) - np.searchsorted(ends, lower[wide], side="right")
    if not (between.any() or truncated.any()):  # nothing happens inside any interval
        return kaplan_meier(time, event, count, entry)
    size = len(times) + 1  # the last place stands for failure after the test
    first = np.searchsorted(times, lower, side="right") - (event & ~wide)
    last = np.where(event, np.searchsorted(times, time, side="right"), size)
    entered = np.searchsorted(times, entry, side="right")
    closed = np.where(truncated, np.searchsorted(times, limit, side="right"), size)

    def cover(later: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Add up, at each place, count/probability over the ranges that hold it."""
        weight = count / np.maximum(later[start] - later[stop], 1e-300)
        steps = np.bincount(start, weight, size + 1) - np.bincount(stop, weight, size + 1)
        return np.maximum(steps.cumsum()[:-1], 0.0)

    mass = np.full(size, 1 / size)
    for _ in range(2000):
        later = np.append(mass[::-1].cumsum()[::-1], 0.0)
        visible = cover(later, entered, closed)
        if truncated.any():  # Efron and Petrosian's step, which is far quicker here
            updated = mass * cover(later, first, last) / np.maximum(visible, 1e-300)
            updated[-1] *= not truncated.all()
        else:  # each late entrant stands also for those that failed before they could enter
            updated = mass * (cover(later, first, last) + visible[-1] - visible)
        updated /= updated.sum()
        change, mass = np.abs((updated - mass).cumsum()).max(), updated
        if change < 1e-7:
            break
    return EmpiricalCurve(times, np.clip(1 - mass.cumsum()[:-1], 0.0, 1.0))
