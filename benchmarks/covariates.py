"""Effective draws a second with an unknown lag and covariates on cure, against NumPyro."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

import bayes_crm as crm
from benchmarks.efficiency import Run, our_run, title
from benchmarks.race import Race

COVARIATES = ["body_fat", "vo2_max", "age"]
CHANGE = 1.0
LONGEST_LAG = 0.75
SHAPE_PRIOR = (2.0, 1.0)
RATE_PRIOR = (1.0, 1.0)
CURE_SD = 2.5
TARGET = 10


def _data() -> pd.DataFrame:
    """Return the decompression data in units of the first step, with standardised covariates."""
    data = crm.datasets.load("decompression_simulated")
    columns = data[COVARIATES]
    standard = (columns - columns.mean()) / columns.std()
    return standard.assign(time=data["time"] / 240, event=data["event"])


def _arrange(idata: Any) -> np.ndarray:
    logs = [np.log(idata.posterior[name].values) for name in ("shape", "rate")]
    return np.dstack([*logs, idata.posterior["logit_cure"].values, idata.posterior["lag"].values])


def _peer(data: pd.DataFrame, compiled: bool) -> tuple[float, np.ndarray]:
    from benchmarks.peer_numpyro_cure import sample

    return sample(data, compiled)


def _peer_run(data: pd.DataFrame, compiled: bool) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # JAX is set up once a process
        return Run.of(*pool.submit(_peer, data, compiled).result())


def races() -> Iterator[Race]:
    data = _data()
    priors = {
        "shape": f"Gamma{SHAPE_PRIOR}",
        "rate": f"Gamma{RATE_PRIOR}",
        "logit_cure": f"Normal(0, {CURE_SD})",
        "lag": f"Uniform(0, {LONGEST_LAG})",
    }
    steps = crm.Steps(at=[CHANGE])
    model = crm.Model(steps=steps, lag="estimate", cure=" + ".join(COVARIATES), priors=priors)
    ours = our_run(model, data, "auto", _arrange)
    work = title("Unknown lag and covariates on cure", "auto", len(data))
    yield ours.against(_peer_run(data, True), f"{work} (NumPyro with no tracing)", None)
    yield ours.against(_peer_run(data, False), f"{work} (NumPyro)", TARGET)
