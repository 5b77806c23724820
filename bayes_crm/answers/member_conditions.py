"""What `at=` and `steps=` mean to each member of an average, which may use only some variables."""

from collections.abc import Iterable

from bayes_crm.answers.average_record import AverageRecord
from bayes_crm.answers.scenario import At, Conditions, settings_among
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.setting import Setting, setting_names
from bayes_crm.spec.description import Spec, remedy_for_steps, stress_names, variables
from bayes_crm.spec.labels import find
from bayes_crm.spec.schedule import Schedule, with_levels
from bayes_crm.spec.steps import Steps


def joint_settings(average: AverageRecord, at: At) -> list[Setting]:
    """Return each setting that `at` asks for. Some member must use each of its names."""
    names = (name for fit in average.members.values() for name in setting_names(fit.spec))
    return settings_among(list(dict.fromkeys(names)), at)


def _check_ignorable(
    average: AverageRecord, spec: Spec, ignored: str, given: Iterable[str]
) -> None:
    """Refuse to ignore a variable that this member may have under another name.

    It would answer for the units as tested, and the others for the setting that was asked for.
    """
    specs = (fit.spec for fit in average.members.values())
    users = [other for other in specs if find(ignored, setting_names(other))]
    is_stress = ignored in ("step", "profile") or any(find(ignored, stress_names(s)) for s in users)
    for name in (v for v in variables(spec) if not find(v, given)):
        if name == "step" and is_stress:
            raise ModelError(
                f"It has a free value for each step, and does not use {ignored!r}. Leave it out of "
                f"the average, or {remedy_for_steps(spec)}."
            )
        if name != "step" and not any(find(name, variables(other)) for other in users):
            raise ModelError(f"It uses {name!r} and not {ignored!r}. Give a value for both.")


def _own_setting(average: AverageRecord, spec: Spec, at: At, also: Iterable[str]) -> Setting:
    setting, *others = joint_settings(average, at)
    if others:
        raise ModelError("use must be one setting, such as {'volts': 2}.")
    known = setting_names(spec)
    for name in setting:
        if not find(name, known):
            _check_ignorable(average, spec, name, [*setting, *also])
    return {name: value for name, value in setting.items() if find(name, known)}


def _own_schedule(average: AverageRecord, spec: Spec, steps: Schedule, at: Setting) -> Schedule:
    kept = {k: levels for k, levels in steps._levels.items() if find(k, setting_names(spec))}
    if len(kept) == len(steps._levels):
        return steps
    for name in steps._levels.keys() - kept:
        if not any(find(name, setting_names(fit.spec)) for fit in average.members.values()):
            return steps  # which each member refuses
        _check_ignorable(average, spec, name, [*at, *kept])
    return with_levels(steps, kept) if kept else Steps()


def own_conditions(
    average: AverageRecord, spec: Spec, setting: Setting, conditions: Conditions
) -> Conditions:
    """Return the conditions at one setting, without the variables that a member does not use."""
    steps = conditions.steps
    scheduled = list(steps._levels) if isinstance(steps, Schedule) else []
    if isinstance(steps, Schedule) and conditions.held is None:
        steps = _own_schedule(average, spec, steps, setting)
    use = None if conditions.use is None else _own_setting(average, spec, conditions.use, scheduled)
    at = _own_setting(average, spec, setting, scheduled)
    return conditions._replace(at=at, steps=steps, use=use)
