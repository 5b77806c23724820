"""Data of the kinds that have made other packages wrong in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq

import bayes_crm as crm
from tests import oracle
from tests.cases import FAMILIES, FEATURES, Case
from tests.support import BULBS, LIMITS, unwarned, warned


@pytest.mark.parametrize("family", FAMILIES)
def test_the_size_of_the_times_does_not_matter(family):
    data = Case(family, "lag", "cure").data(600, end=16.5)

    def fit(unit):
        model = crm.Model(
            family, steps=crm.Steps(at=np.array([4, 7]) * unit), lag=1.2 * unit, cure=True
        )
        with unwarned():
            return model.mle(data.assign(time=data["time"] * unit))

    plain, times = fit(1), np.array([2, 5, 10])
    interval = "auto" if family in ("weibull", "lognormal") else "wald"  # one search serves all
    expected = plain.survival(times, interval=interval)[LIMITS].to_numpy()
    for factor in (1e-8, 1e7):
        scaled = fit(factor)
        loglik = scaled.loglik + data["event"].sum() * np.log(factor)
        assert loglik == pytest.approx(plain.loglik, abs=1e-6)
        found = scaled.survival(times * factor, interval=interval)[LIMITS].to_numpy()
        assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("parameter", ["scale", "rate"])
@pytest.mark.parametrize(("centre", "spread"), [(20_000, 10), (1 / 350, 1e-4)])
def test_the_size_of_a_covariate_does_not_matter(parameter, centre, spread):
    model = crm.Model(**{parameter: "x"})
    units = {"x": np.random.default_rng(0).normal(size=200)}
    data = model.given({"shape": 2, f"log_{parameter}": [0, 0.5]}).simulate(
        200, 2, 1, covariates=units
    )
    moved, slope = data.assign(x=centre + spread * data["x"]), f"log_{parameter}[x]"
    plain, twin = model.mle(data), model.mle(moved)
    assert twin.loglik == pytest.approx(plain.loglik, abs=1e-7)
    assert spread * twin.summary().loc[slope].to_numpy() == pytest.approx(
        plain.summary().loc[slope], rel=1e-5
    )
    posterior = model.sample(moved, seed=1)
    assert spread * posterior.params[slope] == pytest.approx(
        plain.params[slope], abs=0.3 * plain.se[slope]
    )


def weibull_mle(time, event):
    def score(k):
        return 1 / k + np.log(time[event == 1]).mean() - time**k @ np.log(time) / np.sum(time**k)

    shape = brentq(score, 0.05, 50, xtol=1e-13)
    return [shape, event.sum() / np.sum(time**shape)]


def test_four_distinct_times_as_rows_or_as_counts():
    counted = pd.DataFrame(
        {"time": [10, 20, 30, 40, 40], "event": [1, 1, 1, 1, 0], "count": [20, 50, 60, 30, 40]}
    )
    rows = counted.loc[counted.index.repeat(counted["count"]), ["time", "event"]]
    first, second = crm.Model().mle(rows), crm.Model().mle(counted)
    assert first.params.to_numpy() == pytest.approx(weibull_mle(*rows.to_numpy(float).T), rel=1e-7)
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    assert first.bic == pytest.approx(second.bic)
    one, other = (crm.Model().sample(table, seed=1) for table in (rows, counted))
    pd.testing.assert_frame_equal(one.draws, other.draws, rtol=1e-6)
    assert len(other.loo().elpd_i) == 200
    assert one.loo().elpd_i == pytest.approx(other.loo().elpd_i)


@pytest.mark.parametrize(
    "features", [(), ("lag",), ("exposure",), ("exposure", "lag")], ids="-".join
)
def test_failures_at_a_change_at_the_end_of_its_lag_and_at_the_stop(features):
    case = Case("weibull", *features)
    data = pd.DataFrame(
        {"time": [4, 5.2, 7, 8.2, 11, 11], "event": [1, 1, 1, 1, 1, 0], "x": 0, "z": 0}
    )
    assert case.given().loglik(data) == pytest.approx(oracle.loglik(case, data), rel=1e-9)


def test_a_failure_at_a_change_counts_in_the_earlier_step():
    fit = crm.Model("exponential", steps=crm.Steps(at=[5])).mle(
        {"time": [2, 5, 6, 9], "event": [1, 1, 1, 0]}
    )
    assert fit.params.to_numpy() == pytest.approx([2 / 17, 1 / 5])
    assert "3 failed (2 in step 1, 1 in step 2), 1 survived" in repr(fit)


_X = np.arange(40) % 2
NO_MAXIMUM = {
    "no failures": ({}, {"time": [10, 20, 30], "event": [0, 0, 0]}),
    "an empty step": (
        {"steps": crm.Steps(at=[5]), "shape": "1"},
        {"time": [6, 7, 8, 9, 12, 14], "event": [1, 1, 1, 1, 1, 0]},
    ),
    "one late failure": ({}, {"time": [40, 55, 61, 90], "event": [0, 0, 0, 1]}),
    "collinear": (
        {"scale": "a + b"},
        {"time": np.arange(1, 41), "event": [1] * 40, "a": _X, "b": 3 * _X + 1},
    ),
    "separation": (
        {"cure": "a"},
        {"time": np.where(_X, 100, np.arange(1, 41) / 4), "event": 1 - _X, "a": _X},
    ),
}


@pytest.mark.parametrize("name", NO_MAXIMUM)
def test_no_finite_maximum(name):
    arguments, data = NO_MAXIMUM[name]
    model = crm.Model(**arguments)
    if name in ("an empty step", "separation"):
        with warned("No finite optimum"):
            fit = model.mle(data)
        assert set(fit.at_boundary) & {"rate[1]", "logit_cure[a]"}
        assert fit.se[fit.at_boundary].isna().all()
    else:
        with pytest.raises(crm.FitError, match="model.sample|collinear"):
            model.mle(data)
    with warned("prior, more than the data, determines"):
        posterior = model.sample(data, seed=1)
    assert posterior.survival([5, 50])[LIMITS].stack().between(0, 1).all()


@pytest.mark.parametrize("method", ["mle", "sample"])
def test_cure_with_no_plateau(method):
    data = (
        crm.Model(cure=True)
        .given({"shape": 1.5, "rate": 0.3, "cure": 0.4})
        .simulate(150, end=1, seed=1)
    )
    with warned("no plateau"):
        fit = (
            crm.Model(cure=True).mle(data)
            if method == "mle"
            else crm.Model(cure=True).sample(data, seed=1)
        )
    row = fit.summary().loc["cure"]
    assert row["upper"] - row["lower"] > 0.6


@pytest.mark.parametrize("method", ["mle", "sample"])
def test_few_failures_predicted_far_ahead(method):
    data = {"time": [12, 31, 47, 66, 85, 100], "event": [1] * 5 + [0], "count": [1] * 5 + [495]}
    with unwarned():
        fit = crm.Model().mle(data) if method == "mle" else crm.Model().sample(data, seed=1)
    row = fit.survival(1000).iloc[0]
    assert 0 <= row["lower"] < row["estimate"] < row["upper"] <= 1
    assert row["extrapolated"]
    if method == "mle":
        shape, rate = weibull_mle(
            *(np.repeat(data[name], data["count"]) * 1.0 for name in ("time", "event"))
        )
        assert row["estimate"] == pytest.approx(np.exp(-rate * 1000**shape))


def test_a_survivor_with_a_cumulative_hazard_of_a_thousand():
    far = {"time": [10], "event": [0]}
    assert crm.Model().given({"shape": 3, "rate": 1}).loglik(far) == pytest.approx(-1000)
    assert crm.Model(cure=True).given({"shape": 3, "rate": 1, "cure": 0.2}).loglik(
        far
    ) == pytest.approx(np.log(0.2))
    lognormal = crm.Model("lognormal").given({"sigma": 0.05, "scale": 1})
    assert lognormal.loglik(far) == pytest.approx(stats.norm.logsf(np.log(10) / 0.05))


def test_a_rate_too_small_to_print_is_named():
    data = crm.Model(scale="1").given({"shape": 60, "scale": 1e9}).simulate(50, seed=1)
    with warned("beyond the range of floating point"):
        fit = crm.Model().mle(data)
    assert fit.quantile(0.5)["estimate"][0] == pytest.approx(data["time"].median(), rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": crm.Steps(at=[96 * 60])}, "different units"),
        ({"scale": "bach"}, "Did you mean 'batch'"),
        ({"scale": "humidity"}, "rows 3, 5.*latent="),
        ({"competing": True}, "needs a 'cause' column"),
        ({"steps": {"A": BULBS, "B": BULBS}}, "no 'profile' column"),
    ],
)
def test_data_that_do_not_suit_the_model(bulbs, arguments, message):
    bulbs["humidity"] = np.where(bulbs.index.isin([2, 4]), np.nan, bulbs.index)
    with pytest.raises(crm.DataError, match=message):
        crm.Model(**arguments).mle(bulbs)


def test_a_file_with_odd_names_gives_the_same_fit(pet, tmp_path):
    odd = pd.DataFrame(
        {
            "Durée": pet["time"],
            "État": np.where(pet["event"], "F", "S"),
            "Tension élevée": pet["kv"],
        }
    )
    odd.to_csv(tmp_path / "odd.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    fit = crm.Model(scale="log(`Tension élevée`)").mle(
        crm.read(tmp_path / "odd.csv", time="Durée", event="État")
    )
    assert fit.params.to_numpy() == pytest.approx(crm.Model(scale="log(kv)").mle(pet).params)


times = st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=8)


@given(
    st.sampled_from(FAMILIES),
    st.sets(st.sampled_from(["lag", "cure", "law", "estimated_lag"])),
    times,
)
def test_failing_by_a_time_and_outlasting_it_are_the_two_outcomes(family, features, times):
    truth = Case(family, *features).given()
    for time in times:
        failed, running = (
            truth.loglik({"time": [time], "event": [e], "last_ok": [0]}) for e in (1, 0)
        )
        assert np.logaddexp(failed, running) == pytest.approx(0, abs=1e-12)


@given(
    st.sampled_from(FAMILIES),
    st.sets(st.sampled_from(FEATURES).filter("exposure".__ne__)),
    st.integers(0, 99),
    st.integers(1, 11),
)
def test_the_likelihood_adds_over_rows(family, features, seed, cut):
    if "ramps" in features:  # which refuse a lag
        features -= {"lag", "estimated_lag"}
    case = Case(family, *features)
    data, truth = case.data(12, seed), case.given()
    cut = min(cut, len(data) - 1)  # truncation hides some of the units
    assert truth.loglik(data[:cut]) + truth.loglik(data[cut:]) == pytest.approx(
        truth.loglik(data), rel=1e-10
    )
