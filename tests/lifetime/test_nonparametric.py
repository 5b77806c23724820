"""Turnbull's curve, against a direct maximisation of its likelihood."""

import numpy as np
import pytest
from scipy import optimize, special

from bayes_crm.lifetime.nonparametric import turnbull


@pytest.mark.parametrize("seed", range(3))
def test_turnbull_reaches_the_maximum(seed):
    rng = np.random.default_rng(seed)
    life = rng.weibull(1.5, 40) * 5
    lower = np.maximum(np.floor(life) - rng.integers(0, 2, 40), 0)
    upper = np.floor(life) + rng.integers(1, 3, 40)
    event, count = life < 7, rng.integers(1, 5, 40)
    lower, time = np.where(event, lower, 7.0), np.where(event, upper, 7.0)
    curve = turnbull(lower, time, event, count, np.zeros(40), np.full(40, np.inf))
    found = count @ np.log(curve.at(lower) - event * curve.at(time))

    ends = np.arange(1, 11)
    inside = (ends > lower[:, None]) & (~event[:, None] | (ends <= time[:, None]))
    best = optimize.minimize(lambda x: -count @ np.log(inside @ special.softmax(x)), 0.0 * ends)
    assert found == pytest.approx(-best.fun, abs=2e-3)
