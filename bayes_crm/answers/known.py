"""A model at known values, and its answers as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.answers.influential_readings import influential_readings
from bayes_crm.answers.initial_stress import delay_warnings
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import Conditions, population_of, scenarios
from bayes_crm.errors import ModelError, warn
from bayes_crm.likelihood import values
from bayes_crm.likelihood.binding import lay_out, occupied
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.setting import names_a_lot
from bayes_crm.simulation.planned_test import Plan, enrol
from bayes_crm.spec.description import Spec, covariates


class KnownModel:
    """A description, a value for each parameter by name, and perhaps the units it is about.

    A formula with categories or centring has no layout until it meets some units.
    """

    def __init__(
        self, spec: Spec, params: Mapping[str, object] | pd.Series, frame: pd.DataFrame | None
    ) -> None:
        self.spec = spec
        self.values = values.named_values(params)
        self.frame = frame
        self.patterns: Patterns | None = None
        self.laid_out: tuple[Layout, np.ndarray] | None = None
        rows = values.stand_in(spec, self.values) if frame is None else occupied(frame)
        if rows is not None:
            self.laid_out = self.lay_out(rows)
            if frame is not None:
                self.patterns = lay_out(spec, rows, self.laid_out[0])[1]

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.spec, self.values, self.frame)

    def lay_out(self, rows: pd.DataFrame | None = None) -> tuple[Layout, np.ndarray]:
        """Return the layout and coefficients; `rows` supply what the formulas still need."""
        if self.laid_out is not None:
            return self.laid_out
        if rows is None:
            raise ModelError(
                "A formula has categories, or a transform that depends on the data. Pass "
                "those data too: model.given(params, data)."
            )
        layout = lay_out(self.spec, rows, None, *values.causes_and_levels(self.spec, self.values))[
            0
        ]
        return layout, values.coefficients(layout, self.values)


def answer_values(known: KnownModel, question: Question, conditions: Conditions) -> np.ndarray:
    """Return values shaped like the question's points, with a first axis for several settings."""
    layout, coef = known.lay_out()
    found = []
    notes = list[str]()
    for setting, asked in scenarios(layout, known.patterns, conditions):
        if names_a_lot(known.spec, setting):
            raise ModelError("Known values predict for a new lot. For a tested lot, use a fit.")
        measure = question.measure(
            [population_of(layout, p, conditions.cause, coef[None]) for p in asked]
        )
        found.append(measure.values(coef[None]).reshape(question.points.shape))
        notes += layout.warnings(*asked)
        notes += delay_warnings(known.spec, asked, conditions)
        notes += influential_readings(layout, known.patterns, coef, setting, conditions.steps)
    warn(dict.fromkeys(notes))
    return found[0][()] if len(found) == 1 else np.array(found)


def check_units_named(spec: Spec, table: Any) -> None:
    """Refuse to simulate with no table of units, if the model needs their covariates or lots."""
    if table is None and (needed := [*covariates(spec), *(spec.lot or ())[1:]]):
        raise ModelError(f"Say which units to simulate: give {needed[0]!r} in covariates=.")


def plan_for(
    known: KnownModel, n: int | Mapping[Any, int], table: Any, **stopping: Any
) -> tuple[Plan, Layout, np.ndarray]:
    """Return a test of n units with the covariates in `table`, and the layout and values."""
    if table is None and known.frame is not None:
        table = occupied(known.frame)
    check_units_named(known.spec, table)
    units = enrol(known.spec, n, table)
    layout, coef = known.lay_out(units)
    plan = Plan(layout, units, **stopping)
    warn(layout.warnings(plan.patterns))
    return plan, layout, coef
