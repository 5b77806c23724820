"""Simulation studies: how each estimator performs on data from known values."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support.parallel import Outcome, check_count, failures, replicate
from bayes_crm.answers import questions
from bayes_crm.answers.known import plan_for
from bayes_crm.answers.scenario import At, settings
from bayes_crm.bayes.sample import check_options
from bayes_crm.errors import ModelError, suggest, warn
from bayes_crm.estimation import fitting
from bayes_crm.fits.given import Given
from bayes_crm.intervals.dispatch import check_interval
from bayes_crm.intervals.interval import Interval
from bayes_crm.model import Model
from bayes_crm.planning.scoring import Asked, fitted_values, tabulate, true_values
from bayes_crm.simulation.planned_test import Plan
from bayes_crm.spec.description import Spec

_ESTIMATORS = {"mle": "direct", "least_squares": "least_squares", "bayes": "bayes"}
_DESIGN = ("failures", "removals", "inspections", "covariates")
_SAMPLING = ("sampler", "draws", "tune", "chains", "target_accept")


def _replicate(
    plan: Plan,
    coef: np.ndarray,
    spec: Spec,
    estimators: tuple[str, ...],
    asked: Asked,
    sampling: dict[str, Any],
    rng: np.random.Generator,
) -> dict[str, Outcome]:
    data = plan(coef, rng)
    outcomes: dict[str, Outcome] = {}
    sampling = sampling | {"seed": int(rng.integers(2**32))}
    for name in estimators:
        try:
            fit = fitting.fit(spec, data, _ESTIMATORS[name], **sampling)
            outcomes[name] = {"value": fitted_values(fit, asked)}
        except Exception as error:  # the other estimators still count
            outcomes[name] = {"error": f"{type(error).__name__}: {error}"}
    return outcomes


def simulation_study(
    truth: Given,
    n: int | Mapping[Any, int],
    end: ArrayLike | None = None,
    *,
    replicates: int = 1000,
    estimators: Sequence[str] = ("mle",),
    model: Model | None = None,
    times: ArrayLike = (),
    lives: ArrayLike = (),
    at: At = None,
    parameters: bool = True,
    prob: float = 0.95,
    side: str = "both",
    interval: str = "auto",
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Simulate a test many times, fit each, and report bias, root MSE and coverage.

    Parameters
    ----------
    truth : Given
        The true model, from ``model.given(params)``.
    n, end
        As for `Given.simulate`.
    replicates : int
        The number of simulated tests.
    estimators : list of {"mle", "least_squares", "bayes"}
        All are fitted to the same samples. Bayes estimates are those of a posterior.
    model : Model, optional
        The model to fit, if it is not the true one.
    times : array_like
        Times at which the survival probability is studied too.
    lives : array_like
        Fractions failing, whose quantiles of life are studied too; 0.1 gives the B10 life.
    at : dict or pandas.DataFrame, optional
        The stress or covariates at which those are evaluated, as for a fit's `survival`.
    parameters : bool
        False leaves out the parameters, whose bounds take time.
    prob, side, interval
        As for a fit's `survival`.
    seed : int, optional
        The same seed gives the same result on any executor.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default, a long study uses every core.
    checkpoint : path, optional
        A file that keeps each finished replicate; the same call resumes from it.
    progressbar : bool
        Show progress if the work is long.
    **options
        ``failures``, ``removals``, ``inspections`` and ``covariates`` for `Given.simulate`;
        ``sampler``, ``draws``, ``tune``, ``chains`` and ``target_accept`` for `Model.sample`.

    Returns
    -------
    pandas.DataFrame
        Indexed by estimator and parameter. ``bias``, ``rmse`` and ``median`` are over the
        ``used`` samples, which leave out those with no finite estimate (``at_boundary``) and
        those that gave no fit (``failed``). ``coverage`` is over all fits, and ``warned``
        counts those with a warning. ``too_high`` is the fraction of fits whose lower bound was
        above the true value, which is the unsafe side for a life. ``too_low`` is the fraction
        whose upper bound was below it. ``median_lower`` and ``median_upper`` are the median
        bounds. A parameter of another family than the true one has no true value.
        ``attrs["seed"]`` is the seed.

    Examples
    --------
    >>> study = crm.simulation_study(truth, 64, 140, replicates=20, lives=[0.1], seed=1)
    >>> study.loc["mle", ["truth", "median", "coverage"]].round(2)
                           truth  median  coverage
    parameter
    shape                   1.39    1.36       1.0
    log_scale[Intercept]   10.19   10.98       1.0
    log_scale[log(volts)]  -6.72   -7.82       1.0
    quantile(0.1)          22.87   21.71       1.0
    """
    if not isinstance(truth, Given) or not (model is None or isinstance(model, Model)):
        raise ModelError("truth must come from model.given(params), and model must be a Model.")
    names = (estimators,) if isinstance(estimators, str) else tuple(dict.fromkeys(estimators))
    for what, given, known in (
        ("estimator", names or ("",), _ESTIMATORS),
        ("option", options, _DESIGN + _SAMPLING),
    ):
        for name in (name for name in given if name not in known):
            raise ModelError(f"There is no {what} {name!r}. {suggest(name, known)}")
    sampling = {name: options.pop(name) for name in _SAMPLING if name in options}
    check_options(**sampling)
    plan, layout, coef = plan_for(
        truth._known, n, options.pop("covariates", None), end=end, **options
    )
    total = check_count("replicates", replicates, 1)
    spec = (model or truth.model)._spec
    asked = Asked(
        bool(parameters),
        questions.numbers("times", times).ravel(),
        questions.numbers("lives", lives, 1).ravel(),
        settings(spec, at),
        Interval(prob, side, interval),
    )
    for name in names:
        check_interval(asked.interval, _ESTIMATORS[name])
    if not (true := true_values(layout, coef, plan.patterns, spec, asked)) and not parameters:
        raise ModelError("There is nothing to study. Give times= or lives=, or parameters=True.")
    work = (spec, names, asked, sampling)
    # One run with a fixed seed stands for the design, and refuses an impossible one at once.
    pilot = plan(coef, np.random.default_rng(0)).to_csv(float_format="%.9g")
    design = (
        truth.model,
        coef.tolist(),
        plan.end.tolist(),
        plan.failures,
        plan.removals,
        plan.timed,
        plan.inspections,
    )
    key = hashlib.sha256(repr((design, work, pilot)).encode()).hexdigest()
    task = partial(_replicate, plan, coef, *work)
    outcomes, seed = replicate(
        task, total, seed, "Simulation study", executor, progressbar, checkpoint, key
    )
    tables = {}
    for name in names:
        runs = [outcome["value"][name] if "value" in outcome else outcome for outcome in outcomes]
        tables[name] = tabulate(runs, true)
        warn(failures(runs, f"{name} fits"))
    table = pd.concat(tables, names=["estimator", "parameter"])
    table.attrs["seed"] = seed
    return table
