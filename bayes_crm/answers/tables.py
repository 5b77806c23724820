"""A fit's answers as tables, with their intervals and their warnings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers import units
from bayes_crm.answers.influential_readings import influential_readings
from bayes_crm.answers.initial_stress import delay_warnings
from bayes_crm.answers.questions import Question
from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.answers.scenario import Conditions, horizon, outside, population_of, scenarios
from bayes_crm.answers.subsampling import thin
from bayes_crm.errors import ModelError, warn
from bayes_crm.intervals.chi_squared import optimism_warnings
from bayes_crm.intervals.dispatch import check_interval, method_for
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.likelihood.binding import occupied
from bayes_crm.likelihood.data_warnings import plateau
from bayes_crm.likelihood.patterns import Patterns, distinct
from bayes_crm.likelihood.setting import Setting, names_a_lot
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.spec.description import variables
from bayes_crm.spec.fixed import in_words
from bayes_crm.spec.schedule import check_time_unit

LIMITS = ("estimate", "lower", "upper")
_EXACT_WORK = 5e7  # evaluations of a hazard; beyond this a large population is thinned
_NEW_LOT_NODES = 40  # about
_WORTH_A_TABLE = 200  # draws; for fewer, summing over a new lot is quicker than building its table


def population_for(
    record: FitRecord,
    patterns: Patterns,
    work: int,
    cause: object = None,
    trials: int = 0,
    by_table: bool = False,
) -> Population:
    """Lay a fit out over some units, fewer if `work` for each draw, or `trials`, would be long."""
    layout = record.layout
    work *= _NEW_LOT_NODES if layout.spec.lot and not record.has_effects else 1
    if cause is None and work * max(len(record.draws), trials) > _EXACT_WORK:
        patterns = thin(layout, patterns, np.vstack([record.typical, record.draws]))
    return population_of(layout, patterns, cause, record.draws, by_table)


def populations_for(
    record: FitRecord, question: Question, asked: list[Patterns], cause: object, interval: Interval
) -> list[Population]:
    """Return the populations on which a question is evaluated."""
    trials = method_for(record, interval).trials
    # A posterior tries no coefficients but its draws, so it is known whether the table holds them.
    by_table = isinstance(record, PosteriorRecord) and len(record.draws) >= _WORTH_A_TABLE
    return [
        population_for(record, p, question.work(len(p.share)), cause, trials, by_table)
        for p in asked
    ]


def question_limits(
    record: FitRecord, question: Question, populations: Sequence[Population], interval: Interval
) -> np.ndarray:
    """Return the estimates, lower bounds and upper bounds for a question, as three rows."""
    return method_for(record, interval).limits(question.measure(populations))


def untested(record: FitRecord, asked: Patterns) -> list[str]:
    """Describe each stress or covariate that is asked for beyond the range that was tested."""
    return [] if record.method == "prior" else outside(record.likelihood, asked)


def _boundary_warnings(record: FitRecord) -> list[str]:
    harmless = {
        n for block in record.layout.blocks if block.kind in ("lag", "sd") for n in block.names
    }
    layout = record.layout  # an exponential lag is harmless at 0, but not at infinity
    spans = record.likelihood.coordinates.lag_limits
    short = (i for i in layout.time_constants if record.typical[i] < np.log(spans[i]))
    harmless |= {layout.names[i] for i in short}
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
    sample = record.likelihood.pooled.sample
    quiet = sample.time[sample.event].max(initial=0.0) <= 0.5 * sample.time.max()
    if quiet and not plateau(record.likelihood.pooled, record.typical):
        return []
    return [
        "This answer is outside the range of the data, which show no plateau or only a short one. "
        "Survival there depends on the cure fraction, which is hardly identifiable. If few units "
        "are really cured, the lower bound is too high more often than its level states. Use the "
        "bound from a model with no cure, or test for longer."
    ]


def _setting_warnings(
    fit: FitRecord, setting: Setting, asked: list[Patterns], conditions: Conditions
) -> list[str]:
    """Return the warnings about the units asked for, whatever the question."""
    new = [patterns for patterns in asked if patterns is not fit.likelihood.patterns]
    return [
        *fit.layout.warnings(*new),
        *delay_warnings(fit.spec, asked, conditions),
        *influential_readings(fit.layout, fit.tested, fit.typical, setting, conditions.steps),
    ]


def extrapolation_warnings(
    ranges: list[str], fixed: Mapping[str, float] | None = None
) -> list[str]:
    """Return the one warning for all that is asked beyond the tested ranges, if anything is."""
    if not ranges:
        return []
    assumed = f" with {in_words(fixed)}" if fixed else ""
    return [
        f"This answer is an extrapolation to {'; '.join(list(dict.fromkeys(ranges))[:3])}. It "
        f"holds only if the formula holds there too{assumed}, and the interval does not allow for "
        "that."
    ]


def _warnings(record: FitRecord, ranges: list[str], notes: list[str]) -> list[str]:
    notes = [note for note in notes if note not in record.result.warnings]
    return list(dict.fromkeys(extrapolation_warnings(ranges, record.spec.fixed) + notes))


def answer_draws(record: FitRecord, question: Question, conditions: Conditions) -> np.ndarray:
    """Return an answer at each draw: draws × any settings × the shape of its points."""
    check_time_unit(conditions.steps, record.time_unit)
    found = []
    ranges: list[str] = []
    notes: list[str] = []
    for setting, asked in scenarios(record.layout, record.tested, conditions):
        fit = record.with_effects() if names_a_lot(record.spec, setting) else record
        populations = populations_for(fit, question, asked, conditions.cause, Interval())
        values = question.measure(populations).values(fit.draws)
        found.append(values.reshape(len(values), *question.points.shape))
        ranges += [name for patterns in asked for name in untested(record, patterns)]
        notes += _setting_warnings(fit, setting, asked, conditions)
    warn(_warnings(record, ranges, notes))
    return found[0] if len(found) == 1 else np.stack(found, axis=1)


class Posed(NamedTuple):
    """A question as it is put to one fit at one setting, before any bound is found."""

    setting: Setting
    fit: FitRecord  # with the tested lots' effects, if the setting names a lot
    measure: Measure
    beyond: np.ndarray  # whether each point is extrapolated
    ranges: list[str]  # what is outside its tested range
    notes: list[str]


def pose(
    record: FitRecord, question: Question, conditions: Conditions, interval: Interval
) -> Iterator[Posed]:
    """Yield the question at each setting."""
    check_interval(interval, record.method)
    check_time_unit(conditions.steps, record.time_unit)
    points = question.points.ravel()
    # Under a free value for each step, another schedule says nothing of later ages in this one.
    by_step = "step" in variables(record.spec)
    is_alike = all(test.steps == record.spec.steps for test in record.earlier)
    seen = (record.likelihood if by_step and not is_alike else record.likelihood.pooled).sample
    first = seen.entry.min()
    last = seen.time.max()
    for setting, asked in scenarios(record.layout, record.tested, conditions):
        fit = record.with_effects() if names_a_lot(record.spec, setting) else record
        populations = populations_for(fit, question, asked, conditions.cause, interval)
        beyond = np.zeros(len(points), bool)
        ranges: list[str] = []
        late = False
        # A prior has learned nothing from a test, so it has no range to extrapolate from.
        compared = () if record.method == "prior" else zip(asked, populations, strict=True)
        for patterns, population in compared:
            found = untested(record, patterns)
            # The levels that a schedule is compared with say nothing more than it does.
            ranges += found if conditions.held is None or patterns is asked[0] else []
            with np.errstate(all="ignore"):
                latest = question.latest_time(points, Curves(population, fit.typical[None]))
            after = latest.ravel() > horizon(record.spec, patterns, last)
            late = late or bool(after.any())
            beyond |= bool(found) | after | (latest.ravel() < first)
        notes = _setting_warnings(fit, setting, asked, conditions)
        if late:
            notes += _plateau_warnings(record)
        if beyond.any():
            notes += _boundary_warnings(record)
        yield Posed(setting, fit, question.measure(populations), beyond, ranges, notes)


def rows(
    question: Question, setting: Setting, limits: np.ndarray, beyond: np.ndarray
) -> pd.DataFrame:
    """Return a row for each point of a question at one setting."""
    points = question.points.ravel()
    taken = (*LIMITS, question.column, "extrapolated")
    columns: dict[str, object] = {
        f"at_{k}" if k in taken else k: [v] * len(points) for k, v in setting.items()
    }
    columns |= {question.column: points} if question.column else {}
    columns |= dict(zip(LIMITS, limits, strict=True)) | {"extrapolated": beyond}
    return pd.DataFrame(columns)


def chi_squared_warnings(posed: Posed, limits: np.ndarray, interval: Interval) -> list[str]:
    """If only a rate is unknown, compare a default bound with the one that is usually reported."""
    layout = posed.fit.layout
    if layout.size != 1 or interval.method != "auto":
        return []
    is_informed = with_stated_priors(layout) or posed.fit.likelihood.power_prior
    if posed.fit.method == "prior" or (posed.fit.method == "bayes" and is_informed):
        return []
    return optimism_warnings(posed.fit.likelihood, posed.measure, limits, interval.tail)


def table_and_warnings(
    record: FitRecord, question: Question, conditions: Conditions, interval: Interval
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each setting and point, and the warnings that go with them."""
    tables = []
    ranges: list[str] = []
    notes: list[str] = []
    for posed in pose(record, question, conditions, interval):
        limits = method_for(posed.fit, interval).limits(posed.measure)
        tables.append(rows(question, posed.setting, limits, posed.beyond))
        ranges += posed.ranges
        notes += posed.notes + chi_squared_warnings(posed, limits, interval)
    return pd.concat(tables, ignore_index=True), _warnings(record, ranges, notes)


def warnings_of(record: FitRecord, every: Sequence[Posed]) -> list[str]:
    """Return the warnings of a question that need no bounds."""
    ranges = [text for posed in every for text in posed.ranges]
    return _warnings(record, ranges, [note for posed in every for note in posed.notes])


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
