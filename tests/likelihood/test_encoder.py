"""New rows are encoded as the fitted ones were."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import LIMITS


def test_prediction_reuses_the_fitted_encoding(pet):
    pet["lot"] = np.resize(["a", "b", "c"], len(pet))
    plain, centred = (
        crm.Model(scale=f"{term} + lot").mle(pet) for term in ("log(kv)", "scale(log(kv))")
    )
    at = {"kv": 7, "lot": "C"}
    assert centred.quantile(0.5, at=at)[LIMITS].to_numpy() == pytest.approx(
        plain.quantile(0.5, at=at)[LIMITS].to_numpy(), rel=1e-5
    )
    with pytest.raises(crm.DataError, match="has not seen"):
        plain.survival(1, at={"lot": "d"})


@pytest.mark.parametrize(
    ("formula", "least"),
    [("C(g)*C(h)", "810,000"), ("C(g):C(h):C(k)", "729,000,000"), ("C(g):poly(x, 9)", "8,100")],
)
def test_an_interaction_is_counted_before_it_is_built(formula, least):
    rows = np.arange(900)
    data = {"time": rows + 1, "event": 1, "g": rows, "h": rows, "k": rows, "x": rows}
    with pytest.raises(crm.ModelError, match=f"at least {least} coefficients"):
        crm.Model(scale=formula).mle(data)


def test_the_limit_on_cells_counts_the_coefficients():
    rows = np.arange(1000)
    data = {"time": rows + 1, "event": 1, "lot": rows % 500, "x": rows}
    steps = crm.Steps(at=np.arange(1, 100), volts=np.arange(1, 101))
    with pytest.raises(crm.DataError, match="1,000 distinct sets of covariates times 100 steps"):
        crm.Model(steps=steps, shape="1", scale="volts + x + C(lot)").mle(data)


def test_a_transform_does_not_spell_out_a_huge_count():
    data = {"time": [1, 2, 3], "event": 1, "count": 10**10, "x": [1, 2, 4]}
    with pytest.raises(crm.DataError, match="beforehand, as a column"):
        crm.Model(scale="center(x)").mle(data)


def test_a_fit_that_would_not_fit_in_memory_is_refused(pet, monkeypatch):
    monkeypatch.setattr("bayes_crm.likelihood.memory.MAX_BYTES", 1000)
    with pytest.raises(crm.DataError, match=r"4 distinct sets of covariates .* over the limit"):
        crm.Model(scale="log(kv)").mle(pet)
