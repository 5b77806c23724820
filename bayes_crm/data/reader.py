"""Turn a file or a frame into a checked table with the standard columns."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_crm.data import checks, events, labels, names
from bayes_crm.data.cells import distinct
from bayes_crm.data.lookalikes import check_lookalike
from bayes_crm.data.numerals import NumberFormat, plain_floats
from bayes_crm.data.sources import open_table
from bayes_crm.data.table import Column, Table
from bayes_crm.data.times import read_times, seconds_in
from bayes_crm.errors import DataError, suggest

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame | Mapping[Any, Any]

# What count=False and the like fill in. The column tells later readings that this is settled.
_NEUTRAL = {"count": np.int64(1), "entry": 0.0, "last_ok": np.nan, "right_truncation": np.nan}


def read(
    source: Source,
    *,
    time: str | None = None,
    event: str | bool | None = None,
    failed: str | float | Sequence[str | float] | None = None,
    count: str | bool | None = None,
    entry: str | bool | None = None,
    last_ok: str | bool | None = None,
    right_truncation: str | bool | None = None,
    cause: str | None = None,
    profile: str | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read life data, check them, and return them with the standard columns.

    Reading the result again, with no options, changes nothing.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame or dict of columns
        A file may be CSV, TSV, columns set apart by spaces, or xlsx. It is never changed.
    time : str, optional
        The column of times. Here and below, the default is the column of the same name as
        the option, in any case. ``140+`` and ``140*`` mark survivors.
    event : str or True, optional
        The column that says whether each unit failed, or True if every unit did.
    failed : str, number or list of them, optional
        The event codes that mean a failure. Needed for codes such as 1/2, and for a column
        with a name such as ``censored``.
    count, entry, last_ok : str or False, optional
        The columns of the number of units in a row, the time of late entry, and the last
        inspection before a failure. False says that no column has this meaning, whatever
        its name suggests.
    cause, profile : str, optional
        The columns of the cause of a failure and of the unit's stress schedule.
    unit : {"seconds", "minutes", "hours", "days", "weeks", "years"}, optional
        The unit in which to express durations such as ``1:30:00``. Plain numbers are taken
        to be in this unit already.
    sheet : str, optional
        The name of a workbook's sheet. Needed if several could hold the data.
    encoding : str, optional
        The encoding of a text file. Detected by default.
    decimal : {".", ","}, optional
        The decimal mark. Needed if nothing in the table shows what ``1,234`` means.

    Returns
    -------
    pandas.DataFrame
        The rows in their order, indexed from 0: ``time``, ``event`` (1 failed, 0 still
        running), those of ``count``, ``entry``, ``last_ok``, ``cause`` and ``profile`` that
        the table has, and then the covariates.

    Raises
    ------
    DataError
        If the data are unreadable, ambiguous or impossible.

    Examples
    --------
    >>> read({"Hours": [12.5, 140], "censored": [0, 1]}, time="hours", failed=0)
        time  event
    0   12.5      1
    1  140.0      0
    """
    choices = _choices(
        time=time,
        event=event,
        count=count,
        entry=entry,
        last_ok=last_ok,
        right_truncation=right_truncation,
        cause=cause,
        profile=profile,
    )
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal={decimal!r} is not a decimal mark. Pass '.' or ','.")
    seconds = None if unit is None else seconds_in(unit)

    table = open_table(source, choices, _text(sheet), _text(encoding))
    roles = names.assign(table.columns, choices)
    if table.size == 0:
        raise DataError("The table has no rows of data. It needs one for each unit.")
    numbers = NumberFormat(table, decimal)
    standard = _standard_columns(numbers, roles, choices, failed, seconds)
    return pd.DataFrame(standard | _covariates(numbers, roles, choices, standard), copy=True)


def _text(option: object) -> str | None:
    return None if option is None else str(option)


def _choices(**options: object) -> names.Choices:
    choices: dict[str, str | bool] = {}
    for role, option in options.items():
        if option is None:
            continue
        if (option is True and role == "event") or (option is False and role in _NEUTRAL):
            choices[role] = option
        elif isinstance(option, str | int) and not isinstance(option, bool):
            choices[role] = str(option).strip()
        else:
            raise DataError(f"{role}= must be the name of a column, not {option!r:.40}.")
    return choices


def _standard_columns(
    numbers: NumberFormat,
    roles: dict[str, str],
    choices: names.Choices,
    failed: object,
    seconds: int | None,
) -> dict[str, Column]:
    table = numbers.table
    time, marked = read_times(roles["time"], numbers, seconds)
    checks.check_time(table, roles["time"], time)
    event = _events(table, roles, choices, failed, marked)
    checks.check_failure_times(table, roles["time"], time, event)

    found: dict[str, Column] = {"time": time, "event": event.astype(np.int64)}
    if name := roles.get("count"):
        count = plain_floats(table.columns[name])
        if count is None:
            count = numbers.require(name, *distinct(table.columns[name]))
        found["count"] = checks.checked_count(table, name, count)
    if name := roles.get("entry"):
        entry = _unmarked_times(name, numbers, seconds)
        found["entry"] = checks.checked_entry(table, name, entry, time, event)
    if name := roles.get("last_ok"):
        last = _unmarked_times(name, numbers, seconds)
        found["last_ok"] = checks.checked_last_ok(
            table, name, last, time, event, found.get("entry")
        )
    if name := roles.get("right_truncation"):
        limit = _unmarked_times(name, numbers, seconds)
        found["right_truncation"] = checks.checked_right_truncation(table, name, limit, time, event)
    if name := roles.get("cause"):
        found["cause"] = labels.read_causes(table, name, event)
    if name := roles.get("profile"):
        found["profile"] = labels.read_profiles(table, name)
    for role, value in _NEUTRAL.items():
        if choices.get(role) is False:
            found[role] = np.full(table.size, value)
    return {role: found[role] for role in names.STANDARD if role in found}


def _unmarked_times(name: str, numbers: NumberFormat, seconds: int | None) -> np.ndarray:
    values, marked = read_times(name, numbers, seconds)
    if marked is not None:
        numbers.table.refuse(marked, name, "has a survivor's mark", "Mark only the unit's time.")
    return values


def _events(
    table: Table,
    roles: dict[str, str],
    choices: names.Choices,
    failed: object,
    marked: np.ndarray | None,
) -> np.ndarray:
    """Return True for each failure, from the event column, event=True or the marks."""
    others = [name for name in table.columns if name not in roles.values()]
    if "event" in roles:
        event = events.read_events(table, roles["event"], "event" in choices, failed)
    elif failed is not None:
        raise DataError(
            f"failed={failed!r} needs a column of event codes. Name it with event=. "
            + suggest("event", others)
        )
    elif choices.get("event") is True:
        event = np.ones(table.size, bool)
        for name in others:
            if names.may_be_event(name) and not names.names_survival(name):
                events.check_all_failed(table, name)
    elif marked is not None:
        event = ~marked
    else:
        raise DataError(
            "The table has no column 'event' to say which units failed. "
            "If every unit failed, pass event=True. Otherwise name the column with event=, "
            "or mark survivors' times as in 140+. " + (suggest("event", others) if others else "")
        )
    if marked is not None:
        table.refuse(
            marked & event,
            roles["time"],
            "marks as a survivor a unit that is said to have failed",
            "Remove the mark or correct the event.",
        )
    return event


def _covariates(
    numbers: NumberFormat,
    roles: dict[str, str],
    choices: names.Choices,
    standard: dict[str, Column],
) -> dict[str, Column]:
    table = numbers.table
    found = {}
    for name in table.columns:
        if name in roles.values():
            continue
        if names.names_survival(name):
            # It only repeats the events. Kept, it would contradict those of a simulated replicate.
            events.check_censoring_column(table, name, standard["event"] == 1)
        elif choices.get("event") is not True or names.key(name) != "event":
            column = labels.read_covariate(name, numbers)
            check_lookalike(name, column, standard)
            found[names.covariate_name(name, table.columns)] = column
    return found
