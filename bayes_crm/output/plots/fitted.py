"""The plots of a fit: this gathers their tables, and `curves` and `diagnostics` draw them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers import questions, summaries
from bayes_crm.answers.average_record import (
    AnyRecord,
    AverageRecord,
    Part,
    estimates_of,
    lead_of,
    limits_of,
)
from bayes_crm.answers.average_tables import plot_warnings, table_and_warnings
from bayes_crm.answers.member_conditions import joint_settings
from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.answers.scenario import Conditions, settings, tested_range
from bayes_crm.answers.tables import LIMITS, populations_for
from bayes_crm.answers.tested_lots import effects_table
from bayes_crm.checks.residuals import cox_snell
from bayes_crm.errors import ModelError, suggest, warn
from bayes_crm.intervals.dispatch import by_name, for_each, parameter_kind
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.mixture import ENVELOPE, of_members
from bayes_crm.output import text
from bayes_crm.output.plots import bands, model_checks
from bayes_crm.output.plots.curve_options import (
    CurveOptions,
    begun_at,
    checked_times,
    grid_of,
    is_geometric,
    relabelled,
)
from bayes_crm.output.plots.groups import (
    Group,
    Grouping,
    Shared,
    drawn_at,
    extended,
    observed_of,
    shared_groups,
    times_for,
    with_corners,
)
from bayes_crm.output.plots.interpolation import interpolated
from bayes_crm.output.plots.pairs import legend_names, of_different_data
from bayes_crm.output.plots.stress import draw_stresses
from bayes_crm.output.plots.style import method_index, unused_colours
from bayes_crm.spec.description import remedy_for_steps, stress_names, variables
from bayes_crm.spec.labels import find

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SCHEDULES = 7
_TITLE_WIDTH = 56  # characters that fit above a plot in the report
_QUESTIONS = {
    "Survival probability": questions.survival,
    "Hazard": questions.hazard,
    "Cumulative hazard": questions.cumulative_hazard,
}
_AS_TESTED = CurveOptions()


def _for_each(fits: Sequence[AnyRecord], interval: Interval) -> list[Interval]:
    return for_each([fit.method for fit in fits], interval)


def _curve(
    fits: Sequence[AnyRecord], k: int, names: list[str], j: int, table: pd.DataFrame, side: str
) -> bands.Curve:
    """Return fit k's curve for group j: in the method's colour if alone, else in the group's."""
    # A one-sided bound is shaded only as far as the estimate, so that other curves stay visible.
    unbounded = {"lower": ["upper"], "upper": ["lower"]}.get(side, [])
    table = table.assign(**{end: table["estimate"] for end in unbounded if end in table})
    method = legend_names(fits)[k]
    name = names[j] or method
    if names[j] and len(fits) > 1:
        name = f"{names[j]}, {method}"
    colour_index = method_index(method) if len(names) == 1 else j
    return bands.Curve(name, table, colour_index, dashed=k < len(fits) - 1)


def _groups(record: AnyRecord, grouping: Grouping) -> list[Group]:
    return [shared.group for shared in shared_groups(record, grouping)]


def _asked(record: FitRecord, group: Group) -> FitRecord:
    return record.with_effects() if group.own_lot else record


def _part(
    record: FitRecord,
    group: Group,
    ask: Callable[[np.ndarray], questions.Question],
    time: np.ndarray,
    interval: Interval,
) -> Part:
    """Return one fit's curve as a quantity of its coefficients."""
    asked = _asked(record, group)
    populations = populations_for(asked, ask(time), [group.patterns], None, of_members(interval))
    if not isinstance(asked, PosteriorRecord):
        return asked, ask(time).measure(populations)._replace(drawn=drawn_at(record, group, time))
    return asked, interpolated(lambda some: ask(some).measure(populations), time, asked.draws)


def _grids(
    fits: Sequence[AnyRecord], groups: list[list[Shared]], apart: bool, log: bool
) -> list[list[np.ndarray]]:
    """Return the times that suit each group of each fit. Like groups take the main fit's."""
    main = {each.group.name: times_for(lead_of(fits[-1]), each.group, log) for each in groups[-1]}
    return [
        [
            main[group.name]
            if group.name in main and not apart
            else times_for(lead_of(fit), group, log)
            for group, _ in own
        ]
        for fit, own in zip(fits, groups, strict=True)
    ]


def _table(
    fit: AnyRecord, parts: list[Part], time: np.ndarray, interval: Interval, band: bool
) -> pd.DataFrame:
    if band:
        return pd.DataFrame(limits_of(fit, parts, interval).T, time, LIMITS)
    return pd.DataFrame({"estimate": estimates_of(fit, parts, interval)}, time)


def _curves(
    fits: Sequence[AnyRecord],
    ask: Callable[[np.ndarray], questions.Question],
    grouping: Grouping,
    log: bool,
    interval: Interval,
    options: CurveOptions,
) -> list[bands.Curve]:
    found: list[bands.Curve] = []
    intervals = _for_each(fits, interval)
    groups = [shared_groups(fit, grouping) for fit in fits]
    # The groups of two tests differ, so each has its own times, colour and empirical curve.
    apart = of_different_data(fits) and grouping.at is None and grouping.steps is None
    if options.times is None:
        grids = _grids(fits, groups, apart, log)
    else:
        grids = [[grid_of(checked_times(options.times), log)] * len(own) for own in groups]
    first = min(grid[0] for own in grids for grid in own)
    last = max(grid[-1] for own in grids for grid in own)
    for k, (fit, own) in enumerate(zip(fits, intervals, strict=True)):
        lead = lead_of(fit)
        names = [shared.group.name for shared in groups[k]]
        for j, (group, each) in enumerate(groups[k]):
            time = extended(lead, group, grids[k][j], last, log)
            if log and ask is not questions.hazard:  # early hazards would stretch the other axis
                time = begun_at(first, time)
            if options.times is not None:
                time = with_corners(lead, group, time)
            parts = [_part(member, units, ask, time, own) for member, units in each]
            curve = _curve(fits, k, names, j, _table(fit, parts, time, own, options.band), own.side)
            with_data = (apart or k == len(fits) - 1) and ask is not questions.hazard
            observed = observed_of(_asked(lead, group), group) if with_data else None
            found.append(curve._replace(observed=observed, reach=grids[k][j][-1]))
    if apart and len(found) > len(fits):
        return [curve._replace(colour=len(found) - 1 - i) for i, curve in enumerate(found)]
    return found


def _styled(
    curves: list[bands.Curve], options: CurveOptions, ax: "Axes | None"
) -> list[bands.Curve]:
    """Give curves the user's names, and colours that differ from any on the axes."""
    names = relabelled([curve.label for curve in curves], options.label)
    colours = unused_colours(ax, [curve.colour for curve in curves])
    return [
        curve._replace(label=name, colour=colours[curve.colour])
        for curve, name in zip(curves, names, strict=True)
    ]


def _warn(
    fits: Sequence[AnyRecord],
    question: questions.Question,
    conditions: Conditions,
    interval: Interval,
    shown: str | None = None,
) -> None:
    """Give the warnings that the same answer would."""
    each = zip(fits, _for_each(fits, interval), strict=True)
    notes = [plot_warnings(fit, question, conditions, own, shown) for fit, own in each]
    warn(dict.fromkeys(note for own in notes for note in own))


def _labels(
    fits: Sequence[AnyRecord], interval: Interval, ax: "Axes | None", band: bool = True
) -> bands.Labels:
    kind = "band" if interval.side == "both" else "bound"
    if interval.method == ENVELOPE:
        kind = "envelope" if interval.side == "both" else "envelope bound"
    who = " and ".join(text.labels(fits)) if len(fits) > 1 else text.method_name(fits[0])
    if of_different_data(fits):
        who = "Two tests"
    plural = "s" if len(fits) > 1 else ""
    title = f"{who}, with {interval} pointwise {text.interval_kinds(fits)} {kind}{plural}"
    if len(title) > _TITLE_WIDTH:
        title = title.replace(", with ", ", with\n")
    if not band:
        title = who
    if ax is not None and ax.lines and ax.get_title() != title:  # another fit is there already
        has_bands = band or "pointwise" in ax.get_title()
        title = f"Estimates with pointwise {kind}s" if has_bands else "Estimates"
    return bands.Labels(title, lead_of(fits[-1]).time_unit)


def _calls_for_log(drawn: AnyRecord, grouping: Grouping, options: CurveOptions) -> bool:
    """Tell whether the user's grid, or else the curves' unlike lengths, call for log time."""
    if options.times is not None:
        return is_geometric(checked_times(options.times))
    lasts = [times_for(lead_of(drawn), group, False)[-1] for group in _groups(drawn, grouping)]
    return bool(max(lasts) > 15 * min(lasts))


def _changes(drawn: AnyRecord, grouping: Grouping) -> list[tuple[float, float]]:
    groups = _groups(drawn, grouping)
    return lead_of(drawn).changes_and_lags(tuple(s for g in groups for s in g.patterns.schedules))


def _against_time(
    fits: Sequence[AnyRecord],
    ask: Callable[[np.ndarray], questions.Question],
    grouping: Grouping,
    log: bool,
    interval: Interval,
    options: CurveOptions,
    ax: "Axes | None",
) -> tuple[list[bands.Curve], bands.TimeAxis]:
    """Return the curves and their axis of time, and give their warnings."""
    curves = _styled(_curves(fits, ask, grouping, log, interval, options), options, ax)
    first = min(curve.table.index[0] for curve in curves)
    last = max(curve.table.index[-1] for curve in curves)
    tests = fits if of_different_data(fits) else fits[-1:]
    is_new = grouping.at is not None or grouping.steps is not None
    asked = [fit for fit in fits if is_new or lead_of(fit).tested is not None]
    if options.warns and asked and (is_new or options.times is not None):
        conditions = Conditions(grouping.at, grouping.steps)
        _warn(asked, ask(np.array([last])), conditions, interval)
    changes = sorted({mark for fit in tests for mark in _changes(fit, grouping) if mark[0] < last})
    with_data = [lead_of(fit) for fit in tests if lead_of(fit).tested is not None]
    ends = sorted({fit.likelihood.sample.time.max() for fit in with_data})
    limits = None
    if options.times is not None:
        limits = (first if log else checked_times(options.times)[0], last)
    return curves, bands.TimeAxis(log, changes, [end for end in ends if end < last], limits)


def over_time(
    fits: Sequence[AnyRecord],
    what: str,
    grouping: Grouping,
    interval: Interval,
    ax: "Axes | None",
    options: CurveOptions = _AS_TESTED,
) -> "Axes":
    """Draw the survival probability, the hazard or the cumulative hazard of one fit or two."""
    log = _calls_for_log(fits[-1], grouping, options)
    drawn, axis = _against_time(fits, _QUESTIONS[what], grouping, log, interval, options, ax)
    ax = bands.over_time(drawn, what, axis, _labels(fits, interval, ax, options.band), ax)
    groups = [group.patterns for group in _groups(fits[-1], grouping)]
    followed = dict.fromkeys(p.schedules[i] for p in groups for i in np.unique(p.profile))
    if len(followed) <= _MOST_SCHEDULES and not (all(p.plain for p in groups) or ax.child_axes):
        draw_stresses(ax, list(followed))
    return ax


def probability(
    fits: Sequence[AnyRecord],
    grouping: Grouping,
    interval: Interval,
    ax: "Axes | None",
    options: CurveOptions = _AS_TESTED,
) -> "Axes":
    """Draw on Weibull probability paper."""
    drawn, axis = _against_time(fits, questions.survival, grouping, True, interval, options, ax)
    return bands.probability_paper(drawn, axis, _labels(fits, interval, ax, options.band), ax)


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


def _with_law(drawn: AnyRecord, stress: str | None) -> FitRecord:
    """Return the fit, or a member of the average that has a law for this stress if any has."""
    members = drawn.members.values() if isinstance(drawn, AverageRecord) else ()
    return next((fit for fit in members if find(stress or "", laws_of(fit))), lead_of(drawn))


def _tested_stress(record: FitRecord, name: str) -> tuple[float, float] | None:
    """Return the range of a stress in the data or, without data, in the schedule if it is there."""
    if record.tested is None and not find(name, stress_names(record.spec)):
        return None
    low, high = tested_range(record.likelihood, name)
    if not record.likelihood.patterns.plain and 0 <= low < 1e-9 * high:  # a law may lack 0
        low = 0.05 * high
    return low, high


def life_stress(
    fits: Sequence[AnyRecord],
    interval: Interval,
    ax: "Axes | None",
    stress: str | None = None,
    p: ArrayLike = (0.1, 0.5),
    use: float | None = None,
    at: Mapping[str, object] | None = None,
    cause: object = None,
    warns: bool = False,
) -> "Axes":
    """Draw quantiles of life against a stress that is held constant."""
    record = _with_law(fits[-1], stress)
    likelihood = record.likelihood
    laws = laws_of(record)
    if not laws or (name := find(stress or laws[0], laws)) is None:
        remedy = f"For that, {remedy_for_steps(record.spec)}."
        raise ModelError(
            "A plot of life against stress needs a life-stress law for that stress. "
            + (suggest(stress or "", laws) if laws else remedy)
        )
    by_cell = likelihood.patterns.by_cell(name).astype(float)
    warns = warns and (bool(at) or use is not None)
    at = dict(at or {})
    tested = _tested_stress(record, name)
    wanted = np.ravel(np.asarray(at.pop(find(name, at), ()), dtype=float))
    ends = [*(tested or ()), *wanted, *([] if use is None else [use])]
    if tested is None and len(set(ends)) < 2:
        raise ModelError(
            f"This prior has no data to give a range of {name!r}. Give its ends, as in "
            f"at={{{name!r}: [low, high]}}."
        )
    is_slow = record.spec.lot or any(fit.method == "mle_average" for fit in fits)
    points = 13 if is_slow else 41
    grid = np.linspace(min(ends), max(ends), points)
    shares = np.ravel(questions.numbers("p", p, 1))
    main = fits[-1]
    asked = joint_settings(main, at) if isinstance(main, AverageRecord) else settings(main.spec, at)
    if len(asked) > 1:
        raise ModelError("Here at= takes one value for each of the other stresses.")
    if warns:  # the plot shades the tested range of its own stress
        at_ends = Conditions({**at, name: grid[[0, -1]]}, cause=cause)
        _warn(fits, questions.quantile(shares), at_ends, interval, shown=name)
    drawn = []
    names = [f"B{100 * share:g} life" for share in shares]
    for k, (fit, own) in enumerate(zip(fits, _for_each(fits, interval), strict=True)):
        conditions = Conditions({**at, name: grid}, cause=cause)
        table, _ = table_and_warnings(fit, questions.quantile(shares), conditions, own)
        limits = table[list(LIMITS)].to_numpy().reshape(len(grid), len(shares), 3)
        for j in range(len(shares)):
            band = pd.DataFrame(limits[:, j], grid, LIMITS)
            drawn.append(_curve(fits, k, names, j, band, own.side))
    levels = by_cell.reshape(-1, likelihood.patterns.steps)
    held = ((np.ptp(levels, axis=1) == 0) & (likelihood.patterns.level < 0))[
        likelihood.sample.pattern
    ]
    constant = likelihood.sample.select(held & (cause is None and record.tested is not None))
    units = pd.DataFrame(
        {"stress": levels[constant.pattern, 0], "time": constant.time, "event": constant.event}
    )
    labels = _labels(fits, interval, ax)
    return bands.life_stress(drawn, name, tested, use, units, labels, ax)


def estimates(
    fits: Sequence[FitRecord], level: Interval, methods: str | Mapping[str, str], ax: "Axes | None"
) -> "Axes":
    """Draw a forest plot of some fits' estimates and intervals."""
    links = {n: link for f in fits for n, link in zip(f.layout.names, f.layout.links, strict=True)}
    estimators = {name: fit.method for name, fit in zip(text.labels(fits), fits, strict=True)}
    intervals = by_name(estimators, level, methods).values()
    tables = {}
    kinds = {}
    for name, fit, interval in zip(legend_names(fits), fits, intervals, strict=True):
        tables[name] = summaries.summary(fit, interval)
        kinds[name] = parameter_kind(fit.method, interval)
    return model_checks.forest(tables, links, kinds, ax)


def lots(fits: Sequence[FitRecord], interval: Interval, ax: "Axes | None") -> "Axes":
    """Draw each lot's effect with its interval, by some fits."""
    tables = {
        name: effects_table(fit, interval)
        for name, fit in zip(text.labels(fits), fits, strict=True)
    }
    assert fits[-1].spec.lot is not None
    return model_checks.lots(tables, fits[-1].spec.lot.parameter, str(interval), ax)
