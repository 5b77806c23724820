"""The array operations on PyTensor."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_crm.engine.ops import Array, Ops


class TensorOps(Ops):
    """Builds a PyTensor graph from the code that NumPy evaluates."""

    lib: Any = pt

    def erfcx(self, x: Array) -> Array:
        return pt.erfcx(x)

    # At a tie, pt.maximum may send the gradient to both arguments.
    def maximum(self, a: Array, b: Array) -> Array:
        return pt.where(a < b, b, a)

    def minimum(self, a: Array, b: Array) -> Array:
        return pt.where(a > b, b, a)

    def constant(self, x: Array) -> Array:
        return disconnected_grad(x)

    def take(self, table: Array, index: Array) -> Array:
        return table[index]


TENSOR = TensorOps()
