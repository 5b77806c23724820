"""The patterns of units at one setting of the stresses and covariates."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_crm.errors import ModelError, suggest
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns, group, latent_name, profile_index
from bayes_crm.spec.description import (
    Spec,
    covariates,
    remedy_for_steps,
    step_count,
    steps_at,
    stress_names,
    variables,
)
from bayes_crm.spec.estimated_lag import check_like_changes
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.lag import check_lags
from bayes_crm.spec.schedule import Schedule, stays, with_levels
from bayes_crm.spec.steps import Steps

Setting: TypeAlias = dict[str, Any]


def setting_names(spec: Spec) -> list[str]:
    """Return the names that `at` may have."""
    known = [*covariates(spec), *stress_names(spec), *([spec.lot.column] if spec.lot else [])]
    if step_count(spec) > 1:
        known.append("step")
    if "" not in spec.schedules:
        known.append("profile")
    return known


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
        same = steps_at(spec, wanted)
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
    check_lags(schedule, spec.lag, spec.bridge)
    if spec.lag == "step" and new:
        check_like_changes(schedule, spec.schedules.values())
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
