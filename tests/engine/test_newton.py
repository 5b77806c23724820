"""Batched gradients against formulas, and Newton's method against known maxima."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.special import digamma, gammaln

from bayes_crm.engine.gradients import differentiate
from bayes_crm.engine.newton import maximise

COUNTS, GROUP = np.array([2.0, 4.0, 9.0, 1.0, 5.0]), np.array([0, 0, 1, 1, 1])


def poisson(xp, points, tree):
    counts, group = tree
    log_mean = xp.take(points, group)
    return (counts * log_mean - xp.exp(log_mean)).sum(axis=-1)


def unusual(xp, points, tree):
    return (pt.sin(points) + pt.gammaln(points * tree[0])).sum(axis=-1)


@pytest.mark.parametrize("cost", [1, 15_000])
def test_gradients_of_unknown_operations_in_whole_or_split_batches(cost):
    points, scale = np.linspace(0.5, 3, 10).reshape(5, 2), np.array([1.0, 2.0])
    values, gradients = differentiate(unusual, (scale,), cost)(points)
    np.testing.assert_allclose(values, (np.sin(points) + gammaln(points * scale)).sum(axis=1))
    np.testing.assert_allclose(gradients, np.cos(points) + scale * digamma(points * scale))


@pytest.mark.parametrize("factor", [1, 3])
def test_every_start_reaches_the_group_means(factor):
    objective = differentiate(poisson, (factor * COUNTS, GROUP), 5)
    found = maximise(objective, np.array([[0.0, 0.0], [8.0, -8.0]]))
    np.testing.assert_allclose(np.exp(found.point), factor * np.array([[3, 5]] * 2), rtol=1e-7)
    np.testing.assert_allclose(found.information[0], factor * np.diag([6, 15]), atol=1e-2)
    assert not found.rising.any()


def test_a_fixed_coordinate_stays():
    objective = differentiate(poisson, (COUNTS, GROUP), 5)
    found = maximise(objective, np.zeros((1, 2)), free=np.array([False, True]))
    np.testing.assert_allclose(found.point[0], [0, np.log(5)], rtol=1e-7)


def test_a_search_with_no_maximum_says_so():
    def slope(points):
        return points[:, 0].copy(), np.ones_like(points)

    assert maximise(slope, np.zeros((1, 1)), limits=np.array([[-9], [9]])).rising[0] == np.inf
