"""Effective draws a second under a life-stress law, against NumPyro and Stan."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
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
from benchmarks.race import Row, figure

SMALL = 100
LARGE = 10_000
DRAWS = 1000  # of each chain, after as many of tuning: our default
CHANGE = 10.0
VOLTS = [1.0, 2.0]
COMPILED = "NumPyro with no tracing"
PEERS = ("NumPyro", "Stan", COMPILED)
COLUMNS = ("Model", "n", "Ours, ESS/s", *PEERS, "Our NUTS over NumPyro")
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


def _own_process() -> Executor:
    # JAX must be set up before its first use, and httpstan forks, which JAX's threads forbid.
    return ProcessPoolExecutor(1, get_context("spawn"))


def _peer_run(process: Executor, peer: str, problem: Problem) -> Run:
    return Run.of(*process.submit(_sample, peer, problem, DRAWS).result())


def _row(case: Case, peers: dict[str, Run]) -> Row:
    n = len(case.data)
    ours = our_run(case.model, case.data, "auto", _arrange)
    best = max(peers.keys() - {COMPILED}, key=lambda name: peers[name].rate)
    targets = SMALL_TARGETS if n == SMALL else {best: 5}
    work = title(case.label, "auto", n)
    races = {
        name: ours.against(peer, f"{work} ({name})", targets.get(name))
        for name, peer in peers.items()
    }
    if n == LARGE:
        nuts = our_run(case.model, case.data, "nuts", _arrange)
        work = title(case.label, "nuts", n)
        races["NUTS"] = nuts.against(peers["NumPyro"], f"{work} (NumPyro)", 1)
    ratios = [f"{figure(races[k].ratio)}×" if k in races else "" for k in (*PEERS, "NUTS")]
    return Row.of([case.label, f"{n:,}", figure(ours.rate), *ratios], list(races.values()))


def rows() -> Iterator[Row]:
    with_stan = True
    with _own_process() as for_jax:
        for case in (*_cases(SMALL), *_cases(LARGE)):
            peers = {name: _peer_run(for_jax, name, case.problem) for name in ("NumPyro", COMPILED)}
            if with_stan:
                try:
                    with _own_process() as for_stan:  # which can sample only once
                        peers["Stan"] = _peer_run(for_stan, "Stan", case.problem)
                except UnavailableError as error:
                    print(f"Stan is skipped, as {error}", file=sys.stderr, flush=True)
                    with_stan = False
            yield _row(case, peers)
