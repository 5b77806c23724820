"""The probability of a claimed reliability, before a demonstration test and after a pass.

    P(claim | pass) = E[1(claim)·P(pass | θ)] / E[P(pass | θ)]

over the draws θ of a posterior, or of priors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayes_crm.answers import questions
from bayes_crm.lifetime.curves import Population

_LEAST_DRAWS = 100  # effective sample size; a probability of 0.9 then has a standard error of 0.03
_UNITS = np.unique(np.geomspace(1, 1e12, 150).round())
_DURATIONS = np.geomspace(1e-6, 1e4, 101)  # times a first guess
_HALVINGS = 40


class Pass(NamedTuple):
    """What passing one test would mean."""

    chance: float
    probability: float  # of the claim, after the pass
    is_precise: bool  # whether enough draws pass to trust that


def _survival(population: Population, time: float, draws: np.ndarray) -> np.ndarray:
    return questions.survival([time]).measure([population]).values(draws)[:, 0]


def _least(is_enough: Callable[[float], bool], grid: np.ndarray, whole: bool) -> float | None:
    """Return the first size that is enough. A larger one may not be, so a grid finds it."""
    place = next((i for i, size in enumerate(grid) if is_enough(size)), None)
    if place is None:
        return None
    low, high = grid[max(place - 1, 0)], grid[place]
    for _ in range(_HALVINGS):
        middle = np.ceil((low + high) / 2) if whole else (low + high) / 2
        if middle == high:
            break
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return float(high)


class Claim:
    """A reliability in use, and tests of `tested` units that allow so many failures."""

    def __init__(
        self,
        draws: np.ndarray,
        used: Population,
        tested: Population,
        reliability: float,
        mission: float,
        failures: int,
    ) -> None:
        self.draws = draws
        self.tested = tested
        self.failures = failures
        self.holds = _survival(used, mission, draws) >= reliability

    @property
    def probability(self) -> float:
        """Before the test."""
        return float(self.holds.mean())

    def _pass(self, n: float, survival: np.ndarray) -> Pass:
        chances = stats.binom.cdf(self.failures, n, 1 - survival)
        if not chances.any():
            return Pass(0.0, np.nan, False)
        weights = chances / chances.sum()
        is_precise = 1 / (weights @ weights) >= min(_LEAST_DRAWS, len(weights) / 4)
        return Pass(float(chances.mean()), float(weights @ self.holds), bool(is_precise))

    def passing(self, n: int, duration: float) -> Pass:
        """Return what a pass by n units, each run for a duration, would mean."""
        return self._pass(n, _survival(self.tested, duration, self.draws))

    def least_units(self, duration: float, confidence: float) -> int | None:
        """Return the fewest units whose pass gives the claim that probability, if any do."""
        survival = _survival(self.tested, duration, self.draws)

        def is_enough(n: float) -> bool:
            found = self._pass(n, survival)
            return found.is_precise and found.probability >= confidence

        least = _least(is_enough, self.failures + _UNITS, whole=True)
        return None if least is None else int(least)

    def least_duration(self, n: int, confidence: float, guess: float) -> float | None:
        """Return the shortest test whose pass gives the claim that probability, if any does."""

        def is_enough(duration: float) -> bool:
            found = self.passing(n, duration)
            return found.is_precise and found.probability >= confidence

        return _least(is_enough, guess * _DURATIONS, whole=False)
