"""The quantities that the priors of a comparison are on: log scales, log shapes and differences."""

from typing import NamedTuple

from bayes_crm.engine.ops import Array, Ops


class Contrasts(NamedTuple):
    """A map from the working coordinates w, which are (..., size):

        s = w @ shape_weights + shape_offset        the log shape at each coordinate
        u = (w + shift − less·s) / exp(over·s)      its effect on the log scale, but for the sign
        quantities = u @ mixing + offset

    `mixing` has a determinant of ±1, and no coordinate's s depends on that coordinate.
    """

    shape_weights: Array
    shape_offset: Array
    shift: Array
    less: Array
    over: Array
    mixing: Array
    offset: Array
    counted: Array  # 0 where the prior is on the reported parameter, and otherwise 1

    def apply(self, xp: Ops, working: Array) -> tuple[Array, Array]:
        """Return the quantities, and the log Jacobian of those that have a prior."""
        log_shape = working @ self.shape_weights + self.shape_offset
        log_factor = -self.over * log_shape
        effects = (working + self.shift - self.less * log_shape) * xp.exp(log_factor)
        return effects @ self.mixing + self.offset, (log_factor * self.counted).sum(axis=-1)
