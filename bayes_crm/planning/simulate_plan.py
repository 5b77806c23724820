"""Simulating a planned test many times, and fitting each."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm._support.parallel import check_count, failures, replicate
from bayes_crm.answers.record import FitRecord
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import FitError, ModelError, warn
from bayes_crm.estimation import fitting
from bayes_crm.intervals.interval import Interval
from bayes_crm.lifetime.curves import Population
from bayes_crm.likelihood.binding import occupied
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.patterns import OUTCOMES
from bayes_crm.likelihood.setting import scenario
from bayes_crm.planning.design_search import Problem
from bayes_crm.planning.designs import Design, patterns_for
from bayes_crm.planning.precision import Aim, Precision
from bayes_crm.planning.scoring import Asked, fitted_values
from bayes_crm.simulation import censoring
from bayes_crm.simulation.lifetimes import draw_lifetimes
from bayes_crm.spec.description import Spec
from bayes_crm.spec.fixed import is_of_lag
from bayes_crm.spec.schedule import Schedule, stays, with_levels

_METHODS = {"mle": "direct", "bayes": "bayes"}
_SAMPLING: dict[str, Any] = {"chains": 1, "draws": 2000, "tune": 200}


class RunOptions(NamedTuple):
    """The options of `TestPlan.simulate`."""

    replicates: int
    estimator: str | None
    seed: int | None
    executor: Executor | None
    show: bool


def _is_harmless(edge: str) -> bool:
    return is_of_lag(edge) or edge.endswith("cure")


def without_lag(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return a model's arguments for a test in which the stress never changes."""
    priors = keywords["priors"]
    if isinstance(priors, Mapping):
        priors = {key: text for key, text in priors.items() if not is_of_lag(key)}
    fixed = {k: value for k, value in keywords.get("fixed", {}).items() if not is_of_lag(k)}
    return keywords | {"lag": 0, "priors": priors, "fixed": fixed}


class _Test(NamedTuple):
    """All that a worker needs to simulate a test and fit it."""

    population: Population
    units: pd.DataFrame
    pattern: np.ndarray
    end: float
    inspections: np.ndarray | None
    causes: tuple[str, ...]
    pilot: pd.DataFrame | None
    spec: Spec
    earlier: tuple[EarlierTest, ...]  # what the pilot borrowed from

    def data(self, coef: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        entry = np.zeros(len(self.pattern))
        with np.errstate(all="ignore"):
            life, cause = draw_lifetimes(self.population, coef, self.pattern, entry, rng)
        looks = None if self.inspections is None else censoring.bracket(life, self.inspections)
        seen = censoring.observe(life, cause, entry, self.pattern, entry + self.end, looks)
        rows = self.units.assign(
            time=seen.time, event=seen.event.astype(int), last_ok=seen.last_ok, count=1
        )
        if self.causes:
            rows["cause"] = np.array([*self.causes, None])[seen.cause]
        return pd.concat([self.pilot, rows], ignore_index=True)


def _pilot_rows(pilot: FitRecord, stresses: list[str]) -> tuple[pd.DataFrame, dict[str, Schedule]]:
    """Return a pilot's units with a profile for each of its patterns, and their schedules."""
    patterns = pilot.likelihood.patterns
    rows = occupied(pilot.frame)
    schedules: dict[Schedule, str] = {}
    names = []
    for i, profile in enumerate(patterns.profile):
        held = {name: patterns.columns[name][i] for name in stresses if name in patterns.columns}
        schedule = with_levels(
            patterns.schedules[profile], {**patterns.schedules[profile]._levels, **held}
        )
        names.append(schedules.setdefault(schedule, f"pilot {len(schedules)}"))
    own = pilot.likelihood.sample.pattern
    others = {
        name: values[own] for name, values in patterns.columns.items() if name not in stresses
    }
    rows = rows[[name for name in (*OUTCOMES, "entry") if name in rows]]
    rows = rows.assign(count=pilot.likelihood.sample.count, profile=np.array(names)[own], **others)
    return rows, {name: schedule for schedule, name in schedules.items()}


def _test(problem: Problem, design: Design, n: int) -> _Test:
    assumptions = problem.assumptions
    layout = assumptions.layout
    patterns = patterns_for(assumptions, problem.fixed, design.schedules)
    pattern = np.arange(len(design.shares)).repeat(np.round(n * design.shares).astype(int))
    schedules: dict[str, Schedule] = {f"test {i}": s for i, s in enumerate(design.schedules)}
    units = pd.DataFrame({**patterns.columns, "profile": list(schedules)}).iloc[pattern]
    pilot = None
    if assumptions.pilot is not None:
        pilot, earlier = _pilot_rows(assumptions.pilot, list(design.schedules[0].stresses))
        schedules |= earlier
    keywords = layout.spec.keywords() | {"steps": schedules}
    changing = any(len(stays(schedule)) for schedule in schedules.values())
    spec = Spec(**keywords if changing else without_lag(keywords))
    population = layout.population(patterns)
    borrowed = assumptions.pilot.earlier if assumptions.pilot else ()
    return _Test(
        population,
        units,
        pattern,
        problem.end,
        problem.inspections,
        layout.causes,
        pilot,
        spec,
        borrowed,
    )


def _replicate(
    test: _Test, draws: np.ndarray, method: str, asked: Asked, name: str, rng: np.random.Generator
) -> list[float]:
    """Return which draw was true, and the fit's estimate of the aim with its bounds."""
    true = int(rng.integers(len(draws)))
    data = test.data(draws[true], rng)
    seed = int(rng.integers(2**32))
    fit = fitting.fit(test.spec, data, method, earlier=test.earlier, seed=seed, **_SAMPLING)
    found = fitted_values(fit, asked)
    if edge := [each for each in found["edge"] if not _is_harmless(each)]:
        raise FitError(f"there is no finite estimate of {', '.join(edge)}")
    return [
        true,
        *(found["limits"][name] if asked.parameters else next(iter(found["limits"].values()))),
    ]


def simulate_and_fit(
    problem: Problem, aim: Aim, design: Design, predicted: Precision, runs: RunOptions
) -> pd.DataFrame:
    """Return the precision that simulated tests achieve, beside the large-sample prediction."""
    assumptions = problem.assumptions
    layout = assumptions.layout
    question = aim.question
    estimator = runs.estimator or ("mle" if assumptions.prior_precision is None else "bayes")
    if estimator not in _METHODS:
        raise ModelError(f"estimator must be 'mle' or 'bayes', not {estimator!r}.")
    if estimator == "mle" and assumptions.pilot and assumptions.pilot.earlier:
        raise ModelError("The pilot borrows from an earlier test, so use estimator='bayes'.")
    draws = assumptions.coef
    none = np.zeros(0)
    interval = Interval(predicted.prob)
    is_life = question is not None and question.is_quantile
    if question is None:
        asked = Asked(True, none, none, [{}], interval)
        true_values = layout.natural(layout.linked(draws))[:, layout.names.index(aim.name)]
    else:
        times, lives = (none, question.points) if is_life else (question.points, none)
        asked = Asked(False, times, lives, [problem.fixed], interval)
        population = layout.population(scenario(layout, None, problem.fixed, None))
        true_values = question.measure([population]).values(draws)[:, 0]
    n = int(predicted.table["units"].sum() // len(design.schedules[0]))
    task = partial(
        _replicate, _test(problem, design, n), draws, _METHODS[estimator], asked, aim.name
    )
    total = check_count("replicates", runs.replicates, 1)
    outcomes, seed = replicate(
        task, total, runs.seed, "Simulating the plan", runs.executor, runs.show
    )
    warn(failures(outcomes, "simulated tests"))
    found = np.reshape([outcome["value"] for outcome in outcomes if "value" in outcome], (-1, 4))
    true = true_values[found[:, 0].astype(int)]
    estimate, lower, upper = found[:, 1:].T
    with np.errstate(all="ignore"):
        errors = NUMPY.safe_log(estimate / true) if is_life else estimate - true
        ratios = np.log(lower) / np.log(upper) if question and not is_life else upper / lower
    achieved = np.full(3, np.nan)
    if len(found):
        achieved[:] = (
            np.sqrt(np.mean(errors**2)),
            np.median(ratios) if aim.is_log else np.nan,
            np.mean(lower > true),
        )
    table = pd.DataFrame(
        {
            "promised": [predicted.se, predicted.ratio, interval.tail, 0.0],
            "achieved": [*achieved, 1 - len(found) / total],
        },
        index=["se", "ratio", "too_high", "failed"],
    )
    table.attrs["seed"] = seed
    return table
