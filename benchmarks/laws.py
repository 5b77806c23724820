"""Effective draws a second under a life-stress law, against NumPyro and Stan."""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_crm as crm
from bayes_crm._support.parallel import core_count
from benchmarks import law_peers
from benchmarks.efficiency import Run, our_run, title
from benchmarks.law_peers import Problem, UnavailableError
from benchmarks.race import Race

SMALL, LARGE = 100, 10_000
DRAWS = 1000  # of each chain, after as many of tuning: our default
CHANGE, VOLTS = 10.0, [1.0, 2.0]
COMPILED = "NumPyro with no tracing"
SMALL_TARGETS = {"NumPyro": 10, "Stan": 5}


class Case(NamedTuple):
    label: str
    model: crm.Model
    data: pd.DataFrame
    problem: Problem


def _priors(form: str) -> dict[str, str]:
    return {
        form: f"Gamma{law_peers.FORM_PRIOR}",
        "log_scale": f"Normal(0, {law_peers.COEFFICIENT_SD})",
    }


def _cases(n: int) -> Iterator[Case]:
    """Yield the three models, each with about a quarter of its units censored."""
    steps = crm.Steps(at=[CHANGE], volts=VOLTS)
    model = crm.Model(steps=steps, cumulative="exposure", scale="volts", priors=_priors("shape"))
    data = model.given({"shape": 1.5, "log_scale": [4.2, -1.2]}).simulate(n, end=14.5, seed=1)
    yield Case("Cumulative exposure", model, data, law_peers.exposure(data, CHANGE, VOLTS))
    units = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 3)), columns=list("abc"))
    for family, form, value, end in (
        ("weibull", "shape", 1.5, 10),
        ("lognormal", "sigma", 0.7, 14),
    ):
        model = crm.Model(family, scale="a + b + c", priors=_priors(form))
        truth = model.given({form: value, "log_scale": [2, 0.5, -0.3, 0.2]})
        data = truth.simulate(n, end=end, seed=1, covariates=units)
        problem = law_peers.regression(data, family, list(units))
        yield Case(f"{family.capitalize()} regression", model, data, problem)


def _arrange(idata: Any) -> np.ndarray:
    form = idata.posterior["shape" if "shape" in idata.posterior else "sigma"]
    return np.dstack([np.log(form.values), idata.posterior["log_scale"].values])


def _sample(peer: str, problem: Problem, draws: int) -> tuple[float, np.ndarray]:
    module = import_module(f"benchmarks.peer_{peer.split()[0].lower()}")
    options = {"compiled": True} if peer == COMPILED else {}
    return module.sample(problem, draws, core_count(), **options)


def _peer_run(peer: str, problem: Problem) -> Run:
    # JAX must be set up before its first use, and httpstan forks, which JAX's threads forbid.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return Run.of(*pool.submit(_sample, peer, problem, DRAWS).result())


def _races(case: Case, peers: dict[str, Run]) -> Iterator[Race]:
    n = len(case.data)
    ours, work = our_run(case.model, case.data, "auto", _arrange), title(case.label, "auto", n)
    yield ours.against(_peer_run(COMPILED, case.problem), f"{work} ({COMPILED})", None)
    if n == SMALL:
        for name, peer in peers.items():
            yield ours.against(peer, f"{work} ({name})", SMALL_TARGETS[name])
        return
    best = max(peers, key=lambda name: peers[name].rate)
    others = "".join(f"; {k} has {v.rate:,.0f} ESS/s" for k, v in peers.items() if k != best)
    race = ours.against(peers[best], f"{work} ({best}{others})", 5)
    yield race._replace(agree=all(map(ours.agrees, peers.values())))
    nuts = our_run(case.model, case.data, "nuts", _arrange)
    yield nuts.against(peers["NumPyro"], f"{title(case.label, 'nuts', n)} (NumPyro)", 1)


def races() -> Iterator[Race]:
    with_stan = True
    for case in (*_cases(SMALL), *_cases(LARGE)):
        peers = {"NumPyro": _peer_run("NumPyro", case.problem)}
        if with_stan:
            try:
                peers["Stan"] = _peer_run("Stan", case.problem)
            except UnavailableError as error:
                print(f"Stan's rows are skipped, as {error}", file=sys.stderr, flush=True)
                with_stan = False
        yield from _races(case, peers)
