"""Extremes over a region, where they are known in closed form."""

import numpy as np
import pytest

from bayes_crm.intervals.ratio.extremes import Region, extremes

INFORMATION = np.array([[4.0, 1.5], [1.5, 1.0]])


def ellipse(information, low=-30.0, true_edge=False):
    def value(x):
        return -0.5 * np.einsum("ki,ij,kj->k", x, information, x)

    def objective(x):
        return value(x), -x @ information

    box = np.array([low, -30.0]), np.full(2, 30.0), np.array([true_edge, False])
    return Region(value, objective, 0.0, information, *box)


def greatest(region, directions, depth, transform=lambda x: x):
    def quantity(which, x):
        return transform((directions[which] * x).sum(axis=1))

    count = len(directions)
    with np.errstate(all="ignore"):
        starts, depths = np.zeros((count, 2)), np.full(count, depth)
        return extremes(region, quantity, np.arange(count), starts, depths).value


@pytest.mark.parametrize("transform", [lambda x: x, np.exp, np.arctan])
def test_a_rising_function_of_a_direction_ends_on_the_ellipse(transform):
    directions = np.random.default_rng(0).normal(size=(6, 2))
    reach = np.sqrt(
        4 * np.einsum("ki,ij,kj->k", directions, np.linalg.inv(INFORMATION), directions)
    )
    found = greatest(ellipse(INFORMATION), directions, 2.0, transform)
    assert found == pytest.approx(transform(reach), rel=1e-3)


def test_a_real_edge_stops_the_search_and_a_flat_direction_has_no_end():
    found = greatest(ellipse(np.eye(2), -0.6, True), np.array([[-1.0, 1.0]]), 0.5)
    assert found == pytest.approx([0.6 + 0.8], rel=1e-3)
    found = greatest(ellipse(np.diag([1.0, 0.0])), np.eye(2), 0.5)
    assert found == pytest.approx([1, np.inf], rel=1e-3)
