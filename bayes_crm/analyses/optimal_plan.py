"""`plan_test`: from what is asked to the best plan."""

from contextlib import suppress
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from bayes_crm._support.parallel import check_count
from bayes_crm._support.progress import announce
from bayes_crm.analyses.plans import TestPlan, make_plan
from bayes_crm.analyses.truth_argument import Truth, assumptions_from, time_unit_of
from bayes_crm.answers.scenario import given_as, settings
from bayes_crm.errors import ModelError, warn
from bayes_crm.intervals.interval import check_prob
from bayes_crm.planning import design_search
from bayes_crm.planning.design_spaces import Stresses, design_spaces
from bayes_crm.planning.precision import aim_in_use, aim_of_parameter, one_number
from bayes_crm.simulation.planned_test import positive_times
from bayes_crm.spec.description import stress_names, variables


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
    """Find the test that gives the smallest large-sample standard error.

    Parameters
    ----------
    truth : Given, Posterior or Model
        Planning values; or a pilot's posterior, or a model with a prior on every parameter. For
        those two the variance is averaged over the draws, and includes their information.
    n : int or None
        The number of units. None finds the smallest number that reaches `se` or `ratio`.
    end : float, optional
        When the test stops. None runs all units to failure or, given both `n` and a wanted
        precision, finds the shortest test that reaches it.
    use : dict, optional
        The stresses in use, and any covariates, which the tested units share. A model with no
        stress needs none of these: then only `n` or `end` is chosen.
    highest, lowest : dict, optional
        The range of one stress, such as ``{"kelvin": 393}``. The lower level is then free, from
        `lowest` or the stress in use.
    levels : dict, optional
        In place of `highest`, the levels themselves, such as ``{"volts": [3, 5]}``. By default,
        those of the model's steps.
    kind : {"constant", "steps"}
        Allocate the units to constant stress levels, or run all units through the levels as steps.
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
        The precision wanted: a standard error, or the upper bound divided by the lower.

    Returns
    -------
    TestPlan
        With ``se``, ``table``, ``steps``, ``compromise``, ``simulate()`` and ``plot()``.

    Raises
    ------
    ModelError
        If no test can meet the request. The message says what to change.

    Examples
    --------
    >>> crm.plan_test(truth, 64, 140, use={"volts": 2}, highest={"volts": 2.6}).table.round(2)
       volts  units  failures  chance_of_none
    0    2.0     50     17.71             0.0
    1    2.6     14     13.92             0.0
    """
    assumptions = assumptions_from(truth)
    unit = time_unit_of(truth)
    layout = assumptions.layout
    has_stress = bool(variables(layout.spec))
    if use and not (has_stress or stress_names(layout.spec)):
        raise ModelError("This model has no stress or covariate, so leave out use=.")
    with given_as("use"):
        fixed, *more = settings(layout.spec, use)
    has_setting = bool(fixed) or not has_stress
    if more or (aim == "life" and not has_setting):
        raise ModelError(
            "Give one setting in use=, such as {'volts': 2}. The plan estimates the life at that "
            "stress."
        )
    in_use = None
    if has_setting and aim in ("life", "all"):
        in_use = aim_in_use(assumptions, None, p, mission, fixed)
    target = None if aim == "all" else in_use or aim_of_parameter(assumptions, aim)
    if ratio is not None:
        if se is not None or mission is not None or not (target and target.is_log and ratio > 1):
            raise ModelError(
                "ratio must be above 1. It applies only to a life or a positive parameter, and "
                "cannot be combined with se= or mission=."
            )
        se = np.log(ratio) / (2 * NormalDist().inv_cdf((1 + check_prob(prob)) / 2))
        if not in_use:  # a parameter's error is in its own units
            se *= float(np.sqrt(np.mean(target.factor**2)))
    if (se is None and n is None) or (se is not None and (target is None or None not in (n, end))):
        raise ModelError(
            "To reach a given precision, give se= or ratio= (not with aim='all'), and pass None "
            "for n or for end. Otherwise give n."
        )

    stop = np.inf if end is None or end == np.inf else one_number("end", end, np.inf)
    finds_duration = se is not None and n is not None
    inspection_times = None
    if inspections is not None:
        inspection_times = np.unique(positive_times("inspections", inspections))
        if end is None and not finds_duration:
            stop = inspection_times[-1]
    if np.isinf(stop) and not finds_duration and layout.block("cure") is not None:
        raise ModelError("Some units never fail, so the test would not stop. Give end=.")
    least = 0.0 if not least_failures else one_number("least_failures", least_failures, np.inf)
    problem = design_search.Problem(assumptions, target, fixed, stop, inspection_times, least)
    space_for, three_levels, life = design_spaces(assumptions, fixed, kind, highest, lowest, levels)

    with announce("Searching for the best plan", True):
        if n is None:
            se = one_number("se", se, np.inf)
            optimum, n = design_search.least_units(problem, space_for(stop), se)
        else:
            n = check_count("n", n, 1)
            if finds_duration:
                se = one_number("se", se, np.inf)
                stop = design_search.least_duration(problem, space_for, n, se, life)
                problem = problem._replace(end=stop)
            optimum = design_search.best(problem, space_for(stop), n)
        shown = target or in_use or aim_of_parameter(assumptions, layout.names[-1])
        compromise = None
        if three_levels is not None:
            with suppress(ModelError):  # too few units or failures for a third level
                best_of_three = design_search.best(problem, three_levels, n)
                compromise = make_plan(problem, shown, three_levels, best_of_three, n, prob, unit)
    plan = make_plan(problem, shown, space_for(stop), optimum, n, prob, unit, compromise)
    warn(plan.warnings)
    return plan
