"""Fits of the same data in order of merit, and the weights that the data give them."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_crm.answers.average_record import Weighting
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.summaries import information_criteria
from bayes_crm.checks.loo import leave_one_out, total_error
from bayes_crm.checks.pairing import paired_rows

# Occam's window (Madigan and Raftery). Data from one model favour another by this ratio at most
# once in as many tests, by Markov's inequality, and in practice far less often.
RULED_OUT_RATIO = 20


def _by_information(fits: dict[str, FitRecord], criterion: str) -> pd.DataFrame:
    rows = {
        n: (f.estimate.loglik, f.layout.size, *information_criteria(f)) for n, f in fits.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["loglik", "parameters", "aic", "bic"])
    table = table.sort_values(criterion, kind="stable")
    difference = table[criterion] - table[criterion].min()
    return table.assign(difference=difference, weight=softmax(-difference.to_numpy() / 2))


def _by_loo(fits: dict[str, FitRecord]) -> pd.DataFrame:
    ranked = sorted(fits, key=lambda name: -leave_one_out(fits[name]).elpd)
    best = fits[ranked[0]]
    top = leave_one_out(best)
    rows = {}
    for name in ranked:
        loo = leave_one_out(fits[name])
        pairs = paired_rows(best, fits[name])
        gaps = top.row_scores[pairs.first] - loo.row_scores[pairs.second]
        error = total_error(gaps, pairs.counts)
        rows[name] = loo.elpd, loo.se, loo.p, top.elpd - loo.elpd, error
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["elpd", "se", "p", "difference", "difference_se"]
    )
    # Pseudo-BMA. Stacking gives no weight to a model that ties with another within the test,
    # though the two may differ greatly when they are extrapolated.
    return table.assign(weight=softmax(-table["difference"].to_numpy()))


def ranking(fits: dict[str, FitRecord], criterion: str) -> pd.DataFrame:
    """Return a row for each fit, best first, with its `weight` by "loo", "aic" or "bic"."""
    return _by_loo(fits) if criterion == "loo" else _by_information(fits, criterion)


def _weighting(weights: pd.Series, basis: str, ties: pd.Series | bool = False) -> Weighting:
    is_ruled_out = (RULED_OUT_RATIO * weights < weights.max()) & np.logical_not(ties)
    return Weighting(weights.to_dict(), tuple(weights.index[is_ruled_out]), basis)


def _by_criterion(fits: dict[str, FitRecord], criterion: str) -> Weighting:
    table = ranking(fits, criterion).loc[list(fits)]
    if criterion == "loo":
        return _weighting(table["weight"], "loo", table["difference"] < 2 * table["difference_se"])
    return _weighting(table["weight"], criterion)


def _by_evidence(fits: dict[str, FitRecord]) -> Weighting | str:
    """Return the models' probabilities at even prior odds, or why there are none."""
    from bayes_crm.bayes.evidence.comparable import comparable_log_evidences

    likelihoods = [fit.likelihood for fit in fits.values()]
    found = comparable_log_evidences(likelihoods, [fit.posterior.seed for fit in fits.values()])
    if isinstance(found, str):
        return found
    for name, evidence in zip(fits, found, strict=True):
        if evidence.warnings:
            return f"{name}: {evidence.warnings[0]}"
    probabilities = softmax([evidence.value for evidence in found])
    return _weighting(pd.Series(probabilities, list(fits)), "evidence")


def weigh(fits: dict[str, FitRecord], criterion: str | None = None) -> Weighting:
    """Return the fits' weights, in their own order. By default they are the best that apply."""
    if criterion is not None or any(fit.method != "bayes" for fit in fits.values()):
        return _by_criterion(fits, criterion or "aic")
    found = _by_evidence(fits)
    if isinstance(found, Weighting):
        return found
    remark = f"Posterior probabilities could not be used. {found}"
    return _by_criterion(fits, "loo")._replace(remarks=(remark,))
