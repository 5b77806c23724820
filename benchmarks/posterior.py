"""Effective draws a second, against the paper's formulas in PyMC."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import bayes_crm as crm
from benchmarks.efficiency import Run, our_run, title
from benchmarks.race import Race, timed

STEPS = crm.Steps(at=[15])
PRIORS = {"shape": "Gamma(2, 1)", "rate": "Gamma(1, 10)"}
TRUTH = {"shape": [2, 1], "rate": [1 / 200, 1 / 50]}  # the design of the paper's Table 1
_SLOW = 10_000  # units, with which the peer takes minutes


def _logs(idata: Any) -> np.ndarray:
    names = [name for name in ("shape", "rate", "cure", "lag") if name in idata.posterior]
    return np.log(np.dstack([idata.posterior[name].values for name in names]))


def _whole(peer: Callable[..., Any]) -> Run:
    seconds, idata = timed(peer)
    return Run.of(seconds, _logs(idata))


def _by_half(peer: Callable[..., Any]) -> Run:
    """Return the rate of four chains from a run of two.

    On its two cores the peer runs four chains as two such pairs, and compiles once for both.
    """
    seconds, idata = timed(partial(peer, chains=2))
    compiling = seconds - idata.posterior.attrs["sampling_time"]
    return Run.of(seconds - compiling / 2, _logs(idata))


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
        theirs = _by_half(peer) if n >= _SLOW else _whole(peer)
        for sampler, target in targets.items():
            ours = our_run(model, data, sampler, _logs)
            yield ours.against(theirs, title(label, sampler, n), target)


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
    priors = PRIORS | {"lag": "Uniform(0, 30)", "cure": "Beta(1, 1)"}  # all as the peer has them
    model = truth.replace(lag="estimate", cure=True, priors=priors)
    return _races(
        model, truth, TRUTH, "With cure and unknown lag", {100: {"auto": 10}, 10_000: {"auto": 10}}
    )
