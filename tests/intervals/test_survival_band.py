"""The one search that turns a bound on survival into a bound on life."""

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.intervals.survival_band import invert_band
from tests.support import unwarned

SHARES = np.array([0, 1e-9, 0.1, 0.9, 1])


@pytest.mark.parametrize("start", [1e-30, 40.0, 1e30])
def test_quantiles_are_found_from_any_start(start):
    life = stats.weibull_min(1.7, scale=50)
    found = invert_band(life.cdf, SHARES, np.full(len(SHARES), start))
    assert found == pytest.approx(life.ppf(SHARES), rel=1e-9, abs=0)


def test_a_band_that_never_reaches_a_share_gives_an_end_of_the_range():
    found = invert_band(lambda t: 0.2 + 0.5 * stats.expon.cdf(t), np.r_[0.1, 0.45, 0.8], np.ones(3))
    assert found == pytest.approx([0, np.log(2), np.inf], rel=1e-9, abs=0)


def test_idle_hours_do_not_mislead_the_search():
    def failed_by(time):
        days, hours = np.divmod(time, 24)
        return stats.expon.cdf(8 * days + np.minimum(hours, 8), scale=100)

    days, hours = np.divmod(stats.expon.ppf([0.1, 0.9], scale=100), 8)
    found = invert_band(failed_by, np.array([0.1, 0.9]), np.ones(2))
    assert found == pytest.approx(24 * days + hours, rel=1e-9)


def test_a_quick_search_evaluates_the_band_twice():
    calls = []

    def failed_by(time):
        calls.append(time)
        return stats.expon.cdf(time)

    found = invert_band(failed_by, np.array([0.5]), np.array([0.7]), quick=True)
    assert found == pytest.approx([np.log(2)], rel=1e-5)
    assert len(calls) == 2


def test_a_wald_bound_is_not_taken_from_where_the_band_widens_towards_time_zero():
    model = crm.Model(steps=crm.Steps(at=[240]), shape="1", lag=110, cure=True)
    with unwarned():
        fit = model.least_squares(crm.datasets.load("decompression_simulated"))
        assert fit.survival(1)["lower"][0] < 0.3 < fit.survival(100)["lower"][0]
        early, late = fit.quantile([0.1, 0.7])["lower"]
        assert early < late
        assert fit.survival(late)["lower"][0] == pytest.approx(0.3)
