"""The EM algorithm, for cure labels and latent stress levels alike.

Wherever the likelihood adds two probabilities, the E-step puts in Jensen's lower bound,
which touches it at the current estimate. The M-step maximises that bound.
"""

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.classical.search import best, limits
from bayes_crm.engine.gradients import Objective, differentiate
from bayes_crm.engine.newton import maximise
from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.likelihood import Rows, log_likelihood
from bayes_crm.lifetime.system import System
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.reparameterization import Reparameterization

_ROUNDS = 300
_FAR_BELOW = 5.0  # working units below the start


def _lower_bound(
    xp: Ops, working: Array, tree: tuple[Reparameterization, System, tuple[Rows, ...], Array]
) -> Array:
    reparameterization, system, blocks, current = tree
    expected = []

    def record(a: Array, b: Array) -> Array:
        expected.append((a, b, xp.logaddexp(a, b)))
        return expected[-1][2]

    def bound(a: Array, b: Array) -> Array:
        a_now, b_now, log_sum = expected.pop(0)
        return (
            log_sum + xp.exp(a_now - log_sum) * (a - a_now) + xp.exp(b_now - log_sum) * (b - b_now)
        )

    log_likelihood(xp, system, reparameterization.standardised(xp, current), blocks, record)
    return log_likelihood(xp, system, reparameterization.standardised(xp, working), blocks, bound)


def _step(
    likelihood: Likelihood, point: np.ndarray, start: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Return where one E-step and one M-step lead from a point."""
    coordinates = likelihood.coordinates
    tree = (coordinates.reparameterization, coordinates.system, likelihood.blocks, point)
    bound = differentiate(_lower_bound, tree, likelihood.cost)
    # An early step may send a shape or level towards 0, where no gradient brings it back.
    fresh = np.where(free & (point < start - _FAR_BELOW), start, point)
    points = np.array([point] if np.array_equal(fresh, point) else [point, fresh])
    maxima = maximise(bound, points, free, limits(likelihood), iterations=30, tolerance=1e-11)
    return best(maxima).point


def expectation_maximisation(
    likelihood: Likelihood, objective: Objective, start: np.ndarray, free: np.ndarray, show: bool
) -> tuple[np.ndarray, list[float]]:
    """Return where EM ends and the log-likelihood after each step, which never falls."""
    box = limits(likelihood)

    def step(point: np.ndarray) -> tuple[np.ndarray, float]:
        moved = _step(likelihood, point, start, free)
        return moved, float(objective(moved[None])[0][0])

    point = start
    trace = [float(objective(start[None])[0][0])]
    with progress("EM", _ROUNDS, show) as bar:
        for _ in range(_ROUNDS):
            before = trace[-1]
            path = [point]
            for _ in range(2):
                moved, value = step(point)
                if value >= trace[-1]:  # it can fall only by rounding, at the very end
                    point = moved
                    trace.append(value)
                path.append(point)
            # Varadhan and Roland's extrapolation, kept only if one more step ends higher.
            first = path[1] - path[0]
            second = path[2] - 2 * path[1] + path[0]
            step_length = np.linalg.norm(first) / max(np.linalg.norm(second), 1e-300)
            step_length = min(step_length, 1.0 / max(np.abs(first).max(), 1e-300))
            if step_length > 1:
                moved, value = step(path[0] + 2 * step_length * first + step_length**2 * second)
                if value > trace[-1]:
                    point = moved
                    trace.append(value)
            bar.update()
            if trace[-1] - before < 1e-10 or np.any((point < box[0]) | (point > box[1])):
                break
    return point, trace
