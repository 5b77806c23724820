"""The greatest values of many quantities, each where one function stays near its top.

Each step is Newton's for the Lagrangian. It is tried at several lengths, each is pulled back
into the region, and the best is kept. So every point is inside, and no step loses ground.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import curvature

Paired = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the numbers of some quantities (batch) and a point for each (batch × size) to values."""

_STEP = 1e-3
_LENGTHS = np.array([3.0, 1.0, 0.4, 0.1])
_ITERATIONS = 60
_TOLERANCE = 3e-5  # of the quantity's distance from its value at the top
_NEAR = 2e-3  # a depth this close to the limit, in logs, is corrected to first order
_STILL_RISING = 1e-2
_MANY = 15  # coordinates beyond which curvatures are not worked out at every step


class Region(NamedTuple):
    """The points within a box at which a function is at most some depth below its `top`."""

    value: Callable[[np.ndarray], np.ndarray]
    objective: Objective  # the same, with its gradient
    top: float
    information: np.ndarray  # minus the Hessian at the top
    low: np.ndarray
    high: np.ndarray
    true_edge: np.ndarray  # for each coordinate, whether the box is real or stands for infinity
    ridged: np.ndarray | None = None  # those whose box may cut a flat ridge at the estimate


class Extremes(NamedTuple):
    """Where each search ended, and the value there: inf if it rises for ever."""

    point: np.ndarray
    value: np.ndarray


def derivatives(
    quantity: Paired, which: np.ndarray, points: np.ndarray, hessian: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return gradients and Hessians by differences; 0 where they are not finite."""
    count, size = points.shape
    first, second = np.triu_indices(size if hessian else 0, 1)
    shifts = _STEP * np.eye(size)
    stencil = np.vstack([np.zeros(size), shifts, -shifts, shifts[first] + shifts[second]])
    values = quantity(which.repeat(len(stencil)), (points[:, None] + stencil).reshape(-1, size))
    values = values.reshape(count, -1)
    rises = values[:, 1:] - values[:, :1]
    ahead = rises[:, :size]
    behind = rises[:, size : 2 * size]
    both = rises[:, 2 * size :]
    central = 0.5 * (ahead - behind)
    curved = np.zeros((count, size, size))
    gradient = np.where(np.isfinite(central), central, np.where(np.isfinite(ahead), ahead, -behind))
    if hessian:
        curved[:, range(size), range(size)] = ahead + behind
        curved[:, first, second] = curved[:, second, first] = (
            both - ahead[:, first] - ahead[:, second]
        )
    return _finite(gradient) / _STEP, _finite(curved) / _STEP**2


def _finite(x: np.ndarray) -> np.ndarray:
    return np.where(np.abs(x) < 1e100, x, 0.0)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ki,ki->k", a, b)


class _Model(NamedTuple):
    """Quadratic models of the function and the quantities, a row for each search."""

    room: np.ndarray  # how far the function may still fall
    slope: np.ndarray
    information: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    least: np.ndarray  # the curvature given to a flatter direction, which limits the step

    def solve(self, metric: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the multiplier, the step to the model's extreme, and that to its centre."""
        sizes, axes = np.linalg.eigh(metric * moving[:, None] * moving[..., None])
        sizes = np.maximum(np.abs(sizes), self.least[:, None])
        inverse = (axes / sizes[:, None]) @ axes.swapaxes(1, 2)
        slope = self.slope * moving
        gradient = self.gradient * moving
        inward, uphill = (np.einsum("kij,kj->ki", inverse, x) * moving for x in (slope, gradient))
        space = np.maximum(2 * self.room + _dot(slope, inward), 1e-12)
        multiplier = np.sqrt(np.maximum(_dot(gradient, uphill), 1e-200) / space)
        return multiplier, uphill / multiplier[:, None] + inward, inward

    def step(self, moving: np.ndarray) -> tuple[np.ndarray, ...]:
        multiplier = self.solve(self.information, moving)[0]
        lagrangian = self.information - _finite(self.hessian / multiplier[:, None, None])
        # Curvature across the boundary is free to choose, and must not hide that along it.
        normal = self.slope * moving
        across = np.einsum("ki,kij,kj->k", normal, lagrangian - self.information, normal)
        lift = np.maximum(-across, 0.0) / np.maximum(_dot(normal, normal), 1e-6) ** 2
        return self.solve(
            lagrangian + lift[:, None, None] * normal[:, None] * normal[..., None], moving
        )


def _pull_back(
    region: Region, trial: np.ndarray, centre: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move points that are outside towards a centre. Return them, and log(their depth/limit)."""

    def excess(points: np.ndarray, limit: np.ndarray) -> np.ndarray:
        found = np.log(np.maximum(region.top - region.value(points), 1e-12) / limit)
        return np.where(found < 50, found, 50.0)

    point = trial.copy()
    gap = excess(trial, depth)
    todo = np.flatnonzero(gap > _NEAR)
    low, high, last, last_gap = (np.full(len(todo), x) for x in (0.0, 1.0, 0.0, 0.0))
    last_gap = gap[todo]
    share = np.minimum(-np.expm1(-0.5 * gap[todo]), 0.7)
    for _ in range(12):
        if not len(todo):
            break
        moved = trial[todo] + share[:, None] * (centre[todo] - trial[todo])
        found = excess(moved, depth[todo])
        inside = found < _NEAR
        point[todo[inside]] = moved[inside]
        gap[todo[inside]] = found[inside]
        low, high = np.where(inside, low, share), np.where(inside, share, high)
        secant = share - found * (share - last) / (found - last_gap)
        following = np.where((secant > low) & (secant < high), secant, 0.5 * (low + high))
        keep = np.abs(found) > _NEAR
        todo, low, high, last, last_gap, share = (
            x[keep] for x in (todo, low, high, share, found, following)
        )
    return point, gap


def brought_inside(
    region: Region, points: np.ndarray, depth: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move points that are too deep up their own slope. Return them, and which are now inside."""
    _, slope, information = curvature(region.objective, points, ~held, rough=True)
    sizes, axes = np.linalg.eigh(information)
    along = np.einsum("kij,ki->kj", axes, slope) / np.maximum(np.abs(sizes), 1.0)
    centre = points.copy()
    centre[:, ~held] += np.einsum("kij,kj->ki", axes, along)
    moved, gap = _pull_back(region, points, np.clip(centre, region.low, region.high), depth)
    return moved, gap <= _NEAR


def extremes(
    region: Region,
    quantity: Paired,
    which: np.ndarray,
    starts: np.ndarray,
    depth: np.ndarray,
    held: np.ndarray | None = None,
) -> Extremes:
    """Maximise the quantities `which`, each from its start and to its depth.

    The coordinates marked in `held` stay as they are. A start must lie inside its region.
    """
    point = starts.copy()
    (count, size) = starts.shape
    free = np.ones(size, bool) if held is None else ~held
    every = np.ones(size, bool)
    value = quantity(which, point)
    radius = np.full(count, 4.0)
    value = np.where(np.isnan(value), -np.inf, value)
    result = value.copy()
    active = np.flatnonzero(np.isfinite(value))
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        here = point[active]
        limit = depth[active]
        if size <= _MANY:
            height, slope, information = curvature(region.objective, here, every, rough=True)
        else:
            height, slope = map(_finite, region.objective(here))
            information = np.broadcast_to(region.information, (len(here), size, size))
        room = np.where(np.isfinite(height), height - region.top + limit, 0.0)
        gradient, hessian = derivatives(quantity, which[active], here, size <= _MANY)
        model = _Model(room, slope, information, gradient, hessian, 2 * limit / radius[active] ** 2)
        multiplier, step, inward = model.step(np.broadcast_to(free, here.shape))
        blocked = ((here <= region.low) & (step < 0)) | ((here >= region.high) & (step > 0))
        if blocked.any():
            multiplier, step, inward = model.step(free & ~blocked)
        on_boundary = np.abs(room) < 2 * _NEAR * limit
        result[active] = value[active] + np.where(on_boundary, multiplier * room, 0.0)
        outward = (gradient + multiplier[:, None] * slope) * np.sign(
            step + blocked * (here - 0.5 * (region.low + region.high))
        )
        promise = value[active] + _dot(gradient, step) - result[active]
        enough = _TOLERANCE * multiplier * 2 * limit + 1e-9
        rising = blocked & ~region.true_edge & (outward > _STILL_RISING)
        if region.ridged is not None:  # a search that is not yet back on the ridge feels a pull too
            rising &= ~(region.ridged & (promise > enough)[:, None])
        endless = rising.any(axis=1)
        result[active[endless]] = np.inf
        going = (promise > enough) & ~endless & (radius[active] > 1e-3)
        active, here, step, inward, limit, multiplier, enough = (
            x[going] for x in (active, here, step, inward, limit, multiplier, enough)
        )
        if not len(active):
            break
        tries = len(_LENGTHS)
        trial = (here[:, None] + _LENGTHS[:, None] * step[:, None]).reshape(-1, size)
        trial, centre = (np.clip(x, region.low, region.high) for x in (trial, here + inward))
        trial, gap = _pull_back(region, trial, centre.repeat(tries, 0), limit.repeat(tries))
        found = quantity(which[active].repeat(tries), trial)
        worth = (multiplier * limit).repeat(tries) * np.where(gap > -_NEAR, -np.expm1(gap), 0.0)
        merit = np.where((gap <= _NEAR) & ~np.isnan(found), found + worth, -np.inf)
        choice = merit.reshape(-1, tries).argmax(axis=1)
        best = tries * np.arange(len(active)) + choice
        gain = merit[best] - result[active]
        moved = active[gain > 0]
        point[moved], value[moved], result[moved] = (
            x[best[gain > 0]] for x in (trial, found, merit)
        )
        length = np.abs(step).max(axis=1)
        shorter = np.minimum(radius[active], np.maximum(length, 1e-4)) * np.where(
            gain > 0, 0.7, 0.1
        )
        radius[active] = np.where(
            (gain > 0) & (choice < 2),
            np.minimum(2.5 * radius[active], 300.0),
            np.where((gain > 0) & (choice == 2), radius[active], shorter),
        )
        stalled = (gain > 0) & (gain < 0.1 * enough)
        active = active[np.isfinite(result[active]) & ~stalled]
    return Extremes(point, result)
