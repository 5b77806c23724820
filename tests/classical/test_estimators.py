"""The EM and least-squares estimators."""

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from tests.cases import Case
from tests.support import unwarned


@pytest.mark.parametrize("family", ["weibull", "linear_failure_rate", "generalized_exponential"])
def test_em_never_falls_and_reaches_the_maximum(family):
    data, model = (
        crm.datasets.load("decompression_simulated"),
        crm.Model(family, steps=crm.Steps(at=[240]), lag=110, cure=True),
    )
    with unwarned():
        direct, em = model.mle(data), model.mle(data, "em")
    assert len(em.loglik_trace) > 5
    assert np.all(np.diff(em.loglik_trace) >= 0)
    assert em.loglik_trace[-1] == pytest.approx(direct.loglik, abs=1e-5)


def test_least_squares_under_random_censoring():
    case = Case("weibull", "lag", "entry")
    data = case.data(4000, end=np.linspace(6.5, 15, 4000))
    fit = case.model().replace(shape="1").least_squares(data)
    assert fit.survival([2, 5, 9])["estimate"].to_numpy() == pytest.approx(
        case.given().survival([2, 5, 9]), abs=0.03
    )
    with pytest.raises(crm.ModelError, match="interval censoring"):
        crm.Model().least_squares(pd.DataFrame({"time": [2, 3, 4], "event": 1, "last_ok": 1}))
