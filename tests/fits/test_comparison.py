"""Ranking fits, and setting their estimates side by side."""

import pytest

import bayes_crm as crm
from tests.support import warned

STEP = crm.Steps(at=[10])
LAGGED = crm.Model("exponential", steps=STEP, lag=4)


@pytest.fixture(scope="module")
def lagged_data():
    return LAGGED.given({"rate": [0.02, 0.4]}).simulate(400, end=20, seed=1)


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
