"""Effective draws a second, against the paper's formulas in PyMC."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import bayes_crm as crm
from bayes_crm._support.compat import mixing
from benchmarks.race import Race, timed

STEPS = crm.Steps(at=[15])
PRIORS = {"shape": "Gamma(2, 1)", "rate": "Gamma(1, 10)"}
TRUTH = {"shape": [2, 1], "rate": [1 / 200, 1 / 50]}  # the design of the paper's Table 1


def _digest(idata: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each parameter's bulk ESS, and the mean of its log with that mean's variance."""
    names = [name for name in ("shape", "rate", "cure", "lag") if name in idata.posterior]
    logs = np.log(np.dstack([idata.posterior[name].values for name in names]))
    ess = np.array([mixing(logs[..., i])[0] for i in range(logs.shape[-1])])
    return ess, logs.mean(axis=(0, 1)), logs.var(axis=(0, 1)) / ess


def _races(
    model: crm.Model,
    truth: crm.Model,
    values: dict[str, Any],
    label: str,
    runs: dict[int, dict[str, int]],
) -> Iterator[Race]:
    from benchmarks.plain_pymc import sample

    for n, targets in runs.items():
        data = truth.given(values).simulate(n, end=100, seed=1)
        peer = partial(sample, data, 15, None if model.lag == "estimate" else 10)
        peer(draws=10)  # the first call, which fills the compiler's caches
        their_time, idata = timed(peer)
        their_ess, their_mean, their_variance = _digest(idata)
        for sampler, target in targets.items():
            ours = partial(model.sample, data, sampler, seed=1, progressbar=False)
            ours(draws=10, tune=10)
            our_time, fit = timed(ours, 3)
            ess, mean, variance = _digest(fit.idata)
            agree = bool(np.all(np.abs(mean - their_mean) < 4 * np.sqrt(variance + their_variance)))
            work = f"{label}, {'default sampler' if sampler == 'auto' else 'NUTS'}, n = {n:,}"
            yield Race(
                work, ess.min() / our_time, their_ess.min() / their_time, "ESS/s", target, agree
            )


def lagged() -> Iterator[Race]:
    model = crm.Model(steps=STEPS, lag=10, priors=PRIORS)
    return _races(
        model,
        model,
        TRUTH,
        "Lagged Weibull",
        {100: {"auto": 100}, 10_000: {"auto": 100, "nuts": 20}},
    )


def cured() -> Iterator[Race]:
    truth = crm.Model(steps=STEPS, lag=10, cure=0.1)
    model = truth.replace(lag="estimate", cure=True, priors=PRIORS | {"lag": "Uniform(0, 30)"})
    return _races(
        model, truth, TRUTH, "With cure and unknown lag", {100: {"auto": 10}, 10_000: {"auto": 10}}
    )
