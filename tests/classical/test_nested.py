"""Tests of one model inside another."""

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from tests.support import SOLAR, unwarned

STEP = crm.Steps(at=[10])
LAGGED = crm.Model("exponential", steps=STEP, lag=4)


@pytest.fixture(scope="module")
def lagged_data():
    return LAGGED.given({"rate": [0.02, 0.4]}).simulate(400, end=20, seed=1)


def test_the_four_tests_of_the_cure_paper():
    data = crm.datasets.load("decompression_simulated")
    base = crm.Model(steps=crm.Steps(at=[240]), lag=110, cure=True)
    with unwarned():
        fit = base.mle(data)
        for null, full, df, share in (
            (base.replace(shape="1").mle(data), fit, 1, 1),
            (base.replace(family="exponential").mle(data), fit, 2, 1),
            (fit, base.replace(cure="body_fat + vo2_max + age").mle(data), 3, 1),
            (base.replace(cure=False).mle(data), fit, 1, 0.5),
        ):
            test, ratio = crm.nested_test(null, full), 2 * (full.loglik - null.loglik)
            assert (test.statistic, test.df, test.p_value) == pytest.approx(
                (ratio, df, share * stats.chi2.sf(ratio, df))
            )


def test_no_lag_needs_the_bootstrap(lagged_data):
    with unwarned():
        null, full = (LAGGED.replace(lag=lag).mle(lagged_data[:100]) for lag in (0, "estimate"))
    with pytest.raises(crm.ModelError, match="bootstrap="):
        crm.nested_test(null, full)
    assert crm.nested_test(null, full, bootstrap=19, seed=1).p_value == 0.05


@pytest.mark.parametrize("statistic", ["lr", "wald", "score"])
def test_the_bootstrap_nears_chi_squared_in_a_large_sample(statistic):
    data = crm.Model().given({"shape": 1.05, "rate": 1}).simulate(300, end=2, seed=3)
    null, full = crm.Model("exponential").mle(data), crm.Model().mle(data)
    plain, booted = (crm.nested_test(null, full, statistic, b, seed=1) for b in (0, 200))
    assert booted.p_value == pytest.approx(plain.p_value, abs=4 * 0.5 / np.sqrt(200))
    assert (booted.replicates, booted.failed) == (200, 0)


def test_fits_that_are_not_nested_are_refused(solar, pet):
    def fit(data, **arguments):
        return crm.Model(**arguments).mle(data)

    weibull = fit(solar, steps=SOLAR, shape="1")
    for null, full, message in (
        (weibull, fit(solar), "not nested"),
        (fit(solar, family="lognormal"), weibull, "not nested"),
        (fit(solar, steps=SOLAR, family="exponential", lag=0.3), weibull, "not nested"),
        (fit(pet, scale="kv"), fit(pet, scale="log(kv)", shape="kv"), "not nested"),
        (fit(solar[1:]), weibull, "different data"),
        (
            fit(pet, scale="kv"),
            fit(pet.assign(kv=pet["kv"][::-1].to_numpy()), scale="kv", shape="kv"),
            "different data",
        ),
    ):
        with pytest.raises(crm.ModelError, match=message):
            crm.nested_test(null, full)
    assert crm.nested_test(fit(solar[::-1]), weibull).statistic == pytest.approx(
        crm.nested_test(fit(solar), weibull).statistic
    )
