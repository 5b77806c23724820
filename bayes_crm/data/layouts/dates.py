"""Turn dates into and out of service into times on test."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_crm.data.cells import distinct
from bayes_crm.data.stamps import Date, DateOrder, Moments, is_date, read_date_option, read_dates
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

_ALWAYS_DATES = ("in_service", "time", "as_of")
_DATES_OR_AGES = ("last_ok", "entry", "right_truncation", "suspensions")


class Calendar(NamedTuple):
    """What the options say about dates."""

    start: Date | None  # of every unit, where no column gives it
    as_of: Date | None  # likewise
    order: DateOrder


def to_ages(
    table: Table, roles: Mapping[str, str], calendar: Calendar, unit: float | None
) -> np.ndarray | None:
    """Put ages in place of the table's dates. Return the rows in service at `as_of`, if given."""
    out = roles["time"]
    if unit is None:
        raise DataError(
            f"Say in which unit to count the time up to the dates in {out!r}, "
            "for example with unit='days'."
        )
    moments = _in_one_zone(_read(table, roles, calendar), table.size)
    start = moments.pop("in_service")
    table.refuse(
        np.isnan(start),
        roles.get("in_service", out),
        "has no date",
        "Give the date on which the unit went into service.",
    )

    running = None
    empty = np.isnan(moments["time"]) & np.isnan(moments.get("suspensions", math.nan))
    if "as_of" in moments:
        end = moments.pop("as_of")
        table.refuse(
            empty & np.isnan(end),
            roles.get("as_of", out),
            "has no date for a unit that has not failed",
            "Give the date on which the unit was last seen working.",
        )
        remedy = "Correct the date, or give the true end of observation in as_of=."
        table.refuse(moments["time"] > end, out, "is later than as_of=", remedy)
        table.refuse(start > end, roles.get("in_service", out), "starts after as_of=", remedy)
        moments["time"] = np.where(empty, end, moments["time"])
        running = empty
    else:
        table.refuse(
            empty & np.isnan(moments.get("last_ok", math.nan)),
            out,
            "has no date",
            "If such a unit is still in service, give the end of observation with as_of=: one "
            "date, or the column of dates on which units were last seen.",
        )

    for role, moment in moments.items():
        # A unit that went into service after observation began was watched from new.
        age = np.maximum(moment - start, 0) if role == "entry" else moment - start
        table.refuse(
            age < 0,
            roles[role],
            "is before the unit went into service",
            "Correct the date, or give the order of day and month with dayfirst=.",
        )
        table.columns[roles[role]] = age / unit
    return running


def _read(table: Table, roles: Mapping[str, str], calendar: Calendar) -> dict[str, Moments]:
    """Return the dates of each role, from its column or from its option."""
    dated = [role for role in _ALWAYS_DATES if role in roles]
    for role in _DATES_OR_AGES:
        if role in roles and any(map(is_date, distinct(table.columns[roles[role]])[1])):
            dated.append(role)
    columns, order = read_dates(table, [roles[role] for role in dated], calendar.order)
    found = {role: columns[roles[role]] for role in dated}
    for role, date in (("in_service", calendar.start), ("as_of", calendar.as_of)):
        if date is not None:
            found[role] = read_date_option(role, date, order)
    return found


def _in_one_zone(found: Mapping[str, Moments], size: int) -> dict[str, np.ndarray]:
    """Return seconds on one clock. A column with no zone is in that of the rest of its row."""
    zone = np.full(size, np.nan)
    for moments in found.values():
        zone = np.where(np.isnan(zone), moments.offset, zone)
    known = zone[~np.isnan(zone)]
    zone[np.isnan(zone)] = known[0] if len(known) else 0
    return {
        role: local - np.where(np.isnan(offset), zone, offset)
        for role, (local, offset) in found.items()
    }
