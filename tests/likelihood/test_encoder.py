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
