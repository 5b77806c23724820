"""A PyTensor graph as a flat list of NumPy calls.

PyTensor's compilers need tens of seconds for these graphs, and its Python linker spends
most of a small fit checking its arguments.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.scalar.basic import Cast, Second
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.engine.tensor import TensorOps


def scatter(values: np.ndarray, index: np.ndarray, table: np.ndarray) -> np.ndarray:
    cells = table.shape[-1]
    if len(index) > max(500, 20 * cells) and np.all(index[1:] >= index[:-1]):
        # Adding up long sorted runs is several times quicker than binning them.
        starts = np.searchsorted(index, np.arange(cells + 1))
        used, result = np.flatnonzero(np.diff(starts)), np.zeros(table.shape)
        result[..., used] = np.add.reduceat(values, starts[used], axis=-1)
        return result
    if table.size > table.shape[-1]:
        index = (index + table.shape[-1] * np.arange(len(table))[:, None]).ravel()
    return np.bincount(index, values.ravel(), table.size).reshape(table.shape)


def take(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    return table.take(index, axis=-1)


class Direct(Op):
    """`take` or `scatter` as an operation. PyTensor's own go through the slow `np.add.at`."""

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
        return [Direct(scatter)(cotangents[0], inputs[1], inputs[0]), DisconnectedType()()]

    L_op = pullback  # its name before PyTensor 3


class DirectOps(TensorOps):
    """Builds a graph for `Program` to run, with or without a leading batch axis."""

    def take(self, table: Array, index: Array) -> Array:
        return Direct(take)(table, index)


def matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    # BLAS is slow at an outer product.
    return a * b if a.ndim == b.ndim == 2 and a.shape[1] == 1 else a @ b


def fill(like: np.ndarray, value: np.ndarray) -> np.ndarray:
    if like.shape == value.shape:
        return value
    return np.broadcast_to(value, np.broadcast(like, value).shape)


def _performer(node: Apply, output: int) -> Callable[..., Any]:
    def perform(*inputs: Any) -> Any:
        outputs: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(
            node, [np.asarray(x) if isinstance(x, np.generic) else x for x in inputs], outputs
        )
        return outputs[output][0]

    return perform


def _function(node: Apply, output: int) -> Callable[..., Any]:
    """Return the quickest plain function that does what a node does."""
    op = node.op
    if isinstance(op, Direct):
        return op.function
    if isinstance(getattr(op, "core_op", op), Dot):
        return matmul
    if isinstance(op, Sum):
        return partial(np.add.reduce, axis=op.axis)
    if isinstance(op, DimShuffle) and not op.drop and list(op.shuffle) == sorted(op.shuffle):
        index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda x: x[index]
    if isinstance(op, Elemwise):
        if isinstance(op.scalar_op, Second):
            return fill
        if isinstance(op.scalar_op, Cast):
            return partial(np.asarray, dtype=node.outputs[0].dtype)
        name, arguments, _ = getattr(op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
        if name == "scipy.special.erfcx":
            return Ops().erfcx
        if arguments == len(node.inputs) and hasattr(np, name):
            return getattr(np, name)
    return _performer(node, output)


class Call(NamedTuple):
    """One operation on numbered registers."""

    op: Op
    function: Callable[..., Any]
    sources: list[int]
    target: int
    spent: list[int]  # the registers that nothing later reads


class Program:
    """Runs a graph. Repeated and constant parts are worked out once; calls share no state."""

    def __init__(self, inputs: list[Any], outputs: list[Any]) -> None:
        place = {variable: i for i, variable in enumerate(inputs)}
        self.registers: list[Any] = [None] * len(inputs)
        self.calls: list[Call] = []
        seen: dict[Hashable, int] = {}
        for node in toposort(outputs):
            for x in node.inputs:
                if isinstance(x, Constant) and x not in place:
                    place[x] = seen.setdefault(x.signature(), len(self.registers))
                    self.registers.append(x.data)
            sources = [place[x] for x in node.inputs]
            for i, x in enumerate(node.outputs):
                place[x] = seen.setdefault((node.op, i, *sources), len(self.registers))
                if place[x] < len(self.registers):
                    continue
                function, known = _function(node, i), [self.registers[s] for s in sources]
                constant = all(value is not None for value in known)
                self.registers.append(function(*known) if constant else None)
                if not constant:
                    self.calls.append(Call(node.op, function, sources, place[x], []))
        self.outputs = [place[x] for x in outputs]
        for register, call in {i: own for own in self.calls for i in own.sources}.items():
            if register not in self.outputs:
                call.spent.append(register)

    def __call__(self, inputs: list[Any], through: Callable[..., Any] | None = None) -> list[Any]:
        """Return the outputs. `through(call, *arguments)`, if given, stands in for each call."""
        registers = inputs + self.registers[len(inputs) :]
        for call in self.calls:
            arguments = [registers[i] for i in call.sources]
            registers[call.target] = (
                through(call, *arguments) if through else call.function(*arguments)
            )
            for i in call.spent:
                registers[i] = None
        return [registers[i] for i in self.outputs]
