"""HPD intervals, which ArviZ computes, where some draws are infinite."""

import numpy as np
import pytest

from bayes_crm.intervals.credible import hpd


@pytest.mark.parametrize(
    ("infinite", "prob"), [(0, 0.95), (3, 0.95), (4, 0.95), (30, 0.5), (60, 0.3), (0, 0.999)]
)
def test_the_interval_is_the_shortest_that_holds_its_share(infinite, prob):
    finite = np.sort(np.random.default_rng(1).lognormal(size=100 - infinite))
    span = int(100 * prob)
    pairs = zip(finite, finite[span:], strict=False)
    expected = min(pairs, key=lambda pair: pair[1] - pair[0])
    assert tuple(hpd(np.append(finite, [np.inf] * infinite), prob)) == expected


@pytest.mark.parametrize(("infinite", "lower"), [(10, 9), (50, 9), (95, np.inf), (100, np.inf)])
def test_an_interval_that_must_be_infinite_leaves_out_the_lowest_draws(infinite, lower):
    draws = np.append(np.arange(100.0 - infinite), [np.inf] * infinite)
    assert tuple(hpd(draws, 0.9)) == (lower, np.inf)
