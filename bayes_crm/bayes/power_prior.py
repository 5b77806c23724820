"""Draws from what was known before the new data: the prior, times any earlier tests."""

from typing import NamedTuple

import numpy as np

from bayes_crm.bayes import convergence
from bayes_crm.bayes.evidence.marginal import has_converged
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.prior_draws import draw_prior
from bayes_crm.bayes.sample import draw_under
from bayes_crm.errors import warn
from bayes_crm.likelihood.binding import Likelihood


class Sampled(NamedTuple):
    """Draws from a power prior."""

    coef: np.ndarray  # draws × coefficients, in random order
    effective_size: float
    warnings: list[str]


def sample_power_prior(
    earlier: Likelihood, priors: Priors, rng: np.random.Generator, size: int
) -> Sampled:
    """Sample a power prior as the posterior of its tests, which it is."""
    coef, stats = draw_under(earlier, priors, int(rng.integers(2**32)), size)
    mixing = convergence.mixing(earlier, coef)
    note = (
        "The draws from the power prior are unreliable: the sampler did not converge on the "
        "earlier test alone. State priors for what that test does not determine."
    )
    return Sampled(
        rng.permutation(coef.reshape(-1, coef.shape[-1]))[:size],
        float(min(size, mixing[:, 0].min())),
        [] if has_converged(mixing, stats) else [note],
    )


def draw_power_prior(
    likelihood: Likelihood, priors: Priors, rng: np.random.Generator, size: int
) -> np.ndarray:
    """Draw coefficients from the prior, with any earlier tests."""
    earlier = likelihood.pooled.power_prior
    if earlier is None:
        return draw_prior(likelihood, priors, rng, size)
    sampled = sample_power_prior(earlier, priors, rng, size)
    warn(sampled.warnings)
    return sampled.coef
