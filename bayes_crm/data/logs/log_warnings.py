"""Warn of times and readings in a log that may not be what they seem.

Each function takes the values in order of time, and `rows`, their positions in the table.
"""

import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np

from bayes_crm.data.table import Table

_LONG_GAP = 20.0  # usual intervals
_MANY_ROWS = 50  # with fewer, the table may be a list of corners and not a log
_HOUR = 3600
_EPOCH = datetime.datetime(1970, 1, 1)
_NIGHT = (22 * _HOUR, 6 * _HOUR)  # clocks are changed in the six hours from 22:00
_SHORT_RUN = 3  # rows
_MANY_VALUES = 10


def gaps(table: Table, rows: np.ndarray, times: np.ndarray) -> Iterator[str]:
    """Yield a warning of a long gap, within the log or before it."""
    if len(times) <= _MANY_ROWS:
        return
    steps = np.diff(times)
    usual = np.median(steps)
    if 0 < usual < steps.max() / _LONG_GAP:
        yield (
            f"The log has a gap of {steps.max():g} before {table.where(rows[[steps.argmax() + 1]])}"
            f", where rows are usually {usual:g} apart. The stress there is taken from the rows "
            "beside it."
        )
    if times[0] > _LONG_GAP * steps.max():
        yield (
            f"The log starts at {times[0]:g}, and its first level is assumed to apply from 0 until "
            "then. If the clock did not start with the log, subtract that time."
        )


def summer_time(table: Table, rows: np.ndarray, local: np.ndarray) -> Iterator[str]:
    """Yield a warning where stamps with no zone gain or lose an hour just as some zone does."""
    steps = np.diff(local)
    if len(steps) < 2:
        return
    extra = steps - np.quantile(steps[steps > 0], 0.5, method="lower") if steps.any() else steps
    dusk, length = _NIGHT
    since_dusk = (local[:-1] - dusk) % (24 * _HOUR)
    at_night = (since_dusk <= length) | (since_dusk + steps >= 24 * _HOUR)
    suspects = np.flatnonzero(at_night & (np.abs(np.abs(extra) - _HOUR) < _HOUR / 4))
    if not len(suspects):
        return
    zones = [zoneinfo.ZoneInfo(key) for key in zoneinfo.available_timezones()]
    for at in suspects:
        before, after = (_EPOCH + datetime.timedelta(seconds=s) for s in local[at : at + 2])
        shift = datetime.timedelta(hours=np.sign(extra[at]))
        if any(_shift(zone, before, after) == shift for zone in zones):
            change, error = ("to", "late") if extra[at] > 0 else ("from", "early")
            yield (
                f"The log's clock may have changed {change} summer time (daylight saving time) "
                f"before {table.where(rows[[at + 1]])}. If so, the times from there on are an hour "
                f"too {error}. Write each timestamp with its UTC offset, as in 2024-03-31 "
                "03:00+02:00, or pass a DataFrame whose dates have a time zone."
            )


def _shift(
    zone: zoneinfo.ZoneInfo, before: datetime.datetime, after: datetime.datetime
) -> datetime.timedelta:
    """Return how far a zone's clocks are put forward between two of their readings."""
    offsets = (zone.utcoffset(before), zone.utcoffset(after.replace(fold=1)))
    first, second = (offset or datetime.timedelta() for offset in offsets)
    return second - first


def outliers(table: Table, rows: np.ndarray, name: str, values: np.ndarray) -> Iterator[str]:
    """Yield a warning of isolated readings far outside the rest, as error codes are."""
    if len(values) < 4:
        return
    far = _far_above(values) | _far_above(-values)
    if far.any():
        rest = values[~far]
        worst = values[far][np.abs(values[far] - np.median(rest)).argmax()]
        yield (
            f"Column {name!r} reaches {worst:g} in {table.where(np.sort(rows[far]))}, far outside "
            f"its other readings ({rest.min():g} to {rest.max():g}). One such reading can cause "
            "most of the estimated damage. If it is an error code or a fault of the sensor, drop "
            "the row."
        )


def _far_above(values: np.ndarray) -> np.ndarray:
    """Return the few readings that a gap wider than the range of the rest sets apart."""
    ranked = np.sort(values)
    few = max(1, len(values) // 5)
    edges = ranked[-few - 1 : -1]
    # The range leaves out codes at the other end. A steady stress has hardly any, so a reading
    # must also differ by half of the level.
    lowest = ranked[max(1, len(values) // 20)]
    scale = np.maximum(edges - lowest, np.abs(edges) / 2)
    if len(values) <= _MANY_ROWS:
        scale = 3 * scale  # planned steps may double
    for edge in edges[ranked[-few:] - edges > scale]:
        far = values > edge
        runs = np.diff(np.flatnonzero(np.diff(far, prepend=False, append=False)))[::2]
        # A longer run is a real step, unless it stays at one value while the sensor has noise.
        is_stuck = np.ptp(values[far]) == 0 and len(np.unique(values[~far])) >= _MANY_VALUES
        if runs.max() <= _SHORT_RUN or is_stuck:
            return far
    return np.zeros(len(values), bool)
