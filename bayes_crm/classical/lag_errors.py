"""What an estimated lag adds to the standard errors of the other parameters.

The likelihood has kinks in the lag, so its curvature there says nothing. The lag's standard error
is taken from its profile interval, and carried to each parameter by the delta method. Where the
likelihood is quadratic, that equals the inverse of the whole information matrix.
"""

from functools import partial
from statistics import NormalDist

import numpy as np

from bayes_crm.classical.estimate import UNBOUNDED_SD, LikelihoodProfile, profile_range, slopes
from bayes_crm.classical.search import likelihood_objective
from bayes_crm.engine.newton import STEP
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Layout, expit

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
    pull = (gradients[1] - gradients[0]) / (np.ptp(beside[:, place]) * coordinates.lag_limit)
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
