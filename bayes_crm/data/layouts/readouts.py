"""Read a readout table: the numbers on test, found failed and withdrawn at each inspection."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.data import checks, names
from bayes_crm.data.cells import distinct
from bayes_crm.data.layouts.survivors import add_survivors, without_empty_rows
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError, warn

_CUMULATIVE = (
    "If the failures are cumulative, give in their place the number newly found at each readout."
)


class _Series(NamedTuple):
    """The rows of each group in order of time."""

    group: np.ndarray
    before: np.ndarray  # the row of the group's previous readout, or -1
    after: np.ndarray  # that of its next, or -1

    def repeats(self, time: np.ndarray) -> np.ndarray:
        return (self.before >= 0) & (time == time[self.before])

    def drops(self, on_test: np.ndarray, failures: np.ndarray) -> np.ndarray:
        """Return the survivors of each readout that do not reach the next."""
        return on_test - failures - np.where(self.after >= 0, on_test[self.after], 0)


def read_units(name: str, numbers: NumberFormat, empty: float = np.nan) -> np.ndarray:
    """Return a column of numbers of units, all of which may be 0."""
    values = numbers.column(name)
    return checks.whole_numbers(numbers.table, name, np.where(np.isnan(values), empty, values))


def add_withdrawals(numbers: NumberFormat, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Follow each row with the survivors that were withdrawn at its time."""
    if "count" not in frame:
        frame.insert(2, "count", np.int64(1))
    withdrawn = read_units(name, numbers, empty=0)
    return add_survivors(numbers.table, name, frame, frame["time"].to_numpy(), withdrawn)


def expand(
    numbers: NumberFormat, roles: Mapping[str, str], frame: pd.DataFrame, at_start: int | None
) -> pd.DataFrame:
    """Return a row for the failures of each readout, and one for the survivors that leave."""
    table = numbers.table
    name = roles["failures"]
    time = frame["time"].to_numpy()
    failures = frame["count"].to_numpy()
    if re.search(r"(?<!cir)(?<!do)cum|sofar|todate", names.key(name)):
        raise DataError(
            f"Column {name!r} seems to contain running totals. {_CUMULATIVE} Rename it."
        )
    on_test = read_units(roles["on_test"], numbers) if "on_test" in roles else None
    leaving = np.zeros_like(failures)
    if "withdrawn" in roles:
        leaving = read_units(roles["withdrawn"], numbers, empty=0)

    keys = [key for key in frame if key not in names.STANDARD or key in ("entry", "profile")]
    series = _series(frame, keys)
    _check_groups(frame, keys, series, on_test)
    table.refuse(
        series.repeats(time),
        roles["time"],
        "repeats a readout",
        "Add the numbers of such rows together, or add a column that distinguishes their groups.",
    )
    if on_test is not None:
        leaving = _drops(table, roles, series, on_test, failures, leaving)
    elif at_start is not None:
        left = at_start - pd.Series(failures + leaving).groupby(series.group).transform("sum")
        table.refuse(
            (series.after < 0) & (left.to_numpy() < 0),
            name,
            f"adds up, with any withdrawals, to more than on_test={at_start}",
            f"{_CUMULATIVE} Otherwise correct on_test=.",
        )
        leaving = leaving + np.where(series.after < 0, left, 0)
        if groups := series.group.max():
            warn(
                [
                    f"on_test={at_start} was taken for each of the {groups + 1} groups that differ "
                    f"in {_listed(keys)}. To make this explicit, name a column of units on test in "
                    "on_test=."
                ]
            )

    previous = np.where(series.before >= 0, time[series.before], 0.0)
    if "last_ok" not in roles:
        frame = frame.drop(columns="last_ok", errors="ignore")
        frame.insert(3 + ("entry" in frame), "last_ok", previous)
    return without_empty_rows(name, add_survivors(table, name, frame, time, leaving))


def _listed(keys: list[str]) -> str:
    return ", ".join(map(repr, keys))


def _series(frame: pd.DataFrame, keys: list[str]) -> _Series:
    group = np.zeros(len(frame), np.int64)
    for key in keys:
        codes, cells = distinct(frame[key].array)
        group = pd.factorize(group * (len(cells) + 1) + codes + 1)[0]
    order = np.lexsort((frame["time"].to_numpy(), group))
    same = group[order[1:]] == group[order[:-1]]
    before, after = np.full((2, len(frame)), -1)
    earlier = order[:-1][same]
    later = order[1:][same]
    before[later] = earlier
    after[earlier] = later
    return _Series(group, before, after)


def _check_groups(
    frame: pd.DataFrame, keys: list[str], series: _Series, on_test: np.ndarray | None
) -> None:
    """Catch a column of notes or percentages, which would cut one series into several."""
    time = frame["time"].to_numpy()
    failures = frame["count"].to_numpy()
    steady = [key for key in keys if 2 * len(distinct(frame[key].array)[1]) <= len(frame)]
    fewer = [[], steady, *([key] for key in keys), *([k for k in keys if k != x] for x in keys)]
    for kept in fewer if series.group.any() else ():
        joined = _series(frame, kept)
        if joined.group.max() == series.group.max() or joined.repeats(time).any():
            continue
        if on_test is not None and (joined.drops(on_test, failures) < 0).any():
            continue
        extra = [
            key for key in keys if _series(frame, [*kept, key]).group.max() > joined.group.max()
        ]
        message = (
            f"The readouts seem to follow the same units, but they differ in {_listed(extra)}, "
            "which makes them separate groups, each observed from time 0. If they are the same "
            "units, leave out each such column. If not, give the failures and the survivors rows "
            "of their own, with columns 'time', 'event', 'count' and 'last_ok'."
        )
        if ((series.before < 0) & (series.after < 0)).any():
            raise DataError(message)
        warn([message])
        return


def _drops(
    table: Table,
    roles: Mapping[str, str],
    series: _Series,
    on_test: np.ndarray,
    failures: np.ndarray,
    withdrawn: np.ndarray,
) -> np.ndarray:
    name = roles["on_test"]
    drops = series.drops(on_test, failures)
    meaning = (
        "Give the number of units on test at each readout, including those found failed at it."
    )
    table.refuse(
        drops < withdrawn,
        roles["failures"],
        f"removes more units than {name!r} allows",
        f"{_CUMULATIVE} If {name!r} is the number at the start, leave that column out and pass "
        f"the number, as in on_test={on_test.max()}. Otherwise: {meaning}",
    )
    goes_on = series.after >= 0
    fall = (on_test - on_test[series.after] - withdrawn)[goes_on]
    if (drops > withdrawn)[goes_on].any() and (fall == failures[series.after][goes_on]).all():
        warn(
            [
                f"Column {name!r} falls by the failures of its own row, as if it were counted "
                f"after them. It was taken as counted before them, with withdrawals. {meaning}"
            ]
        )
    return drops
