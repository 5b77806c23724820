"""Random draws from the prior."""

import math

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.distributions import Prior
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.derived_quantities import places_of

_CANDIDATES = 200  # for each draw
_MOST_WORK = 50_000_000
_BATCH = 5000  # candidates


def _draw_each(
    likelihood: Likelihood,
    priors: Priors,
    rng: np.random.Generator,
    size: int,
    known: dict[int, float],
) -> np.ndarray:
    """Draw standardised coefficients without Jeffreys's factor, given the `known` ones."""
    reparameterization = likelihood.coordinates.reparameterization
    count = len(priors.each)
    values = np.zeros((size, reparameterization.size))
    for place, assigned in enumerate(priors.each):
        values[:, place] = assigned.prior.draw(
            rng, size, assigned.low, assigned.high, assigned.link
        )
    if priors.dirichlet is not None:
        logs = [
            Prior("Gamma", (a, 1.0)).draw(rng, size, 0, math.inf, "log") for a in priors.dirichlet
        ]
        values[:, count:] = (np.array(logs[1:]) - logs[0]).T
    reported = np.array(
        [assigned.reported for assigned in priors.each] + [True] * (reparameterization.size - count)
    )
    for place, value in known.items():
        values[:, place] = value
        reported[place] = True
    # Each value fixes either a coefficient or a standardised one: a triangular system.
    solver = np.linalg.inv(
        np.where(reported, reparameterization.matrix, np.eye(reparameterization.size))
    )

    def standardise(values: np.ndarray) -> np.ndarray:
        linear = values * reparameterization.gain + reparameterization.shift
        shapes = np.where(reported, values - reparameterization.origin, linear) @ solver
        factor, term = reparameterization.shape_adjustment(NUMPY, np.clip(shapes, -300, 300))
        return (
            np.where(reported, values - reparameterization.origin, linear * factor + term) @ solver
        )

    with np.errstate(all="ignore"):
        zeroed = values.copy()
        for rescaling in priors.rescalings:
            zeroed[:, rescaling.start : rescaling.stop] = 0.0
        at_zero = standardise(zeroed)
        for rescaling in priors.rescalings:
            run = slice(rescaling.start, rescaling.stop)
            values[:, run] = rescaling.undo(values[:, run], at_zero)
        for quantity in priors.derived:
            coef = standardise(values) @ reparameterization.matrix + reparameterization.origin
            places = places_of(quantity)
            coef[:, places] = values[:, places]
            values[:, places] = quantity.solve(NUMPY, coef)[:, places]
        return standardise(values)


def draw_without_factor(
    likelihood: Likelihood, priors: Priors, rng: np.random.Generator, size: int
) -> np.ndarray:
    """Draw coefficients from the prior, leaving out Jeffreys's factor."""
    maps = likelihood.coordinates.reparameterization
    return _draw_each(likelihood, priors, rng, size, {}) @ maps.matrix + maps.origin


def draw_prior(
    likelihood: Likelihood, priors: Priors, rng: np.random.Generator, size: int
) -> np.ndarray:
    """Draw coefficients from the prior; Jeffreys's factor enters by importance resampling."""
    return draws_and_effective_size(likelihood, priors, rng, size)[0]


def draws_and_effective_size(
    likelihood: Likelihood, priors: Priors, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, float]:
    """Return draws from the prior, and the number of independent ones that they are worth."""
    factor = priors.jeffreys
    count = size
    if factor is not None:
        count = max(size, min(_CANDIDATES * size, _MOST_WORK // factor.cost))
    drawn = draw_without_factor(likelihood, priors, rng, count)
    if factor is None:
        return drawn, size
    logs = np.empty(count)
    with progress("Drawing from the prior", count) as bar:
        for start in range(0, count, _BATCH):
            batch = drawn[start : start + _BATCH]
            logs[start : start + _BATCH] = factor.log_factors(batch)
            bar.update(len(batch))
    logs = np.nan_to_num(logs, nan=-1e300, posinf=-1e300)
    weight = np.exp(logs - logs.max())
    share = weight / weight.sum()
    # The variances of the weighting and of the resampling add.
    return drawn[rng.choice(count, size, p=share)], 1 / (share @ share + 1 / size)


def draw_given(
    likelihood: Likelihood,
    priors: Priors,
    rng: np.random.Generator,
    shape: Block | None,
    coef: np.ndarray,
) -> np.ndarray:
    """Draw coefficients once without Jeffreys's factor, given those of a shape or sigma."""
    known = {place: coef[place] for place in range(shape.start, shape.stop)} if shape else {}
    maps = likelihood.coordinates.reparameterization
    return _draw_each(likelihood, priors, rng, 1, known)[0] @ maps.matrix + maps.origin
