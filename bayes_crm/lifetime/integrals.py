"""The mean life and each cause's share, which are integrals of a population's curves."""

import numpy as np
from scipy.special import softmax

from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.lifetime.curves import LOG_LIMIT, Curves, Population, invert, pattern_hazards
from bayes_crm.lifetime.cycle_risk import LEAD
from bayes_crm.lifetime.system import State, log_cause_densities, log_failure_between

_NO_CURE = 1e-7  # a maximum at cure = 0 is only approached, so less than this is none
# Integrals are cut where the cumulative hazard passes these values, so that each piece is smooth.
_CUTS = np.array([1e-14, 1e-10, 1e-7, 1e-5, 1e-3, 0.02, 0.15, 0.5, 1.2, 2.5, 5, 9, 16, 30, 60, 120])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_FEW_NODES = np.polynomial.legendre.leggauss(4)  # for the pieces of a cycle
INTEGRAL_COST = len(_CUTS) * len(_NODES)
MOST_CORNERS = 256  # beyond these, the pieces are not all smooth
_CYCLES = 16  # the least that are followed corner by corner
_TIME_CONSTANTS = (0.5, 4.0, 16.0)  # after which an exponential bridge is cut, as if at corners
_BEFORE_END = np.exp(-np.array([0.0, 1, 4, 12, 30]))  # more cuts, as shares of an integral's end
_PHASES = (np.arange(8) + 0.5) / 8


def has_many_corners(population: Population) -> bool:
    """Tell whether the hazard has more corners than can be followed one by one."""
    return not population.plain and (
        population.period is not None
        or population.changes.shape[1] > MOST_CORNERS
        or population.logged is not None
    )


def _corners(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of the hazard, and for each pattern the time up to which they go."""
    population = curves.population
    changes = population.changes
    until = np.full((curves.patterns, 1), np.inf)
    if population.logged is not None:
        changes = np.broadcast_to(
            population.logged.start, (len(until), len(population.logged.start))
        )
    if not population.plain:
        changes = changes[:, :: 1 + changes.shape[1] // (MOST_CORNERS + 1)]
    if population.period is not None and population.lead is not None:
        lead = population.lead[:, None]
        period = population.period[:, None]
        cycle = np.sort(np.where(changes > lead, changes, np.inf))[
            :, : (changes > lead).sum(1).max()
        ]
        least, most = _CYCLES, MOST_CORNERS
        if population.logged is not None and not population.system.exposure:
            # Its lead is not among the changes, and gets as many corners as if it were.
            least += LEAD
            most += MOST_CORNERS
        cycle = cycle[:, :: 1 + cycle.shape[1] * least // (most + 1)]
        count = most // max(cycle.shape[1], 1)
        later = cycle[:, None] + period[:, None] * np.arange(1, count)[:, None]
        until = lead + count * period
        changes = np.hstack([changes, NUMPY.unfold(later), until])
    elif population.plain:
        lags = [life.path.lag for life in curves.modes if life.path.lag is not None]
        if population.system.schedule and population.system.schedule.sources:
            lags = [count * lag for lag in lags for count in _TIME_CONSTANTS]
        ends = [
            changes + lag.reshape(*lag.shape[:-1], curves.patterns, -1)[..., 1:] for lag in lags
        ]
        return _joined(curves, [changes, *ends]), until
    return _joined(curves, [changes]), until


def _joined(curves: Curves, parts: list[np.ndarray]) -> np.ndarray:
    shape = (curves.size, curves.patterns)
    return np.concatenate([np.broadcast_to(e, (*shape, e.shape[-1])) for e in parts], -1)


def _cuts(curves: Curves, origin: np.ndarray) -> np.ndarray:
    """Return `origin`, and the later times (values × patterns × cuts) that `_CUTS` name."""
    edges = [origin]
    for k in range(len(curves.modes)):

        def mode_hazards(time: np.ndarray, k: int = k) -> tuple[np.ndarray, np.ndarray]:
            return curves.states(time, slice(k, k + 1))[0][:2]

        edges.append(invert(mode_hazards, mode_hazards(origin)[1] + _CUTS))
    return _joined(curves, edges)


def _from(origin: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.clip(np.maximum(edges, origin), TINY, np.exp(LOG_LIMIT))


def _halved(edges: np.ndarray) -> np.ndarray:
    """Halve each piece in log time."""
    roots = np.sqrt(edges := np.sort(edges, axis=-1))
    return np.sort(np.concatenate([edges, roots[..., 1:] * roots[..., :-1]], -1), axis=-1)


def smooth_edges(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """Return cuts and corners (values × patterns × times), between which densities are smooth."""
    origin = np.zeros((curves.patterns, 1))
    cuts = _from(origin, _cuts(curves, origin))
    # Past a cycle's first corners only many nodes can follow its hazard.
    for _ in range(5 if has_many_corners(curves.population) else 1):
        cuts = _halved(cuts)
    return cuts, _corners(curves)[0]


def _nodes(
    curves: Curves, edges: np.ndarray, phase: tuple[float, np.ndarray] | None = None
) -> tuple[list[State], np.ndarray]:
    """Return the states at Gauss nodes in log time between edges, and the log weights."""
    period = curves.population.period
    short = period is not None and phase is None and np.isfinite(period).all()
    nodes, weights = _FEW_NODES if short else (_NODES, _WEIGHTS)
    log_edges = np.log(edges)[..., None]
    half = 0.5 * np.diff(log_edges, axis=-2)
    log_time = log_edges[..., :-1, :] + half * (1 + nodes)
    log_weight = NUMPY.safe_log(half * weights) + log_time
    return curves.states(np.exp(NUMPY.unfold(log_time)), phase=phase), NUMPY.unfold(log_weight)


def mean_remaining(curves: Curves, age: float) -> np.ndarray:
    """Return the mean further life of the units that have reached `age`.

    After the first cycles, survival is averaged over places in the cycle, where it is smooth.
    """
    origin = np.full((curves.patterns, 1), float(age))
    corners, until = _corners(curves)
    cuts = _from(origin, _cuts(curves, origin))
    spent = pattern_hazards(curves.states(origin))[1]

    def between(edges: np.ndarray, phase: tuple[float, np.ndarray] | None = None) -> np.ndarray:
        states, log_weight = _nodes(curves, edges, phase)
        lost = pattern_hazards(_without_trace_cure(states))[1] - spent
        return np.exp(log_weight - lost).sum(axis=-1, keepdims=True)

    if many := has_many_corners(curves.population):  # past the last cut, no unit is left
        corners = corners[..., (corners <= cuts.max()).any(axis=(0, 1))]
    edges = np.sort(np.concatenate([cuts, _from(origin, corners)], -1), axis=-1)
    if age == 0:  # S is 1 up to the first cut
        edges = np.maximum(edges, np.where(edges > TINY, edges, np.inf).min(-1)[..., None])
    # A heavy tail makes long pieces, so they are halved.
    if many:
        cuts = _halved(np.maximum(cuts, edges[..., :1]))
        edges = np.sort(np.concatenate([edges, cuts], -1), axis=-1)
    else:
        edges = _halved(edges)
    area = edges[..., :1] - age + between(np.minimum(edges, np.maximum(until, edges[..., :1])))
    if curves.population.period is not None and np.any(cuts > until):
        later = _from(until, cuts)
        area = area + np.mean([between(later, (share, until[:, 0])) for share in _PHASES], axis=0)
    # Past the last edge S falls as the power t^(-t·h), or faster.
    last = edges[..., -1:]
    log_hazard, cumulative = pattern_hazards(_without_trace_cure(curves.states(last)))
    if many:  # the hazard of the moment may be none at all
        sooner = pattern_hazards(_without_trace_cure(curves.states(last / np.e)))[1]
        log_hazard = NUMPY.safe_log(np.maximum(cumulative - sooner, cumulative / 1e3)) - np.log(
            last
        )
    excess = NUMPY.grow(log_hazard + np.log(last)) - 1.0
    tail = np.exp(np.log(last) - cumulative + spent) / np.maximum(excess, 1e-9)
    area = np.where(excess > 1e-9, area + tail, np.inf)
    alive = curves.log_share[..., None] - spent
    weight = np.exp(alive - np.logaddexp.reduce(alive, axis=1, keepdims=True))
    return (np.maximum(weight, TINY) * area).sum(axis=1)


def time_alive_and_lost(curves: Curves, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the integrals of S and of 1 − S from 0 to `end`. The first is the restricted mean.

    Each is summed by itself, so that it is accurate where it is a small part of `end`.
    """
    origin = np.zeros((curves.patterns, 1))
    corners, until = _corners(curves)
    cuts = _from(origin, _joined(curves, [_cuts(curves, origin), end * _BEFORE_END]))
    cuts = _halved(np.minimum(cuts, end))
    if has_many_corners(curves.population):
        corners = corners[..., (corners < end).any(axis=(0, 1))]
    edges = np.sort(_from(origin, _joined(curves, [cuts, corners])), axis=-1)

    def between(edges: np.ndarray, phase: tuple[float, np.ndarray] | None = None) -> np.ndarray:
        edges = np.minimum(edges, end)
        states, log_weight = _nodes(curves, edges, phase)
        # A piece's weights add up to its length, so a plateau is exact however long it is.
        lengths = np.diff(edges)[..., None]
        shares = softmax(log_weight.reshape(*lengths.shape[:-1], -1), axis=-1)
        weight = NUMPY.unfold(lengths * shares)
        total = pattern_hazards(states)[1]
        return (weight * np.array([np.exp(-total), -np.expm1(-total)])).sum(axis=-1)

    areas = between(np.minimum(edges, until))
    if np.any(until < end):  # as in `mean_remaining`
        later = _from(until, cuts)
        areas += np.mean([between(later, (share, until[:, 0])) for share in _PHASES], axis=0)
    alive, lost = (areas * np.exp(curves.log_share)).sum(axis=-1, keepdims=True)
    return alive, lost


def incidence(curves: Curves, time: np.ndarray) -> np.ndarray:
    """Return each mode's probability of ending a unit by `time`: values × modes × times."""
    origin = np.zeros((curves.patterns, 1))
    corners, until = _corners(curves)
    cuts = _from(origin, _cuts(curves, origin))
    population = curves.population
    if many := has_many_corners(population):
        for _ in range(5):
            cuts = _halved(cuts)
    if population.period is not None:  # whole cycles share their failures out smoothly
        period = population.period[:, None]
        with np.errstate(all="ignore"):
            cuts = np.where(cuts > until, np.minimum(np.round(cuts / period), 1e200) * period, cuts)
    edges = _from(origin, _joined(curves, [time, cuts, corners]))
    order = np.argsort(edges, axis=-1, kind="stable")
    edges = np.take_along_axis(edges, order, axis=-1)
    before, after = curves.states(edges[..., :-1]), curves.states(edges[..., 1:])
    if many:  # the pieces are so short that each mode takes its share of the hazard's increment
        ends = np.array([[pattern_hazards([state])[1] for state in end] for end in (before, after)])
        mass = NUMPY.safe_log(ends[1] - ends[0])
    else:
        states, log_weight = _nodes(curves, edges)
        densities = np.array(log_cause_densities(states, np.logaddexp))
        mass = NUMPY.logsumexp(NUMPY.fold(densities + log_weight, len(_NODES)))
    drop = log_failure_between(NUMPY, before, after)
    gained = np.exp(drop + mass - np.logaddexp.reduce(mass, axis=0)).cumsum(axis=-1)
    gained = np.concatenate([np.zeros_like(gained[..., :1]), gained], axis=-1)
    place = np.argsort(order, axis=-1)[None, ..., : len(time)]
    result = (np.take_along_axis(gained, place, -1) * np.exp(curves.log_share)[..., None]).sum(2)
    return np.where(time > 0, np.minimum(result, 1.0), 0.0).swapaxes(0, 1)


def _without_trace_cure(states: list[State]) -> list[State]:
    return [
        state
        if state.log_cured is None
        else state._replace(
            log_cured=np.where(state.log_cured < np.log(_NO_CURE), -np.inf, state.log_cured)
        )
        for state in states
    ]
