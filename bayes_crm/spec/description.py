"""The immutable, checked description of a model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np

from bayes_crm.data.cells import as_label
from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.families import FAMILIES, SHAPES, Family
from bayes_crm.spec.advice import law_remedy
from bayes_crm.spec.formula import Format1Formula, parse
from bayes_crm.spec.lot_term import LotTerm, check_truncation, lot_term
from bayes_crm.spec.schedule import Schedule, slopes, stays
from bayes_crm.spec.steps import Steps

Argument = float | str
PLAIN = ("1", "step")
MAX_STEPS = 1000  # with values of their own
OPTIONS = ("family", "steps", "cumulative", "lag", "latent", "competing", "priors")


def label(value: object) -> str:
    """Return a level as it appears in names: 30.0 is '30'."""
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return str(value).strip()


def _folded(name: object) -> str:
    """Return one spelling for the names that `read` would take as one label."""
    return as_label(name).casefold()


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _argument(name: str, value: Any) -> Argument:
    if isinstance(value, Format1Formula):
        parse(value)
        return value
    if isinstance(value, str):
        text = value.strip().removeprefix("~").strip()
        if text in PLAIN:
            return text
        try:
            float(text or "0")
        except ValueError:
            parse(text)
            return text
        raise ModelError(
            f"{name}={value!r} is neither a formula nor a number. Use '1' to estimate one "
            "value, or a number without quotes to hold it fixed."
        )
    if not _is_number(value):
        raise ModelError(
            f"{name} must be a number to hold it fixed, or a formula such as '1', 'step' or "
            f"'log(volts)', not {value!r}."
        )
    if not 0 < value < (1 if name == "cure" else math.inf):
        wanted = "at least 0 and below 1" if name == "cure" else "positive and finite"
        raise ModelError(f"A fixed {name} must be {wanted}, not {value!r}.")
    return float(value)


def check_schedules(steps: object) -> dict[str, Schedule]:
    """Return the schedules by profile. The only schedule of a test has the profile ''."""
    if steps is None or isinstance(steps, Schedule):
        return {"": steps or Steps()}
    if not (
        isinstance(steps, Mapping)
        and steps
        and all(isinstance(s, Schedule) for s in steps.values())
    ):
        raise ModelError(
            "steps must be Steps(at=[…]) or Ramps(time=[…], …), or a dict of them with one for "
            f"each value of the profile column, not {steps!r:.80}."
        )
    schedules = {label(name): schedule for name, schedule in steps.items()}
    if "" in schedules or len(set(map(_folded, schedules))) < len(steps):
        raise ModelError(
            "Profiles need names that are not empty and differ by more than case or a final .0."
        )
    if len({frozenset(schedule._levels) for schedule in schedules.values()}) > 1:
        raise ModelError("Every profile's Steps must name the same stresses; add those missing.")
    return schedules


def check_lags(schedule: Schedule, lags: float | Sequence[float]) -> None:
    """Refuse a lag that runs past the next change, or that meets a sloping stress."""
    if not np.any(lags):
        return
    if slopes(schedule):
        raise ModelError(
            "During a lag the hazard changes linearly after a jump in stress, and a ramp has no "
            "constant level for it to reach. Use lag=0 with Ramps, or Steps with a lag."
        )
    room = stays(schedule)
    each = np.resize(lags, len(room))
    for j in np.flatnonzero(each > room * (1 + 1e-12)):
        change = np.append(schedule._segments.start[1:], schedule.period or np.inf)[j]
        raise ModelError(
            f"The lag of {each[j]:g} after the change at {change:g} extends beyond the next "
            f"change, at {change + room[j]:g}. It may be at most {room[j]:g}."
        )


def _lag(lag: Any, schedules: Mapping[str, Schedule]) -> str | float | tuple[float, ...]:
    changes = max(len(stays(schedule)) for schedule in schedules.values())
    several = isinstance(lag, list | tuple | np.ndarray)
    values = list(lag) if several else [lag]
    estimated = isinstance(lag, str) and lag == "estimate"
    if not estimated and not all(_is_number(v) and 0 <= v < math.inf for v in values):
        raise ModelError(
            f"lag must be 'estimate', a number of at least 0, or one for each change, not {lag!r}."
        )
    if changes == 0 and (estimated or any(values)):
        raise ModelError("A lag needs a stress change. Add steps=Steps(at=[…]) or drop the lag.")
    if estimated:
        for schedule in schedules.values():
            check_lags(schedule, 1e-300)
        return "estimate"
    if several and len(values) != changes:
        raise ModelError(f"There are {len(values)} lags for {changes} changes; give one for each.")
    for schedule in schedules.values():
        check_lags(schedule, values if several else lag)
    return tuple(map(float, values)) if several else float(lag)


def _parameters(
    family: Family, given: dict[str, Any], exposure: bool, stepped: bool
) -> dict[str, Argument]:
    for name in given:
        if name not in family.parameters:
            raise ModelError(
                f"The {family.name} family has no {name!r}. {suggest(name, family.parameters)}"
            )
    if "rate" in given and "scale" in given:
        raise ModelError(
            "rate and scale are two forms of the same parameter; give only one of them."
        )
    named = [level for level in family.levels if set(level) & set(given)]
    level = named[0] if named else family.levels[-1 if exposure else 0]
    result = {}
    for name in ((family.shape_name,) if family.shape_name else ()) + level:
        held = exposure and name == family.shape_name
        result[name] = _argument(name, given.get(name, "step" if stepped and not held else "1"))
        if result[name] == "step" and held:
            raise ModelError(
                f"Under cumulative exposure only the scale may change with the step. Use "
                f"{name}='1', or cumulative='risk'."
            )
    return result


def _check_law(arguments: dict[str, Argument], given: dict[str, Any], schedule: Schedule) -> None:
    """Refuse values by step, or no law by default, on a schedule that has no steps to count."""
    formulas = [a for a in arguments.values() if isinstance(a, str) and a not in PLAIN]
    by_step = "step" in arguments.values() or any("step" in parse(a).variables for a in formulas)
    if by_step or not (formulas or set(given) - set(SHAPES)):
        raise ModelError(
            f"Ramps, and more than {MAX_STEPS:,} steps, cannot have a free value for each step. "
            f"Instead, {law_remedy(arguments, schedule)}."
        )


class Spec:
    """The description of a model; `bayes_crm.Model` documents the arguments."""

    family: str
    steps: Schedule | Mapping[str, Schedule] | None
    cumulative: str
    lag: str | float | tuple[float, ...]
    latent: str | None
    competing: bool
    truncation: str
    priors: str | Mapping[str, str] | None
    arguments: Mapping[str, Argument]  # every parameter, cure included
    schedules: Mapping[str, Schedule]
    lot: LotTerm | None
    named: Mapping[str, Any]  # the arguments that the user gave

    def __init__(
        self,
        family: str = "weibull",
        *,
        steps: Schedule | Mapping[Any, Schedule] | None = None,
        cumulative: str = "risk",
        lag: float | Sequence[float] | str = 0,
        cure: bool | float | str = False,
        latent: str | None = None,
        competing: bool = False,
        truncation: str = "unit",
        priors: str | Mapping[str, str] | None = None,
        shape: Argument | None = None,
        rate: Argument | None = None,
        scale: Argument | None = None,
        sigma: Argument | None = None,
        base: Argument | None = None,
        slope: Argument | None = None,
    ) -> None:
        if not isinstance(family, str) or family not in FAMILIES:
            raise ModelError(f"Unknown family {family!r}. {suggest(family, FAMILIES)}")
        if cumulative not in ("risk", "exposure"):
            raise ModelError(f"cumulative must be 'risk' or 'exposure', not {cumulative!r}.")
        if cumulative == "exposure" and ("scale",) not in FAMILIES[family].levels:
            raise ModelError(
                f"cumulative='exposure' needs a family with a scale, and {family} has none. "
                "Use cumulative='risk'."
            )
        if not isinstance(competing, bool | np.bool_):
            raise ModelError(f"competing must be True or False, not {competing!r}.")
        if not (latent is None or isinstance(latent, str)):
            raise ModelError(f"latent must be the name of one column, not {latent!r}.")
        if not (priors is None or isinstance(priors, Mapping) or priors == "vague"):
            raise ModelError(
                "priors must be 'vague' or a dict such as {'shape': 'Gamma(2, 1)'}, not "
                f"{priors!r}. Leave it out for the defaults."
            )
        schedules = check_schedules(steps)
        named = {"shape": shape, "sigma": sigma, "rate": rate, "scale": scale}
        named |= {"base": base, "slope": slope}
        given = {name: value for name, value in named.items() if value is not None}
        stepped = max(len(s._segments.start) for s in schedules.values()) > 1
        counted = all(isinstance(s, Steps) and len(s) <= MAX_STEPS for s in schedules.values())
        exposure = cumulative == "exposure"
        arguments = _parameters(FAMILIES[family], given, exposure, stepped and counted)
        if cure is True or cure is np.True_:
            arguments["cure"] = "1"
        elif isinstance(cure, str) or cure not in (None, 0):
            arguments["cure"] = _argument("cure", cure)
        if arguments.get("cure") == "step":
            raise ModelError(
                "Whether a unit is cured never changes, so cure cannot vary with the step."
            )
        if not counted:
            _check_law(arguments, given, next(iter(schedules.values())))
        if not stepped and "step" in arguments.values():
            raise ModelError("The formula 'step' needs a stress change. Add steps=Steps(at=[…]).")
        self.__dict__.update(
            family=family,
            steps=MappingProxyType(schedules) if isinstance(steps, Mapping) else steps,
            cumulative=cumulative,
            lag=_lag(lag, schedules),
            latent=latent,
            competing=bool(competing),
            priors=MappingProxyType(dict(priors)) if isinstance(priors, Mapping) else priors,
            arguments=arguments,
            schedules=schedules,
            lot=lot_term(arguments, bool(competing)),
            truncation=truncation,
        )
        check_truncation(truncation, self.lot)
        # What the user named, so that a changed copy works out its own defaults.
        chosen = {k: v for k, v in self.keywords().items() if k in given or k not in named}
        self.__dict__["named"] = chosen

    @property
    def estimates_lag(self) -> bool:
        return self.lag == "estimate"

    @property
    def has_lag(self) -> bool:
        """Whether any change has a lag, known or estimated."""
        return self.estimates_lag or bool(np.any(self.lag))

    def keywords(self) -> dict[str, Any]:
        """Return the arguments that rebuild this model, defaults filled in."""
        found = {name: getattr(self, name) for name in OPTIONS}
        plain = {k: dict(v) if isinstance(v, Mapping) else v for k, v in found.items()}
        if self.truncation != "unit":  # so that earlier releases can open every other model's file
            plain["truncation"] = self.truncation
        return plain | dict(self.arguments)

    def __reduce__(self) -> tuple[object, ...]:
        return partial(Spec, **self.named), ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self.keywords() == other.keywords()

    def __hash__(self) -> int:
        return hash((self.family, self.cumulative, self.lag, tuple(self.arguments.items())))

    def __repr__(self) -> str:
        keywords = self.keywords()
        family = keywords.pop("family")
        shown = {k: v for k, v in keywords.items() if v and (k, v) != ("cumulative", "risk")}
        if shown.get("cure") == "1":
            shown["cure"] = True
        return f"Model({', '.join([repr(family), *(f'{k}={v!r}' for k, v in shown.items())])})"


def step_count(spec: Spec) -> int:
    """Return the number of steps in the longest schedule."""
    return max(len(s) if isinstance(s, Steps) else 1 for s in spec.schedules.values())


def remedy_for_steps(spec: Spec) -> str:
    """Return a clause that says what a model needs before it can predict at any stress."""
    return law_remedy(spec.arguments, next(iter(spec.schedules.values())))


def stress_names(spec: Spec) -> tuple[str, ...]:
    """Return the stresses that the schedules name."""
    return tuple(next(iter(spec.schedules.values()))._levels)


def find(name: str, known: Iterable[Any]) -> Any:
    """Return the one of `known` that is `name` but for case, stray spaces or a final .0."""
    known = list(known)
    if name in known:
        return name
    folded = _folded(name)
    return next((k for k in known if _folded(k) == folded), None)


def variables(spec: Spec) -> list[str]:
    """Return the names that the formulas use."""
    found: dict[str, None] = {}
    for argument in spec.arguments.values():
        if isinstance(argument, str) and argument != "1":
            found |= dict.fromkeys(("step",) if argument == "step" else parse(argument).variables)
    return list(found)


def covariates(spec: Spec) -> list[str]:
    """Return the names in the formulas that the data must supply."""
    return [v for v in variables(spec) if v != "step" and find(v, stress_names(spec)) is None]


def longest_lag(schedules: Mapping[str, Schedule]) -> float:
    """Return the shortest time between two changes, or inf."""
    return min(stays(s).min(initial=math.inf) for s in schedules.values())
