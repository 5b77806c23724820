"""How a plan's error changes if it is not followed, or if the planning values are wrong."""

import numpy as np
import pandas as pd

from bayes_crm.engine.ops import NUMPY
from bayes_crm.planning.design_search import Optimum, Problem
from bayes_crm.planning.designs import Design, DesignSpace, patterns_for
from bayes_crm.planning.precision import Aim, aim_in_use, aim_of_parameter
from bayes_crm.spec.description import variables
from bayes_crm.spec.steps import Steps

_FACTORS = 2.0 ** np.linspace(-1, 1, 7)


def _if_resized(problem: Problem, design: Design, n: int) -> pd.Series:
    """Return the error against the test's duration or, if all units fail, their number."""
    if np.isinf(problem.end):
        name = "Number of units"
        planned = float(n)
        scores = [problem.evaluate([design], size) for size in n * _FACTORS]
    else:
        name = "Duration of the test"
        planned = problem.end
        scores = [problem._replace(end=end).evaluate([design], n) for end in planned * _FACTORS]
    moved = pd.Series(np.exp(np.vstack(scores)[:, 0]), pd.Index(planned * _FACTORS, name=name))
    moved.attrs["planned"] = planned
    return moved


def if_moved(problem: Problem, aim: Aim, space: DesignSpace, found: Optimum, n: int) -> pd.Series:
    """Return the error against the first change, the lower level or the first level's units."""
    if not variables(problem.assumptions.layout.spec):
        return _if_resized(problem._replace(aim=aim), found.design, n)
    planned = found.x[0] if space.size else 1.0  # with nothing to choose, the highest level
    shares = np.union1d(np.linspace(0.03, 0.97, 24), [planned])
    designs = [space.design(np.append(share, found.x[1:])) for share in shares]
    first = found.design.schedules[0]
    if len(first) > 1:
        name = "Time of the first change"
        places = [design.schedules[0].at[0] for design in designs]
    elif space.schedule_size or len(found.design.schedules) == 1:
        stress = next(iter(first.stresses))
        name = f"Lower level of {stress}"
        places = [design.schedules[0].stresses[stress][0] for design in designs]
        designs = [design._replace(shares=found.design.shares) for design in designs]
    else:
        name = "Units at the first level"
        places = [n * design.shares[0] for design in designs]
    errors = np.exp(problem._replace(aim=aim).evaluate(designs, n)[:, 0])
    moved = pd.Series(errors, pd.Index(places, name=name))
    moved.attrs["planned"] = places[int(np.searchsorted(shares, planned))]
    return moved


def _stretched(problem: Problem, design: Design, what: str, factor: float) -> np.ndarray:
    """Return coefficients with all lives, those below the top stress, or the shape scaled."""
    assumptions = problem.assumptions
    layout = assumptions.layout
    family = layout.family
    coef = assumptions.coef.copy()
    schedules = list(design.schedules)
    first = schedules[0]
    if "step" not in variables(layout.spec) and set(first.stresses) <= set(problem.fixed):
        schedules.append(Steps((), **{name: problem.fixed[name] for name in first.stresses}))
    for mode in layout.population(patterns_for(assumptions, problem.fixed, schedules)).system.modes:
        old = {p.name: p.link(coef) + np.zeros((len(coef), 1)) for p in mode.predictors}
        logs = -old["base"] if "base" in old else family.log_scale(NUMPY, old)
        above = logs - logs.min(axis=1, keepdims=True)
        share = above / np.maximum(above.max(axis=1, keepdims=True), 1e-12)
        longer = np.log(factor) * {"Life": 1.0, "Acceleration": share}.get(what, 0.0)
        new = {"scale": logs + longer}
        if family.shape_name:
            shift = np.log(factor) if what == family.shape_name.capitalize() else 0.0
            new[family.shape_name] = old[family.shape_name] + shift
        if "base" in old:
            new = {"base": old["base"] - longer, "slope": old["slope"] - 2 * longer}
        elif "rate" in old:
            new["rate"] = family.log_rate(NUMPY, new)
        for p in (p for p in mode.predictors if p.design is not None):
            change = np.linalg.lstsq(np.asarray(p.design).T, (new[p.name] - old[p.name]).T)[0]
            coef[:, p.start : p.stop] += change.T
    return coef


def if_wrong(problem: Problem, aim: Aim, design: Design, n: int) -> pd.DataFrame:
    """Return the plan's error against the factor by which a planning value is wrong."""
    layout = problem.assumptions.layout
    question = aim.question
    errors: dict[str, list[float]] = {}
    shape = layout.block(layout.family.shape_name)
    varied = ["Life", "Acceleration"] if variables(layout.spec) else ["Life"]
    if shape and shape.names:
        varied.append(shape.parameter.capitalize())
    for what in varied:
        for factor in _FACTORS:
            assumptions = problem.assumptions._replace(
                draws=_stretched(problem, design, what, factor)
            )
            if question is None:
                moved = aim_of_parameter(assumptions, aim.name)
            else:
                point = question.points.item()
                moved = aim_in_use(
                    assumptions, None, point, None if question.is_quantile else point, aim.use
                )
            loss = problem._replace(assumptions=assumptions, aim=moved).evaluate([design], n)[0, 0]
            errors.setdefault(what, []).append(np.exp(loss))
    return pd.DataFrame(errors, index=_FACTORS)
