"""Recognise the layouts of other programs, and fill in the options that they imply.

A layout is taken only if both its names and its values are unmistakable. A near miss that would
otherwise be misread gets a question.
"""

import re
from collections.abc import Collection, Iterable

import numpy as np

from bayes_crm.data import events, names
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.layouts import bounds
from bayes_crm.data.numerals import readings
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

_NUMBER = r"(n|no|num|number|qty|quantity|units|#)?(of)?(units)?"
_FAILURES = rf"{_NUMBER}(new|found)?(fail|fails|failed|failures?|rejects?|dead|deaths)(qty|count)?"
_ON_TEST = rf"{_NUMBER}(ontest|intest|undertest|tested|inspected)|sample(size|qty)|ss"
_AT_RISK = rf"{_NUMBER}(at)?risk"
_WITHDRAWN = rf"({_NUMBER}|survivors)(removed|removals?|withdrawn|withdrawals?)"
_COUNTED_OUT = rf"{_NUMBER}(censored|suspended|suspensions)"
_SUSPENSIONS = rf"(right)?(suspen(sions?|ded)|censor(ed|ing)?|survivors?|runouts?){names.OF_TIME}"
_FREQUENCY = r"qty|quantity|freq|frequency|n|counts"


class _Guess:
    """The options so far, and the columns that none of them has taken."""

    def __init__(self, table: Table, choices: names.Choices) -> None:
        self.table = table
        self.choices = dict(choices)
        self.roles = names.assign(table.columns, choices)

    def lacks(self, role: str) -> bool:
        return role not in self.choices and role not in self.roles

    def find(self, pattern: str) -> str | None:
        free = (name for name in self.table.columns if name not in self.roles.values())
        return _only(pattern, free)

    def holds(self, role: str, pattern: str) -> bool:
        return role in self.roles and _only(pattern, [self.roles[role]]) is not None

    def take(self, role: str, name: str | None) -> None:
        if name is not None and self.lacks(role):
            self.choices[role] = self.roles[role] = name

    def values(self, name: str) -> np.ndarray | None:
        """Return a column's numbers by either decimal mark, which is enough to know a layout."""
        codes, cells = distinct(self.table.columns[name])
        found = readings(np.array(["" if str(c).strip() == "*" else c for c in cells], object))
        return next((spread(values, codes, np.nan) for values in found.values()), None)

    def units(self, name: str | None) -> np.ndarray | None:
        values = None if name is None else self.values(name)
        if values is None:
            return None
        values = np.nan_to_num(values)
        return values if ((values >= 0) & (values == np.floor(values))).all() else None


def complete(table: Table, choices: names.Choices, failed: object) -> tuple[names.Choices, object]:
    """Return the options, and the codes of a failure, with those that the layout implies."""
    guess = _Guess(table, choices)
    _reliasoft(guess)
    failed = _surpyval(guess, failed)
    if failed is None:
        _two_bounds(guess)
        _two_lists(guess)
        _readouts(guess)
        _withdrawals(guess)
        _check_uncounted(guess)
    _truncation(guess)
    return guess.choices, failed


def may_be_two_lists(columns: Collection[str]) -> bool:
    """Tell whether some name is that of a list of suspensions."""
    return _only(_SUSPENSIONS, columns) is not None


def _only(pattern: str, columns: Iterable[str]) -> str | None:
    found = [name for name in columns if re.fullmatch(pattern, names.stem(name))]
    return found[0] if len(found) == 1 else None


def _reliasoft(guess: _Guess) -> None:
    guess.take("time", guess.find(names.STATE_TIME))
    guess.take("event", guess.find(names.STATE))
    if guess.holds("time", names.STATE_TIME) or guess.holds("event", f"state|{names.STATE}"):
        if "failures" not in guess.roles:
            guess.take("count", guess.find(r"(number|num|no|n|#|qty|quantity)in(group|state)"))
        guess.take("last_ok", guess.find(r"lastinspect(ed|ion)(time)?"))


def _surpyval(guess: _Guess, failed: object) -> object:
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
        guess.take("last_ok", guess.find("xl"))
    has_more = (
        guess.holds("count", "n")
        or guess.holds("time", "xr")
        or any(map(guess.find, ("n", "tl", "tr")))
    )
    if code and values is not None:
        if failed is None and not (has_more or (values == -1).any()):
            raise DataError(
                f"Column {code!r} may be surpyval's, where 0 is a failure and 1 a survivor. "
                "Pass failed=0 if it is, or failed=1 if 1 is a failure."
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


def _two_bounds(guess: _Guess) -> None:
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
        if tally := guess.find(_FAILURES):
            raise DataError(
                f"If {tally!r} is the number that failed in each interval, pass time={second!r}, "
                f"last_ok={first!r}, failures={tally!r} and on_test=."
            )
        guess.take("time", second)
        guess.take("last_ok", first)
        guess.take("count", guess.find(_FREQUENCY))
        return


def _two_lists(guess: _Guess) -> None:
    if "suspensions" in guess.roles and guess.lacks("time"):
        guess.take("time", guess.find(names.FAILURE_LIST))
    if not guess.lacks("suspensions") or isinstance(guess.choices.get("event"), str):
        return
    # A list called "Censored" or "Failed" may have been taken for the events.
    free = [n for n in guess.table.columns if n not in guess.choices.values()]
    second = _only(_SUSPENSIONS, free)
    first = guess.roles.get("time") or _only(names.FAILURE_LIST, free)
    if first is None or second is None or guess.roles.get("event") not in (None, first, second):
        return
    failures, survivors = guess.values(first), guess.values(second)
    if failures is None or survivors is None or (survivors == 0).any():
        return
    if np.isin(survivors[~np.isnan(survivors)], (1, 2)).all():
        return
    # Beside "Hours", a bare "Suspensions" may as well be numbers of units.
    if names.names_survival(second) and not re.fullmatch(_FAILURES, names.stem(first)):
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


def _readouts(guess: _Guess) -> None:
    if "failures" in guess.roles:
        guess.take("on_test", guess.find(f"{_ON_TEST}|{_AT_RISK}"))
        guess.take("withdrawn", guess.find(f"{_WITHDRAWN}|{_COUNTED_OUT}"))
        return
    if "event" in guess.choices or False in map(guess.choices.get, ("failures", "on_test")):
        return
    name = guess.roles["event"] if guess.holds("event", _FAILURES) else None
    if guess.lacks("event") or guess.holds("event", _COUNTED_OUT):
        name = guess.find(_FAILURES)
    size = guess.roles.get("on_test") or guess.find(f"{_ON_TEST}|{_AT_RISK}")
    failures, on_test = guess.units(name), guess.units(size)
    if name is None or failures is None or not guess.lacks("count") or "time" not in guess.roles:
        return
    if "on_test" not in guess.choices:
        # With a row for each unit, there are no more units than rows.
        if size is None or on_test is None or (failures.max() <= 1 and _a_row_a_unit(on_test)):
            return
        # Numbers at risk go with exact times too, and a size that a failure leaves as it was
        # may be that of the specimen.
        stays = failures.max() <= 1 and failures[:-1][np.diff(on_test) == 0].any()
        if stays or re.fullmatch(_AT_RISK, names.stem(size)):
            raise DataError(
                f"Column {size!r} shows more units than there are rows. If {name!r} is the number "
                f"found failed at each readout, pass failures={name!r}, on_test={size!r}. If the "
                f"times are exact, pass event=True, count={name!r} and the survivors in "
                "withdrawn=. If each row is one unit, pass on_test=False."
            )
    guess.roles.pop("event", None)
    guess.take("failures", name)
    _readouts(guess)


def _a_row_a_unit(on_test: np.ndarray) -> bool:
    return bool(on_test.max() <= len(on_test))


def _withdrawals(guess: _Guess) -> None:
    if guess.choices.get("event") is not True or not guess.lacks("withdrawn"):
        return
    name = guess.find(_WITHDRAWN)
    values = guess.units(name)
    if values is None or not values.any():
        return
    if values.max() == 1:
        raise DataError(
            f"If column {name!r} is the number of survivors withdrawn at each failure, pass "
            f"withdrawn={name!r}. If it marks units that did not fail, pass event={name!r}, "
            "failed=0. If it is neither, pass withdrawn=False."
        )
    guess.take("withdrawn", name)


def _check_uncounted(guess: _Guess) -> None:
    """Refuse to take the failures for all the units, beside a larger number on test."""
    if guess.choices.get("event") is not True or not guess.holds("count", _FAILURES):
        return
    if "on_test" in guess.choices or "withdrawn" in guess.roles:
        return
    name, size = guess.roles["count"], guess.find(f"{_ON_TEST}|{_AT_RISK}")
    failures, on_test = guess.units(name), guess.units(size)
    if failures is not None and on_test is not None and on_test.max() > failures.sum():
        raise DataError(
            f"Column {size!r} shows more units than failed, so event=True would lose the "
            f"survivors. For readouts, pass failures={name!r}, on_test={size!r} in place of "
            "event= and count=. If it is not a number of units, pass on_test=False."
        )


def _truncation(guess: _Guess) -> None:
    """Split a column of truncation times by the side that a second column gives."""
    table = guess.table
    pattern = r"trunc?(ation)?(time|limit|point|age)"
    limit = _only(pattern, table.columns)
    side = guess.find(r"trunc?(ation)?(type|side|kind)")
    if limit is None or side is None or limit == guess.roles.get("time"):
        return
    sides = {"right_truncation": {"right", "r"}, "entry": {"left", "l"}}
    rows, cells = distinct(table.columns[side])
    words = [re.sub(r" ?truncat\w+", "", events.code_of(cell)) for cell in cells]
    found = {role: spread([w in sides[role] for w in words], rows, False) for role in sides}
    wanted = {
        r for r in sides if found[r].any() and (guess.lacks(r) or guess.roles.get(r) == limit)
    }
    if not wanted:
        return
    column = np.asarray(table.columns[limit], object)
    values = guess.values(limit)
    has_limit = np.ones(table.size, bool) if values is None else np.isfinite(values) & (values != 0)
    none = spread([word in ("none", "no", "not") for word in words], rows, False)
    table.refuse(
        has_limit & ~none & ~found["entry"] & ~found["right_truncation"],
        side,
        "does not give the side of the truncation",
        f"Write Left or Right, or leave {limit!r} empty for a unit that was not truncated.",
    )
    for role in sides:
        if guess.roles.get(role) == limit:
            del guess.roles[role]
            guess.choices.pop(role, None)
    for role in sorted(wanted):
        name = f"{limit} ({'left' if role == 'entry' else 'right'})"
        table.columns[name] = np.where(found[role], column, np.nan)
        guess.take(role, name)
    if all(role in wanted for role in sides if found[role].any()):
        del table.columns[limit], table.columns[side]
