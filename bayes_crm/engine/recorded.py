"""A whole PyTensor graph as one node of another, played from a tape.

PyMC rewrites and compiles each node that it is given, which is slow for our graphs.
This node costs it next to nothing. Its gradient is another such node, and a backend other than
Numba or C is given the graph itself. So is a PyTensor that lacks the hooks in `internals`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any
from uuid import uuid4

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from bayes_crm.engine import internals
from bayes_crm.engine.compiling import tape_version
from bayes_crm.engine.gradients import Function
from bayes_crm.engine.ops import Array, Ops
from bayes_crm.engine.program import DirectOps, Program
from bayes_crm.engine.tape import Tape
from bayes_crm.engine.tensor import TENSOR
from bayes_crm.engine.trees import map_arrays

_ARRAYS = 4  # inputs that hold the tape, before the parts of the point


def _parts(vector: pt.TensorVariable) -> list[pt.TensorVariable]:
    """Undo any joining, which Numba is slow to compile."""
    if vector.owner is None or not isinstance(vector.owner.op, pt.basic.Join):
        return [vector]
    return [part for joined in vector.owner.inputs if joined.ndim for part in _parts(joined)]


def _pulled_back(function: Function, size: int, xp: Ops, joined: Array, tree: Any) -> Array:
    """Return the gradient of a weighted sum of the outputs, from the point and the weights."""
    point = joined[:size]
    total = (function(xp, point, tree) * joined[size:]).sum()
    return pytensor.grad(total, point, disconnected_inputs="ignore")


class Recorded(Op):
    """`function(xp, point, tree)`, from a vector of `size` numbers to a vector.

    The tape's arrays are further inputs, so that Numba's code is the same for every tape.
    """

    __props__ = ("key",)

    def __init__(self, function: Function, tree: Any, size: int) -> None:
        self.function = function
        self.tree = tree
        self.size = size
        self.key = uuid4().hex

    def __str__(self) -> str:
        return f"Recorded{{{getattr(self.function, '__name__', 'gradient').strip('_')}}}"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("function", "tree", "size", "key")}

    def graph(self, xp: Ops, point: pt.TensorVariable) -> pt.TensorVariable:
        return self.function(xp, point, map_arrays(pt.as_tensor_variable, self.tree))

    @cached_property
    def _tape(self) -> Tape:
        point = pt.vector(dtype="float64")
        return Tape(Program([point], [self.graph(DirectOps(), point)]), self.size, [], 1)

    @property
    def _width(self) -> int:
        return int(self._tape.arrays()[-1][-1])

    @cached_property
    def _gradient(self) -> "Recorded":
        function = partial(_pulled_back, self.function, self.size)
        return Recorded(function, self.tree, self.size + self._width)

    def __call__(self, point: pt.TensorVariable) -> pt.TensorVariable:
        if not internals.can_call_from_numba() or self._tape.unsupported:
            return self.graph(TENSOR, point)
        return super().__call__(*self._tape.arrays(), *_parts(point.astype("float64")))

    def make_node(self, *inputs: Array) -> Apply:
        result = pt.tensor(dtype="float64", shape=(self._width,))
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [result])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self._tape(np.concatenate(inputs[_ARRAYS:]).reshape(1, self.size))[0]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i >= _ARRAYS] for i in range(len(node.inputs))]

    def pullback(
        self,
        inputs: Sequence[pt.TensorVariable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        parts = inputs[_ARRAYS:]
        gradient = self._gradient(pt.concatenate([*parts, cotangents[0]]))
        ends = accumulate((part.type.shape[0] or part.shape[0] for part in parts), initial=0)
        return [DisconnectedType()() for _ in range(_ARRAYS)] + [
            gradient[start:stop] for start, stop in pairwise(ends)
        ]

    L_op = pullback  # its name before PyTensor 3


def _for_numba(op: Recorded, node: Apply, **_: object) -> tuple[Callable[..., np.ndarray], str]:
    from bayes_crm.engine.tape_call import player

    return player(len(node.inputs) - _ARRAYS), f"bayes_crm_tape_kernel_{tape_version()}"


if internals.can_call_from_numba():
    internals.register_for_numba(Recorded)(_for_numba)


@node_rewriter([Recorded])
def _written_out(graph: object, node: Apply) -> list[pt.TensorVariable]:
    result = node.op.graph(TENSOR, pt.concatenate(node.inputs[_ARRAYS:]))
    return [pt.specify_shape(result, node.outputs[0].type.shape)]


optdb.register("bayes_crm_written_out", in2out(_written_out), "jax", "pytorch", "mlx", position=-1)
