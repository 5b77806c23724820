"""One comparison, how it is timed, and its row in a table."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

_ENOUGH = 3.0  # seconds, over which a machine's short stalls average out


class Row(NamedTuple):
    """A row of a table, and what is said of it after the tables."""

    cells: Sequence[str]
    misses: Sequence[str] = ()
    disagreements: Sequence[str] = ()
    required: bool = False  # whether a miss fails the run

    @classmethod
    def of(cls, cells: Sequence[str], races: Sequence["Race"]) -> "Row":
        misses = [
            f"{race.work}: {figure(race.ratio)}×, for a target of {race.target:g}×"
            for race in races
            if race.target is not None and race.ratio < race.target
        ]
        return cls(cells, misses, [race.work for race in races if not race.agree])


def figure(x: float) -> str:
    return f"{x:,.0f}" if x >= 100 else f"{x:.3g}"


class Race(NamedTuple):
    work: str
    ours: float
    peer: float
    unit: str  # "s", where less is better, or "ESS/s"
    target: float | None
    agree: bool

    @property
    def ratio(self) -> float:
        return self.peer / self.ours if self.unit == "s" else self.ours / self.peer

    def row(self) -> Row:
        sides = (f"{figure(x)} {self.unit}" for x in (self.ours, self.peer))
        return Row.of([self.work, *sides, f"{figure(self.ratio)}×"], [self])


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds of some calls, and the last result. A long call is made once."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
        if seconds[0] > _ENOUGH:
            break
    return statistics.median(seconds), result


def second_call(work: Callable[[], Any]) -> tuple[float, Any]:
    """Time some work once whatever it caches is ready."""
    work()
    return timed(work, 3)
