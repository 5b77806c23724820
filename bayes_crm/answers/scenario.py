"""The units that a question is about: `at=` and `steps=` applied to the units of a fit."""

import itertools
import re
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.curves import Population
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.lag_design import as_entered
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.long_logs import logged_population
from bayes_crm.likelihood.lot_groups import of_a_new_lot
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.setting import Setting, names_a_lot, scenario, setting_names
from bayes_crm.spec.description import Spec, variables
from bayes_crm.spec.estimated_lag import PLAIN_LAGS, lag_rooms
from bayes_crm.spec.formula import parse
from bayes_crm.spec.initial_change import has_initial_lag
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.schedule import Schedule, with_levels
from bayes_crm.spec.steps import Steps

At: TypeAlias = Mapping[str, Any] | pd.DataFrame | None

_AT = re.compile(r"^at(?= |\[)|(?<= in )at\b|(?<= with )at(?==)")  # the argument, in a message


class Conditions(NamedTuple):
    """The options of an answer that say which units it is about."""

    at: At = None
    steps: Schedule | None = None
    cause: object = None
    use: At = None  # the setting that an acceleration factor compares with
    held: tuple[str, np.ndarray] | None = None  # a stress of `steps`, and levels to compare with


@contextmanager
def given_as(argument: str) -> Iterator[None]:
    """Make the errors of a setting name the argument that held it, in place of `at`."""
    try:
        yield
    except ModelError as error:
        if argument == "at" or not _AT.search(message := str(error)):
            raise
        raise ModelError(_AT.sub(argument, message).replace(", or pass data=", "")) from None


def settings(spec: Spec, at: At) -> list[Setting]:
    """Return each setting that `at` asks a model for."""
    return settings_among(setting_names(spec), at)


def settings_among(known: Sequence[str], at: At) -> list[Setting]:
    """Return each setting that `at` asks for: a frame's rows, or every combination of lists."""
    if at is None:
        return [{}]
    if isinstance(at, pd.DataFrame):
        found = at.to_dict("records")
    elif isinstance(at, Mapping | pd.Series):
        choices = [list(v) if np.ndim(v) else [v] for _, v in at.items()]
        found = [
            dict(zip(at.keys(), values, strict=True)) for values in itertools.product(*choices)
        ]
    else:
        raise ModelError(f"at must be a dict such as {{'volts': 2}} or a DataFrame, not {at!r}.")
    if not found:
        raise ModelError("at holds no values. Give at least one, or leave it out.")
    for name in found[0]:
        if find(str(name), known) is None:
            raise ModelError(
                f"at names {name!r}, which this model does not use. {suggest(name, known)}"
            )
    return [{find(name, known): value for name, value in row.items()} for row in found]


def tested_range(likelihood: Likelihood, name: str) -> tuple[float, float]:
    """Return the least and the greatest value of a number that any unit met, in any test."""
    likelihood = likelihood.pooled
    patterns = likelihood.patterns
    population = likelihood.population
    sample = likelihood.sample
    reached = likelihood.coordinates.life_tables[0].reached > 0
    reached &= ~patterns.before_test()
    first, last = (patterns.by_cell(name, share).astype(float) for share in (0.0, 1.0))
    if not population.plain:
        table = likelihood.coordinates.life_tables[0]
        last_time = np.zeros(len(patterns.share))
        first_pattern = np.arange(len(last_time)) - np.maximum(patterns.level, 0)
        np.maximum.at(last_time, sample.pattern, sample.time)
        edges = np.pad(population.changes, ((0, 0), (1, 1)), constant_values=(0.0, np.inf))
        with np.errstate(invalid="ignore"):  # the test may have ended part of the way along a panel
            share = ((last_time[first_pattern, None] - edges[:, :-1]) / np.diff(edges)).ravel()
        telling = (first == last) & (table.presence > 1e-6 * table.presence.sum())
        last = first + (last - first) * np.nan_to_num(np.minimum(share, 1.0))
        if population.period is None:  # the harmless foot of a ramp tests nothing
            failing = sum(each.failures for each in likelihood.coordinates.life_tables) > 0
            reached &= telling | failing | ~(share > 1)
    ends = np.append(first[reached], last[reached])
    return float(ends.min()), float(ends.max())


def _known_start(likelihood: Likelihood, asked: Patterns, name: str) -> np.ndarray:
    """Return the cells before the test in which a number has no effect, or is as it was tested."""
    before_test = asked.before_test()
    if not (before_test.any() and has_initial_lag(likelihood.spec)):
        return before_test
    tested = likelihood.patterns
    met = np.append(tested_range(likelihood, name), tested.by_cell(name)[tested.before_test()])
    wanted = asked.by_cell(name)
    return np.asarray(before_test & (wanted >= met.min()) & (wanted <= met.max()))


def _span(low: float, high: float) -> str:
    return f"only {low:g}" if low == high else f"{low:g} to {high:g}"


def _never_entered(likelihood: Likelihood, asked: Patterns, name: str) -> list[str]:
    """Describe a change to a stress beyond those at which the lag's formula was learned."""
    formula = likelihood.spec.lag_formula
    if formula is None or name in asked.columns or not find(name, parse(formula).variables):
        return []
    if not lag_rooms(asked.schedules):
        return []
    met = as_entered(likelihood.pooled.patterns).by_cell(name)
    wanted = as_entered(asked).by_cell(name)
    beyond = wanted[(wanted < met.min()) | (wanted > met.max())]
    span = _span(met.min(), met.max())
    return [f"the lag of a change to {name} = {level:g} (tested: {span})" for level in beyond[:1]]


def outside(likelihood: Likelihood, asked: Patterns) -> list[str]:
    """Describe each stress or covariate that is asked for beyond the range that was tested."""
    found = []
    tested = likelihood.patterns
    for name in variables(likelihood.spec) if asked is not tested else ():
        wanted = np.append(asked.by_cell(name, 0.0), asked.by_cell(name, 1.0))
        if name != "step" and tested.by_cell(name).dtype.kind != "O" and wanted.dtype.kind != "O":
            low, high = tested_range(likelihood, name)
            is_exact = likelihood.pooled.patterns.plain and asked.plain
            rounding = 0.0 if is_exact else 1e-8 * (high - low)
            is_beyond = (wanted < low - rounding) | (wanted > high + rounding)
            beyond = wanted[is_beyond & ~np.tile(_known_start(likelihood, asked, name), 2)]
            if len(beyond):
                shown = beyond[0 if asked.plain else np.abs(beyond - (low + high) / 2).argmax()]
                found.append(f"{name} = {shown:g} (tested: {_span(low, high)})")
            else:
                found += _never_entered(likelihood, asked, name)
    return found


def horizon(spec: Spec, asked: Patterns, last: float) -> float:
    """Return the time up to which the data describe these units, given the last observation.

    Values that are free in each step were seen only at the ages at which that step was run.
    """
    if "step" not in variables(spec):
        return last

    def agreement(schedule: Schedule, labels: np.ndarray, tested: Schedule) -> float:
        asked_at, tested_at = (s._segments.start[1:].tolist() for s in (schedule, tested))
        for time in sorted({0.0, *asked_at, *tested_at}):
            if labels[bisect(asked_at, time)] != bisect(tested_at, time) + 1:
                return min(time, last)
        if schedule.period == tested.period:
            return last
        return min(last, schedule.period or last, tested.period or last)

    return min(
        max(agreement(schedule, labels, tested) for tested in spec.schedules.values())
        for schedule, labels in zip(asked.schedules, asked.labels, strict=True)
    )


def mode_of(layout: Layout, cause: object) -> int:
    """Return the index of a failure mode."""
    if not layout.causes:
        raise ModelError("This needs a model with competing=True; this one pools all causes.")
    found = find(label(cause), layout.causes)
    if found is None:
        raise ModelError(f"There is no cause {cause!r}. {suggest(label(cause), layout.causes)}")
    return layout.causes.index(found)


def _check_room(lags: float | tuple[float, ...], rooms: tuple[float, ...]) -> None:
    for room, lag in sorted(zip(rooms, np.resize(lags, len(rooms)), strict=True)):
        if lag > room * (1 + 1e-9):
            raise ModelError(
                f"The lag may be as long as {lag:.4g}, which extends beyond the next change in a "
                f"schedule with changes {room:g} apart. Space the changes out, fix a shorter lag, "
                "or fit with bridge='exponential', which has no such limit."
            )


def population_of(
    layout: Layout, patterns: Patterns, cause: object, coef: np.ndarray, by_table: bool = False
) -> Population:
    """Lay a model out over the units asked about, for coefficients (values × size) like these.

    `by_table` is as for `of_a_new_lot`.
    """
    if layout.spec.lag in PLAIN_LAGS and layout.spec.bridge == "linear":
        _check_room(layout.lag_at(coef), lag_rooms(patterns.schedules))
    if layout.spec.lot is not None and coef.shape[-1] == layout.size:
        population = of_a_new_lot(layout, patterns, coef, by_table)
    else:
        population = logged_population(layout, patterns, coef) or layout.population(patterns)
    if cause is None:
        return population
    mode = mode_of(layout, cause)
    system = population.system
    return population._replace(system=system._replace(modes=system.modes[mode : mode + 1]))


def _one_use(spec: Spec, use: At) -> list[Setting]:
    with given_as("use"):
        uses = [] if use is None else settings(spec, use)
    if len(uses) > 1:
        raise ModelError("use must be one setting, such as {'volts': 2}.")
    return uses


def scenarios(
    layout: Layout, units: Patterns | None, conditions: Conditions
) -> Iterator[tuple[Setting, list[Patterns]]]:
    """Yield each setting that is asked about, with its units and then any units in use."""
    uses = _one_use(layout.spec, conditions.use)
    for setting in settings(layout.spec, conditions.at):
        if uses and layout.spec.lot is not None:  # a lot is compared with itself
            lot = layout.spec.lot.column
            both = next(
                ({lot: s[lot]} for s in (setting, *uses) if names_a_lot(layout.spec, s)), {}
            )
            setting = setting | both
            uses = [uses[0] | both]
        asked = [scenario(layout, units, setting, conditions.steps)]
        with given_as("use"):
            asked += [scenario(layout, units, use, conditions.steps) for use in uses]
        if conditions.held is not None and conditions.steps is not None:
            (name, levels) = conditions.held
            others = conditions.steps._levels
            alone = len([k for k, values in others.items() if np.ptp(values)]) == 1
            for level in levels:
                held = (
                    Steps((), **{k: values[0] for k, values in others.items()} | {name: level})
                    if alone
                    else with_levels(conditions.steps, {**others, name: level})
                )
                asked.append(scenario(layout, units, setting, held))
        yield setting, asked
