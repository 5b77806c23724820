"""The profile likelihood of any one parameter, as it is reported."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from bayes_crm._support.progress import progress
from bayes_crm.classical.estimate import Estimate
from bayes_crm.classical.joint_lags import Surface
from bayes_crm.classical.lag_formula import coefficient_maxima, coefficient_profile
from bayes_crm.classical.search import is_worth_a_tape, likelihood_objective, limits, starts
from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import maximise
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.binding import Likelihood

_MOST_ANCHORS = 30
_LEADERS = 4


def _constrained(likelihood: Likelihood, objective: Objective, index: int) -> tuple[Objective, int]:
    """Return the objective, in coordinates of which one is parameter `index` on its link scale."""
    layout = likelihood.layout
    reparameterization = likelihood.coordinates.reparameterization
    weights = likelihood.coordinates.where("weight")
    first_weight = int(weights.argmax()) if weights.any() else layout.size
    place = index - (index > first_weight)
    along = weights * 1.0 if index == first_weight else np.eye(layout.size)[place]

    def parameter(working: np.ndarray) -> np.ndarray:
        return layout.linked(reparameterization.coefficients(NUMPY, working))[..., index]

    def solve(points: np.ndarray) -> np.ndarray:
        base = np.where(np.arange(layout.size) == place, 0.0, points)
        here = parameter(base)  # it is affine along `along`
        return (
            base + ((points[:, place] - here) / (parameter(base + along) - here))[:, None] * along
        )

    def constrained(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            working = solve(points)
            shifts = 1e-6 * np.eye(layout.size)
            value, gradient = objective(working)
            normal = parameter(working[:, None] + shifts) - parameter(working[:, None] - shifts)
            return value, gradient - normal * ((gradient @ along) / (normal @ along))[:, None]

    return constrained, place


def _maxima(
    likelihood: Likelihood,
    objective: Objective,
    anchors: np.ndarray,
    index: int,
    values: np.ndarray,
) -> np.ndarray:
    """Return the log-likelihood's maximum at each value (on its link scale) of one parameter.

    `anchors` are coefficients to start from: the estimate, and the best at other lags.
    """
    constrained, place = _constrained(likelihood, objective, index)
    free = likelihood.layout.smooth
    free[place] = False
    working = likelihood.coordinates.reparameterization.working(NUMPY, anchors)
    if likelihood.coordinates.where("weight")[place]:
        working[:, likelihood.coordinates.where("weight")] = 0.0
    fresh = np.where(likelihood.layout.smooth, starts(likelihood), working[0])
    points = np.repeat(np.vstack([working, fresh])[None], len(values), axis=0)
    points[..., place] = values[:, None]
    box = np.where(free, limits(likelihood), [[-np.inf], [np.inf]])
    found = maximise(constrained, points.reshape(-1, len(free)), free, box, tolerance=1e-7)
    value = np.where(np.isfinite(found.rising), found.value, -np.inf)
    value = value.reshape(len(values), -1)
    if not likelihood.layout.has_joint_lags:
        return value.max(axis=1)
    # The anchors lie on a few lines through the lags' range, so the lags must move too.
    leaders = np.argsort(-value, axis=1)[:, :_LEADERS, None]
    points = np.take_along_axis(found.point.reshape(points.shape), leaders, axis=1)
    held = np.eye(len(free))[place]
    moved = Surface(likelihood, constrained).climb(points.reshape(-1, len(free)), 1e-6, held)
    return np.hstack([value, moved.value.reshape(len(values), -1)]).max(axis=1)


def _on_link(likelihood: Likelihood, index: int, values: ArrayLike) -> np.ndarray:
    layout = likelihood.layout
    link = likelihood.layout.links[index]
    try:
        natural = np.ravel(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        natural = np.array([np.nan])
    with np.errstate(all="ignore"):
        logs = np.log(natural) - (np.log1p(-natural) if link == "logit" else 0.0)
    linked = natural if link == "identity" else logs
    low, high = layout.block_at(index).range_of(layout.names[index])
    valid = np.isfinite(linked) & (natural >= low) & (natural <= high)
    if not (len(valid) and valid.all()):
        raise ModelError(
            f"values must be numbers that {layout.names[index]} can take, not {values!r:.80}."
        )
    return linked


def parameter_profile(
    likelihood: Likelihood, estimate: Estimate, index: int, values: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return values of a parameter, and the greatest log-likelihood at each."""
    layout = likelihood.layout
    link = likelihood.layout.links[index]
    searched = [profile for profile in estimate.profiles if profile.place in layout.kinked]
    if values is not None:
        grid = _on_link(likelihood, index, values)
        if layout.has_joint_lags and index in layout.kinked:
            return grid, coefficient_maxima(likelihood, estimate, index, grid)
    elif index in layout.kinked:
        profile = coefficient_profile(likelihood, estimate, index)
        return profile.coef[:, index], estimate.loglik - profile.deviance / 2
    elif np.isfinite(estimate.se[index]):
        grid = layout.linked(estimate.coef)[index] + estimate.se[index] * np.linspace(-3.5, 3.5, 29)
    else:
        start = likelihood.coordinates.reparameterization.coefficients(
            NUMPY, likelihood.coordinates.start
        )
        grid = layout.linked(start)[index] + np.linspace(-8, 4, 25)
    anchors = [estimate.coef[None]]
    for profile in searched:
        anchors.append(profile.coef[:: -(-len(profile.coef) // _MOST_ANCHORS)])
    objective = likelihood_objective(likelihood, on_tape=is_worth_a_tape(likelihood))
    found = []
    with progress("Profiling", len(grid)) as bar:
        for part in np.array_split(grid, -(-len(grid) // 8)):
            found.append(_maxima(likelihood, objective, np.vstack(anchors), index, part))
            bar.update(len(part))
    natural = grid if link == "identity" else np.exp(grid) if link == "log" else expit(grid)
    return natural if values is None else np.ravel(values).astype(float), np.concatenate(found)
