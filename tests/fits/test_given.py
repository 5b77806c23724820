"""A model with given parameter values."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import BULBS


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"shape": 1}, "No value is given for rate"),
        ({"shape": 1, "rat": 1}, "Did you mean 'rate"),
        ({"shape": -1, "rate": 1}, "positive"),
        ({"shape": [1, 2, 3], "rate": 1}, "one value for each"),
    ],
)
def test_bad_values(params, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.Model(steps=BULBS).given(params)


def test_given_takes_a_fit_s_own_params(pet):
    pet["lot"] = np.resize(["a", "b"], len(pet))
    fit = crm.Model(scale="center(log(kv)) + lot").mle(pet)
    assert fit.model.given(fit.params).loglik(pet) == pytest.approx(fit.loglik)
    assert fit.model.given(fit.params, pet).survival(20) == pytest.approx(
        fit.survival(20)["estimate"][0]
    )
    with pytest.raises(crm.ModelError, match=r"given\(params, data\)"):
        fit.model.given(fit.params).survival(20, at={"kv": 7, "lot": "a"})


@pytest.mark.parametrize("option", [{"prob": 95}, {"side": "banana"}, {"interval": "banana"}])
def test_answers_with_no_bounds_refuse_options_that_no_fit_takes(option, bulbs):
    truth = crm.Model("exponential").given({"rate": 0.01})
    posterior = crm.Model("exponential").sample(bulbs, seed=1)
    for answers in (truth, posterior.per_draw):
        with pytest.raises(crm.ModelError, match=f"{next(iter(option))} must"):
            answers.quantile(0.1, **option)
    assert truth.survival(100, prob=0.9, side="lower", interval="wald") == pytest.approx(np.exp(-1))
