"""Newton's method for many starting points at once.

The Hessian comes from central differences of the exact gradient, in the same batch.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_crm.engine.gradients import Objective

STEP = 1e-5
_TOLERANCE = 1e-9
_FAR_BELOW = 20.0


class Maxima(NamedTuple):
    """Where each search ended.

    `point` is searches × coordinates, `gradient` searches × free, and `information` searches ×
    free × free; `value` and `rising` have one number a search. `select(i)` drops the first axis.
    """

    point: np.ndarray
    value: Any  # an array, or a number once one peak is selected
    gradient: np.ndarray
    information: np.ndarray  # minus the Hessian, over the free coordinates
    rising: np.ndarray  # what the last stretch of the search still gained; 0 if it converged

    def select(self, index: object) -> "Maxima":
        return Maxima(*(field[index] for field in self))  # type: ignore[call-overload]


def curvature(
    objective: Objective,
    points: np.ndarray,
    free: np.ndarray,
    step: float | np.ndarray = STEP,
    rough: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the values, and the gradients and information over the free coordinates.

    `rough` takes one-sided differences, which cost half and are enough to steer by.
    """
    count, size = points.shape
    shifts = (np.eye(size) * step)[free]
    stencil = points[:, None] + np.vstack([np.zeros(size), shifts, -shifts[: 0 if rough else None]])
    values, gradients = objective(stencil.reshape(-1, size))
    gradients = gradients.reshape(count, -1, size)[..., free]
    ahead, behind = gradients[:, 1 : len(shifts) + 1], gradients[:, len(shifts) + 1 :]
    with np.errstate(all="ignore"):
        fall = gradients[:, :1] - ahead if rough else 0.5 * (behind - ahead)
        information = fall / shifts.sum(axis=1)[:, None]
        information = 0.5 * (information + information.swapaxes(1, 2))
    sound = np.isfinite(gradients).all(axis=(1, 2)) & np.isfinite(information).all(axis=(1, 2))
    value = values.reshape(count, -1)[:, 0]
    return (
        np.where(sound & np.isfinite(value), value, -np.inf),
        np.where(sound[:, None], gradients[:, 0], 0.0),
        np.where(sound[:, None, None], information, 0.0),
    )


def maximise(
    objective: Objective,
    starts: np.ndarray,
    free: np.ndarray | None = None,
    limits: np.ndarray | None = None,
    iterations: int = 150,
    step: float | np.ndarray = STEP,
    tolerance: float = _TOLERANCE,
    rough: bool = False,
    best_known: float | None = None,
) -> Maxima:
    """Climb from each start. A search stops, still `rising`, if it passes `limits` (low, high).

    With `best_known`, a search far below that or another's value gets its gap to four figures only.
    """
    point = np.array(starts, dtype=float)
    free = np.ones(point.shape[1], dtype=bool) if free is None else free
    value, gradient, information = curvature(objective, point, free, step, rough)
    count = len(point)
    radius = np.full(count, 2.0)
    stretch = np.ones(count)
    rising = np.zeros(count)
    active = np.flatnonzero(np.isfinite(value) & free.any())
    earlier = value.copy()
    for iteration in range(iterations):
        if iteration == iterations - 20:
            earlier = value.copy()
        if not len(active):
            break
        # Taking each curvature's size, not its sign, makes the step climb from a saddle too.
        sizes, axes = np.linalg.eigh(information[active])
        sizes = np.maximum(np.abs(sizes), 1e-10 + 1e-13 * np.abs(sizes).max(axis=1, keepdims=True))
        slopes = np.einsum("kij,ki->kj", axes, gradient[active])
        moves = slopes / sizes
        gains = 0.5 * slopes * moves
        noise = 1e-14 * np.abs(value[active])
        gap = 0.0 if best_known is None else max(best_known, value.max()) - value[active]
        slack = 1e-4 * np.maximum(gap - _FAR_BELOW, 0.0)
        done = (gains.sum(axis=1) < tolerance + noise + slack) | (radius[active] < 1e-9)
        last = np.einsum("kij,kj->ki", axes, np.where(np.abs(moves) < 1e-3, moves, 0.0))
        point[np.ix_(active[done], free)] += last[done]
        active, axes, moves, gains, noise = (x[~done] for x in (active, axes, moves, gains, noise))
        if not len(active):
            break
        # On an exponential wall or ridge each Newton step has the same length, so lengthen it.
        leading = gains > 0.3 * gains.sum(axis=1, keepdims=True)
        moves = np.where(leading, stretch[active, None], 1.0) * moves
        moves = np.clip(moves, -radius[active, None], radius[active, None])
        trial = point[active]
        trial[:, free] += np.einsum("kij,kj->ki", axes, moves)
        found = curvature(objective, trial, free, step, rough)
        gained = found[0] - value[active]
        length = np.abs(moves).max(axis=1)
        better = gained > -noise
        cap = 4.0 + 0.25 * np.abs(trial).max(axis=1)
        wider = np.minimum(np.maximum(radius[active], 2 * length), cap)
        radius[active] = np.where(better & (gained > 0), wider, 0.3 * length)
        stretch[active] = np.where(gained > 1.2 * gains.sum(axis=1), 1.7 * stretch[active], 1.0)
        moved = active[better]
        point[moved] = trial[better]
        value[moved], gradient[moved], information[moved] = (x[better] for x in found)
        if limits is not None:
            away = ((point[active] < limits[0]) | (point[active] > limits[1])).any(axis=1)
            rising[active[away]] = np.inf
            active = active[~away]
    rising[active] = np.maximum(value[active] - earlier[active], 1e-300)
    rising[~np.isfinite(value)] = np.inf
    return Maxima(point, value, gradient, information, rising)
