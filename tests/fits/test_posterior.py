"""What a posterior reports."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from tests.support import BULBS, CASES, unwarned, warned


def test_an_unseeded_fit_records_its_seed(bulbs):
    fit = crm.Model().sample(bulbs)
    pd.testing.assert_frame_equal(fit.draws, crm.Model().sample(bulbs, seed=fit.seed).draws)


def test_curves_are_posterior_means_with_equal_tails_or_hpd_intervals(bulbs):
    fit = crm.Model().sample(bulbs, seed=1)
    survival = np.exp(-fit.draws["rate"] * 50 ** fit.draws["shape"]).to_numpy()
    row = fit.survival(50, prob=0.8).iloc[0]
    assert np.mean(survival < row["lower"]) == pytest.approx(0.1, abs=1 / 3999)
    assert np.mean(survival > row["upper"]) == pytest.approx(0.1, abs=1 / 3999)
    row = fit.survival(50, prob=0.8, interval="hpd").iloc[0]
    assert [row["estimate"], row["lower"], row["upper"]] == pytest.approx(
        [survival.mean(), *az.hdi(survival, 0.8)]
    )
    b10 = (-np.log(0.9) / fit.draws["rate"]) ** (1 / fit.draws["shape"])
    assert fit.quantile(0.1)["estimate"][0] == pytest.approx(b10.median())


def test_a_summary_has_hpd_intervals_unless_asked(bulbs):
    fit = crm.Model().sample(bulbs, seed=1)
    rate, ends = fit.draws["rate"].to_numpy(), ["lower", "upper"]
    assert fit.summary().loc["rate", ends].tolist() == pytest.approx(az.hdi(rate, 0.95))
    equal = fit.summary(interval="equal").loc["rate", ends].to_numpy(float)
    assert (rate[:, None] < equal).mean(axis=0) == pytest.approx([0.025, 0.975], abs=1 / 3999)


def test_a_bound_on_life_and_one_on_survival_are_the_same_statement(pet):
    with unwarned():
        fit = crm.Model(scale="log(kv)").sample(pet, seed=1)
        life = fit.quantile(0.1, at={"kv": 3}, side="lower").iloc[0]
        survival = fit.survival(life["lower"], at={"kv": 3}, side="lower").iloc[0]
    assert (survival["lower"], survival["upper"], life["upper"]) == pytest.approx((0.9, 1, np.inf))


def test_answers_for_each_draw(pet):
    with unwarned():
        fit = crm.Model(scale="log(kv)").sample(pet, seed=1)
    shape, intercept, slope = fit.draws.to_numpy().T
    b10 = np.exp(intercept + slope * np.log(8)) * (-np.log(0.9)) ** (1 / shape)
    assert fit.per_draw.quantile(0.1, at={"kv": 8}) == pytest.approx(b10)
    assert fit.per_draw.survival([1, 2, 3], at={"kv": [7, 8]}).shape == (4000, 2, 3)
    with warned("extrapolation"):
        fit.per_draw.mean_life(at={"kv": 2})


def test_a_mean_that_does_not_settle_gives_way_to_the_median(tmp_path):
    data, model, found = crm.read(CASES / "few_failures.csv"), crm.Model(scale="1"), []
    for seed in (1, 2, 3):
        with unwarned():
            fit = model.sample(data, seed=seed)
        assert fit.params["scale"] == pytest.approx(fit.draws["scale"].median())
        assert fit.params["shape"] == pytest.approx(fit.draws["shape"].mean())
        assert "median" in repr(fit)
        found.append(fit.params["scale"])
    assert max(found) < 2 * min(found)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(crm.load(tmp_path / "fit.nc").params, fit.params)


@pytest.mark.parametrize("method", ["mle", "sample"])
def test_an_answer_warns_beyond_data_that_show_no_plateau(method):
    truth = crm.Model(scale="1", cure=True).given({"shape": 1.3, "scale": 2800, "cure": 0.1})
    with unwarned():
        data = truth.simulate(70, end=1000, seed=1)
        fit = truth.model.mle(data) if method == "mle" else truth.model.sample(data, seed=1)
    fit.survival(900)  # a FitWarning here is an error
    with warned("no plateau.*lower bound is too high"):
        fit.survival(2000)


def test_only_a_long_plateau_silences_that_warning():
    truth = crm.Model(scale="1", cure=True).given({"shape": 4, "scale": 100, "cure": 0.4})
    short, long = (truth.model.mle(truth.simulate(100, end=end, seed=1)) for end in (200, 500))
    with warned("only a short one"):
        short.survival(1000)
    assert long.survival(1000)["estimate"][0] == pytest.approx(long.params["cure"])


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_arviz_takes_idata_as_it_is(bulbs, sampler):
    fit = crm.Model(steps=BULBS, lag=8, shape="1").sample(bulbs, sampler, seed=1)
    assert fit.idata.posterior["rate"].coords["step"].values.tolist() == [1, 2]
    theirs, ours = az.summary(fit.idata, round_to="none").astype(float), fit.summary()
    for their_name, our_name in {
        "mean": "estimate",
        "sd": "sd",
        "ess_bulk": "ess_bulk",
        "r_hat": "r_hat",
    }.items():
        assert theirs[their_name][ours.index].to_numpy() == pytest.approx(ours[our_name])
    loo = az.loo(fit.idata)
    assert fit.loo().elpd == pytest.approx(getattr(loo, "elpd", None) or loo.elpd_loo, abs=0.01)
    assert fit.loo().se == pytest.approx(loo.se, rel=0.01)
    assert az.plot_trace(fit.idata) is not None
    assert az.plot_pair(fit.idata) is not None


def test_a_large_log_likelihood_is_worked_out_when_read():
    data = crm.Model().given({"shape": 2, "rate": 1}).simulate(3000, end=1, seed=0)
    fit = crm.Model().sample(data, seed=1)
    terms = fit.idata.log_likelihood["time"]
    assert not terms.variable._in_memory
    exact = crm.Model().given(fit.draws.iloc[1002]).loglik(data)
    assert float(terms.isel(chain=1, draw=2).sum()) == pytest.approx(exact)
