"""Integrating over each lot's normal effect, by adaptive Gauss-Hermite quadrature.

An effect is sd·z, with z standard normal. A *conditional* takes z (..., values, lots) and returns
each lot's log-likelihood at each, in the same shape.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, Array, Ops

Conditional = Callable[[Array], Array]

_STENCIL = np.array([[-1.5], [-0.5], [0.5], [1.5]])
_STEP = 2e-3
_NODES = ((10, 9), (3, 15), (0, 25))  # by the fewest failures in any lot
_NODES_FOR_ANY_SHAPE = ((10, 25), (0, 75))
_WIDEST_NEW = 6.0
_GRID = 1.5 * np.sinh(np.linspace(-2.7, 2.7, 25))[:, None]  # SDs from a peak; a tail may be long
_EVEN_GRID = np.linspace(-_WIDEST_NEW, _WIDEST_NEW, 48)[:, None]


def for_each_vector(coef: Array, known: Array) -> Array:
    """Return some known values as if they were a run of the coefficients (..., size)."""
    return 0.0 * coef[..., :1].sum(axis=-1)[..., None] + known


class Lots(NamedTuple):
    """A normal effect on one parameter's link.

    Coefficients may be followed by an effect for each lot, and are then conditional on those.
    Otherwise the likelihood integrates the effects out, and a lifetime takes them as 0 or sd·`z`.
    """

    parameter: str
    place: int  # of the log sd, unless it is known
    size: int  # the number of coefficients
    cell: Array  # the lot of each cell
    blank: Array  # a 0 for each lot
    rounds: int  # of the search for the peaks; 4 where they may have any shape
    known_log_sd: Array | None = None  # of length 1
    nodes: Array = None
    log_weights: Array = None
    given: bool = False  # that the effects follow, which a tensor's shape does not tell
    z: Array | None = None  # by cell, where the cells are nodes over a new lot
    recording: "Lots | None" = None  # if whole lots are truncated, the rule for P(on record)

    def log_sd(self, coef: Array) -> Array:
        """Return the log of the effects' standard deviation, (...), at coefficients (..., size)."""
        if self.known_log_sd is None:
            return coef[..., self.place]
        return for_each_vector(coef, self.known_log_sd)[..., 0]

    def with_nodes(self, count: int) -> "Lots":
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        logs = np.log(weights / weights.sum()) + nodes**2 / 2
        return self._replace(nodes=nodes, log_weights=logs)

    def suited_to(self, failures: np.ndarray) -> "Lots":
        """Return these lots with a rule for their numbers of failures. Few give a skewed peak."""
        table = _NODES if self.rounds < 4 else _NODES_FOR_ANY_SHAPE
        return self.with_nodes(next(nodes for least, nodes in table if failures.min() >= least))

    def truncated_whole(self, from_the_right: bool) -> "Lots":
        """Return these lots as ones that are on record only if all their units are.

        To reach entry is to survive, so its integral is like that of a lot with no failures.
        """
        rule = self._replace(rounds=4 if from_the_right else self.rounds, recording=None)
        return self._replace(recording=rule.suited_to(np.zeros(1)))

    def refined(self) -> "Lots":
        """Return these lots with much finer rules, against which to check their own."""
        recording = self.recording and self.recording.refined()
        return self.with_nodes(81)._replace(rounds=8, recording=recording)

    @property
    def most_nodes(self) -> int:
        return max(len(self.nodes), len(self.recording.nodes) if self.recording else 0)

    def are_given(self, coef: Array) -> bool:
        return self.given or (isinstance(coef, np.ndarray) and coef.shape[-1] > self.size)

    def shift(self, xp: Ops, coef: Array) -> Array:
        """Return what is added to the link in each cell."""
        if self.are_given(coef):
            return xp.take(coef[..., self.size :], self.cell)
        return 0.0 if self.z is None else xp.exp(self.log_sd(coef))[..., None] * self.z


def new_lot_nodes(steepness: float) -> tuple[np.ndarray, np.ndarray]:
    """Return values of z and their shares, for curves whose log hazard moves so much with z."""
    # The trapezium rule converges fastest here. The earliest failures come from far-out lots.
    reach = _WIDEST_NEW + min(steepness, 2.0)
    z = np.linspace(-reach, reach, 2 * int(np.clip(reach * steepness / 0.6, 10, 150)) + 1)
    return z, np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()


def _within(xp: Ops, x: Array, limit: Array) -> Array:
    return xp.minimum(xp.maximum(x, -limit), limit)


def _off_zero(xp: Ops, x: Array, least: float) -> Array:
    return xp.where(x < 0, xp.minimum(x, -least), xp.maximum(x, least))


def _step(xp: Ops, z: Array, slope: Array, bend: Array, growth: Array) -> tuple[Array, Array]:
    """Return the step to the peak, and the curvature there.

    A lot's log-likelihood is taken as a line plus an exponential, as it is for a Weibull. Newton's
    method would creep down that exponential.
    """
    step = 0.0 * z
    longest = xp.minimum(12.0 / xp.maximum(growth, -growth), 4.0)
    for _ in range(6):
        rise = xp.expm1(xp.minimum(growth * step, 60.0))
        gradient = slope + bend * rise / growth - z - step
        curvature = bend * (1.0 + rise) - 1.0
        rate = _off_zero(xp, growth * (curvature + 1.0) / curvature, 1e-9)
        move = xp.log1p(xp.maximum(-rate * gradient / curvature, -1.0 + 1e-7)) / rate
        step = step + _within(xp, move, longest)
    return step, curvature


def peaks(xp: Ops, lots: Lots, conditional: Conditional, sd: Array) -> tuple[Array, Array]:
    """Return the z at which each lot's posterior is highest, and its SD there."""
    z = 0.0 * sd[..., None] + lots.blank
    width = (_STEP / (1.0 + sd))[..., None]
    for _ in range(lots.rounds):
        found = conditional(z[..., None, :] + width[..., None] * _STENCIL)
        a, b, c, d = (found[..., i, :] for i in range(4))
        slope = (27.0 * (c - b) - (d - a)) / (24.0 * width)
        bend = xp.minimum((a - b - c + d) / (2.0 * width * width), -1e-9)
        third = (d - a - 3.0 * (c - b)) / (width * width * width)
        growth = _off_zero(xp, _within(xp, third / (bend - 1e-5), 100.0 * sd[..., None]), 1e-6)
        step, curvature = _step(xp, z, slope, bend, growth)
        z = z + step
    return xp.constant(z), xp.constant(xp.exp(-0.5 * xp.log(-curvature)))


def integrated(xp: Ops, lots: Lots, conditional: Conditional, sd: Array) -> Array:
    """Return each lot's log-likelihood with its effect integrated out."""
    centre, scale = peaks(xp, lots, conditional, sd)
    z = centre[..., None, :] + scale[..., None, :] * lots.nodes[:, None]
    terms = conditional(z) + (lots.log_weights[:, None] - 0.5 * z * z)
    return xp.logsumexp(terms.swapaxes(-1, -2)) + xp.log(scale)


def _invert(z: np.ndarray, logs: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return quantiles of densities whose logs run straight between points on the second axis."""
    logs = np.maximum(np.nan_to_num(logs - np.nanmax(logs, axis=1, keepdims=True), nan=-600), -600)
    rise = np.diff(logs, axis=1)
    width = np.diff(z, axis=1)
    rise = np.where(np.abs(rise) < 1e-9, 1e-9, rise)
    mass = np.exp(logs[:, :-1]) * width * np.expm1(rise) / rise
    total = mass.cumsum(axis=1)
    target = share[:, None] * total[:, -1:]
    piece = np.minimum((total < target).sum(axis=1, keepdims=True), mass.shape[1] - 1)
    start, width, rise, mass, total = (
        np.take_along_axis(x, piece, 1) for x in (z, width, rise, mass, total)
    )
    within = np.clip(1 - (total - target) / mass, 0.0, 1 - 1e-16)
    return (start + width * np.log1p(within * np.expm1(rise)) / rise)[:, 0]


def effect_quantiles(
    lots: Lots, conditional: Conditional, sd: np.ndarray, share: np.ndarray, wide: bool = False
) -> np.ndarray:
    """Return a quantile of each lot's effect (values × lots), given what `conditional` says.

    `wide` looks over the normal's whole range too, for a second peak or one too sharp to find.
    """
    with np.errstate(all="ignore"):
        centre, scale = peaks(NUMPY, lots, conditional, sd)
        z = centre[:, None] + scale[:, None] * _GRID
        if wide:
            even = np.broadcast_to(_EVEN_GRID, (len(z), len(_EVEN_GRID), z.shape[-1]))
            z = np.sort(np.concatenate([np.where(np.isfinite(z), z, _GRID), even], axis=1), axis=1)
        return sd[:, None] * _invert(z, conditional(z) - z**2 / 2, share)
