"""Recognise two columns of times: two bounds, or lists of failures and suspensions."""

import re
from collections.abc import Collection

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.layouts import bounds
from bayes_crm.data.numerals import to_number
from bayes_crm.data.recognition.guess import FAILURES, Guess, only_match
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

_SUSPENSIONS = rf"(right)?(suspen(sions?|ded)|censor(ed|ing)?|survivors?|runouts?){names.OF_TIME}"


def may_be_two_lists(columns: Collection[str]) -> bool:
    """Tell whether some name is that of a list of suspensions."""
    return only_match(_SUSPENSIONS, columns) is not None


def recognise_two_bounds(guess: Guess) -> None:
    """Take a lower and an upper bound of each failure time."""
    if not all(map(guess.lacks, ("time", "event", "last_ok", "in_service", "failures"))):
        return
    for lower, upper, is_plain in names.BOUNDS:
        first = guess.find(lower)
        second = guess.find(upper)
        if first is None or second is None:
            continue
        start = guess.values(first)
        end = guess.values(second)
        if start is None or end is None:
            continue
        # With no open bound, Start and End may as well be the span of a unit's service.
        if not is_plain and not (np.isnan(start) | bounds.is_open(end)).any():
            raise DataError(
                f"If each failure lies between {first!r} and {second!r}, pass time={second!r}, "
                f"last_ok={first!r}. If units were observed from one to the other, pass "
                f"time={second!r}, entry={first!r} and event=."
            )
        if failure_counts := guess.find(FAILURES):
            raise DataError(
                f"If {failure_counts!r} is the number that failed in each interval, pass "
                f"time={second!r}, last_ok={first!r}, failures={failure_counts!r} and on_test=."
            )
        guess.take("time", second)
        guess.take("last_ok", first)
        guess.take("count", guess.find(f"{names.AMOUNT}|n"))
        return


def recognise_two_lists(guess: Guess) -> None:
    """Take a list of failure times beside one of suspension times."""
    if "suspensions" in guess.roles and guess.lacks("time"):
        guess.take("time", guess.find(names.FAILURE_LIST))
    if not guess.lacks("suspensions") or isinstance(guess.choices.get("event"), str):
        return
    # A list called "Censored" or "Failed" may have been taken for the events.
    free = [n for n in guess.table.columns if n not in guess.choices.values()]
    second = only_match(_SUSPENSIONS, free)
    first = guess.roles.get("time") or only_match(names.FAILURE_LIST, free)
    if first is None or second is None or guess.roles.get("event") not in (None, first, second):
        return
    failures = guess.values(first)
    survivors = guess.values(second)
    if failures is None or survivors is None or (survivors == 0).any():
        return
    if np.isin(survivors[~np.isnan(survivors)], (1, 2)).all():
        return
    # Beside "Hours", a bare "Suspensions" may as well be numbers of units.
    if names.names_survival(second) and not re.fullmatch(FAILURES, names.stem(first)):
        return
    # Each unit may carry the time at which it would have been censored.
    is_limit = re.fullmatch(r"censor(ing)?(time|age)", names.stem(second))
    if is_limit and (~np.isnan(failures) & ~np.isnan(survivors)).any():
        if np.isnan(survivors).any() or not (failures <= survivors).all():
            raise DataError(
                f"If column {second!r} lists the times of other units, which survived, pass "
                f"suspensions={second!r}. If not, pass suspensions=False and say which units "
                "failed with event=."
            )
        return
    guess.roles.pop("event", None)
    guess.take("time", first)
    guess.take("suspensions", second)


def check_spoilt_pair(guess: Guess) -> None:
    """Name the cells that kept two bounds or two lists from being recognised.

    Only for a table that has no times otherwise, and would be refused for that.
    """
    if "time" in guess.roles:
        return
    patterns = [(lower, upper) for lower, upper, _ in names.BOUNDS]
    for pair in (*patterns, (names.FAILURE_LIST, _SUSPENSIONS)):
        found = [name for pattern in pair if (name := only_match(pattern, guess.table.columns))]
        if len(found) == 2:
            for name in found:
                _refuse_stray_text(guess.table, name)


def _refuse_stray_text(table: Table, name: str) -> None:
    """Refuse the cells that are not numbers, in a column where at least half are."""
    codes, cells = distinct(table.columns[name])
    values = [_number_by_either_mark(cell) for cell in cells]
    is_text = spread([value is None for value in values], codes, False)
    is_number = spread([v is not None and not np.isnan(v) for v in values], codes, False)
    if is_text.sum() <= is_number.sum():
        table.refuse(
            is_text,
            name,
            "is not a number",
            "Correct the cell, or remove the row if it is a total or a note.",
        )


def _number_by_either_mark(cell: object) -> float | None:
    if str(cell).strip() == "*":
        return np.nan
    value = to_number(cell, ".")
    return to_number(cell, ",") if value is None else value
