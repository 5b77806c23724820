"""Each unit's own stress history, from its start-stop rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_crm.errors import DataError
from bayes_crm.spec.description import Spec, covariates
from bayes_crm.spec.labels import find
from bayes_crm.spec.schedule import Schedule
from bayes_crm.spec.steps import Steps

HISTORY = "\0history"
"""The column in which a unit's row holds all its stretches. No file can have this name."""


@dataclass(frozen=True, eq=False)
class History:
    """One unit's stretches: a run of the rows of a table that all units share."""

    table: dict[str, np.ndarray]
    rows: slice


def with_histories(frame: pd.DataFrame, order: np.ndarray, opens: np.ndarray) -> pd.DataFrame:
    """Return each unit's last row, with its first entry and its history.

    `order` sorts the rows by unit and time, and `opens` marks each unit's first among those.
    """
    table = {name: column.to_numpy()[order] for name, column in frame.items()}
    starts = np.flatnonzero(opens)
    stops = np.append(starts[1:], len(order))
    histories = np.empty(len(starts), dtype=object)
    histories[:] = [History(table, slice(a, b)) for a, b in zip(starts, stops, strict=True)]
    units = frame.iloc[order[stops - 1]].assign(
        entry=table["entry"][starts], **{HISTORY: histories}
    )
    return units.sort_index()


def _varying(spec: Spec, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the covariates that change within some unit."""
    serial = pd.factorize(table["serial"])[0]
    found = {}
    same_unit = (serial[1:] == serial[:-1]) & (serial[1:] >= 0)
    for name in covariates(spec):
        if (column := find(name, table)) is None:
            continue
        codes = pd.factorize(table[column])[0]
        if not np.any(same_unit & (codes[1:] != codes[:-1])):
            continue
        found[name] = pd.to_numeric(pd.Series(table[column]), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        if not np.isfinite(found[name]).all():
            raise DataError(
                f"Column {column!r} changes within a unit's history, so it must have a number in "
                "every row. Fill it in, and code two categories as 0 and 1."
            )
    if found and spec.steps is not None:
        raise DataError(
            f"{next(iter(found))!r} changes within a unit's history, and the model has steps= "
            "too. Give every stress that changes in one of the two places."
        )
    return found


def own_schedules(
    spec: Spec, units: pd.DataFrame
) -> tuple[tuple[Schedule, ...], np.ndarray] | None:
    """Return the distinct histories as steps, and each unit's; None if no covariate changes.

    What a unit would have met after it left is taken from the longest history that agrees with its
    own so far, so that a test with one schedule comes back as that. Failing one, the level holds.
    """
    if HISTORY not in units:
        return None
    histories = units[HISTORY].tolist()
    table = histories[0].table
    if not (stresses := _varying(spec, table)):
        return None
    levels = np.array(list(stresses.values()))
    code = np.unique(levels, axis=1, return_inverse=True)[1].ravel()
    changed = np.append(True, code[1:] != code[:-1])
    # A tree of the histories so far: the node that each change leads to, and who went on from each.
    branches: dict[tuple[int, float, int], int] = {}
    onward: dict[int, list[tuple[float, int]]] = {}
    schedules = list[Schedule]()
    profile = np.zeros(len(units), dtype=np.int64)
    ends = [table["time"][history.rows.stop - 1] for history in histories]
    for unit in np.argsort(ends, kind="stable")[::-1]:
        run = histories[unit].rows
        path = [-1]
        rows = np.append(run.start, run.start + 1 + np.flatnonzero(changed[run][1:]))
        times = [0.0, *table["entry"][rows[1:]].tolist()]
        for time, level in zip(times, code[rows].tolist(), strict=True):
            path.append(branches.setdefault((path[-1], time, level), len(branches)))
        longer = (index for until, index in onward.get(path[-1], ()) if until >= ends[unit])
        profile[unit] = next(longer, len(schedules))
        if profile[unit] == len(schedules):
            for node, until in zip(path[1:], [*times[1:], np.inf], strict=True):
                onward.setdefault(node, []).append((until, len(schedules)))
            schedules.append(Steps(times[1:], **dict(zip(stresses, levels[:, rows], strict=True))))
    return tuple(schedules), profile


def as_stretches(units: pd.DataFrame, schedules: list[Schedule]) -> pd.DataFrame:
    """Return start-stop rows for some units, given each one's schedule."""
    unit = []
    columns = dict[str, list[np.ndarray]]()
    for i, (schedule, entry, time) in enumerate(
        zip(schedules, units["entry"], units["time"], strict=True)
    ):
        start = schedule._segments.start
        first = np.searchsorted(start, entry, side="right") - 1
        kept = np.arange(first, max(np.searchsorted(start, time), first + 1))
        unit += [i] * len(kept)
        own = {k: v[kept] for k, v in schedule._levels.items()}
        own |= {"entry": np.maximum(start[kept], entry), "time": np.append(start[kept[1:]], time)}
        for name, values in own.items():
            columns.setdefault(find(name, units.columns), []).append(values)
    rows = units.drop(columns=HISTORY).iloc[unit].reset_index(drop=True)
    going_on = np.append(np.diff(unit) == 0, False)
    rows = rows.assign(serial=np.add(unit, 1), **{k: np.concatenate(v) for k, v in columns.items()})
    rows["event"] = rows["event"].mask(going_on, 0)
    for name in {"last_ok", "cause"} & set(rows):
        rows[name] = rows[name].mask(going_on)
    return rows
