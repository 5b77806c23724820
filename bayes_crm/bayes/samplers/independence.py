"""Independence Metropolis: no gradients, and all its proposals are scored at once.

The proposal is held fixed, so the chains have the posterior as their stationary distribution. They
reach it only if the weights, posterior over proposal, have a short tail: see `is_sound`.
"""

import math

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.samplers.importance import HARMLESS, Importance, Weighted

_LEAST_JUDGED = 2000  # proposals, however few draws are asked for
_BURN_IN = 50  # draws
_LONGEST_STAY = 6.0  # draws for which the heaviest proposal may hold a chain
_MOST_PARETO_K = 0.7
_MOST_THINNING = 6  # with more, moving the draws by SMC is quicker
_CHEAP = 10_000  # elements in one evaluation; with fewer, a fit's time is mostly fixed cost
_LEAST_EFFECTIVE = 0.4  # proposals for each draw


def proposals(importance: Importance, draws: int, chains: int) -> tuple[Weighted, int]:
    """Return the proposals of all the chains, and how many there are to each draw."""
    pilot = importance.pilot
    heaviest = pilot.weight.max() / _LONGEST_STAY
    if importance.costly:
        wanted = max(0.6 / pilot.efficiency, heaviest)
    elif importance.work > _CHEAP:
        wanted = max(1.3 / pilot.efficiency, 2 * heaviest)
    else:
        wanted = max(3 / pilot.efficiency, 3 * heaviest)
    thinning = min(math.ceil(wanted), _MOST_THINNING)
    length = max((_BURN_IN + draws) * thinning, _LEAST_JUDGED // chains)
    return importance.draw(chains * length), thinning


def is_sound(batch: Weighted, thinning: int) -> bool:
    """Whether chains through these proposals would mix well and reach the tails."""
    heaviest = batch.weight.max()
    # Weights of finite variance have a maximum that grows no faster than the root of their number.
    harmless = HARMLESS * math.sqrt(len(batch.weight) / _LEAST_JUDGED)
    if heaviest > _LONGEST_STAY * thinning + harmless:
        return False
    if batch.efficiency * thinning < _LEAST_EFFECTIVE:
        return False
    return bool(heaviest < harmless or compat.pareto_k(batch.weight) < _MOST_PARETO_K)


def _metropolis(weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the proposal that a chain is at after each one, moving with chance w′/w."""
    hurdles = (weight / (1 - rng.random(len(weight)))).tolist()
    states = []
    state = 0
    held = 0.0
    for index, (hurdle, offered) in enumerate(zip(hurdles, weight.tolist(), strict=True)):
        if hurdle > held:
            state = index
            held = offered
        states.append(state)
    return np.array(states)


def independence(
    importance: Importance, batch: Weighted, thinning: int, draws: int, chains: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) and statistics."""
    length = len(batch.weight) // chains
    paths = [
        chain * length + _metropolis(weight, importance.rng)
        for chain, weight in enumerate(np.split(batch.weight, chains))
    ]
    moved = np.diff(paths, prepend=-1)[:, -draws * thinning :].reshape(chains, draws, thinning) > 0
    states = np.array(paths)[:, -draws * thinning :][:, thinning - 1 :: thinning]
    coef, log_density = importance.finish(batch.z.T[states], batch.log_posterior[states])
    stats = {
        "lp": log_density,
        "acceptance_rate": moved.mean(axis=-1),
        "diverging": np.zeros(states.shape, dtype=bool),  # for programs written around NUTS
    }
    return coef, stats
