"""Exact simulation of lifetimes, by inverting the cumulative hazard."""

import numpy as np

from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.lifetime.curves import Population, invert, pattern_hazards
from bayes_crm.lifetime.system import State, lives, log_cause_densities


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
        found = modes[mode](population.locate(which, np.maximum(time, TINY)))
        return found._replace(cumulative_hazard=np.where(time > 0, found.cumulative_hazard, 0.0))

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
        times[k] = invert(hazards, start.cumulative_hazard + rng.standard_exponential(len(pattern)))
        if start.log_cured is not None:
            chance = np.exp(start.log_cured - start.log_survival(np.logaddexp))
            times[k, rng.random(len(pattern)) < chance] = np.inf
    return np.maximum(times.min(axis=0), np.nextafter(entry, np.inf)), times.argmin(axis=0)


def draw_truncated(
    population: Population,
    coef: np.ndarray,
    pattern: np.ndarray,
    window: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each unit's lifetime and mode, given that it fails within its window of time."""
    system = population.system
    modes = lives(NUMPY, population.system, coef)
    log_weights = np.zeros(1) if system.weights is None else system.log_weights(NUMPY, coef)
    # A unit of known stress is given its one pattern at every level.
    levels = np.arange(len(log_weights)) * (population.level[pattern, None] >= 0)
    choices = pattern[:, None] + levels

    def states(time: np.ndarray) -> list[State]:
        times = np.repeat(np.maximum(time, TINY), len(log_weights))
        return [life(population.locate(choices.ravel(), times)) for life in modes]

    def mixed(logs: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(logs.reshape(choices.shape) + log_weights, axis=1)

    def hazards(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_hazard, cumulative = pattern_hazards(states(time))
        failed = -np.expm1(-cumulative).reshape(choices.shape) @ np.exp(log_weights)
        overall = np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -mixed(-cumulative))
        return mixed(log_hazard - cumulative) + overall, np.where(time > 0, overall, 0.0)

    start, end = (hazards(time)[1] for time in window)
    target = start - np.log1p(np.expm1(start - end) * (1 - rng.random(len(pattern))))
    life = np.clip(invert(hazards, target), np.nextafter(window[0], np.inf), window[1])
    densities = np.array([mixed(x) for x in log_cause_densities(states(life), np.logaddexp)])
    return life, (densities + rng.gumbel(size=densities.shape)).argmax(axis=0)
