"""Drawing from the posterior: choosing the sampler, running it, and judging the result."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from bayes_crm._support.parallel import check_count, settle_seed
from bayes_crm.bayes import diagnostics
from bayes_crm.bayes.priors import assign
from bayes_crm.errors import FitError, ModelError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.diagnostics import plateau

SAMPLERS = ("auto", "nuts", "gibbs")
_ACCEPTS = (0.9, 0.99)  # smaller steps are the cure for divergences, and worth a second run


class PosteriorDraws(NamedTuple):
    """Posterior draws and how they were made."""

    coef: np.ndarray  # chains × draws × coefficients
    stats: dict[str, np.ndarray]
    mixing: np.ndarray  # parameters × (bulk ESS, tail ESS, R-hat)
    sampler: str
    seed: int
    tune: int
    priors: dict[str, str]
    warnings: tuple[str, ...]


def check_options(
    sampler: str = "auto",
    draws: int = 8,
    tune: int = 1,
    chains: int = 1,
    target_accept: float | None = None,
) -> tuple[int, int, int]:
    """Refuse options that no sampler could take; return the three sizes."""
    if sampler not in SAMPLERS:
        raise ModelError(f"sampler must be 'auto', 'nuts' or 'gibbs', not {sampler!r}.")
    if target_accept is not None and not (
        isinstance(target_accept, Real) and 0 < target_accept < 1
    ):
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    return (
        check_count("draws", draws, 8),
        check_count("tune", tune, 1),
        check_count("chains", chains, 1),
    )


def sample_posterior(
    likelihood: Likelihood,
    sampler: str = "auto",
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progressbar: bool = False,
    target_accept: float | None = None,
) -> PosteriorDraws:
    """Return posterior draws with their diagnostics."""
    sizes = check_options(sampler, draws, tune, chains, target_accept)
    seed, priors, compiled = settle_seed(seed), assign(likelihood), False
    if sampler != "nuts":
        from bayes_crm.bayes import gibbs

        compiled = gibbs.applies(likelihood, priors)
    if compiled:
        sampler, (coef, stats) = "gibbs", gibbs.gibbs(likelihood, priors, *sizes, seed, progressbar)
    else:  # only these need PyMC, which is slow to import
        from bayes_crm.bayes import pymc_samplers
        from bayes_crm.bayes.target import make_target

        arguments = (make_target(likelihood, priors), *sizes, seed, progressbar)
        if sampler == "gibbs":
            sampler, (coef, stats) = "slice", pymc_samplers.slice_steps(*arguments)
        else:
            sampler = "nuts"
            for accept in _ACCEPTS if target_accept is None else (target_accept,):
                coef, stats = pymc_samplers.nuts(*arguments, accept)
                if not stats["diverging"].any():
                    break
    if not np.isfinite(coef).all():
        raise FitError(
            "The sampler ran off to infinity: with these data the priors do not hold the "
            "parameters. Use the default priors, or more informative ones."
        )
    flat = coef.reshape(-1, coef.shape[-1])
    table = diagnostics.mixing(likelihood, coef)
    notes = diagnostics.sampling_warnings(likelihood.layout.names, table, stats)
    notes += diagnostics.prior_warnings(likelihood, priors, flat)
    notes += plateau(likelihood, likelihood.coordinates.typical(flat))
    return PosteriorDraws(coef, stats, table, sampler, seed, tune, priors.texts(), tuple(notes))
