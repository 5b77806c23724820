"""BFGS for many starting points at once, for a function with kinks.

Newton's method stalls where the maximum lies on a kink. BFGS does not, since a step across one
teaches it a great curvature in that direction alone. There is no line search: a step that loses
ground is not taken, but still updates the curvature.
"""

import numpy as np

from bayes_crm.engine.gradients import Objective

_LONGEST_STEP = 2.0
_WILD = 10.0  # a loss of so many times the promised gain says nothing of the curvature nearby


def _updated(inverse: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """Return the inverse curvatures that agree with a fall in the gradient over a step."""
    scaled = step / np.einsum("ki,ki->k", step, fall)[:, None]
    left = np.eye(step.shape[1]) - scaled[:, :, None] * fall[:, None]
    return np.asarray(left @ inverse @ left.swapaxes(1, 2) + scaled[:, :, None] * step[:, None])


def ascend(
    objective: Objective,
    starts: np.ndarray,
    inverse: np.ndarray,
    tolerance: float,
    iterations: int = 150,
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each search ends, and the value there.

    `inverse` (searches × size × size) is a first guess at the inverse of minus the Hessian. A
    coordinate whose row and column are 0 stays as it is.
    """
    point = starts.copy()
    inverse = inverse.copy()
    value, gradient = map(np.array, objective(point))
    value[~(np.isfinite(value) & np.isfinite(gradient).all(axis=1))] = -np.inf
    stretch = np.ones(len(point))
    active = np.flatnonzero(np.isfinite(value))
    for _ in range(iterations):
        step = np.einsum("kij,kj->ki", inverse[active], gradient[active])
        step *= _LONGEST_STEP / np.abs(step).max(axis=1, keepdims=True, initial=_LONGEST_STEP)
        step *= stretch[active, None]
        promise = np.einsum("ki,ki->k", step, gradient[active])
        going = promise > tolerance
        active, step, promise = (x[going] for x in (active, step, promise))
        if not len(active):
            break
        with np.errstate(all="ignore"):
            reached, slope = objective(point[active] + step)
            gain = np.where(np.isfinite(slope).all(axis=1), reached - value[active], np.nan)
            fall = gradient[active] - slope
            is_curved = np.einsum("ki,ki->k", step, fall) > 0.1 * promise
        learns = is_curved & (gain > -_WILD * promise - 1.0)
        inverse[active[learns]] = _updated(inverse[active[learns]], step[learns], fall[learns])
        better = gain > 0
        longer = np.minimum(2.0 * stretch[active], stretch[active] * 4 / np.abs(step).max(axis=1))
        stretch[active] = np.where(learns, 1.0, np.where(better, longer, 0.3 * stretch[active]))
        moved = active[better]
        point[moved] += step[better]
        value[moved] = reached[better]
        gradient[moved] = slope[better]
    return point, value
