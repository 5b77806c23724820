"""A small population that stands for a large one, so that curves over many draws stay cheap."""

import numpy as np

from bayes_crm.lifetime.curves import Curves
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns

_KEPT = 300
_SHARES = np.array([1e-4, 0.003, 0.03, 0.1, 0.25, 0.45, 0.65, 0.85, 0.97, 0.997, 0.9999, 1 - 1e-6])
_TOLERANCE = 1e-4


def _systematic(mass: np.ndarray, size: int) -> np.ndarray:
    edges = mass.cumsum()
    return np.searchsorted(edges, (np.arange(size) + 0.5) / size * edges[-1])


def _features(layout: Layout, patterns: Patterns, draws: np.ndarray) -> np.ndarray:
    """Return what is to be matched (features × patterns), each scaled to a mean of 1."""
    pilot = patterns.select(_systematic(patterns.share, _KEPT), np.full(_KEPT, 1 / _KEPT))
    curves = Curves(layout.population(pilot._replace(level=np.full(_KEPT, -1))), draws[:1])
    ever = -np.expm1(-curves.total(np.array([np.inf])))
    times = curves.time_at(-np.log1p(-_SHARES * ever))[0]
    levels = np.unique(patterns.level)
    whole = layout.population(patterns)
    table = np.empty((len(draws) * len(times) + len(levels), len(patterns.share)), np.float32)
    table[len(draws) * len(times) :] = patterns.level == levels[:, None]
    for i, coef in enumerate(draws):
        at_draw = Curves(whole, coef[None])
        for j, time in enumerate(times):
            states = at_draw.states(np.full((len(patterns.share), 1), time))
            log_survival = np.sum([s.log_survival(np.logaddexp)[0, :, 0] for s in states], axis=0)
            # The smaller of the two shares is the one whose relative error matters.
            share = np.exp(log_survival) if _SHARES[j] > 0.5 else -np.expm1(log_survival)
            table[i * len(times) + j] = share
    for row in table:
        row /= max(row @ patterns.share, 1e-30)
    return table


def _rake(table: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
    """Multiply each weight by the exponential of a linear score, until each mean is 1."""
    for _ in range(60):
        gap = 1.0 - table @ weight
        score = np.linalg.lstsq((table * weight) @ table.T, gap, rcond=1e-9)[0] @ table
        weight = weight * np.exp(score / max(1.0, np.abs(score).max()))
        if np.abs(score).max() < 1e-7:
            break
    return weight if np.abs(1.0 - table @ weight).max() < _TOLERANCE else None


def thin(layout: Layout, patterns: Patterns, draws: np.ndarray) -> Patterns:
    """Return a sample of the patterns, reweighted to match the whole's survival curve.

    The match is at twelve quantiles under each of a few draws, so between them, and under
    other draws, the error is far below the fit's own spread. If none can be had, all are kept.
    """
    size = _KEPT
    if len(patterns.share) <= 2 * size:
        return patterns
    with np.errstate(all="ignore"):
        table = _features(layout, patterns, draws[np.linspace(0, len(draws) - 1, 4).astype(int)])
    # Patterns that carry a tail are picked more often, and weighted down to make up for it.
    boost = table.mean(axis=0, dtype=float)
    order = np.lexsort([table[5], patterns.level])
    mass = (patterns.share * boost)[order]
    while len(patterns.share) > 2 * size and np.isfinite(mass).all():
        kept, repeats = np.unique(order[_systematic(mass, size)], return_counts=True)
        weight = _rake(table[:, kept].astype(float), repeats / boost[kept] * mass.sum() / size)
        if weight is not None:
            return patterns.select(kept, weight)
        size *= 3
    return patterns
