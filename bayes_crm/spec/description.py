"""The immutable, checked description of a model."""

from collections.abc import Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.families import FAMILIES, Family
from bayes_crm.spec.advice import law_remedy
from bayes_crm.spec.arguments import (
    MAX_STEPS,
    PLAIN,
    Argument,
    check_law,
    cure_argument,
    family_arguments,
    formulas_in,
)
from bayes_crm.spec.estimated_lag import (
    PLAIN_LAGS,
)
from bayes_crm.spec.fixed import check_fixed, check_no_prior, variable_of, wholly_fixed
from bayes_crm.spec.formula import parse
from bayes_crm.spec.initial_change import check_initial_hazard
from bayes_crm.spec.labels import find, folded, label
from bayes_crm.spec.lag import check_fixed_lag, checked_lag
from bayes_crm.spec.lot_term import LotTerm, check_truncation, lot_term
from bayes_crm.spec.schedule import Schedule, changes_at_zero
from bayes_crm.spec.steps import Steps

OPTIONS = ("family", "steps", "cumulative", "lag", "latent", "competing", "priors")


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
    if "" in schedules or len(set(map(folded, schedules))) < len(steps):
        raise ModelError(
            "Profiles need names that are not empty and differ by more than case or a final .0."
        )
    if len({frozenset(schedule._levels) for schedule in schedules.values()}) > 1:
        raise ModelError("Every profile's Steps must name the same stresses; add those missing.")
    return schedules


def _check_family(family: Any, cumulative: str) -> None:
    if isinstance(family, list | tuple):
        raise ModelError(
            f"A model has one family, not {family!r:.80}. Pass a model for each to "
            "average_models, or give the list to the command bayes-crm fit."
        )
    if not isinstance(family, str) or family not in FAMILIES:
        raise ModelError(f"Unknown family {family!r}. {suggest(family, FAMILIES)}")
    if cumulative not in ("risk", "exposure"):
        raise ModelError(f"cumulative must be 'risk' or 'exposure', not {cumulative!r}.")
    if cumulative == "exposure" and ("scale",) not in FAMILIES[family].levels:
        raise ModelError(
            f"cumulative='exposure' needs a family with a scale, and {family} has none. "
            "Use cumulative='risk'."
        )


def _check_options(bridge: str, competing: object, latent: object, priors: object) -> None:
    if bridge not in ("linear", "exponential"):
        raise ModelError(f"bridge must be 'linear' or 'exponential', not {bridge!r}.")
    if not isinstance(competing, bool | np.bool_):
        raise ModelError(f"competing must be True or False, not {competing!r}.")
    if not (latent is None or isinstance(latent, str)):
        raise ModelError(f"latent must be the name of one column, not {latent!r}.")
    if not (priors is None or isinstance(priors, Mapping) or priors == "vague"):
        raise ModelError(
            "priors must be 'vague' or a dict such as {'shape': 'Gamma(2, 1)'}, not "
            f"{priors!r}. Leave it out for the defaults."
        )


def _arguments(
    family: Family,
    given: dict[str, Any],
    cure: object,
    schedules: Mapping[str, Schedule],
    exposure: bool,
) -> dict[str, Argument]:
    """Return every parameter's argument, with the defaults that suit the schedules."""
    stepped = max(len(s._segments.start) for s in schedules.values()) > 1
    counted = all(isinstance(s, Steps) and len(s) <= MAX_STEPS for s in schedules.values())
    arguments = family_arguments(family, given, exposure, stepped and counted)
    arguments |= cure_argument(cure)
    if not counted:
        check_law(arguments, given, next(iter(schedules.values())))
    if not stepped and "step" in arguments.values():
        raise ModelError("The formula 'step' needs a stress change. Add steps=Steps(at=[…]).")
    return arguments


def _fixed(
    fixed: Any, arguments: Mapping[str, Argument], lag: object, others: list[str]
) -> dict[str, float]:
    """Return the checked values. `others` names the estimated variables that take no argument."""
    stated = {**arguments, "lag": "1" if lag == "estimate" else lag}
    estimated = []
    for name, argument in stated.items():
        if isinstance(argument, str):
            link = "logit_" if name == "cure" else "log_"
            estimated.append(name if argument in PLAIN else link + name)
    by_step = [name for name, argument in stated.items() if argument == "step"]
    return check_fixed(fixed, estimated + others, by_step)


class Spec:
    """The description of a model; `bayes_crm.Model` documents the arguments."""

    family: str
    steps: Schedule | Mapping[str, Schedule] | None
    cumulative: str
    lag: str | float | tuple[float, ...]
    bridge: str
    latent: str | None
    competing: bool
    truncation: str
    priors: str | Mapping[str, str] | None
    fixed: Mapping[str, float]
    # What `fixed` holds as a whole is a number in `arguments` or `lag`. These were stated for it.
    otherwise_free: Mapping[str, str]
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
        bridge: str = "linear",
        cure: bool | float | str = False,
        latent: str | None = None,
        competing: bool = False,
        truncation: str = "unit",
        priors: str | Mapping[str, str] | None = None,
        fixed: Mapping[str, Any] | None = None,
        shape: Argument | None = None,
        rate: Argument | None = None,
        scale: Argument | None = None,
        sigma: Argument | None = None,
        base: Argument | None = None,
        slope: Argument | None = None,
    ) -> None:
        _check_family(family, cumulative)
        _check_options(bridge, competing, latent, priors)
        schedules = check_schedules(steps)
        named = {"shape": shape, "sigma": sigma, "rate": rate, "scale": scale}
        named |= {"base": base, "slope": slope}
        given = {name: value for name, value in named.items() if value is not None}
        arguments = _arguments(FAMILIES[family], given, cure, schedules, cumulative == "exposure")
        lot = lot_term(arguments, bool(competing))
        has_histories = steps is None and bool(formulas_in(arguments))
        lag = checked_lag(lag, schedules, bridge, has_histories)
        others = [name for name, is_used in {"weight": latent, "sd": lot}.items() if is_used]
        values = _fixed(fixed, arguments, lag, others)
        check_no_prior(values, priors if isinstance(priors, Mapping) else ())
        for name, value in values.items():
            if variable_of(name) == "lag" and bridge == "linear":
                check_fixed_lag(name, value, schedules)
        stated = {**arguments, "lag": lag}
        whole = {name: value for name, value in wholly_fixed(values).items() if name in stated}
        otherwise_free = {name: stated[name] for name in whole}
        lag = whole.pop("lag", lag)
        arguments |= whole
        self.__dict__.update(
            family=family,
            steps=MappingProxyType(schedules) if isinstance(steps, Mapping) else steps,
            cumulative=cumulative,
            lag=lag,
            bridge=bridge,
            latent=latent,
            competing=bool(competing),
            priors=MappingProxyType(dict(priors)) if isinstance(priors, Mapping) else priors,
            fixed=MappingProxyType(values),
            otherwise_free=otherwise_free,
            arguments=arguments,
            schedules=schedules,
            lot=lot,
            truncation=truncation,
        )
        check_truncation(truncation, self.lot)
        if any(map(changes_at_zero, schedules.values())):
            check_initial_hazard(self)
        # What the user named, so that a changed copy works out its own defaults.
        chosen = {k: v for k, v in self.keywords().items() if k in given or k not in named}
        self.__dict__["named"] = chosen

    @property
    def estimates_lag(self) -> bool:
        return isinstance(self.lag, str)

    @property
    def lag_formula(self) -> str | None:
        """The formula for the log of the lag, if it has one."""
        return self.lag if isinstance(self.lag, str) and self.lag not in PLAIN_LAGS else None

    @property
    def formulas(self) -> dict[str, str]:
        """Every formula by its parameter, the lag's included."""
        return formulas_in(self.arguments) | ({"lag": self.lag_formula} if self.lag_formula else {})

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
        if self.bridge != "linear":
            plain["bridge"] = self.bridge
        if self.fixed:
            plain["fixed"] = dict(self.fixed)
        return plain | dict(self.arguments) | dict(self.otherwise_free)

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


def steps_at(spec: Spec, levels: Sequence[float]) -> set[int]:
    """Return the numbers of the model's steps that have these levels of its `stress_names`."""
    names = stress_names(spec)
    return {
        i + 1
        for schedule in spec.schedules.values()
        for i in range(len(schedule._segments.start))
        if np.allclose([schedule._levels[name][i] for name in names], levels, 1e-9, 0)
    }


def variables(spec: Spec) -> list[str]:
    """Return the names that the formulas use."""
    found: dict[str, None] = {}
    for argument in (*spec.arguments.values(), spec.lag_formula):
        if isinstance(argument, str) and argument != "1":
            found |= dict.fromkeys(("step",) if argument == "step" else parse(argument).variables)
    return list(found)


def covariates(spec: Spec) -> list[str]:
    """Return the names in the formulas that the data must supply."""
    return [v for v in variables(spec) if v != "step" and find(v, stress_names(spec)) is None]
