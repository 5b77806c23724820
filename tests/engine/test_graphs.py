"""The runner and the tape against PyTensor's own results."""

from copy import copy

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_crm.engine.program import DirectOps, Program
from bayes_crm.engine.tape import Tape

PYTHON = Mode(linker="py", optimizer=None)
DATA = np.array([0.5, 2.0, 1.5, 3.0])
POINTS = np.array([[0.3, -1.7, 2.6, 0.9], [-0.4, 1.2, 0.1, 3.5]])


class Cube(Op):
    __props__ = ()

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0] ** 3


class CubeWithoutPerform(Cube):
    def perform(self, node, inputs, outputs):
        raise NotImplementedError

    def make_py_thunk(self, node, *args, **kwargs):
        stand_in = copy(node)
        stand_in.op = Cube()
        return Cube().make_py_thunk(stand_in, *args, **kwargs)


def chosen(x):
    return pt.switch(x[0] > 0, 1, 2)


RECORDED = {
    "arithmetic": lambda x, d: pt.exp(x) * d - pt.log1p(x**2) / d + pt.expm1(-x),
    "erfcx": lambda x, d: pt.erfcx(10 * x + 15),
    "switch": lambda x, d: pt.switch(x >= d, x, -x),
    "matrix product": lambda x, d: x.reshape((2, 2)) @ (x * d).reshape((2, 2)),
    "cumsum": lambda x, d: pt.cumsum(x * d),
    "cumprod": lambda x, d: pt.cumprod(x * d),
    "set": lambda x, d: pt.set_subtensor(x[1:3], d[:2] * x[0]),
    "increment": lambda x, d: pt.inc_subtensor(x[1:3], x[0]),
    "join": lambda x, d: pt.concatenate([x, d, x[:2]]) ** 2,
    "split": lambda x, d: pt.split(x, [1, 3], n_splits=2)[1],
    "negative index": lambda x, d: DirectOps().take(x, pt.constant([-1, 0, 0, 2])) * d,
    "empty": lambda x, d: x + pt.exp(x[:0]).sum(),
    "small integer": lambda x, d: x * pt.log(pt.constant(3, dtype="int8")),
}
NOT_RECORDED = {
    "sin": lambda x, d: pt.sin(x),
    "gammaln": lambda x, d: pt.gammaln(x**2),
    "sort": lambda x, d: pt.sort(x),
    "cast to int": lambda x, d: x.astype("int64") * d,
    "cast to bool": lambda x, d: x.astype("bool") * d,
    "cast to float32": lambda x, d: x.astype("float32") * d,
    "sum of booleans": lambda x, d: ((x > 0) + (x > 0.2)) * d,
    "moving index": lambda x, d: d[chosen(x)] + x[chosen(x)],
    "moving increment": lambda x, d: pt.inc_subtensor(x[chosen(x)], 1.0),
    "stacked product": lambda x, d: x.reshape((2, 1, 2)) @ x.reshape((2, 2, 1)),
    "two outputs": lambda x, d: pt.mul(*pt.linalg.slogdet(x.reshape((2, 2)))),
    "custom": lambda x, d: Cube()(x),
    "no perform": lambda x, d: CubeWithoutPerform()(x),
    "lazy": lambda x, d: pytensor.ifelse(x[0] > 0, x, d),
}


def check(build, gradient=False, points=POINTS, data=DATA):
    x, d = pt.dvector("x"), pt.dvector("d")
    outputs = [build(x, d)]
    if gradient:
        outputs.append(pytensor.grad((outputs[0] ** 2).sum(), x))
    reference = pytensor.function([x, d], outputs, mode=PYTHON, on_unused_input="ignore")
    program = Program([x, d], outputs)
    tape = Tape(program, len(data), [data], len(outputs))
    play = tape.player()
    for point in points:
        with np.errstate(all="ignore"):
            expected, found = reference(point, data), program([point, data])
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-12, strict=True)
        joined = np.concatenate([np.ravel(part) for part in expected])
        np.testing.assert_allclose(play(point), joined, rtol=1e-9)
    return tape


@pytest.mark.parametrize("name", RECORDED)
def test_known_operations_are_recorded(name):
    assert check(RECORDED[name]).unsupported is None


@pytest.mark.parametrize("name", [*RECORDED, "sin", "gammaln", "sort", "moving index"])
def test_gradient_graphs_agree(name):
    check((RECORDED | NOT_RECORDED)[name], gradient=True)


@pytest.mark.parametrize("name", NOT_RECORDED)
def test_unknown_operations_fall_back(name):
    assert check(NOT_RECORDED[name]).unsupported


def test_an_unknown_operation_on_the_data_alone_is_recorded():
    assert check(lambda x, d: x * pt.sort(pt.sin(d))).unsupported is None


@pytest.mark.parametrize("build", [lambda x, d: x * d, lambda x, d: (x + d).max()])
def test_nan_is_not_hidden(build):
    check(build, points=np.array([[np.inf, 1, 2, 3], [1, np.nan, 2, 3]]), data=np.zeros(4))


def test_an_operation_in_place_leaves_the_input_alone():
    x, point = pt.dvector("x"), POINTS[0].copy()
    (found,) = Program([x], [pt.inc_subtensor(x[:2], 1.0, inplace=True)])([point])
    np.testing.assert_array_equal(point, POINTS[0])
    np.testing.assert_array_equal(found, point + np.array([1, 1, 0, 0]))


def test_a_missing_input_is_named():
    with pytest.raises(ValueError, match="needs forgotten"):
        Program([], [pt.dvector("forgotten") + 1])
