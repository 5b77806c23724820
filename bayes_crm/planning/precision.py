"""How precise a test will be, in a large sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm._support.console import printable_repr
from bayes_crm.answers import questions
from bayes_crm.answers.scenario import given_as, settings
from bayes_crm.errors import ModelError, counted, suggest
from bayes_crm.intervals.interval import check_prob
from bayes_crm.lifetime.curves import Population
from bayes_crm.likelihood.patterns import Patterns, distinct
from bayes_crm.likelihood.setting import Setting, scenario
from bayes_crm.likelihood.strata import MOST_LEVELS
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.simulation.information import Cohorts, Expected, Watching, difference_steps, expected
from bayes_crm.simulation.planned_test import Plan
from bayes_crm.spec.labels import label

_RIDGE = 1e-13
_MAX_CHANCE_OF_NONE = 0.1  # chance of no failure


class Aim(NamedTuple):
    """A quantity to estimate, at each assumed value of the coefficients."""

    name: str
    gradient: np.ndarray  # values × coefficients, on a log scale if `is_log`
    factor: np.ndarray  # from an error on that scale to the one that is reported
    question: questions.Question | None = None
    use: Setting | None = None
    is_log: bool = True
    warnings: tuple[str, ...] = ()


def one_number(name: str, value: Any, most: float) -> float:
    """Return a number that must lie strictly between 0 and `most`."""
    number = questions.numbers(name, value, most)
    if number.size != 1 or not 0 < number.item() < most:
        raise ModelError(f"{name} must be one number above 0 and below {most:g}, not {value!r}.")
    return float(number.item())


def aim_in_use(
    assumptions: Assumptions,
    units: Patterns | None,
    p: float,
    mission: float | None,
    use: Mapping[str, Any] | None,
) -> Aim:
    """Return the aim of a B-life in use or, given a mission, of the reliability over it."""
    layout = assumptions.layout
    coef = assumptions.coef
    with given_as("use"):
        setting, *more = settings(layout.spec, use)
        if more:
            raise ModelError("use must be one setting, such as {'volts': 2}.")
        in_use = scenario(layout, units, setting, None)
    if mission is None:
        name = f"log B{100 * one_number('p', p, 1):g} life"
        question = questions.quantile([p])
    else:
        name = f"reliability over {label(one_number('mission', mission, np.inf))}"
        question = questions.survival([mission])
    population: Population = layout.population(in_use)
    steps = np.diag(difference_steps(population, coef))
    moved = (coef[:, None] + np.vstack([steps, -steps, 0 * steps[:1]])).reshape(-1, layout.size)
    logs = question.measure([population]).batched(slice(0, 1))(moved).reshape(len(coef), -1)
    if not np.isfinite(logs).all():
        raise ModelError(
            f"With these parameter values the {name} is not finite, as when the cure fraction is "
            "too large. Give a smaller p, or a mission."
        )
    gradient = np.subtract(*np.split(logs[:, :-1], 2, axis=1)) / (2 * steps.diagonal())
    factor = np.ones(len(coef)) if mission is None else np.exp(logs[:, -1] - np.exp(logs[:, -1]))
    return Aim(name, gradient, factor, question, setting, warnings=tuple(layout.warnings(in_use)))


def aim_of_parameter(assumptions: Assumptions, name: str) -> Aim:
    """Return the aim of one parameter, whose error is reported in its own units."""
    layout = assumptions.layout
    coef = assumptions.coef
    if name not in layout.names:
        raise ModelError(
            f"aim must be 'life', 'all' or a parameter, not {name!r}. {suggest(name, layout.names)}"
        )
    place = layout.names.index(name)
    steps = 1e-6 * np.eye(layout.size)
    ahead, behind = (layout.linked(coef[:, None] + move)[..., place] for move in (steps, -steps))
    value = layout.natural(layout.linked(coef))[:, place]
    link = layout.links[place]
    factor = {"log": value, "logit": value * (1 - value)}.get(link, np.ones(len(coef)))
    return Aim(name, (ahead - behind) / 2e-6, factor, is_log=link == "log")


def _scaled(assumptions: Assumptions, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the total information (..., values, size, size) with unit diagonal, and its scales."""
    total = (
        information
        if assumptions.prior_precision is None
        else information + assumptions.prior_precision
    )
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", total), 1e-200))
    return total / scale[..., None] / scale[..., None, :], scale


def variances(assumptions: Assumptions, aim: Aim, information: np.ndarray) -> np.ndarray:
    """Return an aim's variance at each value; inf where it is not identifiable."""
    total, scale = _scaled(assumptions, information)
    sizes, axes = np.linalg.eigh(total)
    along = np.einsum("...ij,...i->...j", axes, aim.gradient / scale) ** 2
    found, firmer = ((along / np.maximum(sizes, ridge)).sum(-1) for ridge in (_RIDGE, 1e2 * _RIDGE))
    return np.where(found > 1.5 * firmer, np.inf, found)


def standard_error(assumptions: Assumptions, aim: Aim, information: np.ndarray) -> np.ndarray:
    """Return the root of an aim's mean variance, as it is reported."""
    with np.errstate(invalid="ignore"):
        return np.sqrt((variances(assumptions, aim, information) * aim.factor**2).mean(axis=-1))


def log_volume(assumptions: Assumptions, information: np.ndarray) -> np.ndarray:
    """Return the mean log determinant of the covariance, over twice the number of parameters."""
    total, scale = _scaled(assumptions, information)
    sizes = np.linalg.eigvalsh(total)
    logs = np.where(sizes > 1e2 * _RIDGE, -0.5 * np.log(np.maximum(sizes, _RIDGE)), np.inf)
    return (logs - np.log(scale)).mean(axis=(-2, -1))


@dataclass(frozen=True, eq=False)
class Precision:
    """What a test is expected to give, by large-sample theory.

    From a posterior or priors, the variances are averaged over the draws, and include the
    information that the posterior or the priors already hold.

    Attributes
    ----------
    aim : str
        The quantity whose standard error is `se`.
    se : float
        The standard error of the log B-life in use, of the reliability, or of the parameter.
    ratio : float
        The upper bound divided by the lower; for a reliability, the bounds on its cumulative
        hazard.
    parameter_se : pandas.Series
        Each parameter's standard error.
    table : pandas.DataFrame
        For each level or step, its ``units``, its expected ``failures`` and the ``chance_of_none``.
    warnings : tuple of str
        Why the real precision may be worse.
    """

    aim: str
    se: float
    ratio: float
    prob: float
    parameter_se: pd.Series
    table: pd.DataFrame
    warnings: tuple[str, ...]

    __str__ = printable_repr

    def __repr__(self) -> str:
        line = f"Standard error of the {self.aim}: {self.se:.4g}"
        if self.ratio > 0:
            line += f"; ratio of upper to lower {100 * self.prob:g}% bound: {self.ratio:.3g}"
        shown = self.table.round({"chance_of_none": 3})
        table = shown.to_string(index=False, float_format="{:.5g}".format)
        return "\n".join([line, table, *self.warnings])


def _table(
    assumptions: Assumptions, patterns: Patterns, cohorts: Cohorts, found: Expected
) -> pd.DataFrame:
    """Return a row for each step of each kind of unit or, with many kinds, of each schedule."""
    profile = patterns.profile[cohorts.pattern]
    steps = found.failures.shape[-1]
    rows = []
    few = len(np.unique(cohorts.pattern)) <= MOST_LEVELS
    first, group = distinct(cohorts.pattern if few else profile)
    names = list(assumptions.layout.spec.schedules)
    for k, pattern in enumerate(cohorts.pattern[first]):
        panels = patterns.panels[patterns.profile[pattern]]
        units = np.where(group == k, cohorts.units, 0)
        before_test = int(steps > 1 and 0.0 in panels.start[1:2])
        for j in range(before_test, min(steps, len(panels.start))):
            chance = np.clip(found.failures[..., j], 0.0, 1 - 1e-16)
            row: dict[str, Any] = {
                name: values[pattern] for name, values in patterns.columns.items() if few
            }
            if len(names) > 1 and patterns.schedules == tuple(
                assumptions.layout.spec.schedules.values()
            ):
                row["profile"] = names[patterns.profile[pattern]]
            row |= {"step": j + 1, "start": panels.start[j]} if steps > 1 else {}
            row |= {name: levels[j] for name, levels in panels.first.items() if patterns.plain}
            row |= {"units": int(units.sum()), "failures": (chance @ units).mean()}
            rows.append(row | {"chance_of_none": np.exp(np.log1p(-chance) @ units).mean()})
    return pd.DataFrame(rows)


def _warnings(assumptions: Assumptions, table: pd.DataFrame, se: float) -> list[str]:
    notes = []
    failures = table["failures"].sum()
    if np.isinf(se):
        notes.append(
            "The quantity to estimate is not identifiable from this test. A life-stress law needs "
            "failures at two stresses, and a lag needs a change of stress."
        )
    if (
        assumptions.prior_precision is None
        and (empty := table["chance_of_none"].max()) > _MAX_CHANCE_OF_NONE
    ):
        what = "One stress level or step has no failure" if len(table) > 1 else "No unit fails"
        where = " at that level" if len(table) > 1 else ""
        notes.append(
            f"{what} in {empty:.0%} of such tests, so the large-sample standard errors are "
            f"unreliable. Simulate the test, or plan for more failures{where}."
        )
    elif assumptions.prior_precision is None and failures < 5 * assumptions.layout.size:
        notes.append(
            f"With only about {counted(round(failures), 'failure')}, the large-sample standard "
            "errors are unreliable. Simulate the test."
        )
    return notes


def precision_of(
    assumptions: Assumptions,
    aim: Aim,
    patterns: Patterns,
    cohorts: Cohorts,
    watching: Watching,
    prob: float,
) -> Precision:
    """Return the precision of a test of some cohorts."""
    layout = assumptions.layout
    z = NormalDist().inv_cdf((1 + check_prob(prob)) / 2)
    found = expected(layout, patterns, cohorts, watching, assumptions.coef)
    information = np.einsum("vcij,c->vij", found.information, cohorts.units)
    se = float(standard_error(assumptions, aim, information))
    with np.errstate(over="ignore"):
        ratio = np.exp(2 * z * np.sqrt(variances(assumptions, aim, information).mean()))
    each = {
        n: float(standard_error(assumptions, aim_of_parameter(assumptions, n), information))
        for n in layout.names
    }
    table = _table(assumptions, patterns, cohorts, found)
    notes = [*aim.warnings, *layout.warnings(patterns), *_warnings(assumptions, table, se)]
    return Precision(
        aim.name,
        se,
        float(ratio if aim.is_log else np.nan),
        prob,
        pd.Series(each, name="se"),
        table,
        tuple(dict.fromkeys(notes)),
    )


def precision_of_plan(
    assumptions: Assumptions,
    plan: Plan,
    p: float,
    mission: float | None,
    use: Mapping[str, Any] | None,
    prob: float,
) -> Precision:
    """Return the precision of a test that runs to a fixed time."""
    if plan.removals:
        raise ModelError(
            "Removals at each failure have no fixed times. Give them as {time: number}, or use "
            "simulation_study."
        )
    end = np.broadcast_to(plan.end, len(plan.entry))
    if np.isinf(end).any() and assumptions.layout.block("cure") is not None:
        raise ModelError("Some units never fail, so the test would not stop. Give end=.")
    first, group = distinct(plan.pattern, plan.entry, end)
    cohorts = Cohorts(plan.pattern[first], plan.entry[first], end[first], np.bincount(group))
    aim = aim_in_use(assumptions, plan.patterns, p, mission, use)
    return precision_of(
        assumptions, aim, plan.patterns, cohorts, Watching(plan.inspections, plan.timed), prob
    )
