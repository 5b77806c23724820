"""Simulated tests under each kind of censoring."""

import runpy

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from tests.cases import Case
from tests.support import ROOT

EXPONENTIAL = crm.Model("exponential").given({"rate": 0.5})
WEIBULL = crm.Model().given({"shape": 1.5, "rate": 0.2})


def test_type_one_and_type_two():
    data = WEIBULL.simulate(50, end=3, seed=1)
    assert set(data["time"][data["event"] == 0]) == {3}
    data = WEIBULL.simulate(50, failures=20, seed=1)
    assert data["event"].sum() == 20
    assert set(data["time"][data["event"] == 0]) == {data["time"][data["event"] == 1].max()}


def test_progressive_censoring_has_the_known_spacings():
    removals, rng = [3, 0, 2, 1], np.random.default_rng(1)
    runs = [EXPONENTIAL.simulate(10, seed=rng, removals=removals) for _ in range(500)]
    failures = np.array([np.sort(run["time"][run["event"] == 1]) for run in runs])
    assert [(runs[0]["time"] == t).sum() - 1 for t in failures[0]] == removals
    scaled = np.diff(failures, prepend=0) * [10, 6, 5, 2] * 0.5  # each a unit exponential
    assert scaled.mean(axis=0) == pytest.approx(1, abs=4 / np.sqrt(500))


@pytest.mark.parametrize(
    "design",
    [
        {"failures": 1000},
        {"removals": [2] * 1000},
        {"removals": {1: 500, 2: 500}, "end": 5},
        {"inspections": [1, 2, 4]},
        {"inspections": [np.inf], "end": np.linspace(0.5, 6, 3000)},
        {"covariates": {"entry": [0, 1, 3]}, "end": 6},
    ],
    ids=["type2", "progressive", "withdrawals", "inspections", "one-shot", "entry"],
)
def test_each_design_can_be_fitted(design):
    fit = crm.Model().mle(WEIBULL.simulate(3000, seed=2, **design))
    assert ((fit.params - WEIBULL.params).abs() < 4 * fit.se).all()


def test_units_are_shared_among_profiles():
    truth = Case("weibull", "profiles").given()
    assert truth.simulate(10, 5, 1)["profile"].value_counts().to_dict() == {"A": 4, "B": 3, "C": 3}
    assert truth.simulate({"A": 2, "C": 5}, 5, 1)["profile"].value_counts().to_dict() == {
        "A": 2,
        "C": 5,
    }


@pytest.mark.parametrize(
    ("truth", "design", "message"),
    [
        (Case("weibull", "cure").given(), {}, "Give end="),
        (Case("weibull", "covariate").given(), {}, "covariates="),
        (WEIBULL, {"failures": 51}, "more than 50"),
        (WEIBULL, {"end": -1}, "positive"),
        (WEIBULL, {"failures": 5, "inspections": [1]}, "inspections"),
    ],
)
def test_impossible_designs(truth, design, message):
    with pytest.raises(crm.ModelError, match=message):
        truth.simulate(50, seed=1, **design)


def test_the_stand_in_is_what_its_generator_makes():
    made = runpy.run_path(str(ROOT / "scripts/make_decompression.py"))["generate"]()
    pd.testing.assert_frame_equal(crm.read(made), crm.datasets.load("decompression_simulated"))
    assert "SIMULATED" in crm.datasets.describe("decompression_simulated")


def test_removals_between_inspections_leave_the_rate_unbiased():
    model = crm.Model("exponential")
    data = model.given({"rate": 1}).simulate(
        40_000, inspections=[1, 2], removals={0.5: 12_000}, seed=1
    )
    fit = model.mle(data)
    assert fit.params["rate"] == pytest.approx(1, abs=4 * fit.se["rate"])
    assert fit.se["rate"] < 0.01
