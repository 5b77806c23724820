"""What a block states of its parameter: its range, and whether the likelihood has kinks in it."""

import numpy as np
import pytest

import bayes_crm as crm
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.spec.description import Spec


@pytest.fixture
def likelihood(bulbs):
    spec = Spec(steps=crm.Steps(at=[96, 126]), shape="1", lag="estimate", cure=True)
    return Likelihood.bind(spec, crm.read(bulbs))


def test_ranges_and_clipping(likelihood):
    layout = likelihood.layout
    ranges = {name: layout.block_at(i).range_of(name) for i, name in enumerate(layout.names)}
    assert ranges["lag"] == (0, 30)
    assert ranges["cure"] == (0, 1)
    assert ranges["rate[2]"] == (0, np.inf)
    far = np.outer([-50, 50], np.ones(layout.size))
    assert layout.clip(far).tolist() == [[-50] * 5 + [0], [50] * 5 + [30]]


def test_the_derivative_jumps_only_where_a_block_says_so(likelihood):
    sample, layout = likelihood.sample, likelihood.layout
    lag = sample.time[sample.event & (sample.time > 96)].min() - 96  # it ends at a failure
    coef = np.array([0.0, -6.0, -3.0, -3.0, -2.0, lag])

    def jump(move):
        below, here, above = (likelihood.loglik(coef + k * move) for k in (-1, 0, 1))
        return abs(above - 2 * here + below) / move.sum()

    jumps = np.array([jump(move) for move in 1e-6 * np.eye(layout.size)])
    assert np.flatnonzero(jumps > 1e-2).tolist() == layout.kinked
    assert (jumps[layout.smooth] < 1e-3).all()
