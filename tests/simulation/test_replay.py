"""Replicates of an observed test."""

import pytest

import bayes_crm as crm
from tests.support import BULBS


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
