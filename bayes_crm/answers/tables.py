"""A fit's answers as tables, with their intervals and their warnings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_crm.answers import units
from bayes_crm.answers.cure_quantiles import mend_quantiles
from bayes_crm.answers.measures import Measure, check_prob, classical_limits, posterior_limits
from bayes_crm.answers.questions import Question
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import Conditions, horizon, outside, population_of, scenarios
from bayes_crm.answers.thinning import thin
from bayes_crm.errors import ModelError, warn
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.likelihood.binding import occupied
from bayes_crm.likelihood.patterns import Patterns

LIMITS = ("estimate", "lower", "upper")
_EXACT_WORK = 5e7  # evaluations of a hazard; beyond this a large population is thinned
_FEW_FAILURES = 10  # see "Coverage" in docs/validation.md


def population_for(
    record: FitRecord, patterns: Patterns, work: int, cause: object = None
) -> Population:
    """Lay a fit out over some units, fewer of them if `work` for each draw would take long."""
    layout = record.layout
    if cause is None and work * len(record.draws) > _EXACT_WORK:
        patterns = thin(layout, patterns, np.vstack([record.typical, record.draws]))
    return population_of(layout, patterns, cause, record.draws[:, layout.lags].max(initial=0.0))


def measure_limits(record: FitRecord, measure: Measure, prob: float) -> np.ndarray:
    """Return the estimates, lower limits and upper limits as three rows."""
    if record.method == "bayes":
        return posterior_limits(record.draws, measure, prob)
    return classical_limits(record.estimate, measure, prob)


def question_limits(
    record: FitRecord, question: Question, populations: Sequence[Population], prob: float
) -> np.ndarray:
    """Return `measure_limits` for a question about some populations."""
    limits = measure_limits(record, question.measure(populations), prob)
    if record.method == "bayes":
        return limits
    return mend_quantiles(limits, record.estimate, question, populations, prob)


def untested(record: FitRecord, asked: Patterns) -> list[str]:
    """Describe each stress or covariate that is asked for beyond the range that was tested."""
    likelihood = record.likelihood
    reached = likelihood.coordinates.life_tables[0].reached
    return outside(record.spec, likelihood.patterns, reached, asked)


def _boundary_warnings(record: FitRecord) -> list[str]:
    lags = {record.layout.names[place] for place in record.layout.lags}
    if not (names := [name for name in record.estimate.at_boundary if name not in lags]):
        return []
    return [
        f"This answer reaches beyond the data, and the fit has no finite estimate of "
        f"{', '.join(names)}. Do not rely on the rows marked extrapolated; see fit.warnings."
    ]


def _few_failures_warnings(
    record: FitRecord, question: Question, population: Population
) -> list[str]:
    if question.failing is None:
        return []
    points, units = question.points.ravel(), record.likelihood.units
    with np.errstate(all="ignore"):
        share = question.failing(points, Curves(population, record.typical[None])).ravel()
    few = points[(points > 0) & (units * share < _FEW_FAILURES)]
    if not few.size:
        return []
    where = f"{question.column} {few.max():g}" + " and below" * (few.size > 1)
    return [
        f"At {where}, a test of this size (n = {units:,}) expects fewer than {_FEW_FAILURES} "
        "failures. On so few failures an HPD interval tends to understate the risk. For a "
        "warranty or a safety limit, take the more cautious of this bound and the MLE's."
    ]


def answer_table(
    record: FitRecord, question: Question, conditions: Conditions, prob: float
) -> pd.DataFrame:
    """Return a row for each setting and point, and issue the warnings that go with them."""
    layout, prob, points = record.layout, check_prob(prob), question.points.ravel()
    last = record.likelihood.sample.time.max()
    layout.take_notes()
    tables, ranges, notes = [], list[str](), list[str]()
    for setting, asked in scenarios(layout, record.likelihood.patterns, conditions):
        populations = [
            population_for(record, p, question.work(len(p.share)), conditions.cause) for p in asked
        ]
        limits = question_limits(record, question, populations, prob)
        beyond = np.zeros(len(points), bool)
        for patterns, population in zip(asked, populations, strict=True):
            ranges += (found := untested(record, patterns))
            with np.errstate(all="ignore"):
                latest = question.latest_time(points, Curves(population, record.typical[None]))
            beyond |= bool(found) | (latest.ravel() > horizon(record.spec, patterns, last))
        if record.method == "bayes":
            notes += _few_failures_warnings(record, question, populations[0])
        elif beyond.any():
            notes += _boundary_warnings(record)
        taken = (*LIMITS, question.column, "extrapolated")
        columns: dict[str, object] = {
            f"at_{k}" if k in taken else k: [v] * len(points) for k, v in setting.items()
        }
        columns |= {question.column: points} if question.column else {}
        columns |= dict(zip(LIMITS, limits, strict=True)) | {"extrapolated": beyond}
        tables.append(pd.DataFrame(columns))
    notes += [note for note in layout.take_notes() if note not in record.result.warnings]
    if ranges:
        notes.insert(
            0,
            f"This answer is an extrapolation to {'; '.join(list(dict.fromkeys(ranges))[:3])}. It "
            "holds only if the formula holds there too, and the interval does not allow for that.",
        )
    warn(dict.fromkeys(notes))
    return pd.concat(tables, ignore_index=True)


def cure_table(record: FitRecord, prob: float) -> pd.DataFrame:
    """Return each survivor's probability of being cured."""
    if record.layout.block("cure") is None:
        raise ModelError("This model has no cure fraction. Fit one with cure=True.")
    sample = record.likelihood.sample
    rows = np.flatnonzero(~sample.event)
    limits = measure_limits(record, units.cure_odds(record.likelihood, rows), check_prob(prob))
    columns = {"time": sample.time[rows]} | dict(zip(LIMITS, limits, strict=True))
    return pd.DataFrame(columns, index=occupied(record.frame).index[rows])


def level_table(record: FitRecord) -> pd.DataFrame:
    """Return each field unit's probability of each latent level."""
    if not record.layout.levels:
        raise ModelError("This model has no latent stress. Fit one with latent=.")
    likelihood = record.likelihood
    rows = np.flatnonzero(likelihood.patterns.level[likelihood.sample.pattern] >= 0)
    columns = {
        level: measure_limits(record, units.level_shares(likelihood, rows, k), 0.95)[0]
        for k, level in enumerate(record.layout.levels)
    }
    table = pd.DataFrame(columns, index=occupied(record.frame).index[rows])
    return table.rename_axis(columns=record.spec.latent)
