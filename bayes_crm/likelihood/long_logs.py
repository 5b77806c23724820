"""Laying a model out over a long log of stresses, for answers."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import DataError
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.log_accuracy import failing_windows, links_converge
from bayes_crm.lifetime.log_hazard import StressedHazard
from bayes_crm.lifetime.log_series import grid, highest_terms, series, with_moments
from bayes_crm.lifetime.log_windows import early_edges, make_windows
from bayes_crm.lifetime.timetable import Logged, Windows, lobatto, make_cycle
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.panels import narrowed, uncut
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.spec.description import variables
from bayes_crm.spec.labels import find
from bayes_crm.spec.schedule import Schedule, slopes
from bayes_crm.spec.steps import Steps

_LONG = 500  # segments
_LONG_CYCLE = 20  # under cumulative risk, which would lay out many cycles in full
_DEGREES = {1: (12, 20, 30, 44), 2: (12, 18)}  # by the number of stresses that move
# A hazard is steeper in the stress than 1/scale is, and there is more to gain.
_RISK_DEGREES = {1: (12, 16, 22, 30, 44, 64, 96), 2: (12, 16, 22, 30, 40)}
_TIME_DEGREES = (7, 11, 15, 23)
_SHORT_OPENING = 100  # segments
_FAR_LOT = 3.0  # standard deviations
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


@lru_cache(maxsize=2)
def _windowed(
    schedule: Schedule, names: tuple[str, ...], degree: int, time_degree: int, skipped: int
) -> tuple[Logged, Windows]:
    logged = _log(schedule, names)._replace(degree=degree, time_degree=time_degree)
    return make_windows(logged, schedule.period or np.inf, skipped)


def _converges(population: Population, logged: Logged, coef: np.ndarray) -> bool:
    """Tell whether the series has died away for 1/scale, and for its log."""
    system = population.system
    highest = highest_terms(logged)
    for mode in system.modes:
        links = {predictor.name: predictor.link(coef) for predictor in mode.predictors}
        logs = -NUMPY.fold(system.family.log_scale(NUMPY, links), len(highest))
        logs = logs - np.quantile(logs, 0.1, axis=-1, keepdims=True)
        tails = series(logged, np.array([logs, NUMPY.grow(logs)]))[..., highest]
        if not np.mean(np.abs(tails).max(axis=(0, -1)) < _TOLERANCE) >= 0.99:
            return False
    return True


def _on_grids(
    layout: Layout, patterns: Patterns, names: tuple[str, ...], degrees: tuple[int, ...]
) -> Iterator[tuple[Logged, Population]]:
    """Yield the log at each degree, with the model laid out over its grid of stresses."""
    schedule = patterns.schedules[0]
    for degree in degrees:
        logged = _log(schedule, names)._replace(degree=degree)
        nodes = grid(logged)
        stresses = {k: v[0] for k, v in schedule._levels.items()}
        stresses |= dict(zip(names, nodes, strict=True))
        cells = patterns.following([Steps(np.arange(1, nodes.shape[1]), **stresses)])
        try:
            yield logged, layout.population(cells)
        except DataError:
            return


def _with_tables(
    population: Population, schedule: Schedule, logged: Logged, windows: Windows | None = None
) -> Population:
    assert population.system.schedule is not None
    never = np.full(population.changes.shape, np.inf)
    timetable = population.system.schedule._replace(logged=logged, windows=windows)
    population = population._replace(changes=never, plain=False)
    if schedule.period is not None:
        lead = np.zeros(len(never))
        period = np.full(len(never), schedule.period)
        timetable = timetable._replace(cycle=make_cycle(never, lead, period))
        population = population._replace(lead=lead, period=period)
    return population._replace(system=population.system._replace(schedule=timetable))


def _under_exposure(
    layout: Layout, patterns: Patterns, names: tuple[str, ...], coef: np.ndarray
) -> Population | None:
    schedule = patterns.schedules[0]
    for logged, population in _on_grids(layout, patterns, names, _DEGREES.get(len(names), ())):
        if _converges(population, logged, coef[:: 1 + len(coef) * len(patterns.share) // 400]):
            return _with_tables(population, schedule, _tabulated(schedule, names, logged.degree))
    return None


def _hazards(population: Population, logged: Logged, coef: np.ndarray) -> list[StressedHazard]:
    """Return each mode's hazard; with lots, also that of a lot far to either side."""
    system = population.system
    found = []
    for mode in system.modes:
        links = {predictor.name: predictor.link(coef) for predictor in mode.predictors}
        found.append(StressedHazard(system.family, links, logged))
        if (lots := system.lots) is not None:
            for score in (-_FAR_LOT, _FAR_LOT):
                moved = links[lots.parameter] + score * np.exp(lots.log_sd(coef)[:, None])
                found.append(StressedHazard(system.family, links | {lots.parameter: moved}, logged))
    return found


def _time_degree(
    hazards: list[StressedHazard], logged: Logged, period: float, few: int
) -> tuple[int, int]:
    """Return a degree in time that is long enough, and how many windows must be skipped."""
    for degree in _TIME_DEGREES:
        logged = logged._replace(time_degree=degree)
        failing = [failing_windows(hazard, logged, period) for hazard in hazards]
        in_stress, in_time = map(int, np.max(failing, axis=0))
        if in_time <= max(in_stress, few):
            break
    return degree, max(in_stress, in_time)


def _under_risk(
    layout: Layout, patterns: Patterns, names: tuple[str, ...], coef: np.ndarray
) -> Population | None:
    """Take the first series that leaves a short opening, or else the one that leaves the least.

    Early in a log that starts cold, the hazard may be too far below that of the hottest reading
    for any series. Those windows are skipped, and integrated with the opening.
    """
    schedule = patterns.schedules[0]
    period = schedule.period or np.inf
    some = coef[:: 1 + len(coef) * len(patterns.share) // 200]
    best = None
    for logged, population in _on_grids(layout, patterns, names, _RISK_DEGREES.get(len(names), ())):
        hazards = _hazards(population, logged, some)
        if not all(links_converge(hazard, logged) for hazard in hazards):
            continue
        edges = early_edges(logged, period)
        few = int(np.searchsorted(edges[1:-1], logged.start[: _SHORT_OPENING + 1][-1]))
        time_degree, skipped = _time_degree(hazards, logged, period, few)
        if skipped < (len(edges) - 1 if best is None else best[-1]):
            best = population, logged.degree, time_degree, skipped
        if skipped <= few:
            break
    if best is None:
        return None
    return _with_tables(best[0], schedule, *_windowed(schedule, names, *best[1:]))


def logged_population(layout: Layout, patterns: Patterns, coef: np.ndarray) -> Population | None:
    """Return a population that costs the same however long its log, if there can be one."""
    spec = layout.spec
    schedule = patterns.schedules[0]
    if spec.has_lag or len(patterns.schedules) > 1 or "step" in variables(spec):
        return None
    names = tuple(k for k, v in schedule._levels.items() if np.ptp(v) and find(k, variables(spec)))
    if spec.cumulative == "exposure":
        return _under_exposure(layout, patterns, names, coef) if patterns.steps >= _LONG else None
    if len(schedule._segments.start) < (_LONG if schedule.period is None else _LONG_CYCLE):
        return None
    with np.errstate(all="ignore"):
        return _under_risk(layout, patterns, names, coef)
