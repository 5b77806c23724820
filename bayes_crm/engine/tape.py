"""A program with its data filled in, recorded as a tape that one compiled loop can play.

A sampler asks for some 50,000 gradients. NumPy's overhead makes that slow, and compiling
each model with Numba takes half a minute or more. A tape is recorded in milliseconds:
`tape_recorder` lists the steps, this module lays them out in memory, and `tape_kernel` runs them.
"""

from collections.abc import Callable

import numpy as np

from bayes_crm.engine import tape_kernel as k
from bayes_crm.engine.program import Program
from bayes_crm.engine.tape_recorder import BLOCK_BITS, Recorder, Traced, Unsupported

Player = Callable[[np.ndarray], np.ndarray]
"""From a point (size) to the outputs, flattened and joined in one float64 vector."""


class Tape:
    """A program's first `outputs` outputs as a function of its first input, a vector of `size`.

    `arrays` are its other inputs. If the kernel cannot do some operation, `unsupported` names
    it, and players run the program itself: slower, but right. `work` is the number of elements
    that the kernel computes in one play, free of Python's lock; 0 if the kernel is not used.
    """

    def __init__(self, program: Program, size: int, arrays: list[np.ndarray], outputs: int) -> None:
        self._program, self._arrays, self._outputs = program, arrays, outputs
        self._recording: _Recording | None = None
        self.unsupported: str | None = None
        try:
            self._recording = _Recording(program, size, arrays, outputs)
        except Unsupported as reason:
            self.unsupported = str(reason)
        self.work = self._recording.work if self._recording else 0

    def player(self) -> Player:
        """Return the function. Each thread needs a player of its own."""
        return self._recording.player() if self._recording else self._run_program

    def _run_program(self, point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            results = self._program([np.asarray(point, dtype=float), *self._arrays])
        return np.concatenate([np.ravel(x) for x in results[: self._outputs]], dtype=float)


class _Recording:
    """The kernel's code (steps × 6), and a plan of its memory: point, constants, then results."""

    def __init__(self, program: Program, size: int, arrays: list[np.ndarray], outputs: int) -> None:
        recorder = Recorder()
        with np.errstate(all="ignore"):
            results = program([Traced(recorder.block((size,))), *arrays], recorder)[:outputs]
        joined = np.concatenate([recorder.addresses(x).ravel() for x in results])
        answer = recorder.stretch(Traced(joined), joined.shape)
        recorder.known.clear()
        last, steps = {answer >> BLOCK_BITS: -1, 0: -1}, []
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

        def place(address: int | np.ndarray) -> np.ndarray:
            return start[address >> BLOCK_BITS] + (address & (1 << BLOCK_BITS) - 1)

        free: dict[int, list[int]] = {}  # spent blocks are used again, to stay in the cache
        code, count = np.zeros((len(steps), 6), dtype=np.uint64), 0
        indices = [np.zeros(0)]
        for row, (op, out, operands, reads) in zip(code, steps, strict=True):
            length = recorder.sizes[out]
            start[out] = free[length].pop() if free.get(length) else used
            used = max(used, start[out] + length)
            if op in (k.GATHER, k.SCATTER):
                indices.append(place(operands[0]) if op == k.GATHER else np.asarray(operands[1]))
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

    def player(self) -> Player:
        """Return the function, with memory of its own so that threads do not meet."""
        memory = np.zeros(self._used)
        memory[: len(self._constants)] = self._constants

        def evaluate(point: np.ndarray) -> np.ndarray:
            memory[: self._size] = point
            k.play(self._code, self._indices, memory)
            return memory[self._answer].copy()

        return evaluate
