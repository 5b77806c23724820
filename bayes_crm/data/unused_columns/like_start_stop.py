"""Notice rows that are one unit's successive stretches, each with a start and a stop."""

import re

import numpy as np
import pandas as pd

from bayes_crm.data.names import STANDARD, words
from bayes_crm.data.unused_columns.row_sample import among, factorize, tile

_SERIAL = re.compile(r"\b(i|\w*id|sn|serial|unit|subject|patient|specimen|item|device|name)\b")


def repeated_unit_warnings(frame: pd.DataFrame) -> list[str]:
    """Return a warning if rows of a checked table seem to carry on from earlier rows."""
    others = [name for name in frame.columns if name not in STANDARD]
    if not others or not frame.columns.is_unique:
        return []
    time = frame["time"].to_numpy(np.float64)
    survived = frame["event"].to_numpy() == 0
    if not survived.any():
        return []
    for name in ["entry", *others] if "entry" in frame.columns else others:
        column = frame[name]
        if column.dtype.kind not in "iuf":
            continue
        start = column.to_numpy(np.float64, na_value=np.nan)
        if (start > time).any() or (start < 0).any():
            continue
        start = np.nan_to_num(start)
        rest = [other for other in others if other != name]
        if found := _evidence(frame, start, time, survived & (start < time), name, rest):
            evidence, unit = found
            remedy = (
                f"join each unit's rows with read(…, serial={unit!r}, entry={name!r})"
                if unit
                else f"number the units in a column, and use read(…, serial='id', entry={name!r})"
            )
            return [
                f"Rows seem to be successive intervals of the same units: {evidence}. Each row is "
                "fitted as a unit that was at that row's stress from time 0, so its earlier "
                f"exposure is lost. If the stress changed, {remedy}."
            ]
    return []


def _evidence(
    frame: pd.DataFrame,
    start: np.ndarray,
    time: np.ndarray,
    stopped: np.ndarray,
    name: str,
    others: list[str],
) -> tuple[str, str | None] | None:
    """Return why the rows seem to be stretches, and any column that names their units."""
    late = (start > 0) & (start < time)
    if not late.any() or not stopped.any() or start.max() < time[stopped].min():
        return None
    # A look at some of the rows settles most large tables.
    glance = start[late][:: int(late.sum()) // 200 + 1]
    if not among(glance, time[stopped]).any():
        return None
    clock, ticks = pd.factorize(np.concatenate([start[late], time[stopped]]))
    began = clock[: late.sum()]
    ended = clock[late.sum() :]
    columns = {other: factorize(frame[other])[0] + 1 for other in others}

    # An age or a weight may tell the units apart as well as their serial does.
    def doubt(other: str) -> tuple[bool, bool, int]:
        is_measured = frame[other].dtype.kind == "f"
        return not _SERIAL.search(words(str(other))), is_measured, -columns[other].max()

    for other in sorted(columns, key=doubt):
        unit = columns[other]
        repeats = len(unit) - np.count_nonzero(np.bincount(unit))
        # Each repeat of a unit needs a row that starts late.
        if not 0 < 0.8 * repeats <= len(began):
            continue
        keys = pd.Index(unit[late] * len(ticks) + began)
        linked = keys[keys.isin(unit[stopped] * len(ticks) + ended)].nunique()
        if linked >= 0.8 * repeats and (linked >= 3 or linked == len(began)):
            return (
                f"{other!r} repeats, and a row's {name!r} is the time at which an earlier row of "
                "that unit was still running"
            ), other

    count = frame["count"].to_numpy(np.float64) if "count" in frame.columns else np.ones(len(time))
    entering = np.bincount(began, count[late], len(ticks))
    leaving = np.bincount(ended, count[stopped], len(ticks))
    matched = (entering > 0) & (entering <= leaving) & (entering >= 0.8 * leaving)
    if entering[matched].sum() < max(3, 0.9 * entering.sum()):
        return None
    # Where no option says that they are entries, these may be the starts of inspection intervals.
    if name != "entry" and (late.all() or tile(start[~stopped], time[~stopped])):
        return None
    for other, level in columns.items():
        before = level[stopped][matched[ended]] * len(ticks) + ended[matched[ended]]
        if not pd.Index(level[late] * len(ticks) + began).isin(before)[matched[began]].all():
            return (
                f"survivors' times are matched one to one by other rows' {name!r}, where {other!r} "
                "changes"
            ), None
    return None
