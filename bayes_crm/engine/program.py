"""A PyTensor graph as a flat list of NumPy calls.

PyTensor's compilers are slow on these graphs, and its Python linker spends
most of a small fit checking its arguments. An operation with no shortcut here is run by
PyTensor itself.
"""

import copy
import threading
from collections.abc import Callable, Hashable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import toposort
from pytensor.graph.utils import MethodNotDefined
from pytensor.scalar.basic import Cast, Second
from pytensor.scalar.math import Erfcx
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum

from bayes_crm.engine.ops import NUMPY, Array
from bayes_crm.engine.tensor import TensorOps

Value = Any
"""What a PyTensor variable holds: nearly always an array, but its type may allow anything."""

_compiled_lock = threading.RLock()


def scatter(values: np.ndarray, index: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Add values (batch × n) into zeros like `table` (batch × cells) at `index` (n).

    This is the gradient of `take`. The batch axis may be absent.
    """
    cells = table.shape[-1]
    if len(index) and index.min() < 0:
        index = np.where(index < 0, index + cells, index)
    if len(index) > max(500, 20 * cells) and np.all(index[1:] >= index[:-1]):
        # Adding up long sorted runs is several times quicker than binning them.
        starts = np.searchsorted(index, np.arange(cells + 1))
        used = np.flatnonzero(np.diff(starts))
        result = np.zeros(table.shape)
        result[..., used] = np.add.reduceat(values, starts[used], axis=-1)
        return result
    if table.size > table.shape[-1]:
        index = (index + table.shape[-1] * np.arange(len(table))[:, None]).ravel()
    return np.bincount(index, values.ravel(), table.size).reshape(table.shape)


def take(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Pick `index` (n) from the last axis of a table."""
    return table.take(index, axis=-1)


class Direct(Op):
    """`take` or `scatter` as an operation. PyTensor's own go through the slow `np.add.at`."""

    __props__ = ("function",)

    def __init__(self, function: Callable[..., np.ndarray]) -> None:
        self.function = function

    def make_node(self, *inputs: Array) -> Apply:
        tensors = [pt.as_tensor_variable(x) for x in inputs]
        shape = (None,) * tensors[0].ndim
        picks_indices = self.function is take and tensors[0].dtype == "int64"
        dtype = "int64" if picks_indices else "float64"
        return Apply(self, tensors, [pt.tensor(dtype=dtype, shape=shape)])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Value]]
    ) -> None:
        outputs[0][0] = self.function(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] for i in range(len(node.inputs))]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        if self.function is scatter:
            return [
                Direct(take)(cotangents[0], inputs[1]),
                *(DisconnectedType()() for _ in inputs[1:]),
            ]
        return [Direct(scatter)(cotangents[0], inputs[1], inputs[0]), DisconnectedType()()]

    L_op = pullback  # its name before PyTensor 3


class DirectOps(TensorOps):
    """Builds a graph for `Program` to run, with or without a leading batch axis."""

    def take(self, table: Array, index: Array) -> Array:
        return Direct(take)(table, index)

    def total(self, values: Array, index: Array, like: Array) -> Array:
        return Direct(scatter)(values, index, like)


def matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    # BLAS is slow at an outer product.
    return a * b if a.ndim == b.ndim == 2 and a.shape[1] == 1 else a @ b


def fill(like: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Broadcast a value against another array."""
    if like.shape == value.shape:
        return value
    return np.broadcast_to(value, np.broadcast(like, value).shape)


def _compile(node: Apply) -> Callable[..., list[Value]]:
    """Return one node as a compiled PyTensor function of all its inputs."""
    inputs = [x.type() for x in node.inputs]
    outputs = node.clone_with_new_inputs(inputs).outputs
    mode = Mode(linker="vm", optimizer=None)
    return pytensor.function(inputs, outputs, mode=mode, accept_inplace=True)


class _RunByPyTensor:
    """One output of a node, from its operation's `perform` or, failing that, by compiling it."""

    def __init__(self, node: Apply, output: int) -> None:
        self.node = node
        self.output = output
        self.overwritten = {i for inputs in node.op.destroy_map.values() for i in inputs}
        self.use_perform = not isinstance(node.op, HasInnerGraph)
        self.compiled: Callable[..., list[Value]] | None = None
        if self.use_perform:  # as a linker would; it fixes the precision of a result
            variables = [*node.inputs, *node.outputs]
            storage = {x: [None] for x in variables}
            computed = {x: [False] for x in variables}
            node.op.prepare_node(node, storage, computed, "py")

    def __call__(self, *arguments: Value) -> Value:
        inputs = [np.asarray(x) if isinstance(x, np.generic) else x for x in arguments]
        for i in self.overwritten:  # other calls, or the caller, may still need the original
            inputs[i] = deepcopy(inputs[i])
        if self.use_perform:
            outputs: list[list[Value]] = [[None] for _ in self.node.outputs]
            try:
                self.node.op.perform(self.node, inputs, outputs)
                return outputs[self.output][0]
            except (NotImplementedError, MethodNotDefined):
                self.use_perform = False
        with _compiled_lock:  # a compiled function keeps its arguments in shared storage
            if self.compiled is None:
                self.compiled = _compile(self.node)
            return self.compiled(*inputs)[self.output]


def _keeps_dtype(function: Callable[..., Value], node: Apply) -> bool:
    """Say whether NumPy gives the type that PyTensor would: its log of an int8 is a float16."""
    try:
        with np.errstate(all="ignore"):
            result = function(*(np.ones((1,) * x.ndim, x.dtype) for x in node.inputs))
    except TypeError:
        return False
    return bool(result.dtype == node.outputs[0].dtype)


def _function(node: Apply, output: int) -> Callable[..., Value]:
    """Return the quickest plain function that gives one output of a node."""
    op = node.op
    shortcut: Callable[..., Value] | None = None
    if type(op) is Direct:
        return op.function
    if type(op.core_op if type(op) is Blockwise else op) is Dot:
        return matmul
    if type(op) is DimShuffle and not op.drop and list(op.shuffle) == sorted(op.shuffle):
        index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda x: x[index]
    if type(op) is Sum and op.acc_dtype in (None, node.outputs[0].dtype):
        shortcut = partial(np.add.reduce, axis=op.axis)
    if type(op) is Elemwise and len(node.outputs) == 1:
        if type(op.scalar_op) is Second:
            return fill
        if type(op.scalar_op) is Cast:
            return partial(np.asarray, dtype=node.outputs[0].dtype)
        # An operation may declare the NumPy function that it stands for.
        name, arguments, _ = getattr(op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
        if type(op.scalar_op) is Erfcx:
            shortcut = NUMPY.erfcx
        elif arguments == len(node.inputs):
            shortcut = getattr(np, name, None)
    if shortcut is not None and _keeps_dtype(shortcut, node):
        return shortcut
    return _RunByPyTensor(node, output)


class Call(NamedTuple):
    """One output of one node: `registers[target] = function(*registers[sources])`."""

    node: Apply
    function: Callable[..., Value]
    sources: list[int]
    target: int
    last_reads: list[int]  # the registers that nothing later reads


class Program:
    """Runs a graph. Repeated and constant parts are worked out once; calls share no state.

    `Program(inputs, outputs)(values)` is `pytensor.function(inputs, outputs)(*values)`, but the
    values are not checked: each must be an array of its input's dtype and number of axes.
    Shared variables must be among the inputs.
    """

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        register = {variable: i for i, variable in enumerate(inputs)}
        self.registers: list[Value] = [None] * len(inputs)
        self.calls: list[Call] = []
        seen: dict[Hashable, int] = {}

        def locate(x: Variable) -> int:
            if x not in register:
                if not isinstance(x, Constant):
                    raise ValueError(f"The graph needs {x}, which is not among the inputs.")
                register[x] = seen.setdefault(x.signature(), len(self.registers))
                self.registers.append(x.data)
            return register[x]

        for node in toposort(outputs, blockers=inputs):
            sources = [locate(x) for x in node.inputs]
            for i, x in enumerate(node.outputs):
                if x in register:
                    continue
                register[x] = seen.setdefault((node.op, i, *sources), len(self.registers))
                if register[x] < len(self.registers):
                    continue
                function = _function(node, i)
                known = [self.registers[s] for s in sources]
                constant = all(value is not None for value in known)
                self.registers.append(function(*known) if constant else None)
                if not constant:
                    self.calls.append(Call(node, function, sources, register[x], []))
        self.outputs = [locate(x) for x in outputs]
        last_reader = {source: call for call in self.calls for source in call.sources}
        for source, call in last_reader.items():
            if source not in self.outputs:
                call.last_reads.append(source)

    def leading(self, outputs: int) -> "Program":
        """Return the program of the first few outputs alone."""
        part = copy.copy(self)
        part.outputs = self.outputs[:outputs]
        part.calls = []
        needed = set(part.outputs)
        for call in reversed(self.calls):
            if call.target in needed:
                needed.update(call.sources)
                part.calls.append(call)
        part.calls.reverse()
        return part

    def __call__(
        self, inputs: list[Value], through: Callable[..., Value] | None = None
    ) -> list[Value]:
        """Return the outputs. `through(call, *arguments)`, if given, stands in for each call."""
        registers = inputs + self.registers[len(inputs) :]
        for call in self.calls:
            arguments = [registers[i] for i in call.sources]
            registers[call.target] = (
                through(call, *arguments) if through else call.function(*arguments)
            )
            for i in call.last_reads:
                registers[i] = None
        return [registers[i] for i in self.outputs]
