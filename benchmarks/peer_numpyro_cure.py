"""The model of the `covariates` race in NumPyro."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro.infer import MCMC, NUTS

from benchmarks.covariates import CHANGE, COVARIATES, CURE_SD, LONGEST_LAG, RATE_PRIOR, SHAPE_PRIOR
from benchmarks.law_peers import CHAINS
from benchmarks.race import timed

DRAWS = 1000  # of each chain, after as many of tuning: our default
SIZE = 9  # two log shapes, two log rates, four coefficients of cure, and the lag's log odds


def _potential(theta: jax.Array, t: np.ndarray, failed: np.ndarray, x: np.ndarray) -> jax.Array:
    shape = jnp.exp(theta[:2])
    rate = jnp.exp(theta[2:4])
    lag = LONGEST_LAG * jax.nn.sigmoid(theta[8])
    settled = CHANGE + lag
    old = shape[0] * rate[0] * CHANGE ** (shape[0] - 1)
    new = shape[1] * rate[1] * settled ** (shape[1] - 1)
    step = (t > CHANGE).astype(int)
    own = rate[step] * t ** shape[step]
    bridge = old + (new - old) * (t - CHANGE) / lag
    inside = (t > CHANGE) & (t < settled)
    hazard = jnp.where(inside, bridge, shape[step] * own / t)
    before = rate[0] * CHANGE ** shape[0]
    carried = before + lag * (old + new) / 2 - rate[1] * settled ** shape[1]
    total = jnp.where(inside, before + (t - CHANGE) * (old + bridge) / 2, own + step * carried)
    odds = theta[4] + x @ theta[5:8]
    terms = jnp.where(failed, jnp.log(hazard) - total, jnp.logaddexp(odds, -total))
    prior = jnp.sum(SHAPE_PRIOR[0] * theta[:2] - SHAPE_PRIOR[1] * shape)
    prior += jnp.sum(RATE_PRIOR[0] * theta[2:4] - RATE_PRIOR[1] * rate)
    prior -= 0.5 * jnp.sum((theta[4:8] / CURE_SD) ** 2)
    prior += jax.nn.log_sigmoid(theta[8]) + jax.nn.log_sigmoid(-theta[8])
    return -prior - jnp.sum(terms - jax.nn.softplus(odds))


def sample(data: pd.DataFrame, compiled: bool) -> tuple[float, np.ndarray]:
    """Return the seconds of a second call, and its draws; see `peer_numpyro.sample`."""
    numpyro.enable_x64()
    numpyro.set_host_device_count(CHAINS)
    potential = partial(
        _potential,
        t=data["time"].to_numpy(),
        failed=data["event"].to_numpy() == 1,
        x=data[COVARIATES].to_numpy(),
    )
    mcmc = MCMC(
        NUTS(potential_fn=potential, dense_mass=True),
        num_chains=1 if compiled else CHAINS,
        num_warmup=DRAWS,
        num_samples=DRAWS,
        progress_bar=False,
    )

    def chains(key: jax.Array, start: jax.Array) -> jax.Array:
        mcmc.run(key, init_params=start)
        return mcmc.get_samples(group_by_chain=not compiled)

    run = jax.pmap(chains) if compiled else chains

    def call(seed: int) -> np.ndarray:
        start = np.random.default_rng(seed).uniform(-0.5, 0.5, (CHAINS, SIZE))
        keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
        draws = np.array(run(keys, jnp.asarray(start)))
        draws[..., 8] = LONGEST_LAG / (1 + np.exp(-draws[..., 8]))
        return draws

    call(0)
    return timed(lambda: call(1))
