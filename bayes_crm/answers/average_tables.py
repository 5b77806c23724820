"""An average's answers as tables: its own, or beside those of its members."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_crm.answers import tables
from bayes_crm.answers.average_record import AnyRecord, AverageRecord, naming
from bayes_crm.answers.member_conditions import joint_settings, own_conditions
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import Conditions
from bayes_crm.errors import listed_with_and
from bayes_crm.intervals.dispatch import check_interval
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.mixture import ENVELOPE, Mixture, of_members
from bayes_crm.likelihood.setting import Setting

AVERAGE = "average"
MEMBER_COLUMNS = ("model", "weight")


def _posed(
    average: AverageRecord, question: Question, conditions: Conditions, interval: Interval
) -> Iterator[tuple[Setting, Mixture, list[tables.Posed]]]:
    """Yield each setting, with the question as it is put to the mixture and to each member."""
    own_interval = of_members(check_interval(interval, average.method))
    for setting in joint_settings(average, conditions.at):
        each: list[tables.Posed] = []
        for name, record in average.members.items():
            with naming(name):
                own = own_conditions(average, record.spec, setting, conditions)
                each += tables.pose(record, question, own, own_interval)
        yield setting, average.mixture([(one.fit, one.measure) for one in each]), each


def _with_bound_warnings(
    each: list[tables.Posed], mixture: Mixture, interval: Interval
) -> list[tables.Posed]:
    """Add to the notes of each member with a known law what its own bounds would warn of."""
    found = list(each)
    for k, one in enumerate(each):
        if one.fit.spec.fixed:
            limits = mixture.own_limits(k, interval)
            notes = tables.chi_squared_warnings(one, limits, of_members(interval).checked())
            found[k] = one._replace(notes=one.notes + notes)
    return found


def _warnings(average: AverageRecord, every: list[list[tables.Posed]]) -> list[str]:
    """Return one warning of extrapolation, and the members' others after their names."""
    ranges = [text for each in every for one in each for text in one.ranges]
    sources: dict[str, dict[str, None]] = {}
    for each in every:
        for name, one in zip(average.members, each, strict=True):
            for note in one.notes:
                if note not in one.fit.result.warnings:
                    sources.setdefault(note, {})[name] = None
    notes = [f"{listed_with_and(names)}: {note}" for note, names in sources.items()]
    fixed = {
        name: value
        for name, value in average.lead.spec.fixed.items()
        if all(fit.spec.fixed.get(name) == value for fit in average.members.values())
    }
    return tables.extrapolation_warnings(ranges, fixed) + notes


def table_and_warnings(
    record: AnyRecord, question: Question, conditions: Conditions, interval: Interval
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each setting and point, and their warnings, from a fit or an average."""
    if not isinstance(record, AverageRecord):
        return tables.table_and_warnings(record, question, conditions, interval)
    found = []
    every = []
    for setting, mixture, each in _posed(record, question, conditions, interval):
        beyond = np.any([one.beyond for one in each], axis=0)
        found.append(tables.rows(question, setting, mixture.limits(interval), beyond))
        every.append(_with_bound_warnings(each, mixture, interval))
    return pd.concat(found, ignore_index=True), _warnings(record, every)


def plot_warnings(
    record: AnyRecord,
    question: Question,
    conditions: Conditions,
    interval: Interval,
    shown: str | None = None,
) -> list[str]:
    """Return an answer's warnings, but none of a stress whose tested range is `shown`."""

    def kept(posed: tables.Posed) -> tables.Posed:
        return posed._replace(ranges=[r for r in posed.ranges if not r.startswith(f"{shown} = ")])

    if isinstance(record, AverageRecord):
        every = _posed(record, question, conditions, interval)
        return _warnings(record, [[kept(one) for one in each] for _, _, each in every])
    each = tables.pose(record, question, conditions, interval)
    return tables.warnings_of(record, [kept(one) for one in each])


def member_table(
    average: AverageRecord, question: Question, conditions: Conditions, interval: Interval
) -> tuple[pd.DataFrame, list[str]]:
    """Return for each setting and point a row for each member, the average and the envelope."""
    found = []
    every = []
    weights = average.weighting.weights
    for setting, mixture, each in _posed(average, question, conditions, interval):
        beyond = np.any([one.beyond for one in each], axis=0)
        answers = [
            (name, weights[name], mixture.own_limits(k, interval), each[k].beyond)
            for k, name in enumerate(average.members)
        ]
        answers.append((AVERAGE, np.nan, mixture.limits(of_members(interval)), beyond))
        answers.append((ENVELOPE, np.nan, mixture.envelope(of_members(interval)), beyond))
        shown = {f"at_{k}" if k in MEMBER_COLUMNS else k: v for k, v in setting.items()}
        parts = []
        for name, weight, limits, is_beyond in answers:
            part = tables.rows(question, shown, limits, is_beyond)
            part.insert(list(part).index("estimate"), "model", name)
            part.insert(list(part).index("estimate"), "weight", weight)
            parts.append(part)
        found.append(pd.concat(parts).sort_index(kind="stable"))
        every.append(_with_bound_warnings(each, mixture, interval))
    return pd.concat(found, ignore_index=True), _warnings(average, every)
