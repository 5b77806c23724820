"""One comparison, and how it is timed."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple


def verdict(target: str, missed: bool) -> str:
    return target + (" (missed)" if missed else "")


class Race(NamedTuple):
    work: str
    ours: float
    peer: float
    unit: str  # "s", where less is better, or "ESS/s"
    target: float | None
    agree: bool

    def __str__(self) -> str:
        ratio = self.peer / self.ours if self.unit == "s" else self.ours / self.peer
        ours, peer, shown = (
            f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (self.ours, self.peer, ratio)
        )
        target = "" if self.target is None else verdict(f"{self.target:g}×", ratio < self.target)
        cells = self.work, f"{ours} {self.unit}", f"{peer} {self.unit}", f"{shown}×", target
        return f"| {' | '.join(cells)} | {'yes' if self.agree else 'NO'} |"


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds of some calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def second_call(work: Callable[[], Any]) -> tuple[float, Any]:
    """Time some work once whatever it caches is ready."""
    work()
    return timed(work, 3)
