"""Significance tests, and their parametric bootstrap."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_crm._support.console import printable_repr
from bayes_crm._support.parallel import Outcome, Task, check_count, failures, replicate
from bayes_crm.checks.residuals import cox_snell, curve_gaps
from bayes_crm.classical.estimate import Estimate
from bayes_crm.classical.least_squares import least_squares
from bayes_crm.classical.mle import find_maximum
from bayes_crm.classical.nested import Nesting, statistic_of
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import FitError, ModelError, subject
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.simulation.counts import CountedReplay, quickest_replay
from bayes_crm.simulation.replay import Replay

STATISTICS = {"lr": "Likelihood ratio", "wald": "Wald", "score": "Score"}
_TIE = 1e-6  # statistics at a boundary are 0 but for the search's tolerance
_MOST_REPLICATES = 1000  # of a sequential bootstrap, which stops when so many are as large:
_AS_LARGE = 50  # 5% of them, so that it never stops early for a p-value of 0.05 or less


@dataclass(frozen=True)
class TestResult:
    """The result of a significance test.

    Attributes
    ----------
    name, method : str
        The statistic, and where the p-value comes from.
    statistic, p_value : float
        A bootstrap p-value is (1 + those as large)/(1 + replicates). If a sequential
        bootstrap has stopped early, it is (those as large)/replicates.
    df : int or None
        The number of parameters that the null model lacks.
    replicates, failed : int
        The bootstrap samples that gave a statistic, and those that did not.
    seed : int or None
        The seed that repeats the bootstrap.
    warnings : tuple of str
        What needs care.
    """

    __test__ = False  # its name would draw pytest

    name: str
    statistic: float
    df: int | None
    p_value: float
    method: str
    replicates: int = 0
    failed: int = 0
    seed: int | None = None
    warnings: tuple[str, ...] = ()

    __str__ = printable_repr

    def __repr__(self) -> str:
        df = "" if self.df is None else f" on {self.df} df"
        line = f"{self.name} test: {self.statistic:.5g}{df}, p = {self.p_value:.3g} ({self.method})"
        return "\n".join([line, *self.warnings])


def _needed(statistic: float, outcomes: list[Outcome]) -> int:
    """Return the replicate at which enough were as large, or else a guess at where they will be."""
    large = np.flatnonzero([each.get("value", -np.inf) >= statistic - _TIE for each in outcomes])
    if len(large) >= _AS_LARGE:
        return int(large[_AS_LARGE - 1]) + 1
    return (len(outcomes) + 1) * _AS_LARGE // (len(large) + 1)


def _bootstrap(
    result: TestResult,
    task: Task,
    replay: Replay | CountedReplay,
    total: int | None,
    seed: int | None,
    executor: Executor | None,
    show: bool,
) -> TestResult:
    """Add a bootstrap p-value; with no `total`, Besag and Clifford's sequential one.

    That is a valid p-value at every level, as the usual one is. It saves the replicates that would
    only add digits to a large p-value.
    """
    needed = partial(_needed, result.statistic) if total is None else None
    most = total or _MOST_REPLICATES
    outcomes, seed = replicate(task, most, seed, "Bootstrap", executor, show, needed=needed)
    values = np.array([outcome["value"] for outcome in outcomes if "value" in outcome])
    notes = failures(outcomes, "bootstrap samples")
    if not len(values):
        raise FitError(notes[0])
    large = int(np.sum(values >= result.statistic - _TIE))
    stopped = total is None and large == _AS_LARGE
    kind = "sequential bootstrap" if stopped else "bootstrap"
    return replace(
        result,
        p_value=large / len(values) if stopped else (1 + large) / (1 + len(values)),
        method=f"{kind} of {len(values):,} tests, {replay.description}",
        replicates=len(values),
        failed=len(outcomes) - len(values),
        seed=seed,
        warnings=(*result.warnings, *notes),
    )


def ks_distance(likelihood: Likelihood, coef: np.ndarray) -> float:
    """Return the greatest gap between the empirical curve of the residuals and the exact one."""
    return float(curve_gaps(cox_snell(likelihood.population, likelihood.sample, coef)).gap.max())


def _refit(likelihood: Likelihood, method: str) -> np.ndarray:
    if method == "least_squares":
        return least_squares(likelihood).coef
    return likelihood.coordinates.reparameterization.coefficients(
        NUMPY, find_maximum(likelihood).maximum.point
    )


def _ks_replicate(
    likelihood: Likelihood,
    replay: Replay | CountedReplay,
    coef: np.ndarray,
    method: str,
    rng: np.random.Generator,
) -> float:
    again = likelihood.with_sample(replay(coef, rng))
    return ks_distance(again, _refit(again, method))


def ks_test(
    likelihood: Likelihood,
    estimate: Estimate,
    total: int | None,
    censoring: str | float,
    seed: int | None,
    executor: Executor | None,
    show: bool,
) -> TestResult:
    """Return the Kolmogorov-Smirnov distance with its bootstrap p-value."""
    distance = ks_distance(likelihood, estimate.coef)
    result = TestResult("Kolmogorov-Smirnov", distance, None, np.nan, "no bootstrap was asked for")
    if total is not None and not check_count("bootstrap", total, 0):
        return result
    replay = quickest_replay(likelihood, censoring)
    task = partial(_ks_replicate, likelihood, replay, estimate.coef, estimate.method)
    return _bootstrap(result, task, replay, total, seed, executor, show)


def _nested_replicate(
    nesting: Nesting, replay: Replay, coef: np.ndarray, statistic: str, rng: np.random.Generator
) -> float:
    sample = replay(coef, rng)
    return statistic_of(nesting.with_sample(sample, replay.rows), statistic)


def nested(
    nesting: Nesting,
    fits: tuple[Estimate, Estimate],
    statistic: str,
    total: int,
    censoring: str | float,
    seed: int | None,
    executor: Executor | None,
    show: bool,
) -> TestResult:
    """Test a null model against a fuller one, whose fit is at least as good."""
    from scipy.special import chdtrc

    if statistic not in STATISTICS:
        raise ModelError(f"statistic must be 'lr', 'wald' or 'score', not {statistic!r}.")
    irregularity = nesting.irregularity()
    total = check_count("bootstrap", total, 0)
    null, full = fits
    if statistic != "lr" and (irregularity or nesting.full.layout.kinked):
        why = (
            "the null lies on a boundary"
            if irregularity
            else "the likelihood is not differentiable in the lag"
        )
        raise ModelError(f"The {statistic} test does not apply here: {why}. Use statistic='lr'.")
    if irregularity not in ("", "cure", "sd") and not total:
        raise ModelError(
            f"The regularity conditions of this test do not hold: {irregularity}. No chi-squared "
            "distribution applies, so pass bootstrap=1000, for example."
        )
    ratio = 2 * (full.loglik - null.loglik)
    value = max(ratio, 0.0) if statistic == "lr" else statistic_of(nesting, statistic)
    df = nesting.df
    p_value = float(chdtrc(df, value))
    method = "chi-squared"
    notes = []
    if irregularity in ("cure", "sd"):
        lesser = float(chdtrc(df - 1, value)) if df > 1 else 0.0
        p_value = 1.0 if value < _TIE else 0.5 * (p_value + lesser)
        method = f"equal mixture of chi-squared on {df - 1} and {df} df"
    lags = {nesting.full.layout.names[i] for i in nesting.full.layout.kinked}
    edge = set(full.at_boundary + null.at_boundary) - lags
    edge = {
        name
        for name in edge
        if not (irregularity and name.partition("[")[0].endswith(irregularity))
    }
    if not total and (edge or lags):
        what = "the lag is estimated"
        if edge:
            what = f"{subject(sorted(edge), 'has', 'have')} no finite estimate"
        notes.append(
            f"The chi-squared p-value may be inaccurate, since {what}. Pass bootstrap=1000."
        )
    result = TestResult(STATISTICS[statistic], value, df, p_value, method, warnings=tuple(notes))
    if not total:
        return result
    replay = Replay(nesting.null, censoring)
    task = partial(_nested_replicate, nesting, replay, null.coef, statistic)
    return _bootstrap(result, task, replay, total, seed, executor, show)
