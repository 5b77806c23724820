"""Warnings of groups whose life the data bound only from below."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import CASES, unwarned, warned


@pytest.mark.parametrize("method", ["mle", "sample"])
def test_a_category_with_no_failures_is_named(method):
    data = {
        "time": [9, 2, 4, 9, 1, 3],
        "event": [0, 1, 1, 0, 1, 1],
        "count": [10, 2, 2, 6, 5, 5],
        "lot": list("abbbcc"),
    }
    with warned("lot" if method == "mle" else "No failure was seen at lot = a,"):
        getattr(crm.Model("exponential", rate="lot"), method)(data)


def test_a_law_determines_an_empty_level_only_if_two_others_have_failures():
    data, model = crm.read(CASES / "top_stress_only.csv"), crm.Model(scale="arrhenius(K)")
    with warned("No failure was seen at K = 358; K = 378"):
        model.sample(data, seed=1)
    data.loc[data["time"].isin([700, 880]), "K"] = 378
    with unwarned():
        fit = model.sample(data, seed=1)
    assert np.isfinite(fit.params).all()
    assert not any("No failure" in note for note in fit.warnings)
