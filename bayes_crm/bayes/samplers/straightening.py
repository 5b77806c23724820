"""A triangular map that takes the bend and the funnel out of a posterior's ridge.

    x[j] = mean_j(x[:j]) + exp(log_sd_j(x[:j]))·y[j]

Each mean is a polynomial in the earlier coordinates, and each log SD is linear in them. Both are
fitted to weighted draws by regression, so y is close to a standard normal. The coordinates along
which a ridge runs must come first. Draws are columns: coordinates × draws.
"""

from typing import NamedTuple

import numpy as np

MOST_BENT = 30  # coordinates; with more, the regressions cost more than they gain
_CURVED = 5  # leading coordinates that enter with squares and products
_REACH = 3.0  # SDs, beyond which the polynomial gives way to a straight line
_SHRINKAGE = 1.0  # draws' worth of belief that a term is not needed
_SD_STEPS = 2


def _damped(u: np.ndarray) -> np.ndarray:
    return u / np.sqrt(1 + (u / _REACH) ** 2)


def _new_terms(u: np.ndarray, damped: np.ndarray, j: int) -> np.ndarray:
    """Return the terms that coordinate j adds to the means of the later ones."""
    if j >= _CURVED:
        return u[j : j + 1]
    products = u[j] * damped[: j + 1]
    return np.vstack([u[j], products, products[-1] * damped[j]])


class Straightening(NamedTuple):
    """The map. It acts on u = whiten @ (x − centre), where `whiten` is lower triangular."""

    centre: np.ndarray
    root: np.ndarray
    means: list[np.ndarray]
    log_sds: list[np.ndarray]

    def bend(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x, and the log Jacobian of x in y."""
        u, damped = np.empty((2, *y.shape))
        terms = np.ones((len(self.means[-1]), y.shape[1]))
        log_jacobian = np.full(y.shape[1], np.log(self.root.diagonal()).sum())
        for j, (mean, log_sd) in enumerate(zip(self.means, self.log_sds, strict=True)):
            log_scale = log_sd[0] + log_sd[1:] @ damped[: len(log_sd) - 1]
            u[j] = mean @ terms[: len(mean)] + np.exp(log_scale) * y[j]
            damped[j] = _damped(u[j])
            log_jacobian += log_scale
            if j + 1 < len(y):
                terms[len(mean) : len(self.means[j + 1])] = _new_terms(u, damped, j)
        return self.centre[:, None] + self.root @ u, log_jacobian

    def straighten(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo `bend`: return y, and the same log Jacobian."""
        u = np.linalg.solve(self.root, x - self.centre[:, None])
        damped = _damped(u)
        new_terms = (_new_terms(u, damped, j) for j in range(len(u)))
        terms = np.vstack([np.ones(u.shape[1]), *new_terms])
        means = np.array([mean @ terms[: len(mean)] for mean in self.means])
        log_scales = np.array([sd[0] + sd[1:] @ damped[: len(sd) - 1] for sd in self.log_sds])
        log_jacobian = log_scales.sum(axis=0) + np.log(self.root.diagonal()).sum()
        return (u - means) * np.exp(-log_scales), log_jacobian


def _least_squares(terms: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weighted = terms * weight
    gram = weighted @ terms.T + _SHRINKAGE * np.eye(len(terms))
    return np.linalg.solve(gram, weighted @ values)


def fit_straightening(x: np.ndarray, weight: np.ndarray) -> tuple[Straightening, np.ndarray]:
    """Return the map, and the y of the draws. `weight` sums to their effective number."""
    size = len(x)
    effective = weight.sum()
    centre = x @ weight / effective
    gaps = x - centre[:, None]
    root = np.linalg.cholesky(((gaps * weight) @ gaps.T + 1e-2 * np.eye(size)) / effective)
    u = np.linalg.solve(root, gaps)
    damped = _damped(u)
    y = np.empty(u.shape)
    terms = np.ones((1, u.shape[1]))
    means = []
    log_sds = []
    for j in range(size):
        linear = np.vstack([terms[0], damped[: min(j, _CURVED)]])
        log_sd = np.zeros(len(linear))
        precision = np.ones(len(weight))
        for step in range(_SD_STEPS if j else 1):
            mean = _least_squares(terms, u[j], weight * precision)
            squares = (u[j] - mean @ terms) ** 2
            if not step:
                log_sd[0] = 0.5 * np.log((squares @ weight + 0.1) / effective)
            # A step of Fisher scoring for the log SD, on absolute residuals since they are robust.
            ratio = np.sqrt(squares * np.pi / 2) * np.exp(-log_sd @ linear)
            log_sd += _least_squares(linear, np.minimum(ratio, 4.0) - 1, 0.2 * weight)
            precision = np.exp(-2 * log_sd @ linear)
            precision *= effective / (precision @ weight)
        y[j] = (u[j] - mean @ terms) * np.exp(-log_sd @ linear)
        means.append(mean)
        log_sds.append(log_sd)
        terms = np.vstack([terms, _new_terms(u, damped, j)])
    return Straightening(centre, root, means, log_sds), y
