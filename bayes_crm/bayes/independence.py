"""Independence Metropolis: exact, with no gradients, and with all its proposals scored at once.

The proposal starts as a t at the mode and is fitted to importance samples. It is then held
fixed, so the chains have the posterior as their stationary distribution. They reach it only if
the weights, posterior over proposal, have a short tail; where they do not, there is no result.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_crm._support import compat
from bayes_crm._support.parallel import core_count
from bayes_crm._support.progress import progress
from bayes_crm.bayes.proposal import Mixture, fit_mixture, standard
from bayes_crm.bayes.target import Target, log_posterior
from bayes_crm.engine.gradients import record
from bayes_crm.engine.ops import NUMPY

_PARTS = (1, 3, 5, 8, 8, 8)  # in each round of fitting
_GOOD, _FAIR, _POOR = 0.7, 0.4, 0.05  # effective share of the proposals
_COSTLY = 30_000  # elements in one evaluation, beyond which proposals are not spent freely
_LEAST_JUDGED = 2000  # proposals, however few draws are asked for
_HARMLESS = 8.0  # times the mean weight, among that many; so short a tail may have any shape
_BURN_IN = 50  # draws
_LONGEST_STAY = 6.0  # draws for which the heaviest proposal may hold a chain
_MOST_PARETO_K = 0.7
_MOST_THINNING = 60
_BATCH_WORK = 2e9  # elements between looks at the progress bar


class Proposed(NamedTuple):
    """Draws from a proposal (coordinates × draws), their log posterior, and their weights."""

    z: np.ndarray
    log_posterior: np.ndarray
    weight: np.ndarray  # with a mean of 1

    @property
    def efficiency(self) -> float:
        return float(1 / np.mean(self.weight**2))


Score = Callable[[Mixture, int], Proposed]


def _scorer(target: Target, rng: np.random.Generator, show: bool) -> tuple[Score, bool]:
    """Return a function that draws and weighs proposals, and whether each is costly."""
    tape = record(log_posterior, target, len(target.centre), gradient=False)
    threads = core_count()

    def score(proposal: Mixture, count: int) -> Proposed:
        z, values = proposal.draw(rng, count), []
        with progress("Sampling", count, show) as bar:
            for part in np.array_split(z.T, 1 + int(count * tape.work / _BATCH_WORK)):
                values.append(tape(target.free(part), threads)[:, 0])
                bar.update(len(part))
        # Only far out, where the density is nothing, do its terms overflow.
        log_density = np.nan_to_num(
            np.concatenate(values), nan=-1e300, posinf=-1e300, neginf=-1e300
        )
        log_weight = log_density - proposal.log_density(z)
        weight = np.exp(log_weight - log_weight.max())
        return Proposed(z, log_density, weight / weight.mean())

    return score, tape.work > _COSTLY or tape.unsupported is not None


def _refit(history: list[Proposed], parts: int, rng: np.random.Generator) -> Mixture:
    """Fit a proposal to all the draws so far, each batch counting by its effective size."""
    weights = []
    for batch in history:  # a few huge weights would otherwise be all that the fit saw
        capped = np.minimum(batch.weight, np.sort(batch.weight)[-5 - 2 * len(batch.z)])
        weights.append(capped * capped.sum() / max(capped @ capped, 1e-300))
    z, weight = np.hstack([batch.z for batch in history]), np.concatenate(weights)
    parts = int(np.clip(weight.sum() / (15 * len(z)), 1, parts))
    return fit_mixture(z, weight + 1e-12, parts, rng).defended(0.05 if parts == 1 else 0.1)


def _adapt(
    score: Score, size: int, costly: bool, rng: np.random.Generator
) -> tuple[Mixture, list[Proposed]]:
    """Return a proposal and the pilot draws, of which the last batch is its own."""
    proposal, count = standard(size).defended(0.05), max(2000, 100 * size)
    history = [score(proposal, max(400, 10 * size) if costly else count)]
    for parts in _PARTS:
        last = history[-1]
        settled = len(history) > 2 and _FAIR < last.efficiency < 1.15 * history[-2].efficiency
        if settled or (last.efficiency > _GOOD and last.weight.max() < _HARMLESS):
            break
        proposal = _refit(history, parts, rng)
        history.append(score(proposal, count))
    return proposal, history


def _is_sound(batch: Proposed, thinning: int) -> bool:
    # Weights of finite variance have a maximum that grows no faster than the root of their number.
    heaviest, harmless = (
        batch.weight.max(),
        _HARMLESS * math.sqrt(len(batch.weight) / _LEAST_JUDGED),
    )
    if heaviest > _LONGEST_STAY * thinning + harmless:
        return False
    return bool(heaviest < harmless or compat.pareto_k(batch.weight) < _MOST_PARETO_K)


def _metropolis(weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the proposal that a chain is at after each one, moving with chance w′/w."""
    hurdles = (weight / (1 - rng.random(len(weight)))).tolist()
    states, state, held = [], 0, 0.0
    for index, (hurdle, offered) in enumerate(zip(hurdles, weight.tolist(), strict=True)):
        if hurdle > held:
            state, held = index, offered
        states.append(state)
    return np.array(states)


def independence(
    target: Target, draws: int, chains: int, seed: int, show: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]] | None:
    """Return coefficients (chains × draws × coefficients) and statistics, or None if unsound."""
    rng = np.random.default_rng(seed)
    score, costly = _scorer(target, rng, show)
    proposal, history = _adapt(score, len(target.centre), costly, rng)
    for _ in range(3):
        last = history[-1]
        heaviest = last.weight.max() / _LONGEST_STAY
        wanted = (
            max(0.6 / last.efficiency, heaviest)
            if costly
            else max(3 / last.efficiency, 3 * heaviest)
        )
        thinning = math.ceil(wanted)
        if last.efficiency < _POOR or thinning > _MOST_THINNING:
            return None
        length = max((_BURN_IN + draws) * thinning, _LEAST_JUDGED // chains)
        batch = score(proposal, chains * length)
        if _is_sound(batch, thinning):
            break
        # These draws have seen more of the tails than the pilots did.
        proposal = _refit([*history, batch], _PARTS[-1], rng)
        history += [batch, score(proposal, len(history[-1].weight))]
    else:
        return None
    paths = [i * length + _metropolis(w, rng) for i, w in enumerate(np.split(batch.weight, chains))]
    moved = np.diff(paths, prepend=-1)[:, -draws * thinning :].reshape(chains, draws, thinning) > 0
    states = np.array(paths)[:, -draws * thinning :][:, thinning - 1 :: thinning]
    stats = {
        "lp": batch.log_posterior[states],
        "acceptance_rate": moved.mean(axis=-1),
        "diverging": np.zeros(states.shape, dtype=bool),  # for programs written around NUTS
    }
    return target.coefficients(NUMPY, batch.z.T[states]), stats
