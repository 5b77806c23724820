"""What an estimated lag adds to the standard errors of the other parameters.

The likelihood has kinks in the lag, so its curvature there says nothing. The lag's standard error
is taken from its profile interval, and carried to each parameter by the delta method. Where the
likelihood is quadratic, that equals the inverse of the whole information matrix.
"""

from functools import partial
from statistics import NormalDist

import numpy as np
from scipy.special import expit

from bayes_crm.classical.estimate import UNBOUNDED_SD, LikelihoodProfile, profile_range, slopes
from bayes_crm.classical.profile import ProfileSearch
from bayes_crm.classical.search import likelihood_objective
from bayes_crm.engine.newton import STEP, curvature
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Layout

_FLAT = 1e-5  # curvature
_MOST_CORRELATION = 0.99
_Z = NormalDist().inv_cdf(0.975)


def _drift(likelihood: Likelihood, coef: np.ndarray, moves: np.ndarray, place: int) -> np.ndarray:
    """Return how fast each parameter's best value, on its link scale, changes with one lag."""
    coordinates = likelihood.coordinates
    point, working_moves = slopes(
        partial(coordinates.reparameterization.working, NUMPY), coef, moves
    )
    beside = np.tile(point, (2, 1))
    beside[:, place] = np.clip(point[place] + np.array([-STEP, STEP]), 0.0, 1.0)
    gradients = likelihood_objective(likelihood, on_tape=True)(beside)[1]
    pull = (gradients[1] - gradients[0]) / (
        np.ptp(beside[:, place]) * coordinates.lag_limits[place]
    )
    pull[likelihood.layout.kinked] = 0.0
    return (working_moves @ pull) @ slopes(likelihood.layout.linked, coef, moves)[1]


def _travel(layout: Layout, coef: np.ndarray, profile: LikelihoodProfile) -> np.ndarray:
    """Return the standard errors, on the link scales, that the range along a profile suggests."""
    low, high = profile_range(profile, layout.linked, _Z)
    # A share's log odds can go to infinity while the share itself hardly moves.
    value = layout.linked(coef)
    with np.errstate(all="ignore"):
        of_shares = (expit(high) - expit(low)) / (expit(value) * expit(-value))
    return np.where(layout.links == "logit", of_shares, high - low) / (2 * _Z)


def lag_error(
    likelihood: Likelihood,
    coef: np.ndarray,
    axes: np.ndarray,
    spread: np.ndarray,
    profile: LikelihoodProfile,
) -> np.ndarray:
    """Return the part of each standard error, on its link scale, that is due to one lag.

    `axes` and `spread` are those of all the other parameters, with the lags known.
    """
    moves = (axes * spread[:, None])[spread < UNBOUNDED_SD]
    travel = _travel(likelihood.layout, coef, profile)
    linear = np.abs(_drift(likelihood, coef, moves, profile.place)) * travel[profile.place]
    # A steep drift may soon level off, as it does between a lag of 0 and the first failure.
    return np.fmin(linear, travel)


def _chord(search: ProfileSearch) -> np.ndarray:
    """Return the move in working coordinates from one end of a 95% interval to the other."""
    points = search.maxima.point
    root = np.sqrt(2 * (search.maxima.value.max() - search.maxima.value))
    ends = []
    for last, outward in zip(np.flatnonzero(root <= _Z)[[0, -1]], (-1, 1), strict=True):
        beyond = int(np.clip(last + outward, 0, len(root) - 1))
        share = (_Z - root[last]) / (root[beyond] - root[last]) if beyond != last else 0.0
        ends.append(points[last] + share * (points[beyond] - points[last]))
    return np.asarray(ends[1] - ends[0])


def _lag_covariance(chords: np.ndarray) -> np.ndarray:
    """Return the covariance of the lags' coordinates, from their chords (lags × lags).

    Along one's profile another follows its regression on it, and the product of two such
    regressions is their squared correlation.
    """
    length = np.maximum(chords.diagonal(), STEP)
    regression = chords / length[:, None]
    squared = np.clip(regression * regression.T, 0.0, 1.0)
    sizes, axes = np.linalg.eigh(np.sign(regression) * np.sqrt(squared))
    correlation = (axes * np.maximum(sizes, 1 - _MOST_CORRELATION)) @ axes.T
    return np.asarray(correlation * np.outer(length, length) / (2 * _Z) ** 2)


def joint_lag_axes(
    likelihood: Likelihood, point: np.ndarray, regular: np.ndarray, searches: list[ProfileSearch]
) -> tuple[np.ndarray, np.ndarray]:
    """Return axes and spreads, as in an `Estimate`, for lags that are correlated.

    Along each axis the `regular` coordinates follow their best values.
    """
    places = likelihood.layout.kinked
    chords = np.array([_chord(search) for search in searches])
    objective = likelihood_objective(likelihood, on_tape=True)
    # The slope of the lags' gradient in the other coordinates has no kinks to cross.
    pull = slopes(lambda x: objective(x)[1][:, places], point, np.eye(len(point))[regular])[1]
    information = curvature(objective, point[None], regular)[2][0]
    sizes, vectors = np.linalg.eigh(information)
    kept = vectors[:, sizes > _FLAT]
    local = ((kept / sizes[sizes > _FLAT]) @ kept.T @ pull).T
    # A steep drift may soon level off, as it does between a lag of 0 and the first failure.
    overall = np.linalg.lstsq(chords[:, places], chords[:, regular])[0]
    drift = np.eye(len(point))[places]
    drift[:, regular] = np.where(np.abs(local) < np.abs(overall), local, overall)
    variances, turn = np.linalg.eigh(_lag_covariance(chords[:, places]))
    directions = turn.T @ drift
    length = np.linalg.norm(directions, axis=1)
    to_coefficients = partial(likelihood.coordinates.reparameterization.coefficients, NUMPY)
    axes = slopes(to_coefficients, point, directions / length[:, None])[1]
    return axes, np.sqrt(np.abs(variances)) * length
