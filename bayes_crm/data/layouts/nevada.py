"""Read a Nevada chart: a row for each period's shipment, and a column for each period's returns."""

import re

import numpy as np
import pandas as pd

from bayes_crm.data import labels, names
from bayes_crm.data.files.merged import check_merged
from bayes_crm.data.layouts.readouts import read_units
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.stamps import MONTHS
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError, warn

_MONTH_NAME = re.compile(rf"(?<![a-z])({'|'.join(MONTHS)})[a-z]*")
_MONTH_NUMBER = re.compile(r"\d{4}[-/.](\d\d?)(?:[-/.]\d\d?)?|(\d\d?)[-/.]\d{4}")
_MIDNIGHT = re.compile(r"[ T]00:00:00(\.0+)?$")
_TOTAL = re.compile(r"\b(totals?|sum)\b", re.IGNORECASE)


def read_chart(numbers: NumberFormat, name: str) -> tuple[pd.DataFrame, str | None]:
    """Return the standard table of a chart whose shipments are in `name`, and its unit if known.

    A return k periods after shipping failed between the ages k - 1 and k.
    """
    table = numbers.table
    columns = list(table.columns)
    others = columns[: columns.index(name)]
    periods = columns[columns.index(name) + 1 :]
    _check_periods(name, periods)
    for other in others:
        totals = np.array([_TOTAL.search(str(cell)) is not None for cell in table.columns[other]])
        table.refuse(totals, other, "marks a row of totals", "Remove that row.")

    for counted in (name, *periods):
        check_merged(table, {"count": counted})
    shipped = read_units(name, numbers)
    filled = np.column_stack([~np.isnan(numbers.column(period)) for period in periods])
    returns = np.column_stack([read_units(period, numbers, empty=0) for period in periods])
    ages = _ages(table, name, others, periods, filled, returns)
    left = shipped - returns.sum(axis=1)
    table.refuse(
        left < 0,
        name,
        "is less than the returns",
        "Give the units newly returned in each period, not running totals.",
    )
    if not shipped.any():
        raise DataError(f"Column {name!r} gives no units. Give the number shipped in each period.")

    counts = np.column_stack([returns, left])
    times = np.column_stack([ages, ages.max(axis=1).clip(0)]).astype(float)
    rows, places = np.nonzero(counts)
    failed = places < len(periods)
    found = {
        "time": times[rows, places],
        "event": failed.astype(np.int64),
        "count": counts[rows, places],
        "last_ok": np.where(failed, times[rows, places] - 1, np.nan),
    }
    for other in others:
        found[names.covariate_name(other, columns)] = labels.read_covariate(other, numbers)[rows]
    return pd.DataFrame(found), "months" if _month_steps(periods) == {1} else None


def _text(label: object) -> str:
    """Return a period's label, spelt alike in a heading and in a cell."""
    return " ".join(_MIDNIGHT.sub("", str(label)).casefold().split())


def _month(label: object) -> int | None:
    if match := _MONTH_NAME.search(_text(label)):
        return MONTHS.index(match[1]) + 1
    match = _MONTH_NUMBER.fullmatch(_text(label))
    return int(match[1] or match[2]) if match else None


def _month_steps(periods: list[str]) -> set[int]:
    """Return the numbers of months from one period to the next, if all periods name a month."""
    months = [month for period in periods if (month := _month(period)) is not None]
    return set((np.diff(months) % 12).tolist()) if len(months) == len(periods) else set()


def _is_dated(label: str) -> bool:
    return _month(label) is not None or re.search(r"\d", label) is not None


def _check_periods(name: str, periods: list[str]) -> None:
    """Refuse columns to the right of the shipments that are not successive periods."""
    if not periods:
        raise DataError(
            f"shipped={name!r} needs a column of returns for each period, to the right of it."
        )
    mostly_dated = 2 * sum(map(_is_dated, periods)) > len(periods)
    for period in periods:
        nameless = re.fullmatch(r"column \d+", period)
        if _TOTAL.search(period) or nameless or (mostly_dated and not _is_dated(period)):
            raise DataError(
                f"Column {period!r} does not seem to contain the returns of one period. Remove it, "
                f"or move it to the left of {name!r}; or number the periods 1, 2, 3 and so on."
            )
    steps = _month_steps(periods)
    if all(period.isdecimal() and len(period) <= 4 for period in periods):
        steps = set(np.diff([int(period) for period in periods]).tolist())
    # A step of no month is one of days or weeks.
    if 0 not in steps and (len(steps) > 1 or steps & {-1, 11}):
        raise DataError(
            f"The periods from {periods[0]!r} to {periods[-1]!r} are not evenly spaced. Give every "
            "period a column, the earliest first, with 0 where nothing was returned."
        )


def _ages(
    table: Table,
    name: str,
    others: list[str],
    periods: list[str],
    filled: np.ndarray,
    returns: np.ndarray,
) -> np.ndarray:
    """Return the age at the end of each cell's period, which is 0 or less out of service."""
    row = np.arange(table.size)[:, None]
    column = np.arange(len(periods))
    may_be_ages = table.size > 1 and not _month_steps(periods)
    if may_be_ages and (filled == (row + column < len(periods))).all():
        return np.where(filled, column + 1, 0)  # the columns are ages themselves

    shipped_in = _labelled_periods(table, others, periods)
    if shipped_in is None:
        shipped_in = _successive_months(table, others, periods)
    if shipped_in is None:
        table.refuse(
            (filled != (column >= row)).any(axis=1),
            name,
            "has returns that do not start one period after those of the row above",
            "Give every period of shipment a row, the earliest first. Leave the cells before its "
            "first period of service empty, and write 0 in later ones with no return.",
        )
        return column - row + 1

    ages = column - shipped_in[:, None]
    table.refuse(
        ((ages < 0) & (returns > 0)).any(axis=1),
        name,
        "has returns before the period of shipment",
        "Put each return under the period in which it came back.",
    )
    if returns[ages == 0].any():
        warn(
            [
                "Some units were returned in the period in which they were shipped. So that period "
                "is taken as the first of service, from age 0 to 1, for every shipment."
            ]
        )
        ages = ages + 1
    return ages


def _labelled_periods(table: Table, others: list[str], periods: list[str]) -> np.ndarray | None:
    """Return the column of each row's own period, -1 for the one before the first, if rows say."""
    # Bare numbers may be ages in the headings, and periods in the rows.
    places = {_text(period): at for at, period in enumerate(periods) if not period.isdecimal()}
    for other in others:
        cells = [_text(cell) for cell in table.columns[other]]
        found = np.array([places.get(cell, -1) for cell in cells])
        if (found < 0).all():
            continue
        earlier = cells[found.argmin()]
        unplaced = (found < 0) & (np.array(cells) != earlier)
        steps = _month_steps([earlier, *periods])
        if len(steps) > 1 and 0 not in steps:
            unplaced |= found < 0
        table.refuse(
            unplaced,
            other,
            "is neither a period of returns nor the one just before them",
            "Give the returns of every period since the first shipment, under headings that are "
            "written like the cells of this column.",
        )
        return found
    return None


def _successive_months(table: Table, others: list[str], periods: list[str]) -> np.ndarray | None:
    """Do as `_labelled_periods`, where rows and headings spell their months differently."""
    steps = _month_steps(periods)
    first = _month(periods[0])
    if first is None or len(steps) != 1 or 0 in steps:
        return None
    step = steps.pop()
    for other in others:
        months = [_month(cell) for cell in table.columns[other]]
        if None in months:
            continue
        places = np.arange(table.size) - (0 if months[0] == first else 1)
        table.refuse(
            (first + step * places - np.array(months)) % 12 != 0,
            other,
            "does not follow the periods of the returns",
            "Give every period a row, the earliest first, and the returns of every period since "
            "the first shipment.",
        )
        return places
    return None
