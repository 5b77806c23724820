"""Replicates of a whole test, and where the real one lies among them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm._support.parallel import check_count
from bayes_crm._support.progress import allowing, progress
from bayes_crm.answers.record import FitRecord
from bayes_crm.bayes.power_prior import draw_power_prior
from bayes_crm.bayes.priors.assignment import assign, check_drawn_with
from bayes_crm.checks.residuals import cox_snell, curve_gaps, hazard_shape, spread_between
from bayes_crm.checks.tallies import Tallies
from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.likelihood.binding import Likelihood, occupied
from bayes_crm.likelihood.data_warnings import unused_columns
from bayes_crm.likelihood.rows import Sample
from bayes_crm.likelihood.strata import Strata, groupings, tested_groups
from bayes_crm.simulation.counts import quickest_replay
from bayes_crm.simulation.replay import Replay
from bayes_crm.spec.labels import find

DISTANCE = "largest curve distance"
SHAPE = "shape of the hazard"
SPREAD = "spread between groups"
LEVEL = 0.05
_GRID = 200
_LIKE_A_LOT = re.compile(r"(?<![a-z])(lot|batch|spool|oven|wafer|reel|chamber)", re.IGNORECASE)
_MOST_UNASKED = 20_000  # units; batches take a replay of each
_DRAWN = 30  # replicates of each group that a plot shows


class GroupCurves(NamedTuple):
    """The empirical curves of one group of like units, each with its last observation."""

    name: str
    observed: tuple[EmpiricalCurve, float]
    replicated: list[tuple[EmpiricalCurve, float]]


class Replayed(NamedTuple):
    """The statistics and curves of the real test and of its replicates."""

    table: pd.DataFrame
    observed: EmpiricalCurve
    grid: np.ndarray
    curves: np.ndarray  # replicates × grid
    groups: list[GroupCurves]  # empty unless the units fall into a few
    censoring: str
    source: str  # "prior" or "posterior"
    changes_and_lags: list[tuple[float, float]]
    time_unit: str | None

    @property
    def flagged(self) -> list[str]:
        return self.table.index[self.table["p_value"] < LEVEL].tolist()

    @property
    def printed(self) -> pd.DataFrame:
        """The table with its p-values as text. Replicates cannot show that one is exactly 0."""
        least = 1 / len(self.curves)
        p_values = [f"{p:.3g}" if p else f"<{least:.2g}" for p in self.table["p_value"]]
        return self.table.round(6).assign(p_value=p_values)


def _grid(sample: Sample, observed: EmpiricalCurve) -> np.ndarray:
    last = sample.time.max()
    picks = np.unique(np.linspace(0, len(observed.time) - 1, _GRID).astype(int))
    times = np.append(observed.time[picks] if len(observed.time) else [], last)
    if sample.inspected.any():  # the empirical curve is known only at inspections
        return np.unique(times)
    return np.union1d(times, np.linspace(sample.entry.min(), last, _GRID)[1:])


def _by_group(strata: Strata | None, sample: Sample) -> list[tuple[EmpiricalCurve, float]]:
    if strata is None:
        return []
    group = strata.group[sample.pattern]
    parts = (sample.select(group == k) for k in range(len(strata.names)))
    return [(part.empirical(), part.time.max(initial=0.0)) for part in parts]


def _batches(record: FitRecord, by: str | None) -> dict[str, np.ndarray]:
    """Return each row's batch by the column asked for, the model's lots and any named alike."""
    frame = occupied(record.frame)
    lot = record.spec.lot
    found = {}
    if by is not None and find(str(by), frame.columns) is None:
        raise ModelError(f"The data have no column {by!r}. {suggest(by, frame.columns)}")
    asked = [find(name, frame.columns) for name in (by, lot and lot.column) if name]
    unused = unused_columns(record.spec, record.frame) * (record.likelihood.units <= _MOST_UNASKED)
    for name in dict.fromkeys([*asked, *filter(_LIKE_A_LOT.search, unused)]):
        codes = pd.factorize(frame[name], use_na_sentinel=False)[0]
        if name in asked or 1 <= codes.max() < record.likelihood.units / 2:
            found[name] = codes
    return found


def _discrepancies(
    likelihood: Likelihood,
    groups: list[Strata],
    batches: dict[str, np.ndarray],
    replicate: Sample,
    coef: np.ndarray,
) -> np.ndarray:
    """Return how far the real test and a replicate lie from one draw: 2 × statistics."""
    both = [cox_snell(likelihood.population, s, coef) for s in (likelihood.sample, replicate)]
    gaps = list(map(curve_gaps, both))
    reach = min(gap.reach for gap in gaps)
    found = []
    rows = [slice(None), likelihood.sample.units() if batches else slice(None)]
    for gap, residuals, own in zip(gaps, both, rows, strict=True):
        values = [gap.largest(reach), hazard_shape(residuals)]
        if groups:
            spreads = (spread_between(residuals, g.group[residuals.pattern]) for g in groups)
            values.append(sum(spreads))
        values += [spread_between(residuals, codes[own]) for codes in batches.values()]
        found.append(values)
    return np.array(found)


def _from_the_mean(curves: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the same for a prior, whose draws are not meant to lie near the data."""
    known = ~np.isnan(curves)
    mean = np.nansum(curves, axis=0) / np.maximum(known.sum(axis=0), 1)
    gaps = np.where(known, np.abs([observed + 0 * curves - mean, curves - mean]), 0.0)
    return gaps.max(axis=-1).T[..., None]


def _table(
    tallies: Tallies, seen: np.ndarray, counted: np.ndarray, distances: np.ndarray, names: list[str]
) -> pd.DataFrame:
    real = distances[:, 0]
    replicated = distances[:, 1]
    above = (counted > seen).mean(axis=0) + 0.5 * (counted == seen).mean(axis=0)
    values = np.hstack([counted, replicated])
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0, method="inverted_cdf")
    return pd.DataFrame(
        {
            "observed": np.append(seen, real.mean(axis=0)),
            "expected": values.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "p_value": np.append(2 * np.minimum(above, 1 - above), (replicated >= real).mean(0)),
        },
        index=[*tallies.names, *names[: real.shape[1]]],
    )


def replay_test(
    record: FitRecord,
    replicates: int,
    censoring: str | float = "auto",
    prior: bool = False,
    seed: int | None = None,
    show: bool = True,
    by: str | None = None,
) -> Replayed:
    """Replay the test from some draws of the posterior, or of the prior."""
    count = check_count("replicates", replicates, 20)
    likelihood = record.likelihood
    seed = record.posterior.seed if seed is None else check_count("seed", seed, 0)
    rng = np.random.default_rng([1, seed])
    real = likelihood.sample
    coef = record.draws[np.resize(rng.permutation(len(record.draws)), count)]
    if prior and record.method != "prior":
        priors = assign(likelihood.pooled)
        check_drawn_with(priors, record.posterior.priors)
        with allowing(show):
            coef = draw_power_prior(likelihood, priors, rng, count)
    batches = {} if prior else _batches(record, by)
    replay = (Replay if batches else quickest_replay)(likelihood, censoring)
    pilots = [replay(record.typical, rng) for _ in range(min(20, 1 + 5000 // likelihood.units))]
    tallies = Tallies(likelihood, record.typical, pilots)
    observed = real.empirical()
    groups = groupings(record.spec, likelihood.patterns)
    alike = tested_groups(record.spec, likelihood.patterns)
    grid = _grid(real, observed)
    counted = []
    curves = np.empty((count, len(grid)))
    distances = []
    drawn = []
    with progress("Simulating the test", count, show) as bar, np.errstate(all="ignore"):
        for i, values in enumerate(coef):
            sample = replay(values, rng)
            counted.append(tallies(sample))
            heights = sample.empirical().at(grid)
            curves[i] = np.where((grid <= sample.time.max()) | (heights == 0), heights, np.nan)
            if not prior:
                distances.append(_discrepancies(likelihood, groups, batches, sample, values))
            if i < _DRAWN:
                drawn.append(_by_group(alike, sample))
            bar.update()
    apart = _from_the_mean(curves, observed.at(grid)) if prior else np.array(distances)
    names = [DISTANCE, SHAPE, SPREAD] if groups else [DISTANCE, SHAPE]
    names += [f"spread by {name}" for name in batches]
    by_group = zip(alike.names if alike else [], _by_group(alike, real), *drawn, strict=True)
    return Replayed(
        _table(tallies, tallies(real), np.array(counted), apart, names),
        observed,
        grid,
        curves,
        [GroupCurves(name, seen, others) for name, seen, *others in by_group],
        replay.description,
        "prior" if prior else "posterior",
        record.changes_and_lags(),
        record.time_unit,
    )
