"""What steps and ramps share: a run of segments, along each of which the stress is straight."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bayes_crm._support.console import printable_repr
from bayes_crm.errors import ModelError, counted

MAX_POINTS = 1_000_001  # a million intervals
_SHOWN = 12


class Segments(NamedTuple):
    """Stretches of time from 0 on, of which the last ends at the period, or never."""

    start: np.ndarray
    first: dict[str, np.ndarray]  # each stress as the segment begins
    last: dict[str, np.ndarray]  # and as it ends


def numbers(kind: str, name: str, values: ArrayLike) -> np.ndarray:
    """Return a list of finite numbers as an array that cannot be changed."""
    try:
        array = np.array(values, dtype=float, ndmin=1) + 0.0  # which has no -0
    except (TypeError, ValueError):
        raise ModelError(f"{kind}: {name} must be a list of numbers, not {values!r:.80}.") from None
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ModelError(
            f"{kind}: {name} must be a flat list of finite numbers, not {values!r:.80}."
        )
    if len(array) > MAX_POINTS:
        raise ModelError(
            f"A schedule may have at most a million points; {name} has {len(array):,}. Use fewer "
            "points."
        )
    array.flags.writeable = False
    return array


def listed(values: np.ndarray) -> str:
    """Return numbers as a list, cut short if it is long."""
    if len(values) > 4 * _SHOWN:
        return f"{listed(values[:3])[:-1]}, … {len(values):,} in all]"
    return f"[{', '.join(f'{value:.12g}' for value in values)}]"


class Schedule(ABC):
    """The stress over time. It is immutable."""

    # `_levels` and `_segments` are hidden from users, but the whole package reads them.
    _times: np.ndarray
    _levels: dict[str, np.ndarray]
    _period = math.inf
    _unit: str | None = None  # of time, where a log stated it
    _TIMES: str  # what the argument that holds the times is called

    def _set_levels(self, stresses: Mapping[str, ArrayLike], size: int, remedy: str) -> None:
        self._levels = {}
        kind = type(self).__name__
        for name, given in stresses.items():
            if name.casefold() in ("step", "profile", "time", "event"):
                raise ModelError(f"{name!r} is a reserved word; give the stress another name.")
            levels = numbers(kind, name, given)
            if np.ndim(given) and len(levels) != size:
                raise ModelError(
                    f"{kind}: {name} has {counted(len(levels), 'level')}, but {remedy}"
                )
            self._levels[name] = levels if np.ndim(given) else np.broadcast_to(levels, size)

    def _repeated(self, period: object, least: float) -> Any:
        if isinstance(period, bool) or not (isinstance(period, Real) and math.isfinite(period)):
            raise ModelError(f"The period must be one finite number, not {period!r:.80}.")
        if float(period) < least or period <= 0:
            raise ModelError(
                f"The period must be above 0, and at least the last time, {least:g}; it is "
                f"{period!r}. Give the length of one whole cycle."
            )
        copy = object.__new__(type(self))
        vars(copy).update(_times=self._times, _levels=self._levels, _period=float(period))
        return in_unit(copy, self._unit)

    @property
    def period(self) -> float | None:
        """The length of a cycle, or None if the schedule does not repeat."""
        return self._period if self._period < math.inf else None

    @cached_property
    def _stresses(self) -> dict[str, tuple[float, ...]]:
        return {name: tuple(levels.tolist()) for name, levels in self._levels.items()}

    @property
    def stresses(self) -> Mapping[str, tuple[float, ...]]:
        """Each stress's level in each step, or at each point."""
        return MappingProxyType(self._stresses)

    @abstractmethod
    def _cut(self) -> Segments: ...

    @cached_property
    def _segments(self) -> Segments:
        return self._cut()

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr((self._TIMES, self._period, sorted(self._levels))).encode())
        for values in (self._times, *(self._levels[name] for name in sorted(self._levels))):
            digest.update(values.tobytes())
        return digest.digest()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_times", "_levels", "_period", "_unit")}

    def __eq__(self, other: object) -> bool:
        return self._digest == other._digest if isinstance(other, Schedule) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._digest)

    __str__ = printable_repr

    def __repr__(self) -> str:
        parts = [f"{k}={listed(v)}" for k, v in {self._TIMES: self._times, **self._levels}.items()]
        repeat = "" if self.period is None else f".repeat({self.period:.12g})"
        return f"{type(self).__name__}({', '.join(parts)}){repeat}"


Kind = TypeVar("Kind", bound=Schedule)


def in_unit(schedule: Kind, unit: str | None) -> Kind:
    """Mark a schedule that has just been made with the unit of its times."""
    schedule._unit = unit
    return schedule


def arguments_of(schedule: Schedule) -> dict[str, np.ndarray]:
    """Return the arguments that make a schedule, but for its period."""
    return {schedule._TIMES: schedule._times, **schedule._levels}


def with_levels(schedule: Schedule, stresses: Mapping[str, ArrayLike]) -> Schedule:
    """Return a schedule of the same kind, times and period with other stresses."""
    other: Any = type(schedule)(**{schedule._TIMES: schedule._times, **stresses})
    return other if schedule.period is None else other.repeat(schedule.period)


def check_time_unit(schedule: object, unit: str | None) -> None:
    """Refuse a logged schedule whose times are in another unit than the data's."""
    if isinstance(schedule, Schedule) and unit and schedule._unit not in (None, unit):
        raise ModelError(
            f"The log's times are in {schedule._unit}, but the data's are in {unit}. Read the log "
            f"with unit={unit!r}, or put both in one unit and say so in their headers."
        )


def slopes(schedule: Schedule) -> bool:
    """Tell whether any stress changes other than by jumps."""
    _, first, last = schedule._segments
    return first is not last and any((first[name] != last[name]).any() for name in first)


def changes_at_zero(schedule: Schedule) -> bool:
    """Tell whether the first step is the stress before the test, and so lasts no time."""
    return schedule._TIMES == "at" and 0.0 in schedule._times[:1]


def stays(schedule: Schedule) -> np.ndarray:
    """Return the time from each change to the next. A cycle's last change is that to its start."""
    start = schedule._segments.start
    lengths = np.diff(start, append=schedule._period)
    if schedule.period is None:
        return lengths[1:]
    return np.append(lengths[1:], lengths[int(changes_at_zero(schedule))])


def level_at(schedule: Schedule, name: str, time: np.ndarray) -> np.ndarray:
    """Return a stress at some times; at a jump, the level before it."""
    start, first, last = schedule._segments
    if (period := schedule.period) is not None:
        time = time - period * np.maximum(np.ceil(time / period) - 1, 0)
    index = np.maximum(np.searchsorted(start, time) - 1, int(changes_at_zero(schedule)))
    share = (time - start[index]) / np.diff(start, append=schedule._period)[index]
    return first[name][index] + share * (last[name] - first[name])[index]
