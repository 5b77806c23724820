"""Checks that can fail, comparisons, and tests of one model inside another."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln

import bayes_crm as crm
from tests.cases import Case
from tests.support import BULBS, SOLAR, unwarned, warned

STEP = crm.Steps(at=[10])
LAGGED = crm.Model("exponential", steps=STEP, lag=4)
CURED = crm.Model(steps=STEP, shape="1", cure=True)


@pytest.fixture(scope="module")
def lagged_data():
    return LAGGED.given({"rate": [0.02, 0.4]}).simulate(400, end=20, seed=1)


@pytest.fixture(scope="module")
def cured_data():
    return CURED.given({"shape": 1.5, "rate": [0.01, 0.08], "cure": 0.25}).simulate(
        400, end=40, seed=1
    )


def test_a_missing_lag_is_flagged(lagged_data):
    flagged = LAGGED.replace(lag=0).sample(lagged_data, seed=1).predictive_check(200).flagged
    assert "largest curve distance" in flagged
    assert any(name.startswith("failures in the first") for name in flagged)
    check = LAGGED.sample(lagged_data, seed=1).predictive_check(200)
    assert check.flagged == []
    assert (
        check.table["observed"]["failures in the lag of step 2"]
        == lagged_data["time"].between(10, 14).sum()
    )


def test_a_missing_cure_is_flagged(cured_data):
    with unwarned():
        assert (
            "largest curve distance"
            in CURED.replace(cure=False).sample(cured_data, seed=1).predictive_check(200).flagged
        )
    assert CURED.sample(cured_data, seed=1).predictive_check(200).flagged == []


def test_replicates_are_censored_as_the_test_was(bulbs):
    fit = crm.Model(steps=BULBS, shape="1", lag=8).sample(bulbs, seed=1)
    check = fit.predictive_check(400)
    assert "Type I" in check.censoring
    assert check.curves.loc[140].mean() == pytest.approx(
        fit.survival(140)["estimate"][0], abs=0.015
    )
    assert fit.predictive_check(20, censoring="type2").table.loc[
        "survivors", ["lower", "upper"]
    ].tolist() == [11, 11]
    prior = fit.predictive_check(100, prior=True)
    assert prior.table.loc["survivors", "expected"] < check.table.loc["survivors", "lower"]
    with pytest.raises(crm.ModelError, match="censoring must be"):
        fit.predictive_check(censoring="type3")


@pytest.mark.parametrize(("rate", "flagged"), [("Gamma(2, 200)", False), ("Gamma(20, 200)", True)])
def test_a_prior_check_passes_a_wide_prior_and_flags_a_wrong_one(rate, flagged):
    model = crm.Model("exponential", priors={"rate": rate})
    data = model.given({"rate": 0.01}).simulate(2000, end=100, seed=1)
    with unwarned():
        check = model.sample(data, seed=1).predictive_check(200, prior=True)
    assert check.flagged == (list(check.table.index) if flagged else [])


@pytest.mark.parametrize(
    "features",
    [("entry", "counts"), ("inspected", "profiles"), ("competing", "latent")],
    ids="-".join,
)
def test_the_true_model_passes_with_any_data(features):
    case = Case("exponential", *features)
    data = case.data(150, end=11 if "inspected" in features else np.linspace(7, 14, 150))
    data = data.assign(count=1) if "counts" in features else data
    with unwarned():
        check = (
            case.model().sample(data, draws=200, tune=200, chains=2, seed=1).predictive_check(100)
        )
    assert check.table["p_value"].min() > 0.01


def test_loo_matches_exact_leave_one_out(bulbs):
    loo = crm.Model("exponential", priors={"rate": "Gamma(2, 100)"}).sample(bulbs, seed=1).loo()
    t, d = bulbs["time"], bulbs["event"]
    a, b = 2 + d.sum() - d, 100 + t.sum() - t
    exact = gammaln(a + d) - gammaln(a) + a * np.log(b) - (a + d) * np.log(b + t)
    assert loo.elpd_i == pytest.approx(exact, abs=0.015)
    assert loo.elpd == pytest.approx(exact.sum(), abs=0.1)


@pytest.mark.parametrize("criterion", ["aic", "bic", "loo"])
def test_ranking_survives_a_failed_candidate(lagged_data, criterion):
    with warned("broken could not be fitted"):
        table = crm.compare_models(
            lagged_data,
            criterion=criterion,
            seed=1,
            plain=LAGGED.replace(lag=0),
            broken=crm.Model(scale="kv"),
            lagged=LAGGED,
        )
    assert table.index.tolist() == ["lagged", "plain", "broken"]
    assert table["difference"].iloc[0] == 0 < table["difference"].iloc[1]
    assert "kv" in table["note"]["broken"]


def test_unlike_fits_are_not_ranked(bulbs):
    fit = crm.Model().mle(bulbs)
    with pytest.raises(crm.ModelError, match="different data"):
        crm.compare_models(a=fit, b=crm.Model().mle(bulbs[1:]))
    with pytest.raises(crm.ModelError, match="same way"):
        crm.compare_models(a=fit, b=crm.Model().sample(bulbs, seed=1))


def test_estimates_side_by_side(bulbs):
    one, two = (crm.Model(family).mle(bulbs) for family in ("exponential", "weibull"))
    table = crm.compare_estimates(one=one, two=two)
    assert table["two", "estimate"]["shape"] == two.params["shape"]
    assert table["one"].loc["shape"].isna().all()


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


@pytest.mark.parametrize("family", ["weibull", "linear_failure_rate", "generalized_exponential"])
def test_em_never_falls_and_reaches_the_maximum(family):
    data, model = (
        crm.datasets.load("decompression_simulated"),
        crm.Model(family, steps=crm.Steps(at=[240]), lag=110, cure=True),
    )
    with unwarned():
        direct, em = model.mle(data), model.mle(data, "em")
    assert len(em.loglik_trace) > 5
    assert np.all(np.diff(em.loglik_trace) >= 0)
    assert em.loglik_trace[-1] == pytest.approx(direct.loglik, abs=1e-5)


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


def test_the_ks_p_value_allows_for_fitting():
    data = crm.Model().given({"shape": 1.3, "rate": 1}).simulate(100, seed=0)
    fit = crm.Model("exponential").mle(data)
    test = fit.ks_test(400, seed=1)
    tabled = stats.kstest(data["time"], stats.expon(scale=1 / fit.params["rate"]).cdf)
    # Lilliefors's null distribution, by direct simulation.
    draws = np.random.default_rng(0).exponential(size=(4000, 100))
    null = stats.ks_1samp(
        draws / draws.mean(axis=1, keepdims=True), stats.expon.cdf, axis=1, method="asymp"
    ).statistic
    exact = np.mean(null >= tabled.statistic)
    assert test.statistic == pytest.approx(tabled.statistic)
    assert test.p_value == pytest.approx(exact, abs=4 * np.sqrt(exact / 400) + 1 / 400)
    assert test.p_value < tabled.pvalue


def test_least_squares_under_random_censoring():
    case = Case("weibull", "lag", "entry")
    data = case.data(4000, end=np.linspace(6.5, 15, 4000))
    fit = case.model().replace(shape="1").least_squares(data)
    assert fit.survival([2, 5, 9])["estimate"].to_numpy() == pytest.approx(
        case.given().survival([2, 5, 9]), abs=0.03
    )
    with pytest.raises(crm.ModelError, match="interval censoring"):
        crm.Model().least_squares(pd.DataFrame({"time": [2, 3, 4], "event": 1, "last_ok": 1}))
