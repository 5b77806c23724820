"""Build the checked columns of a table, once the role of each is known."""

import numpy as np

from bayes_crm.data import checks, events, labels, names
from bayes_crm.data.events import Kind
from bayes_crm.data.files.merged import check_merged
from bayes_crm.data.layouts import bounds, readouts
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.options import NEUTRAL_VALUES
from bayes_crm.data.recognition.totals import check_totals
from bayes_crm.data.table import Column, Table
from bayes_crm.data.times import read_times
from bayes_crm.data.unused_columns.lookalikes import check_lookalike
from bayes_crm.errors import DataError, suggest


def standard_columns(
    numbers: NumberFormat,
    roles: dict[str, str],
    choices: names.Choices,
    failed: object,
    seconds: float | None,
    running: np.ndarray | None,
) -> dict[str, Column]:
    """Return time, event and the other standard columns that the table has, in their order."""
    table = numbers.table
    check_totals(table, roles)
    check_merged(table, roles)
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
    for role, value in NEUTRAL_VALUES.items():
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
            "marks as a survivor a unit that is coded as failed",
            "Remove the mark or correct the event.",
        )
    if running is not None and (undated := np.flatnonzero(running & event)).size:
        raise DataError(
            f"Column {name!r} has no date in {table.where(undated)}, where the unit is coded as "
            "failed. Give the date of the failure, or correct the event."
        )


def _unmarked_times(name: str, numbers: NumberFormat, seconds: float | None) -> np.ndarray:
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


def covariate_columns(
    numbers: NumberFormat,
    roles: dict[str, str],
    choices: names.Choices,
    standard: dict[str, Column],
) -> dict[str, Column]:
    """Return the columns that have no standard role."""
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
