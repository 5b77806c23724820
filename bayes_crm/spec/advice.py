"""What to advise when a model with a free value for each step is asked for more."""

from collections.abc import Mapping

import numpy as np

from bayes_crm.lifetime.families import SHAPES
from bayes_crm.spec.formula import parse
from bayes_crm.spec.schedule import Schedule
from bayes_crm.spec.syntax import quote
from bayes_crm.spec.temperature import in_kelvin, is_temperature


def usual_law(schedule: Schedule) -> str:
    """Return a formula for the first stress: Arrhenius's for a temperature, or else a power law."""
    name, levels = next(iter(schedule._levels.items()), ("volts", np.ones(1)))
    if is_temperature(name):
        return f"arrhenius({in_kelvin(name, float(np.max(levels)))})"
    return f"log({quote(name)})" if np.max(levels) > 0 and np.min(levels) >= 0 else quote(name)


def law_remedy(arguments: Mapping[str, float | str], schedule: Schedule) -> str:
    """Return a clause that says what a model needs before it can predict at any stress."""
    by_step = [name for name, argument in arguments.items() if _is_by_step(argument)]
    common = [f"{name}='1'" for name in by_step if name in SHAPES]
    has_law = any(
        isinstance(argument, str) and argument != "1" and name not in (*by_step, "cure")
        for name, argument in arguments.items()
    )
    if has_law and common and len(common) == len(by_step):
        return f"keep the law and give all steps one {by_step[0]}, with {common[0]}"
    level = "scale" if arguments.keys() & {"rate", "scale"} else "base"
    law = f"fit a life-stress law, such as {level}={usual_law(schedule)!r}"
    return f"{law} with {common[0]}" if common else law


def _is_by_step(argument: float | str) -> bool:
    if not isinstance(argument, str) or argument == "1":
        return False
    return argument == "step" or "step" in parse(argument).variables
