"""A posterior for 1,000 units in 50 lots, against NumPyro."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import bayes_crm as crm
from benchmarks.efficiency import Run
from benchmarks.race import Race, second_call

LOTS = 50
UNITS = 1000
CHAINS = 4
DRAWS = 1000
PRIORS = {"shape": "Gamma(2, 1)", "log_scale": "Normal(0, 10)", "sd": "HalfNormal(1)"}


def _numpyro(data: pd.DataFrame, centred: bool) -> tuple[float, np.ndarray]:
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS

    numpyro.enable_x64()
    numpyro.set_host_device_count(CHAINS)
    x, lot, failed = (data[name].to_numpy() for name in ("x", "lot", "event"))
    log_time = np.log(data["time"].to_numpy())

    def model() -> None:
        shape = numpyro.sample("shape", dist.Gamma(2, 1))
        sd = numpyro.sample("sd", dist.HalfNormal(1))
        b = numpyro.sample("b", dist.Normal(0, 10).expand([2]))
        location, spread = (b[0], sd) if centred else (0.0, 1.0)
        each = numpyro.sample("each", dist.Normal(location, spread).expand([LOTS]))
        level = each if centred else b[0] + sd * each
        log_total = shape * (log_time - level[lot] - b[1] * x)
        numpyro.factor("data", jnp.sum(failed * (jnp.log(shape) + log_total) - jnp.exp(log_total)))

    def call() -> np.ndarray:
        mcmc = MCMC(
            NUTS(model), num_warmup=DRAWS, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False
        )
        mcmc.run(jax.random.PRNGKey(1))
        found = mcmc.get_samples(group_by_chain=True)
        return np.dstack([found[name] for name in ("shape", "b", "sd")])

    return second_call(call)


def races() -> Iterator[Race]:
    model = crm.Model(scale="x + (1|lot)", priors=PRIORS)
    units = {"lot": np.arange(LOTS).repeat(4), "x": [-1.5, -0.5, 0.5, 1.5] * LOTS}
    truth = model.given({"shape": 2, "log_scale": [1, -0.5], "sd": 0.5})
    data = truth.simulate(UNITS, end=4, seed=1, covariates=units)
    seconds, fit = second_call(partial(model.sample, data, seed=1, progressbar=False))
    ours = Run.of(seconds, fit.draws.to_numpy().reshape(CHAINS, DRAWS, -1))
    peers = []
    for centred in (True, False):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            peers.append(Run.of(*pool.submit(_numpyro, data, centred).result()))
    best = max(peers, key=lambda peer: peer.rate)
    yield ours.against(best, f"{UNITS:,} units in {LOTS} lots, default sampler (NumPyro)", 1)
