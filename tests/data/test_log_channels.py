"""The readings of logs, and the flags that choose them."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.cli import main
from bayes_crm.cli.arguments import make_parser
from bayes_crm.cli.request import gather
from tests.support import CASES, warned

HOBO = (
    '"Plot Title: shed"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 1)","Coupler Detached",'
    '"Stopped"\n1,03/14/24 09:58:02 AM,,Logged,\n2,03/14/24 10:00:00 AM,21.5,,\n'
    "3,03/14/24 10:07:00 AM,,Logged,\n4,03/14/24 12:00:00 PM,24,,Logged\n"
)


def read(text, **options):
    return crm.Ramps.read(io.StringIO(text.replace(" | ", "\n")), **options)


def test_rows_of_events():
    assert read(HOBO, unit="hours", stresses={"c": "Temp"}) == crm.Ramps([0, 2], c=[21.5, 24])
    assert list(read(HOBO, unit="hours").stresses) == ["Temp, °C (LGR S/N: 1)"]
    with pytest.raises(crm.DataError, match="no number in line 5"):
        read(HOBO.replace("07:00 AM,,Logged", "07:00 AM,,"), unit="hours")


@pytest.mark.parametrize(
    "text",
    [
        "time,c,Bemerkung | 0,1, | 1,2,",
        "time,c,Bemerkung | 0,1,door 2 open | 1,2,",
        "time,c,Notes | 0,1, | 1,2,7",
    ],
)
def test_remarks_are_no_stress(text):
    assert read(text) == crm.Ramps([0, 1], c=[1, 2])
    assert crm.Ramps.read(pd.read_csv(io.StringIO(text.replace(" | ", "\n")))) == read(text)


def test_two_channels_of_one_name():
    text = "time,Temp,Temp | 0,1,3 | 1,2,4"
    assert read(text, stresses={"c": "Temp #2"}) == crm.Ramps([0, 1], c=[3, 4])
    frame = pd.DataFrame([[0, 1, 3], [1, 2, 4]], columns=["time", "Temp", "Temp"])
    assert crm.Ramps.read(frame) == read(text)
    with pytest.raises(crm.DataError, match="'Temp #1' or 'Temp #2'"):
        read(text, stresses={"c": "Temp"})


def test_an_overload_is_refused():
    with pytest.raises(crm.DataError, match="overload in line"):
        crm.Ramps.read(CASES / "log_overload.csv")


@pytest.mark.parametrize("size", [12, 200])
@pytest.mark.parametrize("swing", [0, 0.2, 40])
@pytest.mark.parametrize("code", [999.9, -9999])
def test_an_error_code_is_named(size, swing, code):
    levels = 85 + swing * np.sin(np.arange(size))
    levels[7] = code
    with warned(f"{code:g} in row 8,"):
        crm.Steps.read({"time": range(size), "c": levels})


def test_a_sensor_stuck_on_a_code():
    levels = 85 + np.sin(np.arange(200))
    levels[50:70] = 999.9
    with warned("rows 51, 52"):
        crm.Ramps.read({"time": range(200), "c": levels})


@pytest.mark.parametrize(
    "levels",
    [[1, 2, 4, 8, 16], [0] * 95 + [5] * 5, [85] * 99 + [85.5], [25, 125, 125, 25], [0, 5] * 50],
)
def test_real_changes_draw_no_warning(levels):
    found = crm.Ramps.read({"time": range(len(levels)), "c": levels})
    assert found.stresses["c"] == tuple(levels)


@pytest.mark.parametrize("kind", [crm.Steps, crm.Ramps])
def test_a_reading_that_does_most_of_the_damage(kind):
    model = crm.Model("exponential", scale="volts")
    fit = model.mle({"time": [np.exp(9), np.exp(1)], "event": 1, "volts": [0, 8]})
    volts = 2 + 2 * np.sin(np.arange(25))
    fit.survival(5, steps=kind.read({"time": range(25), "volts": volts}))  # gives no warning
    volts[7] = 7.5  # too near the rest to be taken for an error code
    log = kind.read({"time": range(25), "volts": volts})
    with pytest.warns(crm.FitWarning, match="volts = 7.5, at time 7 .level 8") as caught:
        fit.survival(5, steps=log)

    def damage(levels):
        grid = np.arange(0.0005, 24, 0.001)
        return np.exp(np.interp(grid if kind is crm.Ramps else grid // 1, range(25), levels)).sum()

    ratio = damage(volts) / damage(np.where(np.arange(25) == 7, volts[6], volts))
    stated = re.search(r"24 by ([\d.]+)\. ", str(caught[0].message))
    assert float(stated[1]) == pytest.approx(ratio, rel=5e-3)
    with pytest.warns(crm.FitWarning, match=re.escape(stated[0])):
        model.given(fit.params).survival(5, steps=log)


def test_a_column_is_chosen_and_renamed_by_the_command(tmp_path, monkeypatch, capsys):
    def gathered(*words):
        return gather(make_parser().parse_args(["fit", *words]))

    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("Time (h),event\n1,1\n2,1\n4,0\n")
    rows = "".join(f"01/02/2024 {at}:00,{c},9\n" for at, c in enumerate([20, 21, 999.9, 22]))
    (tmp_path / "log.csv").write_text("When,Oven (C),Room\n" + rows)
    (tmp_path / "m.toml").write_text(
        '[data]\nfile = "a.csv"\n[model]\nscale = "c"\nsteps = { ramps_file = "log.csv", '
        'time = "When", unit = "hours", dayfirst = true, stresses = { c = "Oven" } }\n'
    )
    expected = crm.Model(steps=crm.Ramps([0, 1, 2, 3], c=[20, 21, 999.9, 22]), scale="c")
    flags = ["a.csv", "--scale=c", "--ramps-file=log.csv", "--log-time=When", "--log-stress=c=Oven"]
    for words in (["m.toml"], [*flags, "--log-dayfirst"]):
        assert gathered(*words).model == expected
        assert "999.9 in line 4" in capsys.readouterr().err
    assert main(["fit", *flags]) == 1
    assert "--log-dayfirst True" in capsys.readouterr().err
    assert main(["fit", "a.csv", "--log-time", "When"]) == 1
    assert "needs --ramps-file" in capsys.readouterr().err
