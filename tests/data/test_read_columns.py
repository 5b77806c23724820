from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from bayes_crm.data import read
from bayes_crm.errors import DataError

NAN = np.nan
BASE = {"time": [10, 20, 30], "event": [1, 1, 0]}


def checked(columns, **options):
    data = read(BASE | columns, **options)
    pd.testing.assert_frame_equal(read(data), data)
    return data


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [1, NAN, 3]}, "no time in row 2"),
        ({"time": [-1, -2, 3]}, "negative in rows 1, 2"),
        ({"time": [1, 2, np.inf]}, "infinite in row 3"),
        ({"time": [0, 2, 0]}, "failure at time 0 in row 1 "),
        ({"time": [True, True, False]}, "not a number"),
        ({"time": [1j, 2, 3]}, "not a number"),
        ({"time": pd.date_range("2024-01-01", periods=3)}, "has a date"),
        ({"time": ["01.02.2024", "2", "3"]}, "has a date"),
        ({"time": ["1:30:00", "2:00:00", "0"]}, "unit="),
        ({"time": pd.to_timedelta([1, 2, 3], unit="h")}, "unit="),
        ({"time": ["1:30", "2:00", "3:00"]}, "minutes:seconds"),
        ({"Time": [1, 2, 3]}, "'time' or 'Time'"),
        ({"count": [1, 1.5, 2]}, "whole number.*row 2"),
        ({"count": [1, -1, 1e30]}, "rows 2, 3"),
        ({"count": [1, NAN, 2]}, "no count in row 2"),
        ({"count": [0, 0, 0]}, "0 in every row"),
        ({"entry": [-1, 0, 0]}, "negative"),
        ({"entry": [0, 0, 31]}, "later than.*row 3"),
        ({"entry": [10, 0, 0]}, "equals.*row 1"),
        ({"entry": ["1+", 0, 0]}, "mark"),
        ({"last_ok": [-1, 0, 0]}, "negative"),
        ({"last_ok": [11, 0, 31]}, "rows 1, 3"),
        ({"last_ok": [4, 0, 0], "entry": [5, 5, 5]}, "before the unit's entry in row 1 "),
        ({"cause": ["a", "b", "A"]}, "survivor a cause.*row 3"),
        ({"cuont": [1, 2, 9]}, "count='cuont'"),
        ({"left_censored": [True, False, False]}, "taken as exact"),
        ({"Qty": [1, 2, 9]}, "count='Qty'"),
        ({"freq": [1, "two", 9]}, "count='freq'"),
        ({"Entry (h)": [1, 2, 0]}, "entry='Entry"),
        ({"Last inspection": [0, 10, NAN]}, "last_ok='Last"),
        ({"start": [0, 10, 20]}, "entry='start'.*last_ok='start'"),
    ],
)
def test_bad_values(columns, message):
    with pytest.raises(DataError, match=message):
        read(BASE | columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "tmie"}, "Did you mean 'time'"),
        ({"time": "time", "entry": "time"}, "both name"),
        ({"count": ["a"]}, "name of a column"),
        ({"unit": "m"}, "not a unit"),
        ({"decimal": ";"}, "not a decimal mark"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DataError, match=message):
        read(BASE, **options)


def test_optional_columns():
    data = checked(
        {
            "PROFILE": [1.0, "1", " b"],
            "Cause": [2.0, NAN, 0],
            "Last OK": [0, 20, 25],
            "entry": [5, None, 30],
            "count": ["2", "0", "3.0"],
        }
    )
    expected = {
        "time": [10.0, 20, 30],
        "event": [1, 1, 0],
        "count": [2, 0, 3],
        "entry": [5.0, 0, 30],
        "last_ok": [0, NAN, NAN],
        "cause": ["2", NAN, NAN],
        "profile": ["1", "1", "b"],
    }
    pd.testing.assert_frame_equal(data, pd.DataFrame(expected))


@pytest.mark.parametrize("placeholder", [0, "-", "none", "end of test", None])
def test_survivors_have_no_cause(placeholder):
    causes = checked({"cause": ["Crack", "crack ", placeholder]})["cause"]
    assert list(causes.fillna("")) == ["Crack", "Crack", ""]


def test_lookalikes_can_be_settled():
    assert list(checked({"Qty": [1, 2, 9]}, count="qty")["count"]) == [1, 2, 9]
    data = checked({"freq": [50, 60, 50]}, count=False)
    assert (list(data["count"]), list(data["freq"])) == ([1, 1, 1], [50, 60, 50])
    assert "count" not in checked({"freq": [0.5, 2, 2], "start": ["May", "May", "June"]})


def test_an_option_displaces_the_column_of_that_name():
    data = checked({"hours": [1, 2, 3]}, time="hours")
    assert (list(data["time"]), list(data["time_original"])) == ([1, 2, 3], [10, 20, 30])


@pytest.mark.parametrize(
    "times",
    [
        ["1:30:00", "26:00:00", "0:00:36,0+"],
        ["01:30:00", "1 day, 2:00:00", "0 days 00:00:36"],
        pd.to_timedelta([5400, 93600, 36], unit="s"),
        np.array([5400, 93600, 36], "timedelta64[s]"),
    ],
)
def test_durations(times):
    assert list(checked({"time": times}, unit="hours")["time"]) == [1.5, 26, 0.01]


def test_durations_do_not_mix_with_numbers():
    assert list(checked({"entry": ["0:02:00", "0", ""]}, unit="min")["entry"]) == [2, 0, 0]
    with pytest.raises(DataError, match="another kind of value in row 2"):
        read(BASE | {"time": ["1:30:00", "45", "2:00:00"]}, unit="hours")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["5", " 7", "10"], [5, 7, 10]),
        (["2,5", "", "-"], [2.5, NAN, NAN]),
        (["−40", "NA", Decimal("1.5")], [-40, NAN, 1.5]),
        (["Red ", "red", "red"], ["red", "red", "red"]),
        (["leak.", "\uff4c\uff45\uff41\uff4b", "leak"], ["leak", "leak", "leak"]),
        (["None", "Na", "N/A"], ["None", "Na", NAN]),
        (["none", "5", "10"], ["none", "5", "10"]),
        (["+", "-", "+"], ["+", "-", "+"]),
        (pd.array([1, None, 3], "Int64"), [1, NAN, 3]),
        (pd.array([1, 2, 3], "Int64"), [1, 2, 3]),
        (pd.array([True, None, False], "boolean"), [1, NAN, 0]),
        (pd.array(["a", None, "A"], "string"), ["A", NAN, "A"]),
        ([[1], [2], [3]], [[1], [2], [3]]),
        (pd.date_range("2024-01-01", periods=3), pd.date_range("2024-01-01", periods=3)),
        (pd.Categorical(["2", "1", "2"], ["2", "1"]), pd.Categorical(["2", "1", "2"], ["2", "1"])),
        (
            pd.Categorical(["low", "low ", "high"], ["low", "low ", "high"], ordered=True),
            pd.Categorical(["low", "low", "high"], ["low", "high"], ordered=True),
        ),
    ],
)
def test_covariates(cells, expected):
    pd.testing.assert_series_equal(checked({" X ": cells})["X"], pd.Series(expected, name="X"))


def test_long_serial_numbers_stay_apart():
    serials = [str(10**17 + offset) for offset in range(3)]
    assert list(checked({"serial": serials})["serial"]) == serials


@pytest.mark.parametrize("dtype", ["float32", "Float32", "Float64", "object", "category", "string"])
def test_types_of_time(dtype):
    times = pd.Series([0.1, 20, 30]).astype(dtype)
    assert list(checked({"time": times})["time"]) == [0.1, 20, 30]


def test_any_index_and_the_callers_frame():
    frame = pd.DataFrame(BASE | {"time": [3.0, 1, 2], "kv": [5.0, 6, 7]}, index=["b", "b", "a"])
    before = frame.copy()
    data = read(frame)
    pd.testing.assert_frame_equal(data, before.reset_index(drop=True))
    data.loc[0, ["time", "kv"]] = 99
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(read(frame.set_index(["time", "event"])), read(frame))


def test_an_edited_result_is_checked_again():
    data = read(BASE)
    data.loc[1, "time"] = -1
    with pytest.raises(DataError, match="negative in row 2"):
        read(data)
