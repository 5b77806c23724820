"""The constant stress that does as much damage as a cycle."""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import At, Conditions
from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.curves import Curves
from bayes_crm.spec.description import Spec, remedy_for_steps, variables
from bayes_crm.spec.labels import find
from bayes_crm.spec.ramps import Ramps
from bayes_crm.spec.schedule import Schedule

_LEVELS = chebyshev.chebpts1(12)


def moving_stresses(spec: Spec, steps: Schedule) -> list[str]:
    """Return the stresses that change in a schedule and that a formula uses."""
    return [k for k, levels in steps._levels.items() if np.ptp(levels) and find(k, variables(spec))]


def _asked(spec: Spec, steps: Any, stress: str | None) -> tuple[Schedule, str]:
    if isinstance(steps, Ramps) and steps.period is None:
        steps = steps.repeat()
    if not isinstance(steps, Schedule) or steps.period is None:
        raise ModelError(
            "steps must be Ramps, or Steps(…).repeat(period), so that each level has its share of "
            "the time."
        )
    if "step" in variables(spec):
        raise ModelError(
            "This model has a free value for each step, so it cannot predict at other stresses. "
            f"For that, {remedy_for_steps(spec)}."
        )
    moving = moving_stresses(spec, steps)
    name = moving[0] if stress is None and len(moving) == 1 else find(stress or "", moving)
    if name is None:
        raise ModelError(
            "stress must name one that changes in the cycle, and for which the model has a "
            f"life-stress law. {suggest(stress or '', moving)}"
        )
    return steps, name


def equivalent_stress(
    spec: Spec, steps: object, stress: str | None, at: At, cause: object
) -> tuple[Question, Conditions]:
    """Return the question, whose curves are the cycle's and then those at some constant levels."""
    cycle, name = _asked(spec, steps, stress)
    levels = cycle._levels[name]
    period = float(cycle.period or 0.0)
    # Life is close to a straight line in the log of a positive stress.
    ends = np.array(
        [
            max(levels.min(), 1e-4 * levels.max()) if levels.min() >= 0 else levels.min(),
            levels.max(),
        ]
    )
    in_logs = ends[0] > 0
    low, high = np.log(ends) if in_logs else ends

    def level(u: np.ndarray) -> np.ndarray:
        value = low + (high - low) * (1 + u) / 2
        return np.exp(value) if in_logs else value

    def whole_cycles(_: np.ndarray, curves: Curves) -> np.ndarray:
        half = -np.log1p(0.5 * np.expm1(-curves.total(np.array([np.inf]))))
        return period * np.clip(np.round(curves.time_at(half) / period), 1, 1e100)

    def link(points: np.ndarray, cycled: Curves, *held: Curves) -> np.ndarray:
        time = whole_cycles(points, cycled)
        damage = np.minimum(cycled.total(time), (1 - 1e-9) * cycled.total(np.array([np.inf])))
        gaps = np.log(
            np.clip([curves.time_at(damage)[:, 0] / time[:, 0] for curves in held], 1e-300, 1e300)
        )
        series = np.linalg.solve(chebyshev.chebvander(_LEVELS, len(_LEVELS) - 1), gaps)
        u = np.zeros(gaps.shape[1])
        falling = np.sign(gaps[0] - gaps[-1])
        for halving in range(1, 52):
            u = u + 0.5**halving * falling * np.sign(chebyshev.chebval(u, series, tensor=False))
        return level(u)[:, None]

    question = Question(
        "", np.array(0.0), link, lambda x: np.clip(x, *ends), whole_cycles, median=True
    )
    return question, Conditions(at, cycle, cause, held=(name, level(_LEVELS)))
