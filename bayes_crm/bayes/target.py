"""The posterior as the samplers see it: centred at its mode and roughly round."""

from typing import NamedTuple

import numpy as np

from bayes_crm._support.parallel import core_count
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.density import Density, make_density
from bayes_crm.bayes.priors.exposure_level import exposure_levels
from bayes_crm.bayes.priors.jeffreys import Jeffreys
from bayes_crm.bayes.priors.lagged_level import lagged_levels
from bayes_crm.engine.gradients import differentiate, differentiate_on_tape, record
from bayes_crm.engine.newton import STEP, maximise
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.engine.tape import Tape
from bayes_crm.errors import FitError
from bayes_crm.lifetime.likelihood import Rows, log_likelihood
from bayes_crm.lifetime.system import System
from bayes_crm.likelihood.binding import Likelihood

_WORTH_A_TAPE = 1500  # numbers in an array
_JEFFREYS_STEP = 1e-3  # its factor is made of differences, whose rounding a short step magnifies
_WIDEST = 1.5  # working units; where the mode is flatter than this, the tails say more than it does


class Target(NamedTuple):
    """Everything that the posterior density reads. Samplers move in z, (..., size).

        free = centre + z @ root
        log p(z) = log L(free) + log_prior(free) + a constant

    `centre` (size,) is the mode and `root` (size, size) about a square root of the covariance
    there, so z is near a standard normal. Neither changes the posterior.
    """

    density: Density
    system: System
    blocks: tuple[Rows, ...]
    centre: Array
    root: Array
    jeffreys: Jeffreys | None

    def free(self, z: Array) -> Array:
        return self.centre + z @ self.root

    def standard(self, coef: np.ndarray) -> np.ndarray:
        """Return the z of some coefficients."""
        return (self.density.pack(coef) - self.centre) @ np.linalg.inv(self.root)

    def standardised(self, xp: Ops, free: Array) -> Array:
        return self.density.reparameterization.standardised(xp, self.density.unpack(xp, free)[0])

    def log_prior(self, xp: Ops, free: Array) -> Array:
        total = self.density.log_prior(xp, free)
        if self.jeffreys is None:
            return total
        return total + self.jeffreys.log_factor(xp, self.density.unpack(xp, free)[0])

    def coefficients(self, xp: Ops, z: Array) -> Array:
        return self.density.unpack(xp, self.free(z))[1]


def log_posterior(xp: Ops, free: Array, target: Target) -> Array:
    data = log_likelihood(xp, target.system, target.standardised(xp, free), target.blocks)
    return data + target.log_prior(xp, free)


def _log_density(xp: Ops, z: Array, target: Target) -> Array:
    return log_posterior(xp, target.free(z), target)


def record_log_density(target: Target, gradient: bool) -> Tape:
    """Return a tape of the log density in z, and perhaps its gradient.

    The graph does not go through `pm.Model.logp`, whose rewrites take a minute with lots.
    """
    return record(_log_density, target, len(target.centre), gradient)


def uncentred_target(likelihood: Likelihood, priors: Priors) -> Target:
    """Return a target whose z are the free coordinates themselves."""
    density = make_density(likelihood, priors)
    if not density.direct:
        density = density._replace(levels=exposure_levels(likelihood) + lagged_levels(likelihood))
    size = likelihood.layout.size
    return Target(
        density,
        likelihood.coordinates.system,
        likelihood.blocks,
        np.zeros(size),
        np.eye(size),
        priors.jeffreys,
    )


def make_target(likelihood: Likelihood, priors: Priors) -> Target:
    """Find the posterior's mode and curvature, which serve only to condition the samplers."""
    coordinates = likelihood.coordinates
    target = uncentred_target(likelihood, priors)
    density = target.density
    size = likelihood.layout.size
    kinked = ~likelihood.layout.smooth
    if likelihood.cost > _WORTH_A_TAPE or likelihood.spec.lot:
        objective = differentiate_on_tape(log_posterior, target, size, core_count())
    else:
        objective = differentiate(log_posterior, target, likelihood.cost)
    time_constants = coordinates.where("time_constant")
    points = np.tile(coordinates.start, (3 if (kinked | time_constants).any() else 1, 1))
    points[:, time_constants] = np.array([[-5.0], [-3.0], [-1.0]])[: len(points)]
    points[:, coordinates.where("cure")] = -1.5
    points[:, kinked] = [coordinates.lags_at(share) for share in (0.1, 0.4, 0.7)[: len(points)]]
    starts = density.pack(coordinates.reparameterization.coefficients(NUMPY, points), margin=0.02)
    # Coefficients are in the user's units, so search in multiples of a working unit.
    basis = np.eye(size)
    if density.direct and density.constraints is not None:
        open_ = ~(density.constraints.has_low | density.constraints.has_high)
        basis = np.where(np.outer(open_, open_), coordinates.reparameterization.matrix, basis)

    def scaled(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = objective(x @ basis)
        return value, gradient @ basis.T

    # A wide step for the lag averages over the kinks that each failure puts in the likelihood.
    step = np.where(kinked, 0.05, STEP if priors.jeffreys is None else _JEFFREYS_STEP)
    maxima = maximise(
        scaled,
        starts @ np.linalg.inv(basis),
        None,
        None,
        60,
        step,
        0.05,
        rough=likelihood.cost > _WORTH_A_TAPE,
    )
    maximum = maxima.select(int(np.argmax(maxima.value)))
    if not np.isfinite(maximum.value):
        raise FitError(
            "The posterior density is zero at every starting point. Check that the priors are "
            "in the time unit of the data."
        )
    sizes, vectors = np.linalg.eigh(maximum.information)
    root = (vectors * np.maximum(np.abs(sizes), _WIDEST**-2) ** -0.5) @ vectors.T
    return target._replace(centre=maximum.point @ basis, root=root @ basis)
