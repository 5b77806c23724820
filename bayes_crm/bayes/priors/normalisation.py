"""The constant that makes the samplers' prior density integrate to 1.

    log p(free) = Target.log_prior(free) + constant

`Density` leaves out all that does not depend on the parameters, and this is the one place that
puts it back. A new kind of prior adds its term to `_exact_constant` or, if it multiplies the
density as Jeffreys's factor does, to `_log_mean_factor`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.density import Density
from bayes_crm.bayes.priors.prior_draws import draw_without_factor
from bayes_crm.likelihood.binding import Likelihood

_BATCH = 4000  # draws
_MOST_BATCHES = 25
_MOST_WORK = 3e7  # numbers in all the arrays of one step of the factor
_WANTED_ERROR = 0.03


class Constant(NamedTuple):
    """A log constant, and its Monte Carlo standard error."""

    value: float
    se: float = 0.0


def _exact_constant(priors: Priors, density: Density) -> float:
    """Return the constants of the distributions, and those of the Jacobians."""
    total = sum(each.prior.log_constant(each.low, each.high) for each in priors.each)
    if priors.dirichlet is not None:
        total += math.lgamma(priors.dirichlet.sum()) - sum(map(math.lgamma, priors.dirichlet))
    # The map from working coordinates to coefficients is triangular. A coordinate's diagonal
    # counts where its prior is on one side of that map and the samplers move on the other.
    maps = density.reparameterization
    log_diagonal = np.log(np.abs(maps.gain * maps.matrix.diagonal()))
    for each, log_slope in zip(priors.each, log_diagonal, strict=False):
        total += (int(each.reported) - int(density.direct)) * log_slope
    if (limits := density.constraints) is not None:
        total += np.log((limits.high - limits.low)[limits.has_low & limits.has_high]).sum()
    return float(total)


def _log_mean_factor(likelihood: Likelihood, priors: Priors, rng: np.random.Generator) -> Constant:
    """Return the log of the mean of Jeffreys's factor under the rest of the prior."""
    factor = priors.jeffreys
    if factor is None:
        return Constant(0.0)
    logs = np.empty(0)
    for _ in range(int(np.clip(_MOST_WORK / (_BATCH * factor.cost), 1, _MOST_BATCHES))):
        drawn = factor.log_factors(draw_without_factor(likelihood, priors, rng, _BATCH))
        logs = np.append(logs, np.nan_to_num(drawn, nan=-1e300, posinf=-1e300))
        weight = np.exp(logs - logs.max())
        se = weight.std() / weight.mean() / math.sqrt(len(weight))
        if se < _WANTED_ERROR:
            break
    return Constant(float(logs.max() + np.log(weight.mean())), float(se))


def log_prior_constant(
    likelihood: Likelihood, priors: Priors, density: Density, rng: np.random.Generator
) -> Constant:
    """Return what must be added to the log prior in `density`'s free coordinates."""
    mean = _log_mean_factor(likelihood, priors, rng)
    return Constant(_exact_constant(priors, density) - mean.value, mean.se)
