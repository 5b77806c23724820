"""Barndorff-Nielsen's r*, which puts each tail of a likelihood-ratio bound right in a small test.

The signed root r of the deviance is off the standard normal by terms of order 1/√n, and

    r* = r + log(u/r)/r,    u = |φ(θ̂) − φ(θ̃), ∂φ/∂λ(θ̃)| / |∂φ/∂θ(θ̂)| × √(|j(θ̂)| / |j_λλ(θ̃)|)

by terms of order 1/n. Here θ̂ is the maximum, θ̃ the best point at the bound, λ the nuisance
directions and j the observed information. φ(θ) = Σ score_i(θ̂)·loglik_i(θ), over the units, is
Severini's empirical stand-in for a canonical parameter, which needs no model of the censoring.
"""

from functools import cached_property

import numpy as np

from bayes_crm.engine.newton import curvature
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.ratio.extremes import Paired, Region, derivatives, extremes
from bayes_crm.likelihood.binding import Likelihood

_STEP = 1e-5
_MOST_NARROWING, _MOST_WIDENING = 0.5, 1.0  # of r; beyond these the expansion has broken down
_AT_AN_EDGE = 3e-3  # curvature; a nuisance parameter this flat has run to the end of its range
_FLATTENED = 1 / 25  # of the least curvature at the maximum; five times its standard error
_HELD = 4_000_000  # points × rows


def _trusted(shifts: np.ndarray) -> np.ndarray:
    """Return the shifts to use. One that narrows too much fades to none, so a band has no jump."""
    fading = np.maximum(2 * _MOST_NARROWING - shifts, 0.0)
    return np.clip(shifts, -_MOST_WIDENING, fading)


class RegularPart:
    """The likelihood along the axes (axes × working) on which it has a smooth, finite maximum.

    The correction is worked out there, with a lag, an edge and any ridge held at the estimate.
    """

    def __init__(
        self, likelihood: Likelihood, whole: Region, point: np.ndarray, axes: np.ndarray
    ) -> None:
        self.likelihood = likelihood
        self.whole = whole
        self.point = point
        self.axes = axes

        def objective(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            value, gradient = whole.objective(self.working(x))
            return value, gradient @ axes.T

        far = np.full(len(axes), np.max(whole.high - whole.low) / 2)
        self.region = Region(
            lambda x: whole.value(self.working(x)),
            objective,
            whole.top,
            axes @ whole.information @ axes.T,
            -far,
            far,
            np.zeros(len(axes), bool),
        )

    def working(self, x: np.ndarray) -> np.ndarray:
        return self.point + x @ self.axes

    def _by_row(self, x: np.ndarray) -> np.ndarray:
        reparameterization = self.likelihood.coordinates.reparameterization
        return self.likelihood.independent_parts(
            reparameterization.coefficients(NUMPY, self.working(x))
        )

    @cached_property
    def _weights(self) -> np.ndarray:
        """Rows × axes: each row's score at the maximum, times its count."""
        shifts = _STEP * np.eye(len(self.axes))
        ahead, behind = np.split(self._by_row(np.vstack([shifts, -shifts])), 2)
        return ((ahead - behind) * self.likelihood.part_counts / (2 * _STEP)).T

    def _canonical(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return φ (points × size) and its Jacobian (points × size of φ × size of θ)."""
        size = len(self.axes)
        stencil = (x[:, None] + np.vstack([np.zeros(size), _STEP * np.eye(size)])).reshape(-1, size)
        parts = np.array_split(
            stencil, min(len(stencil), 1 + len(stencil) * len(self._weights) // _HELD)
        )
        values = np.vstack([self._by_row(part) @ self._weights for part in parts])
        values = values.reshape(len(x), size + 1, size)
        return values[:, 0], (values[:, 1:] - values[:, :1]).swapaxes(1, 2) / _STEP

    def _shifts(self, aim: Paired, which: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return r* − r at points where the aims are greatest; NaN where it does not exist."""
        region = self.region
        size = len(self.axes)
        height, slope, information = curvature(region.objective, x, np.ones(size, bool), rough=True)
        gradient, hessian = derivatives(aim, which, x)
        pull = -np.einsum("ki,ki->k", slope, gradient) / np.einsum("ki,ki->k", gradient, gradient)
        lagrangian = information - np.nan_to_num(pull[:, None, None] * hessian)
        nuisance = np.linalg.qr(gradient[..., None], mode="complete").Q[..., 1:]
        canonical, jacobian = self._canonical(np.vstack([np.zeros(size), x]))
        moved = (canonical[0] - canonical[1:])[..., None]
        sizes = np.linalg.eigvalsh(nuisance.swapaxes(1, 2) @ lagrangian @ nuisance)
        log_nuisance = np.log(sizes).sum(axis=1)
        log_u = np.linalg.slogdet(np.concatenate([moved, jacobian[1:] @ nuisance], axis=2))[1]
        log_u += 0.5 * (np.linalg.slogdet(region.information)[1] - log_nuisance)
        log_u -= np.linalg.slogdet(jacobian[0])[1]
        root = np.sqrt(2 * (region.top - height))
        # On the way to a plateau the expansion fails well before the curvature reaches 0.
        least = max(_AT_AN_EDGE, _FLATTENED * np.linalg.eigvalsh(region.information).min())
        is_regular = (sizes > least).all(axis=1) & (pull > 0)
        return np.where(is_regular, (log_u - np.log(root)) / root, np.nan)

    @cached_property
    def _has_scores(self) -> bool:
        """Whether there are enough distinct units for their scores to span the axes."""
        scores = self._weights / np.sqrt(self.likelihood.part_counts)[:, None]
        scores = scores / np.sqrt(self.region.information.diagonal())
        return bool(np.linalg.eigvalsh(scores.T @ scores).min() > 1e-6)

    def roots(self, aim: Paired, count: int, z: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the r at which r* is z for each aim, and a working point within that depth."""
        roots = np.full(count, z)
        starts = np.tile(self.point, (count, 1))
        if not len(self.axes):
            return roots, starts
        if not self._has_scores:
            return roots + _MOST_WIDENING * min(z, 1.0), starts

        def along(which: np.ndarray, x: np.ndarray) -> np.ndarray:
            return aim(which, self.working(x))

        # The shift changes slowly with r, but is 0/0 at the maximum and undefined at an edge.
        todo = np.arange(count)
        nearer = np.zeros((count, len(self.axes)))
        for probe in (z, 0.5 * z, 0.4) if z > 0.8 else (0.8, 0.4):
            depth = np.full(len(todo), 0.5 * probe**2)
            found = extremes(self.region, along, todo, nearer[todo], depth)
            reached = self.region.top - self.region.value(found.point) > 0.9 * depth
            reached &= np.isfinite(found.value)
            if not reached.any():
                break
            todo = todo[reached]
            point = found.point[reached]
            shifts = _trusted(self._shifts(along, todo, point))
            known = ~np.isnan(shifts)
            roots[todo[known]] = np.maximum(z - shifts[known], 0.3 * z)
            nearer[todo[known]] = (point * np.minimum(0.97 * roots[todo, None] / probe, 1.0))[known]
            if not len(todo := todo[~known]):
                break
        nearer = np.clip(self.working(nearer), self.whole.low, self.whole.high)
        inside = self.whole.top - self.whole.value(nearer) < 0.5 * roots**2
        return roots, np.where(inside[:, None], nearer, starts)
