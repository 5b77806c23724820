"""The expected information of a test that has yet to be run, from the likelihood itself.

Every outcome that a unit can have is made a row of a sample: a failure at each node of a quadrature
rule or in each interval between inspections, of each cause, or leaving alive. Then

    I = Σ P(row)·score(row)·score(row)ᵀ
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import TINY
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.lifetime.integrals import smooth_edges
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.rows import Sample

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_STEP = 1e-5
_SHARED_EDGES = (40, 160, 640)  # tried in turn, where one rule must serve many values
_MISSING_CHANCE = 1e-3
_HELD = 4_000_000


class Cohorts(NamedTuple):
    """Groups of units with one pattern, entry and end. Each field is (cohorts,)."""

    pattern: np.ndarray
    entry: np.ndarray
    end: np.ndarray
    units: np.ndarray


class Watching(NamedTuple):
    """How a test is watched, and how many survivors are withdrawn at set times."""

    inspections: np.ndarray | None = None
    removals: Mapping[float, int] | None = None


class Expected(NamedTuple):
    """What one unit of each cohort is expected to give, at each of some values."""

    information: np.ndarray  # values × cohorts × coefficients × coefficients
    failures: np.ndarray  # values × cohorts × steps; one step unless the schedule is plain


def _edges(population: Population, coef: np.ndarray, most: int) -> np.ndarray:
    """Return times (patterns × edges) between which the densities are smooth at every value."""
    cuts, corners = smooth_edges(Curves(population, coef))
    if population.level.max() >= 0:  # a unit of unknown stress needs those of every level
        count = population.level.max() + 1
        own = np.arange(len(population.level))
        runs = np.minimum(
            own[:, None] + np.arange(count) * (population.level[:, None] == 0), own[-1]
        )
        cuts = cuts[:, runs].reshape(len(coef), len(own), -1)
    cuts, corners = (np.sort(np.hstack(list(x)), axis=-1) for x in (cuts, corners))
    if len(coef) > 1:
        cuts = cuts[:, np.unique(np.linspace(0, cuts.shape[1] - 1, most).astype(int))]
        fixed = population.system.modes[0].lag is None
        corners = corners[:, :: len(coef) if fixed else 1 + len(coef) // 16]
    return np.hstack([cuts, corners, population.changes[:, : 300 * population.plain]])


def _outcomes(
    population: Population, cohorts: Cohorts, watching: Watching, coef: np.ndarray, most: int
) -> tuple[Sample, np.ndarray]:
    """Return a row for each outcome, with its weight in the rule as its count, and its cohort."""
    entry = cohorts.entry[:, None]
    end = np.minimum(cohorts.end, 1 / TINY)[:, None]
    inspections = watching.inspections
    leaving = sorted(watching.removals or ())
    inner = (
        _edges(population, coef, most)[cohorts.pattern]
        if inspections is None
        else inspections + 0 * end
    )
    if inspections is None:  # no weight lies outside these
        reached = np.where(inner < 1e290, inner, 0.0).max(axis=1, keepdims=True)
        low = np.maximum(entry, np.where(inner > TINY, inner, np.inf).min(axis=1, keepdims=True))
        inner = np.hstack([np.maximum(inner, low), leaving + 0 * end])
        edges = np.sort(np.clip(np.hstack([inner, low, reached]), entry, np.minimum(end, reached)))
    else:
        edges = np.sort(np.clip(np.hstack([entry, inner, end]), entry, end))
    cohort, piece = np.nonzero(np.diff(edges) > 0)
    before = edges[cohort, piece]
    time = edges[cohort, piece + 1]
    weight = np.ones(len(time))
    if inspections is None:
        half = 0.5 * np.log(time / before)[:, None]
        time = before[:, None] * np.exp(half * (1 + _NODES))
        weight = (half * _WEIGHTS * time).ravel()
        time = time.ravel()
        cohort = cohort.repeat(len(_NODES))
        before = np.full(len(time), np.nan)
    modes = len(population.system.modes)
    stops = np.hstack([leaving + 0 * end, end])
    left, stop = np.nonzero((stops > entry) & np.append(stops[:, :-1] < end, end > 0, axis=1))
    cause = np.append(np.arange(modes).repeat(len(time)), np.full(len(left), -1))
    cohort = np.append(np.tile(cohort, modes), left)
    sample = Sample(
        np.append(np.tile(time, modes), stops[left, stop]),
        cause >= 0,
        np.append(np.tile(weight, modes), np.ones(len(left))),
        cohorts.entry[cohort],
        np.append(np.tile(before, modes), np.full(len(left), np.nan)),
        cause,
        cohorts.pattern[cohort],
        np.full(len(cause), np.inf),
    )
    return sample, cohort


def _withdrawn(
    chance: np.ndarray,
    sample: Sample,
    cohort: np.ndarray,
    cohorts: Cohorts,
    removals: Mapping[float, int],
) -> np.ndarray:
    """Return the rows' chances, when a set number of those expected to be running is withdrawn."""
    chance = chance.copy()
    last = sample.time == np.minimum(cohorts.end, 1 / TINY)[cohort]
    for time, number in sorted(removals.items()):
        leaves = ~sample.event & (sample.time == time) & ~last
        running = chance[:, leaves] @ cohorts.units[cohort[leaves]]
        share = np.minimum(number / np.maximum(running, TINY), 1.0)[:, None]
        chance[:, leaves] *= share
        chance[:, (sample.time > time) & (sample.entry < time)] *= 1 - share
    return chance


def difference_steps(population: Population, coef: np.ndarray) -> np.ndarray:
    """Return a small change in each coefficient, which moves its parameter by a small share."""
    steps = np.full(coef.shape[-1], _STEP)
    for mode in population.system.modes:
        for predictor in (*mode.predictors, mode.cure, mode.lag):
            if predictor is not None and predictor.design is not None:
                size = np.abs(predictor.design).max(axis=1)
                steps[predictor.start : predictor.stop] /= np.where(size > 0, size, 1.0)
        if mode.lag is not None and mode.lag.name == "lag":
            own = slice(mode.lag.start, mode.lag.stop)
            steps[own] *= coef[:, own].mean(axis=0)
    return steps


def expected(
    layout: Layout, patterns: Patterns, cohorts: Cohorts, watching: Watching, coef: np.ndarray
) -> Expected:
    """Return what each cohort's units give, at some coefficients (values × size)."""
    if layout.spec.lot is not None:
        raise ModelError(
            "The units of a lot are not independent, so there is no plan in closed form. Compare "
            "tests with simulation_study."
        )
    lags = layout.natural(layout.linked(coef))[:, layout.lags + layout.time_constants]
    if (lags <= 0).any():
        raise ModelError(
            "A lag of 0 has no large-sample standard error. Give a lag above 0, or use lag=0."
        )
    patterns = layout.cut(patterns)
    population = layout.population(patterns)
    for most in _SHARED_EDGES:
        with np.errstate(all="ignore"):
            sample, cohort = _outcomes(population, cohorts, watching, coef, most)
            likelihood = Likelihood(layout, patterns, population, sample)
            chance = np.nan_to_num(np.exp(likelihood.pointwise(coef)) * sample.count)
        chance = _withdrawn(chance, sample, cohort, cohorts, watching.removals or {})
        order = np.argsort(cohort, kind="stable")
        opens = np.searchsorted(cohort[order], np.arange(len(cohorts.units)))
        missing = np.abs(np.add.reduceat(chance[:, order], opens, axis=1) - 1)
        if len(coef) == 1 or np.quantile(missing, 0.95) < _MISSING_CHANCE:
            break
    steps = difference_steps(population, coef)
    size = layout.size
    information = np.zeros((len(coef), len(opens), size, size))
    each = max(1, _HELD // (len(cohort) * size * max(size, 4)))
    for run in (slice(i, i + each) for i in range(0, len(coef), each)):
        moved = coef[run, None] + np.vstack([np.diag(steps), -np.diag(steps)])
        logs = likelihood.pointwise(moved.reshape(-1, size)).reshape(-1, 2, size, len(cohort))
        with np.errstate(all="ignore"):
            score = (logs[:, 0] - logs[:, 1]) / (2 * steps[:, None]) * np.sqrt(chance[run, None])
        score = np.where(chance[run, None] > 1e-200, score, 0.0)[..., order]
        products = np.add.reduceat(score[:, None] * score[:, :, None], opens, axis=-1)
        information[run] = np.moveaxis(products, -1, 1)
    count = patterns.steps if population.plain else 1
    step = population.locate(sample.pattern, sample.time).cell % patterns.steps * population.plain
    failures = [
        np.bincount(cohort * count + step, row * sample.event, len(opens) * count) for row in chance
    ]
    return Expected(information, np.reshape(failures, (len(coef), len(opens), count)))
