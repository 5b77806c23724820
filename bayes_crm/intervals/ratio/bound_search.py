"""Confidence bounds by likelihood ratio, for any function of the coefficients.

A bound is the function's extreme over the coefficients whose log-likelihood is within r²/2 of
the maximum. That covers a boundary, a ridge, a lag and a group with no failures alike. The plain
ratio takes r from the normal distribution; `small_sample` gives a better one.
"""

import math
from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist

import numpy as np

from bayes_crm.classical.estimate import Estimate, LikelihoodProfile
from bayes_crm.classical.lag_formula import coefficient_profile, endless_lags
from bayes_crm.classical.search import likelihood_objective, likelihood_values, limits
from bayes_crm.engine.newton import curvature
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.ratio.edges import Edge, find_edges
from bayes_crm.intervals.ratio.extremes import (
    Extremes,
    Paired,
    Region,
    brought_inside,
    derivatives,
    extremes,
)
from bayes_crm.intervals.ratio.lag_region import widened
from bayes_crm.intervals.ratio.seeds import Seeds, better_ends
from bayes_crm.intervals.ratio.small_sample import RegularPart
from bayes_crm.likelihood.binding import Likelihood

_FLAT = 1e-4  # curvature; a standard error of 100 working units
_FAR = 25.0  # working units beyond the estimate and the first guess, which stand for infinity
# The same for the log of an exponential lag over the time observed. The bridge is straight by
# then, and a search would stall on the flat ridge before it reached `_FAR`.
_STRAIGHT = 14.0
_IN_RIDGE = 0.01  # a coordinate's part in a flat axis, above rounding
_MOST_SEEDS = 200
_DEEPEST_SEED = 10.0
_EXCHANGES = 4  # rounds in which the searches for a band start again from each other's ends
_USUAL_Z = NormalDist().inv_cdf(0.975)


def _regular_axes(information: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the curvatures and axes (axes × working) that are not flat, with some held."""
    sizes, axes = np.linalg.eigh(information * ~held * ~held[:, None])
    return sizes[sizes > _FLAT], axes.T[sizes > _FLAT] * ~held


class BoundSearch:
    """The likelihood around its maximum, in working coordinates."""

    def __init__(self, likelihood: Likelihood, estimate: Estimate) -> None:
        self.likelihood = likelihood
        self.estimate = estimate
        coordinates = likelihood.coordinates
        size = likelihood.layout.size
        self.point = coordinates.reparameterization.working(NUMPY, estimate.coef)
        self.lag = ~likelihood.layout.smooth
        objective = likelihood_objective(likelihood, on_tape=True)
        (top,), _, (information,) = curvature(objective, self.point[None], np.ones(size, bool))
        information[self.lag] = information[:, self.lag] = 0.0
        sizes, axes = np.linalg.eigh(information)
        regular = sizes > _FLAT
        self.flat_axes = axes[:, ~regular].T * ~self.lag
        self.covariance = (axes[:, regular] / sizes[regular]) @ axes[:, regular].T
        far = _FAR + 10 * np.sqrt(
            np.minimum(self.covariance.diagonal(), 100.0)
        ) * coordinates.where("slope")
        box = limits(likelihood)
        low = np.maximum(np.minimum(self.point, coordinates.start) - far, box[0])
        high = np.minimum(np.maximum(self.point, coordinates.start) + far, box[1])
        for profile in (p for p in estimate.profiles if self.lag[p.place]):
            low[profile.place] = coordinates.lag_box[0, profile.place]
            high[profile.place] = coordinates.working_lag(profile.coef, profile.place).max()
        time_constants = coordinates.where("time_constant") | endless_lags(likelihood)
        high[time_constants] = np.maximum(self.point[time_constants], _STRAIGHT)
        # With a time constant, the estimate may also lie on a ridge in the other coordinates.
        is_flat = (np.abs(self.flat_axes) > _IN_RIDGE).any(axis=0)
        ridged = time_constants | (is_flat & time_constants.any())
        self.region = Region(
            likelihood_values(likelihood),
            objective,
            max(top, estimate.loglik),
            information,
            low,
            high,
            self.lag & ~time_constants,
            ridged,
        )
        self._regular_parts: dict[bytes, RegularPart] = {}
        self._profiles: dict[int, LikelihoodProfile] = {}

    def coefficient_profile(self, place: int) -> LikelihoodProfile:
        """Return the profile of one of the lags' coefficients, which is worked out once."""
        if place not in self._profiles:
            self._profiles[place] = coefficient_profile(self.likelihood, self.estimate, place)
        return self._profiles[place]

    @cached_property
    def edges(self) -> list[Edge]:
        se = np.sqrt(self.covariance.diagonal())
        return find_edges(self.likelihood, self.estimate, self.region, self.point, se)

    def _held(self, z: float) -> np.ndarray:
        """Return the coordinates along which the likelihood is not regular, out to a root of z.

        They are the same for all quantities, and at all usual levels, so that a band has no jump.
        """
        reached = [edge.places for edge in self.edges if edge.deviance < max(z, _USUAL_Z) ** 2]
        return np.any([self.lag, *reached], axis=0)

    def _regular_part(self, z: float) -> RegularPart:
        held = self._held(z)
        if held.tobytes() not in self._regular_parts:
            axes = _regular_axes(self.region.information, held)[1]
            part = RegularPart(self.likelihood, self.region, self.point, axes)
            self._regular_parts[held.tobytes()] = part
        return self._regular_parts[held.tobytes()]

    def in_working(self, quantity: Paired, signs: np.ndarray, which: np.ndarray) -> Paired:
        """Return search k's aim: signs[k] times quantity which[k], of working coordinates."""
        reparameterization = self.likelihood.coordinates.reparameterization
        return lambda k, x: signs[k] * quantity(which[k], reparameterization.coefficients(NUMPY, x))

    @cached_property
    def empty_axes(self) -> np.ndarray:
        """The directions in which lives can grow for ever, since nothing there has failed."""
        shape = self.likelihood.layout.family.shape_name
        located = np.array(
            [
                p.role == "level" or (p.role == "slope" and p.block.parameter != shape)
                for p in self.likelihood.coordinates.parameters
            ]
        )
        sizes, axes = np.linalg.eigh(self.region.information[np.ix_(located, located)])
        return axes[:, sizes < _FLAT].T @ np.eye(len(located))[located]

    @cached_property
    def seeds(self) -> Seeds:
        """Points on other peaks and along ridges, where a search may start."""
        coordinates = self.likelihood.coordinates
        region = self.region
        found = [self.point[None]]
        for profile in self.estimate.profiles:
            coef = profile.coef[profile.deviance < 2 * _DEEPEST_SEED]
            found.append(coordinates.reparameterization.working(NUMPY, coef))
        found += [edge.seeds for edge in self.edges]
        back = self.flat_axes * (self.flat_axes @ (coordinates.start - self.point))[:, None]
        for direction in (*back, back.sum(axis=0)):
            if direction.any():
                found.append(self.point + np.linspace(0.2, 1.1, 19)[:, None] * direction)
        points = np.clip(np.vstack(found), region.low, region.high)
        points = points[:: 1 + len(points) // _MOST_SEEDS]
        return Seeds.at(region, points, self._held(_USUAL_Z))

    @cached_property
    def _wider_in_lags(self) -> Region:
        lags = [profile for profile in self.estimate.profiles if self.lag[profile.place]]
        return widened(self.region, lags, self.likelihood.coordinates)

    def _corrected_roots(
        self, aim: Paired, on_survival: Paired, count: int, tail: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the root of the deviance at which each search stops, and a point to start it."""
        every = np.arange(count)
        z = NormalDist().inv_cdf(1 - tail)
        roots, starts = self._regular_part(z).roots(on_survival, count, z)
        if self.lag.any():  # r* takes the lag as known, so it is not trusted to narrow a bound
            roots = np.maximum(roots, z)
        if len(self.empty_axes):
            # With no failures the likelihood is the chance of that outcome, so the bound is exact.
            at_top = np.tile(self.point, (count, 1))
            slopes = derivatives(aim, every, at_top, hessian=False)[0] @ self.empty_axes.T
            empty = (np.abs(slopes).max(axis=1) > 1e-2) | ~np.isfinite(aim(every, at_top))
            roots[empty] = math.sqrt(-2 * math.log(tail))
            starts[empty] = self.point
        return roots, starts

    def search(
        self,
        aim: Paired,
        count: int,
        tail: float,
        corrected: bool,
        plateau: Paired | None = None,
        on_survival: Callable[[np.ndarray], Paired] | None = None,
    ) -> Extremes:
        """Return upper bounds on `count` aims, each wrong with the chance `tail`, at most 0.5.

        Where an aim is infinite over part of the region, the extremes of `plateau`, which has two
        aims, lie in the finite part and in the infinite one if there are such.

        `on_survival` takes bounds on lives, and gives the aims on survival at those times. With an
        edge held, a life's own correction would be that of another time, and the two disagree.
        """
        region = self._wider_in_lags if corrected and self.lag.any() else self.region
        z = NormalDist().inv_cdf(1 - tail)
        roots = np.full(count, z)
        starts = np.tile(self.point, (count, 1))
        if not corrected:
            return self._climb_with_plateau(region, aim, starts, roots, plateau)
        if on_survival is None or not (self._held(z) & ~self.lag).any():
            roots, starts = self._corrected_roots(aim, aim, count, tail)
            return self._climb_with_plateau(region, aim, starts, roots, plateau)
        plain = self._climb_with_plateau(region, aim, starts, roots, plateau)
        roots, starts = self._corrected_roots(aim, on_survival(plain.value), count, tail)
        starts = np.where(((roots >= z) & np.isfinite(plain.value))[:, None], plain.point, starts)
        return self._climb_with_plateau(region, aim, starts, roots, plateau)

    def _climb_with_plateau(
        self,
        region: Region,
        aim: Paired,
        starts: np.ndarray,
        roots: np.ndarray,
        plateau: Paired | None,
    ) -> Extremes:
        depth = np.maximum(0.5 * roots**2, 1e-8)
        more = np.empty((0, len(self.point)))
        if plateau is not None:
            levels = np.unique([depth.min(), np.median(depth), depth.max()]).repeat(2)
            two = np.arange(len(levels)) % 2
            at_top = np.tile(self.point, (len(two), 1))
            more = self._climb(region, lambda k, x: plateau(two[k], x), at_top, levels, more).point
        return self._climb(region, aim, starts, depth, more)

    def _climb(
        self, region: Region, aim: Paired, starts: np.ndarray, depth: np.ndarray, more: np.ndarray
    ) -> Extremes:
        every = np.arange(len(depth))
        which = every
        seeds = self.seeds
        if len(more):
            further = Seeds.at(region, more, self._held(_USUAL_Z))
            seeds = Seeds(*map(np.concatenate, zip(seeds, further, strict=True)))
        if len(seeds.points) > 1:
            seeded, points = seeds.best(region, aim, depth)
            which = np.append(every, seeded)
            starts = np.vstack([starts, points])
        found = self._best_of(region, aim, which, starts, depth)
        for _ in range(_EXCHANGES if len(seeds.points) > 1 and len(depth) > 1 else 0):
            which, starts = better_ends(aim, self.point, found, depth)
            if len(which):
                starts, inside = brought_inside(region, starts, depth[which], self.lag)
                which = which[inside]
                starts = starts[inside]
            if not len(which):
                break
            again = self._best_of(region, aim, which, starts, depth)
            gained = again.value > found.value[which]
            if not gained.any():
                break
            found.point[which[gained]] = again.point[gained]
            found.value[which[gained]] = again.value[gained]
        return found

    def _best_of(
        self, region: Region, aim: Paired, which: np.ndarray, starts: np.ndarray, depth: np.ndarray
    ) -> Extremes:
        """Search from each start, and return the best end for each of the aims named, in order."""
        # The lag comes last, since the corners that it puts in the likelihood can stall a search.
        found = extremes(region, aim, which, starts, depth[which], held=self.lag)
        aims = np.unique(which)
        order = np.lexsort([-found.value, which])
        best = order[np.searchsorted(which[order], aims)]
        point = found.point[best]
        value = found.value[best]
        if not self.lag.any():
            return Extremes(point, value)
        moved = extremes(region, aim, aims, point, depth[aims])
        return Extremes(moved.point, np.maximum(moved.value, value))
