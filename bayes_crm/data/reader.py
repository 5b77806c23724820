"""Turn a file or a frame into a checked table with the standard columns."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_crm.data import checks, events, labels, limits, names
from bayes_crm.data.cells import is_number
from bayes_crm.data.events import Kind
from bayes_crm.data.files.sources import open_table
from bayes_crm.data.layouts import bounds, dates, dialects, readouts, survivors
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.passed_over.lookalikes import check_lookalike
from bayes_crm.data.table import Column, Table
from bayes_crm.data.times import read_times, seconds_in
from bayes_crm.errors import DataError, suggest

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame | Mapping[Any, Any]

# What count=False and the like fill in. The column tells later readings that this is settled.
_NEUTRAL = {"count": np.int64(1), "entry": 0.0, "last_ok": np.nan, "right_truncation": np.nan}
# The options that bring several units into one row. False stops each from being recognised.
_LAYOUTS = ("failures", "on_test", "withdrawn", "suspensions")
_CLASHES = {"failures": ("event", "count", "suspensions"), "suspensions": ("event", "withdrawn")}


def read(
    source: Source,
    *,
    time: str | None = None,
    event: str | bool | None = None,
    failed: str
    | float
    | Sequence[str | float]
    | Mapping[str, str]
    | Mapping[int, str]
    | None = None,
    count: str | bool | None = None,
    entry: str | bool | None = None,
    last_ok: str | bool | None = None,
    right_truncation: str | bool | None = None,
    cause: str | None = None,
    profile: str | None = None,
    failures: str | bool | None = None,
    on_test: str | int | None = None,
    withdrawn: str | bool | None = None,
    suspensions: str | bool | None = None,
    in_service: dates.Date | None = None,
    as_of: dates.Date | None = None,
    dayfirst: bool | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read life data, check them, and return them with the standard columns.

    Reading the result again, with no options, changes nothing. The layouts of ReliaSoft,
    surpyval, Minitab, SAS and WeibullR are recognised where names and values leave no doubt.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame or dict of columns
        A file may be CSV, TSV, columns set apart by spaces, or a workbook. It is never changed.
    time : str, optional
        The column of times. Here and below, the default is the column of the same name as
        the option, in any case. ``140+`` and ``140*`` mark survivors.
    event : str or True, optional
        The column that says whether each unit failed, or True if every unit did.
    failed : str, number or list of them, optional
        The event codes that mean a failure. Needed for codes such as 1/2, and for a column
        with a name such as ``censored``. ``"2=left"`` or ``{2: "left"}`` also gives a code's
        kind: exact, left, interval or right.
    count, entry, last_ok : str or False, optional
        The columns of the number of units in a row, the time of late entry, and the last
        inspection before a failure. False says that no column has this meaning, whatever
        its name suggests. With no event column, `last_ok` and `time` are two bounds: no start
        is left censoring, no end a survivor, and equal bounds an exact time.
    right_truncation : str or False, optional
        The column of limits before which a failure had to fall to be seen.
    cause, profile : str, optional
        The columns of the cause of a failure and of the unit's stress schedule.
    failures : str or False, optional
        The column of numbers found failed at each readout. They failed since the previous
        readout of the rows with equal covariates.
    on_test : str, int or False, optional
        With `failures`: the column of units that went into each readout, or the number at the
        start. False says that there are no units but those that failed or were withdrawn.
    withdrawn : str or False, optional
        The column of numbers of survivors withdrawn at each row's time.
    suspensions : str or False, optional
        A column that lists survivors' times, where `time` lists those of failures.
    in_service : str or date, optional
        The column of dates into service, or one date. `time` then holds dates out of service.
    as_of : str or date, optional
        The end of observation, for units with no date out of service.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April. Needed if no date in the table settles it.
    unit : {"seconds", "minutes", "hours", "days", "weeks", "years"}, optional
        The unit in which to express dates and durations such as ``1:30:00``. Plain numbers are
        taken to be in this unit already.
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
        running), those of ``count``, ``entry``, ``last_ok``, ``right_truncation``, ``cause``
        and ``profile`` that the table has, and then the covariates. A row that holds both
        failures and survivors becomes two.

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
    at_start = _at_start(on_test)
    calendar = _calendar(in_service, as_of, dayfirst)
    choices = _choices(
        time=time,
        event=event,
        count=count,
        entry=entry,
        last_ok=last_ok,
        right_truncation=right_truncation,
        cause=cause,
        profile=profile,
        failures=failures,
        on_test=on_test if at_start is None else None,
        withdrawn=withdrawn,
        suspensions=suspensions,
        in_service=in_service if calendar.start is None else None,
    )
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal={decimal!r} is not a decimal mark. Pass '.' or ','.")
    seconds = None if unit is None else seconds_in(unit)

    if at_start is not None:
        choices["on_test"] = True

    table = open_table(_padded(source, choices), choices, _text(sheet), _text(encoding))
    if table.size == 0:
        names.assign(table.columns, choices)
        raise DataError("The table has no rows of data. It needs one for each unit.")
    options, codes = dialects.complete(table, choices, failed)
    roles = names.assign(table.columns, options, settled=True)
    _check_layout(roles, options, codes)
    running = None if in_service is None else dates.to_ages(table, roles, calendar, seconds)

    numbers = NumberFormat(table, decimal)
    standard = _standard_columns(numbers, roles, options, codes, seconds, running)
    frame = pd.DataFrame(standard | _covariates(numbers, roles, options, standard), copy=True)
    if "failures" in roles:
        return readouts.expand(numbers, roles, frame, at_start)
    if name := roles.get("withdrawn"):
        return readouts.add_withdrawals(numbers, name, frame)
    if name := roles.get("suspensions"):
        return survivors.add_suspensions(table, name, frame, read_times(name, numbers, seconds)[0])
    return frame


def _at_start(on_test: object) -> int | None:
    """Return on_test= if it is a number of units and not a column."""
    if not is_number(on_test):
        return None
    number = float(str(on_test))
    if not (1 <= number <= limits.MAX_COUNT and number.is_integer()):
        raise DataError(f"on_test={on_test!r} must be a column, or a whole number above 0.")
    return int(number)


def _calendar(
    in_service: dates.Date | None, as_of: dates.Date | None, dayfirst: bool | None
) -> dates.Calendar:
    if dayfirst is not None and not isinstance(dayfirst, bool):
        raise DataError(f"dayfirst= must be True or False, not {dayfirst!r:.40}.")
    if in_service is None and not (as_of is None and dayfirst is None):
        raise DataError(
            "as_of= and dayfirst= go with dates. Give the date, or the column of dates, "
            "on which units went into service with in_service=."
        )
    return dates.Calendar(in_service if dates.is_date(in_service) else None, as_of, dayfirst)


def _padded(source: Source, choices: names.Choices) -> Source:
    """Bring a dict's lists of failures and of suspensions to one length."""
    if not isinstance(source, Mapping) or len(source) != 2:
        return source
    if not choices.get("suspensions", dialects.may_be_two_lists([str(key) for key in source])):
        return source
    if not all(map(pd.api.types.is_list_like, source.values())):
        return source
    lists = {name: list(cells) for name, cells in source.items()}
    size = max(map(len, lists.values()))
    return {name: cells + [None] * (size - len(cells)) for name, cells in lists.items()}


def _check_layout(roles: dict[str, str], choices: names.Choices, failed: object) -> None:
    for layout, others in _CLASHES.items():
        for other in others if layout in roles else ():
            if other in roles or (other == "event" and failed is not None):
                what = f"column {roles[other]!r} as {other}=" if other in roles else "failed="
                raise DataError(
                    f"{layout}={roles[layout]!r} says which units failed and how many, so it does "
                    f"not go with {what}. Leave out one of the two, or rename the column."
                )
    if choices.get("on_test") and "failures" not in roles:
        raise DataError(
            "on_test= goes with failures=, the column of numbers found failed at each readout. "
            "Beside exact times, name a column of survivors withdrawn with withdrawn=."
        )
    if "failures" in roles and "on_test" not in choices and "withdrawn" not in roles:
        raise DataError(
            f"Column {roles['failures']!r} does not tell how many units survived. Pass on_test= "
            "with the column of units on test, the number at the start, or False if all failed."
        )


def _text(option: object) -> str | None:
    return None if option is None else str(option)


def _choices(**options: object) -> dict[str, str | bool]:
    choices: dict[str, str | bool] = {}
    for role, option in options.items():
        if option is None:
            continue
        if (option is True and role == "event") or (
            option is False and role in (*_NEUTRAL, *_LAYOUTS)
        ):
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
    running: np.ndarray | None,
) -> dict[str, Column]:
    table = numbers.table
    bounds.blank_stars(table, roles["time"])
    start = np.full(table.size, np.nan)
    if name := roles.get("last_ok"):
        bounds.blank_stars(table, name)
        start = _unmarked_times(name, numbers, seconds)
        start = np.where(start == -np.inf, np.nan, start)
    end, marked = read_times(roles["time"], numbers, seconds)

    if name := roles.get("suspensions"):
        listed = read_times(name, numbers, seconds)[0]
        checks.check_time(table, name, np.where(np.isnan(listed), 0, listed))
        alone = np.isnan(end) & ~np.isnan(listed)
        end = np.where(alone, listed, end)
        alone |= False if running is None else running
        kind = np.where(alone, Kind.SURVIVED, Kind.FAILED)
    elif "failures" in roles:
        count = readouts.read_units(roles["failures"], numbers)
        kind = np.where(count > 0, Kind.FAILED, Kind.SURVIVED)
    elif _has_only_bounds(roles, choices, failed) and marked is None and running is None:
        kind = bounds.kinds(table, roles, start, end)
    else:
        if not (
            "event" in roles or "event" in choices or marked is not None or running is not None
        ):
            checks.check_time(table, roles["time"], end)
        kind = _events(table, roles, choices, failed, marked if running is None else running)
    event = kind != Kind.SURVIVED
    time = bounds.times(start, end, kind) if "last_ok" in roles else end
    checks.check_time(table, roles["time"], time)
    checks.check_failure_times(table, roles["time"], time, event)
    _check_marks(table, roles["time"], event, marked, running)

    found: dict[str, Column] = {"time": time, "event": event.astype(np.int64)}
    if "failures" in roles:
        found["count"] = count
    elif name := roles.get("count"):
        found["count"] = checks.checked_count(table, name, numbers.column(name))
    if name := roles.get("entry"):
        entry = _unmarked_times(name, numbers, seconds)
        found["entry"] = checks.checked_entry(table, name, entry, time, event)
    if "last_ok" in roles or ((kind == Kind.LEFT) | (kind == Kind.INTERVAL)).any():
        last = bounds.last_inspections(table, roles, start, end, kind)
        found["last_ok"] = checks.checked_last_ok(
            table, roles.get("last_ok", roles["time"]), last, time, event, found.get("entry")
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
            found.setdefault(role, np.full(table.size, value))
    return {role: found[role] for role in names.STANDARD if role in found}


def _has_only_bounds(roles: dict[str, str], choices: names.Choices, failed: object) -> bool:
    # Under its standard name alone, an empty last_ok is an exact time and says nothing of events.
    named = isinstance(choices.get("last_ok"), str)
    return named and failed is None and "event" not in roles and "event" not in choices


def _check_marks(
    table: Table,
    name: str,
    event: np.ndarray,
    marked: np.ndarray | None,
    running: np.ndarray | None,
) -> None:
    if marked is not None:
        table.refuse(
            marked & event,
            name,
            "marks as a survivor a unit that is said to have failed",
            "Remove the mark or correct the event.",
        )
    if running is not None and (undated := np.flatnonzero(running & event)).size:
        raise DataError(
            f"Column {name!r} has no date in {table.where(undated)}, where the unit is said to "
            "have failed. Give the date of the failure, or correct the event."
        )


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
    """Return each row's `Kind`, from the event column, event=True or the marks."""
    others = [name for name in table.columns if name not in roles.values()]
    if name := roles.get("event"):
        event = events.read_events(
            table, name, "event" in choices, failed, roles.get("cause") == name
        )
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
            "or mark survivors' times as in 140+. For other layouts, see last_ok= (two bounds), "
            "failures= (readouts) and suspensions= (two lists). "
            + (suggest("event", others) if others else "")
        )
    return event.astype(np.int64)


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
