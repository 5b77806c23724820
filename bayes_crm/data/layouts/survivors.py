"""Give rows of their own to survivors that a table keeps beside its failures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_crm.data.table import Table
from bayes_crm.errors import DataError, warn


def add_survivors(
    table: Table, name: str, frame: pd.DataFrame, time: np.ndarray, count: np.ndarray
) -> pd.DataFrame:
    """Follow each row with `count` survivors at `time`, which column `name` stands for."""
    added = count > 0
    if "right_truncation" in frame:
        table.refuse(
            added & frame["right_truncation"].notna().to_numpy(),
            name,
            "leaves survivors under a limit of right truncation",
            "If survivors were observed, the test was censored: pass right_truncation=False.",
        )
    if "entry" in frame:
        table.refuse(
            added & (time < frame["entry"].to_numpy()),
            name,
            "is before the row's entry",
            "Give each survivor a row of its own, with its own entry.",
        )
    rows = np.repeat(np.arange(len(frame)), 1 + added)
    new = np.append(False, rows[1:] == rows[:-1])
    both = frame.take(rows).reset_index(drop=True)
    for role, values in (("time", time[rows]), ("event", 0), ("count", count[rows])):
        if role in both:
            both[role] = np.where(new, values, both[role])
    for role in ("last_ok", "cause"):
        if role in both:
            both[role] = both[role].mask(new)
    return both


def check_two_lists(
    table: Table,
    roles: Mapping[str, str],
    frame: pd.DataFrame,
    suspensions: np.ndarray,
    has_dates: bool,
) -> None:
    """Catch suspensions that are each unit's last time seen, and would count failures twice."""
    name = roles["suspensions"]
    failed = frame["event"].to_numpy() == 1
    shared = failed & ~np.isnan(suspensions)
    if not shared.any():
        return
    later = suspensions[failed] - frame["time"].to_numpy()[failed]
    # A list of failures has no empty cell before its end.
    has_holes = not failed[: failed.sum()].all()
    is_last_seen = (later == 0).all() or (has_holes and (later >= 0).all())
    # A row with its own date into service is one unit.
    if "in_service" in roles or (has_dates and is_last_seen):
        table.refuse(
            shared,
            name,
            "would add a survivor to a unit that failed",
            f"If it contains the date on which each unit was last seen, pass as_of={name!r} in "
            "place of suspensions=. If it lists other units, give them rows of their own.",
        )
    if is_last_seen:
        warn(
            [
                f"Column {name!r} was taken as a list of other units, which adds a survivor to the "
                f"failure in {table.where(np.flatnonzero(shared))}. If it contains the time at "
                "which each unit was last seen, empty it where the unit failed."
            ]
        )


def add_suspensions(
    table: Table, name: str, frame: pd.DataFrame, suspensions: np.ndarray
) -> pd.DataFrame:
    """Add the suspensions that share a row with a failure. The others have their rows already."""
    shared = ~np.isnan(suspensions) & (frame["event"].to_numpy() == 1)
    if "count" in frame:
        table.refuse(
            shared & (frame["count"].to_numpy() != 1),
            name,
            "shares one count with a failure",
            "Give failures and suspensions separate rows, each with its own count.",
        )
    both = add_survivors(table, name, frame, suspensions, shared.astype(np.int64))
    return both.sort_values("event", ascending=False, kind="stable", ignore_index=True)


def without_empty_rows(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows of a readout at which nothing failed."""
    if not frame["count"].any():
        raise DataError(f"Column {name!r} gives no units. Give the number on test with on_test=.")
    return frame[frame["count"] > 0].reset_index(drop=True)
