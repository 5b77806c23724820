"""Simulation studies: how each estimator does on data from known values."""

import hashlib
import os
import warnings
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
from bayes_crm.answers.measures import check_prob
from bayes_crm.answers.summaries import summary
from bayes_crm.answers.tables import LIMITS, question_limits
from bayes_crm.bayes.sample import check_options
from bayes_crm.errors import ModelError, suggest, warn
from bayes_crm.fits import fitting
from bayes_crm.fits.given import Given, known_model_of
from bayes_crm.likelihood.layout import Layout
from bayes_crm.model import Model, spec_of
from bayes_crm.simulation.plan import Plan
from bayes_crm.spec.description import Spec

_ESTIMATORS = ("mle", "least_squares", "bayes")
_DESIGN = ("failures", "removals", "inspections", "covariates")
_SAMPLING = ("sampler", "draws", "tune", "chains", "target_accept")


def _survival_names(times: np.ndarray) -> list[str]:
    return [f"survival({time:.12g})" for time in times]


def _estimate(
    spec: Spec,
    estimator: str,
    data: pd.DataFrame,
    times: np.ndarray,
    prob: float,
    sampling: dict[str, Any],
) -> dict[str, Any]:
    fit = fitting.fit(spec, data, "direct" if estimator == "mle" else estimator, **sampling)
    limits = summary(fit, prob)[list(LIMITS)]
    found = dict(zip(limits.index, limits.to_numpy().tolist(), strict=True))
    curve = question_limits(fit, questions.survival(times), [fit.likelihood.population], prob)
    found |= dict(zip(_survival_names(times), curve.T.tolist(), strict=True))
    edge = [] if fit.method == "bayes" else list(fit.estimate.at_boundary)
    return {"limits": found, "edge": edge, "warned": bool(fit.result.warnings)}


def _replicate(
    plan: Plan,
    coef: np.ndarray,
    spec: Spec,
    estimators: tuple[str, ...],
    times: np.ndarray,
    prob: float,
    sampling: dict[str, Any],
    rng: np.random.Generator,
) -> dict[str, Outcome]:
    data, outcomes = plan(coef, rng), dict[str, Outcome]()
    sampling = sampling | {"seed": int(rng.integers(2**32))}
    for name in estimators:
        try:
            outcomes[name] = {"value": _estimate(spec, name, data, times, prob, sampling)}
        except Exception as error:  # the other estimators still count
            outcomes[name] = {"error": f"{type(error).__name__}: {error}"}
    return outcomes


def _true_values(
    layout: Layout, coef: np.ndarray, plan: Plan, times: np.ndarray
) -> dict[str, float]:
    """Return the truth under every name that a fit might report it by."""
    spec = layout.spec
    found = {"cure": 0.0} if layout.block("cure") is None else {}
    found |= {k: v for k, v in {**spec.arguments, "lag": spec.lag}.items() if isinstance(v, float)}
    found |= dict(zip(layout.names, layout.natural(layout.linked(coef)), strict=True))
    curve = questions.survival(times).measure([plan.population]).values(coef[None])[0]
    return found | dict(zip(_survival_names(times), curve, strict=True))


def _tabulate(outcomes: list[Outcome], truth: dict[str, float]) -> pd.DataFrame:
    fits, rows = [outcome["value"] for outcome in outcomes if "value" in outcome], {}
    for name in dict.fromkeys(name for fit in fits for name in fit["limits"]) or truth:
        having = [fit for fit in fits if name in fit["limits"]]
        true = truth.get(
            name, np.nan if name.startswith("log") else truth.get(name.partition("[")[0], np.nan)
        )
        estimate, lower, upper = np.array([fit["limits"][name] for fit in having]).reshape(-1, 3).T
        # A lag at an end of its range is an estimate like any other.
        edge = np.array([name in fit["edge"] and not name.endswith("lag") for fit in having], bool)
        error = estimate[~edge] - true
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # NaN says that nothing was left
            rows[name] = {
                "truth": true,
                "bias": error.mean(),
                "rmse": np.sqrt(np.mean(error**2)),
                "median": np.median(estimate[~edge]),
                "coverage": np.mean((lower <= true) & (true <= upper)) + 0 * true,
                "used": len(error),
                "at_boundary": int(edge.sum()),
                "failed": len(outcomes) - len(having),
                "warned": sum(fit["warned"] for fit in having),
            }
    return pd.DataFrame.from_dict(rows, "index")


def simulation_study(
    truth: Given,
    n: int | Mapping[Any, int],
    end: ArrayLike | None = None,
    *,
    replicates: int = 1000,
    estimators: Sequence[str] = ("mle",),
    model: Model | None = None,
    times: ArrayLike = (),
    prob: float = 0.95,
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
        All are fitted to the same samples. Bayes estimates are posterior means.
    model : Model, optional
        The model to fit, if it is not the true one.
    times : array_like
        Times at which the survival probability is studied too.
    prob : float
        The probability of the intervals.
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
        counts those with a warning. ``attrs["seed"]`` is the seed.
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
        known_model_of(truth), n, options.pop("covariates", None), end=end, **options
    )
    grid, total = (
        questions.numbers("times", times).ravel(),
        check_count("replicates", replicates, 1),
    )
    settings = (spec_of(model or truth.model), names, grid, check_prob(prob), sampling)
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
    key = hashlib.sha256(repr((design, settings, pilot)).encode()).hexdigest()
    task = partial(_replicate, plan, coef, *settings)
    outcomes, seed = replicate(
        task, total, seed, "Simulation study", executor, progressbar, checkpoint, key
    )
    true, tables = _true_values(layout, coef, plan, grid), {}
    for name in names:
        runs = [outcome["value"][name] if "value" in outcome else outcome for outcome in outcomes]
        tables[name] = _tabulate(runs, true)
        warn(failures(runs, f"{name} fits"))
    table = pd.concat(tables, names=["estimator", "parameter"])
    table.attrs["seed"] = seed
    return table
