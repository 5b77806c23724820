"""Sequential Monte Carlo in one stage: resample weighted draws, then move each by Metropolis steps.

It serves where no fixed proposal covers the ends of a ridge, since its steps are local. They are
Crank-Nicolson steps about a Student's t, taken along the straightened ridge until the particles
are uncorrelated with their starting points. Long tails along several axes meet in corners that no
smooth map fits, so a posterior that has any also gets steps along each axis, and more rounds.

Each chain is resampled from proposals of its own, and copies of one draw stay next to each other.
So R-hat and ESS show it if the steps have not mixed them.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.bayes.samplers.importance import Importance, Weighted
from bayes_crm.bayes.samplers.straightening import MOST_BENT, fit_straightening

_LEAST_PARTICLES = 400
_DF = 5.0
_STEPS_A_ROUND = 6  # between fits of the map
_LEAST_ROUNDS = 2
_LEAST_ROUNDS_WITH_TAILS = 4
_MOST_ROUNDS = 40
_MOST_COSTLY_ROUNDS = 10
_FORGOTTEN = 0.1  # correlation with the starting point
_DRIFT = 3.5  # standard errors
_ACCEPTANCE = 0.35  # that the size of the steps aims at


class _Particles(NamedTuple):
    z: np.ndarray  # coordinates × particles
    log_posterior: np.ndarray
    accepted: np.ndarray  # each one's number of moves


def _resampled(batch: Weighted, chains: int, count: int, rng: np.random.Generator) -> _Particles:
    """Return `count` particles for each chain, by systematic resampling."""
    chosen = []
    for own in np.split(np.arange(len(batch.weight)), chains):
        # One lucky draw must not take over. The steps undo the bias of this truncation.
        weight = batch.weight[own] + 1e-300
        weight = np.minimum(weight, weight.mean() * math.sqrt(len(own)))
        marks = (np.arange(count) + rng.random()) / count * weight.sum()
        chosen.append(own[np.searchsorted(weight.cumsum()[:-1], marks)])
    index = np.concatenate(chosen)
    return _Particles(batch.z[:, index], batch.log_posterior[index], np.zeros(len(index)))


def _log_t(y: np.ndarray) -> np.ndarray:
    return -0.5 * (_DF + len(y)) * np.log(_DF + (y * y).sum(axis=0))


def _round(importance: Importance, particles: _Particles, step: float) -> tuple[_Particles, float]:
    """Fit the map, move every particle a few times, and return the adjusted size of step."""
    rng = importance.rng
    z, log_posterior, accepted = particles
    size, count = z.shape
    straightening, y = fit_straightening(z, np.ones(count))
    log_ratio = log_posterior + straightening.bend(y)[1] - _log_t(y)
    for _ in range(_STEPS_A_ROUND):
        # Short steps serve where the map fits badly, and long ones elsewhere.
        sizes = np.minimum(step * np.exp(rng.uniform(-1.2, 0.8, count)), 1.0)
        spread = np.sqrt((_DF + (y * y).sum(axis=0)) / rng.chisquare(_DF + size, count))
        new_y = np.sqrt(1 - sizes**2) * y + sizes * spread * rng.standard_normal(y.shape)
        new_z, log_jacobian = straightening.bend(new_y)
        new_log_posterior = importance.log_density(new_z)
        new_log_ratio = new_log_posterior + log_jacobian - _log_t(new_y)
        moves = -rng.standard_exponential(count) < new_log_ratio - log_ratio
        y = np.where(moves, new_y, y)
        z = np.where(moves, new_z, z)
        log_posterior = np.where(moves, new_log_posterior, log_posterior)
        log_ratio = np.where(moves, new_log_ratio, log_ratio)
        accepted = accepted + moves
        step = min(step * math.exp(moves.mean() - _ACCEPTANCE), 1.5)
    return _Particles(z, log_posterior, accepted), step


def _along_axes(importance: Importance, particles: _Particles) -> _Particles:
    """Give every particle a random-walk step in each long-tailed parameter alone."""
    rng = importance.rng
    z, log_posterior, accepted = particles
    for axis in importance.long_axes:
        sizes = np.exp(rng.uniform(-1.2, 1.2, len(accepted))) * rng.standard_normal(len(accepted))
        new_z = z + np.outer(axis, sizes)
        new_log_posterior = importance.log_density(new_z)
        moves = -rng.standard_exponential(len(accepted)) < new_log_posterior - log_posterior
        z = np.where(moves, new_z, z)
        log_posterior = np.where(moves, new_log_posterior, log_posterior)
    return _Particles(z, log_posterior, accepted)


def _memory(start: _Particles, now: _Particles) -> float:
    """Return the largest correlation of a coordinate with its start, less that due to chance."""
    before, after = (np.vstack([each.z, each.log_posterior]) for each in (start, now))
    before, after = (x - x.mean(axis=1, keepdims=True) for x in (before, after))
    lengths = np.sqrt((before * before).sum(axis=1) * (after * after).sum(axis=1))
    correlations = (before * after).sum(axis=1) / (lengths + 1e-300)
    return float(correlations.max() - 2 / math.sqrt(before.shape[1]))


def _has_drifted(earlier: _Particles, now: _Particles) -> bool:
    """Whether a mean or a spread moved by more than chance, so that the draws had not settled."""
    centre = now.z.mean(axis=1, keepdims=True)
    changes = np.vstack([now.z - earlier.z, np.abs(now.z - centre) - np.abs(earlier.z - centre)])
    errors = changes.std(axis=1) / math.sqrt(changes.shape[1])
    return bool((np.abs(changes.mean(axis=1)) > _DRIFT * errors).any())


def smc(
    importance: Importance, batch: Weighted, draws: int, chains: int
) -> tuple[np.ndarray, dict[str, np.ndarray]] | None:
    """Return coefficients (chains × draws × coefficients) and statistics, or None if it is slow."""
    if importance.size > MOST_BENT:
        return None
    count = max(draws, math.ceil(max(_LEAST_PARTICLES, 50 * importance.size) / chains))
    particles = start = _resampled(batch, chains, count, importance.rng)
    most = _MOST_COSTLY_ROUNDS if importance.costly else _MOST_ROUNDS
    least = _LEAST_ROUNDS_WITH_TAILS if len(importance.long_axes) else _LEAST_ROUNDS
    step = 1.0
    with progress("Sampling (SMC)", most, importance.show) as bar:
        for rounds in range(1, most + 1):
            earlier = particles
            particles, step = _round(importance, _along_axes(importance, particles), step)
            bar.update()
            if _has_drifted(earlier, particles):
                start = earlier
            elif rounds >= least and _memory(start, particles) < _FORGOTTEN:
                break
        else:
            return None
    kept = np.arange(chains)[:, None] * count + np.arange(draws) * count // draws
    coef, log_density = importance.finish(particles.z.T[kept], particles.log_posterior[kept])
    stats = {
        "lp": log_density,
        "acceptance_rate": particles.accepted[kept] / (rounds * _STEPS_A_ROUND),
        "diverging": np.zeros(kept.shape, dtype=bool),  # for programs written around NUTS
    }
    return coef, stats
