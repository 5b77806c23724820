"""A program with its data filled in, recorded as a tape that one compiled loop can play.

A sampler asks for tens of thousands of values. NumPy's overhead makes that slow, and compiling
each model with Numba takes half a minute or more. A tape is recorded in milliseconds:
`tape_recorder` lists the steps, this module lays them out in memory, `tape_addresses` checks them,
and `tape_kernel` runs them.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_void_p
from functools import partial
from itertools import pairwise

import numpy as np

from bayes_crm.engine import tape_kernel as k
from bayes_crm.engine.program import Program
from bayes_crm.engine.tape_addresses import address_fault
from bayes_crm.engine.tape_recorder import BLOCK_BITS, Recorder, Traced, Unsupported

Player = Callable[[np.ndarray], np.ndarray]
"""From a point (size) to the outputs, flattened and joined in one float64 vector."""

_WORTH_THREADS = 3_000_000  # elements; about a millisecond
_LONG_RUN = 16  # a gather whose runs are this long on average is done run by run


class Tape:
    """A program's first `outputs` outputs as a function of its first input, an array of `shape`.

    `arrays` are its other inputs. If the kernel cannot do some operation, or would leave its
    arrays, `unsupported` says so, and the program itself is run: slower, but right. `work` is the
    number of elements that the kernel computes for one point, free of Python's lock; 0 if the
    kernel is not used.
    """

    def __init__(
        self, program: Program, shape: int | tuple[int, ...], arrays: list[np.ndarray], outputs: int
    ) -> None:
        self._program = program.leading(outputs)
        self._arrays = arrays
        self._shape = (shape,) if isinstance(shape, int) else shape
        self._recording: _Recording | None = None
        self.unsupported: str | None = None
        try:
            self._recording = _Recording(self._program, self._shape, arrays)
        except Unsupported as reason:
            self.unsupported = str(reason)
        self.work = self._recording.work if self._recording else 0

    def __call__(self, points: np.ndarray, threads: int = 1) -> np.ndarray:
        """Return the outputs (points × outputs, flattened) at some points (points × size)."""
        points = np.ascontiguousarray(points, dtype=float)
        if self._recording is None:
            return np.array([self._run_program(point) for point in points])
        threads = min(threads, len(points), self.work * len(points) // _WORTH_THREADS)
        if threads < 2:
            return self._recording.play(points)
        with ThreadPoolExecutor(threads) as pool:
            parts = pool.map(self._recording.play, np.array_split(points, threads))
            return np.concatenate(list(parts))

    def arrays(self) -> list[np.ndarray]:
        """Return the code, its indices, its constants, and the sizes of memory and answer."""
        assert self._recording is not None
        return self._recording.arrays()

    def player(self) -> Player:
        """Return the function of one point."""
        return self._run_program if self._recording is None else self._recording.player()

    def _run_program(self, point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            first = np.asarray(point, dtype=float).reshape(self._shape)
            results = self._program([first, *self._arrays])
        return np.concatenate([np.ravel(x) for x in results], dtype=float)


def _runs(sources: np.ndarray) -> list[tuple[int, int, int]] | None:
    """Return a gather as (operation, start, length) for each run, if it has few."""
    if len(sources) < _LONG_RUN:
        return None
    for op, stride in ((k.FILL, 0), (k.COPY, 1)):
        starts = np.flatnonzero(sources[1:] - sources[:-1] != stride) + 1
        if (len(starts) + 1) * _LONG_RUN <= len(sources):
            edges = [0, *starts.tolist(), len(sources)]
            return [(op, a, b - a) for a, b in pairwise(edges)]
    return None


class _Recording:
    """The kernel's code (steps × 6), and a plan of its memory: point, constants, then results."""

    def __init__(self, program: Program, shape: tuple[int, ...], arrays: list[np.ndarray]) -> None:
        recorder = Recorder()
        with np.errstate(all="ignore"):
            results = program([Traced(recorder.block(shape)), *arrays], recorder)
        joined = np.concatenate([recorder.addresses(x).ravel() for x in results])
        answer = recorder.stretch(Traced(joined), joined.shape)
        size = recorder.sizes[0]
        recorder.known.clear()
        last = {answer >> BLOCK_BITS: -1, 0: -1}
        steps = []
        for step in reversed(recorder.steps):  # keep only what the answer needs
            if step.out in last:
                steps.append(step)
                for number in step.reads:
                    last.setdefault(number, step.out)
        steps.reverse()
        start = np.zeros(len(recorder.sizes), dtype=np.int64)
        used = size
        constants = [number for number in recorder.constants if number in last]
        for number in constants:
            start[number] = used
            used = used + recorder.sizes[number]
        self._constants = np.concatenate(
            [np.zeros(size), *(recorder.constants[n] for n in constants)]
        )

        def place(address: int | np.ndarray) -> np.ndarray:
            return start[address >> BLOCK_BITS] + (address & (1 << BLOCK_BITS) - 1)

        free: dict[int, list[int]] = {}  # spent blocks are used again, to stay in the cache
        code: list[list[int | np.ndarray]] = []
        indices = [np.zeros(0)]
        count = 0
        self.work = 0
        for op, out, operands, reads in steps:
            length = recorder.sizes[out]
            start[out] = target = free[length].pop() if free.get(length) else used
            used = max(used, target + length)
            self.work = self.work + length
            if op == k.GATHER and (runs := _runs(sources := place(operands[0]))):
                code += [[kind, n, target + i, sources[i], 0, 0] for kind, i, n in runs]
            elif op in (k.GATHER, k.SCATTER):
                indices.append(place(operands[0]) if op == k.GATHER else np.asarray(operands[1]))
                rest: list[int | np.ndarray] = (
                    [count, 0, 0] if op == k.GATHER else [place(operands[0]), count, operands[2]]
                )
                code.append([op, length, target, *rest])
                count += len(indices[-1])
            else:
                places = len(operands) - (op in (k.SUM_RUNS, k.MAX_RUNS, k.DOT))
                rest = [*map(place, operands[:places]), *operands[places:], 0, 0]
                code.append([op, length, target, *rest[:3]])
            for number in reads:
                if last[number] == out and number not in recorder.constants:
                    free.setdefault(recorder.sizes[number], []).append(start[number])
        self._code = np.array(code, dtype=np.uint64).reshape(-1, 6)
        self._indices = np.concatenate(indices).astype(np.uint32)
        self._used = int(used)
        self._answer = int(place(answer))
        self._width = len(joined)
        self._size = int(size)
        if fault := address_fault(
            self._code, self._indices, len(self._constants), self._used, self._answer, self._width
        ):
            raise Unsupported(fault)
        self._idle: list[np.ndarray] = []
        self._lock = threading.Lock()

    def arrays(self) -> list[np.ndarray]:
        sizes = np.array([self._used, self._answer, self._width])
        return [self._code, self._indices, self._constants, sizes]

    def _memory(self) -> np.ndarray:
        memory = np.zeros(self._used)
        memory[: len(self._constants)] = self._constants
        return memory

    def _bound(
        self, memory: np.ndarray, points: np.ndarray, results: np.ndarray
    ) -> Callable[[], None]:
        """Return a call of the kernel on these arrays, which it keeps alive."""
        arrays = self._code, self._indices, memory, points, results
        sizes = len(self._code), self._answer, len(points), self._size, self._width
        return partial(k.kernel(), *(array.ctypes.data_as(c_void_p) for array in arrays), *sizes)

    def play(self, points: np.ndarray) -> np.ndarray:
        points = points.reshape(len(points), self._size)  # the kernel checks no bounds
        with self._lock:  # each thread borrows a memory
            memory = self._idle.pop() if self._idle else self._memory()
        results = np.empty((len(points), self._width))
        self._bound(memory, points, results)()
        self._idle.append(memory)
        return results

    def player(self) -> Player:
        """Return the function, with memory of its own so that threads do not meet."""
        points = np.empty((1, self._size))
        results = np.empty(self._width)
        play = self._bound(self._memory(), points, results)

        def evaluate(point: np.ndarray) -> np.ndarray:
            points[0] = point
            play()
            return results.copy()

        return evaluate
