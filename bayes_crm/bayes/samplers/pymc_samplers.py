"""NUTS through nutpie, and PyMC's coordinate-wise slice steps, on a tape of the posterior density.

The graph does not go through `pm.Model.logp`, whose rewrites take a minute on a model with lots.
"""

import threading
from collections.abc import Callable

import numpy as np

from bayes_crm._support.parallel import core_count
from bayes_crm._support.progress import progress
from bayes_crm.bayes.pymc_import import FREE, pm, pytensor
from bayes_crm.bayes.target import Target, log_posterior
from bayes_crm.engine import gradients
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.engine.tape import Tape
from bayes_crm.errors import FitError

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
}
_WORTH_THREADS = 30_000  # operations in a gradient; with fewer, threads only queue for Python
_lock = threading.Lock()


def _log_density(xp: Ops, z: Array, target: Target) -> Array:
    return log_posterior(xp, target.free(z), target)


def record(target: Target, gradient: bool) -> Tape:
    """Return a tape of the log density in z, and perhaps its gradient."""
    return gradients.record(_log_density, target, len(target.centre), gradient)


def nuts(
    target: Target, draws: int, tune: int, chains: int, seed: int, show: bool, target_accept: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) and the sampler's statistics."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    tape, size = record(target, gradient=True), len(target.centre)
    tape.player()(np.zeros(size))  # any compiling happens here, not in nutpie's threads

    def make_density() -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        evaluate = tape.player()

        def density(z: np.ndarray) -> tuple[float, np.ndarray]:
            found = evaluate(z)
            return float(found[0]), found[1:]

        return density

    model = from_pyfunc(
        size,
        make_density,
        lambda *_: lambda z: {FREE: np.array(z)},
        [np.dtype(float)],
        [(size,)],
        [FREE],
        make_initial_point_fn=lambda chain_seed: np.random.default_rng(chain_seed).normal(
            size=size
        ),
    )
    trace = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=min(chains, core_count()) if tape.work > _WORTH_THREADS else 1,
        seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
        progress_bar=show,
        save_warmup=False,
        target_accept=target_accept,
    )
    z = np.asarray(trace.posterior[FREE])
    # nutpie swallows an interrupt, and returns the chains short or padded with NaN at their ends.
    missing = np.isnan(z).any(axis=-1)
    is_padded = (
        missing.any() and np.isnan(np.asarray(trace.sample_stats["step_size"])[missing]).all()
    )
    if z.shape[:2] != (chains, draws) or is_padded:
        raise KeyboardInterrupt
    if missing.any():
        raise FitError(
            "NUTS returned draws that are not numbers. Sample again with sampler='auto', or "
            "with narrower priors."
        )
    stats = {ours: np.asarray(trace.sample_stats[theirs]) for theirs, ours in _STATS.items()}
    return target.coefficients(NUMPY, z), stats


def slice_steps(
    target: Target, draws: int, tune: int, chains: int, seed: int, show: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) from PyMC's slice sampler."""
    tape, size = record(target, gradient=False), len(target.centre)
    evaluate, z = tape.player(), np.empty((chains, tune + draws, size))
    idle = {"mode": pytensor.compile.Mode(linker="py", optimizer=None)}
    with _lock, pm.Model(model=None):  # the step gets its density from the tape
        pm.Flat(FREE, shape=size)
        step = pm.Slice(initial_point={FREE: np.zeros(size)}, compile_kwargs=idle)
    step.logp = lambda point: np.fmax(evaluate(point)[0], -np.inf)  # NaN is outside every slice
    with progress("Sampling", chains * (tune + draws), show) as bar:
        for chain, rng in enumerate(np.random.default_rng(seed).spawn(chains)):
            step.rng, step.w, step.n_tunes = rng, np.full(size, 2.5), 1.0
            point = {FREE: rng.normal(size=size) * 0.5}
            for i in range(tune + draws):
                step.tune = i < tune
                point = step.step(point)[0]
                z[chain, i] = point[FREE]
                bar.update()
    return target.coefficients(NUMPY, z[:, tune:]), {}
