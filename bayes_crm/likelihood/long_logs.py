"""Laying a model out over a long log of stresses, for answers under cumulative exposure."""

from functools import lru_cache

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import DataError
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.log_exposure import grid, series, with_moments
from bayes_crm.lifetime.timetable import Logged, lobatto, make_cycle
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.panels import narrowed, uncut
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.spec.description import find, variables
from bayes_crm.spec.schedule import Schedule, slopes
from bayes_crm.spec.steps import Steps

_LONG = 500  # segments
_DEGREES = {1: (12, 20, 30, 44), 2: (12, 18)}  # by the number of stresses that move
_TOLERANCE = 1e-9


@lru_cache(maxsize=4)
def _log(schedule: Schedule, names: tuple[str, ...]) -> Logged:
    panels = narrowed(uncut(schedule))
    first, last = (np.array([end[name] for name in names]) for end in (panels.first, panels.last))
    ends = np.array([np.minimum(first, last).min(axis=1), np.maximum(first, last).max(axis=1)])
    positive = ends[0] > 0
    low, high = np.log(ends, out=ends, where=positive)
    rule = lobatto(panels.nodes) if slopes(schedule) else (np.zeros(1), np.ones(1))
    length = np.diff(panels.start, append=panels.period)
    return Logged(panels.start, length, first, last, positive, low, high, 0, 0, None, *rule)


@lru_cache(maxsize=2)
def _tabulated(schedule: Schedule, names: tuple[str, ...], degree: int) -> Logged:
    return with_moments(_log(schedule, names)._replace(degree=degree))


def _converges(population: Population, logged: Logged, coef: np.ndarray) -> bool:
    """Tell whether the series has died away for 1/scale, and for its log."""
    system = population.system
    size = logged.degree + 1
    orders = np.indices((size,) * len(logged.low)).max(axis=0).ravel()
    for mode in system.modes:
        links = {predictor.name: predictor.link(coef) for predictor in mode.predictors}
        logs = -NUMPY.fold(system.family.log_scale(NUMPY, links), len(orders))
        logs = logs - np.quantile(logs, 0.1, axis=-1, keepdims=True)
        tails = series(logged, np.array([logs, NUMPY.grow(logs)]))[..., orders >= size - 2]
        if not np.mean(np.abs(tails).max(axis=(0, -1)) < _TOLERANCE) >= 0.99:
            return False
    return True


def logged_population(layout: Layout, patterns: Patterns, coef: np.ndarray) -> Population | None:
    """Return a population that costs the same however long its log, if there can be one."""
    spec = layout.spec
    schedule = patterns.schedules[0]
    suited = spec.cumulative == "exposure" and not spec.has_lag
    if (
        not suited
        or len(patterns.schedules) > 1
        or patterns.steps < _LONG
        or "step" in variables(spec)
    ):
        return None
    levels = schedule._levels
    names = tuple(k for k, v in levels.items() if np.ptp(v) and find(k, variables(spec)))
    for degree in _DEGREES.get(len(names), ()):
        logged = _log(schedule, names)._replace(degree=degree)
        nodes = grid(logged)
        stresses = {k: v[0] for k, v in levels.items()} | dict(zip(names, nodes, strict=True))
        cells = patterns.following([Steps(np.arange(1, nodes.shape[1]), **stresses)])
        try:
            population = layout.population(cells)
        except DataError:
            return None
        if _converges(population, logged, coef[:: 1 + len(coef) * len(cells.share) // 400]):
            break
    else:
        return None
    assert population.system.schedule is not None
    never = np.full(population.changes.shape, np.inf)
    timetable = population.system.schedule._replace(logged=_tabulated(schedule, names, degree))
    population = population._replace(changes=never, plain=False)
    if schedule.period is not None:
        lead = np.zeros(len(never))
        period = np.full(len(never), schedule.period)
        timetable = timetable._replace(cycle=make_cycle(never, lead, period))
        population = population._replace(lead=lead, period=period)
    return population._replace(system=population.system._replace(schedule=timetable))
