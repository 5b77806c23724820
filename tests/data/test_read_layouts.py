import datetime
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.cli import main
from bayes_crm.cli.arguments import make_parser
from bayes_crm.cli.request import gather
from bayes_crm.errors import DataError, FitWarning

CASES = Path(__file__).parent / "cases"
DATES = {"time": "out", "in_service": "in", "unit": "days"}
READOUT = {"time": "h", "failures": "bad", "on_test": "n"}


def read(source, **options):
    if isinstance(source, str):
        source = io.StringIO(source.replace(" | ", "\n"))
    data = crm.read(source, **options)
    pd.testing.assert_frame_equal(crm.read(data), data)
    return data


def units(data):
    """Write rows as 5 (exact), 5+ (survivor) or 0-5 (interval), with any count as 5x2."""
    found = []
    for row in data.to_dict("records"):
        start = "" if np.isnan(row.get("last_ok", np.nan)) else f"{row['last_ok']:g}-"
        count = "" if row.get("count", 1) == 1 else f"x{row['count']}"
        found.append(f"{start}{row['time']:g}{'' if row['event'] else '+'}{count}")
    return " ".join(found)


def weibull(data):
    params = crm.Model(scale="1").mle(data).params
    return [params["shape"], params["scale"]]


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("left_code", {"time": "Months", "failed": "Left"}, (1.327, 56.51)),
        ("left_code", {"time": "Months"}, (1.327, 56.51)),
        ("start_end", {"time": "End", "last_ok": "Start", "count": "Frequency"}, (0.685, 3016)),
        ("start_end", {}, (0.685, 3016)),
        ("number_in_group", {"time": "Time to State", "event": "State F/S"}, (1.249, 2393)),
        ("number_in_group", {}, (1.249, 2393)),
        ("readout", {"time": "Hours"}, (0.384, 4.44e6)),
        ("removed", {"event": True}, (1.162, 304.8)),
        ("two_lists", {"time": "Failure Times", "event": True}, (1.404, 692)),
        ("two_lists", {}, (1.404, 692)),
        ("xcn", {"time": "x", "event": "c", "count": "n"}, (7.93, 78.4)),
        ("xcn", {}, (7.93, 78.4)),
    ],
)
def test_cases(name, options, right):
    assert weibull(read(CASES / f"{name}.csv", **options)) == pytest.approx(right, rel=2e-3)


def test_a_blank_start_beside_an_event_column():
    with pytest.warns(FitWarning, match="'Start Time'.*line 2.*left censored"):
        data = read(CASES / "blank_start.csv", time="End Time", last_ok="Start Time")
    assert weibull(data) == pytest.approx((0.685, 3016), rel=2e-3)
    with pytest.warns(FitWarning, match="taken as exact"):
        assert units(read("a,time,event | ,7,1 | 5,9,1", last_ok="a")) == "7 5-9"


def test_right_as_a_word():
    assert units(read(CASES / "right_word.csv", time="Hours")) == "4 10 20+"


def test_truncation():
    data = read(CASES / "right_truncated.csv")
    assert list(data) == ["time", "event", "right_truncation"]
    assert list(data["right_truncation"]) == [100] * 5
    assert read(CASES / "right_truncated.csv", right_truncation=False)["TrunTime"].sum() == 500
    for text in (
        "time,event,TrunTime,TrunType | 5,1,9,Right | 6,0,2,left | 7,1,,",
        "x,c,tl,tr | 5,0,-inf,9 | 6,1,2,inf | 7,0,0,inf",
    ):
        assert read(text).fillna(-1).to_numpy().tolist() == [
            [5, 1, 0, 9],
            [6, 0, 2, -1],
            [7, 1, 0, -1],
        ]


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        ("left,right,qty | 0,5,2 | 5,5,1 | 9,-1,3", {}, "0-5x2 5 9+x3"),
        ("lower upper | . 5 | 5 7 | 9 .", {}, "0-5 5-7 9+"),
        ("time1,time2 | NA,5 | 6,6 | 9,Inf", {}, "0-5 6 9+"),
        ("Pumps |  | Start (h);End (h) | *;5,5 | 9;*", {}, "0-5.5 9+"),
        ("xl,xr,n | 1,2,3 | 4,4,1", {}, "1-2x3 4"),
        ("xl,xr,c,n | 1,2,2,3 | 4,4,1,1 | 5,5,-1,1 | 6,6,0,1", {}, "1-2x3 4+ 0-5 6"),
        ("x,c | 1,0 | 2,1", {"failed": 0}, "1 2+"),
        ("x,c | 1,0 | 2,1", {"failed": 1}, "1+ 2"),
        ("x,c,n | 1,1,4", {}, "1+x4"),
        ("von,bis | ,5 | 9,", {"time": "bis", "last_ok": "von"}, "0-5 9+"),
        ("time,event,last_ok | 7,1, | 9,1,5", {}, "7 5-9"),
        ("time,status,last_ok | 3,L, | 5,I,4 | 6,E, | 9,R,", {}, "0-3 4-5 6 9+"),
        ("time,Censoring | 3,left-censored | 6,None | 9,Right Censored", {}, "0-3 6 9+"),
        ("time,Censor | 3,Failed | 9,Censored", {}, "3 9+"),
        ("time,event | 3,Left | 4,Right | 9,OK", {"failed": ["Left", "Right"]}, "3 4 9+"),
        (
            "a,b,event | 1,,0 | 2,,1 | 3,,2 | 4,5,3",
            {"time": "b", "last_ok": "a", "failed": ["1=exact", "2=left", "3=interval"]},
            "1+ 2 0-3 4-5",
        ),
        (
            "Number in State,Last Inspected (Hr),State F or S,State End Time (Hr) | "
            "2,0,F,5 | 1,7,F,7 | 4,9,S,9",
            {},
            "0-5x2 7 9+x4",
        ),
        ("State (F or S),Time to F or S | F,5 | F,6", {}, "5 6"),
        ("h,n,bad | 5,9,2 | 8,6,0 | 9,6,1", READOUT, "0-5x2 5+ 8-9 9+x5"),
        ("h,bad | 9,1 | 5,2", READOUT | {"on_test": 10}, "5-9 9+x7 0-5x2"),
        ("h,bad | 5,2 | 9,1", READOUT | {"on_test": False}, "0-5x2 5-9"),
        ("h,n,bad,K | 5,4,1,1 | 5,3,0,2 | 9,3,3,1 | 9,3,1,2", READOUT, "0-5 5-9x3 5-9 9+x2"),
        ("time,Units on test,No. failed | 5,9,2 | 9,7,3", {}, "0-5x2 5-9x3 9+x4"),
        ("time,Failed,Censored | 5,2,1 | 9,3,4", {"failures": "Failed"}, "0-5x2 5+ 5-9x3 9+x4"),
        ("time,failed,at risk | 5,1,2 | 9,0,1", {}, "5 9+"),
        ("time,R | 5,2 | 9,", {"event": True, "withdrawn": "R"}, "5 5+x2 9"),
        ("time,removed | 5,2 | 9,0", {"event": True, "withdrawn": False}, "5 9"),
        ("Failures,Suspensions | 5,7 | ,8", {}, "5 7+ 8+"),
        ({"a": [5, 6], "b": [7]}, {"time": "a", "suspensions": "b"}, "5 6 7+"),
        ({"failures": [5], "right_censored": [7, 8]}, {}, "5 7+ 8+"),
        ("in,out | 2024-01-01,2024-01-11 | 2024-01-21,", DATES | {"as_of": "2024-01-31"}, "10 10+"),
        ("in,out | 01/02/2024,13/02/2024", DATES | {"event": True}, "12"),
        ("in,out | 01/02/2024,01/03/2024", DATES | {"event": True, "dayfirst": True}, "29"),
        ("in,out | 01/02/2024,01/03/2024", DATES | {"event": True, "dayfirst": False}, "1"),
        ('in,out | 30-Nov-23,"Dec 2, 2023 12:00"', DATES | {"event": True}, "2.5"),
        (
            {"out": pd.to_datetime(["2024-01-09"]), "last_ok": ["2024-01-03"], "event": [1]},
            DATES | {"in_service": datetime.date(2024, 1, 1)},
            "2-8",
        ),
    ],
)
def test_layouts(source, options, expected):
    assert units(read(source, **options)) == expected


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("Start,End | 1,5 | 2,9", {}, "last_ok='Start'.*entry='Start'"),
        ("Start,End | 1,5 | 9,*", {"time": "End"}, "marks a survivor.*last_ok="),
        ("left,right | , | 1,2 | NA,NA", {}, "no time"),
        ("a,time,kaputt | 1,5,1 | 2,9,0", {"last_ok": "a"}, "event='kaputt'"),
        ("x,c | 1,0 | 2,1", {"time": "x", "event": "c"}, "failed=0"),
        ("time,event | 1,Interval | 2,Right", {"failed": "Interval"}, "last_ok="),
        ("time,status | 1,Left | 2,Right | 3,OK", {}, "sides"),
        ("time,status | 1,Died | 2,Left", {}, "left the study"),
        ("time,status | 1,Failed | 2,Left", {"event": True}, "contradicts"),
        ("h,n,bad | 5,9,1 | 8,8,2 | 9,7,3", READOUT, "cumulative"),
        ("h,bad | 5,6 | 9,6", READOUT | {"on_test": 10}, "cumulative"),
        ("h,bad | 5,6", READOUT | {"on_test": None}, "on_test="),
        ("h,n,bad,pct | 5,9,1,11 | 8,8,2,25", READOUT, "'pct'"),
        ("time,Sample Size,Fail | 5,77,1 | 9,77,1", {}, "failures='Fail'"),
        ("time,Tested,Fail | 5,77,2", {"event": True, "count": "Fail"}, "lose the survivors"),
        ("time,removed | 5,1 | 9,0", {"event": True}, "withdrawn='removed'"),
        ("in,out | 01/02/2024,01/03/2024", DATES, "dayfirst=True"),
        ("in,out | 21/02/03,22/03/04", DATES, "year comes first"),
        ("in,out | 13/02/2024,02/14/2024", DATES, "one way"),
        ("in,out | 2024-01-01,", DATES, "as_of="),
        ("in,out | 2024-01-01,2024-13-01", DATES, "not a date"),
        ("in,out | 2024-01-02,2024-01-01", DATES, "before the unit went"),
        ("in,out,event | 2024-01-01,,1", DATES | {"as_of": "2024-02-01"}, "coded as failed"),
        ("in,out | 2024-01-01,2024-01-02", DATES | {"unit": None}, "unit="),
        ("time,event,right_truncation | 5,1,4", {}, "earlier"),
        ("time,event,right_truncation | 5,0,9", {}, "survivor"),
    ],
)
def test_questions(source, options, message):
    with pytest.raises(DataError, match=message):
        read(source, **options)


def test_flags_and_model_files(tmp_path, capsys):
    def gathered(*words):
        return units(gather(make_parser().parse_args(["fit", *map(str, words)])).frame)

    file, model = tmp_path / "a.csv", tmp_path / "a.toml"
    file.write_text("time,bad\n01/03/2024,2\n")
    flags = "--failures bad --on-test 5 --in-service 2024-01-01 --unit days"
    assert gathered(file, *flags.split(), "--dayfirst", "False") == "0-2x2 2+x3"
    assert main(["fit", str(file), *flags.split()]) == 1
    assert "--dayfirst" in capsys.readouterr().err
    model.write_text(
        'format = 1\n[model]\n[data]\nfile = "a.csv"\nfailures = "bad"\non_test = 5\n'
        'in_service = 2024-01-01\nunit = "days"\ndayfirst = true\n'
    )
    assert gathered(model) == "0-60x2 60+x3"
    gathered(CASES / "blank_start.csv", "--time", "End Time", "--last-ok", "Start Time")
    assert "left censored" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Failures,Suspensions\n10,50\n#DIV/0!,60\n30,\n", "'Failures'.*line 3.*#DIV/0!"),
        ("Failures,Suspensions\n10,50\n20,#DIV/0!\n30,70\n", "'Suspensions'.*line 3.*#DIV/0!"),
        ("Failures,Suspensions\n10,50\n20,60\nTotal,110\n", "'Failures'.*line 4.*Total"),
        ("Start,End\n*,10\n10,#DIV/0!\n20,30\n30,*\n", "'End'.*line 3.*#DIV/0!"),
        ("Start,End,Freq\n0,10,2\n10,20,3\n20,,4\nTotal,,9\n", "'Start'.*line 5.*Total"),
        ("Start,End\nMonday,Friday\nTuesday,Sunday\n", "no column 'time'"),
    ],
)
def test_a_bad_cell_in_a_known_layout_is_named(text, message):
    with pytest.raises(DataError, match=message):
        crm.read(io.StringIO(text))
