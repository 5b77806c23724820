"""Warn of columns that a fit passes over, though their values seem to belong in its likelihood.

No list of names can be complete, so values decide. A name only adds evidence, for or against.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from bayes_crm.data.names import AMOUNT, STANDARD, hints_at_time, words
from bayes_crm.data.options import NEUTRAL_VALUES
from bayes_crm.data.unused_columns import like_counts as counts
from bayes_crm.data.unused_columns import like_times as times
from bayes_crm.data.unused_columns.like_start_stop import repeated_unit_warnings
from bayes_crm.data.unused_columns.row_sample import RowSample

__all__ = ["repeated_unit_warnings", "unused_column_warnings"]

# Searched in this order, among a name's words in lower case.
_HINTS = {
    "limit": r"\btrun(c\w*)?\b",
    "entry": r"\bentry\b|\bentered\b|eintritt",
    "covariate": r"\b(age|alter|score|grade|serial|id|sn|lot|batch|row|index|year|temp\w*|kelvin"
    r"|celsius|volts?|voltage|kv|dose|stress|load|kg|prior|previous(?! insp| read)|repairs)\b",
    "withdrawn": r"\b(removed|removals?|withdraw\w*|entnommen)\b"
    r"|^(n|no|num|number|#) (of )?(censored|suspended|suspensions)$",
    "suspensions": r"\b(susp\w*|censor\w*|surviv\w*) (times?|hours|cycles)\b|^suspensions$",
    "on_test": r"\b(on test|at risk|sample size|tested)\b",
    "count": r"\b(qty|quantity|anzahl|häufigkeit|stückzahl|cantidad|quantité|effectif|quantidade"
    r"|aantal|antal|количество)\b|\b(number|no|num|n) (of |in )?(units|items|parts|group|state)\b"
    r"|数量|個数|个数|台数|件数|수량",
    "start": r"\b(start|from|beginn|début|inicio|von)\b|\blast (insp|seen|check|good)|开始|開始",
    # A number of something, which may be units.
    "amount": rf"\b{AMOUNT}\b|^(n|nb|num|number|#) \w|\b(number|no|nr) of\b",
}
_LEFT = {"left", "l", "links", "gauche", "izquierda", "esquerda", "sinistra", "左"}
_RIGHT = {"right", "r", "rechts", "droite", "derecha", "direita", "destra", "右"}
_INTERVAL = {"interval", "intervall", "intervalle", "intervalo", "intervallo", "区间", "区間"}
_CENSORED = re.compile(r"[\s_-]*(cens\w*|zensiert|删失|打ち切り)$")

# For each kind: what it looks like, how to use it, and the roles whose absence raises the alarm.
_KINDS = {
    "count": ("the number of units in each row", "pass count={0} to read()", ["count"]),
    "readout_count": (
        "the number of units in each row, or the number that failed at each readout",
        "pass count={0} to read(), or failures={0} with on_test= for a table of readouts",
        ["count"],
    ),
    "on_test": (
        "the number of units on test at each readout",
        "pass on_test={0} to read(), with failures= for the numbers that failed",
        ["count"],
    ),
    "failures": (
        "the number that failed at each readout",
        "pass failures={0} to read(), with on_test= for the numbers on test",
        ["count"],
    ),
    "withdrawn": (
        "the number of survivors withdrawn at each row's time",
        "pass withdrawn={0} to read()",
        ["count"],
    ),
    "inspection": (
        "the start of the interval in which each failure lies",
        "pass last_ok={0} to read()",
        ["last_ok"],
    ),
    "start": (
        "the time of late entry, or the last inspection before each failure",
        "pass entry={0} or last_ok={0} to read()",
        ["entry", "last_ok"],
    ),
    "entry": ("the time of late entry", "pass entry={0} to read()", ["entry"]),
    "end": (
        "the end of an interval that starts at the row's time",
        "pass time={0} to read(), with last_ok= for the column now taken as the time",
        ["last_ok"],
    ),
    "limit_or_end": (
        "a limit beyond which no failure could be observed, or the end of each row's interval",
        "pass right_truncation={0} to read(), or time={0} with last_ok= for the starts",
        [],
    ),
    "limit": (
        "a limit beyond which no failure could be observed",
        "pass right_truncation={0} to read(), or suspensions={0} if these are survivors' times",
        [],
    ),
    "suspensions": (
        "a second list of times, those of survivors",
        "pass suspensions={0} to read()",
        [],
    ),
    "censoring": (
        "the kind of censoring, so that some failure times are only bounds",
        "pass event={0} to read(), with last_ok= for the starts of any intervals",
        ["last_ok"],
    ),
}


def unused_column_warnings(frame: pd.DataFrame, unused: Sequence[str]) -> list[str]:
    """Return a warning for each unused column of a checked table that seems to be more.

    A role that the table already has raises no alarm.
    """
    unused = [name for name in unused if name in frame.columns and name not in STANDARD]
    if not unused or frame.empty or not frame.columns.is_unique:
        return []
    with np.errstate(all="ignore"):
        kinds = _kinds(RowSample(frame), unused)

        @cache
        def kinds_without(roles: tuple[str, ...]) -> dict[str, str]:
            settled = frame.assign(**{role: NEUTRAL_VALUES[role] for role in roles})
            return _kinds(RowSample(settled), unused)

        return [
            _message(name, kinds[name], _silencing_roles(name, kinds[name], kinds_without))
            for name in unused
            if name in kinds
        ]


def _silencing_roles(
    name: str, kind: str, kinds_without: Callable[[tuple[str, ...]], dict[str, str]]
) -> tuple[str, ...]:
    """Return the options that end a column's warning when all are False, or none if none do.

    With one meaning ruled out a column may pass for another, so the advice is tried first.
    """
    roles: tuple[str, ...] = ()
    while more := [role for role in _KINDS[kind][2] if role not in roles]:
        roles += tuple(more)
        remaining = kinds_without(roles)
        if name not in remaining:
            return roles
        kind = remaining[name]
    return ()


def _message(name: str, kind: str, roles: Sequence[str]) -> str:
    meaning, use, _ = _KINDS[kind]
    options = " and ".join(f"{role}=False" for role in roles)
    return (
        f"Column {name!r} is not used, but it looks like {meaning}. If so, this fit is wrong: "
        f"{use.format(repr(name))}. If not, drop the column"
        + (f" or pass {options}." if roles else ".")
    )


@lru_cache(maxsize=4096)
def _hint(name: str) -> str | None:
    hint = next((hint for hint, pattern in _HINTS.items() if re.search(pattern, words(name))), None)
    if hint == "amount":
        return None if hints_at_time(name) or "hz" in name.casefold() else "count"
    return hint


def _kinds(rows: RowSample, unused: list[str]) -> dict[str, str]:
    kinds: dict[str, str] = {}
    whole: dict[str, np.ndarray] = {}
    for name in unused:
        values = rows.numbers(name)
        hint = _hint(str(name))
        if values is None:
            if not rows.has("last_ok") and _marks_censoring(rows, name):
                kinds[name] = "censoring"
        elif np.isnan(values).all() or rows.are_row_numbers(values) or (values == rows.time).all():
            continue
        elif kind := _kind_of_time(rows, values, hint):
            kinds[name] = kind
        elif not rows.has("count"):
            # Withdrawals are often left empty where there were none.
            blank = np.isnan(values)
            if counts.are_whole(values[~blank]) and (not blank.any() or hint == "withdrawn"):
                whole[name] = np.where(blank, 0.0, values)

    # What one column is helps to judge the next: a table of intervals needs counts.
    grid = "inspection" in kinds.values() or "end" in kinds.values()
    readout = _readout_columns(rows, whole)
    for name, values in whole.items():
        if kind := readout.get(name) or _kind_of_count(rows, name, values, grid):
            kinds[name] = kind
    return kinds


def _kind_of_time(rows: RowSample, values: np.ndarray, hint: str | None) -> str | None:
    if hint in ("count", "withdrawn", "on_test"):
        return None
    ends = np.where(values == -1, np.nan, values)  # one way to write that there is no end
    if times.like_inspections(rows, values, rows.time):
        return None if rows.has("last_ok") else "inspection"
    if not rows.has("last_ok") and times.like_inspections(rows, rows.time, ends):
        return "end"
    if times.like_starts(rows, values, hint in ("start", "entry") and not rows.has("entry")):
        if rows.has("entry"):
            return None if rows.has("last_ok") else "inspection"
        return "entry" if rows.has("last_ok") else "start"
    if hint == "covariate" or rows.has("right_truncation"):
        return None
    if times.like_limit(rows, values, hint == "limit"):
        return "limit"
    if times.like_second_list(rows, values, hint == "suspensions"):
        return "suspensions"
    if times.like_ends(rows, ends):
        if rows.all_failed:
            return "limit_or_end"
        # A planned end of follow-up also lies above each time, but survivors have one too.
        if not rows.has("last_ok") and np.isnan(ends[~rows.failed]).all():
            return "end"
    return None


def _readout_columns(rows: RowSample, whole: dict[str, np.ndarray]) -> dict[str, str]:
    for name, values in whole.items():
        # Only a column that never rises with time is worth pairing with every other.
        if ((np.diff(values) > 0) & (np.diff(rows.time) > 0)).any():
            continue
        for other, failures in whole.items():
            if other != name and counts.like_on_test(rows, values, failures):
                return {name: "on_test", other: "failures"}
        # Numbers failed that are all 0 or 1 pass for the event column.
        if counts.like_on_test(rows, values, rows.failed.astype(np.float64)):
            return {name: "on_test"}
    return {}


def _kind_of_count(rows: RowSample, name: str, values: np.ndarray, grid: bool) -> str | None:
    hint = _hint(str(name))
    if hint == "covariate" or (hint is None and hints_at_time(str(name))):
        return None
    if hint == "on_test" and values.min() > 1 and rows.at_readouts:
        return "on_test"
    if counts.like_withdrawals(rows, values, hint == "withdrawn") and (
        hint == "withdrawn" or not (grid or rows.at_readouts or hint == "count")
    ):
        return "withdrawn"
    if counts.like_counts(rows, name, values, hint == "count", grid):
        return "readout_count" if rows.all_failed and rows.at_readouts else "count"
    return None


def _marks_censoring(rows: RowSample, name: str) -> bool:
    codes, labels = rows.labels(name)
    if len(labels) > 8:
        return False
    bare = [_CENSORED.sub("", label) for label in labels]

    def among(known: set[str]) -> np.ndarray:
        return np.array([*(word in known for word in bare), False])[codes]

    left, right = among(_LEFT), among(_RIGHT)
    if (among(_INTERVAL) & rows.failed).any():
        return True
    if any(word in _LEFT and word != label for word, label in zip(bare, labels, strict=True)):
        return True
    # Left and right may be sides of a machine, but then they do not follow the events.
    bounded = (left | among({"i"})) & rows.failed
    if rows.all_failed:
        return bool(bounded.any() and among({"exact", "failed", "failure"}).any())
    return bool(bounded.any() and (right == ~rows.failed).all())
