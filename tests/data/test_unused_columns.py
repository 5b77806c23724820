"""Unused columns are judged by their values, and rows that repeat a unit are noticed.

Run this file as a module to print the rates of alarms on simulated tables.
"""

import re
import warnings
import zlib

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.data.unused_columns.unused import repeated_unit_warnings, unused_column_warnings
from tests.cases import Case

NAN = np.nan
SIZES = [5, 8, 12, 20, 50, 100, 1000, 10_000]


def table(time, event=1, **columns):
    return pd.DataFrame({"time": np.asarray(time, float), "event": event, **columns})


def alarms(frame, name="col3"):
    return unused_column_warnings(frame, [name])


def lives(rng, n):
    return 10 ** rng.uniform(1, 4.5) * rng.weibull(rng.uniform(0.8, 4), n)


def grid_for(rng, life):
    step = float(f"{np.quantile(life, rng.uniform(0.4, 0.95)) / 8:.1g}")
    steps = np.arange(1, rng.integers(5, 14)) if rng.random() < 0.6 else [1, 2, 4, 6, 10]
    return np.round(step * np.array(steps), 6)


def inspect(rng, life):
    edges = np.r_[0, grid_for(rng, life)]
    at = np.searchsorted(edges, life)
    failed = at < len(edges)
    start = np.where(failed, edges[at - 1], NAN)
    return table(edges[np.minimum(at, len(edges) - 1)], failed * 1, last_ok=start)


def stop(rng, life):
    end = np.quantile(life, rng.uniform(0.3, 0.9))
    return table(np.minimum(life, end), (life <= end) * 1)


def group(frame, name):
    return frame.groupby(list(frame), dropna=False).size().rename(name).reset_index()


def honest_table(rng, n):
    life = lives(rng, n)
    if rng.random() < 0.5:
        life = np.ceil(life)
    design = rng.integers(5)
    if design == 0:
        frame = table(life)
    elif design == 1:
        frame = stop(rng, life)
    elif design == 2:
        ends = np.ceil(rng.uniform(0, 2 * life.mean(), n))
        frame = table(np.minimum(life, ends), (life <= ends) * 1)
    elif design == 3:
        frame = inspect(rng, life)
    else:
        frame = group(inspect(rng, life) if rng.random() < 0.5 else stop(rng, life), "count")
    return frame.sort_values("time", ignore_index=True) if rng.random() < 0.5 else frame


HONEST = {
    "age": lambda rng, n: rng.integers(18, 85, n),
    "score 1-5": lambda rng, n: rng.integers(1, 6, n),
    "score 0-10": lambda rng, n: rng.integers(0, 11, n),
    "flag": lambda rng, n: (rng.random(n) < rng.uniform(0.1, 0.9)) * 1,
    "serial": lambda rng, n: rng.integers(1000, 90_000) + rng.permutation(3 * n)[:n],
    "row": lambda rng, n: np.arange(n) + rng.integers(2),
    "shuffled row": lambda rng, n: rng.permutation(n) + 1,
    "lot": lambda rng, n: np.sort(rng.integers(1, rng.integers(3, 9), n)) + rng.choice([0, 100]),
    "celsius": lambda rng, n: rng.choice([40, 60, 85, 125], n),
    "kelvin": lambda rng, n: np.sort(rng.choice([358, 378, 398], n))[::-1],
    "one setting": lambda rng, n: np.full(n, rng.choice([5, 85, 125, 230])),
    "volts": lambda rng, n: rng.choice([5, 7, 10, 15], n),
    "dose": lambda rng, n: rng.choice([0, 10, 50], n),
    "year": lambda rng, n: rng.integers(2005, 2024, n),
    "weight": lambda rng, n: rng.normal(75, 12, n).round(rng.integers(2)),
    "repairs": lambda rng, n: rng.poisson(1, n),
}


def exact_counts(rng):
    frame = stop(rng, lives(rng, rng.integers(12, 200)))
    frame["time"] = [float(f"{time:.2g}") for time in frame["time"]]
    return group(frame, "col3")


def grid_counts(rng):
    return group(inspect(rng, lives(rng, rng.integers(30, 3000))), "col3")


def readouts(rng):
    times = np.array([24, 48, 96, 168, 500, 1000, 2000])[-rng.integers(4, 8) :]
    failures = rng.poisson(rng.uniform(0.7, 6), len(times))
    lost = failures + rng.poisson(4, len(times)) * (rng.random(len(times)) < 0.2)
    return table(times, col3=rng.integers(80, 500) - np.cumsum(lost) + lost, col4=failures)


def withdrawals(rng):
    n = rng.integers(5, 30)
    removed = rng.integers(1, 7, n) * (rng.random(n) < rng.uniform(0, 0.5))
    removed[-1] = rng.integers(2, 20)
    return table(np.sort(lives(rng, n)), col3=removed)


def interval_starts(rng):
    frame = inspect(rng, lives(rng, rng.integers(10, 300)))
    return (group(frame, "count") if rng.random() < 0.5 else frame).rename(
        columns={"last_ok": "col3"}
    )


def interval_ends(rng):
    frame = interval_starts(rng).query("col3 != 0")
    return frame.assign(
        time=frame["col3"].fillna(frame["time"]), col3=frame["time"].where(frame["event"] == 1)
    )


def late_entry(rng):
    life = lives(rng, rng.integers(20, 300))
    entry = rng.uniform(0, np.quantile(life, 0.8), len(life)) * (rng.random(len(life)) < 0.8)
    frame = stop(rng, life).assign(col3=entry)
    return frame[frame["col3"] < frame["time"]]


def second_list(rng):
    n = rng.integers(4, 30)
    life = lives(rng, n)
    ends = np.sort(rng.uniform(0.2, 1.5, rng.integers(2, n + 1))) * life.max()
    return table(np.sort(life), col3=np.r_[ends, np.full(n - len(ends), NAN)])


def truncated(rng):
    life = lives(rng, rng.integers(20, 300))
    limit = np.quantile(life, rng.uniform(0.3, 0.9))
    limit = limit * (rng.uniform(0.3, 1.3, len(life)) if rng.random() < 0.5 else 1)
    return table(life, col3=limit)[life <= limit]


TELLING = {
    exact_counts: "count=",
    grid_counts: "count=",
    readouts: "on_test='col3'",
    withdrawals: "withdrawn=",
    interval_starts: "last_ok='col3'",
    interval_ends: "time='col3'",
    late_entry: "entry='col3'",
    second_list: "suspensions=",
    truncated: "right_truncation=",
}


def hit_rate(make, tries):
    rng = np.random.default_rng(1)
    found = (unused_column_warnings(make(rng), ["col3", "col4"]) for _ in range(tries))
    return np.mean([any(TELLING[make] in m for m in messages) for messages in found])


def false_alarms(kind, tries):
    rng = np.random.default_rng(zlib.crc32(kind.encode()))
    found = []
    for n in np.resize(SIZES, tries):
        frame = honest_table(rng, n)
        frame["col3"] = HONEST[kind](rng, len(frame))
        found += [(int(n), m) for m in (alarms(frame) + repeated_unit_warnings(frame))[:1]]
    return found


@pytest.mark.parametrize("make", TELLING)
def test_most_simulated_columns_are_noticed(make):
    assert hit_rate(make, 60) >= 0.75


@pytest.mark.parametrize("kind", HONEST)
def test_honest_covariates_seldom_raise_an_alarm(kind):
    assert len(false_alarms(kind, 80)) <= 2


CASES = [
    ("count=", table([120, 260, 410, 500], [1, 1, 1, 0], v=[2, 3, 1, 40])),
    ("count=", table([310, 870, 1400, 2000], [1, 1, 1, 0], v=[1, 1, 1, 500])),
    ("count=", table([3, 3, 6, 6, 12, 12], [1, 0] * 3, v=[2, 98, 5, 95, 12, 88])),
    ("count=", table([250, 500, 1000, 2000, 2000], [1, 1, 1, 1, 0], v=[221, 172, 239, 233, 35])),
    ("on_test=", table([24, 168, 500, 1000], [1, 0, 1, 1], v=[77, 76, 76, 75])),
    ("withdrawn=", table([12, 30, 55, 81, 140], v=[0, 4, 0, 3, 8])),
    ("last_ok=", table([100, 500, 1000, 1000], [1, 1, 1, 0], v=[NAN, 100, 500, 1000])),
    ("last_ok=", table([100, 500, 1000, 1000], [1, 1, 1, 0], v=["*", "100", "500", "1000"])),
    ("time=", table([50, 100, 500, 1000], [1, 1, 1, 0], v=[100, 500, 1000, -1])),
    ("suspensions=", table([120, 260, 410], v=[500, 500, 650])),
    ("right_truncation=", table([5, 20, 45, 70, 90], v=100)),
    ("event=", table([5, 20, 45], v=["Left", "Interval", "Exact"])),
    ("event=", table([3, 3, 6, 6], [1, 0, 1, 0], v=["Left", "Right"] * 2)),
]


@pytest.mark.parametrize("name", ["col3", "Wert", "列"])
@pytest.mark.parametrize(("option", "frame"), CASES)
def test_values_decide_and_the_advice_silences(option, frame, name):
    frame = frame.rename(columns={"v": name})
    (message,) = alarms(frame, name)
    assert f"{option}{name!r}" in message
    assert "drop the column" in message
    neutral = {"count": 1, "entry": 0.0, "last_ok": NAN}
    if settled := {role: v for role, v in neutral.items() if f"{role}=False" in message}:
        assert not alarms(frame.assign(**settled), name)


@pytest.mark.parametrize("name", ["Anzahl", "数量", "No. of units"])
def test_a_name_adds_evidence(name):
    frame = table([11.2, 25.1, 37.9, 50.3], col3=[2, 4, 3, 4])
    assert not alarms(frame)
    assert alarms(frame.rename(columns={"col3": name}), name)
    assert not alarms(frame.assign(**{name: 2.5}), name)


def test_sides_are_not_kinds_of_censoring():
    assert not alarms(table([3, 4, 6, 7], [1, 1, 0, 0], col3=["Left", "Right"] * 2))


@pytest.mark.parametrize("name", crm.datasets.names())
def test_bundled_data_raise_no_alarm(name):
    frame = crm.datasets.load(name)
    assert not unused_column_warnings(frame, list(frame)) + repeated_unit_warnings(frame)


@pytest.mark.parametrize("feature", ["covariate", "entry", "inspected", "counts"])
def test_simulated_covariates_raise_no_alarm(feature):
    for n in (5, 12, 40, 300):
        frame = Case("weibull", feature).data(n)
        assert not unused_column_warnings(frame, ["x", "z"]) + repeated_unit_warnings(frame)


@pytest.mark.parametrize(
    "cells",
    [
        [NAN] * 4,
        [np.inf, -np.inf, 1e308, -1e308],
        [1e308, 1e-308, 0, 5],
        [True, False] * 2,
        [1j, 2, 3, 4],
        [[1], {}, None, "a"],
        [10**400, 1, 2, 3],
        pd.array([1, None, 3, 4], "Int64"),
        pd.array(["1", None, "x", "4"], "string"),
        pd.Categorical([1, 2, None, 1]),
        pd.to_timedelta([0, 1, None, 3], "h"),
        pd.date_range("2020", periods=4, tz="UTC"),
        pd.period_range("2020", periods=4, freq="D"),
        pd.interval_range(0, 4),
        pd.arrays.SparseArray([0, 0, 1, 5]),
    ],
)
@pytest.mark.parametrize("event", [1, 0, [0, 1, 0, 1]])
def test_no_column_raises(cells, event):
    if isinstance(cells, list) and type(cells[0]) is int:
        cells = pd.Series(cells, dtype=object)
    frame = table([2, 2, 5, 9], event, col3=cells, col4=[1, 1, 1, 90], col5=[0, 0, 2, 5])
    for rows in (frame, frame[:1], frame[:0], frame.assign(entry=[0, 0, 2, 5])):
        unused_column_warnings(rows, ["col3", "col4", "absent"])
        repeated_unit_warnings(rows)


STRETCHES = table(
    [40, 75, 100, 104, 100, 109, 100, 130],
    [1, 1, 0, 1, 0, 1, 0, 0],
    entry=[0, 0, 0, 100, 0, 100, 0, 100.0],
    unit=[1, 2, 3, 3, 4, 4, 5, 5],
    volts=[1, 1, 1, 2, 1, 2, 1, 2],
)


@pytest.mark.parametrize("start", ["entry", "col3"])
@pytest.mark.parametrize("dropped", [[], ["unit"]])
def test_stretches_of_one_unit_are_noticed(start, dropped):
    frame = STRETCHES.drop(columns=dropped).rename(columns={"entry": start})
    (message,) = repeated_unit_warnings(frame)
    assert f"serial={'id' if dropped else 'unit'!r}, entry={start!r}" in message


def honest_entry_alarms(tries):
    rng, found = np.random.default_rng(2), 0
    for n in np.resize(SIZES[:-1], tries):
        entry = rng.integers(0, 10, n) * 1.0
        time = entry + rng.integers(1, 15, n)
        columns = {kind: HONEST[kind](rng, n) for kind in ("age", "row", "volts", "flag")}
        frame = table(time, rng.integers(2, size=n), entry=entry, **columns)
        found += len(repeated_unit_warnings(frame))
    return found


def test_honest_late_entry_raises_no_alarm():
    assert honest_entry_alarms(140) <= 1


if __name__ == "__main__":
    for make in TELLING:
        print(f"{make.__name__:16} noticed in {hit_rate(make, 300):.1%} of 300")
    for kind in HONEST:
        found = [(n, message[43:75]) for n, message in false_alarms(kind, 400)]
        print(f"{kind:16} {len(found)} false alarms in 400", found)
    print(f"late entry       {honest_entry_alarms(700)} false alarms in 700")


def unused_in_a_fit(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        crm.Model("exponential").mle(data)
    return [str(w.message) for w in caught if "is not used" in str(w.message)]


def options_advised(message):
    return dict.fromkeys(re.findall(r"(\w+)=False", message), False)


@pytest.mark.parametrize(
    "frame",
    [frame for _, frame in CASES] + [make(np.random.default_rng(1)) for make in TELLING],
)
def test_following_the_advice_silences_a_fit(frame):
    for message in unused_in_a_fit(crm.read(frame)):
        name = message.split("'")[1]
        followed = [crm.read(frame.drop(columns=name))]
        if options := options_advised(message):
            followed.append(crm.read(frame, **options))
        for data in followed:
            assert not [m for m in unused_in_a_fit(data) if m.startswith(f"Column {name!r}")]


@pytest.mark.parametrize("make", TELLING)
def test_a_silenced_column_does_not_return_as_another_kind(make):
    rng = np.random.default_rng(2)
    for _ in range(30):
        frame = make(rng)
        for message in alarms(crm.read(frame)):
            if options := options_advised(message):
                assert not alarms(crm.read(frame, **options))
