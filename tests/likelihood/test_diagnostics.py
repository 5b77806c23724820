"""Warnings of risks that rest on few failures."""

import numpy as np

import bayes_crm as crm
from tests.support import warned


def test_a_posterior_warns_of_a_risk_that_rests_on_few_failures(bulbs):
    model = crm.Model("exponential")
    posterior, rate = model.sample(bulbs, seed=1), bulbs["event"].sum() / bulbs["time"].sum()
    tenth = -np.log1p(-10 / 64) / rate  # when ten of the 64 are expected to have failed
    early, late = round(0.8 * tenth), round(1.2 * tenth)
    for ask in (posterior.survival, posterior.cumulative_hazard, posterior.reliability):
        with warned(rf" {early} and below, .*\(n = 64\) expects fewer than 10 failures"):
            ask([1, early, late])
        ask([0, late])  # a FitWarning here is an error
    with warned(f"At mission {late}, "):
        posterior.reliability(late, age=100)  # fewer units are left to fail
    model.mle(bulbs).survival(early)


def test_few_failures_are_counted_by_cause_and_by_unit(solar):
    model = crm.Model("exponential", competing=True)
    with warned("so few failures"):
        model.sample(solar, seed=1).cumulative_incidence(2)
    table = model.sample(solar.assign(count=10), seed=1).cumulative_incidence(2)
    assert (350 * table["estimate"] > 10).all()
