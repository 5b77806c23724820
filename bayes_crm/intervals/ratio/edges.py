"""Parameters whose range ends within reach of the data, such as a shape or a cure fraction at 0.

Working coordinates put such an edge at infinity, so the likelihood levels off towards it. A search
on that plateau sees no slope, and the small-sample correction finds no maximum to expand about.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.classical.estimate import Estimate
from bayes_crm.classical.profile import across_range
from bayes_crm.classical.search import limits
from bayes_crm.engine.newton import maximise
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.ratio.extremes import Region
from bayes_crm.likelihood.binding import Likelihood

_SURE = 0.35  # standard error of a log or a logit; below it, 0 is three standard errors away
_MOST_WALKS = 8
_RELEVANT = 12.0  # deviance; beyond the 99.9% limit
_OUTWARD = np.array([-6.0, 6.0])  # working units from the estimate
_BETWEEN = np.array([-0.5, 0.5, 1.5])  # from the first guess, where the likelihood bends most
_RUN_AWAY = 6.0  # working units from the first guess
_LAGS = 6  # at which each walk is repeated
_PLAUSIBLE_LAG = 6.0  # deviance


class Edge(NamedTuple):
    """A parameter whose profile likelihood levels off at one end."""

    places: np.ndarray  # a mask of its coordinate, and of the slopes that mean nothing without it
    deviance: float  # at that end
    seeds: np.ndarray  # working points across its range, beyond those of the estimate's profiles


def _with_slopes(likelihood: Likelihood, place: int) -> np.ndarray:
    coordinates = likelihood.coordinates
    block = coordinates.parameters[place].block
    places = np.zeros(likelihood.layout.size, bool)
    places[block.start : block.stop] = coordinates.where("slope")[block.start : block.stop]
    places[place] = True
    return places


def _other_lags(likelihood: Likelihood, estimate: Estimate) -> np.ndarray:
    """Return the best working points at a few lags, spread over those that are plausible."""
    found = [np.empty((0, likelihood.layout.size))]
    for profile in (p for p in estimate.profiles if p.place in likelihood.layout.kinked):
        coef = profile.coef[profile.deviance < _PLAUSIBLE_LAG]
        lags = likelihood.coordinates.working_lag(coef, profile.place)
        nearest = np.searchsorted(lags, np.linspace(lags[0], lags[-1], _LAGS))
        found.append(coef[np.unique(nearest)])
    return likelihood.coordinates.reparameterization.working(NUMPY, np.vstack(found))


def _walk(
    likelihood: Likelihood, region: Region, origins: np.ndarray, place: int, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return rough profiles (origins × values) of one coordinate: their points and deviances."""
    box = limits(likelihood)
    free = likelihood.layout.smooth
    free[place] = False
    points = origins.repeat(len(values), axis=0)
    points[:, place] = np.tile(np.clip(values, *box[:, place]), len(origins))
    found = maximise(
        region.objective, points, free, box, 15, tolerance=1e-2, rough=True, best_known=region.top
    )
    return found.point, 2 * (region.top - found.value)


def find_edges(
    likelihood: Likelihood, estimate: Estimate, region: Region, point: np.ndarray, se: np.ndarray
) -> list[Edge]:
    """Return the edges near an estimate at `point`, which has these working standard errors."""
    coordinates = likelihood.coordinates
    profiled = {profile.place: profile.deviance for profile in estimate.profiles}
    se = np.where(np.isin(np.arange(len(se)), list(profiled)), np.inf, se)
    bounded = coordinates.where("shape") | coordinates.where("level") | coordinates.where("cure")
    bounded |= coordinates.where("time_constant")
    others = _other_lags(likelihood, estimate)
    edges = []
    located = coordinates.where("level") | coordinates.where("slope")
    # A shape and a slope can run away together, on a ridge too curved to walk back along.
    has_run = (np.abs(point - coordinates.start)[located] > _RUN_AWAY).any()
    if has_run:
        se = np.where(coordinates.where("shape"), np.inf, se)
        others = np.vstack([others, np.where(likelihood.layout.smooth, coordinates.start, point)])
    unsure = np.flatnonzero(bounded & (se > _SURE))
    for place in unsure[np.argsort(-se[unsure], kind="stable")][:_MOST_WALKS].tolist():
        values = np.union1d(across_range(likelihood, place), point[place] + _OUTWARD)
        values = np.union1d(values, coordinates.start[place] + _BETWEEN)
        if place in profiled:
            ends = profiled[place][[0, -1]]
            origins = others
        else:
            ends = _walk(likelihood, region, point[None], place, values[[0, -1]])[1]
            origins = np.vstack([point, others])
        if ends.min() > _RELEVANT and not has_run:
            continue
        seeds = origins
        if len(origins):
            points, deviance = _walk(likelihood, region, origins, place, values)
            seeds = points[deviance < _RELEVANT]
        edges.append(Edge(_with_slopes(likelihood, place), float(ends.min()), seeds))
    return edges
