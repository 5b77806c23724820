"""A posterior's curve at all its points, from its values at a few of them.

From draw to draw a curve changes in only a few ways, however jagged it is. So its value at each
point is nearly a linear function of those at some well-chosen ones: an interpolative decomposition.
That is fitted to some draws and checked on others.
"""

from collections.abc import Callable

import numpy as np

from bayes_crm.classical.estimate import Quantity
from bayes_crm.intervals.measures import Measure

_WORTH = 2e7  # evaluations of a hazard, about a second
_PILOT = 64  # draws; half to fit and half to check
_FEW_DRAWS = 4 * _PILOT
# Of the posterior's SD at each point. The Monte Carlo error of a bound is about 0.04 of it.
_TOLERANCE = 2e-3


def _pilot(draws: np.ndarray) -> np.ndarray:
    """Return draws from the middle of the posterior to its farthest, most of them far out."""
    whitened = np.linalg.svd(draws - draws.mean(axis=0), full_matrices=False)[0]
    farthest = np.argsort(-np.linalg.norm(whitened, axis=1))
    ranks = np.linspace(0, 1, _PILOT) ** 3 * (len(draws) - _PILOT)
    return draws[farthest[ranks.astype(int) + np.arange(_PILOT)]]


def _decompose(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the fewest columns that give all the others closely enough, and their weights."""
    from scipy.linalg import qr

    # The pilot lies far out, so its SD is about twice the posterior's.
    allowed = 0.5 * _TOLERANCE * values.std(axis=0) + 1e-12
    scaled = values / allowed
    order = qr(scaled[::2], mode="r", pivoting=True)[1]
    for count in range(1, min(_PILOT // 2 - 2, len(order) // 2)):
        chosen = order[:count]
        weights = np.linalg.lstsq(scaled[::2, chosen], scaled[::2], rcond=None)[0]
        if np.abs(scaled[:, chosen] @ weights - scaled).max() < 1:
            return chosen, np.linalg.lstsq(values[:, chosen], values, rcond=None)[0]
    return None


def interpolated(
    measure_at: Callable[[np.ndarray], Measure], points: np.ndarray, draws: np.ndarray
) -> Measure:
    """Return a measure at some points that is cheap for these draws, or else the exact one."""
    exact = measure_at(points)
    if len(draws) < _FEW_DRAWS or len(draws) * exact.cost * exact.size < _WORTH:
        return exact
    values = exact.batched(slice(0, exact.size))(_pilot(draws))
    if not np.isfinite(values).all():
        return exact
    centre = values.mean(axis=0)
    if (found := _decompose(values - centre)) is None:
        return exact
    chosen, weights = found
    few = measure_at(points[chosen])
    at_few = few.quantity(slice(0, few.size))

    def quantity(run: slice) -> Quantity:
        def evaluate(coef: np.ndarray) -> np.ndarray:
            result = centre[run] + (at_few(coef) - centre[chosen]) @ weights[:, run]
            if (lost := ~np.isfinite(result).all(axis=1)).any():
                result[lost] = exact.batched(run)(coef[lost])
            return result

        return evaluate

    return exact._replace(quantity=quantity, overhead=few.overhead + few.cost * few.size, cost=1)
