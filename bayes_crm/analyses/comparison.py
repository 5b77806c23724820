"""Fits side by side: their estimates, their ranking, and tests of nested models."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_crm._support.progress import progress
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.summaries import information_criteria
from bayes_crm.answers.tables import LIMITS
from bayes_crm.checks.loo import leave_one_out, total_error
from bayes_crm.checks.significance import TestResult, nested
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import DataError, FitError, ModelError, warn
from bayes_crm.estimation import fitting
from bayes_crm.estimation.refitting import fits_worse, nesting_of, refit, refit_all
from bayes_crm.fits.classical import MLEFit
from bayes_crm.fits.fit import Fit
from bayes_crm.fits.posterior import Posterior
from bayes_crm.model import Model


def compare_estimates(*, prob: float = 0.95, side: str = "both", **fits: Fit) -> pd.DataFrame:
    """Return the estimates and intervals of several fits in one table.

    Parameters
    ----------
    prob : float
        The probability of the intervals.
    side : {"both", "lower", "upper"}
        Which bounds to give.
    **fits
        The fits, each under the name that its columns should have.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, and ``estimate``, ``lower`` and ``upper`` under each name.

    Examples
    --------
    >>> crm.compare_estimates(mle=mle, bayes=posterior).loc[["shape"]].round(1)
               mle                bayes
          estimate lower upper estimate lower upper
    shape      1.4   1.0   1.8      1.3   1.0   1.8
    """
    if isinstance(side, Fit):  # a fit that happens to have this name
        fits = {"side": side, **fits}
        side = "both"
    if not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ModelError("Give fits by name: compare_estimates(mle=model.mle(data), bayes=…).")
    return pd.concat(
        {name: fit.summary(prob, side=side)[list(LIMITS)] for name, fit in fits.items()}, axis=1
    )


def _check_same_data(fits: dict[str, FitRecord]) -> None:
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.likelihood.sample.fingerprint() != reference.likelihood.sample.fingerprint():
            raise ModelError(
                f"{first} and {name} are fits of different data (or only one has competing=True), "
                "so their likelihoods cannot be compared. Fit both to the same rows, in the same "
                "time unit."
            )


def _criterion(criterion: str | None, candidates: Mapping[str, object]) -> str:
    if criterion not in (None, "loo", "aic", "bic"):
        raise ModelError(f"criterion must be 'loo', 'aic' or 'bic', not {criterion!r}.")
    chosen = criterion or (
        "loo" if any(isinstance(c, Posterior) for c in candidates.values()) else "aic"
    )
    kind, words = (
        (Posterior, "posteriors") if chosen == "loo" else (MLEFit, "maximum likelihood fits")
    )
    for name, candidate in candidates.items():
        if not isinstance(candidate, (kind, Model, Exception)):
            raise ModelError(
                f"{chosen.upper()} ranks {words}, and {name} is not one. Fit all candidates the "
                "same way, or pass models with data=."
            )
    return chosen


def _by_information(fits: dict[str, FitRecord], criterion: str) -> pd.DataFrame:
    rows = {
        n: (f.estimate.loglik, f.layout.size, *information_criteria(f)) for n, f in fits.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["loglik", "parameters", "aic", "bic"])
    table = table.sort_values(criterion, kind="stable")
    return table.assign(difference=table[criterion] - table[criterion].min())


def _by_loo(fits: dict[str, FitRecord]) -> pd.DataFrame:
    ranked = sorted(fits, key=lambda name: -leave_one_out(fits[name]).elpd)
    best = fits[ranked[0]]
    rows = {}
    for name in ranked:
        loo = leave_one_out(fits[name])
        top = leave_one_out(best)
        paired = all(
            np.array_equal(*pair)
            for pair in zip(
                fits[name].likelihood.sample[:4], best.likelihood.sample[:4], strict=True
            )
        )
        error = total_error(top.row_scores - loo.row_scores, loo.row_counts) if paired else np.nan
        rows[name] = loo.elpd, loo.se, loo.p, top.elpd - loo.elpd, error
    return pd.DataFrame.from_dict(
        rows, "index", columns=["elpd", "se", "p", "difference", "difference_se"]
    )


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
        By default LOO for posteriors, and otherwise AIC.
    seed : int, optional
        For the models that are sampled here.
    **fits
        Fits or models, by name. One that cannot be fitted comes last, with its reason.

    Returns
    -------
    pandas.DataFrame
        ``loglik``, ``parameters``, ``aic`` and ``bic``, or ``elpd``, ``se`` and ``p``; the
        ``difference`` from the best (with ``difference_se`` for LOO); and a ``note``.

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
    criterion = _criterion(criterion, fits)
    frame = None if data is None else read(data)
    if frame is None and any(isinstance(candidate, Model) for candidate in fits.values()):
        raise ModelError("Some candidates are models that are not fitted yet. Pass data= too.")
    done = {}
    failed = {}
    with progress("Comparing", len(fits)) as bar:
        for name, candidate in fits.items():
            try:
                if isinstance(candidate, Exception):
                    raise FitError(candidate)
                if isinstance(candidate, Fit):
                    done[name] = candidate._record
                elif frame is not None:
                    method = "bayes" if criterion == "loo" else "direct"
                    done[name] = fitting.fit(candidate._spec, frame, method, seed=seed)
            except (FitError, ModelError, DataError) as error:
                failed[name] = str(error)
            bar.update()
    reasons = [f"{name} could not be fitted: {why}" for name, why in failed.items()]
    if not done:
        raise FitError(" ".join(reasons))
    _check_same_data(done)
    refits = {} if criterion == "loo" else refit_all(done)
    done |= {name: found.record for name, found in refits.items()}
    table = _by_loo(done) if criterion == "loo" else _by_information(done, criterion)
    notes = {
        n: [*f.result.warnings, *(leave_one_out(f).warnings if criterion == "loo" else ())]
        for n, f in done.items()
    }
    for name, found in refits.items():
        notes[name] = found.warnings + notes[name]
        reasons += found.warnings
    warn(reasons)
    table = table.reindex([*table.index, *failed])
    return table.assign(note=[failed.get(n) or " ".join(notes[n]) for n in table.index])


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
    _check_same_data({"null": small, "full": large})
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
