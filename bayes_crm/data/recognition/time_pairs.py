"""Recognise two columns of times: two bounds, or lists of failures and suspensions."""

import re
from collections.abc import Collection

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.layouts import bounds
from bayes_crm.data.recognition.guess import FAILURES, Guess, only_match
from bayes_crm.errors import DataError

_SUSPENSIONS = rf"(right)?(suspen(sions?|ded)|censor(ed|ing)?|survivors?|runouts?){names.OF_TIME}"
_FREQUENCY = r"qty|quantity|freq|frequency|n|counts"


def may_be_two_lists(columns: Collection[str]) -> bool:
    """Tell whether some name is that of a list of suspensions."""
    return only_match(_SUSPENSIONS, columns) is not None


def recognise_two_bounds(guess: Guess) -> None:
    """Take a lower and an upper bound of each failure time."""
    if not all(map(guess.lacks, ("time", "event", "last_ok", "in_service", "failures"))):
        return
    for lower, upper, is_plain in names.BOUNDS:
        first, second = guess.find(lower), guess.find(upper)
        if first is None or second is None:
            continue
        start, end = guess.values(first), guess.values(second)
        if start is None or end is None:
            continue
        # With no open bound, Start and End may as well be the span of a unit's service.
        if not is_plain and not (np.isnan(start) | bounds.is_open(end)).any():
            raise DataError(
                f"If each failure lies between {first!r} and {second!r}, pass time={second!r}, "
                f"last_ok={first!r}. If units were watched from one to the other, pass "
                f"time={second!r}, entry={first!r} and event=."
            )
        if failure_counts := guess.find(FAILURES):
            raise DataError(
                f"If {failure_counts!r} is the number that failed in each interval, pass "
                f"time={second!r}, last_ok={first!r}, failures={failure_counts!r} and on_test=."
            )
        guess.take("time", second)
        guess.take("last_ok", first)
        guess.take("count", guess.find(_FREQUENCY))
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
    failures, survivors = guess.values(first), guess.values(second)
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
