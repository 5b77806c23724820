"""The argument for each of a family's parameters: a number, "1", "step" or a formula."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.families import SHAPES, Family
from bayes_crm.spec.advice import law_remedy
from bayes_crm.spec.formula import Format1Formula, parse
from bayes_crm.spec.schedule import Schedule

Argument = float | str
PLAIN = ("1", "step")
MAX_STEPS = 1000  # with values of their own


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_argument(name: str, value: Any) -> Argument:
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
    if not is_number(value):
        raise ModelError(
            f"{name} must be a number to hold it fixed, or a formula such as '1', 'step' or "
            f"'log(volts)', not {value!r}."
        )
    if not 0 < value < (1 if name == "cure" else math.inf):
        wanted = "at least 0 and below 1" if name == "cure" else "positive and finite"
        raise ModelError(f"A fixed {name} must be {wanted}, not {value!r}.")
    return float(value)


def family_arguments(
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
        result[name] = check_argument(
            name, given.get(name, "step" if stepped and not held else "1")
        )
        if result[name] == "step" and held:
            raise ModelError(
                f"Under cumulative exposure only the scale may change with the step. Use "
                f"{name}='1', or cumulative='risk'."
            )
    return result


def cure_argument(cure: Any) -> dict[str, Argument]:
    """Return the checked argument of `cure` by that name, or nothing if no unit is cured."""
    if cure is True or cure is np.True_:
        return {"cure": "1"}
    if not isinstance(cure, str) and cure in (None, 0):
        return {}
    argument = check_argument("cure", cure)
    if argument == "step":
        raise ModelError(
            "Whether a unit is cured never changes, so cure cannot vary with the step."
        )
    return {"cure": argument}


def formulas_in(arguments: Mapping[str, Argument]) -> dict[str, str]:
    """Return the arguments that are formulas with terms."""
    return {k: v for k, v in arguments.items() if isinstance(v, str) and v not in PLAIN}


def check_law(arguments: dict[str, Argument], given: dict[str, Any], schedule: Schedule) -> None:
    """Refuse values by step, or no law by default, on a schedule that has no steps to count."""
    formulas = formulas_in(arguments).values()
    by_step = "step" in arguments.values() or any("step" in parse(a).variables for a in formulas)
    if by_step or not (formulas or set(given) - set(SHAPES)):
        raise ModelError(
            f"Ramps, and more than {MAX_STEPS:,} steps, cannot have a free value for each step. "
            f"Instead, {law_remedy(arguments, schedule)}."
        )
