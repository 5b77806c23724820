"""Fits whose answers could easily be slow: many lots, widely spread lots, and a bootstrap."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_crm as crm
from benchmarks.race import timed

LOTS = crm.Model(scale="x + (1|lot)")


def lots_data(lots: int, each: int, shape: float, sd: float) -> pd.DataFrame:
    units = {"lot": np.arange(lots).repeat(each), "x": np.tile(np.linspace(-1.5, 1.5, each), lots)}
    truth = LOTS.given({"shape": shape, "log_scale": [1, -0.5], "sd": sd})
    return truth.simulate(lots * each, end=4, seed=1, covariates=units)


def _many_lots() -> Iterator[tuple[str, float]]:
    for lots in (1000, 5000):
        fit = LOTS.mle(lots_data(lots, 3, shape=2, sd=0.5), progressbar=False)
        yield f"An MLE's `lot_effects`, {lots:,} lots", timed(fit.lot_effects)[0]
        yield f"An MLE's `forecast`, {lots:,} lots", timed(partial(fit.forecast, [1, 2]))[0]


def _wide_lots() -> Iterator[tuple[str, float]]:
    fit = LOTS.sample(lots_data(10, 6, shape=3, sd=2), seed=1, progressbar=False)
    work = "Posterior of 10 widely spread lots"
    with tempfile.TemporaryDirectory() as folder:
        yield f"{work}, `report`", timed(partial(fit.report, Path(folder) / "report.html"))[0]
    yield f"{work}, `mean_life`", timed(partial(fit.mean_life, at={"x": 0}))[0]


def _bootstrap() -> Iterator[tuple[str, float]]:
    model = crm.Model(steps=crm.Steps(at=[240]), lag="estimate", cure=True)
    fit = model.mle(crm.datasets.load("decompression_simulated"), progressbar=False)
    seconds, test = timed(partial(fit.ks_test, seed=1, progressbar=False))
    refits = f"p = {test.p_value:.2f} from {test.replicates} refits"
    yield f"`ks_test` with cure and an estimated lag, n = 40, {refits}", seconds


def rows() -> Iterator[tuple[str, float]]:
    """Yield each piece of work, and its seconds. The fit itself is not timed."""
    yield from _many_lots()
    yield from _wide_lots()
    yield from _bootstrap()
