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


def _monotone(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    return isotonic_regression(values, weights=weights).x


def _one_inspection(time: np.ndarray, event: np.ndarray, count: np.ndarray) -> EmpiricalCurve:
    """Return the estimate where each unit was looked at once: the shares failed, made to rise."""
    times, which = np.unique(time, return_inverse=True)
    units = np.bincount(which, count)
    failed = np.bincount(which, count * event)
    return EmpiricalCurve(times[failed > 0], 1 - _monotone(failed / units, units)[failed > 0])


class _Ranges(NamedTuple):
    """Merged rows as ranges of the `size` places where mass may lie; the last is after the test.

    A row's life is in places first to last − 1, and it is seen only if in entered to closed − 1.
    """

    size: int
    first: np.ndarray
    last: np.ndarray
    entered: np.ndarray
    closed: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    def self_consistent(self, mass: np.ndarray, truncated: np.ndarray) -> np.ndarray:
        """Take one step of Turnbull's iteration."""
        later = np.append(mass[::-1].cumsum()[::-1], 0.0)
        ends = self.size + 1

        def cover(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
            """Add up, at each place, count/probability over the ranges that hold it."""
            weight = self.count / np.maximum(later[start] - later[stop], 1e-300)
            steps = np.bincount(start, weight, ends) - np.bincount(stop, weight, ends)
            return np.maximum(steps.cumsum()[:-1], 0.0)

        seen = cover(self.first, self.last)
        visible = cover(self.entered, self.closed)
        if truncated.any():  # Efron and Petrosian's step, which is far quicker here
            updated = mass * seen / np.maximum(visible, 1e-300)
            updated[-1] *= not truncated.all()
        else:  # each late entrant stands also for those that failed before they could enter
            updated = mass * (seen + visible[-1] - visible)
        return updated / updated.sum()

    def convex_minorant(self, mass: np.ndarray) -> np.ndarray:
        """Take a Newton step in the cumulative hazard, made monotone, as Wellner and Zhan do.

        Turnbull's step alone needs thousands of rounds to empty a place.
        """
        failed = self.last < self.size
        low = self.first[failed]
        high = self.last[failed]
        count = self.count[failed]
        linear = np.bincount(self.entered, self.count, self.size)
        linear -= np.bincount(self.first, self.count, self.size)

        def loglik(total: np.ndarray) -> float:
            chance = np.maximum(-np.expm1(total[low] - total[high]), 1e-300)
            return float(linear @ total + count @ np.log(chance))

        total = -np.log(np.clip(mass[::-1].cumsum()[::-1], 1e-300, 1.0))
        odds = 1 / np.expm1(np.clip(total[high] - total[low], 1e-100, 300))
        pull = count * odds
        bend = count * odds * (1 + odds)
        slope = linear + np.bincount(high, pull, self.size) - np.bincount(low, pull, self.size)
        weight = np.bincount(high, bend, self.size) + np.bincount(low, bend, self.size) + 1e-9
        aim = np.append(0.0, np.clip(_monotone((total + slope / weight)[1:], weight[1:]), 0, 600))
        before = loglik(total)
        for share in 0.5 ** np.arange(8):
            if loglik(tried := total + share * (aim - total)) > before:
                return np.maximum(-np.diff(np.exp(-tried), append=0.0), 0.0)
        return mass


def turnbull(
    lower: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    count: np.ndarray,
    entry: np.ndarray,
    limit: np.ndarray,
) -> EmpiricalCurve:
    """Return the nonparametric maximum likelihood estimate, each drop at the end of its interval.

    A failure lies in (lower, time], or at `time` where the two are equal. A unit is in the data
    only because its life lies in (entry, limit].
    """
    times = np.unique(time[event])
    wide = event & (lower < time)
    ends = np.unique(np.concatenate([time, entry]))
    truncated = limit < np.inf
    between = np.searchsorted(ends, time[wide]) - np.searchsorted(ends, lower[wide], side="right")
    if not (between.any() or truncated.any()):  # nothing happens inside any interval
        return kaplan_meier(time, event, count, entry)
    if not (truncated.any() or entry.any() or lower[event].any()):
        return _one_inspection(time, event, count)
    size = len(times) + 1
    places = np.array(
        [
            np.searchsorted(times, lower, side="right") - (event & ~wide),
            np.where(event, np.searchsorted(times, time, side="right"), size),
            np.searchsorted(times, entry, side="right"),
            np.where(truncated, np.searchsorted(times, limit, side="right"), size),
        ]
    )
    places = places[:, order := np.lexsort(places)]
    fresh = np.flatnonzero(np.diff(places, prepend=-1).any(axis=0))
    first, last, entered, closed = places[:, fresh]
    ranges = _Ranges(size, first, last, entered, closed, np.add.reduceat(count[order], fresh))
    mass = np.full(size, 1 / size)
    for _ in range(2000):
        updated = ranges.self_consistent(mass, truncated)
        updated = updated if truncated.any() else ranges.convex_minorant(updated)
        change = np.abs((updated - mass).cumsum()).max()
        mass = updated
        if change < 1e-7:
            break
    return EmpiricalCurve(times, np.clip(1 - mass.cumsum()[:-1], 0.0, 1.0))
