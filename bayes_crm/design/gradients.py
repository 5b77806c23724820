"""Values and gradients for a batch of parameter vectors, with no compiler.

PyTensor differentiates the graph, once for each structure. The result is then run as a
flat list of NumPy calls: PyTensor's own Python linker spends most of a small fit checking
its arguments, and its compilers take seconds to start.
"""

import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.scalar.basic import Cast, Second
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum

from bayes_crm.design.trees import flatten, map_arrays
from bayes_crm.lifetime.ops import Array, Ops
from bayes_crm.lifetime.tensor import TensorOps

Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points (batch × coordinates) to values (batch) and gradients (batch × coordinates)."""

_BATCH_NUMBERS = 30_000  # arrays of this size stay in the cache


def _scatter(values: np.ndarray, index: np.ndarray, table: np.ndarray) -> np.ndarray:
    if table.size > table.shape[-1]:
        index = (index + table.shape[-1] * np.arange(len(table))[:, None]).ravel()
    return np.bincount(index, values.ravel(), table.size).reshape(table.shape)


def _take(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    return table.take(index, axis=-1)


class _Direct(Op):
    """`_take` or `_scatter` as an operation. PyTensor's own go through the slow `np.add.at`."""

    __props__ = ("function",)

    def __init__(self, function: Callable[..., np.ndarray]) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(x) for x in inputs]
        shape = (None,) * tensors[0].ndim
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.function(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [_Direct(_scatter)(cotangents[0], inputs[1], inputs[0]), DisconnectedType()()]

    L_op = pullback  # its name before PyTensor 3


class _BatchOps(TensorOps):
    def take(self, table: Array, index: Array) -> Array:
        return _Direct(_take)(table, index)


def _matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    # BLAS is slow at an outer product.
    return a * b if a.ndim == b.ndim == 2 and a.shape[1] == 1 else a @ b


def _fill(like: np.ndarray, value: np.ndarray) -> np.ndarray:
    if like.shape == value.shape:
        return value
    return np.broadcast_to(value, np.broadcast(like, value).shape)


def _performer(node: Apply) -> Callable[..., Any]:
    def perform(*inputs: Any) -> Any:
        outputs: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, [np.asarray(x) if isinstance(x, np.generic) else x for x in inputs], outputs)
        return outputs[0][0] if len(outputs) == 1 else [cell[0] for cell in outputs]

    return perform


def _function(node: Apply) -> Callable[..., Any]:
    """Return the quickest plain function that does what a node does."""
    op = node.op
    if isinstance(op, _Direct):
        return op.function
    if isinstance(getattr(op, "core_op", op), Dot):
        return _matmul
    if isinstance(op, Sum):
        return partial(np.add.reduce, axis=op.axis)
    if isinstance(op, DimShuffle) and not op.drop and list(op.shuffle) == sorted(op.shuffle):
        index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda x: x[index]
    if isinstance(op, Elemwise):
        if isinstance(op.scalar_op, Second):
            return _fill
        if isinstance(op.scalar_op, Cast):
            return partial(np.asarray, dtype=node.outputs[0].dtype)
        name, arguments, _ = getattr(op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
        if name == "scipy.special.erfcx":
            return Ops().erfcx
        if arguments == len(node.inputs) and hasattr(np, name):
            return getattr(np, name)
    return _performer(node)


class _Program:
    """A graph as a list of calls on numbered registers, each freed after its last use."""

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        place = {variable: i for i, variable in enumerate(inputs)}
        self.registers: list[Any] = [None] * len(inputs)
        seen: dict[Hashable, int] = {}
        calls: list[tuple[Callable[..., Any], list[int], int]] = []

        def store(key: Hashable, function: Callable[..., Any], sources: list[int]) -> int:
            if key not in seen:
                seen[key] = len(self.registers)
                known = [self.registers[i] for i in sources]
                constant = all(value is not None for value in known)
                self.registers.append(function(*known) if constant else None)
                if not constant:
                    calls.append((function, sources, seen[key]))
            return seen[key]

        for node in toposort(outputs):
            for x in node.inputs:
                if isinstance(x, Constant) and x not in place:
                    place[x] = store(x.signature(), lambda x=x: x.data, [])
            sources = [place[x] for x in node.inputs]
            result = store((node.op, *sources), _function(node), sources)
            for i, x in enumerate(node.outputs):
                single = len(node.outputs) == 1
                place[x] = result if single else store((result, i), lambda r, i=i: r[i], [result])
        self.outputs = [place[x] for x in outputs]
        last = {i: step for step, (_, sources, _) in enumerate(calls) for i in sources}
        self.calls = [
            (*call, [i for i in set(call[1]) if last[i] == step and i not in self.outputs])
            for step, call in enumerate(calls)
        ]

    def __call__(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        registers = inputs + self.registers[len(inputs) :]
        for function, sources, target, spent in self.calls:
            registers[target] = function(*[registers[i] for i in sources])
            for i in spent:
                registers[i] = None
        return [registers[i] for i in self.outputs]


_programs: dict[Hashable, _Program] = {}
_lock = threading.Lock()


def _build(function: Callable[[Ops, Array, Any], Array], tree: Any) -> _Program:
    inputs = [pt.matrix("points", dtype="float64")]

    def symbol(array: np.ndarray) -> Any:
        inputs.append(pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim))
        return inputs[-1]

    value = function(_BatchOps(), inputs[0], map_arrays(symbol, tree))
    return _Program(inputs, [value, pytensor.grad(value.sum(), inputs[0])])


def differentiate(function: Callable[[Ops, Array, Any], Array], tree: Any, cost: int) -> Objective:
    """Return the value and gradient of `function(xp, points, tree)` in its points.

    `cost` is the length of the arrays that one point needs; long batches are split by it.
    """
    structure, arrays = flatten(tree)
    with _lock:
        if (function, structure) not in _programs:
            _programs[function, structure] = _build(function, tree)
    program, size = _programs[function, structure], max(1, _BATCH_NUMBERS // cost)

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            parts = [program([points[i : i + size], *arrays]) for i in range(0, len(points), size)]
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    return objective
