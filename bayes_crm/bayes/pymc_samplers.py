"""NUTS through nutpie, and PyMC's coordinate-wise slice steps, on the PyMC model's density.

The model is built and differentiated once for each structure, and never compiled.
"""

import threading
from collections.abc import Callable, Hashable

import numpy as np

from bayes_crm._support.parallel import core_count
from bayes_crm._support.progress import progress
from bayes_crm.bayes.pymc_model import FREE, pm, pytensor, reusable_model
from bayes_crm.bayes.target import Target
from bayes_crm.engine.ops import NUMPY
from bayes_crm.engine.program import Program
from bayes_crm.engine.tape import Tape
from bayes_crm.engine.trees import flatten

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
}
_WORTH_THREADS = 30_000  # operations in a gradient; with fewer, threads only queue for Python
_models: dict[Hashable, tuple[pm.Model, Program]] = {}
_lock = threading.Lock()


def record(target: Target, gradient: bool) -> tuple[pm.Model, Tape]:
    """Return the PyMC model, and a tape of its log density and perhaps its gradient."""
    structure, arrays = flatten(target)
    with _lock:
        if structure not in _models:
            model, holders = reusable_model(target)
            (z,), logp = model.value_vars, model.logp()
            _models[structure] = model, Program([z, *holders], [logp, pytensor.grad(logp, z)])
    model, program = _models[structure]
    return model, Tape(program, len(target.centre), arrays, 1 + gradient)


def nuts(
    target: Target, draws: int, tune: int, chains: int, seed: int, show: bool, target_accept: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) and the sampler's statistics."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    tape, size = record(target, gradient=True)[1], len(target.centre)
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
    if z.shape[:2] != (chains, draws) or np.isnan(z).any():
        raise KeyboardInterrupt  # nutpie swallows it, and returns the chains unfinished
    stats = {ours: np.asarray(trace.sample_stats[theirs]) for theirs, ours in _STATS.items()}
    return target.coefficients(NUMPY, z), stats


def slice_steps(
    target: Target, draws: int, tune: int, chains: int, seed: int, show: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) from PyMC's slice sampler."""
    (model, tape), size = record(target, gradient=False), len(target.centre)
    evaluate, z = tape.player(), np.empty((chains, tune + draws, size))
    idle = {"mode": pytensor.compile.Mode(linker="py", optimizer=None)}
    with _lock:
        step = pm.Slice(model=model, initial_point={FREE: np.zeros(size)}, compile_kwargs=idle)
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
