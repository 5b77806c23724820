"""Cutting a long log into windows of age, and the weights that integrate a hazard over each.

Nothing here depends on the parameters. A window multiplies the age by so little that the hazard in
it is a short series in time and the stresses. Its integral is then a weighted sum of the hazards on
a small grid, however many readings the window holds.
"""

import numpy as np
from numpy.polynomial import chebyshev

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.cycle_risk import LEAD
from bayes_crm.lifetime.log_series import (
    moments_until,
    stresses_along,
    to_series,
    with_moments,
)
from bayes_crm.lifetime.timetable import Logged, Windows, lobatto

EARLY = 4  # cycles, after which a whole cycle is short enough for a window
_AGEING = 1 + 1 / EARLY  # the most that a window multiplies the age by
_PIECES = 24  # the least in a window; along each, four nodes integrate a power of up to 50
_FEWEST_NODES = 4
_OPENING_NODES = 12
_OPENING_CUTS = 1.5 ** np.arange(-52.0, 0)  # of the first segment, down to 1e-9 of it
# Σ h(τ + m·P) over m < M  =  G(τ + M·P) − G(τ),   G = H/P + Σ _BERNOULLI[n]·Pⁿ·dⁿh/dtⁿ
_BERNOULLI = (-1 / 2, 1 / 12, 0, -1 / 720, 0, 1 / 30240, 0, -1 / 1209600, 0, 1 / 47900160)


def _geometric(start: float, end: float, ratio: float) -> np.ndarray:
    return np.geomspace(start, end, 1 + int(np.ceil(np.log(end / start) / np.log(ratio))))


def early_edges(logged: Logged, period: float) -> np.ndarray:
    """Return the edges of the windows from the second segment to the last, or to cycle `EARLY`."""
    end = EARLY * period if period < np.inf else logged.start[-1]
    return _geometric(logged.start[1], end, _AGEING)


def all_edges(early: np.ndarray, period: float) -> np.ndarray:
    """Add the edges of the cycles that are summed one by one."""
    return np.append(early, period * np.arange(EARLY + 1, LEAD + 1)) if period < np.inf else early


def node_times(start: np.ndarray, length: np.ndarray | float, degree: int) -> np.ndarray:
    """Return the times of the grid in some windows, on a new last axis."""
    shares = (1 + chebyshev.chebpts1(degree + 1)) / 2
    return start[..., None] + np.multiply.outer(length, shares)


def as_weights(logged: Logged, moments: np.ndarray) -> np.ndarray:
    """Turn the integrals of the terms into weights (…, times, cells) on the grid."""
    in_stress = to_series(logged.degree, len(logged.low))
    by_cell = moments.reshape(-1, len(in_stress)) @ in_stress
    by_cell = by_cell.reshape(*moments.shape[:-1], logged.time_degree + 1, len(in_stress))
    return to_series(logged.time_degree).T @ by_cell


def _stretch(logged: Logged, period: float, cuts: np.ndarray, nodes: int) -> Logged:
    """Return the log from the first of some times to the last, cut at each of them."""
    cycles = period * np.arange(EARLY) if period < np.inf else np.zeros(1)
    starts = np.add.outer(cycles, logged.start).ravel()
    edges = np.union1d(cuts, starts[(starts > cuts[0]) & (starts < cuts[-1])])
    place = np.searchsorted(starts, edges[:-1], side="right") - 1
    cycle, segment = np.divmod(place, len(logged.start))
    first, last = (
        stresses_along(logged, segment, end - cycles[cycle]) for end in (edges[:-1], edges[1:])
    )
    shares, weights = lobatto(nodes)
    return logged._replace(
        start=edges[:-1],
        length=np.diff(edges),
        first=first,
        last=last,
        nodes=shares,
        weights=weights,
    )


def _tabulated(logged: Logged, period: float, edges: np.ndarray, cuts: np.ndarray) -> Logged:
    nodes = max(len(logged.nodes), _FEWEST_NODES)
    return with_moments(_stretch(logged, period, cuts, nodes)._replace(edges=edges))


def _correction(cycle: Logged, moments: np.ndarray) -> np.ndarray:
    """Return the weights that give a cycle's integral of G − H/P, from the hazard."""
    size = cycle.time_degree + 1
    # Past the first cycles, higher terms hold only rounding, which derivatives would magnify.
    kept = np.diag(np.arange(size) < len(_BERNOULLI)).astype(float)
    operator = np.zeros((size, size))
    for order, factor in enumerate(_BERNOULLI[:size]):
        operator[: size - order] += factor * chebyshev.chebder(kept, order, scl=2)
    return as_weights(cycle, NUMPY.unfold(operator.T @ moments.reshape(size, -1)))


def make_windows(logged: Logged, period: float, skipped: int) -> tuple[Logged, Windows]:
    """Return a log with its table for one cycle, and its windows but for the first `skipped`."""
    every = early_edges(logged, period)
    cuts = np.concatenate([[0.0], every[0] * _OPENING_CUTS, every[: skipped + 1]])
    opening = _stretch(logged, period, cuts, _OPENING_NODES)
    edges = every[skipped:]
    pieces = np.geomspace(edges[:-1], edges[1:], _PIECES, endpoint=False)
    early = _tabulated(logged, period, edges, np.union1d(edges, pieces))
    passed = moments_until(early, edges)
    moments = np.diff(passed, axis=0)
    correction = None
    if period < np.inf:
        cuts = np.linspace(0.0, period, _PIECES + 1)
        logged = _tabulated(logged, period, cuts[[0, -1]], cuts)
        whole = moments_until(logged, np.array([period]))
        moments = np.vstack([moments, whole.repeat(LEAD - EARLY, axis=0)])
        correction = _correction(logged, whole)
    weights = as_weights(logged, moments)
    edges = all_edges(edges, period)
    return logged, Windows(opening, early, period, edges, passed, weights, correction)
