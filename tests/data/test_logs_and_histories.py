"""Logged schedules, and start-stop rows."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm import cli
from tests.support import CASES, LIMITS, assert_printed, unwarned, warned

LAW = crm.Model(cumulative="exposure", scale="log(volts)")
COLUMNS = {"time": "stop", "entry": "start", "serial": "id"}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Oven log\n\nTime (h);K\n0;300,5\n1,5;310\n3;300\n", {}),
        ("time\tK\tnote\n3\t300\ta\n1.5\t310\tb\n0\t300.5\tc\n", {"stresses": "k"}),
        ("time,K\n0:00:00,300.5\n1:30:00,310\n3:00:00,300\n", {"unit": "hours"}),
        (
            "When,T\n2026-03-31 23:00,300.5\n2026-04-01 00:30,310\n2026-04-01 02:00,300\n",
            {"time": "when", "unit": "hours", "stresses": {"K": "T"}},
        ),
        (
            "time,K\n31/03/2026 23:00,300.5\n01/04/2026 00:30,310\n01/04/2026 02:00,300\n",
            {"unit": "hours"},
        ),
        (
            "Logger 7\n\nTimestamp;K\n2026-03-31 23:00;300,5\n2026-04-01 00:30;310\n"
            "2026-04-01 02:00;300\n",
            {"unit": "hours"},
        ),
        (
            "Date,Time,K\n31/03/2026,23:00:00,300.5\n01/04/2026,00:30:00,310\n"
            "01/04/2026,02:00:00,300\n",
            {"unit": "hours"},
        ),
        ("Date,Time,K\n2026-03-31,0,300.5\n2026-04-01,1.5,310\n2026-04-01,3,300\n", {}),
        ("Elapsed (min),K\n0,300.5\n90,310\n180,300\n", {"unit": "hours"}),
        ("Elapsed （h）,K,Remarks\n0,300.5,door open\n1.5,310,\n3,300,ok\n", {}),
        ("Hours,K\n0,300.5\n1.5,310\n3,300\n", {}),
    ],
)
def test_logs_as_loggers_write_them(text, options):
    found = crm.Ramps.read(io.StringIO(text), **options)
    assert found.time == (0, 1.5, 3)
    assert list(found.stresses.values()) == [(300.5, 310, 300)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,K\n0,300\n2,310\n1,305\n3,300\n", "goes back in time in line 4"),
        ("time,K\n0,300\n1,\n2,305\n", "has no number in line 3"),
        ("time,K\n2026-01-01,300\n2026-01-02,300\n", "unit="),
        ("Timestamp,K\n46109.9,300\n46110.2,305\n", "spreadsheet's day numbers"),
        ("a,K\n0,300\n1,305\n", "column of times with time="),
    ],
)
def test_bad_logs(text, message):
    with pytest.raises(crm.DataError, match=message):
        crm.Ramps.read(io.StringIO(text))


def test_a_frame_indexed_by_date():
    log = pd.DataFrame({"K": [300, 310]}, pd.to_datetime(["2026-01-01", "2026-01-03"]))
    assert crm.Ramps.read(log, unit="hours") == crm.Ramps([0, 48], K=[300, 310])


def test_a_period_that_leaves_a_step_no_time():
    with warned("left out"):
        assert crm.Steps(at=[8], K=[330, 300]).repeat(8) == crm.Steps([], K=[330]).repeat(8)
    with pytest.raises(crm.ModelError, match="length of a whole cycle"):
        crm.Steps(at=[8], K=[330, 300]).repeat()


def test_a_log_of_steps_and_its_gaps():
    day = crm.Steps.read({"time": [0, 4, 8, 24], "K": [330, 330, 300, 330]}).repeat(24)
    assert day == pickle.loads(pickle.dumps(crm.Steps(at=[8], K=[330, 300]).repeat(24)))
    with warned("gap of 401"):
        crm.Ramps.read({"time": [*range(100), 500], "K": 300})


def test_earlier_exposure_is_carried_forward(tmp_path):
    rows = pd.read_csv(CASES / "start_stop.csv")
    fit = LAW.mle(crm.read(rows.sample(frac=1, random_state=1), **COLUMNS))
    assert_printed(fit.params["log_scale[log(volts)]"], "-1.451")
    units = rows.groupby("id").last().rename(columns={"stop": "time"})[["time", "event"]]
    stepped = LAW.replace(steps=crm.Steps(at=[100], volts=[1, 2])).mle(units)
    fit.save(tmp_path / "fit.nc")
    for at in (None, {"volts": 1.5}):
        assert crm.load(tmp_path / "fit.nc").survival([50, 110], at=at)[LIMITS].to_numpy() == (
            pytest.approx(stepped.survival([50, 110], at=at)[LIMITS].to_numpy(), rel=1e-4)
        )
    assert f"{len(units)} units" in repr(fit)


def histories(n, changes):
    rng = np.random.default_rng(1)
    stop = rng.uniform(0.5, 1.5, (n, changes + 1)).cumsum(axis=1)
    rows = pd.DataFrame({"id": np.arange(n).repeat(changes + 1), "stop": stop.ravel(), "event": 0})
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0.0)
    return crm.read(rows.assign(volts=rng.uniform(1, 3, len(rows)), x=rows["id"] % 2), **COLUMNS)


def test_each_unit_has_its_own_history():
    model, values = LAW.replace(scale="log(volts) + x"), {"shape": 2, "log_scale": [3, -2, 0.4]}
    data = model.given(values, histories(1200, 5)).simulate(1200, end=7, seed=1)
    speed = np.exp(-3 - 0.4 * data["x"]) * data["volts"] ** 2
    exposure = (speed * (data["time"] - data["entry"])).groupby(data["serial"]).sum()
    failed = data["event"] == 1
    expected = np.log(2 * speed[failed] * exposure[data["serial"][failed]].to_numpy()).sum()
    assert model.given(values).loglik(data) == pytest.approx(expected - (exposure**2).sum())
    fit = model.mle(data)
    assert (np.abs(fit.params - [2, 3, -2, 0.4]) < 4 * fit.se).all()


@pytest.mark.parametrize(
    ("start", "event", "message"),
    [(4, 0, "'b' has rows that overlap .row 3"), (6, 0, "has a gap"), (5, 1, "after its failure")],
)
def test_broken_histories(start, event, message):
    rows = {"id": [*"abb"], "start": [0, 0, start], "stop": [3, 5, 9], "event": [1, event, 1]}
    with pytest.raises(crm.DataError, match=message):
        crm.read(rows, **COLUMNS)


def test_schedules_in_files_and_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cycle = crm.Ramps(time=[0, 5, 10], volts=[1, 3, 1]).repeat()
    model = LAW.replace(steps=cycle)
    model.given({"shape": 2, "log_scale": [6, -2]}).simulate(40, seed=1).to_csv(
        "test.csv", index=False
    )
    (tmp_path / "log.csv").write_text("time,volts\n0,1\n5,3\n10,1\n")
    for steps in ('ramps_file = "log.csv"', "time = [0, 5, 10], volts = [1, 3, 1]"):
        text = f'[model]\ncumulative="exposure"\nscale="log(volts)"\nsteps={{{steps}, repeat=true}}'
        (tmp_path / "model.toml").write_text(text)
        assert crm.Model.from_file("model.toml") == model
    flags = (
        "--cumulative exposure --scale log(volts) --ramp-at 0 5 10 --stress volts=1,3,1 --repeat"
    )
    rest = "--use-cycle log.csv --method mle --save fit.nc --json --quiet --report page.html"
    assert cli.main(["fit", "test.csv", *flags.split(), *rest.split()]) == 0
    rows, fit = json.loads(capsys.readouterr().out)["answer"]["mle"]["rows"], crm.load("fit.nc")
    assert fit.model == model
    with unwarned():
        assert rows[0]["estimate"] == pytest.approx(fit.quantile(0.1)["estimate"][0])
    power = -fit.params["log_scale[log(volts)]"]
    mean = (3 ** (power + 1) - 1) / (power + 1) / 2
    assert rows[-1]["estimate"] == pytest.approx(mean ** (1 / power))
    assert fit.plot_survival().child_axes[0].get_ylabel() == "volts"


def test_a_log_in_minutes_and_data_in_hours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("Time (min),volts\n0,1\n300,3\n600,1\n")
    cycle = crm.Ramps(time=[0, 5, 10], volts=[1, 3, 1]).repeat()
    model, in_minutes = LAW.replace(steps=cycle), crm.Ramps.read("log.csv").repeat()
    rows = model.given({"shape": 2, "log_scale": [6, -2]}).simulate(40, seed=1)
    rows.rename(columns={"time": "Time (h)"}).to_csv("test.csv", index=False)
    with pytest.raises(crm.ModelError, match="unit='hours'"):
        LAW.replace(steps=in_minutes).mle("test.csv")
    with unwarned():
        fit = model.mle("test.csv")
    with pytest.raises(crm.ModelError, match="unit='hours'"):
        fit.survival(10, steps=in_minutes)
    with pytest.raises(crm.ModelError, match="unit='hours'"):
        fit.plot_survival(steps=in_minutes)
    flags = "--cumulative exposure --scale log(volts) --ramps-file log.csv --repeat --method mle"
    assert cli.main(["fit", "test.csv", *flags.split(), "--no-plot", "--save", "fit.nc"]) == 0
    assert crm.load("fit.nc").model == model


def test_a_unit_that_converts_nothing():
    with warned("stay in minutes"):
        rows = crm.read({"Time (min)": [30, 90, 100], "event": 1}, unit="hours")
    assert rows["time"].tolist() == [30, 90, 100]
    assert crm.Model().mle(rows).plot_survival().get_xlabel() == "Time (minutes)"
