"""Answers from models with a cured fraction."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.cases import Case
from tests.support import LIMITS, SOLAR, unwarned


@pytest.mark.filterwarnings("ignore:.*no plateau:bayes_crm.errors.FitWarning")
@pytest.mark.parametrize("method", ["mle", "sample"])
def test_cure_puts_quantiles_out_of_reach(solar, method):
    model = crm.Model(steps=SOLAR, shape="1", cure=True, lag=0.1)
    with unwarned():
        fit = model.mle(solar) if method == "mle" else model.sample(solar, seed=1)
    table = fit.quantile([0.5, 0.85, 0.95])
    assert np.isinf(table[LIMITS]).to_numpy().tolist() == [[0, 0, 0], [0, 0, 1], [1, 0, 1]]
    assert fit.mean_life()["estimate"][0] == np.inf
    if method == "mle":
        # Wald's band is cheap to invert, and the search on the others stops sooner.
        for how, error in (("wald", 1e-6), ("likelihood", 2e-4), ("auto", 2e-4)):
            lives = fit.quantile([0.85, 0.95], interval=how)["lower"]
            found = fit.survival(lives, interval=how)["lower"].to_numpy()
            assert found == pytest.approx([0.15, 0.05], abs=error)


def test_cure_probabilities(solar):
    fit = crm.Model(steps=SOLAR, shape="1", cure=True, lag=0.1).mle(solar)
    table = fit.cure_probabilities()
    assert table.index.tolist() == solar.index[solar["event"] == 0].tolist()
    assert table["estimate"].to_numpy() == pytest.approx(
        fit.params["cure"] / fit.survival(6)["estimate"][0]
    )
    # At the maximum, the expected number cured is the cure fraction's share of all units.
    assert table["estimate"].sum() == pytest.approx(35 * fit.params["cure"], rel=1e-5)


def test_cure_probabilities_with_modes_and_unknown_stress():
    case = Case("exponential", "cure", "latent", "competing", "entry")
    data = case.data(300, end=20)
    with unwarned():
        fit = case.model().mle(data)
    table, given = fit.cure_probabilities().head(8), fit.model.given(fit.params, data)
    survival = [given.survival(20, at={"z": z}) for z in data["z"][table.index]]
    assert table["estimate"].to_numpy() == pytest.approx(
        fit.params["a:cure"] * fit.params["b:cure"] / np.array(survival)
    )
