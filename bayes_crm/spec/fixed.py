"""What can be checked of `fixed=` without data."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.errors import ModelError, suggest
from bayes_crm.spec.arguments import is_number
from bayes_crm.spec.energy import ENERGY, check_energy


def variable_of(name: str) -> str:
    """Return a parameter's name without its mode and its term: '2:shape[1]' gives 'shape'."""
    return name.partition("[")[0].rpartition(":")[2]


def is_of_lag(name: str) -> bool:
    """Whether a name is that of a lag, or of a coefficient in its formula."""
    return variable_of(name) in ("lag", "log_lag")


def check_value(name: str, value: Any) -> float:
    """Return a parameter's known value, or refuse one that is out of its range."""
    if not (is_number(value) and math.isfinite(value)):
        raise ModelError(f"The value of {name} must be a finite number, not {value!r:.80}.")
    number = float(value)
    variable = variable_of(name)
    if variable == ENERGY:
        check_energy(number, f"{name} = {number:g}")
    if variable == ENERGY or variable.startswith(("log_", "logit_")):
        return number
    if variable == "lag":
        wanted = "at least 0"
        is_valid = number >= 0
    elif variable in ("cure", "weight"):
        wanted = "above 0 and below 1"
        is_valid = 0 < number < 1
    else:
        wanted = "above 0"
        is_valid = number > 0
    if not is_valid:
        raise ModelError(f"The value of {name} must be {wanted}, not {value!r}.")
    return number


def _spelt_out(fixed: Mapping[Any, Any] | pd.Series, by_step: Collection[str]) -> dict[str, Any]:
    """Spell out 'shape': [2, 1] as 'shape[1]' and 'shape[2]'."""
    found: dict[str, Any] = {}
    for key, value in fixed.items():
        name = str(key)
        own = {name: value}
        is_list = isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1
        if is_list and len(value) and variable_of(name) in by_step and "[" not in name:
            own = {f"{name}[{j}]": each for j, each in enumerate(value, 1)}
        if repeated := set(own) & set(found):
            raise ModelError(f"fixed gives {min(repeated)} twice. Give it once.")
        found |= own
    return found


def check_fixed(fixed: Any, estimated: list[str], by_step: Collection[str]) -> dict[str, float]:
    """Return the values by name. `estimated` has the variables that would otherwise be free."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping | pd.Series):
        raise ModelError(
            f"fixed must be a dict such as {{'activation_energy': 0.7}}, not {fixed!r:.80}."
        )
    values = _spelt_out(fixed, by_step)
    for name in values:
        variable = variable_of(name)
        if variable in (*estimated, ENERGY):
            continue
        remedy = suggest(variable, [*estimated, ENERGY])
        if variable in ("lag", "cure"):
            remedy = f"Give its value as {variable}= alone."
        raise ModelError(f"fixed names {name!r}, which this model does not estimate. {remedy}")
    return {name: check_value(name, value) for name, value in values.items()}


def covers(key: str, name: str) -> bool:
    """Whether a key is a name, or that name without its mode, its term or both."""
    variable, bracket, term = name.partition("[")
    plain = variable_of(name)
    return key in (name, variable, plain + bracket + term, plain)


def prior_conflict(name: str) -> ModelError:
    """Return the error for a prior on a fixed parameter."""
    return ModelError(
        f"{name} is fixed, so it cannot have a prior. Remove it from fixed or from priors."
    )


def check_no_prior(fixed: Collection[str], priors: Collection[str]) -> None:
    """Refuse a prior on what is fixed."""
    for name in map(str, priors):
        if any(covers(key, name) for key in fixed):
            raise prior_conflict(name)


def wholly_fixed(fixed: Mapping[str, float]) -> dict[str, float]:
    """Return the variables that have one value for every mode and step."""
    variables = [variable_of(name) for name in fixed]
    return {name: value for name, value in fixed.items() if variables.count(name) == 1}


def in_words(fixed: Mapping[str, float]) -> str:
    """Return the values as in 'activation_energy = 0.7 eV, shape = 2'."""
    return ", ".join(
        f"{name} = {value:g}{' eV' if variable_of(name) == ENERGY else ''}"
        for name, value in fixed.items()
    )
