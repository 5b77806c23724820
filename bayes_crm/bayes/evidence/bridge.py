"""Bridge sampling (Meng and Wong): the integral of a density, from draws of it.

Half of each chain fits a proposal q. With r = density/q at the n₁ other draws and at n₂ draws of q,
the integral Z solves

    Σ over q's draws  n₁·r / (n₁·r + n₂·Z)  =  Σ over the other draws  n₂·Z / (n₁·r + n₂·Z).

Every term lies between 0 and 1, so its variance is finite whatever the tails of q.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayes_crm.bayes.samplers.importance import Proposal
from bayes_crm.bayes.samplers.proposal import fit_mixture
from bayes_crm.bayes.samplers.straightening import MOST_BENT, fit_straightening

_MOST_PARTS = 4
_DRAWS_A_PART = 60  # for each coordinate
_BATCHES = 20  # of successive draws, whose means are nearly independent
_MISSED = 0.1  # in the log; a smaller excess of the importance estimate does not matter


class Integral(NamedTuple):
    """The log of an integral."""

    value: float
    se: float
    misses_mass: bool  # the proposal found mass where there are too few draws


def _fit_proposal(z: np.ndarray, rng: np.random.Generator) -> Proposal:
    size, count = z.shape
    weight = np.ones(count)
    straightening = None
    if size <= MOST_BENT and count > _DRAWS_A_PART * size:
        straightening, z = fit_straightening(z, weight)
    parts = int(np.clip(count / (_DRAWS_A_PART * size), 1, _MOST_PARTS))
    return Proposal(fit_mixture(z, weight, parts, rng).defended(0.1), straightening)


def _log_proposal(proposal: Proposal, z: np.ndarray) -> np.ndarray:
    if proposal.straightening is None:
        return proposal.mixture.log_density(z)
    y, log_jacobian = proposal.straightening.straighten(z)
    return proposal.mixture.log_density(y) - log_jacobian


def _solve(at_draws: np.ndarray, at_proposals: np.ndarray) -> tuple[float, float]:
    """Return log Z and its standard error, from log r at both kinds of draw."""
    odds = math.log(len(at_draws) / len(at_proposals))
    low, high = np.median(at_draws) + np.array([-200.0, 200.0])
    for _ in range(45):  # bisection: the left side falls with Z, and the right side rises
        value = (low + high) / 2
        left = expit(at_proposals + odds - value)
        right = expit(value - odds - at_draws)
        low, high = (value, high) if left.sum() > right.sum() else (low, value)
    batches = np.array([part.mean() for part in np.array_split(right, _BATCHES)])
    of_draws = max(batches.var(ddof=1) / _BATCHES, right.var() / len(right))
    with np.errstate(all="ignore"):
        variance = left.var() / len(left) / left.mean() ** 2 + of_draws / right.mean() ** 2
    return float(value), float(np.sqrt(np.nan_to_num(variance, nan=np.inf)))


def _exceeds(at_proposals: np.ndarray, value: float, se: float) -> bool:
    """Whether plain importance sampling, which needs no draws, finds clearly more mass."""
    weight = np.exp(np.minimum(at_proposals - value, 100.0))
    weight = np.minimum(weight, np.sort(weight)[-3])  # one or two lucky proposals prove nothing
    error = math.hypot(weight.std() / math.sqrt(len(weight)), se)
    return bool(weight.mean() - 1 > _MISSED + 2 * error)


def bridge(
    log_density: Callable[[np.ndarray], np.ndarray],
    z: np.ndarray,
    proposals: int,
    rng: np.random.Generator,
) -> Integral:
    """Integrate exp(log_density), which takes points × coordinates.

    `z` has its draws, chains × draws × coordinates, with about the spread of a standard normal.
    """
    early, late = (half.reshape(-1, z.shape[-1]) for half in np.array_split(z, 2, axis=1))
    proposal = _fit_proposal(early.T, rng)
    proposed, log_proposal = proposal.draw(rng, proposals)
    at_proposals = log_density(proposed.T) - log_proposal
    at_draws = log_density(late) - _log_proposal(proposal, late.T)
    value, se = _solve(at_draws, at_proposals)
    return Integral(value, se, _exceeds(at_proposals, value, se))
