"""NUTS through nutpie, on a tape of the posterior density."""

from collections.abc import Callable

import numpy as np

from bayes_crm._support.parallel import core_count
from bayes_crm._support.progress import is_shown
from bayes_crm.bayes.pymc_import import FREE
from bayes_crm.bayes.target import Target, record_log_density
from bayes_crm.engine.ops import NUMPY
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


def nuts(
    target: Target, draws: int, tune: int, chains: int, seed: int, show: bool, target_accept: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients) and the sampler's statistics."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    tape = record_log_density(target, gradient=True)
    size = len(target.centre)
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
        progress_bar=is_shown(show),
        save_warmup=False,
        target_accept=target_accept,
    )
    z = np.asarray(trace.posterior[FREE])
    # nutpie catches an interrupt, and returns the chains short or padded with NaN at their ends.
    missing = np.isnan(z).any(axis=-1)
    is_padded = (
        missing.any() and np.isnan(np.asarray(trace.sample_stats["step_size"])[missing]).all()
    )
    if z.shape[:2] != (chains, draws) or is_padded:
        raise KeyboardInterrupt
    if missing.any():
        raise FitError(
            "NUTS returned draws that are not numbers (NaN). Sample again with sampler='auto', or "
            "with narrower priors."
        )
    stats = {ours: np.asarray(trace.sample_stats[theirs]) for theirs, ours in _STATS.items()}
    return target.coefficients(NUMPY, z), stats
