"""The compiled loop that plays a tape: a list of operations on stretches of one array.

It is a C function of bare pointers, so that one compilation serves both Python and PyTensor.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types

from bayes_crm.engine import vector_maths
from bayes_crm.engine.compiling import cached_for_c, tape_version

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, GREATER, LESS, LESS_EQUAL, MAXIMUM, WHERE = range(10)
EXP, EXPM1, LOG, LOG1P, ERFCX, GATHER, SCATTER, SUM_RUNS, MAX_RUNS = range(10, 19)
SHIFT, SCALE, FILL, COPY, DOT = range(19, 24)  # the first two add and multiply by one number

_summing = njit(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_summing
def _sum(memory: np.ndarray, a: int, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += memory[a + i]
    return total


@_summing
def _dot(memory: np.ndarray, a: int, b: int, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += memory[a + i] * memory[b + i]
    return total


def _loop(function: Callable[[float], float]) -> Callable[[np.ndarray, int, int, int], None]:
    """Return a loop over both halves of a stretch at once, as one polynomial leaves gaps."""

    @njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def loop(memory: np.ndarray, out: int, a: int, size: int) -> None:
        half = size >> np.uint64(1)
        for i in range(half):
            x, y = function(memory[a + i]), function(memory[a + half + i])
            memory[out + i], memory[out + half + i] = x, y
        for i in range(half + half, size):
            memory[out + i] = function(memory[a + i])

    return loop


_exp = _loop(vector_maths.exp)
_expm1 = _loop(vector_maths.expm1)
_log = _loop(vector_maths.log)
_log1p = _loop(vector_maths.log1p)
_erfcx = _loop(vector_maths.erfcx)


def _play(
    code: np.ndarray,
    indices: np.ndarray,
    memory: np.ndarray,
    points: np.ndarray,
    results: np.ndarray,
    rows: int,
    answer: int,
    count: int,
    inputs: int,
    outputs: int,
) -> None:
    """Fill `results` (count × outputs) from `points` (count × inputs), by way of `memory`.

    Each point goes at the start of `memory`, and its results are found at `answer`.

    A row of `code` is an operation, a length, where the result goes, and three operands. An
    operand is a place in `memory`, but for GATHER's first and SCATTER's second, which are places
    in `indices`, and SCATTER's and DOT's third and the RUNS' second, which are lengths. All are
    unsigned, which spares the checks for negative indices that would stop vectorising.
    A maximum passes NaN on, as NumPy's does.
    """
    for point in range(count):
        for j in range(inputs):
            memory[j] = points[point * inputs + j]
        for row in range(0, 6 * rows, 6):
            op = code[row]
            size = code[row + 1]
            out = code[row + 2]
            a, b, c = code[row + 3], code[row + 4], code[row + 5]
            if op == ADD:
                for i in range(size):
                    memory[out + i] = memory[a + i] + memory[b + i]
            elif op == MULTIPLY:
                for i in range(size):
                    memory[out + i] = memory[a + i] * memory[b + i]
            elif op == SHIFT:
                x = memory[b]
                for i in range(size):
                    memory[out + i] = memory[a + i] + x
            elif op == SCALE:
                x = memory[b]
                for i in range(size):
                    memory[out + i] = memory[a + i] * x
            elif op == GATHER:
                for i in range(size):
                    memory[out + i] = memory[np.uint64(indices[a + i])]
            elif op == FILL:
                x = memory[a]
                for i in range(size):
                    memory[out + i] = x
            elif op == COPY:
                for i in range(size):
                    memory[out + i] = memory[a + i]
            elif op == WHERE:
                for i in range(size):
                    yes, no = memory[b + i], memory[c + i]
                    memory[out + i] = yes if memory[a + i] != 0 else no
            elif op == SUBTRACT:
                for i in range(size):
                    memory[out + i] = memory[a + i] - memory[b + i]
            elif op == DIVIDE:
                for i in range(size):
                    memory[out + i] = memory[a + i] / memory[b + i]
            elif op == GREATER:
                for i in range(size):
                    memory[out + i] = memory[a + i] > memory[b + i]
            elif op == LESS:
                for i in range(size):
                    memory[out + i] = memory[a + i] < memory[b + i]
            elif op == LESS_EQUAL:
                for i in range(size):
                    memory[out + i] = memory[a + i] <= memory[b + i]
            elif op == EXP:
                _exp(memory, out, a, size)
            elif op == EXPM1:
                _expm1(memory, out, a, size)
            elif op == LOG:
                _log(memory, out, a, size)
            elif op == LOG1P:
                _log1p(memory, out, a, size)
            elif op == ERFCX:
                _erfcx(memory, out, a, size)
                negative = False
                for i in range(size):
                    negative |= memory[a + i] < 0
                if negative:
                    for i in range(size):
                        if memory[a + i] < 0:
                            memory[out + i] = 2 * math.exp(memory[a + i] ** 2) - memory[out + i]
            elif op == DOT:
                memory[out] = _dot(memory, a, b, c)
            elif op == SUM_RUNS:
                for i in range(size):
                    memory[out + i] = _sum(memory, a + i * b, b)
            elif op == SCATTER:
                for i in range(size):
                    memory[out + i] = 0.0
                for i in range(c):
                    memory[out + indices[b + i]] += memory[a + i]
            elif op == MAX_RUNS:
                for i in range(size):
                    top = -np.inf
                    for m in range(b):
                        x = memory[a + i * b + m]
                        top = x if x > top or x != x else top
                    memory[out + i] = top
            elif op == MAXIMUM:
                for i in range(size):
                    x, y = memory[a + i], memory[b + i]
                    memory[out + i] = x if x > y or x != x else y
            else:
                for i in range(size):
                    memory[out + i] = memory[a + i] ** memory[b + i]
        for j in range(outputs):
            results[point * outputs + j] = memory[answer + j]


@cache
def compiled() -> Any:
    """Return the kernel as Numba's C function, compiling it on first use."""
    pointers = map(types.CPointer, (types.uint64, types.uint32, *[types.float64] * 3))
    # Numba names its cache after the function, and would not notice a change to `vector_maths`.
    _play.__qualname__ = f"_play_{tape_version()}"
    return cached_for_c(types.void(*pointers, *[types.intp] * 5))(_play)


@cache
def kernel() -> Callable[..., None]:
    """Return the kernel as a function of the arrays' addresses. It frees Python's lock."""
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, *[ctypes.c_ssize_t] * 5)(
        compiled().address
    )
