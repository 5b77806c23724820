"""The units that a question is about: `at=` and `steps=` applied to the units of a fit."""

import itertools
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.curves import Population
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.long_logs import logged_population
from bayes_crm.likelihood.lot_groups import at_scores, of_a_new_lot
from bayes_crm.likelihood.patterns import Patterns, group, latent_name, profile_index
from bayes_crm.spec.description import (
    Spec,
    check_lags,
    covariates,
    find,
    label,
    longest_lag,
    remedy_for_steps,
    step_count,
    stress_names,
    variables,
)
from bayes_crm.spec.schedule import Schedule, stays, with_levels
from bayes_crm.spec.steps import Steps

At: TypeAlias = Mapping[str, Any] | pd.DataFrame | None
Setting: TypeAlias = dict[str, Any]


class Conditions(NamedTuple):
    """The options of an answer that say which units it is about."""

    at: At = None
    steps: Schedule | None = None
    cause: object = None
    use: At = None  # the setting that an acceleration factor compares with
    held: tuple[str, np.ndarray] | None = None  # a stress of `steps`, and levels to compare with


def settings(spec: Spec, at: At) -> list[Setting]:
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
    known = [*covariates(spec), *stress_names(spec), *([spec.lot.column] if spec.lot else [])]
    if step_count(spec) > 1:
        known.append("step")
    if "" not in spec.schedules:
        known.append("profile")
    for name in found[0]:
        if find(str(name), known) is None:
            raise ModelError(
                f"at names {name!r}, which this model does not use. {suggest(name, known)}"
            )
    return [{find(name, known): value for name, value in row.items()} for row in found]


def names_a_lot(spec: Spec, setting: Setting) -> bool:
    """Tell whether a setting is for a tested lot, and not for a new one."""
    return spec.lot is not None and not pd.isna(setting.get(spec.lot.column))


def _number(name: str, value: Any) -> float:
    try:
        if np.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise ModelError(f"at[{name!r}] must be a finite number, not {value!r}.")


def _tested_steps(spec: Spec, schedule: Schedule) -> Sequence[int]:
    """Return, for each step of a new schedule, the tested step whose values it takes."""
    names = stress_names(spec)
    if "step" not in variables(spec):
        return (1,) * len(schedule._segments.start)
    if not isinstance(schedule, Steps):
        raise ModelError(
            "This model has a free value for each step, so it cannot predict under a ramp. "
            f"For that, {remedy_for_steps(spec)}."
        )
    if not names or find(names[0], schedule.stresses) is None:
        if len(schedule) > step_count(spec):
            raise ModelError(
                f"This model has a free value for each of {step_count(spec)} steps, so it cannot "
                f"predict under a schedule with {len(schedule)}. For that, "
                f"{remedy_for_steps(spec)}."
            )
        return tuple(range(1, len(schedule) + 1))
    labels = []
    for j in range(len(schedule)):
        wanted = [schedule.stresses[find(name, schedule.stresses)][j] for name in names]
        same = {
            i + 1
            for tested in spec.schedules.values()
            for i in range(len(tested._segments.start))
            if np.allclose([tested.stresses[name][i] for name in names], wanted, 1e-9, 0)
        }
        where = ", ".join(f"{name} = {value:g}" for name, value in zip(names, wanted, strict=True))
        if not same:
            raise ModelError(
                f"This model has a free value for each step, so it cannot predict at {where}, "
                f"a stress that was not tested. For that, {remedy_for_steps(spec)}."
            )
        if len(same) > 1 and not (len(schedule) > 1 and j + 1 in same):
            raise ModelError(
                f"Steps {sorted(same)} were all run at {where}, each with its own values. Choose "
                "one with at={'step': …}."
            )
        labels.append(j + 1 if j + 1 in same else same.pop())
    return tuple(labels)


def _reschedule(
    spec: Spec, schedule: Schedule, setting: Setting, new: bool
) -> tuple[Schedule, Sequence[int]]:
    # A schedule that is not new may be a unit's own history, whose stresses are covariates.
    names = stress_names(spec) if new else tuple(schedule._levels)
    size = len(schedule._segments.start)
    held = {name: _number(name, setting[name]) for name in names if name in setting}
    if "step" in setting:
        if held or new or setting["step"] not in range(1, size + 1):
            raise ModelError(
                f"at['step'] holds one tested step throughout. It must be from 1 to "
                f"{size}, with no stress or steps= beside it."
            )
        j = int(setting["step"])
        return Steps((), **{name: schedule.stresses[name][j - 1] for name in names}), (j,)
    if not held and not new:
        return schedule, range(1, size + 1)
    stresses: dict[str, Any] = dict(held)
    for name, levels in schedule._levels.items():
        known = find(name, [*names, *covariates(spec)])
        if known is None:
            raise ModelError(
                f"steps names the stress {name!r}, which this model does not use. "
                f"{suggest(name, [*names, *covariates(spec)])}"
            )
        if new and known in setting:
            raise ModelError(f"{known!r} is given both in at and in steps; give it once.")
        stresses.setdefault(known, levels)
    needed = [name for name in names if find(name, variables(spec)) or set(stresses) & set(names)]
    if missing := [name for name in needed if name not in stresses]:
        raise ModelError(f"The new schedule needs the level of {missing[0]!r} in each step.")
    constant = not new and len(held) == len(names)
    if constant or held or list(stresses) != list(schedule._levels):
        schedule = Steps((), **stresses) if constant else with_levels(schedule, stresses)
    if isinstance(spec.lag, tuple) and new and len(stays(schedule)) not in (0, len(spec.lag)):
        raise ModelError(
            f"The model has a lag for each of {len(spec.lag)} changes, so a new schedule must "
            "have that many changes."
        )
    check_lags(schedule, 1e-300 if isinstance(spec.lag, str) else spec.lag)
    return schedule, _tested_steps(spec, schedule)


def scenario(
    layout: Layout, units: Patterns | None, setting: Setting, steps: Schedule | None
) -> Patterns:
    """Return the units with a setting applied. Without units, it must give every covariate."""
    spec = layout.spec
    latent = latent_name(layout.spec)
    if steps is not None and not isinstance(steps, Schedule):
        raise ModelError(
            f"steps must be one schedule, Steps(at=[…], …) or Ramps(time=[…], …), not {steps!r}."
        )
    if units is not None and not setting and steps is None:
        return units
    base = units.select(units.level <= 0, units.share[units.level <= 0]) if units else None
    share = base.share if base else np.ones(1)
    schedules = list(base.schedules if base else spec.schedules.values())
    names = tuple(schedules[0]._levels)
    scheduled = (steps or schedules[0])._levels
    columns: dict[str, np.ndarray] = {}
    for name in covariates(spec):
        value = setting.get(name)
        if find(name, scheduled) is not None and name not in setting and name != latent:
            continue
        if name not in setting and base is not None and name in base.columns:
            columns[name] = base.columns[name].copy()
            if name == latent:
                columns[name][base.level == 0] = np.nan
        elif name not in setting:
            raise ModelError(f"Say which units you mean: give {name!r} in at=, or pass data=.")
        elif name == latent and pd.isna(value):
            kind = object if isinstance(layout.levels[0], str) else float
            columns[name] = np.full(len(share), np.nan, dtype=kind)
        elif isinstance(value, str):
            columns[name] = np.full(len(share), label(value), dtype=object)
        else:
            columns[name] = np.full(len(share), _number(name, value))
    if latent is not None and find(latent, scheduled) is not None:
        raise ModelError(f"The latent stress {latent!r} cannot be stepped; give it in at=.")
    constant = bool(names) and all(name in setting for name in names)
    profile = base.profile if base else np.zeros(1, dtype=np.int64)
    if steps is not None or constant:
        schedules = [steps or schedules[0]]
        profile = np.zeros_like(profile)
    elif "profile" in setting and "" not in spec.schedules:
        chosen = profile_index(spec.schedules, [setting["profile"]], " in at")[0]
        schedules = [schedules[chosen]]
        profile = np.zeros_like(profile)
    elif base is None and len(schedules) > 1:
        raise ModelError("Say which schedule you mean: give 'profile' in at=, or pass data=.")
    changed = [_reschedule(spec, schedule, setting, steps is not None) for schedule in schedules]
    patterns = group(spec, columns, profile, share, layout.levels, tuple(c[0] for c in changed))[0]
    if spec.lot is not None and names_a_lot(spec, setting):
        lot = find(label(setting[spec.lot.column]), layout.lots) if units else None
        if lot is None:
            raise ModelError(
                f"{spec.lot.column} = {setting[spec.lot.column]!r} is not a fitted lot. For "
                "a new lot, leave it out. "
                f"{suggest(label(setting[spec.lot.column]), layout.lots if units else ())}"
            )
        patterns = patterns._replace(lot=np.full(len(patterns.share), layout.lots.index(lot)))
    return patterns._replace(labels=tuple(np.array(c[1]) for c in changed))


def tested_range(likelihood: Likelihood, name: str) -> tuple[float, float]:
    """Return the least and the greatest value of a number that any unit met."""
    patterns = likelihood.patterns
    population = likelihood.population
    sample = likelihood.sample
    reached = likelihood.coordinates.life_tables[0].reached > 0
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


def outside(likelihood: Likelihood, asked: Patterns) -> list[str]:
    """Describe each stress or covariate that is asked for beyond the range that was tested."""
    found = []
    tested = likelihood.patterns
    for name in variables(likelihood.spec) if asked is not tested else ():
        wanted = np.append(asked.by_cell(name, 0.0), asked.by_cell(name, 1.0))
        if name != "step" and tested.by_cell(name).dtype.kind != "O" and wanted.dtype.kind != "O":
            low, high = tested_range(likelihood, name)
            rounding = 0.0 if tested.plain and asked.plain else 1e-8 * (high - low)
            beyond = wanted[(wanted < low - rounding) | (wanted > high + rounding)]
            if len(beyond):
                shown = beyond[0 if asked.plain else np.abs(beyond - (low + high) / 2).argmax()]
                found.append(f"{name} = {shown:g} (tested: {low:g} to {high:g})")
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


def population_of(
    layout: Layout, patterns: Patterns, cause: object, coef: np.ndarray
) -> Population:
    """Lay a model out over the units asked about, for coefficients (values × size) like these."""
    lag = coef[:, layout.lags].max(initial=0.0)
    room = longest_lag({str(i): schedule for i, schedule in enumerate(patterns.schedules)})
    if lag > room * (1 + 1e-9):
        raise ModelError(
            f"The lag may be as long as {lag:.4g}, which extends beyond the next change in a "
            f"schedule with changes {room:g} apart. Space the changes out, or fix a shorter lag."
        )
    z = None
    if layout.spec.lot is not None and coef.shape[-1] == layout.size:
        patterns, z = of_a_new_lot(layout, patterns, coef)
    population = logged_population(layout, patterns, coef) or layout.population(patterns)
    population = population if z is None else at_scores(population, z)
    if cause is None:
        return population
    mode = mode_of(layout, cause)
    system = population.system
    return population._replace(system=system._replace(modes=system.modes[mode : mode + 1]))


def _one_use(spec: Spec, use: At) -> list[Setting]:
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
        asked = [scenario(layout, units, s, conditions.steps) for s in (setting, *uses)]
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
