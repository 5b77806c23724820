"""Predictive checks, leave-one-out and goodness of fit, which must be able to fail."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

import bayes_crm as crm
from tests.cases import Case
from tests.support import CASES, OVENS, ovens, unwarned, warned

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


def test_a_p_value_beyond_every_replicate_is_printed_as_a_limit():
    too_short = crm.Model("exponential", rate="1", priors={"rate": "Gamma(1000, 1000)"})
    check = too_short.prior({"time": [50, 60, 70], "event": 0}).predictive_check(40)
    assert check.table["p_value"]["survivors"] == 0
    (row,) = (line for line in repr(check).splitlines() if line.startswith("survivors"))
    assert row.endswith("<0.025")
    assert "survivors: <0.025 *" in check.plot().texts[-1].get_text()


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
    a, b = 2 + d.sum(), 100 + t.sum()
    fitted = gammaln(a + d) - gammaln(a) + a * np.log(b) - (a + d) * np.log(b + t)
    assert loo.p == pytest.approx((fitted - exact).sum(), abs=0.1)
    assert loo.warnings == ()


def test_loo_names_a_unit_that_decides_the_fit():
    data = {"time": [1, 1000], "event": 1, "count": [20, 1]}
    with unwarned():
        posterior = crm.Model("exponential").sample(data, seed=1)
    with warned("LOO is unreliable for 1 of 21"):
        assert posterior.loo().pareto_k[-1] > 0.7


def test_a_checked_count_has_its_binomial_limits_and_both_tails():
    # This prior leaves the rate known, so the survivors are binomial.
    model = crm.Model("exponential", priors={"rate": "Gamma(1e6, 1e6)"})
    times = np.append(np.linspace(0.01, 0.99, 57), np.ones(43))
    with unwarned():
        posterior = model.sample({"time": times, "event": times < 1}, seed=1)
    row = posterior.predictive_check(600).table.loc["survivors"]
    exact = stats.binom(100, np.exp(-1))
    assert [row["lower"], row["upper"]] == pytest.approx(exact.ppf([0.025, 0.975]), abs=2)
    tail = exact.sf(43) + exact.pmf(43) / 2
    assert row["p_value"] / 2 == pytest.approx(tail, abs=3 * np.sqrt(tail * (1 - tail) / 600))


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


def test_the_checks_see_through_a_stop_for_each_stress():
    data = ovens(120)  # with 80 units the exponential has p = 0.01, and chance would decide
    with unwarned():
        for model, wrong in (
            (OVENS, False),
            (OVENS.replace(family="exponential"), True),
            (OVENS.replace(shape=12), True),
        ):
            assert (model.mle(data).ks_test(39, seed=1).p_value <= 0.05) == wrong
            table = model.sample(data, seed=1).predictive_check(200).table
            assert (table["p_value"].min() < 0.01) == wrong
    failures = data.groupby("kelvin")["event"].sum()
    assert table["observed"][
        [f"failures at kelvin = {k}" for k in failures.index]
    ].tolist() == list(failures)


def test_the_ks_distance_of_the_true_model_vanishes():
    assert OVENS.mle(ovens(8000)).ks_test(0).statistic < 0.03


def test_a_wrong_law_is_flagged_at_the_level_that_departs():
    data = ovens(200)
    data.loc[data["kelvin"] == 463, "time"] /= 2
    check = OVENS.sample(data, seed=1).predictive_check(200)
    assert {"failures at kelvin = 463", "spread between groups"} <= set(check.flagged)


def test_a_check_of_counts_costs_what_its_rows_do():
    data = crm.read(CASES / "warranty.csv")
    data["count"] *= 1000  # 40,000,000 units could not be replayed one by one
    with unwarned():
        table = crm.Model(scale="1").sample(data, seed=1).predictive_check(100).table
    failures = data["count"] @ data["event"]
    assert table.loc["failures", "expected"] == pytest.approx(failures, rel=0.01)


def test_the_default_ks_test_stops_only_for_a_large_p_value(monkeypatch):
    monkeypatch.setattr("bayes_crm.checks.significance._MOST_REPLICATES", 40)
    monkeypatch.setattr("bayes_crm.checks.significance._AS_LARGE", 4)
    right, wrong = (
        crm.Model("exponential").mle(
            crm.Model().given({"shape": shape, "rate": 1}).simulate(50, seed=0)
        )
        for shape in (1, 3)
    )
    assert wrong.ks_test(seed=1) == wrong.ks_test(40, seed=1)
    early = right.ks_test(seed=1)
    count = early.replicates
    assert (early.p_value, early.failed) == (4 / count, 0)
    # A bootstrap of fixed size has the same replicates, and the last of these is the fourth.
    assert right.ks_test(count, seed=1).p_value == 5 / (count + 1)
    assert right.ks_test(count - 1, seed=1).p_value == 4 / count
    with ThreadPoolExecutor(2) as pool:
        assert right.ks_test(seed=1, executor=pool) == early
