"""The models of the `laws` race in NumPyro."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import log_ndtr
from numpyro.infer import MCMC, NUTS

from benchmarks.law_peers import CHAINS, COEFFICIENT_SD, FORM_PRIOR, Problem
from benchmarks.race import timed


def _exposure(theta: jax.Array, data: dict[str, Any]) -> jax.Array:
    shape = jnp.exp(theta[0])
    first, second = theta[1] + theta[2] * data["stress"]
    age = data["change"] * jnp.exp(second - first)  # at the change, in the second step's time
    early = shape * (data["log_early"] - first)
    log_late = jnp.log(data["late"] + age)
    late = shape * (log_late - second)
    return (
        jnp.sum(theta[0] + early - jnp.exp(early))
        + jnp.sum(theta[0] + late - log_late - jnp.exp(late))
        - data["survivors"] * jnp.exp(shape * (jnp.log(data["end"] + age) - second))
    )


def _weibull(theta: jax.Array, data: dict[str, Any]) -> jax.Array:
    b = jnp.exp(theta[0]) * jnp.append(1.0, -theta[1:])
    return data["failures"] * theta[0] + data["totals"] @ b - jnp.exp(b @ data["rows"].T).sum()


def _lognormal(theta: jax.Array, data: dict[str, Any]) -> jax.Array:
    b = jnp.exp(-theta[0]) * jnp.append(-1.0, theta[1:])
    failed = -data["failures"] * theta[0] - 0.5 * b @ data["squares"] @ b
    return failed + log_ndtr(b @ data["rows"].T).sum()


_LIKELIHOODS = {"exposure": _exposure, "weibull": _weibull, "lognormal": _lognormal}


def sample(
    problem: Problem, draws: int, cores: int, compiled: bool = False
) -> tuple[float, np.ndarray]:
    """Return the seconds of a second call, and its draws. This needs a process of its own.

    `MCMC.run` traces and compiles on every call, even on a kept object. With `compiled`, it runs
    under a kept `pmap`, and so repeats the first call's compiled code on the same data.
    """
    numpyro.enable_x64()
    numpyro.set_host_device_count(CHAINS)  # a thread for each, whatever the number of cores

    def potential(theta: jax.Array) -> jax.Array:
        coefficients = theta[1:].at[0].add(-theta[2:] @ problem.centre)
        prior = FORM_PRIOR[0] * theta[0] - FORM_PRIOR[1] * jnp.exp(theta[0])
        prior -= 0.5 * jnp.sum((coefficients / COEFFICIENT_SD) ** 2)
        return -prior - _LIKELIHOODS[problem.kind](theta, problem.data)

    def chains(key: jax.Array, start: jax.Array, mcmc: MCMC) -> jax.Array:
        mcmc.run(key, init_params=start)
        return mcmc.get_samples(group_by_chain=not compiled)

    kernel = NUTS(potential_fn=potential, dense_mass=True)
    options = {"num_warmup": draws, "num_samples": draws, "progress_bar": False}
    run = partial(chains, mcmc=MCMC(kernel, num_chains=1 if compiled else CHAINS, **options))
    run = jax.pmap(run) if compiled else run

    def call(seed: int) -> np.ndarray:
        jitter = np.random.default_rng(seed).uniform(-0.5, 0.5, (CHAINS, len(problem.start)))
        keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
        return problem.uncentred(run(keys, jnp.asarray(problem.start + jitter)))

    call(0)
    return timed(lambda: call(1))
