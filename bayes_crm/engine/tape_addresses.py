"""The check that a tape stays inside its arrays, since the kernel that plays it checks nothing."""

import numpy as np

from bayes_crm.engine import tape_kernel as k

_OPERATIONS = k.DOT + 1

# For each operation, which of its operands are stretches of memory as long as its result.
_STRETCHES = np.zeros((_OPERATIONS, 3))
_STRETCHES[[k.EXP, k.EXPM1, k.LOG, k.LOG1P, k.ERFCX, k.COPY, k.SHIFT, k.SCALE], :1] = 1
_STRETCHES[[k.ADD, k.SUBTRACT, k.MULTIPLY, k.DIVIDE, k.POWER, k.MAXIMUM], :2] = 1
_STRETCHES[[k.GREATER, k.LESS, k.LESS_EQUAL], :2] = 1
_STRETCHES[k.WHERE] = 1

# And which are single numbers in memory.
_SINGLES = np.zeros((_OPERATIONS, 3))
_SINGLES[k.FILL, 0] = 1
_SINGLES[[k.SHIFT, k.SCALE], 1] = 1


def address_fault(
    code: np.ndarray, indices: np.ndarray, fixed: int, used: int, answer: int, width: int
) -> str | None:
    """Say how the kernel would leave its arrays, or return None if it would not.

    The memory has `used` numbers, of which the first `fixed` are the point and the constants.
    The result is the `width` numbers at `answer`. `tape_kernel._play` describes the code.
    """
    if not 0 <= answer <= used - width:
        return "an answer outside the memory"
    if np.any(code[:, 0] >= _OPERATIONS):
        return "an unknown operation"
    op = code[:, 0].astype(int)
    # As floats, so that a negative address, which is huge when unsigned, cannot wrap round to 0.
    numbers = code.astype(float)
    _, size, out, a, b, c = numbers.T
    if np.any((size < 1) | (out < fixed) | (out + size > used)):
        return "a write outside the memory for results"

    runs = (op == k.SUM_RUNS) | (op == k.MAX_RUNS)
    dots = op == k.DOT
    gathers = op == k.GATHER
    scatters = op == k.SCATTER
    lengths = _STRETCHES[op] * size[:, None] + _SINGLES[op]
    lengths[runs, 0] = (size * b)[runs]
    lengths[dots, :2] = c[dots, None]
    lengths[scatters, 0] = c[scatters]
    if np.any((lengths > 0) & (numbers[:, 3:] + lengths > used)):
        return "a read outside the memory"

    if np.any((a + size)[gathers] > len(indices)) or np.any((b + c)[scatters] > len(indices)):
        return "a read outside the indices"
    if indices.max(initial=0) >= used:
        return "an index outside the memory"
    for _, cells, _, _, first, count in code[scatters].tolist():
        if indices[first : first + count].max(initial=0) >= cells:
            return "a scatter outside its result"
    return None
