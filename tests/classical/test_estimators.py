"""The EM and least-squares estimators."""

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.classical import em
from bayes_crm.classical.search import likelihood_objective
from tests.cases import Case
from tests.support import unwarned


@pytest.mark.parametrize("family", ["weibull", "linear_failure_rate", "generalized_exponential"])
def test_em_never_falls_and_reaches_the_maximum(family, monkeypatch):
    # The trace leaves out a step that falls, so the steps themselves are watched.
    step, gains = em._step, []

    def watched(likelihood, point, *others):
        moved = step(likelihood, point, *others)
        before, after = likelihood_objective(likelihood)(np.array([point, moved]))[0]
        gains.append(after - before)
        return moved

    monkeypatch.setattr(em, "_step", watched)
    if family == "linear_failure_rate":  # at its boundary, hundreds more steps gain under 1e-5
        monkeypatch.setattr(em, "_ROUNDS", 15)
    data = crm.datasets.load("decompression_simulated")
    model = crm.Model(family, steps=crm.Steps(at=[240]), lag=110, cure=True)
    with unwarned():
        direct, fit = model.mle(data), model.mle(data, "em")
    assert len(gains) > 5
    assert np.min(gains) > -1e-9
    assert np.all(np.diff(fit.loglik_trace) >= 0)
    assert fit.loglik_trace[-1] == pytest.approx(direct.loglik, abs=1e-5)


def test_least_squares_under_random_censoring():
    case = Case("weibull", "lag", "entry")
    data = case.data(4000, end=np.linspace(6.5, 15, 4000))
    fit = case.model().replace(shape="1").least_squares(data)
    assert fit.survival([2, 5, 9])["estimate"].to_numpy() == pytest.approx(
        case.given().survival([2, 5, 9]), abs=0.03
    )
    with pytest.raises(crm.ModelError, match="interval censoring"):
        crm.Model().least_squares(pd.DataFrame({"time": [2, 3, 4], "event": 1, "last_ok": 1}))
