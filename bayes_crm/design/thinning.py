"""A small population that stands for a large one, so that posterior curves stay cheap."""

import numpy as np

from bayes_crm.design.layout import Layout
from bayes_crm.design.patterns import Patterns
from bayes_crm.lifetime.curves import Curves

MOST_PATTERNS = 1000
_KEPT = 400
_SHARES = np.array([1e-4, 0.003, 0.03, 0.1, 0.25, 0.45, 0.65, 0.85, 0.97, 0.999])


def thin(layout: Layout, patterns: Patterns, draws: np.ndarray) -> Patterns:
    """Return a sample of the patterns, reweighted to match the whole's survival curve.

    The match is at ten quantiles under each of a few draws, so between them, and under
    other draws, the error is far below the posterior's own spread.
    """
    if len(patterns.share) <= MOST_PATTERNS:
        return patterns

    def sample(order: np.ndarray) -> np.ndarray:
        edges = patterns.share[order].cumsum()
        return order[np.searchsorted(edges, (np.arange(_KEPT) + 0.5) / _KEPT * edges[-1])]

    pilot = patterns.select(sample(np.arange(len(patterns.share))), np.full(_KEPT, 1 / _KEPT))
    pilot = pilot._replace(level=np.full(_KEPT, -1))
    draws = draws[np.linspace(0, len(draws) - 1, 4).astype(int)]
    curves = Curves(layout.population(pilot), draws[:1])
    ever = -np.expm1(-curves.total(np.array([np.inf])))
    times = curves.time_at(-np.log1p(-_SHARES * ever))[0]
    whole = layout.population(patterns)
    features = [patterns.level == level for level in np.unique(patterns.level)]
    for coef in draws:
        at_draw = Curves(whole, coef[None])
        for time in times:
            states = at_draw.states(np.full((len(patterns.share), 1), time))
            features.append(-np.expm1(sum(s.log_survival(np.logaddexp) for s in states))[0, :, 0])
    table = np.array(features, dtype=float)
    table /= np.maximum(table @ patterns.share, 1e-300)[:, None]
    order = np.lexsort([table[-5], patterns.level])
    # The extremes carry the tails, which an even sample would miss.
    ends = np.concatenate([table.argmax(axis=1), order[:3]])
    kept, repeats = np.unique(np.concatenate([sample(order), ends]), return_counts=True)
    weight = np.where(np.isin(kept, ends), 0.2, repeats) * patterns.share.sum() / _KEPT
    for _ in range(50):  # raking: multiply each weight by the exponential of a linear score
        own = table[:, kept]
        gap = 1.0 - own @ weight
        score = np.linalg.lstsq((own * weight) @ own.T, gap, rcond=1e-11)[0] @ own
        weight = weight * np.exp(score / max(1.0, np.abs(score).max()))
        if np.abs(score).max() < 1e-8:
            break
    if np.abs(1.0 - table[:, kept] @ weight).max() > 1e-4:
        return patterns
    return patterns.select(kept, weight)
