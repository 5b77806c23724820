"""Whether a fit with lots would change if whole lots, and not units, were truncated."""

import numpy as np
import pandas as pd

from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.classical.estimate import Estimate
from bayes_crm.classical.mle import find_maximum
from bayes_crm.errors import FitError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.lot_truncation import rows_are_successive
from bayes_crm.spec.description import Spec

_LARGE_SHIFT = 0.5  # standard errors; a bound that should miss 2.5% of the time then misses 7%
_DRAWS = 100


def _from_estimate(other: Likelihood, coef: np.ndarray) -> float:
    """Return how many standard errors an estimate lies from another likelihood's maximum.

    A gradient would not do: the wrong form often puts the lots' spread at 0, where there is none.
    """
    try:
        highest = float(find_maximum(other).maximum.value)
    except FitError:
        return np.inf
    return float(np.sqrt(2 * max(highest - other.loglik(coef), 0.0)))


def _from_posterior(own: Likelihood, other: Likelihood, draws: np.ndarray) -> float:
    """Return the SD of the log weights that lead from one posterior to the other.

    For normal posteriors, that is the distance between their means in standard deviations.
    """
    some = draws[:: max(1, len(draws) // _DRAWS)]
    return float(np.std((other.independent_parts(some) - own.independent_parts(some)).sum(axis=1)))


def truncation_warnings(
    frame: pd.DataFrame, likelihood: Likelihood, result: Estimate | PosteriorDraws
) -> list[str]:
    """Warn if truncation='lot' would move a fit with lots that was made without it."""
    spec = likelihood.spec
    if spec.truncation == "lot" or not likelihood.sample.selected.any():
        return []
    if rows_are_successive(likelihood):
        return []
    other = Likelihood.bind(Spec(**{**spec.named, "truncation": "lot"}), frame)
    if isinstance(result, Estimate):
        distance = _from_estimate(other, result.coef)
    else:
        distance = _from_posterior(likelihood, other, result.coef.reshape(-1, other.layout.size))
    if distance < _LARGE_SHIFT:
        return []
    return [
        "The fit depends on how the lots were truncated. It assumes that every lot is in the data "
        "whatever its effect, as with recurrent events. If a lot is in the data only when all its "
        "units are, use truncation='lot', which would change the estimates by more than half a "
        "standard error. If single units are missing from their lots, both options are biased."
    ]
