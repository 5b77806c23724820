"""Exact simulation of lifetimes, by inverting the cumulative hazard."""

import numpy as np

from bayes_crm.lifetime.curves import Population, invert
from bayes_crm.lifetime.ops import NUMPY, TINY
from bayes_crm.lifetime.rules import locate
from bayes_crm.lifetime.system import State, lives


def draw_lifetimes(
    population: Population,
    coef: np.ndarray,
    pattern: np.ndarray,
    entry: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each unit's lifetime, given that it is running at its time of entry.

    Returns the lifetimes (inf for the cured) and the index of the mode that ends each.
    A unit of unknown stress comes with the first of its patterns.
    """
    modes = lives(NUMPY, population.system, coef)

    def state(mode: int, which: np.ndarray, time: np.ndarray) -> State:
        found = modes[mode](locate(population.changes, which, np.maximum(time, TINY)))
        return found._replace(total=np.where(time > 0, found.total, 0.0))

    unknown = population.level[pattern] >= 0
    if unknown.any():
        log_weights = population.system.log_weights(NUMPY, coef)
        choices = pattern[unknown, None] + np.arange(len(log_weights))
        entered = np.repeat(entry[unknown], len(log_weights))
        log_alive = np.sum(
            [
                state(k, choices.ravel(), entered).log_survival(np.logaddexp)
                for k in range(len(modes))
            ],
            axis=0,
        )
        score = log_weights + log_alive.reshape(choices.shape) + rng.gumbel(size=choices.shape)
        pattern = pattern.copy()
        pattern[unknown] += score.argmax(axis=1)

    times = np.empty((len(modes), len(pattern)))
    for k in range(len(modes)):

        def hazards(time: np.ndarray, k: int = k) -> tuple[np.ndarray, np.ndarray]:
            return state(k, pattern, time)[:2]

        start = state(k, pattern, entry)
        times[k] = invert(hazards, start.total + rng.standard_exponential(len(pattern)))
        if start.log_cured is not None:
            chance = np.exp(start.log_cured - start.log_survival(np.logaddexp))
            times[k, rng.random(len(pattern)) < chance] = np.inf
    return np.maximum(times.min(axis=0), np.nextafter(entry, np.inf)), times.argmin(axis=0)
