"""Playing a tape from code that PyTensor compiles.

Numba would copy the kernel into every caller and optimise it again, seconds each time. So the
kernel is given a C name, and its callers know only that.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from llvmlite.binding import add_symbol
from numba import njit, types

from bayes_crm.engine.internals import compile_source
from bayes_crm.engine.tape_kernel import compiled

_NAME = "bayes_crm_tape_kernel"
_SIGNATURE = types.void(*[types.voidptr] * 5, *[types.intp] * 5)

add_symbol(_NAME, compiled().address)
_by_name = types.ExternalFunction(_NAME, _SIGNATURE)


_compile = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_compile
def _put(memory: np.ndarray, start: int, values: np.ndarray) -> int:
    for i in range(len(values)):
        memory[start + i] = values[i]
    return start + len(values)


@_compile
def _finish(
    code: np.ndarray, indices: np.ndarray, sizes: np.ndarray, memory: np.ndarray
) -> np.ndarray:
    result = np.empty(sizes[2])
    _by_name(
        code.ctypes,
        indices.ctypes,
        memory.ctypes,
        memory.ctypes,  # the one point is in its place already
        result.ctypes,
        len(code),
        sizes[1],
        1,
        0,
        sizes[2],
    )
    return result


@cache
def player(parts: int) -> Callable[..., np.ndarray]:
    """Return a function of `Tape.arrays()` and of a point that comes in so many parts."""
    names = [f"part_{i}" for i in range(parts)]
    lines = [
        f"def play_once(code, indices, fixed, sizes, {', '.join(names)}):",
        "memory, size = np.empty(sizes[0]), np.int64(0)",
        "put(memory, size, fixed)",
        *(f"size = put(memory, size, {name})" for name in names),
        "return finish(code, indices, sizes, memory)",
    ]
    scope = {"np": np, "put": _put, "finish": _finish}
    return _compile(compile_source("\n    ".join(lines), "play_once", scope))
