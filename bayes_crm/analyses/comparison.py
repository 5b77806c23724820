"""Fits side by side: their estimates, their ranking, and tests of nested models."""

import textwrap
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import pandas as pd

from bayes_crm.analyses.candidates import Candidates, fit_candidates
from bayes_crm.answers.tables import LIMITS
from bayes_crm.checks.loo import leave_one_out
from bayes_crm.checks.pairing import check_same_outcomes
from bayes_crm.checks.ranking import ranking, weigh
from bayes_crm.checks.significance import TestResult, nested
from bayes_crm.data.reader import Source
from bayes_crm.errors import ModelError, counted, warn
from bayes_crm.estimation.refitting import fits_worse, nesting_of, refit
from bayes_crm.fits.classical import MLEFit
from bayes_crm.fits.fit import Fit
from bayes_crm.intervals.dispatch import by_name, parameter_kind
from bayes_crm.intervals.interval import Interval
from bayes_crm.model import Model
from bayes_crm.output.average_text import ranking_notes
from bayes_crm.output.estimate_frame import EstimateFrame
from bayes_crm.output.noted_frame import RankingFrame

_REASON_WIDTH = 60


def compare_estimates(
    *,
    prob: float = 0.95,
    side: str = "both",
    interval: str | Mapping[str, str] = "auto",
    **fits: Fit,
) -> pd.DataFrame:
    """Return the estimates and intervals of several fits in one table.

    Parameters
    ----------
    prob : float
        The probability of the intervals.
    side : {"both", "lower", "upper"}
        Which bounds to give.
    interval : str or dict
        The method, as for a fit's ``summary``. One name is for every fit that has that method, and
        a dict such as ``{"bayes": "equal"}`` is by fit. The other fits keep their defaults.
    **fits
        The fits, each under the name that its columns should have.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, and ``estimate``, ``lower`` and ``upper`` under each name.
        The kind of each fit's interval is shown below it, and is in ``table.attrs["intervals"]``.
        The same line says where a posterior's median replaces an unstable mean.

    Examples
    --------
    >>> crm.compare_estimates(mle=mle, bayes=posterior).loc[["shape"]].round(1)
               mle                bayes
          estimate lower upper estimate lower upper
    shape      1.4   1.0   1.8      1.3   1.0   1.8
    mle: 95% corrected likelihood-ratio confidence interval
    bayes: 95% HPD credible interval
    """
    if isinstance(side, Fit):  # a fit that happens to have this name
        fits = {"side": side, **fits}
        side = "both"
    if isinstance(interval, Fit):
        fits = {"interval": interval, **fits}
        interval = "auto"
    if not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ModelError(
            "Give fits by name: compare_estimates(mle=model.mle(data), bayes=…). "
            "For an average, pass **average.members."
        )
    estimators = {name: fit._record.method for name, fit in fits.items()}
    chosen = by_name(estimators, Interval(prob, side), interval)
    tables = {
        name: fit.summary(prob, side=side, interval=chosen[name].method)[list(LIMITS)]
        for name, fit in fits.items()
    }
    table = EstimateFrame(pd.concat(tables, axis=1))
    table.attrs["intervals"] = {
        name: parameter_kind(estimators[name], chosen[name]) for name in fits
    }
    table.attrs["medians"] = {
        name: fit._record.posterior.medians
        for name, fit in fits.items()
        if estimators[name] == "bayes"
    }
    return table


def _all_warnings(found: Candidates, name: str) -> list[str]:
    if name in found.failed:
        return [found.failed[name]]
    fit = found.fits[name]
    of_loo = leave_one_out(fit).warnings if found.criterion == "loo" else ()
    return [*found.refitted.get(name, ()), *fit.result.warnings, *of_loo]


def _note(found: Candidates, name: str) -> str:
    """Return a few words on a candidate's warnings; none if it has none."""
    if name in found.failed:
        reason = found.failed[name].split(". ")[0].removesuffix(".")
        return "not fitted: " + textwrap.shorten(reason, _REASON_WIDTH, placeholder="…")
    fit = found.fits[name]
    words = []
    for note in found.refitted.get(name, ()):
        words.append("had a local maximum" if "local maximum" in note else "rank may be too low")
    if count := len(fit.result.warnings):
        words.append(counted(count, "warning"))
    if found.criterion == "loo" and leave_one_out(fit).warnings:
        words.append("LOO is unreliable")
    return "; ".join(dict.fromkeys(words))


def compare_models(
    data: Source | None = None,
    *,
    criterion: str | None = None,
    seed: int | None = None,
    **fits: Fit | Model | Exception,
) -> pd.DataFrame:
    """Rank models of the same data, best first.

    A maximum likelihood fit that is worse than a candidate nested in it is refitted from that
    candidate's estimate, with a warning.

    Parameters
    ----------
    data : DataFrame or path, optional
        The data to which candidates that are still models get fitted.
    criterion : {"loo", "aic", "bic"}, optional
        By default LOO for posteriors, and otherwise AIC. If it is not given, the weights of
        posteriors come from their evidence, which takes about one more fit for each.
    seed : int, optional
        For the models that are sampled here.
    **fits
        Fits or models, by name. One that cannot be fitted comes last, with its reason.

    Returns
    -------
    pandas.DataFrame
        ``loglik``, ``parameters``, ``aic`` and ``bic``, or ``elpd``, ``se`` and ``p``; the
        ``difference`` from the best (with ``difference_se`` for LOO); the ``weight`` that
        `average_models` gives for the same arguments; and a ``note`` of a few words.
        ``table.attrs["warnings"]`` has each candidate's warnings in full. What the weights are is
        shown below the table.

    Examples
    --------
    >>> ranking = crm.compare_models(data, weibull=crm.Model(), lognormal=crm.Model("lognormal"))
    >>> ranking[["aic", "difference"]].round(1)
                 aic  difference
    weibull    585.8         0.0
    lognormal  587.2         1.4
    """
    if not fits:
        raise ModelError("Give candidates by name: compare_models(lagged=fit_1, plain=fit_2).")
    found = fit_candidates(fits, data, criterion, seed)
    weighting = weigh(found.fits, criterion)
    table = RankingFrame(ranking(found.fits, found.criterion))
    table["weight"] = pd.Series(weighting.weights)
    warn(found.warnings)
    table = table.reindex([*table.index, *found.failed])
    table = table.assign(note=[_note(found, name) for name in table.index])
    table.attrs["warnings"] = {name: _all_warnings(found, name) for name in table.index}
    table.attrs["weights"] = ranking_notes(weighting)
    return table


def nested_test(
    null: MLEFit,
    full: MLEFit,
    statistic: str = "lr",
    bootstrap: int = 0,
    *,
    censoring: str | float = "auto",
    seed: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> TestResult:
    """Test a model against a larger one that contains it.

    A test of no cure, or of no spread between lots, uses an equal mixture of two chi-squared
    distributions. Other tests at a boundary, such as no lag, need the bootstrap. If `full` fits
    worse than `null`, it is refitted from the estimate of `null`, with a warning.

    Parameters
    ----------
    null, full : MLEFit
        Maximum likelihood fits of the same data.
    statistic : {"lr", "wald", "score"}
        The last two use the observed information.
    bootstrap : int
        The number of tests to simulate from the null fit; 0 takes the large-sample p-value.
    censoring : str or float
        How they are censored; see `Posterior.predictive_check`.
    seed, executor, progressbar
        As for `simulation_study`.

    Returns
    -------
    TestResult
        With ``statistic``, ``df`` and ``p_value``.

    Raises
    ------
    ModelError
        If the fits are not nested, or are of different data.

    Examples
    --------
    >>> crm.nested_test(crm.Model("exponential").mle(data), crm.Model("weibull").mle(data))
    Likelihood ratio test: 13.273 on 1 df, p = 0.000269 (chi-squared)
    """
    if not (isinstance(null, MLEFit) and isinstance(full, MLEFit)):
        raise ModelError(
            "nested_test takes two fits from model.mle(data). For others, use compare_models."
        )
    small = null._record
    large = full._record
    check_same_outcomes({"null": small, "full": large})
    nesting = nesting_of(small, large)
    notes: list[str] = []
    if fits_worse(small, large):
        large, notes = refit(nesting, small, large, ("null", "full"))
    result = nested(
        nesting,
        (small.estimate, large.estimate),
        statistic,
        bootstrap,
        censoring,
        seed,
        executor,
        progressbar,
    )
    result = replace(result, warnings=(*notes, *result.warnings))
    warn(result.warnings)
    return result
