"""A sampler's effective draws a second, and whether two samplers agree."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

import bayes_crm as crm
from bayes_crm._support.compat import mixing
from benchmarks.race import Race, timed


class Run(NamedTuple):
    rate: float  # the least bulk ESS, a second
    mean: np.ndarray
    variance: np.ndarray  # of each mean

    @classmethod
    def of(cls, seconds: float, draws: np.ndarray) -> Self:
        """Digest draws laid out as chains × draws × parameters."""
        ess = np.array([mixing(draws[..., i])[0] for i in range(draws.shape[-1])])
        return cls(ess.min() / seconds, draws.mean(axis=(0, 1)), draws.var(axis=(0, 1)) / ess)

    def agrees(self, other: Self) -> bool:
        """Say whether every mean is within four Monte Carlo errors of the other's."""
        error = np.sqrt(self.variance + other.variance)
        return bool(np.all(np.abs(self.mean - other.mean) < 4 * error))

    def against(self, peer: Self, work: str, target: float | None) -> Race:
        return Race(work, self.rate, peer.rate, "ESS/s", target, self.agrees(peer))


def our_run(
    model: crm.Model, data: pd.DataFrame, sampler: str, arrange: Callable[[Any], np.ndarray]
) -> Run:
    """Time our second call, as a median of three. `arrange` takes the draws from its idata."""
    call = partial(model.sample, data, sampler, seed=1, progressbar=False)
    call(draws=10, tune=10)
    seconds, fit = timed(call, 3)
    return Run.of(seconds, arrange(fit.idata))


def title(label: str, sampler: str, n: int) -> str:
    return f"{label}, {'default sampler' if sampler == 'auto' else 'NUTS'}, n = {n:,}"
