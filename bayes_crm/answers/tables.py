"""A fit's answers as tables, with their intervals and their warnings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_crm.answers import units
from bayes_crm.answers.influential_readings import influential_readings
from bayes_crm.answers.questions import Question
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import (
    Conditions,
    horizon,
    names_a_lot,
    outside,
    population_of,
    scenarios,
)
from bayes_crm.answers.subsampling import thin
from bayes_crm.errors import ModelError, warn
from bayes_crm.intervals.dispatch import check_interval, method_for
from bayes_crm.intervals.interval import Interval
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.likelihood.binding import occupied
from bayes_crm.likelihood.data_warnings import plateau
from bayes_crm.likelihood.patterns import Patterns, distinct
from bayes_crm.spec.schedule import check_time_unit

LIMITS = ("estimate", "lower", "upper")
_EXACT_WORK = 5e7  # evaluations of a hazard; beyond this a large population is thinned
_NEW_LOT_NODES = 40  # about


def population_for(
    record: FitRecord, patterns: Patterns, work: int, cause: object = None, trials: int = 0
) -> Population:
    """Lay a fit out over some units, fewer if `work` for each draw, or `trials`, would be long."""
    layout = record.layout
    work *= _NEW_LOT_NODES if layout.spec.lot and not record.has_effects else 1
    if cause is None and work * max(len(record.draws), trials) > _EXACT_WORK:
        patterns = thin(layout, patterns, np.vstack([record.typical, record.draws]))
    return population_of(layout, patterns, cause, record.draws)


def populations_for(
    record: FitRecord, question: Question, asked: list[Patterns], cause: object, interval: Interval
) -> list[Population]:
    """Return the populations on which a question is evaluated."""
    trials = method_for(record, interval).trials
    return [population_for(record, p, question.work(len(p.share)), cause, trials) for p in asked]


def question_limits(
    record: FitRecord, question: Question, populations: Sequence[Population], interval: Interval
) -> np.ndarray:
    """Return the estimates, lower bounds and upper bounds for a question, as three rows."""
    return method_for(record, interval).limits(question.measure(populations))


def untested(record: FitRecord, asked: Patterns) -> list[str]:
    """Describe each stress or covariate that is asked for beyond the range that was tested."""
    return outside(record.likelihood, asked)


def _boundary_warnings(record: FitRecord) -> list[str]:
    harmless = {
        n for block in record.layout.blocks if block.kind in ("lag", "sd") for n in block.names
    }
    if not (names := [name for name in record.at_boundary if name not in harmless]):
        return []
    return [
        "This answer is outside the range of the data, and the fit has no finite estimate of "
        f"{', '.join(names)}. Do not rely on the estimates in the rows marked extrapolated, nor on "
        "any Wald bounds there; see fit.warnings."
    ]


def _plateau_warnings(record: FitRecord) -> list[str]:
    if not any(b.parameter == "cure" and b.stop > b.start for b in record.layout.blocks):
        return []
    # The bounds that miss come from tests that only seem to level off, so the fit cannot judge.
    sample = record.likelihood.sample
    quiet = sample.time[sample.event].max(initial=0.0) <= 0.5 * sample.time.max()
    if quiet and not plateau(record.likelihood, record.typical):
        return []
    return [
        "This answer is outside the range of the data, which show no plateau or only a short one. "
        "Survival there depends on the cure fraction, which is hardly identifiable. If few units "
        "are really cured, the lower bound is too high more often than its level states. Use the "
        "bound from a model with no cure, or test for longer."
    ]


def _formula_warnings(record: FitRecord, asked: list[Patterns]) -> list[str]:
    """Return what the formulas notice in units other than those that were fitted."""
    new = [patterns for patterns in asked if patterns is not record.likelihood.patterns]
    return record.layout.warnings(*new)


def _warnings(record: FitRecord, ranges: list[str], notes: list[str]) -> list[str]:
    notes = [note for note in notes if note not in record.result.warnings]
    if ranges:
        notes.insert(
            0,
            f"This answer is an extrapolation to {'; '.join(list(dict.fromkeys(ranges))[:3])}. It "
            "holds only if the formula holds there too, and the interval does not allow for that.",
        )
    return list(dict.fromkeys(notes))


def answer_draws(record: FitRecord, question: Question, conditions: Conditions) -> np.ndarray:
    """Return an answer at each draw: draws × any settings × the shape of its points."""
    check_time_unit(conditions.steps, record.time_unit)
    found = []
    ranges: list[str] = []
    notes: list[str] = []
    for setting, asked in scenarios(record.layout, record.likelihood.patterns, conditions):
        fit = record.with_effects() if names_a_lot(record.spec, setting) else record
        populations = populations_for(fit, question, asked, conditions.cause, Interval())
        values = question.measure(populations).values(fit.draws)
        found.append(values.reshape(len(values), *question.points.shape))
        ranges += [name for patterns in asked for name in untested(record, patterns)]
        notes += _formula_warnings(record, asked)
        notes += influential_readings(fit, setting, conditions.steps)
    warn(_warnings(record, ranges, notes))
    return found[0] if len(found) == 1 else np.stack(found, axis=1)


def answer_table(
    record: FitRecord, question: Question, conditions: Conditions, interval: Interval
) -> pd.DataFrame:
    """Return a row for each setting and point, and issue the warnings that go with them."""
    table, notes = table_and_warnings(record, question, conditions, interval)
    warn(notes)
    return table


def table_and_warnings(
    record: FitRecord, question: Question, conditions: Conditions, interval: Interval
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each setting and point, and the warnings that go with them."""
    check_interval(interval, record.method)
    check_time_unit(conditions.steps, record.time_unit)
    points = question.points.ravel()
    first = record.likelihood.sample.entry.min()
    last = record.likelihood.sample.time.max()
    tables = []
    ranges: list[str] = []
    notes: list[str] = []
    for setting, asked in scenarios(record.layout, record.likelihood.patterns, conditions):
        fit = record.with_effects() if names_a_lot(record.spec, setting) else record
        populations = populations_for(fit, question, asked, conditions.cause, interval)
        limits = question_limits(fit, question, populations, interval)
        beyond = np.zeros(len(points), bool)
        late = False
        for patterns, population in zip(asked, populations, strict=True):
            found = untested(record, patterns)
            # The levels that a schedule is compared with say nothing more than it does.
            ranges += found if conditions.held is None or patterns is asked[0] else []
            with np.errstate(all="ignore"):
                latest = question.latest_time(points, Curves(population, fit.typical[None]))
            after = latest.ravel() > horizon(record.spec, patterns, last)
            late = late or bool(after.any())
            beyond |= bool(found) | after | (latest.ravel() < first)
        notes += _formula_warnings(record, asked)
        notes += influential_readings(fit, setting, conditions.steps)
        if late:
            notes += _plateau_warnings(record)
        if beyond.any():
            notes += _boundary_warnings(record)
        taken = (*LIMITS, question.column, "extrapolated")
        columns: dict[str, object] = {
            f"at_{k}" if k in taken else k: [v] * len(points) for k, v in setting.items()
        }
        columns |= {question.column: points} if question.column else {}
        columns |= dict(zip(LIMITS, limits, strict=True)) | {"extrapolated": beyond}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True), _warnings(record, ranges, notes)


def cure_table(record: FitRecord, interval: Interval) -> pd.DataFrame:
    """Return each survivor's probability of being cured."""
    if record.layout.block("cure") is None:
        raise ModelError("This model has no cure fraction. Fit one with cure=True.")
    sample = record.likelihood.sample
    rows = np.flatnonzero(~sample.event)
    first, group = distinct(sample.pattern[rows], sample.time[rows])
    measure = units.cure_odds(record.likelihood, rows[first])
    limits = method_for(record.with_effects(), interval).limits(measure)[:, group]
    columns = {"time": sample.time[rows]} | dict(zip(LIMITS, limits, strict=True))
    return pd.DataFrame(columns, index=occupied(record.frame).index[rows])


def level_table(record: FitRecord) -> pd.DataFrame:
    """Return each field unit's probability of each latent level."""
    if not record.layout.levels:
        raise ModelError("This model has no latent stress. Fit one with latent=.")
    likelihood = record.likelihood
    rows = np.flatnonzero(likelihood.patterns.level[likelihood.sample.pattern] >= 0)
    method = method_for(record.with_effects(), Interval())
    columns = {
        level: method.estimates(units.level_shares(likelihood, rows, k))
        for k, level in enumerate(record.layout.levels)
    }
    table = pd.DataFrame(columns, index=occupied(record.frame).index[rows])
    return table.rename_axis(columns=record.spec.latent)
