"""What a simulation study asks of each fit, the true answers, and how the two compare."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm._support.parallel import Outcome
from bayes_crm.answers import questions
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import population_of
from bayes_crm.answers.summaries import summary
from bayes_crm.answers.tables import LIMITS, populations_for, question_limits
from bayes_crm.errors import ModelError
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.setting import Setting, names_a_lot, scenario
from bayes_crm.spec.description import Spec
from bayes_crm.spec.fixed import variable_of
from bayes_crm.spec.labels import label


class Asked(NamedTuple):
    """The quantities that are studied."""

    parameters: bool
    times: np.ndarray
    lives: np.ndarray
    settings: list[Setting]
    interval: Interval

    def each(self) -> Iterator[tuple[list[str], questions.Question, Setting]]:
        """Yield each question with its setting, after the names of its points."""
        for setting in self.settings:
            where = "".join(
                f", {k}={label(v)}" for k, v in setting.items() if len(self.settings) > 1
            )
            for name, points in (("survival", self.times), ("quantile", self.lives)):
                if len(points):
                    names = [f"{name}({point:.12g}{where})" for point in points]
                    yield names, getattr(questions, name)(points), setting


def fitted_values(fit: FitRecord, asked: Asked) -> dict[str, Any]:
    """Return each quantity's estimate and bounds, as JSON can hold them."""
    found = {}
    if asked.parameters:
        limits = summary(fit, asked.interval)[list(LIMITS)]
        found = dict(zip(limits.index, limits.to_numpy().tolist(), strict=True))
    for names, question, setting in asked.each():
        patterns = scenario(fit.layout, fit.likelihood.patterns, setting, None)
        populations = populations_for(fit, question, [patterns], None, asked.interval)
        rows = question_limits(fit, question, populations, asked.interval).T.tolist()
        found |= dict(zip(names, rows, strict=True))
    return {"limits": found, "edge": list(fit.at_boundary), "warned": bool(fit.result.warnings)}


def true_values(
    layout: Layout, coef: np.ndarray, units: Patterns, fitted: Spec, asked: Asked
) -> dict[str, float]:
    """Return the truth under every name that a fit of the model `fitted` might report it by."""
    spec = layout.spec
    found = {"cure": 0.0} if layout.block("cure") is None else {}
    found |= {"sd": 0.0} if spec.lot is None else {}
    found |= {k: v for k, v in {**spec.arguments, "lag": spec.lag}.items() if isinstance(v, float)}
    found |= layout.fixed
    if isinstance(spec.lag, tuple):
        found |= {f"lag[{j}]": lag for j, lag in enumerate(spec.lag, 1)}
    found |= dict(zip(layout.names, layout.natural(layout.linked(coef)), strict=True))
    if fitted.family != spec.family:  # one family's scale or shape is not another's
        foreign = {*layout.family.parameters}
        foreign |= {n for b in layout.blocks if b.parameter in foreign for n in b.names}
        foreign |= {n for n in layout.fixed if variable_of(n).removeprefix("log_") in foreign}
        found = {name: value for name, value in found.items() if name not in foreign}
    found = found if asked.parameters else {}
    for names, question, setting in asked.each():
        if names_a_lot(spec, setting):
            raise ModelError(
                "Each simulated test has its own lots, so a study can predict only for a new lot. "
                "Remove the lot from at=."
            )
        population = population_of(layout, scenario(layout, units, setting, None), None, coef[None])
        found |= dict(zip(names, question.measure([population]).values(coef[None])[0], strict=True))
    return found


def _or_nan(statistic: Callable[[np.ndarray], Any], values: np.ndarray) -> float:
    """Return a statistic, or NaN if no fit gave a value."""
    return float(statistic(values)) if len(values) else np.nan


def tabulate(outcomes: list[Outcome], truth: dict[str, float]) -> pd.DataFrame:
    """Return a row for each quantity, with its errors and its coverage."""
    fits = [outcome["value"] for outcome in outcomes if "value" in outcome]
    rows = {}
    for name in dict.fromkeys(name for fit in fits for name in fit["limits"]) or truth:
        having = [fit for fit in fits if name in fit["limits"]]
        true = truth.get(
            name, np.nan if name.startswith("log") else truth.get(name.partition("[")[0], np.nan)
        )
        estimate, lower, upper = np.array([fit["limits"][name] for fit in having]).reshape(-1, 3).T
        # A lag at an end of its range is an estimate like any other.
        is_lag = variable_of(name) == "lag"
        edge = np.array([name in fit["edge"] and not is_lag for fit in having], bool)
        unknown = np.nan if np.isnan(true) else 0.0
        with np.errstate(all="ignore"):  # an estimate or a bound may be infinite
            error = estimate[~edge] - true
            rows[name] = {
                "truth": true,
                "bias": _or_nan(np.mean, error),
                "rmse": np.sqrt(_or_nan(np.mean, error**2)),
                "median": _or_nan(np.median, estimate[~edge]),
                "coverage": _or_nan(np.mean, (lower <= true) & (true <= upper)) + unknown,
                "used": len(error),
                "at_boundary": int(edge.sum()),
                "failed": len(outcomes) - len(having),
                "warned": sum(fit["warned"] for fit in having),
                "too_high": _or_nan(np.mean, lower > true) + unknown,
                "too_low": _or_nan(np.mean, upper < true) + unknown,
                "median_lower": _or_nan(np.median, lower),
                "median_upper": _or_nan(np.median, upper),
            }
    return pd.DataFrame.from_dict(rows, "index")
