"""Profile likelihoods: the global search for a lag, and the profiles behind intervals."""

from typing import NamedTuple

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.classical.cure_starts import cure_formulas
from bayes_crm.classical.law_start import law_slopes
from bayes_crm.classical.search import across_cures, best, joined, limits, starts
from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import Maxima, maximise
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood

_BEHIND = 3  # distinct failure times that the last lag must leave to a step with its own shape
_MOST_KINKS = 150
_COSTLY = 1500  # rows
_RELEVANT = 12.0  # deviance; beyond the 99.9% limit
_ACROSS = np.array([-20.0, -12, -8, -6, -4.5, -3, -2, -1, 0, 1, 2, 3, 5])


class ProfileSearch:
    """The best of the free coordinates at each of a growing set of values of one coordinate."""

    def __init__(
        self,
        likelihood: Likelihood,
        objective: Objective,
        place: int,
        free: np.ndarray,
        seeds: Maxima,
    ) -> None:
        self.objective = objective
        self.place = place
        self.free = free
        self.limits = limits(likelihood)
        self.fresh = starts(likelihood)[0]
        self.limits[:, ~free] = [[-np.inf], [np.inf]]
        self.maxima = seeds
        self.rough = likelihood.cost > _COSTLY
        self.cures = np.zeros(len(free), bool)
        for block in cure_formulas(likelihood):
            self.cures[block.start : block.stop] = free[block.start : block.stop]
        self._tidy()

    @property
    def grid(self) -> np.ndarray:
        return self.maxima.point[:, self.place]

    def _tidy(self) -> None:
        """Keep the best point at each value, and none that ran away unless all did."""
        usable = np.isfinite(self.maxima.rising)
        maxima = self.maxima.select(usable) if usable.any() else self.maxima
        maxima = maxima.select(np.lexsort([-maxima.value, maxima.point[:, self.place]]))
        self.maxima = maxima.select(np.unique(maxima.point[:, self.place], return_index=True)[1])

    def visit(self, values: np.ndarray) -> None:
        """Add these values, each search starting from the nearest point so far."""
        if not len(values):
            return
        near = np.abs(values[:, None] - self.grid).argmin(axis=1)
        points = self.maxima.point[near]
        if self.rough:  # much data make a smooth path, on which a point between two is nearer
            points = np.transpose([np.interp(values, self.grid, x) for x in self.maxima.point.T])
        # A start far along a flat ridge would stay there, whatever the better place.
        flat = np.diagonal(self.maxima.information[near], axis1=1, axis2=2) < 1e-3
        points[:, self.free] = np.where(flat, self.fresh[self.free], points[:, self.free])
        points[:, self.place] = values
        if self.cures.any():  # separation is flat too, but a fresh start would not find it again
            points = np.vstack([points, np.where(self.cures, best(self.maxima).point, points)])
        self._climb(points)

    def revisit(self, peaks: np.ndarray) -> None:
        """Search at every value so far from some other peaks."""
        points = peaks.repeat(len(self.grid), axis=0)
        points[:, self.place] = np.tile(self.grid, len(peaks))
        self._climb(points)

    def _climb(self, points: np.ndarray) -> None:
        top = self.maxima.value.max() if self.rough else None
        found = maximise(
            self.objective,
            points,
            self.free,
            self.limits,
            60,
            tolerance=1e-8,
            rough=self.rough,
            best_known=top,
        )
        self.maxima = joined(self.maxima, found)
        self._tidy()

    def peaks(self, depth: float) -> np.ndarray:
        """Return the local maxima within `depth` of the top, the best three."""
        value = self.maxima.value
        padded = np.pad(value, 1, constant_values=-np.inf)
        local = (value >= padded[:-2]) & (value >= padded[2:]) & (value >= value.max() - depth)
        return np.flatnonzero(local)[np.argsort(-value[local])[:3]]

    def zoom(self, depth: float) -> None:
        """Look closer on both sides of each peak."""
        grid = self.grid
        tops = self.peaks(depth)
        sides = [grid[np.clip(tops + side, 0, len(grid) - 1)] for side in (-1, 1)]
        values = np.concatenate([np.linspace(side, grid[tops], 4)[1:-1].ravel() for side in sides])
        self.visit(np.setdiff1d(values, grid))

    def refine(self) -> None:
        """Halve the gaps across which the signed root of the deviance moves too far."""
        for _ in range(8):
            deviance = 2 * (self.maxima.value.max() - self.maxima.value)
            near = np.minimum(deviance[:-1], deviance[1:]) < _RELEVANT
            coarse = near & (np.abs(np.diff(np.sqrt(deviance))) > 0.3)
            if not coarse.any():
                break
            self.visit(0.5 * (self.grid[:-1] + self.grid[1:])[coarse])


class LagSearch(NamedTuple):
    """The global maximum over the lags, and each lag's profile."""

    maximum: Maxima
    searches: list[ProfileSearch]
    ranges: list[float]  # the longest lag searched, in working units


def lag_grid(likelihood: Likelihood, place: int) -> np.ndarray:
    """Return even steps, and the lags that end at a failure, where the profile has a kink."""
    coordinates = likelihood.coordinates
    sample = likelihood.sample
    block = likelihood.layout.block_at(place)
    mode = block.mode
    failed = sample.select(sample.event & ((sample.cause == mode) | (sample.cause < 0)))
    steps = likelihood.patterns.steps
    points = likelihood.population.locate(failed.pattern, failed.middle)
    step = points.cell % steps
    elapsed = points.elapsed / coordinates.lag_limits[place]
    own = step > 0
    if block.kind == "lag":
        own &= coordinates.system.modes[mode].design("lag")[place - block.start, points.cell] > 0
    shape = likelihood.population.system.modes[mode].predictors[0]
    free_shape = shape.name == likelihood.layout.family.shape_name and shape.design is not None
    longest = 1.0
    if free_shape and np.ptp(NUMPY.fold(shape.design, steps), axis=-1).any():
        # As the lag's end nears the last failure, a spike there makes the likelihood unbounded.
        last = np.unique(elapsed[own & (step == step.max(initial=0))])
        longest = min(1.0, last[-_BEHIND:][0] * (1 - 1e-9)) if len(last) else 1.0
    kinks = np.unique(elapsed[own & (elapsed < longest)])
    few = len(kinks) <= _MOST_KINKS
    return np.union1d(np.linspace(0, longest, 25), kinks if few else [])


def _other_cures(likelihood: Likelihood, search: ProfileSearch) -> None:
    """Look for other sets of cured units at the best lag and three more, and follow any found."""
    value = search.maxima.value
    tried = np.unique([0, len(value) // 2, len(value) - 1, value.argmax()])
    peaks = [across_cures(likelihood, search.objective, search.maxima.select(i)) for i in tried]
    higher = [p for p, before in zip(peaks, value[tried], strict=True) if p.value > before + 1e-3]
    if higher:
        search.maxima = joined(search.maxima, Maxima(*map(np.array, zip(*higher, strict=True))))
        search.revisit(np.array([peak.point for peak in higher]))


def search_lags(
    likelihood: Likelihood, objective: Objective, also: np.ndarray, show: bool
) -> LagSearch:
    """Maximise over each mode's lag in turn, until none moves. `also` are further starts."""
    places = likelihood.layout.kinked
    free = likelihood.layout.smooth
    grids = [lag_grid(likelihood, place) for place in places]
    points = starts(likelihood)
    searches = {}
    value = -np.inf
    points[:, places] = 0.0
    also = also.copy()
    also[:, places] = np.clip(also[:, places], 0.0, [grid[-1] for grid in grids])
    with progress("Searching for the lag", 8 * len(places), show) as bar:
        for _ in range(1 if len(places) == 1 else 5):
            for place, grid in zip(places, grids, strict=True):
                anchors = np.repeat(points, 3, axis=0)
                anchors[:, place] = np.tile(grid[[0, len(grid) // 2, -1]], len(points))
                rough = likelihood.cost > _COSTLY
                seeds = maximise(
                    objective,
                    np.vstack([anchors, also]),
                    free,
                    limits(likelihood),
                    rough=rough,
                    best_known=-np.inf if rough else None,
                )
                search = searches[place] = ProfileSearch(likelihood, objective, place, free, seeds)
                bar.update()
                for part in (grid[::4], grid[::2], grid) if rough else (grid,):
                    search.visit(np.setdiff1d(part, search.grid))
                if law_slopes(likelihood) is not None:  # a neighbour may be on the other peak
                    search.revisit(points[:1])
                if search.cures.any():
                    _other_cures(likelihood, search)
                bar.update()
                for depth in (4.0, 1.0, 0.3, 0.1, 0.03, 0.01):
                    search.zoom(depth)
                    bar.update()
                top = best(search.maxima)
                points = np.vstack([top.point, starts(likelihood)])
                points[:, places] = top.point[places]
            if top.value < value + 1e-6:
                break
            value = top.value
    maximum = best(maximise(objective, top.point[None], free, limits(likelihood)))
    return LagSearch(maximum, list(searches.values()), [grid[-1] for grid in grids])


def across_range(likelihood: Likelihood, place: int) -> np.ndarray:
    """Return working values that span all that a shape, level or cure fraction can be."""
    return likelihood.coordinates.start[place] + _ACROSS


def profile_from(
    likelihood: Likelihood, objective: Objective, point: np.ndarray, place: int, free: np.ndarray
) -> ProfileSearch:
    """Profile a shape, level or cure fraction across its whole range."""
    seeds = maximise(objective, point[None], free)
    search = ProfileSearch(likelihood, objective, place, free, seeds)
    search.visit(across_range(likelihood, place))
    search.refine()
    return search
