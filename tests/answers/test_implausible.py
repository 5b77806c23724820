"""Warnings of estimates that no real product is likely to have."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import ovens, unwarned, warned


def test_a_shape_of_1e11():
    model = crm.Model("generalized_exponential", steps=crm.Steps(at=[240]), lag=110, cure=True)
    with warned(r"shape\[2\] = .*e\+11 is extreme"):
        model.mle(crm.datasets.load("decompression_simulated"))


@pytest.mark.parametrize(("family", "form"), [("weibull", "shape"), ("lognormal", "sigma")])
@pytest.mark.parametrize("formula", ["1", "x"])
def test_failures_at_almost_one_time(family, form, formula):
    model, offsets = crm.Model(family, scale="1", **{form: formula}), np.linspace(-1, 1, 8)
    data = {"event": [1] * 8, "x": [0, 1] * 4}
    with warned(f"estimate {form} = .* is extreme"):
        model.mle(data | {"time": 1 + 1e-4 * offsets})
    assert not model.mle(data | {"time": 1 + 0.05 * offsets}).warnings


@pytest.mark.parametrize(
    "law",
    [
        {"scale": "arrhenius(kelvin)"},
        {"rate": "arrhenius(kelvin)"},
        {"scale": "eyring(kelvin)"},
        {"scale": "I(1000/kelvin)"},
        {"scale": "arrhenius(kelvin)", "shape": "log(kelvin)"},
    ],
    ids=str,
)
def test_an_activation_energy_below_zero(law):
    data, model = ovens(80), crm.Model(**law)
    with unwarned():
        assert not any("activation" in note for note in model.mle(data).warnings)
    with warned("activation energy is below 0"):
        model.mle(data.assign(kelvin=916 - data["kelvin"]))


def test_a_posterior_warns_too():
    data = ovens(80)
    with warned("activation energy is below 0"):
        crm.Model(scale="arrhenius(kelvin)").sample(
            data.assign(kelvin=916 - data["kelvin"]), seed=1
        )
