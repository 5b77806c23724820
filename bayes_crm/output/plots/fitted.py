"""The plots of a fit: this gathers their tables, and `curves` and `diagnostics` draw them."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers import questions, summaries, units
from bayes_crm.answers.intervals import Interval, settle
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import At, Conditions, scenario, settings
from bayes_crm.answers.tables import (
    LIMITS,
    answer_table,
    population_for,
    populations_for,
    question_limits,
    untested,
)
from bayes_crm.errors import FitWarning, ModelError, suggest
from bayes_crm.likelihood.binding import occupied
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.rows import Sample
from bayes_crm.output import text
from bayes_crm.output.plots import curves, diagnostics
from bayes_crm.spec.description import covariates, find, label, stress_names, variables
from bayes_crm.spec.steps import Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 7
_POINTS = 120
_QUESTIONS = {
    "Survival probability": questions.survival,
    "Hazard": questions.hazard,
    "Cumulative hazard": questions.cumulative_hazard,
}


class Grouping(NamedTuple):
    """Which curves to draw: one for each group of the data, or for other units."""

    by: str | bool | None = None
    at: At = None
    steps: Steps | None = None


class _Group(NamedTuple):
    name: str
    patterns: Patterns
    sample: Sample | None


def _natural_groups(record: FitRecord) -> str | None:
    used = ["profile"] if len(record.spec.schedules) > 1 else covariates(record.spec)
    column = find(used[0], record.frame.columns) if len(used) == 1 else None
    few = column is not None and record.frame[column].nunique(dropna=False) <= _MOST_GROUPS
    return column if few else None


def _groups(record: FitRecord, by: str | bool | None, at: At, steps: Steps | None) -> list[_Group]:
    likelihood = record.likelihood
    if at is not None or steps is not None:
        if by:
            raise ModelError("by= groups the data, and at= or steps= asks of other units; use one.")
        groups = []
        for setting in settings(record.spec, at):
            asked = scenario(record.layout, likelihood.patterns, setting, steps)
            beyond = untested(record, asked)
            name = ", ".join(f"{k} = {label(v)}" for k, v in setting.items()) or "New schedule"
            groups.append(_Group(name + " (extrapolated)" * bool(beyond), asked, None))
        return groups
    by = _natural_groups(record) if by is None else by
    if not by:
        return [_Group("", likelihood.patterns, likelihood.sample)]
    known = [c for c in record.frame.columns if c not in ("time", "event", "cause", "last_ok")]
    if (column := find(str(by), known)) is None:
        raise ModelError(f"The units cannot be grouped by {by!r}. {suggest(str(by), known)}")
    codes, values = pd.factorize(occupied(record.frame)[column], sort=True, use_na_sentinel=False)
    if len(values) > 2 * _MOST_GROUPS:
        raise ModelError(
            f"{by!r} has {len(values):,} values, too many to draw. Choose some with at=."
        )
    parts = [likelihood.part(np.flatnonzero(codes == code)) for code in range(len(values))]
    names = [f"{column} unknown" if pd.isna(v) else f"{column} = {label(v)}" for v in values]
    return [_Group(name, p.patterns, p.sample) for name, p in zip(names, parts, strict=True)]


def _times(record: FitRecord, group: _Group, log: bool) -> np.ndarray:
    """Return where to draw a group's curve: over its data, or until most have failed."""
    sample = group.sample or record.likelihood.sample
    seen = sample.time[sample.event] if sample.event.any() else sample.time[sample.time > 0]
    first, last = seen.min(initial=record.likelihood.sample.time.max()) / 2, sample.time.max()
    if group.sample is None:
        population = population_for(record, group.patterns, 10 * len(group.patterns.share))
        early, late = (
            questions.quantile([0.005, 0.95]).measure([population]).values(record.typical[None])[0]
        )
        first, last = (early, late) if late < 1e6 * last else (min(first, early), 2 * last)
    last = max(last, 2 * first)
    grid = np.geomspace(first, last, _POINTS) if log else np.linspace(last / 500, last, _POINTS)
    corners = np.array(
        [
            (c, c * (1 + 1e-9), c + lag)
            for c, lag in record.changes_and_lags(group.patterns.schedules)
        ]
    )
    return np.union1d(grid, corners[(corners > grid[0]) & (corners < last)])


def _curves(
    record: FitRecord,
    ask: Callable[[np.ndarray], questions.Question],
    groups: list[_Group],
    log: bool,
    interval: Interval,
) -> list[curves.Curve]:
    found, interval = [], settle(interval, record.method)
    for name, patterns, sample in groups:
        time = _times(record, _Group(name, patterns, sample), log)
        question, observed = ask(time), None
        population = populations_for(record, question, [patterns], None, interval)[0]
        limits = question_limits(record, question, [population], interval)
        if sample is not None and ask is not questions.hazard:
            # Under truncation the data's curve is conditional; hang it on the fitted one.
            window = [sample.entry.min(), sample.limit.max()]
            ends = questions.survival(window).measure([population])
            top, bottom = ends.values(record.typical[None])[0]
            observed = sample.empirical().between(top, bottom * (window[1] < np.inf))
        table = pd.DataFrame(limits.T, time, LIMITS)
        last = np.nan if sample is None else sample.time.max()
        found.append(
            curves.Curve(name or text.label(record), _band(table, interval), observed, last)
        )
    return found


def _band(table: pd.DataFrame, interval: Interval) -> pd.DataFrame:
    """Shade a one-sided bound only as far as the estimate, so that other curves stay visible."""
    unbounded = {"lower": ["upper"], "upper": ["lower"]}.get(interval.side, [])
    return table.assign(**dict.fromkeys(unbounded, table["estimate"]))


def _caption(record: FitRecord, interval: Interval) -> str:
    kind = "band" if interval.side == "both" else "bound"
    return f"{text.method_name(record)}, with {interval} pointwise {kind}"


def over_time(
    record: FitRecord, what: str, grouping: Grouping, interval: Interval, ax: "Axes | None"
) -> "Axes":
    """Draw the survival probability, the hazard or the cumulative hazard."""
    groups, sample = _groups(record, *grouping), record.likelihood.sample
    lasts = [_times(record, group, False)[-1] for group in groups]
    log = max(lasts) > 15 * min(lasts)
    marks = record.changes_and_lags(tuple(s for g in groups for s in g.patterns.schedules))
    empirical = "Turnbull" if (sample.inspected | sample.truncated).any() else "Kaplan-Meier"
    drawn = _curves(record, _QUESTIONS[what], groups, log, interval)
    return curves.over_time(drawn, what, empirical, marks, log, _caption(record, interval), ax)


def probability(
    record: FitRecord, grouping: Grouping, interval: Interval, ax: "Axes | None"
) -> "Axes":
    """Draw on Weibull probability paper."""
    groups = _groups(record, *grouping)
    marks = record.changes_and_lags(tuple(s for g in groups for s in g.patterns.schedules))
    drawn = _curves(record, questions.survival, groups, True, interval)
    return curves.probability_paper(drawn, marks, _caption(record, interval), ax)


def residuals(record: FitRecord, ax: "Axes | None") -> "Axes":
    """Draw the Cox-Snell residuals."""
    found = units.cox_snell(record.likelihood, record.typical)
    return diagnostics.residuals(found.empirical().between(1.0, np.exp(-found.limit.max())), ax)


def laws_of(record: FitRecord) -> list[str]:
    """Return the numeric stresses and covariates along which the fit can speak."""
    encoders = record.layout.encoders.values()
    names = [v for v in variables(record.spec) if not any(v in e.categories for e in encoders)]
    free = "step" in variables(record.spec)
    return [v for v in names if v != "step" and not (free and find(v, stress_names(record.spec)))]


def life_stress(
    record: FitRecord,
    interval: Interval,
    ax: "Axes | None",
    stress: str | None = None,
    p: ArrayLike = (0.1, 0.5),
    use: float | None = None,
    at: Mapping[str, object] | None = None,
    cause: object = None,
) -> "Axes":
    """Draw quantiles of life against a stress that is held constant."""
    likelihood, laws = record.likelihood, laws_of(record)
    if not laws or (name := find(stress or laws[0], laws)) is None:
        raise ModelError(
            "Life against stress needs a law in that stress, such as scale='log(volts)' "
            f"with shape='1'. {suggest(stress or '', laws)}"
        )
    by_cell = likelihood.patterns.by_cell(name).astype(float)
    tested = by_cell[likelihood.coordinates.life_tables[0].reached > 0]
    ends = [tested.min(), tested.max(), *([] if use is None else [use])]
    grid, shares = np.linspace(min(ends), max(ends), 31), np.ravel(questions.numbers("p", p, 1))
    if len(settings(record.spec, at)) > 1:
        raise ModelError("Here at takes one value for each of the other stresses.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the plot shades what was tested
        conditions = Conditions({**(at or {}), name: grid}, cause=cause)
        table = answer_table(record, questions.quantile(shares), conditions, interval)
    limits = table[list(LIMITS)].to_numpy().reshape(len(grid), len(shares), 3)
    drawn = [
        curves.Curve(
            f"B{100 * s:g} life", _band(pd.DataFrame(limits[:, i], grid, LIMITS), interval)
        )
        for i, s in enumerate(shares)
    ]
    levels = by_cell.reshape(-1, likelihood.patterns.steps)
    held = ((np.ptp(levels, axis=1) == 0) & (likelihood.patterns.level < 0))[
        likelihood.sample.pattern
    ]
    constant = likelihood.sample.select(held & (cause is None))
    points = pd.DataFrame(
        {"stress": levels[constant.pattern, 0], "time": constant.time, "event": constant.event}
    )
    return curves.life_stress(
        drawn, name, (ends[0], ends[1]), points, _caption(record, interval), ax
    )


def lag(fits: Sequence[FitRecord], name: str, ax: "Axes | None") -> "Axes":
    """Draw a lag's profile likelihood and its posterior, from whichever fits have them."""
    profile = draws = None
    for fit in reversed([fit for fit in fits if name in fit.layout.names]):
        if fit.method == "bayes":
            draws = summaries.parameter_draws(fit)[name].to_numpy()
        elif fit.method != "least_squares":
            profile = summaries.profile_table(fit, name)
    if profile is None and draws is None:
        raise ModelError("A least squares fit has no profile; set it beside an MLE or a posterior.")
    return diagnostics.lag(name, profile, draws, ax)


def estimates(fits: Sequence[FitRecord], interval: Interval, ax: "Axes | None") -> "Axes":
    """Draw a forest plot of some fits' estimates and intervals."""
    links = {n: link for f in fits for n, link in zip(f.layout.names, f.layout.links, strict=True)}
    return diagnostics.forest(text.labelled(fits, interval), links, str(interval), ax)
