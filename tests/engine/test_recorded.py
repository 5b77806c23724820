"""A tape as a node of PyTensor's graphs."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayes_crm.engine import compiling, internals, recorded, tape_kernel


def scaled_exp(xp, point, weights):
    return weights * xp.exp(point)


@pytest.mark.parametrize("missing", ["register_for_numba", "compile_source"])
def test_a_pytensor_without_its_hooks_is_given_the_graph(missing, monkeypatch):
    monkeypatch.setattr(internals, missing, internals._optional("pytensor.link.gone", "gone"))
    point = pt.vector()
    value = recorded.Recorded(scaled_exp, np.array([2.0, 3.0]), 2)(point)
    assert not isinstance(value.owner.op, recorded.Recorded)
    gradient = pytensor.grad(value.sum(), point).eval({point: [0.0, 1.0]}, mode="FAST_COMPILE")
    assert gradient == pytest.approx([2, 3 * np.e])


def test_cached_code_is_named_for_its_source(monkeypatch):
    node = recorded.Recorded(scaled_exp, np.ones(2), 2)(pt.vector()).owner
    version = compiling.tape_version()
    assert version in recorded._for_numba(node.op, node)[1]
    assert version in tape_kernel.compiled().native_name
    monkeypatch.setattr(compiling, "_TAPE_SOURCES", ("tape_call.py", "tape_kernel.py", "ops.py"))
    assert compiling.tape_version.__wrapped__() != version
