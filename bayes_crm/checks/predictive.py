"""Replicates of a whole test, and where the real one lies among them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm._support.parallel import check_count
from bayes_crm._support.progress import progress
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.tables import population_for
from bayes_crm.answers.units import visible_survival
from bayes_crm.bayes.prior_draws import draw_prior
from bayes_crm.bayes.priors import assign
from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.lifetime.rules import locate
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.rows import Sample
from bayes_crm.simulation.replay import Replay

DISTANCE = "largest curve distance"
LEVEL = 0.05
_EARLY = 0.15  # the share of a step's expected failures that counts as early in it
_GRID = 200


class Replayed(NamedTuple):
    """The statistics and curves of the real test and of its replicates."""

    table: pd.DataFrame
    observed: EmpiricalCurve
    grid: np.ndarray
    curves: np.ndarray  # replicates × grid
    censoring: str
    source: str  # "prior" or "posterior"
    changes_and_lags: list[tuple[float, float]]

    @property
    def flagged(self) -> list[str]:
        return self.table.index[self.table["p_value"] < LEVEL].tolist()


def _failures(likelihood: Likelihood, sample: Sample) -> tuple[Sample, np.ndarray, np.ndarray]:
    """Return the failures, the step in which each was seen, and how long after its start."""
    failed = sample.select(sample.event)
    points = locate(likelihood.population.changes, failed.pattern, failed.time)
    return failed, points.cell % likelihood.patterns.steps, points.elapsed


def _windows(
    likelihood: Likelihood, replay: Replay, typical: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[str]]:
    """Return, for each step, the length and name of the stretch that follows its change.

    Where the model has no lag, its first failures stand in: that is where a lag would show.
    """
    layout, steps = likelihood.layout, likelihood.patterns.steps
    lag = typical[layout.lags].max() if layout.lags else likelihood.spec.lag
    lengths = np.append(0.0, np.resize(np.asarray(lag, dtype=float), steps - 1))
    pilots = [
        _failures(likelihood, replay(typical, rng))[1:]
        for _ in range(min(20, 1 + 5000 // likelihood.units))
    ]
    step, elapsed = map(np.concatenate, zip(*pilots, strict=True))
    names = []
    for j in range(1, steps):
        lagged = lengths[j] > 0
        if not lagged and np.any(step == j):
            lengths[j] = np.quantile(elapsed[step == j], _EARLY, method="inverted_cdf")
        stretch = "lag" if lagged else f"first {lengths[j]:.3g}"
        names.append(f"failures in the {stretch} of step {j + 1}")
    return lengths, names


def _grid(sample: Sample, observed: EmpiricalCurve) -> np.ndarray:
    last = sample.time.max()
    picks = np.unique(np.linspace(0, len(observed.time) - 1, _GRID).astype(int))
    times = np.append(observed.time[picks] if len(observed.time) else [], last)
    if sample.inspected.any():  # the empirical curve is known only at inspections
        return np.unique(times)
    return np.union1d(times, np.linspace(sample.entry.min(), last, _GRID)[1:])


def replay_test(
    record: FitRecord,
    replicates: int,
    censoring: str | float = "auto",
    prior: bool = False,
    seed: int | None = None,
    show: bool = True,
) -> Replayed:
    """Replay the test from some draws of the posterior, or of the prior."""
    count, likelihood = check_count("replicates", replicates, 20), record.likelihood
    seed = record.posterior.seed if seed is None else check_count("seed", seed, 0)
    rng, typical = np.random.default_rng([1, seed]), record.typical
    coef = record.draws[np.resize(rng.permutation(len(record.draws)), count)]
    coef = draw_prior(likelihood, assign(likelihood), rng, count) if prior else coef
    population = population_for(record, likelihood.patterns, 200 * len(likelihood.patterns.share))
    replay, steps, causes = (
        Replay(likelihood, censoring),
        likelihood.patterns.steps,
        likelihood.layout.causes,
    )
    lengths, window_names = _windows(likelihood, replay, typical, rng)
    names = [f"failures in step {j + 1}" for j in range(steps)] if steps > 1 else ["failures"]
    names += [*window_names, *(f"failures of cause {cause}" for cause in causes), "survivors"]

    def counts(sample: Sample) -> np.ndarray:
        failed, step, elapsed = _failures(likelihood, sample)
        early = np.bincount(step, failed.count * (elapsed <= lengths[step]), steps)[1:]
        by_cause = np.bincount(failed.cause + 1, failed.count, len(causes) + 2)[1 : len(causes) + 1]
        left = sample.count.sum() - failed.count.sum()
        return np.concatenate([np.bincount(step, failed.count, steps), early, by_cause, [left]])

    observed = likelihood.sample.empirical()
    grid = _grid(likelihood.sample, observed)
    fitted = visible_survival(likelihood.sample, population, coef, grid)
    counted, curves = np.empty((len(coef), len(names))), np.empty((len(coef), len(grid)))
    with progress("Replaying the test", len(coef), show) as bar, np.errstate(all="ignore"):
        for i, values in enumerate(coef):
            sample = replay(values, rng)
            counted[i], stairs = counts(sample), sample.empirical()
            seen = (grid <= sample.time.max()) | (stairs.at(grid) == 0)
            curves[i] = np.where(seen, stairs.at(grid), np.nan)
            bar.update()
    # Each draw's own curve is the yardstick for both, over the stretch that both cover. A prior's
    # draws are not meant to lie near the data, so there it is their mean curve.
    fitted = np.nanmean(fitted, axis=0) if prior else fitted
    gaps = np.abs([curves - fitted, observed.at(grid) + 0 * curves - fitted])
    replicated, real = np.nan_to_num(gaps).max(axis=-1)
    seen = counts(likelihood.sample)
    above = (counted > seen).mean(axis=0) + 0.5 * (counted == seen).mean(axis=0)
    values = np.column_stack([counted, replicated])
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0, method="inverted_cdf")
    table = pd.DataFrame(
        {
            "observed": np.append(seen, real.mean()),
            "expected": values.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "p_value": np.append(2 * np.minimum(above, 1 - above), np.mean(replicated >= real)),
        },
        index=[*names, DISTANCE],
    )
    source = "prior" if prior else "posterior"
    marks = record.changes_and_lags()
    return Replayed(table, observed, grid, curves, replay.description, source, marks)
