"""The kernel's polynomials against the C library's functions."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special

from bayes_crm.engine.program import Program
from bayes_crm.engine.tape import Tape

RNG = np.random.default_rng(0)
SIZES = np.concatenate([10 ** RNG.uniform(-323, 308, 4000), RNG.uniform(0, 750, 4000)])
EDGES = [0.0, 1.0, np.inf, np.nan, 5e-324, 1e-308, 709.78, 709.79, 745.1, 745.2, 1.79e308]
POSITIVE = np.concatenate([SIZES, RNG.uniform(0, 3, 8000), 1 + RNG.normal(0, 1e-9, 99), EDGES])


@pytest.mark.parametrize(
    ("symbolic", "exact", "ulps"),
    [
        (pt.exp, np.exp, 2),
        (pt.expm1, np.expm1, 4),
        (pt.log, np.log, 2),
        (pt.log1p, np.log1p, 3),
        (pt.erfcx, special.erfcx, 20),
    ],
)
def test_the_whole_range(symbolic, exact, ulps):
    x, values = pt.vector(dtype="float64"), np.concatenate([POSITIVE, -POSITIVE])
    tape = Tape(Program([x], [symbolic(x)]), len(values), [], 1)
    assert tape.unsupported is None
    with np.errstate(all="ignore"):
        expected = exact(values)
    np.testing.assert_allclose(tape(values[None])[0], expected, ulps * 2.0**-52, 2e-323)


def test_threads_change_nothing():
    x, points = pt.vector(dtype="float64"), RNG.normal(size=(2001, 3000))
    tape = Tape(Program([x], [pt.exp(x).sum()]), 3000, [], 1)
    assert (tape(points, threads=2) == tape(points)).all()
    assert tape(points)[:, 0] == pytest.approx(np.exp(points).sum(axis=1), rel=1e-13)
