"""The clocks of logs: dates, times of day and time zones."""

import datetime
import io

import pandas as pd
import pytest

import bayes_crm as crm
from tests.support import CASES, warned


def hours(source, **options):
    if isinstance(source, str):
        source = io.StringIO(source.replace(" | ", "\n"))
    return crm.Ramps.read(source, **{"unit": "hours"} | options).time


def stamps(*cells, **options):
    return hours({"Timestamp": cells, "c": 20}, **options)


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("event_row", "Temp, °C", (0, 1, 2)),
        ("am_pm", "Temp", (0, 2)),
        ("milliseconds", "101 (C)", (0, 1)),
        ("channel_table", "101 (C)", (0, 1)),
    ],
)
def test_cases(name, column, expected):
    assert hours(CASES / f"log_{name}.csv", stresses={"c": column}) == expected


@pytest.mark.parametrize("name", ['"Time, GMT+02:00"', "Local Time", "Uhrzeit", "Hour", "", "Time"])
@pytest.mark.parametrize("time", [None, "Date"])
def test_the_time_of_day_under_any_header(name, time):
    text = (CASES / "log_clock_header.csv").read_text().replace('"Time, GMT+02:00"', name)
    found = hours(text, time=time)
    assert found == tuple(range(len(text.splitlines()) - 1))


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,c | 3/14/2024,23:00,1 | 3/15/2024,0:30,2",
        "Date,Time,c | 3/14/2024,11:00 PM,1 | 3/15/2024,12:30 a.m.,2",
        "Date,Time,c | 3/14/2024,22:30:00,1 | 3/14/2024,24:00:00,2",
        "Datum,Time,c | 14.03.2024,23:00:00,1 | 15.03.2024,00:30:00,2",
        "Date,Time,c | 3/14/2024 23:00,23:00:00,1 | 3/15/2024 0:30,00:30:00,2",
        "Date,Time,c | 3/14/2024 12:00,23:00:00,1 | 3/15/2024 12:00,00:30:00,2",
        "Date,Time,c | 2024-03-31,01:00+01:00,1 | 2024-03-31,03:30+02:00,2",
        "Timestamp,Time,c | 3/14/2024 23:00,0:00:00,1 | 3/15/2024 0:30,1:30:00,2",
        'Time,c | "3/31/2024, 11:00:00 AM",1 | "3/31/2024, 12:30:00 PM",2',
        'Time,c | "Mar 31, 2024, 11 AM",1 | "Mar 31, 2024, 12:30\u202fPM",2',
        "Time,c | 2024-03-31 01:00 GMT+1,1 | 2024-03-31 03:30 GMT+2,2",
        "Time,c | 2024-03-31 01:00 UTC+01:00,1 | 2024-03-31T01:30:00Z,2",
        "Time,c | 10-Mar-24 1:00 AM GMT-0500,1 | 10-Mar-24 1:00 PM UTC+5:30,2",
        "Date Time - GMT -05:00,c | 2024-03-14 10:00:00.250,1 | 2024-03-14 11:30:00:250,2",
        "Date,2024-03-14 | Operator,Kim | Time,c | 2024-03-14 10:00,1 | 2024-03-14 11:30,2",
        "Date,Time,Half,c | 3/14/2024,11:00,AM,1 | 3/14/2024,12:30,PM,2",
        "Date,Time,Half,c | 3/14/2024,12:00,AM,1 | 3/14/2024,1:30,AM,2",
        "Time,Zone,c | 2024-03-31 01:00,+01:00,1 | 2024-03-31 03:30,+02:00,2",
        "Time (ms),c | 0,1 | 5400000,2",
        "Time,c | min,°C | 0,1 | 90,2",
        "Time,c | Seconds,°C | 0,1 | 5400,2",
        "TOA5,CR1000 | TIMESTAMP,RECORD,c | TS,RN,Deg C | ,,Avg | 2024-03-14 10:00:00,0,1 | "
        "2024-03-14 11:30:00,1,2",
    ],
)
def test_an_hour_and_a_half(text):
    found = crm.Ramps.read(io.StringIO(text.replace(" | ", "\n")), unit="hours")
    assert found == crm.Ramps([0, 1.5], c=[1, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Zeit,c | 3/14/2024,1000,1 | 3/14/2024,1100,2 | 3/15/2024,0,3", "repeats a date"),
        ("Date,c | 3/14/2024 0:00,1 | 3/14/2024 0:00,2", "repeats a date"),
        ("Date,a,b,c | 3/14/2024,1:00,2:00,1", "'a' or 'b'.*time="),
        ("Date,Time,c | 3/14/2024 9:00,11:00,1 | 3/14/2024 10:00,12:00,2", "time='Date'"),
        ("Date,Time,c | 3/14/2024,11:00,1 | 3/14/2024,13:00 PM,2", "not a time of day in line 3"),
        ("Time,c | 11:00 AM,1 | 1:00 PM,2", "no dates"),
        ("Time,c | 2024-03-14 10:00+02:00,1 | 2024-03-14 11:00,2", "but none in line 3"),
        ("Time,c | 2024-03-14 10:00 CST,1", "not a date in line 2"),
        ("Time,c | 2024-03-14 10:00,1 | ,2", "no date in line 3"),
        ("Time,c | kh,V | 0,1 | 1,2", "in kh"),
        ("Time,c | 2024-10-27 01:30,1 | 2024-10-27 02:30,1 | 2024-10-27 02:00,2", "summer time"),
    ],
)
def test_questions(text, message):
    with pytest.raises(crm.DataError, match=message):
        hours(text)


def test_a_jump_among_whole_days():
    with warned("rows 2, 3.*a jump"):
        assert stamps("2024-01-01", "2024-01-02", "2024-01-02", "2024-01-04") == (0, 24, 24, 72)


def test_the_year_first():
    path = CASES / "log_year_first.csv"
    for options in ({}, {"dayfirst": True}):
        with pytest.raises(crm.DataError, match="yearfirst=True"):
            hours(path, **options)
    assert hours(path, yearfirst=True)[-1] == 29
    assert hours(path, dayfirst=True, yearfirst=False)[-1] == 17_501
    assert stamps("31.12.23 23:00", "01.01.24 01:00", dayfirst=True) == (0, 2)


@pytest.mark.parametrize(
    ("zone", "start", "step", "message"),
    [
        ("Europe/Berlin", "2024-03-31", "30min", "to summer time.*row 5.*too late"),
        ("America/Chicago", "2023-03-12", "h", "to summer time.*row 3"),
        ("Australia/Sydney", "2024-10-05", "6h", "to summer time.*row 6"),
        ("Europe/Berlin", "2024-10-27", "h", "from summer time.*row 4.*too early"),
    ],
)
def test_summer_time(zone, start, step, message):
    zoned = pd.date_range(start, periods=8, freq=step, tz=zone)
    right = tuple((zoned - zoned[0]) / pd.Timedelta(hours=1))
    assert hours(pd.DataFrame({"c": 20}, zoned)) == right
    assert hours(pd.DataFrame({"time": zoned, "c": 20})) == right
    assert stamps(*map(str, zoned)) == right
    with warned(message):
        stamps(*zoned.strftime("%Y-%m-%d %H:%M"))
    hours({"Time, GMT+01:00": zoned.strftime("%Y-%m-%d %H:%M"), "c": 20})  # a fixed offset


def test_a_missing_hour_on_another_night_is_no_summer_time():
    assert stamps(*(f"2024-06-12 {hour}:00" for hour in (0, 1, 3, 4))) == (0, 1, 3, 4)


def test_dates_and_times_as_a_workbook_gives_them():
    days = [datetime.date(2024, 3, 14), datetime.datetime(2024, 3, 15)]
    for times in ([datetime.time(23), datetime.time(1)], pd.to_timedelta([23, 1], "h")):
        assert hours({"Date": days, "When": times, "c": 20}) == (0, 2)
