"""Simulated tests under each kind of censoring, and studies of many."""

import os
import runpy
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import loky
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayes_crm as crm
from bayes_crm._support import parallel
from tests.cases import Case
from tests.support import ROOT, warned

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


def test_a_study_finds_the_known_bias_and_error():
    n, runs = 12, 600
    table = crm.simulation_study(EXPONENTIAL, n, replicates=runs, seed=1, times=[2]).loc["mle"]
    rmse = 0.5 * np.sqrt((n + 2) / ((n - 1) * (n - 2)))
    assert table.loc["rate", "bias"] == pytest.approx(0.5 / (n - 1), abs=4 * rmse / np.sqrt(runs))
    assert table.loc["rate", "rmse"] == pytest.approx(rmse, rel=0.2)
    assert table["coverage"].to_numpy() == pytest.approx(0.945, abs=0.035)
    assert table.loc["survival(2)", "truth"] == pytest.approx(np.exp(-1))


def test_samples_with_no_estimate_are_counted():
    with warned("of 40 mle fits failed.*No unit failed"):
        table = crm.simulation_study(
            EXPONENTIAL,
            3,
            0.5,
            replicates=40,
            estimators=["mle", "bayes"],
            seed=1,
            draws=100,
            tune=50,
        )
    assert 0 < table.loc[("mle", "rate"), "failed"] == 40 - table.loc[("mle", "rate"), "used"]
    assert table.loc[("bayes", "rate"), "used"] == 40
    paper = crm.Model(steps=crm.Steps(at=[15]), lag=10).given(
        {"shape": [2, 1], "rate": [1 / 200, 1 / 50]}
    )
    counts = crm.simulation_study(paper, 50, 100, replicates=40, seed=1).loc["mle", "at_boundary"]
    assert counts["shape[1]"] == 0 < counts["shape[2]"]


study = partial(
    crm.simulation_study, WEIBULL, 30, 4, replicates=24, estimators=["mle", "least_squares"], seed=7
)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_every_executor_gives_the_same_result(client):
    expected = study()
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, loky.get_reusable_executor(1), client):
            pd.testing.assert_frame_equal(study(executor=executor), expected)
    fit = crm.Model(scale="log(kv)").mle(crm.datasets.load("pet_film"))
    assert fit.ks_test(20, seed=1, executor=client) == fit.ks_test(20, seed=1)


def draw_or_die(mark, rng):
    value = rng.random()
    if value > 0.8 and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return value


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_a_killed_worker_loses_nothing(tmp_path, client, kind):
    task = partial(draw_or_die, tmp_path / "died")
    executor = client if kind == "dask" else loky.get_reusable_executor(2)
    found = parallel.replicate(task, 30, 1, "", executor, False)
    assert (tmp_path / "died").exists()
    assert found == parallel.replicate(task, 30, 1, "", None, False)


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    run, calls, path, expected = parallel._run, [], tmp_path / "study.jsonl", study()

    def counted(task, seed, indices):
        calls.extend(indices)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return run(task, seed, indices)

    monkeypatch.setattr(parallel, "_run", counted)
    monkeypatch.setattr(parallel, "_WORTH_WORKERS", np.inf)
    with pytest.raises(KeyboardInterrupt):
        study(checkpoint=path)
    path.write_text(path.read_text() + '[9, {"val')
    pd.testing.assert_frame_equal(study(checkpoint=path), expected)
    assert len(calls) == 25
    with pytest.raises(crm.ModelError, match="not the checkpoint of this study"):
        study(checkpoint=path, times=[1])
