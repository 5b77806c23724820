"""The kinds of test that are searched, each as a function of a few numbers from 0 to 1."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bayes_crm.errors import ModelError
from bayes_crm.lifetime.curves import Curves, invert
from bayes_crm.likelihood.patterns import Patterns, group
from bayes_crm.likelihood.setting import Setting
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.spec.description import covariates
from bayes_crm.spec.labels import label
from bayes_crm.spec.steps import Steps

EDGE = 1e-3  # how near a share may come to 0 or 1
COMPROMISE = 0.2  # of the units, half-way between the two other levels


class Design(NamedTuple):
    """Some schedules, and the share of the units on each."""

    schedules: tuple[Steps, ...]
    shares: np.ndarray


class DesignSpace(NamedTuple):
    """A kind of test, as a function of `size` numbers.

    The first `schedule_size` set stress levels or change times. The others allocate the units.
    """

    size: int
    schedule_size: int
    design: Callable[[np.ndarray], Design]


def patterns_for(assumptions: Assumptions, fixed: Setting, schedules: Sequence[Steps]) -> Patterns:
    """Return a pattern for each schedule, with the other covariates as `fixed` has them."""
    layout = assumptions.layout
    columns = {}
    for name in (name for name in covariates(layout.spec) if name not in schedules[0].stresses):
        if name not in fixed:
            raise ModelError(
                f"The model needs the value of {name!r} for the tested units. Give it in use=."
            )
        value = label(fixed[name]) if isinstance(fixed[name], str) else float(fixed[name])
        columns[name] = np.full(
            len(schedules), value, dtype=object if isinstance(value, str) else float
        )
    every = np.arange(len(schedules))
    return group(layout.spec, columns, every, np.ones(len(every)), layout.levels, tuple(schedules))[
        0
    ]


def log_lives(assumptions: Assumptions, fixed: Setting, schedules: Sequence[Steps]) -> np.ndarray:
    """Return the log of a typical life on each schedule, among the units that can fail."""
    patterns = patterns_for(assumptions, fixed, schedules)
    curves = Curves(assumptions.layout.population(patterns), assumptions.typical[None])

    def hazards(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        states = curves.states(time)
        logs = np.logaddexp.reduce([state.log_hazard for state in states])
        return logs, np.sum([state.cumulative_hazard for state in states], axis=0)

    lives = invert(hazards, np.ones((1, len(schedules), 1)))
    return np.log(np.clip(lives.ravel(), 1e-300, 1e300))


def stress_scale(
    assumptions: Assumptions, fixed: Setting, name: str, low: float, high: float
) -> Callable[[float], float]:
    """Return the stress at a fraction of the way from `low` to `high`, on the scale of log life."""
    levels = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
    logs = log_lives(assumptions, fixed, [Steps((), **{name: level}) for level in levels])
    if not (np.diff(logs) < -1e-9).all():
        if logs[-1] >= logs[0] - 1e-9:
            raise ModelError(
                f"With these planning values life is not shorter at {name} = {high:g} than at "
                f"{low:g}, so nothing is accelerated. Check highest= and the sign of the slope."
            )
        logs = levels
    spline = CubicSpline((logs - logs[0]) / (logs[-1] - logs[0]), levels)
    return lambda share: float(spline((share - EDGE) / (1 - EDGE)))


def _stick_breaking(shares: np.ndarray) -> np.ndarray:
    """Return proportions that sum to 1, given the fraction of the remainder that each takes."""
    return np.append(shares, 1.0) * np.append(1.0, np.cumprod(1 - shares))


def at_levels(levels: Sequence[Setting]) -> DesignSpace:
    """Return constant-stress tests at given levels."""
    schedules = tuple(Steps((), **level) for level in levels)
    return DesignSpace(len(levels) - 1, 0, lambda x: Design(schedules, _stick_breaking(x)))


def without_stress() -> DesignSpace:
    """Return the one test of a model that has no stress."""
    return DesignSpace(0, 0, lambda _: Design((Steps(),), np.ones(1)))


def at_highest(name: str, stress: Callable[[float], float]) -> DesignSpace:
    """Return the one test with every unit at the highest level. Given a place, it moves there."""

    def design(x: np.ndarray) -> Design:
        place = x[0] if len(x) else 1.0
        return Design((Steps((), **{name: stress(place)}),), np.ones(1))

    return DesignSpace(0, 0, design)


def below_highest(name: str, stress: Callable[[float], float], middle: bool) -> DesignSpace:
    """Return constant-stress tests at the highest level, a lower one and perhaps one between."""

    def design(x: np.ndarray) -> Design:
        places = [x[0], 1.0]
        shares = _stick_breaking(x[1:])
        if middle:
            places.insert(1, (1 + x[0]) / 2)
            shares = np.insert(shares * (1 - COMPROMISE), 1, COMPROMISE)
        return Design(tuple(Steps((), **{name: stress(place)}) for place in places), shares)

    return DesignSpace(2, 1, design)


def in_steps(
    levels: Callable[[np.ndarray], dict[str, Sequence[float]]],
    free: int,
    lives: np.ndarray,
    end: float,
    lag: float,
) -> DesignSpace:
    """Return step tests, given each step's typical life. The last `free` numbers set levels."""
    changes = len(lives) - 1

    def design(x: np.ndarray) -> Design:
        times = [0.0]
        for j, share in enumerate(x[:changes]):
            # A lag must be over by the next change.
            earliest = times[-1] + lag if j else 0.0
            room = end - earliest - lag * max(changes - j - 1, 0)
            stay = min(lives[j], room) * share / (1 - share)
            times.append(earliest + stay / (1 + stay / room))
        return Design((Steps(times[1:], **levels(x[changes:])),), np.ones(1))

    if end <= lag * (changes - 1):
        raise ModelError(
            f"With a lag of {lag:g}, {changes} changes of stress do not fit before the end at "
            f"{end:g}. Increase end."
        )
    return DesignSpace(changes + free, changes + free, design)
