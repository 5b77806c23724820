"""A bound on a quantile of life, as the time at which a bound on survival falls to 1 − p.

A band costs little more at a dozen times than at one. So the search tries a grid of times at once,
where a usual root finder would try one after another.
"""

from collections.abc import Callable

import numpy as np

_DOUBLINGS = 0.05 * 2.0 ** np.arange(15)
# Distances from the start, in log time. The far ones are tried only if the near ones fail.
_NEAR, _FAR = (np.concatenate([-steps[::-1], [0], steps]) for steps in np.split(_DOUBLINGS, [9]))
_FURTHEST = 300.0  # log time
_PARTS = 8  # into which each round divides a bracket
_TOLERANCE = 1e-5  # the last bracket's width in log time; within it, the band is taken as linear


def _bracket(
    grid: np.ndarray, excess: np.ndarray, origin: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Go along each row from the column `origin`, until the excess changes its sign.

    Return the two log times around that change, the excess at them, and whether there is one.
    """
    rises = (excess[:, :-1] < 0) & (excess[:, 1:] >= 0)
    is_later = np.arange(rises.shape[1]) >= origin
    goes_later = excess[:, origin] < 0
    rises &= is_later == goes_later[:, None]
    first = rises.argmax(axis=1)
    last = rises.shape[1] - 1 - rises[:, ::-1].argmax(axis=1)
    pair = np.where(goes_later, first, last)[:, None] + [0, 1]
    return np.take_along_axis(grid, pair, 1), np.take_along_axis(excess, pair, 1), rises.any(axis=1)


def invert_band(
    failed_by: Callable[[np.ndarray], np.ndarray],
    shares: np.ndarray,
    start: np.ndarray,
    quick: bool = False,
) -> np.ndarray:
    """Return when a bound on the share that has failed reaches each of `shares`.

    The time is 0 where the bound is always above the share, and inf where it is always below.
    A `quick` search is for a `start` that is already close: it evaluates the band twice at most,
    and returns 0 or inf unless both find the crossing.
    """

    def excess_at(grid: np.ndarray, rows: np.ndarray) -> np.ndarray:
        failed = failed_by(np.exp(grid).ravel()).reshape(grid.shape)
        return np.nan_to_num(failed, nan=0.0) - shares[rows, None]

    times = np.where(shares > 0, np.inf, 0.0)
    ends = np.zeros((len(shares), 2))
    end_excess = np.zeros((len(shares), 2))
    found = np.zeros(len(shares), bool)

    rows = np.flatnonzero((shares > 0) & (shares < 1))
    for offsets in (_NEAR,) if quick else (_NEAR, _FAR):
        if not len(rows):
            break
        grid = np.clip(np.log(start[rows, None]) + offsets, -_FURTHEST, _FURTHEST)
        excess = excess_at(grid, rows)
        centre = len(offsets) // 2
        ends[rows], end_excess[rows], found[rows] = _bracket(grid, excess, centre)
        times[rows] = np.where(excess[:, centre] < 0, np.inf, 0.0)
        rows = rows[~found[rows]]

    while len(rows := np.flatnonzero(found & (np.ptp(ends, axis=1) > _TOLERANCE))):
        grid = np.linspace(ends[rows, 0], ends[rows, 1], _PARTS + 1, axis=1)
        if quick:
            ends[rows], end_excess[rows], found[rows] = _bracket(grid, excess_at(grid, rows), 0)
            break
        inner = excess_at(grid[:, 1:-1], rows)
        excess = np.column_stack([end_excess[rows, 0], inner, end_excess[rows, 1]])
        ends[rows], end_excess[rows], _ = _bracket(grid, excess, 0)

    early, late = ends[found].T
    below, above = end_excess[found].T
    times[found] = np.exp(early + (late - early) * below / (below - above))
    return times
