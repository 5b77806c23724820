"""PyMC's coordinate-wise slice sampler, on a tape of the posterior density."""

import threading

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.bayes.pymc_import import FREE, pm, pytensor
from bayes_crm.bayes.target import Target, record_log_density
from bayes_crm.engine.ops import NUMPY

_lock = threading.Lock()


def slice_steps(
    target: Target, draws: int, tune: int, chains: int, seed: int, show: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) from PyMC's slice sampler."""
    tape = record_log_density(target, gradient=False)
    size = len(target.centre)
    evaluate = tape.player()
    z = np.empty((chains, tune + draws, size))
    idle = {"mode": pytensor.compile.Mode(linker="py", optimizer=None)}
    with _lock, pm.Model(model=None):  # the step gets its density from the tape
        pm.Flat(FREE, shape=size)
        step = pm.Slice(initial_point={FREE: np.zeros(size)}, compile_kwargs=idle)
    step.logp = lambda point: np.fmax(evaluate(point)[0], -np.inf)  # NaN is outside every slice
    with progress("Sampling", chains * (tune + draws), show) as bar:
        for chain, rng in enumerate(np.random.default_rng(seed).spawn(chains)):
            step.rng = rng
            step.w = np.full(size, 2.5)
            step.n_tunes = 1.0
            point = {FREE: rng.normal(size=size) * 0.5}
            for i in range(tune + draws):
                step.tune = i < tune
                point = step.step(point)[0]
                z[chain, i] = point[FREE]
                bar.update()
    return target.coefficients(NUMPY, z[:, tune:]), {}
