"""Playing a tape from code that PyTensor compiles.

Numba would copy the kernel into every caller and optimise it again, seconds each time. So the
kernel is given a C name, and its callers know only that.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from llvmlite.binding import add_symbol
from numba import carray, njit, types
from pytensor.link.numba.cache import compile_numba_function_src

from bayes_crm.engine.compiling import cached_for_c
from bayes_crm.engine.tape_kernel import play

_NAME = "bayes_crm_play"
_SIGNATURE = types.void(*[types.voidptr] * 4, *[types.intp] * 6)


@cached_for_c(_SIGNATURE)
def _play(
    code: int,
    indices: int,
    memory: int,
    result: int,
    rows: int,
    count: int,
    used: int,
    answer: int,
    size: int,
    width: int,
) -> None:
    cells = carray(memory, used, np.float64)
    play(
        carray(code, (rows, 6), np.uint64),
        carray(indices, count, np.uint32),
        cells,
        answer,
        carray(memory, (1, size), np.float64),
        carray(result, (1, width), np.float64),
    )


add_symbol(_NAME, _play.address)
_by_name = types.ExternalFunction(_NAME, _SIGNATURE)


_compile = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_compile
def _put(memory: np.ndarray, start: int, values: np.ndarray) -> int:
    for i in range(len(values)):
        memory[start + i] = values[i]
    return start + len(values)


@_compile
def _finish(
    code: np.ndarray, indices: np.ndarray, sizes: np.ndarray, memory: np.ndarray, size: int
) -> np.ndarray:
    result = np.empty(sizes[2])
    _by_name(
        code.ctypes,
        indices.ctypes,
        memory.ctypes,
        result.ctypes,
        len(code),
        len(indices),
        sizes[0],
        sizes[1],
        size,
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
        "return finish(code, indices, sizes, memory, size)",
    ]
    scope = {"np": np, "put": _put, "finish": _finish}
    return _compile(compile_numba_function_src("\n    ".join(lines), "play_once", scope))
