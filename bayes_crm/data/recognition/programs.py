"""Recognise the column names and codes of ReliaSoft and surpyval."""

import numpy as np

from bayes_crm.data import events, names
from bayes_crm.data.recognition.guess import Guess
from bayes_crm.errors import DataError


def recognise_reliasoft(guess: Guess) -> None:
    """Take the state, its end time, the number in it and the last inspection."""
    guess.take("time", guess.find(names.STATE_TIME))
    guess.take("event", guess.find(names.STATE))
    if guess.holds("time", names.STATE_TIME) or guess.holds("event", f"state|{names.STATE}"):
        if "failures" not in guess.roles:
            guess.take("count", guess.find(r"(number|num|no|n|#|qty|quantity)in(group|state)"))
        guess.take("last_ok", guess.find(r"lastinspect(ed|ion)(time)?"))


def recognise_surpyval(guess: Guess, failed: object) -> object:
    """Take x, c, n, i, xl, xr, tl and tr, and return the codes of a failure."""
    code = guess.roles["event"] if guess.holds("event", "c") else None
    if guess.lacks("event"):
        code = guess.find("c")
    values = None if code is None else guess.values(code)
    if values is None or not np.isin(values, (-1, 0, 1, 2)).all():
        code = None
    if guess.lacks("time") and (code or guess.lacks("event")) and guess.find("xl"):
        guess.take("time", guess.find("xr"))
    if code or guess.choices.get("event") is True:
        guess.take("time", guess.find("x"))
    if not guess.holds("time", "x|xr") or ("event" in guess.roles and not code):
        return failed
    if guess.holds("time", "xr"):
        _take_starts(guess, code if values is not None and (values != 2).all() else None)
    has_more = (
        guess.holds("count", "n")
        or guess.holds("time", "xr")
        or any(map(guess.find, ("n", "tl", "tr")))
    )
    if code and values is not None:
        if failed is None and not (has_more or (values == -1).any()):
            raise DataError(
                f"Column {code!r} may use surpyval's codes, where 0 is a failure and 1 a survivor. "
                "Pass failed=0 if it does, or failed=1 if 1 is a failure."
            )
        guess.take("event", code)
        if failed is not None and events.stated_kinds(failed).keys() != {"0"}:
            return failed
        failed = {"0": "exact", "-1": "left", "2": "interval", "1": "right"}
    elif not guess.holds("time", "xr") and not (guess.find("tl") or guess.find("tr")):
        return failed
    for role, name in (("count", "n"), ("entry", "tl"), ("right_truncation", "tr")):
        guess.take(role, guess.find(name))
    return failed


def _take_starts(guess: Guess, code: str | None) -> None:
    """Take xl as the starts of stretches or of intervals. `code`: a column c with no interval."""
    if code and (guess.find("i") or "serial" in guess.roles) and guess.lacks("last_ok"):
        guess.take("entry", guess.find("xl"))
        guess.take("serial", guess.find("i") if "entry" in guess.roles else None)
    name = guess.find("xl")
    if code and name and guess.lacks("last_ok"):
        start = guess.values(name)
        end = guess.values(guess.roles["time"])
        is_exact = guess.values(code) == 0
        if start is not None and end is not None and (is_exact & (start < end)).any():
            raise DataError(
                f"Column {code!r} has 0, surpyval's code of an exact time, where {name!r} is "
                f"before the time. For start-stop rows, pass entry={name!r} and the column of "
                f"units as serial=. For intervals, pass last_ok={name!r} and write 2 in {code!r}."
            )
    guess.take("last_ok", name)
