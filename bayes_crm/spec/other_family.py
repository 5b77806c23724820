"""The same model in another family."""

from typing import Any

from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.families import FAMILIES, PARAMETERS
from bayes_crm.spec.arguments import PLAIN
from bayes_crm.spec.b_life import b_life
from bayes_crm.spec.description import Spec
from bayes_crm.spec.energy import ENERGY
from bayes_crm.spec.fixed import is_of_lag, variable_of

_IN_ANY_FAMILY = ("lag", "cure", "activation_energy")  # with B-lives, the same in every family


def holds_in_any_family(name: str) -> bool:
    """Whether a fixed value means the same whatever the family, as a slope of the log life does."""
    variable = variable_of(name)
    if variable == "log_scale":
        return not name.endswith("[Intercept]")
    return variable in (*_IN_ANY_FAMILY, ENERGY, "logit_cure", "log_lag", "weight")


def in_family(spec: Spec, family: str) -> dict[str, Any]:
    """Return the arguments of a model with the same formulas, schedule, lag and cure.

    The formula of a shape or sigma goes to the new family's, and that of a rate or scale likewise.
    """
    if not isinstance(family, str) or family not in FAMILIES:
        raise ModelError(f"Unknown family {family!r}. {suggest(family, FAMILIES)}")
    if family == spec.family:
        return dict(spec.named)
    own = {name: value for name, value in spec.arguments.items() if name in PARAMETERS}
    fixed = [name for name, value in own.items() if not isinstance(value, str)]
    fixed += [name for name in spec.fixed if not holds_in_any_family(name)]
    stated = () if spec.priors is None or isinstance(spec.priors, str) else spec.priors
    particular = [f"The fixed {name}" for name in fixed]
    particular += [
        f"The prior of {name}"
        for name in stated
        if name not in _IN_ANY_FAMILY and not is_of_lag(name) and b_life(name) is None
    ]
    if particular:
        raise ModelError(
            f"{particular[0]} would mean something else in the {family} family. Write a model "
            "for each family, and pass them to average_models."
        )
    shape = own.pop(FAMILIES[spec.family].shape_name or "", "1")
    law = max(own.values(), key=lambda formula: (formula not in PLAIN, formula == "step"))
    target = FAMILIES[family]
    has_energy = ENERGY in map(variable_of, spec.fixed)  # which is a slope of the scale
    keeps_level = tuple(own) in target.levels and not has_energy
    formulas = own if keeps_level else dict.fromkeys(target.levels[-1], law)
    if target.shape_name:
        formulas[target.shape_name] = shape
    others = {name: value for name, value in spec.named.items() if name not in PARAMETERS}
    return others | formulas | {"family": family}
