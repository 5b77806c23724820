"""Values and gradients for a batch of parameter vectors, with nothing to compile.

PyTensor differentiates the graph once for each structure, with the data as inputs.
"""

import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.engine.program import DirectOps, Program
from bayes_crm.engine.trees import flatten, map_arrays

if TYPE_CHECKING:
    from bayes_crm.engine.tape import Tape

Function = Callable[[Ops, Array, Any], Array]
Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points (batch × coordinates) to values (batch) and gradients (batch × coordinates)."""

_BATCH_NUMBERS = 30_000  # arrays of this size stay in the cache
_programs: dict[Hashable, Program] = {}
_lock = threading.Lock()

# glibc keeps spare memory in proportion to the largest block yet freed. Without this one it
# hands pages back after every gradient, and a third of a fit goes on fetching them again.
np.empty(30_000_000, np.uint8)


def _build(function: Function, tree: Any) -> Program:
    inputs = [pt.matrix("points", dtype="float64")]

    def symbol(array: np.ndarray) -> pt.TensorVariable:
        inputs.append(pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim))
        return inputs[-1]

    value = function(DirectOps(), inputs[0], map_arrays(symbol, tree))
    return Program(inputs, [value, pytensor.grad(value.sum(), inputs[0])])


def _program(function: Function, tree: Any) -> tuple[Program, list[np.ndarray]]:
    structure, arrays = flatten(tree)
    with _lock:
        if (function, structure) not in _programs:
            _programs[function, structure] = _build(function, tree)
    return _programs[function, structure], arrays


def record(function: Function, tree: Any, size: int, gradient: bool, together: int = 1) -> "Tape":
    """Return a tape of `function(xp, points, tree)`, its value first and then any gradient.

    It takes a few milliseconds to record and loads Numba, which thousands of points repay. It
    takes `together` points as one.
    """
    from bayes_crm.engine.tape import Tape

    program, arrays = _program(function, tree)
    return Tape(program, (together, size), arrays, 1 + gradient)


def differentiate_on_tape(function: Function, tree: Any, size: int, threads: int) -> Objective:
    """Return what `differentiate` does, but several times quicker for each point."""
    tape = record(function, tree, size, gradient=True)

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = tape(points, threads)
        return results[:, 0], results[:, 1:]

    return objective


def differentiate(function: Function, tree: Any, cost: int) -> Objective:
    """Return the value and gradient of `function(xp, points, tree)` in its points.

    `cost` is the length of the arrays that one point needs; long batches are split by it.
    """
    program, arrays = _program(function, tree)
    size = max(1, _BATCH_NUMBERS // cost)

    def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            parts = [program([points[i : i + size], *arrays]) for i in range(0, len(points), size)]
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    return objective
