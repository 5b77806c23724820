"""Decide for each row whether the unit failed."""

import difflib
import math
import re
from typing import Any

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.cells import distinct, is_missing, spread, tidy
from bayes_crm.data.numerals import to_number
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError

# Flags answer the question in the column's name. Words mean the same under any name.
_YES = {"1", "yes", "y", "t"}
_NO = {"0", "no", "n"}
_FAILED = {"f", "failed", "fail", "failure", "dead", "died", "death", "event", "broken", "exact"}
_SURVIVED = {
    *("s", "suspended", "suspension", "susp", "c", "censored", "cens", "right censored"),
    *("survived", "survivor", "alive", "running", "still running", "working", "ok", "pass"),
    *("passed", "not failed", "unfailed", "no failure", "runout", "run out"),
}
_INSPECTED = {"left", "left censored", "interval", "interval censored"}


def read_events(table: Table, name: str, chosen: bool, failed: Any) -> np.ndarray:
    """Return True for each failure, from a column of codes. `chosen`: the user named it."""
    column = table.columns[name]
    flags_are_clear = names.names_failure(name) or (chosen and not names.hints_at_survival(name))
    if failed is None and flags_are_clear and isinstance(column, np.ndarray):
        kind = column.dtype.kind
        if kind in "biuf" and ((ones := column == 1) | (column == 0)).all():
            return ones

    rows, codes = _codes(table, name)
    table.refuse(
        spread([not code for code in codes], rows, True),
        name,
        "does not say whether the unit failed",
        "Fill in every row, for example with 1 for a failure and 0 for a survivor.",
    )
    table.refuse(
        spread([code in _INSPECTED for code in codes], rows, False) & (failed is None),
        name,
        "has left or interval censoring",
        "Code such a unit as failed, and give its last inspection (or 0) in a column 'last_ok'.",
    )
    if failed is None:
        failures = _usual_failures(table, name, rows, codes, flags_are_clear)
    else:
        failures = _stated_failures(table, name, rows, codes, failed)
    return spread([code in failures for code in codes], rows, False)


def check_all_failed(table: Table, name: str) -> None:
    """Refuse event=True beside a column that shows survivors."""
    rows, codes = _codes(table, name)
    survivors = [code in _NO or code in _SURVIVED for code in codes]
    if names.key(name) == "event":
        survivors = [code not in _YES and code not in _FAILED for code in codes]
    table.refuse(
        spread(survivors, rows, False),
        name,
        "contradicts event=True, which says that every unit failed,",
        f"Pass event={name!r} instead, or rename the column if it means something else.",
    )


def check_censoring_column(table: Table, name: str, event: np.ndarray) -> None:
    """Require a second column about censoring to say what the events say."""
    rows, codes = _codes(table, name)
    says_survived = spread([code in _YES or code in _SURVIVED for code in codes], rows, False)
    says_failed = spread([not c or c in _NO or c in _FAILED for c in codes], rows, True)
    # In R's data sets, cens is 1 for a failure.
    if names.key(name) == "cens" and np.where(event, says_survived, says_failed).all():
        return
    table.refuse(
        ~np.where(event, says_failed, says_survived),
        name,
        "seems to say which units are censored, but disagrees with the events",
        "Keep one column that says who failed, or rename this one if it means something else.",
    )


def _code(cell: Any) -> str:
    """Return one spelling for all of 1, 1.0, "1" and True, and "" for an empty cell."""
    text = tidy(str(cell)).casefold()
    if text in ("true", "false"):
        return "1" if text == "true" else "0"
    if is_missing(text):
        return ""
    number = to_number(text.replace(",", "."), ".")
    if number is None:
        return re.sub(r"(?<=\w)[-_](?=\w)", " ", text)
    return "" if math.isnan(number) else f"{number + 0.0:.17g}"


def _codes(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    rows, cells = distinct(table.columns[name])
    return rows, [_code(cell) for cell in cells]


def _listed(codes: set[str]) -> str:
    return ", ".join(map(repr, sorted(codes)[:8])) + (", …" if len(codes) > 8 else "")


def _usual_failures(
    table: Table, name: str, rows: np.ndarray, codes: list[str], flags_are_clear: bool
) -> set[str]:
    seen = set(codes)
    ask = f"Say which of its codes ({_listed(seen)}) means a failure with failed=."
    flags = seen & (_YES | _NO)
    if seen == {"1", "2"}:
        raise DataError(f"Column {name!r} is coded 1/2, and programs disagree on that. {ask}")
    if names.names_survival(name) or (flags and not flags_are_clear):
        raise DataError(
            f"Programs disagree on what the codes of a column called {name!r} mean. {ask}"
        )
    table.refuse(
        spread([code not in _YES | _NO | _FAILED | _SURVIVED for code in codes], rows, False),
        name,
        "has an unknown event code",
        f"Use 1 for a failure and 0 for a survivor. Or: {ask[0].lower()}{ask[1:]}",
    )
    if seen == {"t", "f"}:
        return {"t"}
    if "f" in seen and (flags or seen == {"f"}):
        raise DataError(f"In column {name!r}, F may stand for failed or for false. {ask}")
    return _YES | _FAILED


def _stated_failures(
    table: Table, name: str, rows: np.ndarray, codes: list[str], failed: Any
) -> set[str]:
    listed = failed if isinstance(failed, list | tuple | set | frozenset | np.ndarray) else [failed]
    stated = {_code(code) for code in listed}
    seen = set(codes)
    rest = seen - stated
    # A test may end with no failure, but a code that matches nothing is more often a slip.
    none_failed = (
        (stated <= _YES and seen <= _NO)
        or (stated <= _NO and seen <= _YES)
        or (stated <= _FAILED and seen <= _SURVIVED)
    )
    if not stated or not (stated & seen or none_failed):
        raise DataError(
            f"failed={failed!r} matches nothing in column {name!r}. Choose from: {_listed(seen)}."
        )

    # One other code is the survivors'. Among several, an unknown one may be a mistyped failure.
    doubtful = rest - _SURVIVED
    if rest & _SURVIVED:
        doubtful -= _NO if stated <= _YES | _FAILED else set()
    elif len(rest) == 1:
        doubtful = {code for code in rest if _may_be_failure(code, stated)}
    elif rest <= _NO or rest <= _YES:
        doubtful = set()
    else:
        # Point at the rare codes, not at the one that most survivors have.
        sizes = dict(zip(codes, np.bincount(rows), strict=True))
        doubtful.discard(max(sorted(rest), key=sizes.__getitem__))
    table.refuse(
        spread([code in doubtful for code in codes], rows, False),
        name,
        "has a code that is neither in failed= nor clearly a survivor's",
        "List every code of a failure in failed=, and give all survivors one code. "
        f"The codes are {_listed(seen)}.",
    )
    return stated


def _may_be_failure(code: str, stated: set[str]) -> bool:
    if code == "f" and stated <= _YES:
        return False
    # Where 0 is a failure and 1 a survivor, -1 is a failure before the first inspection.
    if code == "-1" and "0" in stated:
        return True
    same_flag = any(code in flags and stated & flags for flags in (_YES, _NO))
    misspelt = difflib.get_close_matches(code, stated, cutoff=0.9)
    return code in _FAILED or code in _INSPECTED or same_flag or bool(misspelt)
