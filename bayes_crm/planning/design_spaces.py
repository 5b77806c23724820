"""From the stresses that the user allows to the kinds of test that are searched."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.answers.scenario import Setting, settings
from bayes_crm.errors import ModelError
from bayes_crm.planning import designs
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.planning.designs import DesignSpace
from bayes_crm.spec.description import Spec, remedy_for_steps, step_count, variables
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
    return settings(spec, table)


def _free_stress(
    assumptions: Assumptions, use: Setting, highest: Stresses, lowest: Stresses | None
) -> tuple[str, Callable[[float], float]]:
    spec = assumptions.layout.spec
    top, *more = settings(spec, highest)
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
    if kind == "constant":
        two, three = (designs.below_highest(name, stress, middle) for middle in (False, True))
        return lambda _: two, three, lives.min()

    def stepped(x: np.ndarray) -> dict[str, Sequence[float]]:
        if highest is not None:
            return {name: [stress(x[0]), stress(1.0)]}
        return {key: [level[key] for level in listed] for key in listed[0]}

    known = 0.0 if isinstance(spec.lag, str) else np.max(spec.lag)
    lag = float(assumptions.coef[:, assumptions.layout.lags].max(initial=known))
    return (
        lambda end: designs.in_steps(stepped, int(highest is not None), lives, end, lag),
        None,
        lives.min(),
    )
