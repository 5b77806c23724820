"""Columns and rows that are known by the words in their names."""

import io

import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.data.unused_columns.unused import unused_column_warnings
from tests.support import CASES, assert_printed, warned

BASE = {"time": [11.2, 25.1, 37.9, 50.3], "event": [1, 1, 1, 0]}


def read(text, **options):
    return crm.read(io.StringIO(text), **options)


def test_surpyval_s_start_stop_rows_are_histories():
    data = crm.read(CASES / "i_xl_xr_c.csv")
    assert data["serial"].nunique() == 40
    assert_printed(crm.Model(rate="z").mle(data).params["shape"], "1.8833")
    named = pd.read_csv(CASES / "i_xl_xr_c.csv").rename(columns={"i": "id"})
    with pytest.raises(crm.DataError, match=r"entry='xl'.*serial="):
        crm.read(named)
    pd.testing.assert_frame_equal(crm.read(named, serial="id"), data)


def test_surpyval_s_intervals_stay_intervals_beside_an_index():
    data = read("i,xl,xr,c\n1,2,5,2\n2,7,7,0\n3,9,9,1")
    assert list(data["last_ok"].fillna(-1)) == [2, -1, -1]


@pytest.mark.parametrize(
    "name",
    [
        *("n_events", "NumFailures", "Frequencies", "failure count", "No. of Failures", "# Units"),
        *("Total units", "QTY_FAILED", "nevents", "Count of items", "Number in group", "Pcs"),
    ],
)
def test_a_name_that_says_count_stops_the_reading(name):
    with pytest.raises(crm.DataError, match=f"count={name!r}"):
        crm.read(BASE | {name: [2, 4, 3, 4]})


@pytest.mark.parametrize(
    "name", ["Bearing count", "nPumps", "NumBulbs", "# of fans", "case_freq_x"]
)
def test_a_number_of_something_else_draws_a_warning(name):
    (message,) = unused_column_warnings(crm.read(BASE | {name: [2, 4, 3, 4]}), [name])
    assert f"count={name!r}" in message


@pytest.mark.parametrize(
    "name", ["Unit number", "Part No", "Item #", "No.", "country", "cycle_count", "freq_Hz", "unit"]
)
def test_serials_and_stresses_are_not_counts(name):
    assert not unused_column_warnings(crm.read(BASE | {name: [2, 4, 3, 4]}), [name])


def test_counts_give_the_fits_of_scipy():
    model = crm.Model(scale="1")
    assert_printed(model.mle(CASES / "frequencies.csv").params, "2.1423 19.293")
    data = crm.read(CASES / "n_events.csv", count="n_events")
    assert_printed(model.mle(data).params, "2.8165 935.60")


@pytest.mark.parametrize("name", ["Hours", "HRS", "Cycles to failure", "Life (h)", "test_days"])
@pytest.mark.parametrize("title", ["", "Lamp test,run 4,May\n\n"])
def test_the_only_column_that_could_be_the_time(name, title):
    data = read(f"{title}Oven,{name},Status\n85,412,F\n85,700,S")
    assert data.to_dict("list") == {"time": [412, 700], "event": [1, 0], "Oven": [85, 85]}


@pytest.mark.parametrize("names", ["Hours,Cycles", "Days,futime", "Age (years),y", "Month,y"])
def test_a_time_that_is_in_doubt_must_be_named(names):
    with pytest.raises(crm.DataError, match="time="):
        read(f"{names},Status\n5,412,F\n8,700,S")


@pytest.mark.parametrize(
    "foot",
    ["Total,60,2", "TOTAL:,,2", "Sum,60,", ",Total,2", ",60,2", ",,2", "Total,60,2\nMean,20,"],
)
def test_a_row_of_totals_is_refused_as_that(foot):
    with pytest.raises(crm.DataError, match="totals in line 5"):
        read(f"unit,time,event\nA,10,1\nB,15,1\nC,35,0\n{foot}")


def test_a_total_is_not_one_more_failure():
    with pytest.raises(crm.DataError, match="totals in line 4"):
        read("unit,time\nA,10\nB,15\nTotal,25", event=True)
    with pytest.raises(crm.DataError, match="totals in line 4"):
        read("time,status\n10,F\n15,S\n25,2")


def test_a_sum_by_chance_and_a_total_loss_are_units():
    assert len(read("time,event,count\n1,1,1\n2,1,1\n3,0,2")) == 3
    assert len(read("time,event,loss\n1,1,Partial\n2,1,Partial\n4,1,Total")) == 3


def test_sound_histories_draw_no_advice():
    visits = pd.read_csv(CASES / "visits.csv")
    data = crm.read(visits.assign(day=visits["start"]), time="stop", entry="start", serial="id")
    assert not crm.Model(rate="age + dose").mle(data).warnings


def test_the_serial_that_is_suggested_is_not_an_age():
    with warned("serial='id'"):
        crm.Model(rate="dose").mle(crm.read(CASES / "visits.csv", time="stop", entry="start"))


def test_a_profile_is_found_whether_or_not_it_ends_in_point_0():
    data = {"time": [3, 5, 8, 9], "event": 1, "profile": ["2.0", "2.5"] * 2}
    steps = {"2.0": crm.Steps(volts=2), "2.5": crm.Steps(volts=2.5)}
    fit = crm.Model("exponential", steps=steps, scale="log(volts)").mle(data)
    for profile, mean in [("2.0", 5.5), (2, 5.5), (2.5, 7)]:
        assert fit.mean_life(at={"profile": profile})["estimate"].item() == pytest.approx(mean)
    with pytest.raises(crm.ModelError, match="differ by more"):
        crm.Model(steps=steps | {"2": crm.Steps(volts=3)})
