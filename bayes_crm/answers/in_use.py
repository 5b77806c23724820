"""What a test was run to learn: lives and reliability in use, and how far the test sped them up."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers import questions
from bayes_crm.answers.average_record import AverageRecord
from bayes_crm.answers.average_tables import member_table
from bayes_crm.answers.equivalent import equivalent_stress, moving_stresses
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import Conditions, given_as, settings, tested_range
from bayes_crm.answers.tables import LIMITS, table_and_warnings
from bayes_crm.errors import ModelError
from bayes_crm.intervals.dispatch import interval_names
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import latent_name
from bayes_crm.likelihood.setting import Setting, scenario
from bayes_crm.likelihood.strata import tested_groups
from bayes_crm.spec.description import covariates, stress_names, variables
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.schedule import Schedule

_LIVES = (0.1, 0.5)
_MOST_LEVELS = 8


class Inquiry(NamedTuple):
    """The options of `report` and of the command that say which answer is wanted."""

    use: Mapping[str, Any] | None = None
    life: ArrayLike | None = None
    mission: ArrayLike | None = None
    prob: float = 0.95
    side: str = "both"
    use_cycle: Schedule | None = None
    interval_method: str = "auto"

    @property
    def asked(self) -> bool:
        return (
            any(x is not None for x in (self.use, self.life, self.mission, self.use_cycle))
            or self.side != "both"
            or self.interval_method != "auto"
        )

    @property
    def interval(self) -> Interval:
        return Interval(self.prob, self.side)

    def interval_for(self, estimator: str) -> Interval:
        """Return the answer's interval: by the method asked for, if this estimator has it."""
        has_method = self.interval_method in interval_names(estimator)
        return Interval(self.prob, self.side, self.interval_method if has_method else "auto")

    @property
    def shares(self) -> np.ndarray:
        return np.ravel(questions.numbers("life", _LIVES if self.life is None else self.life, 1))

    @property
    def missions(self) -> np.ndarray:
        return np.ravel(questions.numbers("mission", () if self.mission is None else self.mission))


class Answer(NamedTuple):
    """A row for each quantity, under its name in words, and the warnings that go with them."""

    table: pd.DataFrame  # quantity, value, at, the limits, and extrapolated
    warnings: list[str]


def use_setting(likelihood: Likelihood, inquiry: Inquiry) -> Setting:
    """Return the use condition as the model spells it; refuse what no fit could answer."""
    inquiry.interval.checked()
    if not len(inquiry.shares) + len(inquiry.missions) or np.isin(inquiry.shares, (0, 1)).any():
        raise ModelError("life must lie strictly between 0 and 1, such as 0.1 for the B10 life.")
    use = inquiry.use
    if use is None:
        scenario(likelihood.layout, likelihood.patterns, {}, inquiry.use_cycle)
        return {}
    if not isinstance(use, Mapping) or not use or any(np.ndim(v) for v in use.values()):
        raise ModelError(f"use must give one value a stress, such as {{'volts': 2}}, not {use!r}.")
    with given_as("use"):
        (setting,) = settings(likelihood.spec, use)
        asked = scenario(likelihood.layout, likelihood.patterns, setting, inquiry.use_cycle)
        if inquiry.use_cycle is None:
            likelihood.layout.population(asked)
    named = stress_names(likelihood.spec)
    if set(setting) & set(named) and not any(
        find(v, ("step", *named)) for v in variables(likelihood.spec)
    ):
        raise ModelError(
            "No formula of this model has the stress, so it cannot predict life in use."
        )
    return setting


def in_words(setting: Setting) -> str:
    """Return a setting as in 'volts = 2'."""
    return ", ".join(
        f"{k} unknown" if pd.isna(v) else f"{k} = {label(v)}" for k, v in setting.items()
    )


def _tested_settings(likelihood: Likelihood) -> list[Setting]:
    """Return each group of like units if they are few, and otherwise all units together."""
    spec = likelihood.spec
    patterns = likelihood.patterns
    alike = tested_groups(spec, patterns)
    if alike is None or len(alike.names) > _MOST_LEVELS:
        return [{}]
    found = []
    for i in np.unique(alike.group, return_index=True)[1]:
        setting = {name: values[i : i + 1].tolist()[0] for name, values in patterns.columns.items()}
        setting |= {str(latent_name(spec)): None} if patterns.level[i] >= 0 else {}
        profile = list(spec.schedules)[patterns.profile[i]]
        found.append(setting | ({"profile": profile} if profile else {}))
    return found


def _raised(likelihood: Likelihood, use: Setting) -> list[Setting]:
    """Return the tested levels of the stresses that `use` names: all of them, or the two ends."""
    names = [
        name for name in use if name not in ("step", "profile", *(likelihood.spec.lot or ())[1:])
    ]
    reached = likelihood.coordinates.life_tables[0].reached > 0
    reached &= ~likelihood.patterns.before_test()
    tested = pd.DataFrame({name: likelihood.patterns.by_cell(name)[reached] for name in names})
    numeric = list(tested.select_dtypes("number"))
    if not numeric:
        return []
    if not likelihood.patterns.plain:  # a panel's stress is no level of the test
        return [use | {numeric[0]: tested_range(likelihood, numeric[0])[1]}][: len(numeric) == 1]
    levels = tested[numeric].drop_duplicates().sort_values(numeric)
    levels = levels if len(levels) <= _MOST_LEVELS else levels.iloc[[0, -1]]
    return [use | level for level in levels.to_dict("records") if use | level != use]


def _left_out(likelihood: Likelihood, use: Setting, cycle: Schedule | None) -> list[str]:
    spec = likelihood.spec
    use = use | dict.fromkeys(cycle._levels if cycle else ())
    used = [*covariates(spec), *(s for s in stress_names(spec) if find(s, variables(spec)))]
    chosen = {"step", "profile"} & set(use)
    missing = [n for n in used if n not in use and not (chosen and n in stress_names(spec))]
    if not (use and missing):
        return []
    return [
        f"The use condition does not give {', '.join(missing)}, so the answer is for the test's "
        "own mix of values. To predict for one kind of unit, give a value for each."
    ]


class _Ask(NamedTuple):
    """Some rows of an answer."""

    quantity: str
    names: list[str]
    question: questions.Question
    at: Setting
    conditions: Conditions

    def rows(self, table: pd.DataFrame, use: Setting) -> dict[str, dict[str, Any]]:
        """Return the rows of the question's table, each under its name in words."""
        where = f" at {in_words(self.at)}" if self.at and self.at != use else ""
        limits = table[[*LIMITS, "extrapolated"]].to_dict("records")
        return {
            name + where: {"quantity": self.quantity, "value": value, "at": self.at, **found}
            for name, value, found in zip(
                self.names, self.question.points.ravel(), limits, strict=True
            )
        }


def _main_asks(likelihood: Likelihood, use: Setting, inquiry: Inquiry) -> Iterator[_Ask]:
    """Yield the lives and the reliabilities; with no use named, as tested."""
    for at in [use] if use or inquiry.use_cycle else _tested_settings(likelihood):
        conditions = Conditions(at or None, inquiry.use_cycle)
        if len(shares := inquiry.shares):
            names = [f"B{100 * p:g} life" for p in shares]
            yield _Ask("life", names, questions.quantile(shares), at, conditions)
        if len(times := inquiry.missions):
            names = [f"Reliability over {label(time)}" for time in times]
            yield _Ask("reliability", names, questions.survival(times), at, conditions)


def _further_asks(likelihood: Likelihood, use: Setting, cycle: Schedule | None) -> Iterator[_Ask]:
    """Yield the acceleration factors, or a cycle's equivalent stresses."""
    spec = likelihood.spec
    for at in _raised(likelihood, use) if cycle is None else ():
        factor = questions.acceleration_factor(0.5)
        names = ["Acceleration factor"]
        yield _Ask("acceleration_factor", names, factor, at, Conditions(at, use=use))
    if cycle and cycle.period and "step" not in variables(spec):
        for name in moving_stresses(spec, cycle):
            question, held = equivalent_stress(spec, cycle, name, use or None, None)
            names = [f"Constant {name} of equal damage"]
            yield _Ask("equivalent_stress", names, question, use, held)


def _collect(record: FitRecord, use: Setting, asks: Iterable[_Ask], interval: Interval) -> Answer:
    rows: dict[str, dict[str, Any]] = {}
    notes = []
    for ask in asks:
        table, warnings = table_and_warnings(record, ask.question, ask.conditions, interval)
        rows |= ask.rows(table, use)
        notes += warnings
    return Answer(pd.DataFrame.from_dict(rows, orient="index"), list(dict.fromkeys(notes)))


def lives_and_missions(record: FitRecord, inquiry: Inquiry) -> Answer:
    """Return lives and reliabilities; with no use named, as tested."""
    use = use_setting(record.likelihood, inquiry)
    asks = _main_asks(record.likelihood, use, inquiry)
    return _collect(record, use, asks, inquiry.interval_for(record.method))


def answer(record: FitRecord, inquiry: Inquiry) -> Answer:
    """Return lives, reliabilities and acceleration factors; with no use named, as tested."""
    likelihood = record.likelihood
    use = use_setting(likelihood, inquiry)
    interval = inquiry.interval_for(record.method)
    table, notes = _collect(record, use, _main_asks(likelihood, use, inquiry), interval)
    if asks := list(_further_asks(likelihood, use, inquiry.use_cycle)):
        further = _collect(record, use, asks, interval)
        table = pd.concat([table, further.table])
    return Answer(table, _left_out(likelihood, use, inquiry.use_cycle) + notes)


def answer_by_member(average: AverageRecord, inquiry: Inquiry) -> dict[str, Answer]:
    """Return the lives and reliabilities of each member, of the average and of the envelope."""
    likelihood = average.lead.likelihood
    interval = inquiry.interval_for(average.method)
    use = use_setting(likelihood, inquiry)
    rows: dict[str, dict[str, Any]] = {}
    notes = []
    for ask in _main_asks(likelihood, use, inquiry):
        table, warnings = member_table(average, ask.question, ask.conditions, interval)
        for name, own in table.groupby("model", sort=False):
            rows.setdefault(str(name), {}).update(ask.rows(own, use))
        notes += warnings
    return {
        name: Answer(pd.DataFrame.from_dict(own, orient="index"), list(dict.fromkeys(notes)))
        for name, own in rows.items()
    }
