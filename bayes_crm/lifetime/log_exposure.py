"""Exposure under a long log of stresses, at a cost that does not grow with its length. NumPy only.

1/scale is a short Chebyshev series in the stresses, and the integral of each term over time does
not depend on the parameters.
"""

from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.timetable import Logged, Points

_HELD = 5_000_000  # numbers in the table of moments
_LEAST_BLOCK = 4


def grid(logged: Logged) -> np.ndarray:
    """Return the stresses (stresses × cells) at which the series is fitted."""
    axes = np.meshgrid(*[chebyshev.chebpts1(logged.degree + 1)] * len(logged.low), indexing="ij")
    low, high = logged.low[:, None], logged.high[:, None]
    values = low + (high - low) * (1 + np.reshape(axes, (len(low), -1))) / 2
    return np.exp(values, out=values, where=logged.logarithmic[:, None])


def _terms(logged: Logged, stresses: np.ndarray) -> list[np.ndarray]:
    """Return each stress's Chebyshev terms, on a new last axis."""
    return [
        chebyshev.chebvander(
            2 * ((np.log(s) if log else s) - low) / (high - low) - 1, logged.degree
        )
        for s, log, low, high in zip(
            stresses, logged.logarithmic, logged.low, logged.high, strict=True
        )
    ]


def series(logged: Logged, values: np.ndarray) -> np.ndarray:
    """Return the coefficients of the series through values on the `grid`."""
    one = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(logged.degree + 1), logged.degree))
    return values @ reduce(np.kron, [one] * len(logged.low)).T


def _weighted(logged: Logged, stresses: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the sum over the last axis of each term at some stresses, times a weight."""
    *others, last = _terms(logged, stresses)
    left = others[0] * weight[..., None] if others else weight[..., None]
    return NUMPY.unfold(left.swapaxes(-1, -2) @ last)


def _integrals(logged: Logged, block: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Return each term's integral from the start of some blocks until a time within each."""
    index = block[..., None] * logged.block + np.arange(logged.block)
    index, real = np.minimum(index, len(logged.start) - 1), index < len(logged.start)
    first, length = logged.first[:, index], logged.length[index]
    run = np.clip(until[..., None] - logged.start[index], 0.0, length) * real
    rise = (logged.last[:, index] - first) * (run / length)
    stresses = NUMPY.unfold(first[..., None] + rise[..., None] * logged.nodes)
    return _weighted(logged, stresses, NUMPY.unfold(run[..., None] * logged.weights))


def with_moments(logged: Logged) -> Logged:
    """Return a log with its table worked out."""
    size = (logged.degree + 1) ** len(logged.low)
    logged = logged._replace(block=max(_LEAST_BLOCK, len(logged.start) * size // _HELD))
    whole = np.arange((len(logged.start) - 1) // logged.block)
    parts = np.array_split(whole, 1 + len(logged.start) // 2000)
    sums = [_integrals(logged, part, np.full(len(part), np.inf)) for part in parts]
    return logged._replace(moments=np.vstack([np.zeros(size), *sums]).cumsum(axis=0))


class LoggedClock:
    """Gives what `Risk` does for an exponential: the log of 1/scale, and its integral."""

    def __init__(self, log_scale: np.ndarray, logged: Logged) -> None:
        self.logged, self.size = logged, logged.moments.shape[1]
        by_pattern = -NUMPY.fold(log_scale, self.size)
        self.tables = series(logged, by_pattern), series(logged, NUMPY.grow(by_pattern))

    def __call__(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        logged, time, pattern = (
            self.logged,
            np.minimum(points.elapsed, 1e150),
            points.cell // self.size,
        )
        segment = np.maximum(np.searchsorted(logged.start, time) - 1, 0)
        share = (time - logged.start[segment]) / logged.length[segment]
        now = logged.first[:, segment] * (1 - share) + logged.last[:, segment] * share
        block = segment // logged.block
        terms = (
            _weighted(logged, now[..., None], np.ones((*time.shape, 1))),
            logged.moments[block] + _integrals(logged, block, time),
        )
        log_speed, exposure = (
            np.einsum("...j,...j->...", self._at(table, pattern), term)
            for table, term in zip(self.tables, terms, strict=True)
        )
        return log_speed, exposure

    def _at(self, table: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        if table.shape[-2] == 1:
            return table
        if pattern.ndim == 2 and table.ndim == 3:
            return np.take_along_axis(table, pattern[..., None], axis=-2)
        return np.take(table, pattern, axis=-2)
