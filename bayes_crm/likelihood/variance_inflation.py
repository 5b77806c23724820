"""How much precision the slope of a life-stress law loses because the shape is not known.

The information is Σ ∇log h·∇log hᵀ over the failures, where h is the hazard of the cause. Unlike
the Hessian it is never indefinite, so it serves at a posterior's median and at a boundary too.
The slope is always that of log life: a Weibull's log rate has the shape as a factor, and so is tied
to it in any design.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.spec.formula import parse

_STEP = 1e-5
_RIDGE = 1e-6  # added to the information, so that a flat direction has a large, finite variance
_INSIDE = (3.0, 1.0, 0.0)  # working units, tried in turn
_LEAST_LOGLIK = -1e3  # a unit; below this, rounding spoils the differences
_MOST_FAILURES = 500
_LEAST_SURVIVAL = 0.01


class Inflation(NamedTuple):
    """What not knowing the shape or sigma does to one slope."""

    slope: str
    shape: Block
    factor: float  # the slope's variance, over its variance if the shape were known
    log_acceleration_se: float  # between the ends of the tested range of the slope's term
    log_shape_se: float


class _Slope(NamedTuple):
    place: int
    level: Block
    shape: Block
    span: float  # the tested range of its term


def _stress_slopes(likelihood: Likelihood) -> list[_Slope]:
    """Return the slopes of terms that change during a unit's test, in modes with a free shape."""
    layout = likelihood.layout
    coordinates = likelihood.coordinates
    found = []
    for level in coordinates.centres:
        shape = layout.block(layout.family.shape_name, level.mode)
        if shape is None or not shape.names or level.kind != "formula":
            continue
        if "step" in parse(layout.encoders[level.parameter].text).variables:
            continue
        design = likelihood.population.system.modes[level.mode].design(level.parameter)
        reached = coordinates.life_tables[level.mode].reached > 0
        for place, term in enumerate(design, level.start):
            if np.ptp(NUMPY.fold(term, likelihood.patterns.steps), axis=-1).any():
                found.append(_Slope(place, level, shape, float(np.ptp(term[reached]))))
    return found


def _failures(likelihood: Likelihood) -> Likelihood:
    """Return the likelihood of the failures, each given survival until it was last seen working."""
    sample = likelihood.sample
    rows = np.flatnonzero(sample.event)
    count = sample.count[rows]
    if len(rows) > _MOST_FAILURES:
        rng = np.random.default_rng(0)
        drawn = rng.multinomial(_MOST_FAILURES, count / count.sum())
        rows = rows[drawn > 0]
        count = drawn[drawn > 0] * (count.sum() / _MOST_FAILURES)
    if len(likelihood.patterns.share) > _MOST_FAILURES:
        likelihood = likelihood.part(rows)
        failed = likelihood.sample
    else:
        failed = sample.select(rows)
    entry = np.where(failed.inspected, failed.lower, failed.time)
    unlimited = np.full(len(rows), np.inf)
    return likelihood.with_sample(failed._replace(count=count, entry=entry, limit=unlimited))


def _information(likelihood: Likelihood, moved: np.ndarray) -> np.ndarray:
    """Return the information, from coefficients a step up each axis and then a step down."""
    failures = _failures(likelihood)
    if (lots := failures.population.system.lots) is not None:  # those of a typical lot
        moved = np.pad(moved, ((0, 0), (0, len(lots.blank))))
    up, down = np.split(failures.pointwise(moved), 2)
    score = np.nan_to_num((up - down) / (2 * _STEP), posinf=0.0, neginf=0.0)
    # An inspection is a Bernoulli trial, whose survivors add to what its failures say.
    survival = np.where(failures.sample.inspected, -np.expm1(up[0]), 1.0)
    weight = failures.sample.count / np.fmax(survival, _LEAST_SURVIVAL)
    return (score * weight) @ score.T


def _log_acceleration(likelihood: Likelihood, slope: _Slope, coef: np.ndarray) -> np.ndarray:
    """Return the change in log life over the tested range of a term, at each of some vectors."""
    mode = likelihood.population.system.modes[slope.shape.mode]
    weight = likelihood.coordinates.life_tables[slope.shape.mode].weight
    shape = next(p for p in mode.predictors if p.name == slope.shape.parameter)
    links = {
        slope.level.parameter: coef[:, slope.place] * slope.span,
        shape.name: shape.link(coef) @ weight / weight.sum(),
    }
    return likelihood.layout.family.log_scale(NUMPY, links)


def _variance(information: np.ndarray, gradient: np.ndarray, free: np.ndarray) -> float:
    """Return the variance of a quantity, if only some coordinates are unknown."""
    sizes, axes = np.linalg.eigh(information[np.ix_(free, free)])
    return float(np.sum((gradient[free] @ axes) ** 2 / (np.maximum(sizes, 0.0) + _RIDGE)))


def _inner_point(
    likelihood: Likelihood, coef: np.ndarray, at_boundary: Collection[str]
) -> np.ndarray:
    """Return working coordinates, a little way inside any boundary, where derivatives vanish."""
    layout = likelihood.layout
    maps = likelihood.coordinates.reparameterization
    point = maps.working(NUMPY, coef)
    runaway = np.isin(layout.names[: layout.size], list(at_boundary))
    runaway[layout.kinked] = False
    if not runaway.any():
        return point
    for limit in _INSIDE:
        point = np.where(runaway, np.clip(point, -limit, limit), point)
        if likelihood.loglik(maps.coefficients(NUMPY, point)) > _LEAST_LOGLIK * likelihood.units:
            break
    return point


def inflations(
    likelihood: Likelihood, coef: np.ndarray, at_boundary: Collection[str] = ()
) -> list[Inflation]:
    """Return the variance inflation of each slope of a changing stress, at a fit's coefficients.

    The parameters in `at_boundary` are first moved inside their range.
    """
    if likelihood.patterns.steps == 1 or not likelihood.sample.event.any():
        return []
    if not (slopes := _stress_slopes(likelihood)):
        return []
    layout = likelihood.layout
    coordinates = likelihood.coordinates
    # A lag is taken as known: the likelihood is not smooth in it.
    places = np.flatnonzero(layout.smooth & ~coordinates.where("sd"))
    moves = _STEP * np.eye(layout.size)[places]
    with np.errstate(all="ignore"):
        point = _inner_point(likelihood, coef, at_boundary)
        moved = coordinates.reparameterization.coefficients(
            NUMPY, point + np.vstack([moves, -moves])
        )
        information = _information(likelihood, moved)
    if not np.isfinite(information).all():
        return []
    found = []
    everything = np.ones(len(places), dtype=bool)
    for slope in slopes:
        up, down = np.split(_log_acceleration(likelihood, slope, moved), 2)
        gradient = (up - down) / (2 * _STEP)
        of_shape = (places >= slope.shape.start) & (places < slope.shape.stop)
        variance = _variance(information, gradient, everything)
        if_known = _variance(information, gradient, ~of_shape)
        shape_variance = _variance(information, of_shape / of_shape.sum(), everything)
        if if_known > 0:
            name = layout.names[slope.place]
            factor = variance / if_known
            found.append(Inflation(name, slope.shape, factor, variance**0.5, shape_variance**0.5))
    return found
