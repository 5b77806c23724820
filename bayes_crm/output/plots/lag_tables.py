"""What the plot of a lag shows: the hazard across one change, and what is known of its lag."""

from collections.abc import Sequence
from numbers import Integral
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers import questions, summaries
from bayes_crm.answers.average_record import limits_of
from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.answers.scenario import At, settings
from bayes_crm.answers.tables import LIMITS, populations_for, untested
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, suggest
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure, columns_measure
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.setting import Setting, names_a_lot, scenario, setting_names
from bayes_crm.output import text
from bayes_crm.output.plots import lag_panels
from bayes_crm.output.plots.bands import Curve
from bayes_crm.output.plots.lag_panels import Bridge, Knowledge, Stop, Trace
from bayes_crm.output.plots.pairs import legend_names, of_different_data
from bayes_crm.output.plots.style import method_index
from bayes_crm.spec.formula import parse
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.schedule import Schedule, stays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 40  # of a curve, beside its corners; an MLE's band takes a search at each
_MOST_SETTINGS = 4
_MOST_MARKS = 12
_SURE = 0.5  # a standard error of a log lag, below which its profile is near a parabola
_ROOTS = np.array([0.4, 0.9, 1.4, 1.96, 2.7])  # of the deviance, where a derived lag is profiled


class Choice(NamedTuple):
    """Which lag is drawn."""

    name: str | None  # the parameter; None for a known lag, or for the lag that a formula gives
    mode: int
    change: int  # its number in the schedule, from 1


class Subject(NamedTuple):
    """One fit, and some units that follow one schedule."""

    fit: FitRecord
    units: Patterns
    label: str
    colour: int


def _change_times(schedule: Schedule) -> np.ndarray:
    """Return the times of a schedule's changes; in a cycle, those of the first."""
    starts = np.append(schedule._segments.start[1:], schedule.period or np.inf)
    return starts[: len(stays(schedule))]


def _choose(record: FitRecord, name: str | None, change: int | None) -> Choice:
    spec = record.spec
    if not spec.has_lag:
        raise ModelError("This needs a model with a lag, such as one with lag='estimate'.")
    if change is not None and not (isinstance(change, Integral) and change >= 1):
        raise ModelError(f"change must be the number of a change, from 1, not {change!r}.")
    blocks = [block for block in record.layout.blocks if block.parameter == "lag"]
    if not blocks:
        if name is not None:
            raise ModelError("The lag of this model is known, so it has no name. Use change=.")
        return Choice(None, 0, change or 1 + int(np.flatnonzero(spec.lag)[0]))
    owners = {each: block for block in blocks for each in (block.variable, *block.names)}
    if name is not None and name not in owners:
        raise ModelError(f"This fit has no lag named {name!r}. {suggest(name, owners)}")
    block = owners[name] if name else blocks[0]
    if spec.lag != "step":
        whole = None if spec.lag_formula or not block.names else block.variable
        return Choice(name if name in block.names else whole, block.mode, change or 1)
    if name in block.names:
        own = int(block.terms[block.names.index(name)])
        if change not in (None, own):
            raise ModelError(f"{name} is the lag of change {own}. Give only name= or change=.")
        change = own
    change = change or int(block.terms[0] if block.terms else 1)
    name = f"{block.variable}[{change}]"
    return Choice(name if name in block.names else None, block.mode, change)


def _with_typical_values(record: FitRecord, setting: Setting) -> Setting:
    """Add the median of each covariate of the lag's formula, or its most frequent category."""
    formula = record.spec.lag_formula
    units = record.likelihood.patterns
    typical = {}
    for name in parse(formula).variables if formula else ():
        if name in units.columns and name not in setting:
            shares = pd.Series(units.share).groupby(units.columns[name]).sum()
            is_category = name in record.layout.encoders["lag"].categories
            past_half = shares.cumsum() >= 0.5 * shares.sum()
            typical[name] = shares.idxmax() if is_category else past_half.idxmax()
    return setting | typical


def _on_one_schedule(record: FitRecord, setting: Setting, change: int) -> Patterns:
    """Return the units of the most frequent schedule that has so many changes."""
    asked = scenario(record.layout, record.tested, setting, None)
    counts = np.array([len(stays(schedule)) for schedule in asked.schedules])
    own_share = asked.share * (asked.level <= 0)
    shares = np.bincount(asked.profile, own_share, len(counts)) * (counts >= change)
    if not counts.any():
        raise ModelError(
            "With this at= the stress never changes, so there is no lag to draw. Give only "
            "covariates, or a profile that has a change."
        )
    if not shares.any():
        raise ModelError(f"There is no change {change}; these units have at most {counts.max()}.")
    best = int(shares.argmax())
    index = np.flatnonzero(asked.profile == best)
    return asked.select(index, asked.share[index] / shares[best])._replace(
        profile=np.zeros_like(index),
        schedules=asked.schedules[best : best + 1],
        labels=asked.labels[best : best + 1],
        panels=asked.panels[best : best + 1],
    )


def _in_words(setting: Setting) -> str:
    return ", ".join(f"{name} = {_short(value)}" for name, value in setting.items())


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else label(value)


def _subjects(fits: Sequence[FitRecord], asked: list[Setting], change: int) -> list[Subject]:
    """Return each fit at one setting, or the main fit at each of several. The main one is last."""
    if len(asked) > _MOST_SETTINGS:
        raise ModelError(f"at holds {len(asked)} settings; the plot has room for {_MOST_SETTINGS}.")
    main = fits[-1]
    found = []
    if len(asked) > 1:
        for j, setting in enumerate(asked):
            units = _on_one_schedule(main, setting, change)
            beyond = " (extrapolated)" if untested(main, units) else ""
            found.append(Subject(_for(main, setting), units, _in_words(setting) + beyond, j))
        return found
    for name, fit in zip(legend_names(fits), fits, strict=True):
        if fit.spec.schedules == main.spec.schedules:
            known = settings(fit.spec, {k: v for k, v in asked[0].items() if _uses(fit, k)})
            units = _on_one_schedule(fit, known[0], change)
            found.append(Subject(_for(fit, known[0]), units, name, method_index(name)))
    return found


def _uses(fit: FitRecord, name: str) -> bool:
    return find(name, setting_names(fit.spec)) is not None


def _for(fit: FitRecord, setting: Setting) -> FitRecord:
    return fit.with_effects() if names_a_lot(fit.spec, setting) else fit


def _lag_measure(subject: Subject, choice: Choice) -> Measure:
    """Return the log of the lag that these units have at the chosen change."""
    system = subject.fit.layout.population(subject.units.select(np.array([0]), np.ones(1))).system
    schedule = system.schedule
    assert schedule is not None
    mode = system.modes[choice.mode]

    def log_lag(coef: np.ndarray) -> np.ndarray:
        lag = mode.lag_by_cell(NUMPY, schedule, coef)[..., choice.change, None]
        return NUMPY.safe_log(lag + np.zeros((len(coef), 1)))

    return columns_measure(log_lag, 1)._replace(inverse_link=np.exp)


def _times(subject: Subject, choice: Choice, lag: float) -> np.ndarray:
    """Return times from a little before the change until the bridge is over."""
    changes = _change_times(subject.units.schedules[0])
    change = changes[choice.change - 1]
    watched = subject.fit.likelihood.sample.time.max() - change
    room = min(stays(subject.units.schedules[0])[choice.change - 1], max(watched, 0.0)) or change
    is_linear = subject.fit.spec.bridge == "linear"
    span = max(lag * (2.0 if is_linear else 4.0), 0.25 * room)
    span = min(span, 1.25 * room) if is_linear else span
    span = min(span, watched) if watched > 0 else span
    first = max(change - 0.3 * span, 1e-3 * span)
    corners = np.array([*changes, *changes + 1e-9 * span, change + lag])
    corners = corners[(corners > first) & (corners < change + span)]
    grid = np.linspace(first, change + span, _POINTS)
    return np.union1d(grid, corners[: 2 * _MOST_MARKS + 1])


def _hazard(subject: Subject, choice: Choice, time: np.ndarray, dashed: bool) -> Curve:
    fit = subject.fit
    question = questions.hazard(time)
    cause = fit.layout.causes[choice.mode] if fit.layout.causes else None
    populations = populations_for(fit, question, [subject.units], cause, Interval())
    limits = limits_of(fit, [(fit, question.measure(populations))], Interval())
    return Curve(subject.label, pd.DataFrame(limits.T, time, LIMITS), subject.colour, dashed)


def _bridge(subjects: list[Subject], choice: Choice, setting: Setting) -> Bridge:
    main = subjects[-1]
    layout = main.fit.layout
    # A prior's band would hide a fit's, and another test's units may differ.
    subjects = [
        each
        for each in subjects
        if each.fit.method != "prior"
        and each.fit.layout.causes == layout.causes
        and not of_different_data([each.fit, main.fit])
    ] or [main]
    own = [each for each in subjects if each.label == main.label or each.fit.spec == main.fit.spec]
    lags = [_lag_measure(each, choice).values(each.fit.typical[None]).item() for each in own]
    time = _times(main, choice, max(lags))
    is_pair = subjects[0].fit.result is not main.fit.result and len(subjects) == 2
    curves = [_hazard(each, choice, time, is_pair and each is not main) for each in subjects]
    schedule = main.units.schedules[0]
    changes = _change_times(schedule)
    change = changes[choice.change - 1]
    others = changes[(changes > time[0]) & (changes < time[-1]) & (changes != change)]
    shaded = lags[-1] if is_pair or len(subjects) == 1 else 0.0
    marks = [(change, shaded), *((other, 0.0) for other in others[:_MOST_MARKS])]
    profiles = [name for name, each in main.fit.spec.schedules.items() if name and each == schedule]
    shown = ({"profile": profiles[0]} if profiles else {}) | setting
    shown |= {"cause": layout.causes[choice.mode]} if layout.causes else {}
    kinds = text.interval_kinds([each.fit for each in subjects[-1 - is_pair :]])
    title = f"Hazard across the change at {change:g}"
    title += f" ({_in_words(shown)})" if shown else ""
    return Bridge(curves, marks, f"{title},\nwith 95% pointwise {kinds} bands")


def _stop(fit: FitRecord, choice: Choice, end: float, is_profile: bool) -> Stop | None:
    """Say why a linear lag's profile, or its draws, go no further than `end`."""
    patterns = fit.likelihood.pooled.patterns
    sample = fit.likelihood.pooled.sample
    own = slice(choice.change - 1, choice.change) if fit.spec.lag == "step" else slice(None)
    opens = patterns.changes()[:, own].min(axis=1)
    rooms = [stays(schedule)[own].min(initial=np.inf) for schedule in patterns.schedules]
    limits = {
        "time to the last observation": (sample.time - opens[sample.pattern]).max(),
        "time to the next change": min(rooms),
    }
    reason = min(limits, key=limits.__getitem__)
    limit = float(limits[reason])
    if not is_profile:
        is_near = 0.8 * limit < end <= limit
        return Stop(limit, f"Prior ends at {limit:.3g}: {reason}") if is_near else None
    if not np.isclose(end, limit, rtol=1e-6):
        reason = "too few failures follow"
    return Stop(end, f"Profile ends at {end:.3g}: {reason}")


def _open_end(trace: Trace) -> Stop | None:
    """Say so if the profile of a lag that has no limit is still high where the plot leaves it."""
    if trace.deviance is None or trace.deviance[-1] > lag_panels.THRESHOLD:
        return None
    return Stop(trace.values[-1], "No upper limit: the profile goes on")


def _time_constants(fit: FitRecord, name: str) -> np.ndarray | None:
    """Return where to profile an exponential bridge's lag, which has no range of its own."""
    if fit.spec.bridge == "linear" or fit.spec.lag_formula:
        return None
    place = fit.layout.names.index(name)
    if (se := fit.estimate.se[place]) < _SURE:
        return np.exp(fit.estimate.coef[place] + se * np.linspace(-6, 6, 33))
    values = fit.likelihood.sample.time.max() * np.geomspace(1e-3, 10, 33)
    return np.union1d(values, np.clip(fit.estimates()[name], values[0], values[-1]))


def _of_parameter(fits: Sequence[FitRecord], choice: Choice, name: str) -> Knowledge:
    traces = []
    stops = []
    is_time = not fits[-1].spec.lag_formula
    for method, fit in zip(legend_names(fits), fits, strict=True):
        if name not in fit.layout.names or fit.method == "least_squares":
            continue
        if isinstance(fit, PosteriorRecord):
            trace = Trace(method, method_index(method), fit.parameter_draws()[name].to_numpy())
        else:
            profile = summaries.profile_table(fit, name, _time_constants(fit, name))
            values, deviance = profile[[name, "deviance"]].to_numpy().T
            trace = Trace(method, method_index(method), values, deviance)
        traces.append(trace)
        if is_time and fit.spec.bridge == "exponential":
            stops.append(_open_end(trace))
        elif is_time and fit.method != "prior":
            stops.append(_stop(fit, choice, trace.values.max(), trace.deviance is not None))
    unit = fits[-1].time_unit if is_time else None
    stop = next((stop for stop in stops if stop), None)
    return Knowledge(name, unit, traces, stop, is_time and fits[-1].spec.bridge == "exponential")


def _derived_trace(subject: Subject, choice: Choice) -> Trace:
    """Return the draws of the lag that a formula gives, or its profile from its bounds."""
    fit = subject.fit
    measure = _lag_measure(subject, choice)
    if isinstance(fit, PosteriorRecord):
        return Trace(subject.label, subject.colour, measure.values(fit.draws)[:, 0])
    intervals = (Interval(2 * NormalDist().cdf(z) - 1, method="likelihood") for z in _ROOTS)
    estimate, lower, upper = np.hstack([limits_of(fit, [(fit, measure)], i) for i in intervals])
    values = np.concatenate([lower[::-1], estimate[:1], upper])
    roots = np.concatenate([_ROOTS[::-1], [0.0], _ROOTS])
    is_finite = (values > 1e-6 * estimate[0]) & (values < 1e6 * estimate[0])
    return Trace(subject.label, subject.colour, values[is_finite], roots[is_finite] ** 2)


def _longest_searched(fit: FitRecord) -> float | None:
    """Return the longest typical lag that was searched, if the data allow a lag so long."""
    coordinates = fit.likelihood.coordinates
    ends = (
        coordinates.lag_limits[p.place] * np.exp(coordinates.working_lag(p.coef[-1], p.place))
        for p in fit.estimate.profiles
        if coordinates.where("lag")[p.place] and p.deviance[-1] < lag_panels.THRESHOLD
    )
    return min(map(float, ends), default=None)


def _with_stop(trace: Trace, fit: FitRecord) -> tuple[Trace, Stop | None]:
    """Say where a derived profile is limited by the search, and not by the data."""
    if trace.deviance is None or (end := _longest_searched(fit)) is None:
        return trace, None
    if fit.spec.bridge == "linear":
        return trace, Stop(end, f"Search for the typical lag ends at {end:.3g}")
    end = np.clip(end, trace.values[trace.deviance.argmin()], trace.values[-1])
    values = np.append(trace.values[trace.values < end], end)
    roots = np.interp(np.log(values), np.log(trace.values), np.sqrt(trace.deviance))
    trace = trace._replace(values=values, deviance=roots**2)
    return trace, _open_end(trace)


def _of_formula(subjects: list[Subject], choice: Choice, setting: Setting) -> Knowledge:
    main = subjects[-1].fit
    found = [
        _with_stop(_derived_trace(each, choice), each.fit)
        for each in subjects
        if isinstance(each.fit.spec.lag, str)
        and each.fit.method != "least_squares"
        and each.fit.layout.causes == main.layout.causes
    ]
    name = f"lag at {_in_words(setting)}" if setting else "lag"
    stop = next((stop for _, stop in found if stop), None)
    return Knowledge(name, main.time_unit, [trace for trace, _ in found], stop, True)


def check(record: FitRecord, name: str | None, change: int | None) -> None:
    """Refuse what cannot be drawn, before a second fit is made for the plot."""
    _choose(record, name, change)


def plot(
    fits: Sequence[FitRecord],
    ax: "Axes | None",
    name: str | None = None,
    at: At = None,
    change: int | None = None,
) -> "Axes":
    """Draw the bridge, and the lag's profile likelihood and posterior if it is estimated."""
    # The main fit is the last, unless the lag is the other's.
    fits = sorted(fits, key=lambda fit: (isinstance(fit.spec.lag, str), fit.spec.has_lag))
    main = fits[-1]
    choice = _choose(main, name, change)
    asked = [_with_typical_values(main, setting) for setting in settings(main.spec, at)]
    subjects = _subjects(fits, asked, choice.change)
    setting = asked[0] if len(asked) == 1 else {}
    knowledge = None
    if choice.name is not None:
        knowledge = _of_parameter(fits, choice, choice.name)
    elif main.spec.lag_formula:
        knowledge = _of_formula(subjects, choice, setting)
    return lag_panels.draw(_bridge(subjects, choice, setting), knowledge, main.time_unit, ax)
