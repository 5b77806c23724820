"""The array operations in which the mathematics is written.

`NUMPY` evaluates; `tensor.TENSOR` builds a PyTensor graph from the same code. Every
branch is given a harmless argument before it is evaluated, because `where` does not
protect the gradient of the branch not taken.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

Array = Any
"""A NumPy array or a PyTensor variable. Leading axes, if any, run over parameter values."""

TINY = np.float64(1e-300)
LOG_ZERO = np.float64(-1e200)
"""Stands for log 0. Unlike -inf it can be multiplied by zero."""
LOG_HUGE = 300.0
"""Where `grow` stops, so that a product of two results is still finite."""


class Ops:
    """Array operations on NumPy, and the compound ones that any backend inherits."""

    lib: Any = np

    def __init__(self) -> None:
        self.exp = self.lib.exp
        self.expm1 = self.lib.expm1
        self.log = self.lib.log
        self.log1p = self.lib.log1p
        self.where = self.lib.where

    def erfcx(self, x: Array) -> Array:
        from scipy.special import erfcx

        return erfcx(x)

    def maximum(self, a: Array, b: Array) -> Array:
        return np.maximum(a, b)

    def minimum(self, a: Array, b: Array) -> Array:
        return np.minimum(a, b)

    def constant(self, x: Array) -> Array:
        """Return x, hidden from differentiation."""
        return x

    def take(self, table: Array, index: Array) -> Array:
        """Pick from the last axis. A two-dimensional index has a row for each leading row."""
        if index.ndim == 2 and table.ndim == 2:
            return np.take_along_axis(table, index, axis=-1)
        return np.take(table, index, axis=-1)

    def total(self, values: Array, index: Array, like: Array) -> Array:
        """Add values (rows × n) at `index` (n) into zeros like `like` (rows × places)."""
        flat = (index + like.shape[-1] * np.arange(len(like))[:, None]).ravel()
        values = np.broadcast_to(values, (len(like), len(index))).ravel()
        return np.bincount(flat, values, like.size).reshape(like.shape)

    def join(self, parts: Sequence[Array]) -> Array:
        return parts[0] if len(parts) == 1 else self.lib.concatenate(parts, axis=-1)

    def fold(self, x: Array, width: int | Array) -> Array:
        """Split the last axis into runs of `width`."""
        return x.reshape((*(x.shape[i] for i in range(x.ndim - 1)), x.shape[-1] // width, width))

    def unfold(self, x: Array) -> Array:
        return x.reshape((*(x.shape[i] for i in range(x.ndim - 2)), x.shape[-2] * x.shape[-1]))

    def grow(self, x: Array) -> Array:
        """Return exp(x), kept finite."""
        return self.exp(self.minimum(x, LOG_HUGE))

    def safe_log(self, x: Array) -> Array:
        return self.log(self.maximum(x, TINY))

    def softplus(self, x: Array) -> Array:
        """Return log(1 + exp(x))."""
        high = x > 0
        return self.where(high, x, 0.0) + self.log1p(self.exp(self.where(high, -x, x)))

    def logaddexp(self, a: Array, b: Array) -> Array:
        first = a > b
        high, low = self.where(first, a, b), self.where(first, b, a)
        return high + self.log1p(self.exp(low - high))

    def logsumexp(self, x: Array) -> Array:
        """Return log Σ exp(x) over the last axis."""
        top = self.constant(x.max(axis=-1))
        return top + self.log(self.exp(x - top[..., None]).sum(axis=-1))

    def log1mexp(self, x: Array) -> Array:
        """Return log(1 - exp(-x)) for x >= 0."""
        small = x < 0.5
        near = self.safe_log(-self.expm1(-x))
        return self.where(small, near, self.log1p(-self.exp(-self.where(small, 1.0, x))))


NUMPY = Ops()
