"""Nevada charts, last-seen dates, and rows of units."""

import datetime

import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.cli.arguments import make_parser
from bayes_crm.cli.request import gather
from bayes_crm.data.time_unit import unit_of
from tests.data.test_read_layouts import DATES, read, units, weibull
from tests.support import CASES, warned

FLEET = {"in_service": "first_seen", "time": "failed_on", "unit": "days"}


def test_a_last_seen_date_for_each_unit():
    data = read(CASES / "last_seen.csv", as_of="last_seen", **FLEET)
    assert len(data) == 8
    assert weibull(data) == pytest.approx((2.0361, 285.64), rel=1e-4)
    for start in ("first_seen", "2023-01-01"):
        with pytest.raises(crm.DataError, match="as_of='last_seen'"):
            read(CASES / "last_seen.csv", suspensions="last_seen", **FLEET | {"in_service": start})
    with pytest.raises(crm.DataError, match=r"'seen' has no date.*line 3"):
        read("in,out,seen | 2024-01-01,2024-01-02, | 2024-01-01,,", as_of="seen", **DATES)
    with warned("last seen"):
        read("time,seen | 5,5 | ,9 | 7,7", suspensions="seen")


def test_months_zones_and_years():
    one = DATES | {"event": True}
    assert units(read("in,out | 2020-01-01,2024-01-01", **one | {"unit": "months"})) == "48"
    assert units(read("in,out | 2024-01-01 12:00 GMT+2,2024-01-01 22:00Z", **one)) == "0.5"
    text = "in,out | 21.04.08,21.04.28"
    with pytest.raises(crm.DataError, match="yearfirst=True"):
        read(text, dayfirst=True, **one)
    assert units(read(text, yearfirst=True, **one)) == "20"
    zoned = pd.to_datetime(["2024-03-30", "2024-04-01"]).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"in": zoned[0], "out": [zoned[1], pd.NaT]})
    assert units(read(frame, as_of="2024-04-02", **DATES | {"unit": "hours"})) == "47 72+"


def test_the_nevada_case():
    data = read(CASES / "nevada.csv", shipped="Shipped")
    assert data.groupby("event")["count"].sum().tolist() == [606, 24]
    assert weibull(data) == pytest.approx((1.6924, 14.496), rel=1e-4)
    assert unit_of(data) == "months"
    words = ["fit", str(CASES / "nevada.csv"), "--shipped", "Shipped"]
    pd.testing.assert_frame_equal(gather(make_parser().parse_args(words)).frame, data)


@pytest.mark.parametrize(
    "source",
    [
        "Returns |  | m,n,Feb,Mar | Jan,9,,2 | Feb,5,,1",
        "m,n,2024-01,2024-02 | 2023-12,9,0,2 | 2024-01,5,0,1",
        "m,n,Jan,Feb,Mar | Jan,9,,0,2 | Feb,5,,,1",
        "m,n,February,March | 2024-01,9,,2 | 2024-02,5,0,1",
        "n,a,b | 9,0,2 | 5,,1",
        "m,n,1,2 | 1,9,0,2 | 2,5,1,",
        {
            "m": pd.to_datetime(["2024-01-01", "2024-02-01"]),
            "n": [9, 5],
            datetime.date(2024, 2, 1): [0, 0],
            datetime.date(2024, 3, 1): [2, 1],
        },
    ],
)
def test_forms_of_one_chart(source):
    assert units(read(source, shipped="n")) == "1-2x2 2+x7 0-1 1+x4"


def test_a_month_with_no_shipment_and_returns_in_the_month_of_shipping():
    text = "m,n,Feb,Mar,Apr | Mar,5,,,1 | Jan,9,,,2"
    assert units(read(text, shipped="n")) == "0-1 1+x4 2-3x2 3+x7"
    with warned("period in which they were shipped"):
        data = read("m,n,Jan,Feb | Jan,9,0,2 | Feb,5,,1", shipped="n")
    assert units(data) == "1-2x2 2+x7 0-1 1+x4"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("m,n,Feb,Mar,Total | Jan,9,1,2,3", {}, "'Total'"),
        ("m,n,Feb,Mar,Price | Jan,9,1,2,3", {}, "'Price'"),
        ("m,n,Feb | Jan,9,1 | Total,9,1", {}, "row of totals"),
        ("m,n,Feb,Mar,May | Jan,9,1,2,3", {}, "evenly"),
        ("m,n,Mar,Apr | Jan,9,1,2 | Mar,5,,1", {}, "'m' is neither.*line 2"),
        ("m,n,Feb,Mar | Jan,9,1,2 | Mar,5,1,", {}, "before the period of shipment"),
        ("m,n,March,April | Jan,9,1,2 | Feb,5,,1", {}, "does not follow"),
        ("m,n,2024-02,2024-03 | Jan,9,1,2 | Apr,5,,1", {}, "does not follow.*line 3"),
        ("n,a,b | 9,1,2 | 5,0,1", {}, "line 3"),
        ("n,a,b | 2,1,2", {}, "less than the returns"),
        ("m,n | Jan,9", {}, "to the right"),
        ("m,k,Feb | Jan,9,1", {}, "shipped='n' names no column"),
        ("n,a | 9,1", {"time": "a"}, "Leave out time="),
        ("n,Feb,Mar | 9,1,1", {"unit": "days"}, "in months"),
    ],
)
def test_charts_in_doubt(text, options, message):
    with pytest.raises(crm.DataError, match=message):
        read(text, shipped="n", **options)


@pytest.mark.parametrize("row", ["h,,kV", "[hours],-,[kV]", "Hours,F/S,1/s"])
def test_a_row_of_units(row):
    data = read(f"time,event,kv | {row} | 5,1,2 | 9,0,3")
    assert data.to_dict("list") == {"time": [5, 9], "event": [1, 0], "kv": [2, 3]}
    assert unit_of(data) == "hours"


def test_a_unit_with_no_time_is_no_row_of_units():
    with pytest.raises(crm.DataError, match="line 2"):
        read("time,status | ,S | 5,F | 9,S")
    with pytest.raises(crm.DataError, match="negative in row 3"):
        read({"time": ["h", 5, -1], "event": ["", 1, 1]})
