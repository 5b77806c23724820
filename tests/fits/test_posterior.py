"""What a posterior reports."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from tests.support import BULBS


def test_an_unseeded_fit_records_its_seed(bulbs):
    fit = crm.Model().sample(bulbs)
    pd.testing.assert_frame_equal(fit.draws, crm.Model().sample(bulbs, seed=fit.seed).draws)


def test_curves_are_posterior_means_with_hpd_intervals(bulbs):
    fit = crm.Model().sample(bulbs, seed=1)
    survival = np.exp(-fit.draws["rate"] * 50 ** fit.draws["shape"]).to_numpy()
    row = fit.survival(50, prob=0.8).iloc[0]
    assert [row["estimate"], row["lower"], row["upper"]] == pytest.approx(
        [survival.mean(), *az.hdi(survival, 0.8)]
    )
    b10 = (-np.log(0.9) / fit.draws["rate"]) ** (1 / fit.draws["shape"])
    assert fit.quantile(0.1)["estimate"][0] == pytest.approx(b10.median())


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
