"""Replicates of an observed test."""

import numpy as np
import pytest

import bayes_crm as crm
from bayes_crm.simulation.counts import CountedReplay, quickest_replay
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


def test_a_replay_by_counts_has_the_exact_chances():
    model = crm.Model("exponential")
    data = model.given({"rate": 0.1}).simulate(5000, inspections=[2, 5, 9], seed=1)
    rows = data.groupby(["time", "event", "last_ok"], dropna=False).size().reset_index(name="count")
    replay = quickest_replay(model.mle(rows)._record.likelihood)
    assert isinstance(replay, CountedReplay)
    rng = np.random.default_rng(1)
    counts = np.array([replay(np.log([0.2]), rng).count for _ in range(400)])
    chance = -np.diff(np.exp(-0.2 * np.array([0, 2, 5, 9, np.inf])))
    variance = 5000 * chance * (1 - chance)
    assert np.all(np.abs(counts.mean(axis=0) - 5000 * chance) < 4 * np.sqrt(variance / 400))
    assert counts.var(axis=0) == pytest.approx(variance, rel=0.3)
