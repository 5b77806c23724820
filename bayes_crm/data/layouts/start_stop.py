"""Start-stop rows: the successive stretches of each unit's history."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.data.table import Table, show
from bayes_crm.errors import DataError

_ROUNDING = 1e-12


class Stretches(NamedTuple):
    """The rows in order of unit and time, which of those open a unit, and what is wrong."""

    order: np.ndarray
    opens: np.ndarray
    faults: dict[str, np.ndarray]  # rows in that order, by what is to be said of them


def _sorted(frame: pd.DataFrame) -> Stretches:
    serial = pd.factorize(frame["serial"])[0]
    entry, time = (frame[name].to_numpy(float) for name in ("entry", "time"))
    order = np.lexsort([time, entry, serial])
    serial = serial[order]
    entry = entry[order]
    time = time[order]
    opens = np.append(True, serial[1:] != serial[:-1])
    before = np.roll(time, 1)
    failed = frame["event"].to_numpy()[order] == 1
    faults = {
        "has no serial number: give each row the serial number of its unit": serial < 0,
        "continues after its failure: give a repaired unit a new serial number, and count its age "
        "from 0": (~opens & np.roll(failed, 1)),
        "has rows that overlap: each must start where the one before stops": (
            ~opens & (entry < before * (1 - _ROUNDING))
        ),
        "has a gap, in which its stress is not known: add a row for it": (
            ~opens & (entry > before * (1 + _ROUNDING))
        ),
    }
    for name in {"count", "profile"} & set(frame):
        codes = pd.factorize(frame[name])[0][order]
        faults[f"changes its {name}: give all its rows the same value"] = ~opens & (
            codes != np.roll(codes, 1)
        )
    return Stretches(order, opens, faults)


def stretches_in(frame: pd.DataFrame) -> Stretches | None:
    """Return the order of a checked table's rows, if they are sound histories of its serials."""
    if not {"serial", "entry"} <= set(frame) or frame["serial"].is_unique:
        return None
    found = _sorted(frame)
    return None if any(rows.any() for rows in found.faults.values()) else found


def check_histories(table: Table, frame: pd.DataFrame) -> None:
    """Refuse rows that are not one unbroken history for each serial."""
    if "entry" not in frame or len(frame) != table.size:
        raise DataError(
            "serial= takes a row for each interval of a unit's history. Name the column of their "
            "starts with entry=, and that of their stops with time=."
        )
    order, _, faults = _sorted(frame)
    for fault, rows in faults.items():
        if rows.any():
            problem, remedy = fault.split(": ")
            places = np.sort(order[rows])
            unit = show(frame["serial"].iloc[places[0]])
            who = "A unit" if unit in ("'nan'", "empty") else f"Unit {unit}"
            raise DataError(f"{who} {problem} ({table.where(places)}). {remedy.capitalize()}.")
