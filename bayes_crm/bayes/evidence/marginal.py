"""The marginal likelihood of a model, ∫ likelihood × prior, from draws of its posterior."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayes_crm._support.parallel import core_count
from bayes_crm._support.progress import progress
from bayes_crm.bayes import convergence
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.assignment import assign, check_drawn_with
from bayes_crm.bayes.priors.normalisation import log_prior_constant
from bayes_crm.bayes.sample import PosteriorDraws, draw_under
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import FitError
from bayes_crm.likelihood.binding import Likelihood

if TYPE_CHECKING:
    from bayes_crm.bayes.evidence.bridge import Integral
    from bayes_crm.bayes.target import Target

_STREAM = 7  # keeps these random numbers apart from the sampler's, which have the same seed
_PROPOSALS = 4000
_LEAST_PROPOSALS = 1000
_WORK = 4e7  # numbers in all the arrays of one step; beyond this there are fewer proposals
_WORTH_A_TAPE = 1000  # numbers in an array
_AT_ONCE = 50_000
_LEAST_DRAWS = 100
_DRAWS_A_PARAMETER = 10
_LARGE_ERROR = 0.2
_UNCONVERGED = 1.05  # R-hat


@dataclass(frozen=True)
class LogEvidence:
    """The log of the marginal likelihood.

    Attributes
    ----------
    value : float
        The log of the probability (density) of the data, averaged over the prior.
    se : float
        Its Monte Carlo standard error.
    warnings : tuple of str
        Why it may be unreliable.
    """

    value: float
    se: float
    warnings: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        line = f"Log evidence {self.value:.3f} (Monte Carlo standard error {self.se:.2g})"
        return "\n".join([line, *self.warnings])


def _whitened(target: "Target", coef: np.ndarray) -> "Target":
    """Return a target in whose z these draws are uncorrelated, with a variance of 1."""
    with np.errstate(all="ignore"):
        free = target.density.pack(coef)
    if not np.isfinite(free).all() or not np.ptp(free, axis=0).all():
        raise FitError(
            "The evidence cannot be computed from these draws: some overflow, or a parameter "
            "never moved. Sample again with the default priors, or more informative ones."
        )
    centre = free.mean(axis=0)
    root = np.linalg.qr(free - centre, mode="r") / math.sqrt(len(free))
    return target._replace(centre=centre, root=root)


def _log_density(target: "Target", cost: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return the log of likelihood × prior, without the prior's constant, as a function of z."""
    from bayes_crm.bayes.target import log_posterior
    from bayes_crm.engine.gradients import record

    tape = (
        record(log_posterior, target, len(target.centre), False) if cost > _WORTH_A_TAPE else None
    )
    log_jacobian = np.linalg.slogdet(target.root)[1]

    def evaluate(free: np.ndarray) -> np.ndarray:
        if tape is not None:
            return tape(free, core_count()).ravel()
        with np.errstate(all="ignore"):
            return log_posterior(NUMPY, free, target)

    def log_density(z: np.ndarray) -> np.ndarray:
        size = 200 if tape is not None else _AT_ONCE // cost
        values = []
        with progress("Computing the evidence", len(z)) as bar:
            for start in range(0, len(z), size):
                values.append(evaluate(target.free(z[start : start + size])))
                bar.update(len(values[-1]))
        # Only far out, where the density is nothing, do its terms overflow.
        found = np.nan_to_num(np.concatenate(values), nan=-1e300, posinf=-1e300, neginf=-1e300)
        return found + log_jacobian

    return log_density


def _doubts(se: float, misses_mass: bool, is_converged: bool) -> tuple[str, ...]:
    reasons = {
        "the sampler did not converge": not is_converged,
        "the draws miss a part of the posterior": misses_mass,
        f"its Monte Carlo error is large ({se:.2g} in the log)": se > _LARGE_ERROR,
    }
    found = [reason for reason, holds in reasons.items() if holds]
    if not found:
        return ()
    return (
        f"The evidence is unreliable: {' and '.join(found)}. Use more informative priors or "
        "fewer parameters. For log_evidence(), more draws can help too.",
    )


def has_converged(mixing: np.ndarray, stats: dict[str, np.ndarray]) -> bool:
    """Whether R-hat and the divergences allow draws to stand for the posterior."""
    diverged = np.mean(stats.get("diverging", 0.0))
    return not (mixing[:, 2] > _UNCONVERGED).any() and bool(diverged < 0.01)


def _bridged(
    likelihood: Likelihood, priors: Priors, coef: np.ndarray, rng: np.random.Generator
) -> tuple["Integral", "Target"]:
    """Return the integral of likelihood × prior, without the prior's constant."""
    from bayes_crm.bayes.evidence.bridge import bridge
    from bayes_crm.bayes.samplers.importance import ridge_first
    from bayes_crm.bayes.target import uncentred_target

    flat = coef.reshape(-1, coef.shape[-1])
    target = _whitened(uncentred_target(likelihood, priors), flat)
    target = ridge_first(likelihood, target)
    cost = likelihood.cost + (priors.jeffreys.cost if priors.jeffreys else 0)
    proposals = int(np.clip(_WORK / cost, _LEAST_PROPOSALS, max(_PROPOSALS, len(flat))))
    z = target.standard(flat).reshape(coef.shape)
    return bridge(_log_density(target, cost), z, proposals, rng), target


def integrate(
    likelihood: Likelihood, priors: Priors, coef: np.ndarray, seed: int, is_converged: bool
) -> LogEvidence:
    """Return the evidence under `priors`, given draws under them: chains × draws × coefficients.

    That of a pooled likelihood is the evidence of its new data, under the normalised power prior.
    """
    chains, draws, size = coef.shape
    least = max(_LEAST_DRAWS, _DRAWS_A_PARAMETER * size)
    if chains * draws < least:
        raise FitError(
            f"The evidence needs at least {least} draws, and this posterior has {chains * draws}. "
            "Sample again with more."
        )
    rng = np.random.default_rng([seed, _STREAM])
    found, target = _bridged(likelihood, priors, coef, rng)
    if (earlier := likelihood.power_prior) is not None:
        # The power prior's constant is the same integral without the new data.
        before, stats = draw_under(earlier, priors, seed, show=True)
        is_converged &= has_converged(convergence.mixing(earlier, before), stats)
        divisor, _ = _bridged(earlier, priors, before, rng)
        se = math.hypot(found.se, divisor.se)
        doubts = _doubts(se, found.misses_mass or divisor.misses_mass, is_converged)
        return LogEvidence(found.value - divisor.value, se, doubts)
    constant = log_prior_constant(likelihood, priors, target.density, rng)
    se = math.hypot(found.se, constant.se)
    return LogEvidence(
        found.value + constant.value, se, _doubts(se, found.misses_mass, is_converged)
    )


def log_evidence(likelihood: Likelihood, posterior: PosteriorDraws) -> LogEvidence:
    """Return the evidence under the priors with which a posterior was drawn."""
    likelihood = likelihood.pooled
    priors = assign(likelihood)
    check_drawn_with(priors, posterior.priors)
    coef = posterior.coef[..., : likelihood.layout.size]
    is_converged = has_converged(posterior.mixing, posterior.stats)
    return integrate(likelihood, priors, coef, posterior.seed, is_converged)
