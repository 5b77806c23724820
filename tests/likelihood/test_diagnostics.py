"""Warnings and advice where the data leave a group, a step or a law open."""

import re

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import BULBS, CASES, assert_share_below, unwarned, warned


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


OVEN = crm.Steps(at=[750, 900], temp_C=[85, 105, 125])
LAW = "arrhenius(temp_C + 273.15)"
RUNNING = CASES / "still_running.csv"


def test_a_test_in_its_first_step_is_fitted_with_a_prior_on_the_slope():
    model = crm.Model(steps=OVEN, cumulative="exposure", scale=LAW)
    with pytest.raises(crm.DataError, match=r"different units.*cannot determine log_scale\[arr"):
        model.sample(RUNNING)
    model = model.replace(priors={f"log_scale[{LAW}]": "Normal(0.7, 0.1)"})
    with pytest.raises(crm.DataError, match="ignores your prior"):
        model.mle(RUNNING)
    with warned("No change of stress was reached"):
        fit = model.sample(RUNNING, seed=1)
    # The data say nothing of the slope, so its posterior is its prior.
    for value, share in [(0.6, 0.1587), (0.7, 0.5), (0.8, 0.8413)]:
        assert_share_below(fit.draws[f"log_scale[{LAW}]"], value, share, 3000)


def test_a_model_that_needs_no_change_is_fitted_in_the_first_step():
    with warned("No change of stress was reached"):
        fit = crm.Model(steps=OVEN, shape=1, scale="1").mle(RUNNING)
    assert fit.params["scale"] == pytest.approx(crm.read(RUNNING)["time"].sum() / 3)


def test_a_step_that_was_not_reached_needs_a_prior():
    model = crm.Model("exponential", steps=crm.Steps(at=[500, 900]))
    with pytest.raises(crm.DataError, match="before step 3 began"):
        model.sample(RUNNING)
    with unwarned():
        fit = model.replace(priors={"rate[3]": "LogNormal(-5, 1)"}).sample(RUNNING, seed=1)
    assert_share_below(fit.draws["rate[3]"], np.exp(-5), 0.5, 2000)


@pytest.mark.parametrize(
    ("stress", "law"),
    [
        ({"temp_C": [85, 125]}, LAW),
        ({"Temp (F)": [185, 300]}, "arrhenius((`Temp (F)` + 459.67)/1.8)"),
        ({"temperature": [85, 125]}, "arrhenius(temperature + 273.15)"),
        ({"kelvin": [358, 398]}, "arrhenius(kelvin)"),
        ({"volts": [2, 3]}, "log(volts)"),
    ],
)
def test_the_law_that_is_offered_suits_the_stress(stress, law):
    with pytest.raises(crm.ModelError, match=re.escape(f"scale={law!r}")):
        crm.Model(steps=crm.Ramps(time=[0, 9], **stress))


def test_a_model_with_a_law_is_told_to_share_its_shape(bulbs):
    model = crm.Model(steps=BULBS, scale="log(volts)")
    truth = model.given({"shape": [1, 2], "log_scale": [9, -5]}, bulbs)
    with pytest.raises(crm.ModelError, match="keep the law and give all steps one shape"):
        truth.quantile(0.1, at={"volts": 2})
