"""Confidence bounds by likelihood ratio, for any function of the coefficients.

A bound is the function's extreme over the coefficients whose log-likelihood is within r²/2 of
the maximum. That covers a boundary, a ridge, a lag and a group with no failures alike. The plain
ratio takes r from the normal distribution; `small_sample` gives a better one.
"""

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np

from bayes_crm.classical.estimate import Estimate
from bayes_crm.classical.search import likelihood_objective, likelihood_values, limits
from bayes_crm.classical.small_sample import RegularPart
from bayes_crm.engine.extremes import Extremes, Paired, Region, derivatives, extremes
from bayes_crm.engine.newton import curvature
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood

_FLAT = 1e-4  # curvature; a standard error of 100 working units
_FAR = 25.0  # working units beyond the estimate and the first guess, which stand for infinity
_MOST_SEEDS = 120


class RatioBounds:
    """The likelihood around its maximum, in working coordinates."""

    def __init__(self, likelihood: Likelihood, estimate: Estimate) -> None:
        self.likelihood, self.estimate = likelihood, estimate
        coordinates, size = likelihood.coordinates, likelihood.layout.size
        self.point = coordinates.reparameterization.working(NUMPY, estimate.coef)
        self.lag = coordinates.where("lag")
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
            low[profile.place] = 0.0
            high[profile.place] = profile.coef[:, profile.place].max() / coordinates.lag_limit
        self.region = Region(
            likelihood_values(likelihood),
            objective,
            max(top, estimate.loglik),
            information,
            low,
            high,
            self.lag,
        )
        self.regular = RegularPart(likelihood, self.region, self.point, axes[:, regular].T)

    def in_working(self, quantity: Paired, signs: np.ndarray, which: np.ndarray) -> Paired:
        """Return search k's aim: signs[k] times quantity which[k], of working coordinates."""
        reparameterization = self.likelihood.coordinates.reparameterization
        return lambda k, x: signs[k] * quantity(which[k], reparameterization.coefficients(NUMPY, x))

    @cached_property
    def empty_axes(self) -> np.ndarray:
        """The directions in which lives can grow for ever, since nothing there has failed."""
        form = self.likelihood.layout.family.form
        located = np.array(
            [
                p.role == "level" or (p.role == "slope" and p.block.parameter != form)
                for p in self.likelihood.coordinates.parameters
            ]
        )
        sizes, axes = np.linalg.eigh(self.region.information[np.ix_(located, located)])
        return axes[:, sizes < _FLAT].T @ np.eye(len(located))[located]

    @cached_property
    def seeds(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on other peaks and along ridges, where a search may start, and their depths."""
        coordinates, region = self.likelihood.coordinates, self.region
        found = [self.point[None]]
        for profile in self.estimate.profiles:
            coef = profile.coef[profile.deviance < 20]
            found.append(coordinates.reparameterization.working(NUMPY, coef))
        back = self.flat_axes * (self.flat_axes @ (coordinates.start - self.point))[:, None]
        for direction in (*back, back.sum(axis=0)):
            if direction.any():
                found.append(self.point + np.linspace(0.2, 1.1, 19)[:, None] * direction)
        points = np.clip(np.vstack(found), region.low, region.high)
        points = points[:: 1 + len(points) // _MOST_SEEDS]
        return points, region.top - region.value(points)

    def _corrected_roots(
        self, aim: Paired, count: int, tail: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the root of the deviance at which each search stops, and a point to start it."""
        every, z = np.arange(count), NormalDist().inv_cdf(1 - tail)
        roots, starts = self.regular.roots(aim, count, z)
        if len(self.empty_axes):
            # With no failures the likelihood is the chance of that outcome, so the bound is exact.
            at_top = np.tile(self.point, (count, 1))
            slopes = derivatives(aim, every, at_top, hessian=False)[0] @ self.empty_axes.T
            empty = (np.abs(slopes).max(axis=1) > 1e-2) | ~np.isfinite(aim(every, at_top))
            roots[empty], starts[empty] = math.sqrt(-2 * math.log(tail)), self.point
        return roots, starts

    def _best_seeds(self, aim: Paired, depth: np.ndarray, more: np.ndarray) -> np.ndarray:
        """Return the seed from which each search looks set to get furthest."""
        count, (points, depths) = len(depth), self.seeds
        points, depths = (
            np.vstack([points, more]),
            np.append(depths, self.region.top - self.region.value(more)),
        )
        values = aim(np.arange(count).repeat(len(points)), np.tile(points, (count, 1)))
        gradient = derivatives(aim, np.arange(count), np.tile(self.point, (count, 1)), False)[0]
        error = np.sqrt(np.einsum("ki,ij,kj->k", gradient, self.covariance, gradient))
        room = depth[:, None] * 1.002 - depths
        hope = values.reshape(count, -1) + np.sqrt(2 * np.abs(room)) * error[:, None]
        return points[np.where((room > 0) & ~np.isnan(hope), hope, -np.inf).argmax(axis=1)]

    def search(
        self, aim: Paired, count: int, tail: float, corrected: bool, guide: Paired | None = None
    ) -> Extremes:
        """Return upper bounds on `count` aims, each wrong with the chance `tail`, at most 0.5.

        Where an aim is infinite over part of the region, the extremes of `guide`, which has two
        aims, lie in the finite part and in the infinite one if there are such.
        """
        starts = np.tile(self.point, (count, 1))
        roots = np.full(count, NormalDist().inv_cdf(1 - tail))
        if corrected:
            roots, starts = self._corrected_roots(aim, count, tail)
        depth, more = np.maximum(0.5 * roots**2, 1e-8), np.empty((0, len(self.point)))
        if guide is not None:
            levels = np.unique([depth.min(), np.median(depth), depth.max()]).repeat(2)
            two = np.arange(len(levels)) % 2
            more = self._climb(
                lambda k, x: guide(two[k], x), np.tile(self.point, (len(two), 1)), levels, more
            ).point
        return self._climb(aim, starts, depth, more)

    def _climb(
        self, aim: Paired, starts: np.ndarray, depth: np.ndarray, more: np.ndarray
    ) -> Extremes:
        every = np.arange(len(depth))
        if len(more) or len(self.seeds[0]) > 1:
            starts = np.vstack([starts, self._best_seeds(aim, depth, more)])
        which = np.resize(every, len(starts))
        # The lag comes last, since the corners that it puts in the likelihood can stall a search.
        found = extremes(self.region, aim, which, starts, depth[which], held=self.lag)
        best = found.value.reshape(-1, len(every)).argmax(axis=0) * len(every) + every
        point, value = found.point[best], found.value[best]
        if not self.lag.any():
            return Extremes(point, value)
        moved = extremes(self.region, aim, every, point, depth)
        return Extremes(moved.point, np.maximum(moved.value, value))
