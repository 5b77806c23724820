"""The plots of a fit: this gathers their tables, and `curves` and `diagnostics` draw them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers import questions, summaries
from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.answers.scenario import Conditions, settings, tested_range
from bayes_crm.answers.tables import LIMITS, populations_for, question_limits, table_and_warnings
from bayes_crm.answers.tested_lots import effects_table
from bayes_crm.checks.residuals import cox_snell
from bayes_crm.errors import ModelError, suggest
from bayes_crm.intervals.dispatch import check_interval
from bayes_crm.intervals.interval import Interval
from bayes_crm.output import text
from bayes_crm.output.plots import bands, model_checks
from bayes_crm.output.plots.groups import Grouping, groups_of, observed_of, times_for
from bayes_crm.output.plots.stress import draw_stresses
from bayes_crm.output.plots.style import method_index
from bayes_crm.spec.description import find, remedy_for_steps, stress_names, variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SCHEDULES = 7
_TITLE_WIDTH = 56  # characters that fit above a plot in the report
_QUESTIONS = {
    "Survival probability": questions.survival,
    "Hazard": questions.hazard,
    "Cumulative hazard": questions.cumulative_hazard,
}


def _for_each(fits: Sequence[FitRecord], interval: Interval) -> list[Interval]:
    """Return each fit's interval. A method that only one of two has is taken as for that one."""
    found = []
    refusal = None
    for fit in fits:
        try:
            found.append(check_interval(interval, fit.method))
        except ModelError as error:
            if refusal or len(fits) == 1:
                raise
            refusal = error
            found.append(check_interval(interval._replace(method="auto"), fit.method))
    return found


def _curve(
    fits: Sequence[FitRecord], k: int, names: list[str], j: int, table: pd.DataFrame, side: str
) -> bands.Curve:
    """Return fit k's curve for group j: in the method's colour if alone, else in the group's."""
    # A one-sided bound is shaded only as far as the estimate, so that other curves stay visible.
    unbounded = {"lower": ["upper"], "upper": ["lower"]}.get(side, [])
    table = table.assign(**dict.fromkeys(unbounded, table["estimate"]))
    method = text.labels(fits)[k]
    name = names[j] or method
    if names[j] and len(fits) > 1:
        name = f"{names[j]}, {method}"
    colour_index = method_index(method) if len(names) == 1 else j
    return bands.Curve(name, table, colour_index, dashed=k < len(fits) - 1)


def _curves(
    fits: Sequence[FitRecord],
    ask: Callable[[np.ndarray], questions.Question],
    grouping: Grouping,
    log: bool,
    interval: Interval,
) -> list[bands.Curve]:
    found = []
    grids = {g.name: times_for(fits[-1], g, log) for g in groups_of(fits[-1], grouping)}
    for k, (fit, own) in enumerate(zip(fits, _for_each(fits, interval), strict=True)):
        groups = groups_of(fit, grouping)
        for j, group in enumerate(groups):
            time = grids[group.name] if group.name in grids else times_for(fit, group, log)
            question = ask(time)
            asked = fit.with_effects() if group.own_lot else fit
            population = populations_for(asked, question, [group.patterns], None, own)[0]
            limits = question_limits(asked, question, [population], own)
            names = [g.name for g in groups]
            table = pd.DataFrame(limits.T, time, LIMITS)
            with_data = fit is fits[-1] and ask is not questions.hazard
            observed = observed_of(asked, group) if with_data else None
            found.append(_curve(fits, k, names, j, table, own.side)._replace(observed=observed))
    return found


def _labels(fits: Sequence[FitRecord], interval: Interval, ax: "Axes | None") -> bands.Labels:
    kind = "band" if interval.side == "both" else "bound"
    who = " and ".join(text.labels(fits)) if len(fits) > 1 else text.method_name(fits[0])
    plural = "s" if len(fits) > 1 else ""
    title = f"{who}, with {interval} pointwise {text.interval_kinds(fits)} {kind}{plural}"
    if len(title) > _TITLE_WIDTH:
        title = title.replace(", with ", ", with\n")
    if ax is not None and ax.lines and ax.get_title() != title:  # another fit is there already
        title = f"Estimates with pointwise {kind}s"
    return bands.Labels(title, fits[-1].time_unit)


def _marks(record: FitRecord, grouping: Grouping) -> tuple[list[tuple[float, float]], bool]:
    """Return the changes and lags to mark, and whether the curves' lengths call for log time."""
    groups = groups_of(record, grouping)
    lasts = [times_for(record, group, False)[-1] for group in groups]
    marks = record.changes_and_lags(tuple(s for g in groups for s in g.patterns.schedules))
    return [mark for mark in marks if mark[0] < max(lasts)], max(lasts) > 15 * min(lasts)


def over_time(
    fits: Sequence[FitRecord], what: str, grouping: Grouping, interval: Interval, ax: "Axes | None"
) -> "Axes":
    """Draw the survival probability, the hazard or the cumulative hazard of one fit or two."""
    marks, log = _marks(fits[-1], grouping)
    drawn = _curves(fits, _QUESTIONS[what], grouping, log, interval)
    ax = bands.over_time(drawn, what, marks, log, _labels(fits, interval, ax), ax)
    groups = [group.patterns for group in groups_of(fits[-1], grouping)]
    followed = dict.fromkeys(p.schedules[i] for p in groups for i in np.unique(p.profile))
    if len(followed) <= _MOST_SCHEDULES and not (all(p.plain for p in groups) or ax.child_axes):
        draw_stresses(ax, list(followed))
    return ax


def probability(
    fits: Sequence[FitRecord], grouping: Grouping, interval: Interval, ax: "Axes | None"
) -> "Axes":
    """Draw on Weibull probability paper."""
    drawn = _curves(fits, questions.survival, grouping, True, interval)
    marks = _marks(fits[-1], grouping)[0]
    return bands.probability_paper(drawn, marks, _labels(fits, interval, ax), ax)


def residuals(record: FitRecord, ax: "Axes | None") -> "Axes":
    """Draw the Cox-Snell residuals."""
    found = cox_snell(record.likelihood.population, record.likelihood.sample, record.typical)
    ends = np.exp(-np.array([found.entry.min(), found.limit.max()]))
    points = found.plotting_positions().between(*ends)
    return model_checks.residuals(points, method_index(text.label(record)), ax)


def laws_of(record: FitRecord) -> list[str]:
    """Return the numeric stresses and covariates at any value of which the fit can predict."""
    encoders = record.layout.encoders.values()
    names = [v for v in variables(record.spec) if not any(v in e.categories for e in encoders)]
    free = "step" in variables(record.spec)
    return [v for v in names if v != "step" and not (free and find(v, stress_names(record.spec)))]


def life_stress(
    fits: Sequence[FitRecord],
    interval: Interval,
    ax: "Axes | None",
    stress: str | None = None,
    p: ArrayLike = (0.1, 0.5),
    use: float | None = None,
    at: Mapping[str, object] | None = None,
    cause: object = None,
) -> "Axes":
    """Draw quantiles of life against a stress that is held constant."""
    record = fits[-1]
    likelihood = record.likelihood
    laws = laws_of(record)
    if not laws or (name := find(stress or laws[0], laws)) is None:
        remedy = f"For that, {remedy_for_steps(record.spec)}."
        raise ModelError(
            "A plot of life against stress needs a life-stress law for that stress. "
            + (suggest(stress or "", laws) if laws else remedy)
        )
    by_cell = likelihood.patterns.by_cell(name).astype(float)
    ends = [*tested_range(likelihood, name), *([] if use is None else [use])]
    if not likelihood.patterns.plain and 0 <= ends[0] < 1e-9 * ends[1]:  # a law may lack 0
        ends[0] = 0.05 * ends[1]
    points = 13 if record.spec.lot else 41  # a new lot's life is slow to compute
    grid = np.linspace(min(ends), max(ends), points)
    shares = np.ravel(questions.numbers("p", p, 1))
    if len(settings(record.spec, at)) > 1:
        raise ModelError("Here at= takes one value for each of the other stresses.")
    drawn = []
    names = [f"B{100 * share:g} life" for share in shares]
    for k, (fit, own) in enumerate(zip(fits, _for_each(fits, interval), strict=True)):
        conditions = Conditions({**(at or {}), name: grid}, cause=cause)
        # The plot shades what was tested, so it needs no warning of extrapolation.
        table, _ = table_and_warnings(fit, questions.quantile(shares), conditions, own)
        limits = table[list(LIMITS)].to_numpy().reshape(len(grid), len(shares), 3)
        for j in range(len(shares)):
            band = pd.DataFrame(limits[:, j], grid, LIMITS)
            drawn.append(_curve(fits, k, names, j, band, own.side))
    levels = by_cell.reshape(-1, likelihood.patterns.steps)
    held = ((np.ptp(levels, axis=1) == 0) & (likelihood.patterns.level < 0))[
        likelihood.sample.pattern
    ]
    constant = likelihood.sample.select(held & (cause is None))
    units = pd.DataFrame(
        {"stress": levels[constant.pattern, 0], "time": constant.time, "event": constant.event}
    )
    labels = _labels(fits, interval, ax)
    return bands.life_stress(drawn, name, (ends[0], ends[1]), use, units, labels, ax)


def lag(fits: Sequence[FitRecord], name: str, ax: "Axes | None") -> "Axes":
    """Draw a lag's profile likelihood and its posterior, from whichever fits have them."""
    profile = draws = None
    for fit in reversed([fit for fit in fits if name in fit.layout.names]):
        if isinstance(fit, PosteriorRecord):
            draws = fit.parameter_draws()[name].to_numpy()
        elif fit.method != "least_squares":
            profile = summaries.profile_table(fit, name)
    if profile is None and draws is None:
        raise ModelError(
            "A least squares fit has no profile likelihood; plot it beside an MLE or a posterior."
        )
    return model_checks.lag(name, fits[-1].time_unit, profile, draws, ax)


def estimates(fits: Sequence[FitRecord], interval: Interval, ax: "Axes | None") -> "Axes":
    """Draw a forest plot of some fits' estimates and intervals."""
    links = {n: link for f in fits for n, link in zip(f.layout.names, f.layout.links, strict=True)}
    level = f"{interval} {text.interval_kinds(fits)}"
    return model_checks.forest(text.labelled(fits, interval), links, level, ax)


def lots(fits: Sequence[FitRecord], interval: Interval, ax: "Axes | None") -> "Axes":
    """Draw each lot's effect with its interval, by some fits."""
    tables = {
        name: effects_table(fit, interval)
        for name, fit in zip(text.labels(fits), fits, strict=True)
    }
    assert fits[-1].spec.lot is not None
    return model_checks.lots(tables, fits[-1].spec.lot.parameter, str(interval), ax)
