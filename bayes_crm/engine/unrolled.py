"""The array operations on short tables that are kept as Python lists of tensors.

What is left for PyTensor is then all elementwise, with no indexing, and fuses into one loop, as
formulas typed in by hand do. Whatever is known is worked out at once, and what is not used is lost.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.engine.tensor import TENSOR


def _each(function: Callable[..., Array], *arguments: Array) -> Array:
    """Apply a function entry by entry to any tables among its arguments."""
    sizes = [len(x.entries) for x in arguments if isinstance(x, Table)]
    if not sizes:
        return function(*arguments)
    columns = [x.entries if isinstance(x, Table) else [x] * sizes[0] for x in arguments]
    made: dict[tuple[int, ...], Array] = {}  # equal entries stay one, so that `take` can tell
    for row in zip(*columns, strict=True):
        if (key := tuple(map(id, row))) not in made:
            made[key] = function(*row)
    return Table(made[tuple(map(id, row))] for row in zip(*columns, strict=True))


def _operator(function: Callable[..., Array], reflected: bool = False) -> Callable[..., "Table"]:
    return lambda *both: _each(function, *(both[::-1] if reflected else both))


class Table:
    """A last axis as a list."""

    __array_ufunc__ = None

    def __init__(self, entries: Iterable[Array]) -> None:
        self.entries = list(entries)

    def cumsum(self, axis: int) -> "Table":
        return Table(accumulate(self.entries))

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, True)
    __lt__, __gt__ = _operator(operator.lt), _operator(operator.gt)
    __neg__ = _operator(operator.neg)


class Past(NamedTuple):
    """An index into a table: for each entry but the first, whether it has been reached."""

    reached: list[Array]


def _apply(name: str, *arguments: Array) -> Array:
    if name == "where" and not isinstance(arguments[0], pt.Variable):
        return arguments[1 if arguments[0] else 2]
    known = not any(isinstance(x, pt.Variable) for x in arguments)
    with np.errstate(all="ignore"):
        return getattr(NUMPY if known else TENSOR, name)(*arguments)


class UnrolledOps(Ops):
    """Builds a PyTensor graph for one pattern's steps."""

    lib = SimpleNamespace(zeros_like=partial(_each, lambda _: 0.0))

    def __init__(self) -> None:
        for name in ("exp", "expm1", "log", "log1p", "where", "erfcx", "maximum", "minimum"):
            setattr(self, name, partial(_each, partial(_apply, name)))

    def take(self, table: Table, index: Past | np.ndarray) -> Array:
        if not isinstance(index, Past):
            return Table(table.entries[i] for i in index)
        result = table.entries[0]
        for reached, entry in zip(index.reached, table.entries[1:], strict=True):
            result = result if entry is result else pt.where(reached, entry, result)
        return result

    def fold(self, x: Table, width: int) -> Table:
        return x

    def unfold(self, x: Table) -> Table:
        return x


UNROLLED = UnrolledOps()
