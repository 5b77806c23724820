"""Turns the calls of a program into steps for the tape's kernel.

Whatever depends on the data alone is worked out at once, and whatever depends on the point is
an array of addresses: so indexing and reshaping move addresses and cost nothing. Operations are
matched by their exact class, since a subclass may compute something else.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.gradient import DisconnectedGrad, ZeroGrad
from pytensor.scalar import basic as scalar
from pytensor.scalar.math import Erfcx
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor, Split, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Max, Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor

from bayes_crm.engine import tape_kernel as k
from bayes_crm.engine.program import Call, Value, fill, matmul, scatter, take

BLOCK_BITS = 32  # an address is its block's number shifted by this, plus a place in the block
_SHORT = 16  # an axis up to this long is reduced slice by slice
_LONGEST_RUNNING = 5000  # terms, each of which is a step of its own
_BY_ONE_NUMBER = {k.ADD: k.SHIFT, k.MULTIPLY: k.SCALE}
_ARITHMETIC = {
    scalar.Sub: k.SUBTRACT,
    scalar.TrueDiv: k.DIVIDE,
    scalar.Pow: k.POWER,
    scalar.Exp: k.EXP,
    scalar.Expm1: k.EXPM1,
    scalar.Log: k.LOG,
    scalar.Log1p: k.LOG1P,
    Erfcx: k.ERFCX,
}
_EXACT_IN_ANY_DTYPE = {
    scalar.GT: k.GREATER,
    scalar.LT: k.LESS,
    scalar.LE: k.LESS_EQUAL,
    scalar.Switch: k.WHERE,
}
_REARRANGEMENTS = (DimShuffle, Subtensor, Reshape, Split, SpecifyShape, Alloc)
_COPIES = (DisconnectedGrad, ZeroGrad, ViewOp, ScalarFromTensor, TensorFromScalar)


class Unsupported(Exception):
    """The kernel cannot do exactly what a call does."""


class Traced(NamedTuple):
    """An array that depends on the point: in the same shape, the address of each element."""

    address: np.ndarray


Operand = Traced | np.ndarray | float


class Step(NamedTuple):
    """One instruction for the kernel, before its blocks have places in memory."""

    op: int
    out: int  # the block it fills
    operands: list[int | np.ndarray]  # addresses of stretches, arrays of them to gather, or lengths
    reads: set[int]


def _shape(x: Operand) -> tuple[int, ...]:
    return x.address.shape if isinstance(x, Traced) else np.shape(x)


def _single(x: Operand) -> Operand | None:
    """Return the one element that an array repeats throughout, or None if it has several."""
    array = x.address if isinstance(x, Traced) else np.asarray(x)
    first = array.item(0)
    if array.size > 1 and (
        first != array.item(-1) or (any(array.strides) and (array != first).any())
    ):
        return None
    return Traced(np.array(first)) if isinstance(x, Traced) else first


def _broadcast(x: Operand, shape: tuple[int, ...]) -> Operand:
    return x if _shape(x) == shape else _view(x, lambda a: np.broadcast_to(a, shape))


def _view(x: Operand, change: Callable[..., np.ndarray]) -> Operand:
    return Traced(np.asarray(change(x.address))) if isinstance(x, Traced) else change(np.asarray(x))


def _blocks(addresses: np.ndarray) -> set[int]:
    numbers = addresses >> BLOCK_BITS
    return {int(numbers[0]), *numbers[1:][numbers[1:] != numbers[:-1]].tolist()}


class Recorder:
    """Stands in for each call of a `Program`, and notes the steps that depend on the point.

    Memory is counted in numbered blocks of float64. Block 0 is the point.
    """

    def __init__(self) -> None:
        self.sizes: list[int] = []
        self.constants: dict[int, np.ndarray] = {}
        self.steps: list[Step] = []
        self.known: dict[Hashable, int] = {}

    def block(self, shape: tuple[int, ...]) -> np.ndarray:
        first = len(self.sizes) << BLOCK_BITS
        self.sizes.append(math.prod(shape))
        return np.arange(first, first + self.sizes[-1]).reshape(shape)

    def addresses(self, x: Operand) -> np.ndarray:
        if isinstance(x, Traced):
            return x.address
        values = np.asarray(x, dtype=float)
        number = self.known.setdefault(("constant", values.tobytes()), len(self.sizes))
        if number == len(self.sizes):
            self.constants[number] = values.ravel()
            return self.block(values.shape)
        return ((number << BLOCK_BITS) + np.arange(values.size)).reshape(values.shape)

    def stretch(self, x: Operand, shape: tuple[int, ...]) -> int:
        """Return where x, broadcast to a shape, lies in one piece; gather it there if need be."""
        flat = self.addresses(_broadcast(x, shape)).ravel()
        if not flat.size:
            raise Unsupported("an empty array")
        first = flat.item(0)
        if flat.item(-1) - first == flat.size - 1 and (
            flat.size < 3 or (flat[1:] > flat[:-1]).all()
        ):
            return first
        number = self.known.setdefault(("gathered", flat.tobytes()), len(self.sizes))
        if number == len(self.sizes):
            self.block(shape)
            self.steps.append(Step(k.GATHER, number, [flat], _blocks(flat)))
        return number << BLOCK_BITS

    def emit(
        self, op: int, shape: tuple[int, ...], stretches: list[int], *more: int | np.ndarray
    ) -> Traced:
        if not any(isinstance(x, np.ndarray) for x in more):  # the same step is taken once
            key = (op, math.prod(shape), *stretches, *map(int, more))
            number = self.known.setdefault(key, len(self.sizes))
            if number < len(self.sizes):
                first = number << BLOCK_BITS
                return Traced(np.arange(first, first + self.sizes[number]).reshape(shape))
        result = self.block(shape)
        reads = {start >> BLOCK_BITS for start in stretches}
        self.steps.append(Step(op, len(self.sizes) - 1, [*stretches, *more], reads))
        return Traced(result)

    def apply(self, op: int, *xs: Operand) -> Operand:
        """Record an elementwise step. A product with 0 is kept, since 0 × inf is not 0."""
        shapes = set(map(_shape, xs))
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        if 0 in shape:
            return np.zeros(shape)
        singles = [_single(x) for x in xs]
        if op == k.WHERE and not isinstance(singles[0], Traced | None):
            return _broadcast(xs[1] if singles[0] else xs[2], shape)
        if op in _BY_ONE_NUMBER:
            for single, other in zip(singles, xs[::-1], strict=True):
                if not isinstance(single, Traced | None) and single == (op == k.MULTIPLY):
                    return _broadcast(other, shape)
        repeated = [single for single in singles if single is not None]
        if len(repeated) == len(xs):  # work it out once
            return _broadcast(self.emit(op, (), [self.stretch(x, ()) for x in repeated]), shape)
        if op in _BY_ONE_NUMBER and repeated:
            array = xs[0] if singles[0] is None else xs[1]
            places = [self.stretch(array, shape), self.stretch(repeated[0], ())]
            return self.emit(_BY_ONE_NUMBER[op], shape, places)
        return self.emit(op, shape, [self.stretch(x, shape) for x in xs])

    def reduce_axes(self, op: int, x: Operand, axis: Sequence[int] | None) -> Operand:
        """Add up, or take the greatest, along some axes."""
        if not isinstance(x, Traced):
            over = None if axis is None else tuple(axis)
            return np.sum(x, axis=over) if op == k.ADD else np.max(x, axis=over)
        axes = list(range(x.address.ndim)) if axis is None else list(axis)
        moved = np.moveaxis(x.address, axes, range(-len(axes), 0))
        shape = moved.shape[: moved.ndim - len(axes)]
        runs = moved.reshape(*shape, -1)
        if runs.shape[-1] == 1 or runs.shape[-1] <= _SHORT < np.prod(shape):
            slices: list[Operand] = [Traced(runs[..., i]) for i in range(runs.shape[-1])]
            return reduce(lambda a, b: self.apply(op, a, b), slices)
        start = self.stretch(Traced(runs), runs.shape)
        return self.emit(k.SUM_RUNS if op == k.ADD else k.MAX_RUNS, shape, [start], runs.shape[-1])

    def dot(self, a: Operand, b: Operand) -> Operand:
        shape = _shape(a)
        return self.emit(k.DOT, (), [self.stretch(a, shape), self.stretch(b, shape)], shape[0])

    def product(self, a: Operand, b: Operand) -> Operand:
        """Record a product of matrices or vectors."""
        if max(len(_shape(a)), len(_shape(b))) > 2 or 0 in _shape(a) + _shape(b):
            raise Unsupported("a product of stacked or empty matrices")
        left, right = _view(a, np.atleast_2d), _view(b, lambda x: x.reshape(len(x), -1))
        rows, inner = _shape(left)
        columns = _shape(right)[1]
        if inner > _SHORT >= rows * columns:
            dots = [
                self.dot(_view(left, lambda x, i=i: x[i]), _view(right, lambda x, j=j: x[:, j]))
                for i in range(rows)
                for j in range(columns)
            ]
            result: Operand = Traced(np.array([self.addresses(dot) for dot in dots]))
        elif inner <= _SHORT < rows * columns:
            pairs = [
                (_view(left, lambda x, i=i: x[:, i, None]), _view(right, lambda x, i=i: x[i]))
                for i in range(inner)
            ]
            terms = [self.apply(k.MULTIPLY, *pair) for pair in pairs]
            result = reduce(lambda x, y: self.apply(k.ADD, x, y), terms)
        else:
            pair = _view(left, lambda x: x[:, None]), _view(right, np.transpose)
            result = self.reduce_axes(k.ADD, self.apply(k.MULTIPLY, *pair), (2,))
        return _view(result, lambda x: x.reshape(_shape(a)[:-1] + _shape(b)[1:]))

    def elementwise(self, call: Call, xs: Sequence[Operand]) -> Operand:
        kind = type(call.node.op.scalar_op)
        dtype = call.node.outputs[0].dtype
        if kind is scalar.Identity:
            return xs[0]
        if kind is scalar.Cast and np.can_cast(call.node.inputs[0].dtype, dtype, "safe"):
            return xs[0]
        if kind in _EXACT_IN_ANY_DTYPE:
            return self.apply(_EXACT_IN_ANY_DTYPE[kind], *xs)
        if kind is scalar.GE:
            return self.apply(k.LESS_EQUAL, xs[1], xs[0])
        if kind is scalar.EQ:
            both = (self.apply(k.LESS_EQUAL, *pair) for pair in (xs, xs[::-1]))
            return self.apply(k.MULTIPLY, *both)
        _require_float64(call)
        if kind in (scalar.Add, scalar.Mul):
            op = k.ADD if kind is scalar.Add else k.MULTIPLY
            return reduce(lambda a, b: self.apply(op, a, b), xs)
        if kind in (scalar.Neg, scalar.Sqr):
            return self.apply(k.MULTIPLY, xs[0], -1.0 if kind is scalar.Neg else xs[0])
        if kind in _ARITHMETIC:
            return self.apply(_ARITHMETIC[kind], *xs)
        raise Unsupported(str(call.node.op))

    def scatter(self, values: Operand, index: np.ndarray, shape: tuple[int, ...]) -> Operand:
        if not isinstance(values, Traced):
            return scatter(np.asarray(values), index, np.zeros(shape))
        if index.ndim != 1 or values.address.shape != (*shape[:-1], len(index)):
            raise Unsupported("a scatter along several axes")
        # Indexing checks the bounds, which the kernel does not.
        cells = np.arange(math.prod(shape)).reshape(shape)[..., index].ravel()
        source = values.address.ravel()
        result = np.full(math.prod(shape), self.addresses(0.0))
        edges = [0, *(np.flatnonzero(cells[1:] != cells[:-1]) + 1).tolist(), len(cells)]
        distinct = np.count_nonzero(np.bincount(cells))
        if distinct == len(cells):  # nothing is added, only moved
            result[cells] = source
        elif distinct == len(edges) - 1 <= min(len(cells) // _SHORT, 200):  # one long run each
            for start, stop in pairwise(edges):
                total = self.reduce_axes(k.ADD, Traced(source[start:stop]), None)
                result[cells[start]] = self.addresses(total)
        else:
            start = self.stretch(Traced(source), cells.shape)
            return self.emit(k.SCATTER, shape, [start], cells, len(cells))
        return Traced(result.reshape(shape))

    def cumulate(self, op: int, x: Operand, axis: int | None) -> Traced:
        """Record running sums or products along an axis."""
        address = self.addresses(x).ravel() if axis is None else self.addresses(x)
        if address.shape[axis or 0] > _LONGEST_RUNNING:
            raise Unsupported("a long running sum")
        terms: list[Operand] = [Traced(np.asarray(a)) for a in np.moveaxis(address, axis or 0, 0)]
        totals = accumulate(terms, lambda a, b: self.apply(op, a, b))
        return Traced(np.stack([self.addresses(total) for total in totals], axis=axis or 0))

    def rearrange(self, call: Call, xs: Sequence[Value], moved: Sequence[int]) -> Traced:
        """Run a call on the addresses of the arguments `moved`, whose elements it only places."""
        _require_known(call, [x for i, x in enumerate(xs) if i not in moved])
        arguments = [self.addresses(x).astype(float) if i in moved else x for i, x in enumerate(xs)]
        return Traced(np.asarray(call.function(*arguments), np.int64))

    def increment(self, call: Call, xs: Sequence[Value]) -> Operand:
        """Record x[index] += y."""
        _require_known(call, xs[2:])
        # Adding the addresses to zeros shows where each one goes.
        added = self.addresses(xs[1]) + 1.0
        placed = call.function(np.zeros(_shape(xs[0])), added, *xs[2:]).astype(np.int64)
        spread = Traced(np.where(placed > 0, placed - 1, self.addresses(0.0)))
        return self.apply(k.ADD, xs[0], spread)

    def record(self, call: Call, xs: Sequence[Value]) -> Operand:
        """Record a call of which some argument depends on the point."""
        op = call.node.op
        kind = type(call.node.op)
        x = xs[0]
        if call.function is fill:
            return _view(xs[1], lambda a: np.broadcast_to(a, np.broadcast_shapes(*map(_shape, xs))))
        if kind is Elemwise:
            return self.elementwise(call, xs)
        if kind in _COPIES:
            return x
        if kind in (Shape, Shape_i):
            return call.function(x.address)
        if kind in _REARRANGEMENTS or call.function is take:
            return self.rearrange(call, xs, [0])
        _require_float64(call)
        if call.function is matmul:
            return self.product(*xs)
        if call.function is scatter:
            _require_known(call, [xs[1]])
            return self.scatter(x, xs[1], _shape(xs[2]))
        if kind is MakeVector:
            return self.rearrange(call, xs, range(len(xs)))
        if kind is Join:  # before PyTensor 3 the axis is an input, and the only scalar one
            return self.rearrange(call, xs, [i for i, part in enumerate(xs) if _shape(part)])
        if kind is IncSubtensor and op.set_instead_of_inc:
            return self.rearrange(call, xs, [0, 1])
        if kind is IncSubtensor:
            return self.increment(call, xs)
        if kind is Max or (kind is Sum and op.acc_dtype in (None, "float64")):
            return self.reduce_axes(k.ADD if kind is Sum else k.MAXIMUM, x, op.axis)
        if kind is CumOp:
            return self.cumulate(k.ADD if op.mode == "add" else k.MULTIPLY, x, op.axis)
        raise Unsupported(str(op))

    def __call__(self, call: Call, *xs: Value) -> Value:
        if not any(isinstance(x, Traced) for x in xs):
            return call.function(*xs)
        result = self.record(call, xs)
        if isinstance(result, Traced) and result.address.size:
            return result
        # What proved not to depend on the point goes on through NumPy, so its dtype matters.
        known = result.address if isinstance(result, Traced) else result
        return np.asarray(known, call.node.outputs[0].dtype)


def _require_float64(call: Call) -> None:
    if getattr(call.node.outputs[0].type, "dtype", None) != "float64":
        raise Unsupported(f"{call.node.op} with a result that is not float64")


def _require_known(call: Call, indices: Sequence[Value]) -> None:
    if any(isinstance(index, Traced) for index in indices):
        raise Unsupported(f"{call.node.op} with an index or shape that depends on the point")
