"""`plan_test`: from what is asked to the best plan."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support.parallel import check_count
from bayes_crm._support.progress import announce
from bayes_crm.analyses.plans import TestPlan, make_plan
from bayes_crm.analyses.truth_argument import Truth, assumptions_from
from bayes_crm.answers.intervals import check_prob
from bayes_crm.answers.scenario import Setting, settings
from bayes_crm.errors import ModelError, warn
from bayes_crm.planning import design_search, designs
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.planning.designs import DesignSpace
from bayes_crm.planning.precision import aim_in_use, aim_of_parameter, one_number
from bayes_crm.simulation.planned_test import positive_times
from bayes_crm.spec.description import Spec, remedy_for_steps, step_count, variables
from bayes_crm.spec.steps import Steps

Stresses = Mapping[str, Any]


def _levels(spec: Spec, levels: Stresses | None) -> list[Setting]:
    if levels is None:
        if not isinstance(spec.steps, Steps) or len(spec.steps) < 2:
            raise ModelError("Give highest=, the most stress that the units can take, or levels=.")
        levels = dict(spec.steps.stresses)
        if not levels:
            return [{}] * len(spec.steps)
    try:
        table = pd.DataFrame(dict(levels), dtype=float)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if len(table) < 2:
        raise ModelError(
            f"levels must list two or more for each stress, as {{'volts': [3, 5]}}, not {levels!r}."
        )
    return settings(spec, table)


def _free_stress(
    assumptions: Assumptions, use: Setting, highest: Stresses, lowest: Stresses | None
) -> tuple[str, Callable[[float], float]]:
    spec = assumptions.layout.spec
    (top, *more), (bottom, *others) = settings(spec, highest), settings(spec, lowest)
    if len(top) != 1 or more or others or "step" in variables(spec):
        raise ModelError(
            "highest= takes one value of one stress, for which the model has a law. Otherwise give "
            "levels=."
        )
    ((name, high),) = top.items()
    if (low := (use | bottom).get(name)) is None:
        raise ModelError(f"Give {name!r} in use=, or in lowest=.")
    return name, designs.stress_scale(assumptions, use, name, float(low), float(high))


def _spaces(
    assumptions: Assumptions,
    use: Setting,
    kind: str,
    highest: Stresses | None,
    lowest: Stresses | None,
    levels: Stresses | None,
) -> tuple[Callable[[float], DesignSpace], DesignSpace | None, float]:
    """Return the tests of each duration, any compromise's, and the shortest typical life."""
    spec = assumptions.layout.spec
    if kind not in ("constant", "steps"):
        raise ModelError(f"kind must be 'constant' or 'steps', not {kind!r}.")
    if spec.latent or (levels is not None and highest is not None):
        raise ModelError("Give highest= or levels=, not both; and plan with no latent stress.")
    if highest is None:
        listed = _levels(spec, levels)
    else:
        name, stress = _free_stress(assumptions, use, highest, lowest)
        listed = [{name: stress(0.5)}, {name: stress(1.0)}]
    by_step = "step" in variables(spec)
    if by_step and (kind == "constant" or len(listed) != step_count(spec)):
        raise ModelError(
            "A model with a free value for each step can plan only those same steps. For "
            f"others, {remedy_for_steps(spec)}."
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


def plan_test(
    truth: Truth,
    n: int | None,
    end: float | None = None,
    *,
    use: Stresses | None = None,
    highest: Stresses | None = None,
    lowest: Stresses | None = None,
    levels: Stresses | None = None,
    kind: str = "constant",
    aim: str = "life",
    p: float = 0.1,
    mission: float | None = None,
    least_failures: float = 0.0,
    inspections: ArrayLike | None = None,
    se: float | None = None,
    ratio: float | None = None,
    prob: float = 0.95,
) -> TestPlan:
    """Find the test that gives the smallest large-sample error.

    Parameters
    ----------
    truth : Given, Posterior or Model
        Planning values; or a pilot's posterior, or a model with a prior on every parameter. For
        those two the variance is averaged over them, and counts what they already say.
    n : int or None
        The number of units. None finds the least that reach `se` or `ratio`.
    end : float, optional
        When the test stops. None runs all units to failure or, given both `n` and a wanted
        precision, finds the shortest test that reaches it.
    use : dict, optional
        The stresses in use, and any covariates, which the tested units share.
    highest, lowest : dict, optional
        The range of one stress, such as ``{"kelvin": 393}``. The lower level is then free, from
        `lowest` or the stress in use.
    levels : dict, optional
        In place of `highest`, the levels themselves, such as ``{"volts": [3, 5]}``. By default,
        those of the model's steps.
    kind : {"constant", "steps"}
        Share the units among the levels, or take them all through the levels in turn.
    aim : str
        "life" for the life or reliability in use; "all" for all the parameters (D-optimality); or
        one parameter's name, such as "lag".
    p, mission, prob
        As for `Given.precision`.
    least_failures : float
        The fewest failures to be expected at each level or in each step.
    inspections : array_like, optional
        Failures are seen only at these times and at the end.
    se, ratio : float, optional
        The precision wanted: a standard error, or the upper bound over the lower.

    Returns
    -------
    TestPlan
        With ``se``, ``table``, ``steps``, ``compromise``, ``simulate()`` and ``plot()``.

    Raises
    ------
    ModelError
        If no test can meet the request. The message says what to relax.

    Examples
    --------
    >>> crm.plan_test(truth, 64, 140, use={"volts": 2}, highest={"volts": 2.6}).table.round(2)
       volts  units  failures  chance_of_none
    0    2.0     50     17.71             0.0
    1    2.6     14     13.92             0.0
    """
    assumptions = assumptions_from(truth)
    (fixed, *more), layout = settings(assumptions.layout.spec, use), assumptions.layout
    if more or (aim == "life" and not fixed):
        raise ModelError(
            "Give one setting in use=, such as {'volts': 2}: the plan is for the life there."
        )
    asked = (
        aim_in_use(assumptions, None, p, mission, fixed)
        if fixed and aim in ("life", "all")
        else None
    )
    target = None if aim == "all" else asked or aim_of_parameter(assumptions, aim)
    if ratio is not None:
        if se is not None or mission is not None or not (target and target.is_log and ratio > 1):
            raise ModelError(
                "ratio must be above 1, and goes with a life or a positive parameter, and with no "
                "se=."
            )
        se = np.log(ratio) / (2 * NormalDist().inv_cdf((1 + check_prob(prob)) / 2))
        se *= 1.0 if asked else float(np.sqrt(np.mean(target.factor**2)))
    if (se is None and n is None) or (se is not None and (target is None or None not in (n, end))):
        raise ModelError(
            "To reach a precision, give se= or ratio= for one aim, and None for n or for end. "
            "Otherwise give n."
        )
    stop = np.inf if end is None or end == np.inf else one_number("end", end, np.inf)
    looks = None if inspections is None else np.unique(positive_times("inspections", inspections))
    timing = se is not None and n is not None
    stop = looks[-1] if looks is not None and end is None and not timing else stop
    if np.isinf(stop) and not timing and layout.block("cure") is not None:
        raise ModelError("Some units never fail, so the test would not stop. Give end=.")
    least = 0.0 if not least_failures else one_number("least_failures", least_failures, np.inf)
    problem = design_search.Problem(assumptions, target, fixed, stop, looks, least)
    space_for, compromise, life = _spaces(assumptions, fixed, kind, highest, lowest, levels)
    with announce("Searching for the best plan", True):
        if n is None:
            found, n = design_search.least_units(
                problem, space_for(stop), one_number("se", se, np.inf)
            )
        else:
            n = check_count("n", n, 1)
            if se is not None:
                stop = design_search.least_duration(
                    problem, space_for, n, one_number("se", se, np.inf), life
                )
                problem = problem._replace(end=stop)
            found = design_search.best(problem, space_for(stop), n)
        shown = target or asked or aim_of_parameter(assumptions, layout.names[-1])
        other = None
        if compromise is not None:
            with suppress(ModelError):  # too few units or failures for a third level
                other = make_plan(
                    problem, shown, compromise, design_search.best(problem, compromise, n), n, prob
                )
    plan = make_plan(problem, shown, space_for(stop), found, n, prob, other)
    warn(plan.warnings)
    return plan
