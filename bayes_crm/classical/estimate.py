"""A classical estimate, with what its intervals need."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Quantity = Callable[[np.ndarray], np.ndarray]
"""From coefficients (values × coefficients) to quantities on an unbounded scale."""

_STEP = 1e-5
UNBOUNDED_SD = 1e3
"""The spread given to a direction along which the likelihood is flat."""


class LikelihoodProfile(NamedTuple):
    """The best coefficients at each value of one of them, and the deviance there."""

    place: int
    coef: np.ndarray
    deviance: np.ndarray
    is_in_axes: bool = False  # whether the estimate's normal part has this uncertainty too


class Estimate(NamedTuple):
    """A point estimate. Its uncertainty is normal along `axes`, and profiled along `profiles`.

    `coef` is (coefficients,), `se` (reported parameters,) and `spread` (directions,). The normal
    part has covariance axes.T @ diag(spread²) @ axes; Wald's bounds add the profiles.
    """

    method: str
    coef: np.ndarray
    loglik: float
    se: np.ndarray  # of the parameters, on their link scales
    axes: np.ndarray  # directions × coefficients, each one working unit long
    spread: np.ndarray  # the standard deviation along each
    profiles: tuple[LikelihoodProfile, ...]
    at_boundary: tuple[str, ...]
    warnings: tuple[str, ...]
    trace: np.ndarray  # EM's log-likelihoods, or the one sum of squares
    effect_spread: np.ndarray | None = None  # if lots' effects end `coef`, the own error of each


def slopes(quantity: Quantity, coef: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a quantity, and its rate of change along each axis."""
    values = quantity(coef + _STEP * np.vstack([np.zeros(len(coef)), axes, -axes]))
    with np.errstate(invalid="ignore"):
        change = (values[1 : len(axes) + 1] - values[len(axes) + 1 :]) / (2 * _STEP)
    return values[0], change


def profile_range(
    profile: LikelihoodProfile, quantity: Quantity, z: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and greatest value of a quantity where the deviance is within z²."""
    root = np.sqrt(np.maximum(profile.deviance, 0.0))
    inside = root <= z
    crossing = np.flatnonzero(inside[:-1] != inside[1:])
    needed = np.union1d(np.flatnonzero(inside), np.concatenate([crossing, crossing + 1]))
    found = quantity(profile.coef[needed])
    left, right = (found[np.searchsorted(needed, crossing + side)] for side in (0, 1))
    share = ((z - root[crossing]) / (root[crossing + 1] - root[crossing]))[:, None]
    with np.errstate(invalid="ignore"):
        edge = np.where(left == right, left, (1 - share) * left + share * right)
    values = np.vstack([found[inside[needed]], edge])
    return np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
