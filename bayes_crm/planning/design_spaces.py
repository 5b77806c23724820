"""From the stresses that the user allows to the kinds of test that are searched."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.answers.scenario import given_as, settings
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.setting import Setting
from bayes_crm.planning import designs
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.planning.designs import DesignSpace
from bayes_crm.spec.description import Spec, remedy_for_steps, step_count, variables
from bayes_crm.spec.energy import has_variable
from bayes_crm.spec.estimated_lag import check_like_changes
from bayes_crm.spec.labels import find
from bayes_crm.spec.steps import Steps

Stresses = Mapping[str, Any]


def _levels(spec: Spec, levels: Stresses | None) -> list[Setting]:
    if levels is None:
        if not isinstance(spec.steps, Steps) or len(spec.steps) < 2:
            raise ModelError("Give highest= (the highest stress that the test may use) or levels=.")
        levels = dict(spec.steps.stresses)
        if not levels:
            return [{}] * len(spec.steps)
    try:
        table = pd.DataFrame(dict(levels), dtype=float)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if len(table) < 2:
        raise ModelError(
            "levels must list two or more values for each stress, such as {'volts': [3, 5]}, "
            f"not {levels!r}."
        )
    with given_as("levels"):
        return settings(spec, table)


def _free_stress(
    assumptions: Assumptions, use: Setting, highest: Stresses, lowest: Stresses | None
) -> tuple[str, Callable[[float], float]]:
    spec = assumptions.layout.spec
    with given_as("highest"):
        top, *more = settings(spec, highest)
    with given_as("lowest"):
        bottom, *others = settings(spec, lowest)
    if len(top) != 1 or more or others or "step" in variables(spec):
        raise ModelError(
            "highest= takes one value of one stress, and the model must have a life-stress law "
            "for it. Otherwise give levels=."
        )
    ((name, high),) = top.items()
    if (low := (use | bottom).get(name)) is None:
        raise ModelError(f"Give {name!r} in use=, or in lowest=.")
    return name, designs.stress_scale(assumptions, use, name, float(low), float(high))


def _has_known_law(assumptions: Assumptions, stress: str) -> bool:
    """Whether no slope of a stress is estimated, so that its highest level tells the most."""
    layout = assumptions.layout
    name = find(stress, variables(layout.spec)) or stress
    laws = [b for b in layout.blocks if b.kind == "formula" and b.parameter != "lag"]
    free = [term for block in laws for term in block.terms]
    return not layout.causes and not any(has_variable(term, name) for term in free)


def _without_stress(kind: str, *stresses: Stresses | None) -> DesignSpace:
    if kind == "steps" or any(given is not None for given in stresses):
        raise ModelError(
            "No formula of this model has a stress, so there are no levels or steps to choose. "
            "Leave out highest=, lowest=, levels= and kind=; or give the model a life-stress law, "
            "such as scale='log(volts)'."
        )
    return designs.without_stress()


def design_spaces(
    assumptions: Assumptions,
    use: Setting,
    kind: str,
    highest: Stresses | None,
    lowest: Stresses | None,
    levels: Stresses | None,
) -> tuple[Callable[[float], DesignSpace], DesignSpace | None, float]:
    """Return the design space for a duration, any compromise's space, and the shortest life."""
    spec = assumptions.layout.spec
    if kind not in ("constant", "steps"):
        raise ModelError(f"kind must be 'constant' or 'steps', not {kind!r}.")
    if spec.latent:
        raise ModelError("A model with a latent stress cannot be planned for. Remove latent=.")
    if levels is not None and highest is not None:
        raise ModelError("Give highest= or levels=, not both.")
    if not variables(spec):
        space = _without_stress(kind, highest, lowest, levels)
        life = np.exp(designs.log_lives(assumptions, use, [Steps()]).item())
        return lambda _: space, None, life
    if highest is None:
        listed = _levels(spec, levels)
    else:
        name, stress = _free_stress(assumptions, use, highest, lowest)
        listed = [{name: stress(0.5)}, {name: stress(1.0)}]
    by_step = "step" in variables(spec)
    if by_step and (kind == "constant" or len(listed) != step_count(spec)):
        raise ModelError(
            "A model with a separate parameter for each step can plan only a test with the same "
            f"steps. For other tests, {remedy_for_steps(spec)}."
        )
    lives = np.exp(designs.log_lives(assumptions, use, [Steps((), **level) for level in listed]))
    if kind == "constant" and highest is None:
        return lambda _: designs.at_levels(listed), None, lives.min()
    if kind == "constant" and _has_known_law(assumptions, name):
        return lambda _: designs.at_highest(name, stress), None, lives.min()
    if kind == "constant":
        two, three = (designs.below_highest(name, stress, middle) for middle in (False, True))
        return lambda _: two, three, lives.min()

    def stepped(x: np.ndarray) -> dict[str, Sequence[float]]:
        if highest is not None:
            return {name: [stress(x[0]), stress(1.0)]}
        return {key: [level[key] for level in listed] for key in listed[0]}

    if spec.lag == "step":
        planned = Steps(np.arange(1, len(listed)), **stepped(np.array([0.5])))
        check_like_changes(planned, spec.schedules.values())
    lag = float(np.max(assumptions.layout.lag_at(assumptions.coef)))
    if spec.bridge == "exponential":  # it need not be over by the next change
        lag = 0.0
    return (
        lambda end: designs.in_steps(stepped, int(highest is not None), lives, end, lag),
        None,
        lives.min(),
    )
