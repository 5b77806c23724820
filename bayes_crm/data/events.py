"""Decide for each row whether the unit failed."""

import difflib
import math
import re
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.cells import distinct, is_missing, spread, tidy
from bayes_crm.data.numerals import to_number
from bayes_crm.data.table import Table
from bayes_crm.errors import DataError, warn

# Flags answer the question in the column's name. Words mean the same under any name.
_YES = {"1", "yes", "y", "t"}
_NO = {"0", "no", "n"}
_EXACT = {"exact", "exact failure", "uncensored", "not censored"}
_FAILED = {"f", "failed", "fail", "failure", "dead", "died", "death", "event", "broken", *_EXACT}
_SURVIVED = {
    *("s", "suspended", "suspension", "susp", "c", "censored", "cens", "right censored"),
    *("survived", "survivor", "alive", "running", "still running", "working", "ok", "pass"),
    *("passed", "not failed", "unfailed", "no failure", "runout", "run out"),
    *("right", "rightcensored", "right censoring", "censor"),
}
_LEFT = {"left", "left censored", "leftcensored", "left censoring"}
_INTERVAL = {"interval", "interval censored", "intervalcensored", "interval censoring"}
_INSPECTED = _LEFT | _INTERVAL
_INITIALS = {"l": "left", "r": "right", "i": "interval", "e": "exact"}
_INITIALS |= {"lc": "left", "rc": "right", "ic": "interval"}


class Kind(IntEnum):
    """What a row's code says of its units."""

    SURVIVED = 0
    FAILED = 1  # whether at its time or before it is left to last_ok
    LEFT = 2
    INTERVAL = 3
    EXACT = 4


_KINDS = {"exact": Kind.EXACT, "left": Kind.LEFT, "interval": Kind.INTERVAL, "right": Kind.SURVIVED}


def read_events(
    table: Table, name: str, chosen: bool, failed: object, is_cause: bool = False
) -> np.ndarray:
    """Return each row's `Kind`, from a column of codes. `chosen`: the user named it."""
    column = table.columns[name]
    flags_are_clear = names.names_failure(name) or (chosen and not names.hints_at_survival(name))
    if failed is None and flags_are_clear and isinstance(column, np.ndarray):
        kind = column.dtype.kind
        if kind in "biuf" and ((ones := column == 1) | (column == 0)).all():
            return ones.astype(np.int64)

    rows, codes = _codes(table, name)
    table.refuse(
        spread([not code for code in codes], rows, True),
        name,
        "does not say whether the unit failed",
        "Fill in every row, for example with 1 for a failure and 0 for a survivor.",
    )
    words = _spelt_out(name, codes)
    if failed is None:
        failures = _usual_failures(table, name, rows, words, flags_are_clear)
        kinds = [_kind(word) if word in failures else Kind.SURVIVED for word in words]
        return spread(kinds, rows, 0)

    stated = stated_kinds(failed)
    if Kind.SURVIVED not in stated.values() or not set(codes) <= stated.keys():
        listed = {code for code, kind in stated.items() if kind is not Kind.SURVIVED}
        _check_stated(table, name, rows, codes, listed, failed)
    meant = {code: word for code, word in zip(codes, words, strict=True) if code in stated}
    # Where Right is a failure too, Left and Right are sides of the unit.
    sides = "right" in meant.values() or (is_cause and "right" not in words)
    for code, word in meant.items():
        if stated[code] is None:
            stated[code] = Kind.FAILED if sides and word == "left" else _kind(word)
            if word == "l" and not is_cause:
                warn(
                    [
                        f"Code 'L' of column {name!r} was taken as a failure at its time. Pass "
                        "'L=left' in failed= if it is left censoring, or 'L=exact' if it is not."
                    ]
                )
    return spread([stated.get(code) or Kind.SURVIVED for code in codes], rows, 0)


def stated_kinds(failed: object) -> dict[str, Kind | None]:
    """Return the codes in failed=, each with its kind if that is given, as in "2=left"."""
    if isinstance(failed, Mapping):
        for word in failed.values():
            if code_of(word) not in _KINDS:
                raise DataError(f"failed= has the kind {word!r}. Choose from: {', '.join(_KINDS)}.")
        return {code_of(code): _KINDS[code_of(word)] for code, word in failed.items()}
    listed = failed if isinstance(failed, list | tuple | set | frozenset | np.ndarray) else [failed]
    stated: dict[str, Kind | None] = {}
    for item in listed:
        code, _, word = str(item).rpartition("=")
        kind = _KINDS.get(code_of(word)) if code else None
        stated[code_of(item if kind is None else code)] = kind
    return stated


def looks_like_events(table: Table, name: str) -> bool:
    """Tell whether a column holds nothing but flags or known words, some of them a survivor's."""
    seen = set(_codes(table, name)[1])
    return seen <= _YES | _NO | _FAILED | _SURVIVED and bool(seen & (_NO | _SURVIVED))


def _kind(word: str) -> Kind:
    if word in _INSPECTED:
        return Kind.LEFT if word in _LEFT else Kind.INTERVAL
    return Kind.EXACT if word in _EXACT else Kind.FAILED


def _spelt_out(name: str, codes: list[str]) -> list[str]:
    """Write out L, R, I and E. One alone may stand for leak, repaired and so on."""
    about_censoring = "cens" in names.key(name)
    if about_censoring and {*codes} & {"right", "right censored", "r", *_INSPECTED}:
        codes = ["exact" if code == "none" else code for code in codes]
    initials = set(codes) & _INITIALS.keys()
    others = set(codes) - initials
    # Beside S or OK for the survivors, the letters are more likely those of causes.
    together = len(initials) > 1 and bool(initials & {"r", "i"}) and not others & _SURVIVED
    clear = together or about_censoring or initials & {"lc", "rc", "ic"}
    if clear and others <= _FAILED | _SURVIVED:
        return [_INITIALS.get(code, code) for code in codes]
    return codes


def check_all_failed(table: Table, name: str) -> None:
    """Refuse event=True beside a column that shows survivors."""
    rows, codes = _codes(table, name)
    survivors = [code in _NO | _SURVIVED | _INSPECTED for code in codes]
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
        "Keep one column that says which units failed, or rename this one if it means something "
        "else. Name it with event= if it contains the codes, with suspensions= if it lists "
        "survivors' times, or with withdrawn= if it counts survivors.",
    )


def code_of(cell: object) -> str:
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
    return rows, [code_of(cell) for cell in cells]


def _listed(codes: set[str]) -> str:
    return ", ".join(map(repr, sorted(codes)[:8])) + (", …" if len(codes) > 8 else "")


def _usual_failures(
    table: Table, name: str, rows: np.ndarray, codes: list[str], flags_are_clear: bool
) -> set[str]:
    seen = set(codes)
    ask = f"Say which of its codes ({_listed(seen)}) means a failure with failed=."
    flags = seen & (_YES | _NO)
    words = _FAILED | _SURVIVED | _INSPECTED
    if seen == {"1", "2"}:
        raise DataError(f"Column {name!r} is coded 1/2, and programs disagree on that. {ask}")
    more = ""
    if all(code.isdigit() for code in seen) and seen - {"0", "1"}:
        more = (
            " For R's codes, pass failed=['1=exact', '2=left', '3=interval']. If these are numbers "
            f"of units found failed at readouts, pass failures={name!r} and on_test=."
        )
    if (names.names_survival(name) and not seen <= words) or (flags and not flags_are_clear):
        raise DataError(
            f"Programs disagree on what the codes of a column called {name!r} mean. {ask}{more}"
        )
    table.refuse(
        spread([code not in _YES | _NO | words for code in codes], rows, False),
        name,
        "has an unknown event code",
        f"Use 1 for a failure and 0 for a survivor. Or: {ask[0].lower()}{ask[1:]}{more}",
    )
    if "left" in seen and seen & {"dead", "died", "death", "alive"} and "right" not in seen:
        raise DataError(
            f"In column {name!r}, Left may mean left censored, or that a subject left the study. "
            "List it in failed= for the first, or code such rows as censored for the second."
        )
    if {"left", "right"} <= seen and seen & _SURVIVED != {"right"}:
        raise DataError(
            f"Column {name!r} has another code for survivors, so Left and Right may be sides of "
            "a unit. List both in failed= if they are, or only Left if they mean censoring."
        )
    if seen == {"t", "f"}:
        return {"t"}
    is_state = re.search(r"f(or|/)s\b", names.key(name))
    if "f" in seen and (flags or (seen == {"f"} and not is_state)):
        raise DataError(f"In column {name!r}, F may mean failed or false. {ask}")
    return _YES | _FAILED | _INSPECTED


def _check_stated(
    table: Table, name: str, rows: np.ndarray, codes: list[str], stated: set[str], failed: object
) -> None:
    seen = set(codes)
    rest = seen - stated
    # A test may end with no failure, but a code that matches nothing is more often a slip.
    none_failed = (
        (stated <= _YES and seen <= _NO)
        or (stated <= _NO and seen <= _YES)
        or (stated <= _FAILED | _INSPECTED and seen <= _SURVIVED)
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


def _may_be_failure(code: str, stated: set[str]) -> bool:
    if code == "f" and stated <= _YES:
        return False
    # Where 0 is a failure and 1 a survivor, -1 is a failure before the first inspection.
    if code == "-1" and "0" in stated:
        return True
    same_flag = any(code in flags and stated & flags for flags in (_YES, _NO))
    misspelt = difflib.get_close_matches(code, stated, cutoff=0.9)
    return code in _FAILED or code in _INSPECTED or same_flag or bool(misspelt)
