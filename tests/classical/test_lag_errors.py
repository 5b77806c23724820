"""Standard errors when the lag is estimated."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import unwarned


@pytest.mark.parametrize("family", ["weibull", "exponential", "lognormal"])
def test_a_vague_lag_adds_little_to_the_error_of_a_cure_fraction(family):
    data = crm.datasets.load("decompression_simulated")
    model = crm.Model(family, steps=crm.Steps(at=[240]), lag="estimate", cure=True)
    with unwarned():
        fit = model.mle(data)
        fixed = model.replace(lag=fit.params["lag"]).mle(data)
    ratio = fit.se.drop("lag") / fixed.se
    assert 1 <= ratio["cure"] < 1.05
    assert ratio.between(0.999, 4).all()


def test_a_large_test_has_the_errors_of_the_whole_information():
    model = crm.Model("exponential", steps=crm.Steps(at=[10]), lag="estimate")
    data = model.given({"rate": [0.02, 0.3], "lag": 4}).simulate(4000, end=25, seed=1)
    fit, (time, failed) = model.mle(data), data[["time", "event"]].to_numpy().T

    def log_hazard(values):
        first, second, lag = values
        return np.log(np.interp(time[failed == 1], [10, 10 + lag], [first, second]))

    # The information is the sum over the failures of the log hazard's squared gradient.
    values = fit.params.to_numpy()
    gradient = [(log_hazard(values + h) - log_hazard(values - h)) / 2e-7 for h in 1e-7 * np.eye(3)]
    expected = np.sqrt(np.linalg.inv(np.inner(gradient, gradient)).diagonal())
    assert fit.se.to_numpy()[:2] == pytest.approx(expected[:2], rel=0.1)
    assert fit.se["rate[2]"] > 1.2 * model.replace(lag=values[2]).mle(data).se["rate[2]"]
