"""The map between working coordinates and coefficients, for NumPy and PyTensor.

    working --(gain, shift, anchors)--> standardised --(matrix, origin)--> coefficients

The likelihood takes standardised coefficients with a standardised design, so that a
covariate such as 20,000 ± 10 costs no precision. Each coefficient is affine in its own
working coordinate given those after it in its block and the shapes, so the Jacobian is
triangular.
"""

from typing import NamedTuple

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.families import Adjustment
from bayes_crm.lifetime.system import Predictor


class ReferenceHazard(NamedTuple):
    """Turns a level's anchor, such as the log hazard at some times, into its coefficients."""

    adjust: Adjustment  # the family's; see `Anchor`
    stretches: bool
    start: int
    stop: int
    shape: Predictor  # the log shape at each reference time
    log_time: Array
    project: Array  # reference times × coefficients


class Reparameterization(NamedTuple):
    """Working coordinates, in which the posterior is close to round and free of units.

        linear = working·gain + shift
        standardised = linear·factor + term
        coefficients = standardised @ matrix + origin

    `references` give the factor and the term, which depend only on the shapes. Vectors are
    (..., size); `gain`, `shift` and `origin` are (size,), and `matrix` and `inverse` (size, size).
    """

    size: int
    gain: Array
    shift: Array
    references: tuple[ReferenceHazard, ...]
    matrix: Array
    inverse: Array
    origin: Array

    def shape_adjustment(self, xp: Ops, vector: Array) -> tuple[Array, Array]:
        """Return the factor and the term that the anchors apply, from a vector with the shapes."""
        factors = []
        terms = []
        done = 0
        for reference in self.references:
            log_shape = reference.shape.link(vector)
            stretch, move = reference.adjust(xp, log_shape, reference.log_time)
            blank = 0.0 * vector[..., reference.start : reference.stop]
            project = reference.project
            if stretch is None:
                factor = blank + 1.0
            else:
                factor = blank + stretch @ project + (1.0 - project.sum(axis=0))
            term = blank if move is None else blank + move @ project
            gap = 0.0 * vector[..., done : reference.start]
            factors += [gap + 1.0, factor] if reference.start > done else [factor]
            terms += [gap, term] if reference.start > done else [term]
            done = reference.stop
        if done < self.size:
            factors.append(0.0 * vector[..., done:] + 1.0)
            terms.append(0.0 * vector[..., done:])
        return xp.join(factors), xp.join(terms)

    def standardised(self, xp: Ops, working: Array) -> Array:
        linear = working * self.gain + self.shift
        if not self.references:
            return linear
        factor, term = self.shape_adjustment(xp, linear)
        return linear * factor + term

    def coefficients(self, xp: Ops, working: Array) -> Array:
        return self.standardised(xp, working) @ self.matrix + self.origin

    def working(self, xp: Ops, coef: Array) -> Array:
        standardised = (coef - self.origin) @ self.inverse
        factor, term = self.shape_adjustment(xp, standardised)
        return ((standardised - term) / factor - self.shift) / self.gain

    def log_jacobian(self, xp: Ops, working: Array) -> Array:
        """Return log |∂coefficient/∂working| for each coordinate, up to a constant."""
        factor = self.shape_adjustment(xp, working * self.gain + self.shift)[0]
        return xp.log(xp.where(factor < 0, -factor, factor))
