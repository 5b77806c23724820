"""Quantities that take the place of coefficients, so that a prior can be stated on them.

A vector of *stated values* is the coefficients with some replaced by such quantities, on their
link scales. Each quantity reads the shapes, and coefficients that no later one replaces. So the
map is triangular, and can be inverted one quantity after another.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.families import Family


class Linear(NamedTuple):
    """A parameter's link at some points: coefficients @ weights + offset."""

    weights: Array  # coefficients × points
    offset: Array

    def __call__(self, coef: Array) -> Array:
        return coef @ self.weights + self.offset


def _replaced(vector: Array, own: Array, value: Array) -> Array:
    return vector * (1.0 - own) + value[..., None] * own


def _log_size(xp: Ops, x: Array) -> Array:
    return xp.log(xp.where(x < 0, -x, x))


class OfLevel(NamedTuple):
    """A sum of log scales or of log rates, which is linear in the coefficient that it replaces.

    With a `probability`, the log of that quantile over the scale is added, which gives a B-life.
    """

    family: Family
    parameter: str  # the model's own: "rate" or "scale"
    own: Array  # 1 for the coefficient that it replaces, and 0 for the others
    level: Linear
    shape: Linear
    in_rates: bool = False
    probability: float | None = None

    def _line(self, xp: Ops, vector: Array) -> tuple[Array, Array]:
        """Return the quantity where its coefficient is 0, and its derivative by that."""
        others = vector * (1.0 - self.own)
        log_shape = self.shape(others)
        links = {self.family.shape_name or "": log_shape, self.parameter: 0.0 * log_shape + 1.0}
        factor = (self.family.log_rate if self.in_rates else self.family.log_scale)(xp, links)
        terms = factor * self.level(others)
        if self.probability is not None:
            assert self.family.log_quantile is not None
            terms = terms + self.family.log_quantile(xp, log_shape, self.probability)
        return terms.sum(axis=-1), (factor * (self.own @ self.level.weights)).sum(axis=-1)

    def state(self, xp: Ops, coef: Array, values: Array) -> tuple[Array, Array]:
        """Put the quantity among `values`, and return log |∂quantity/∂coefficient| too."""
        start, slope = self._line(xp, coef)
        quantity = start + slope * (coef * self.own).sum(axis=-1)
        return _replaced(values, self.own, quantity), _log_size(xp, slope)

    def solve(self, xp: Ops, vector: Array) -> Array:
        """Put the coefficient back in the place of the quantity."""
        start, slope = self._line(xp, vector)
        return _replaced(vector, self.own, ((vector * self.own).sum(axis=-1) - start) / slope)


class OfTwoLevels(NamedTuple):
    """The linear failure rate's B-life B, and the odds slope·B/(2·base) of its two parts of H.

    Either level alone would limit B, so the two are replaced together.
    """

    own_base: Array
    own_slope: Array
    base: Linear
    slope: Linear
    probability: float

    @property
    def own(self) -> Array:
        return self.own_base + self.own_slope

    @property
    def _log_cumulative(self) -> float:
        return math.log(-math.log1p(-self.probability))

    def state(self, xp: Ops, coef: Array, values: Array) -> tuple[Array, Array]:
        """Put both among `values`, and return the log of their Jacobian's determinant too."""
        log_base = self.base(coef)[..., 0]
        log_slope = self.slope(coef)[..., 0]
        log_twice = math.log(2.0) + self._log_cumulative
        log_root = 0.5 * xp.logaddexp(2.0 * log_base, log_twice + log_slope)
        log_life = log_twice - xp.logaddexp(log_base, log_root)
        log_odds = log_slope + log_life - math.log(2.0) - log_base
        values = _replaced(_replaced(values, self.own_base, log_life), self.own_slope, log_odds)
        return values, xp.softplus(log_odds) - xp.softplus(log_odds + math.log(2.0))

    def solve(self, xp: Ops, vector: Array) -> Array:
        """Put the two coefficients back."""
        log_life = (vector * self.own_base).sum(axis=-1)
        log_odds = (vector * self.own_slope).sum(axis=-1)
        log_base = self._log_cumulative - xp.softplus(log_odds) - log_life
        log_slope = log_base + log_odds + math.log(2.0) - log_life
        coef = vector * (1.0 - self.own)
        coef = _replaced(coef, self.own_base, log_base - self.base(coef)[..., 0])
        return _replaced(coef, self.own_slope, log_slope - self.slope(coef)[..., 0])


Derived = tuple[OfLevel | OfTwoLevels, ...]
"""In the order in which they can be solved."""


def stated_values(xp: Ops, derived: Derived, coef: Array) -> tuple[Array, Array]:
    """Return the stated values of some coefficients, and the log Jacobian."""
    values = coef
    total = 0.0
    for quantity in derived:
        values, log_jacobian = quantity.state(xp, coef, values)
        total = total + log_jacobian
    return values, total


def from_stated(xp: Ops, derived: Derived, values: Array) -> Array:
    """Return the coefficients of some stated values."""
    for quantity in derived:
        values = quantity.solve(xp, values)
    return values


def stated_slopes(derived: Derived, coef: np.ndarray) -> np.ndarray:
    """Return ∂stated/∂coefficient at some points: points × coefficients × stated values."""
    moves = np.eye(coef.shape[-1])
    if not derived:
        return np.tile(moves, (len(coef), 1, 1))
    up, down = (stated_values(NUMPY, derived, coef[:, None] + s * moves)[0] for s in (1e-6, -1e-6))
    return (up - down) / 2e-6


def places_of(quantity: OfLevel | OfTwoLevels) -> np.ndarray:
    """Return the places of the coefficients that a quantity replaces."""
    return np.flatnonzero(quantity.own)
