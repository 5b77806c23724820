"""Studies of many simulated tests."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import loky
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import bayes_crm as crm
from bayes_crm._support import parallel
from bayes_crm.planning.scoring import tabulate
from tests.support import warned

EXPONENTIAL = crm.Model("exponential").given({"rate": 0.5})
WEIBULL = crm.Model().given({"shape": 1.5, "rate": 0.2})


def test_a_study_finds_the_known_bias_and_error():
    n, runs = 12, 600
    table = crm.simulation_study(EXPONENTIAL, n, replicates=runs, seed=1, times=[2]).loc["mle"]
    rmse = 0.5 * np.sqrt((n + 2) / ((n - 1) * (n - 2)))
    assert table.loc["rate", "bias"] == pytest.approx(0.5 / (n - 1), abs=4 * rmse / np.sqrt(runs))
    assert table.loc["rate", "rmse"] == pytest.approx(rmse, rel=0.2)
    assert table["coverage"].to_numpy() == pytest.approx(0.945, abs=0.035)
    assert table.loc["survival(2)", "truth"] == pytest.approx(np.exp(-1))


def test_the_table_of_a_study_by_hand():
    def outcome(*limits, edge=(), warned=False):
        return {"value": {"limits": {"rate": limits}, "edge": edge, "warned": warned}}

    outcomes = [
        outcome(1, 0.5, 1.5),
        outcome(3, 1, 4, warned=True),
        outcome(8, 3, 9),
        outcome(100, 5, np.inf, edge=["rate"], warned=True),
        {"error": "no fit"},
    ]
    assert tabulate(outcomes, {"rate": 2}).loc["rate"].to_dict() == pytest.approx(
        {
            "truth": 2,
            "bias": 2,
            "rmse": np.sqrt(38 / 3),
            "median": 3,
            "coverage": 0.25,
            "used": 3,
            "at_boundary": 1,
            "failed": 1,
            "warned": 2,
            "too_high": 0.5,
            "too_low": 0.25,
            "median_lower": 2,
            "median_upper": 6.5,
        }
    )


def test_samples_with_no_estimate_are_counted():
    with warned("of 40 mle fits failed.*No unit failed"):
        table = crm.simulation_study(
            WEIBULL,
            3,
            1.5,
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


@pytest.fixture(scope="module")
def expected():
    return study()


def test_every_executor_gives_the_same_result(client, expected):
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, loky.get_reusable_executor(1), client):
            pd.testing.assert_frame_equal(study(executor=executor), expected)
    fit = crm.Model(scale="log(kv)").mle(crm.datasets.load("pet_film"))
    assert fit.ks_test(20, seed=1, executor=client) == fit.ks_test(20, seed=1)


def test_an_interrupted_study_resumes(tmp_path, monkeypatch, expected):
    run, calls, path = parallel._run, [], tmp_path / "study.jsonl"

    def counted(task, seed, indices):
        calls.extend(indices)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return run(task, seed, indices)

    monkeypatch.setattr(parallel, "_run", counted)
    monkeypatch.setattr(parallel, "_SECONDS_WORTH_WORKERS", np.inf)
    with pytest.raises(KeyboardInterrupt):
        study(checkpoint=path)
    path.write_text(path.read_text() + '[9, {"val')
    pd.testing.assert_frame_equal(study(checkpoint=path), expected)
    assert len(calls) == 25
    with pytest.raises(crm.ModelError, match="not the checkpoint of this study"):
        study(checkpoint=path, times=[1])


def test_each_tail_of_a_life_in_use_is_counted_apart():
    model = crm.Model("lognormal", scale="log(volts)")
    truth, volts = model.given({"sigma": 0.5, "log_scale": [10, -3]}), np.repeat([3, 5], 3)
    row = crm.simulation_study(
        truth,
        6,
        replicates=300,
        covariates={"volts": volts},
        lives=[0.1],
        at={"volts": 3},
        parameters=False,
        interval="wald",
        seed=1,
    ).loc[("mle", "quantile(0.1)")]
    z, wald = stats.norm.ppf(0.9), stats.norm.ppf(0.975)
    assert row["truth"] == pytest.approx(np.exp(10 - 0.5 * z) / 27)
    # A Wald bound is the group's mean less a multiple of the SD, so its misses are noncentral t.
    multiples = z + np.array([1, -1]) * wald * np.sqrt(1 / 3 + z**2 / 12)
    above = stats.nct.sf(multiples * np.sqrt(3 * 4 / 6), 4, z * np.sqrt(3))
    for found, exact in ((row["too_high"], above[0]), (row["too_low"], 1 - above[1])):
        assert found == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 300))
    assert row["coverage"] == pytest.approx(1 - row["too_high"] - row["too_low"])
    assert row["median_lower"] < row["median"] < row["median_upper"]


def test_one_familys_scale_is_not_scored_against_anothers():
    truth = crm.Model(scale="1").given({"shape": 2, "scale": 5})
    table = crm.simulation_study(
        truth, 30, replicates=3, model=crm.Model("loglogistic"), times=[5], seed=1
    ).loc["mle"]
    assert table.loc[["shape", "scale"], ["truth", "bias", "coverage"]].isna().all(axis=None)
    assert table.loc["survival(5)", "truth"] == pytest.approx(np.exp(-1))
