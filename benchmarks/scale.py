"""Time and peak memory as the units grow. Each case has a process of its own."""

import resource
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import bayes_crm as crm
from benchmarks.classical import REGRESSION, regression_data
from benchmarks.posterior import STEPS, TRUTH
from benchmarks.race import Row, figure, timed

COLUMNS = ("Work", "Seconds", "Peak memory")
LAGGED = crm.Model(steps=STEPS, lag=10)
CASES = [
    ("Lagged Weibull MLE", 100_000),
    ("Lagged Weibull MLE", 1_000_000),
    ("Lagged Weibull MLE, lag estimated", 10_000),
    ("Weibull regression MLE", 100_000),
    ("Weibull regression MLE", 1_000_000),
    ("Lagged Weibull posterior and curves", 100_000),
    ("Weibull regression posterior and curves", 10_000),
    ("Weibull regression posterior and curves", 100_000),
    ("Fifty steps under a law, MLE", 10_000),
    ("Fifty steps with a rate each, posterior and curves", 10_000),
]
TARGETS = {
    ("Lagged Weibull MLE, lag estimated", 10_000): {"s": 1.1},
    ("Weibull regression posterior and curves", 100_000): {"s": 14.9, "GB": 1.5},
}


def _measure(work: str, n: int) -> tuple[float, float]:
    warnings.simplefilter("ignore", crm.FitWarning)
    if "regression" in work:
        model = REGRESSION
        data = regression_data(n)
    elif "Fifty" in work:
        steps = crm.Steps(at=np.arange(1, 50), volts=np.linspace(1, 3, 50))
        model = crm.Model(steps=steps, lag=0.3, shape="1", rate="volts")
        data = model.given({"shape": 1.2, "log_rate": [-6, 1]}).simulate(n, end=50, seed=1)
        model = model.replace(rate="step") if "each" in work else model
    else:
        model = LAGGED.replace(lag="estimate") if "estimated" in work else LAGGED
        data = LAGGED.given(TRUTH).simulate(n, end=100, seed=1)

    def fit() -> None:
        if "MLE" in work:
            model.mle(data, progressbar=False).summary()
        else:
            model.sample(data, seed=1, progressbar=False).survival(np.linspace(1, 50, 50))

    model.mle(data[:: n // 1000], progressbar=False).summary()  # imports are not the work
    seconds = timed(fit)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def rows() -> Iterator[Row]:
    for work, n in CASES:
        # A fork server's children do not inherit this process's peak.
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            seconds, memory = pool.submit(_measure, work, n).result()
        measured = {"s": seconds, "GB": memory}
        title = f"{work}, n = {n:,}"
        misses = [
            f"{title}: {figure(measured[unit])} {unit}, for a target of under {limit:g} {unit}"
            for unit, limit in TARGETS.get((work, n), {}).items()
            if measured[unit] >= limit
        ]
        yield Row([title, figure(seconds), f"{memory:.2f} GB"], misses)
