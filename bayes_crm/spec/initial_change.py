"""A change of stress at time 0, and what the step before the test then contributes.

That step lasts no time. It acts only through the lag, as the value from which the bridge starts.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayes_crm.errors import ModelError
from bayes_crm.lifetime.families import FAMILIES

if TYPE_CHECKING:
    from bayes_crm.spec.description import Spec


def has_initial_lag(spec: "Spec") -> bool:
    """Tell whether the first change of a schedule has a lag, known or estimated."""
    return isinstance(spec.lag, str) or bool(np.ravel(spec.lag)[0] > 0)


def starts_from_initial_hazard(spec: "Spec") -> bool:
    """Tell whether the step before the test acts only through its hazard at time 0."""
    return spec.cumulative == "risk" and spec.bridge == "linear" and has_initial_lag(spec)


def check_initial_hazard(spec: "Spec") -> None:
    """Refuse a change at time 0 from a hazard that may be infinite there.

    As the shape passes 1, that hazard jumps from infinity to 0, and the likelihood with it.
    """
    family = FAMILIES[spec.family]
    if family.initial_hazard != "by shape" or not starts_from_initial_hazard(spec):
        return
    shape = spec.arguments["shape"]
    if isinstance(shape, str) or shape < 1:
        raise infinite_initial_hazard(spec.family)


def infinite_initial_hazard(family: str) -> ModelError:
    """Return the error for a linear bridge that may start from an infinite hazard."""
    return ModelError(
        "After a change at time 0, the lag starts from the earlier step's hazard at time 0. In "
        f"the {family} family that is infinite if the shape is below 1. Use "
        "cumulative='exposure' or bridge='exponential', or fix the shape at 1 or more."
    )


def acts_before_the_test(spec: "Spec", parameter: str) -> bool:
    """Tell whether a parameter's value in the step before the test can be estimated."""
    if not has_initial_lag(spec):
        return False
    if not starts_from_initial_hazard(spec):
        return True
    family = FAMILIES[spec.family]
    is_positive = family.initial_hazard == "positive" or (
        family.initial_hazard == "by shape" and spec.arguments["shape"] == 1
    )
    # That hazard is one number, and so determines only one parameter.
    return is_positive and parameter in [level[0] for level in family.levels]
