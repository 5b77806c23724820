"""The compiled loop that plays a tape: a list of operations on stretches of one array."""

import math

import numpy as np
from numba import njit

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, GREATER, LESS, LESS_EQUAL, MAXIMUM, WHERE = range(10)
EXP, EXPM1, LOG, LOG1P, ERFCX, GATHER, SCATTER, SUM_RUNS, MAX_RUNS = range(10, 19)


@njit(cache=True, nogil=True, error_model="numpy")
def play(code: np.ndarray, indices: np.ndarray, memory: np.ndarray) -> None:
    """Run each row of `code`: operation, length, where the result goes, and three operands.

    An operand is a place in `memory`, but for GATHER's first and SCATTER's second, which are
    places in `indices`, and SCATTER's third and the RUNS' second, which are lengths. All are
    unsigned, which spares the checks for negative indices that would stop vectorising.
    A maximum passes NaN on, as NumPy's does.
    """
    for row in range(len(code)):
        op, size, out = code[row, 0], code[row, 1], code[row, 2]
        a, b, c = code[row, 3], code[row, 4], code[row, 5]
        if op == ADD:
            for i in range(size):
                memory[out + i] = memory[a + i] + memory[b + i]
        elif op == MULTIPLY:
            for i in range(size):
                memory[out + i] = memory[a + i] * memory[b + i]
        elif op == GATHER:
            for i in range(size):
                memory[out + i] = memory[indices[a + i]]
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
        elif op == SCATTER:
            for i in range(size):
                memory[out + i] = 0.0
            place, total = out, 0.0
            for i in range(c):  # rows come sorted, so a run is summed before it is stored
                if out + indices[b + i] != place:
                    memory[place] += total
                    place, total = out + indices[b + i], 0.0
                total += memory[a + i]
            memory[place] += total
        elif op >= SUM_RUNS:
            for i in range(size):
                total = 0.0 if op == SUM_RUNS else -np.inf
                for j in range(b):
                    x = memory[a + i * b + j]
                    total = total + x if op == SUM_RUNS else x if x > total or x != x else total
                memory[out + i] = total
        else:
            for i in range(size):
                x = memory[a + i]
                if op == EXP:
                    x = math.exp(x)
                elif op == EXPM1:  # slow, and needed only near 0
                    x = math.expm1(x) if x > -0.5 else math.exp(x) - 1.0
                elif op == LOG:
                    x = math.log(x)
                elif op == LOG1P:
                    x = math.log1p(x)
                elif op == POWER:
                    x = x ** memory[b + i]
                elif op == MAXIMUM:
                    x = x if x > memory[b + i] or x != x else memory[b + i]
                elif x < 25:
                    x = math.exp(x * x) * math.erfc(x)
                else:
                    y = 0.5 / (x * x)
                    x = (1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y))))) / x
                    x /= math.sqrt(math.pi)
                memory[out + i] = x
