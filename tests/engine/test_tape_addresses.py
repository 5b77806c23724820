"""The check of a tape's addresses. No faulty tape here is ever played."""

import numpy as np
import pytensor.tensor as pt
import pytest

from bayes_crm.engine import tape_kernel as k
from bayes_crm.engine.program import Program
from bayes_crm.engine.tape import Tape
from bayes_crm.engine.tape_addresses import address_fault
from bayes_crm.engine.tape_recorder import Recorder

UNARY = [k.EXP, k.EXPM1, k.LOG, k.LOG1P, k.ERFCX, k.COPY]
BINARY = [k.ADD, k.SUBTRACT, k.MULTIPLY, k.DIVIDE, k.POWER, k.MAXIMUM]
BINARY += [k.GREATER, k.LESS, k.LESS_EQUAL]
# In a memory of 20, the largest operands that each operation may have for a result of 4.
LARGEST = {
    **dict.fromkeys(UNARY, (16,)),
    **dict.fromkeys(BINARY, (16, 16)),
    k.WHERE: (16, 16, 16),
    k.SHIFT: (16, 19),
    k.SCALE: (16, 19),
    k.FILL: (19,),
    k.SUM_RUNS: (8, 3),
    k.MAX_RUNS: (8, 3),
    k.DOT: (13, 13, 7),
    k.GATHER: (2,),
    k.SCATTER: (15, 1, 5),
}


def fault(op, *operands, out=16, indices=(0, 1, 2, 3, 3, 0), answer=16):
    row = [op, 4, out, *operands, 0, 0][:6]
    code = np.array([row]).astype(np.uint64)
    return address_fault(code, np.array(indices, np.uint32), 5, 20, answer, 4)


@pytest.mark.parametrize("op", range(k.DOT + 1))
def test_each_operand_may_reach_the_end_and_no_further(op):
    largest = np.array(LARGEST[op])
    assert fault(op, *largest) is None
    for one in np.eye(len(largest), dtype=int):
        assert "a read outside" in fault(op, *(largest + one))
        assert "a read outside" in fault(op, *np.where(one, -1, largest))


@pytest.mark.parametrize("out", [-1, 4, 17])
def test_results_stay_after_the_constants_and_inside_the_memory(out):
    assert fault(k.EXP, 0, out=5) is None
    assert "a write outside" in fault(k.EXP, 0, out=out)


def test_indices_operations_and_the_answer():
    assert fault(k.GATHER, 0, indices=[0, 0, 0, 19]) is None
    assert "an index outside" in fault(k.GATHER, 0, indices=[0, 0, 0, 20])
    assert fault(k.SCATTER, 0, 1, 2, indices=[19, 0, 3]) is None
    assert "a scatter outside" in fault(k.SCATTER, 0, 1, 2, indices=[19, 0, 4])
    assert "unknown operation" in fault(k.DOT + 1, 0)
    assert "an answer outside" in fault(k.EXP, 0, answer=17)


def test_a_wrong_recording_never_reaches_the_kernel(monkeypatch):
    emit = Recorder.emit

    def misplaced(self, op, shape, stretches, *more):
        return emit(self, op, shape, [start + 1000 for start in stretches], *more)

    monkeypatch.setattr(Recorder, "emit", misplaced)
    monkeypatch.setattr(k, "kernel", lambda: pytest.fail("The kernel was called."))
    x = pt.dvector("x")
    tape = Tape(Program([x], [pt.exp(x)]), 3, [], 1)
    assert tape.unsupported == "a read outside the memory"
    assert tape(np.array([[0.0, 1, 2]]))[0] == pytest.approx(np.exp([0, 1, 2]))
