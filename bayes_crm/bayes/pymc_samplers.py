"""NUTS through nutpie, and coordinate-wise slice steps, on the PyMC model.

Each structure of model is compiled once in a process; later fits only swap the arrays.
"""

import dataclasses
import threading
from collections.abc import Hashable
from typing import Any

import numpy as np

from bayes_crm.bayes.pymc_model import FREE, pm, reusable_model
from bayes_crm.bayes.target import Target
from bayes_crm.design.trees import flatten
from bayes_crm.lifetime.ops import NUMPY
from bayes_crm.progress import announce, progress

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
}
_compiled: dict[Hashable, Any] = {}
_lock = threading.Lock()


def nuts(
    target: Target, draws: int, tune: int, chains: int, seed: int, show: bool, target_accept: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) and the sampler's statistics."""
    import nutpie

    structure, arrays = flatten(target)
    with _lock:
        if ("nuts", structure) not in _compiled:
            with announce("Compiling the model for NUTS", show):
                model = reusable_model(target)[0]
                _compiled["nuts", structure] = nutpie.compile_pymc_model(model, var_names=[FREE])
    compiled = _compiled["nuts", structure]
    used = {v.name for v in compiled.logp_func.get_shared()}
    named = {f"array_{i}": array for i, array in enumerate(arrays)}
    compiled = dataclasses.replace(
        compiled.with_data(**{name: array for name, array in named.items() if name in used}),
        initial_point_func=lambda own: np.random.default_rng(own).normal(size=len(target.centre)),
    )
    trace = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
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
    (structure, arrays), size = flatten(target), len(target.centre)
    z = np.empty((chains, tune + draws, size))
    with _lock:
        if ("slice", structure) not in _compiled:
            with announce("Compiling the model for slice steps", show):
                model, holders = reusable_model(target)
                step = pm.Slice(model=model, initial_point={FREE: np.zeros(size)})
                _compiled["slice", structure] = step, holders
        step, holders = _compiled["slice", structure]
        for holder, array in zip(holders, arrays, strict=True):
            holder.set_value(array)
        with progress("Sampling", chains * (tune + draws), show) as bar:
            for chain, rng in enumerate(np.random.default_rng(seed).spawn(chains)):
                step.rng, step.w, step.n_tunes = rng, np.full(size, 2.5), 1.0
                point = {FREE: rng.normal(size=size)}
                for i in range(tune + draws):
                    step.tune = i < tune
                    point = step.step(point)[0]
                    z[chain, i] = point[FREE]
                    bar.update()
    return target.coefficients(NUMPY, z[:, tune:]), {}
