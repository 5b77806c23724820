"""Chebyshev series in the stresses of a long log, and their integrals over time. NumPy only."""

from functools import cache, reduce

import numpy as np
from numpy.polynomial import chebyshev

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.timetable import Logged

_HELD = 5_000_000  # numbers in the table of moments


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


@cache
def to_series(degree: int, axes: int = 1) -> np.ndarray:
    """Return the matrix from values on a grid of Chebyshev points to coefficients."""
    one = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(degree + 1), degree))
    return reduce(np.kron, [one] * axes)


def series(logged: Logged, values: np.ndarray) -> np.ndarray:
    """Return the coefficients of the series through values on the `grid`."""
    return values @ to_series(logged.degree, len(logged.low)).T


def highest_terms(logged: Logged) -> np.ndarray:
    """Return a mask of the terms that must have died away, if a series is to be trusted."""
    orders = np.indices((logged.degree + 1,) * len(logged.low)).max(axis=0).ravel()
    return orders >= logged.degree - 1


def _weighted(terms: list[np.ndarray], weight: np.ndarray) -> np.ndarray:
    """Return the weighted sum over some nodes of each product of terms (…, nodes, terms)."""
    *others, last = terms
    left = weight[..., None]
    for other in others:
        left = NUMPY.unfold(left[..., None] * other[..., None, :])
    return NUMPY.unfold(left.swapaxes(-1, -2) @ last)


def _time_terms(logged: Logged, index: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Return the terms in time, at the nodes of a run along each of some segments."""
    start = logged.start[index]
    window = np.searchsorted(logged.edges, start, side="right") - 1
    since = (start - logged.edges[window])[..., None] + run[..., None] * logged.nodes
    share = NUMPY.unfold(since / np.diff(logged.edges)[window, None])
    return chebyshev.chebvander(2 * share - 1, logged.time_degree)


def _integrals(logged: Logged, block: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Return each term's integral from the start of some blocks until a time within each."""
    index = block[..., None] * logged.block + np.arange(logged.block)
    real = index < len(logged.start)
    index = np.minimum(index, len(logged.start) - 1)
    first = logged.first[:, index]
    length = logged.length[index]
    run = np.clip(until[..., None] - logged.start[index], 0.0, length) * real
    rise = (logged.last[:, index] - first) * (run / length)
    stresses = NUMPY.unfold(first[..., None] + rise[..., None] * logged.nodes)
    terms = _terms(logged, stresses)
    if logged.edges is not None:
        terms.insert(0, _time_terms(logged, index, run))
    return _weighted(terms, NUMPY.unfold(run[..., None] * logged.weights))


def with_moments(logged: Logged) -> Logged:
    """Return a log with its table worked out."""
    size = (logged.time_degree + 1) * (logged.degree + 1) ** len(logged.low)
    logged = logged._replace(block=max(1, len(logged.start) * size // _HELD))
    whole = np.arange((len(logged.start) - 1) // logged.block)
    parts = np.array_split(whole, 1 + len(logged.start) // 2000)
    sums = [_integrals(logged, part, np.full(len(part), np.inf)) for part in parts]
    return logged._replace(moments=np.vstack([np.zeros(size), *sums]).cumsum(axis=0))


def segment_at(logged: Logged, time: np.ndarray) -> np.ndarray:
    """Return the segment of each time. A time at a change is in the earlier one."""
    return np.maximum(np.searchsorted(logged.start, time) - 1, 0)


def stresses_along(logged: Logged, segment: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the stresses, on a new first axis, at times within some segments."""
    share = (time - logged.start[segment]) / logged.length[segment]
    return logged.first[:, segment] * (1 - share) + logged.last[:, segment] * share


def terms_along(logged: Logged, segment: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return each term in the stresses, on a new last axis, at times within some segments."""
    terms = _terms(logged, stresses_along(logged, segment, time))
    return reduce(lambda a, b: NUMPY.unfold(a[..., None] * b[..., None, :]), terms)


def terms_at(logged: Logged, time: np.ndarray) -> np.ndarray:
    """Return the same at any times."""
    return terms_along(logged, segment_at(logged, time), time)


def moments_until(logged: Logged, time: np.ndarray) -> np.ndarray:
    """Return each term's integral up to some times, on a new last axis."""
    block = segment_at(logged, time) // logged.block
    return logged.moments[block] + _integrals(logged, block, time)
