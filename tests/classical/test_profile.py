"""Profile likelihoods of parameters."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import bayes_crm as crm


def test_profile_of_a_parameter(bulbs):
    fit, (t, failed) = crm.Model().mle(bulbs), bulbs[["time", "event"]].to_numpy().T

    def loglik(shape, rate):
        return failed @ np.log(rate * shape * t ** (shape - 1)) - rate * np.sum(t**shape)

    assert fit.profile("shape", [1.2])["loglik"][0] == pytest.approx(
        loglik(1.2, failed.sum() / np.sum(t**1.2))
    )
    best = minimize_scalar(lambda shape: -loglik(shape, 0.002), bounds=(0.5, 3))
    assert fit.profile("rate", [0.002])["loglik"][0] == pytest.approx(-best.fun)
    assert fit.profile("rate", [0.002])["deviance"][0] == pytest.approx(
        2 * (fit.loglik + best.fun), abs=1e-5
    )
    assert fit.profile("rate")["deviance"].min() == pytest.approx(0, abs=1e-6)


def test_profile_of_a_weight(oil):
    fit = crm.Model(rate="kv", latent="kv").mle(oil)
    for name in ("weight[30]", "weight[38]"):
        deviance = fit.profile(name, [fit.params[name], 0.9])["deviance"]
        assert deviance[0] == pytest.approx(0, abs=1e-5)
        assert deviance[1] > 3
