"""Drawing from the prior alone, and judging the result."""

import numpy as np

from bayes_crm._support.parallel import check_count, settle_seed
from bayes_crm.bayes import convergence
from bayes_crm.bayes.power_prior import sample_power_prior
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.priors.prior_draws import draws_and_effective_size
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.stated_priors import statement_warnings

EXACT = "exact"
RESAMPLED = "resampled"
SAMPLED = "sampled"
_HEAVY = 3.0  # SD over interquartile range; a normal has 0.74


def _unstable_means(likelihood: Likelihood, coef: np.ndarray) -> tuple[str, ...]:
    """Return the parameters with heavy tails. Unlike a posterior, a prior may be a Cauchy."""
    layout = likelihood.layout
    linked = layout.linked(coef)
    first, third = np.quantile(linked, [0.25, 0.75], axis=0)
    with np.errstate(all="ignore"):
        is_heavy = (layout.links == "identity") & ~(linked.std(axis=0) < _HEAVY * (third - first))
        positive = convergence.unstable_means(likelihood, coef)
    return tuple(
        n for n, heavy in zip(layout.names, is_heavy, strict=True) if heavy or n in positive
    )


def sample_prior(likelihood: Likelihood, draws: int, seed: int | None) -> PosteriorDraws:
    """Return draws from the prior, as one chain."""
    size = check_count("draws", draws, 8)
    seed = settle_seed(seed)
    likelihood = likelihood.pooled
    priors = assign(likelihood)
    rng = np.random.default_rng(seed)
    notes = statement_warnings(likelihood.layout)
    if likelihood.power_prior is None:
        coef, effective = draws_and_effective_size(likelihood, priors, rng, size)
        sampler = EXACT if priors.jeffreys is None else RESAMPLED
    else:
        coef, effective, doubts = sample_power_prior(likelihood.power_prior, priors, rng, size)
        sampler = SAMPLED
        notes += doubts
    if sampler == RESAMPLED and effective < min(convergence.MIN_ESS, size / 2):
        notes.append(
            "These draws follow the prior only roughly. Jeffreys's factor enters by importance "
            f"resampling, and the effective sample size is {effective:.0f}. With your own priors "
            "on a life and on every slope there is no such factor, and the draws are exact."
        )
    return PosteriorDraws(
        coef=coef[None],
        stats={},
        mixing=np.tile([effective, effective, np.nan], (len(likelihood.layout.names), 1)),
        sampler=sampler,
        seed=seed,
        tune=0,
        priors=priors.texts(),
        warnings=tuple(notes),
        medians=_unstable_means(likelihood, coef),
    )
