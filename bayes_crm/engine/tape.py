"""A program with its data filled in, recorded as a tape that one compiled loop can play.

A sampler asks for some 50,000 gradients. NumPy's overhead makes that slow, and compiling
each model with Numba takes half a minute or more. A tape is recorded in milliseconds. While
recording, whatever depends on the data alone is worked out, and whatever depends on the
point is an array of addresses: so indexing and reshaping move addresses and cost nothing.
"""

from collections.abc import Callable, Hashable
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from bayes_crm.engine import tape_kernel as k
from bayes_crm.engine.program import Call, Program, fill, matmul, scatter

_BLOCK = 32  # an address is its block's number shifted by this, plus a place in the block
_SHORT = 16  # an axis up to this long is reduced slice by slice
_ELEMENTWISE = {
    "add": k.ADD,
    "sub": k.SUBTRACT,
    "mul": k.MULTIPLY,
    "truediv": k.DIVIDE,
    "pow": k.POWER,
    "gt": k.GREATER,
    "lt": k.LESS,
    "le": k.LESS_EQUAL,
    "switch": k.WHERE,
    "exp": k.EXP,
    "expm1": k.EXPM1,
    "log": k.LOG,
    "log1p": k.LOG1P,
    "erfcx": k.ERFCX,
}
_MOVES = ("DimShuffle", "Subtensor", "Reshape", "Split", "Direct", "SpecifyShape", "Alloc")
_COPIES = ("DisconnectedGrad", "ScalarFromTensor", "TensorFromScalar", "cast", "identity")


class _Moving(NamedTuple):
    """An array that depends on the point."""

    address: np.ndarray


class _Step(NamedTuple):
    op: int
    out: int  # the block it fills
    operands: list[Any]  # addresses of stretches, arrays of them to gather, or lengths
    reads: set[int]


def _shape(x: Any) -> tuple[int, ...]:
    return np.shape(x.address if isinstance(x, _Moving) else x)


def _is(x: Any, value: float) -> bool:
    return not isinstance(x, _Moving) and bool(np.all(x == value))


def _view(x: Any, change: Callable[..., np.ndarray]) -> Any:
    return (
        _Moving(np.asarray(change(x.address))) if isinstance(x, _Moving) else change(np.asarray(x))
    )


class _Recorder:
    def __init__(self) -> None:
        self.sizes: list[int] = []
        self.constants: dict[int, np.ndarray] = {}
        self.steps: list[_Step] = []
        self.known: dict[Hashable, int] = {}

    def block(self, shape: tuple[int, ...]) -> np.ndarray:
        self.sizes.append(int(np.prod(shape)))
        return ((len(self.sizes) - 1 << _BLOCK) + np.arange(self.sizes[-1])).reshape(shape)

    def addresses(self, x: Any) -> np.ndarray:
        if isinstance(x, _Moving):
            return x.address
        values = np.asarray(x, dtype=float)
        number = self.known.setdefault(("constant", values.tobytes()), len(self.sizes))
        if number == len(self.sizes):
            self.constants[number] = values.ravel()
            return self.block(values.shape)
        return ((number << _BLOCK) + np.arange(values.size)).reshape(values.shape)

    def stretch(self, x: Any, shape: tuple[int, ...]) -> int:
        """Return where x, broadcast to a shape, lies in one piece; gather it there if need be."""
        flat = self.addresses(_view(x, lambda a: np.broadcast_to(a, shape))).ravel()
        if np.all(np.diff(flat) == 1):
            return int(flat[0])
        number = self.known.setdefault(("gathered", flat.tobytes()), len(self.sizes))
        if number == len(self.sizes):
            self.block(shape)
            self.steps.append(_Step(k.GATHER, number, [flat], set(np.unique(flat >> _BLOCK))))
        return number << _BLOCK

    def emit(self, op: int, shape: tuple[int, ...], stretches: list[int], *more: Any) -> _Moving:
        result = self.block(shape)
        reads = {start >> _BLOCK for start in stretches}
        self.steps.append(_Step(op, len(self.sizes) - 1, [*stretches, *more], reads))
        return _Moving(result)

    def apply(self, op: int, *xs: Any) -> Any:
        shape, same = np.broadcast_shapes(*map(_shape, xs)), None
        if op == k.WHERE and (_is(xs[0], 1) or _is(xs[0], 0)):
            same = xs[1] if _is(xs[0], 1) else xs[2]
        elif op in (k.ADD, k.MULTIPLY) and any(_is(x, op == k.MULTIPLY) for x in xs):
            same = xs[1] if _is(xs[0], op == k.MULTIPLY) else xs[0]
        elif op == k.MULTIPLY and any(_is(x, 0) for x in xs):
            same = 0.0
        if same is not None:
            return _view(same, lambda a: np.broadcast_to(a, shape))
        return self.emit(op, shape, [self.stretch(x, shape) for x in xs])

    def collapse(self, op: int, x: Any, axis: Any) -> Any:
        """Add up, or take the greatest, along some axes."""
        if not isinstance(x, _Moving):
            return np.sum(x, axis=axis) if op == k.ADD else np.max(x, axis=axis)
        axes = list(range(x.address.ndim)) if axis is None else list(axis)
        moved = np.moveaxis(x.address, axes, range(-len(axes), 0))
        shape = moved.shape[: moved.ndim - len(axes)]
        runs = moved.reshape(*shape, -1)
        if runs.shape[-1] == 1 or runs.shape[-1] <= _SHORT < np.prod(shape):
            slices = [_Moving(runs[..., i]) for i in range(runs.shape[-1])]
            return reduce(lambda a, b: self.apply(op, a, b), slices)
        start = self.stretch(_Moving(runs), runs.shape)
        return self.emit(k.SUM_RUNS if op == k.ADD else k.MAX_RUNS, shape, [start], runs.shape[-1])

    def product(self, a: Any, b: Any) -> Any:
        left, right = _view(a, np.atleast_2d), _view(b, lambda x: x.reshape(len(x), -1))
        if _shape(left)[1] <= _SHORT < _shape(right)[1] * _shape(left)[0]:
            pairs = [
                (_view(left, lambda x, i=i: x[:, i, None]), _view(right, lambda x, i=i: x[i]))
                for i in range(_shape(left)[1])
            ]
            terms = [self.apply(k.MULTIPLY, *pair) for pair in pairs]
            result = reduce(lambda x, y: self.apply(k.ADD, x, y), terms)
        else:
            pair = _view(left, lambda x: x[:, None]), _view(right, np.transpose)
            result = self.collapse(k.ADD, self.apply(k.MULTIPLY, *pair), (2,))
        return _view(result, lambda x: x.reshape(_shape(a)[:-1] + _shape(b)[1:]))

    def elementwise(self, name: str, xs: tuple[Any, ...]) -> Any:
        if name in ("add", "mul"):
            return reduce(lambda a, b: self.apply(_ELEMENTWISE[name], a, b), xs)
        if name in ("neg", "sqr"):
            return self.apply(k.MULTIPLY, xs[0], -1.0 if name == "neg" else xs[0])
        if name == "eq":
            both = (self.apply(k.LESS_EQUAL, *pair) for pair in (xs, xs[::-1]))
            return self.apply(k.MULTIPLY, *both)
        return self.apply(_ELEMENTWISE[name], *xs)

    def __call__(self, call: Call, *xs: Any) -> Any:
        op, x = call.op, xs[0]
        if not any(isinstance(x, _Moving) for x in xs):
            return call.function(*xs)
        name = type(op.scalar_op).__name__.lower() if hasattr(op, "inplace_pattern") else ""
        name = name or type(op).__name__
        if call.function is fill:
            return _view(xs[1], lambda a: np.broadcast_to(a, np.broadcast_shapes(*map(_shape, xs))))
        if call.function is matmul:
            return self.product(*xs)
        if call.function is scatter:
            if not isinstance(x, _Moving):
                return np.bincount(xs[1], x, _shape(xs[2])[0])
            return self.emit(
                k.SCATTER, _shape(xs[2]), [self.stretch(x, _shape(x))], xs[1], len(xs[1])
            )
        if name in _COPIES:
            return x
        if name in _MOVES:
            return _Moving(np.asarray(call.function(x.address.astype(float), *xs[1:]), np.int64))
        if name in ("Shape", "Shape_i"):
            return call.function(x.address)
        if name in ("Sum", "Max"):
            return self.collapse(k.ADD if name == "Sum" else k.MAXIMUM, x, op.axis)
        if name in ("Join", "MakeVector"):
            parts = [
                x if name == "Join" and not _shape(x) else self.addresses(x).astype(float)
                for x in xs
            ]
            return _Moving(np.asarray(call.function(*parts), np.int64))
        if name == "CumOp":
            terms = (_Moving(np.asarray(a)) for a in np.moveaxis(x.address, op.axis, 0))
            sums = accumulate(terms, lambda a, b: self.apply(k.ADD, a, b))
            return _Moving(np.stack([part.address for part in sums], axis=op.axis))
        if name == "IncSubtensor":
            # Adding the addresses to zeros shows where each one goes.
            added = self.addresses(xs[1]) + 1.0
            placed = call.function(np.zeros(_shape(x)), added, *xs[2:]).astype(np.int64)
            spread = _Moving(np.where(placed > 0, placed - 1, self.addresses(0.0)))
            return self.apply(k.ADD, x, spread)
        return self.elementwise(name, xs)


class Tape:
    """A program's outputs, joined in one vector, as a function of its first input."""

    def __init__(self, program: Program, size: int, arrays: list[np.ndarray], outputs: int) -> None:
        recorder = _Recorder()
        with np.errstate(all="ignore"):
            results = program([_Moving(recorder.block((size,))), *arrays], recorder)[:outputs]
        joined = np.concatenate([recorder.addresses(x).ravel() for x in results])
        answer = recorder.stretch(_Moving(joined), joined.shape)
        recorder.known.clear()
        last, steps = {answer >> _BLOCK: -1, 0: -1}, []
        for step in reversed(recorder.steps):  # keep only what the answer needs
            if step.out in last:
                steps.append(step)
                for number in step.reads:
                    last.setdefault(number, step.out)
        steps.reverse()
        start, used = np.zeros(len(recorder.sizes), dtype=np.int64), size
        constants = [number for number in recorder.constants if number in last]
        for number in constants:
            start[number], used = used, used + recorder.sizes[number]
        self._constants = np.concatenate(
            [np.zeros(size), *(recorder.constants[n] for n in constants)]
        )

        def place(address: Any) -> Any:
            return start[address >> _BLOCK] + (address & (1 << _BLOCK) - 1)

        free: dict[int, list[int]] = {}  # spent blocks are used again, to stay in the cache
        code, indices, count = np.zeros((len(steps), 6), dtype=np.uint64), [np.zeros(0)], 0
        for row, (op, out, operands, reads) in zip(code, steps, strict=True):
            length = recorder.sizes[out]
            start[out] = free[length].pop() if free.get(length) else used
            used = max(used, start[out] + length)
            if op in (k.GATHER, k.SCATTER):
                indices.append(place(operands[0]) if op == k.GATHER else operands[1])
                operands = [count] if op == k.GATHER else [place(operands[0]), count, operands[2]]
                count += len(indices[-1])
            elif op in (k.SUM_RUNS, k.MAX_RUNS):
                operands = [place(operands[0]), operands[1]]
            else:
                operands = [place(address) for address in operands]
            row[: 3 + len(operands)] = [op, length, start[out], *operands]
            for number in reads:
                if last[number] == out and number not in recorder.constants:
                    free.setdefault(recorder.sizes[number], []).append(start[number])
        self._code, self._indices = code, np.concatenate(indices).astype(np.uint32)
        self._size, self._used = size, int(used)
        self._answer = slice(place(answer), place(answer) + len(joined))
        self.work = int(code[:, 1].sum())

    def player(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function, with memory of its own so that threads do not meet."""
        memory = np.zeros(self._used)
        memory[: len(self._constants)] = self._constants

        def evaluate(point: np.ndarray) -> np.ndarray:
            memory[: self._size] = point
            k.play(self._code, self._indices, memory)
            return memory[self._answer].copy()

        return evaluate
