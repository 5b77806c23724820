"""Where a time falls in a schedule.

Units that share a schedule and covariates share a *pattern*, and a *cell* is one step
of one pattern. Whatever depends only on the parameters is worked out once for each cell;
a point in time then looks up its own cell. So the cost is cells + points, not their product.

A sloping stress is cut into short *panels*, which stand in the place of steps. A schedule that
repeats is laid out for a lead and one cycle more, and later times are folded back into that cycle.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import TINY, Array, Ops

_FEW_CHANGES = 16
_LOG_NO_TIME = float(np.log(TINY)) + 1.0  # a step that ends at time 0 is taken to end at TINY


class Slopes(NamedTuple):
    """What integration along each cell needs. The nodes are Lobatto's, on [0, 1]."""

    length: Array
    flat: Array  # whether the stress is constant
    nodes: Array
    weights: Array


class Cycle(NamedTuple):
    """Each pattern's repeating cycle. Where there is none, it is any harmless stretch."""

    period: Array
    opening: "Points"
    closing: "Points"
    led: Array  # whether it opens after time 0
    width: int  # the most cells in a cycle
    cells: Array  # patterns·width
    length: Array  # of each of those; 0 for padding


class Logged(NamedTuple):
    """A long schedule whose cells are not stretches of time, but a grid of stresses.

    A function of the stress is a Chebyshev series, and `moments` holds the integral over time of
    each of its terms up to every `block`th segment. With `edges`, each term is also multiplied by
    the terms of a series in time, which starts again at each edge.
    """

    start: Array  # of each segment, and `length`
    length: Array
    first: Array  # stresses × segments, and `last`
    last: Array
    logarithmic: (
        Array  # for each stress, whether the series is in its log; `low` and `high` are too
    )
    low: Array
    high: Array
    degree: int
    block: int
    moments: Array
    nodes: Array
    weights: Array
    edges: Array = None
    time_degree: int = 0


class Windows(NamedTuple):
    """Stretches of a long log, in each of which a hazard is a series in time and the stresses."""

    opening: Logged  # what comes before the first window
    early: Logged  # the windows that are shorter than a cycle; each later one is a cycle
    period: float
    edges: Array
    passed: Array  # the moments of `early` up to each of its edges
    weights: Array  # windows × times × cells: what integrates a hazard, from its values there
    correction: Array  # times × cells: the same for Euler and Maclaurin's terms in a cycle


class Sources(NamedTuple):
    """The earlier hazards that the exponential bridge still remembers in a cell.

    There are `count` in each cell, in one of three forms:

    - "rate": the steps' hazards are proportional, so their sum is one hazard with its own rate.
    - "level": a source for each distinct hazard of the pattern. `cell` has a cell with that hazard,
      and `is_own` is 1 for the cell's own; both are (cells·count,).
    - "step": each step but the last is a source. All of a pattern's lags must be equal.
    """

    form: str
    count: int  # type: ignore[assignment]
    start: Array  # of each cell, and `length`, which is 0 for a pattern's last
    length: Array
    cell: Array = None
    is_own: Array = None


class Timetable(NamedTuple):
    """The steps of every pattern, cell by cell. Shorter schedules are padded to `steps`."""

    steps: int
    lagged: bool
    start: Array
    log_end: Array  # the next change; of no consequence in a pattern's last step
    first: Array
    previous: Array  # the index of the cell before
    lag: Array  # the known lag after the change that opens the cell
    slopes: Slopes | None = None
    cycle: Cycle | None = None
    logged: Logged | None = None
    windows: Windows | None = None  # of that log, under cumulative risk
    sources: Sources | None = None  # if the bridge is exponential
    changes_at_zero: bool = False  # whether any pattern does; its next cell too starts at 0

    def before_test(self, xp: Ops) -> Array:
        """Return whether each cell is a first step that ends at time 0."""
        return xp.where(self.first, self.log_end, 0.0) < _LOG_NO_TIME


class Points(NamedTuple):
    """Times at which to evaluate, each in a cell."""

    cell: Array
    log_time: Array
    elapsed: Array  # since the step began
    cycles: Array | None = None  # folded away, if any were


def make_timetable(changes: np.ndarray, lags: np.ndarray, lagged: bool) -> Timetable | None:
    """Lay out change times and lags (patterns × changes, padded with inf and 0) by cell."""
    patterns = changes.shape[0]
    steps = changes.shape[1] + 1
    if steps == 1:
        return None
    zero = np.zeros((patterns, 1))
    known = np.where(np.isfinite(changes), changes, 0.0)
    start = np.maximum.accumulate(np.hstack([zero, known]), axis=1)
    start[:, 1:][(start[:, 1:] == 0) & (changes > 0)] = 1.0
    log_end = np.log(np.maximum(np.hstack([start[:, 1:], start[:, -1:]]), TINY)).ravel()
    first = np.tile(np.arange(steps) == 0, patterns)
    previous = np.arange(patterns * steps) - ~first
    lag = np.hstack([zero, lags]).ravel()
    timetable = Timetable(steps, lagged, start.ravel(), log_end, first, previous, lag)
    return timetable._replace(changes_at_zero=bool((changes[:, 0] == 0).any()))


def stretches(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's start and length. A pattern's last step, and any padding, have none."""
    known = np.where(np.isfinite(changes), changes, 0.0)
    start = np.maximum.accumulate(np.pad(known, ((0, 0), (1, 0))), axis=1)
    return start.ravel(), np.diff(start, append=start[:, -1:]).ravel()


@cache
def lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights on [0, 1].

    As they include the end, a hazard cannot soar at a failure without adding to its integral.
    """
    legendre = np.polynomial.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], np.sort(legendre.deriv().roots().real), [1.0]])
    return (1 + nodes) / 2, 1 / (count * (count - 1) * legendre(nodes) ** 2)


def _bisect(changes: np.ndarray, pattern: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the number of its pattern's changes that precede each time."""
    if len(changes) == 1:
        return np.searchsorted(changes[0], time + 0 * pattern)
    passed = np.zeros(pattern.shape, dtype=np.int64)
    count = changes.shape[1]
    for power in range(count.bit_length() - 1, -1, -1):
        trial = np.minimum(passed + (1 << power), count)
        passed = np.where(changes[pattern, trial - 1] < time, trial, passed)
    return passed


def locate(changes: np.ndarray, pattern: np.ndarray, time: np.ndarray) -> Points:
    """Find the cell of each positive time. A time at a change is in the earlier step."""
    steps = changes.shape[1] + 1
    shape = np.broadcast_shapes(pattern.shape, time.shape)
    cell = np.broadcast_to(pattern * steps, shape).copy()
    start = np.zeros(shape)
    if steps > _FEW_CHANGES:
        step = _bisect(changes, np.broadcast_to(pattern, shape), time)
        start = np.where(step > 0, changes[pattern, step - 1], 0.0)
        return Points(cell + step, np.log(time), time - start)
    for column in changes.T:
        change = column[pattern]
        later = time > change
        cell += later
        start = np.where(later, change, start)
    return Points(cell, np.log(time), time - start)


def locate_in_cycles(
    changes: np.ndarray,
    lead: np.ndarray,
    period: np.ndarray,
    pattern: np.ndarray,
    time: np.ndarray,
    phase: tuple[float, np.ndarray] | None = None,
) -> Points:
    """Find each time's cell and whole cycles; `period` is inf for a pattern with none.

    `phase` is a share of the cycle and a time for each pattern. Later times all get that share,
    and a fractional number of cycles, which makes the curves smooth.
    """
    lead = lead[pattern]
    period = period[pattern]
    later = time > lead + period
    if not later.any():
        return locate(changes, pattern, time)
    period = np.where(period < np.inf, period, 1.0)
    with np.errstate(over="ignore"):
        cycles = np.where(later, np.minimum(np.ceil((time - lead) / period) - 1, 1e300), 0.0)
    folded = np.clip(time - cycles * period, lead + 1e-15 * (lead + period), lead + period)
    if phase is not None:
        smooth = time > phase[1][pattern]
        folded = np.where(smooth, lead + phase[0] * period, folded)
        cycles = np.where(smooth, np.minimum((time - folded) / period, 1e300), cycles)
    points = locate(changes, pattern, np.where(later, folded, time))
    return points._replace(log_time=np.log(time), cycles=cycles)


def make_cycle(changes: np.ndarray, lead: np.ndarray, period: np.ndarray) -> Cycle:
    """Return the cycles, given a last change where each closes."""
    pattern = np.arange(len(changes))
    repeats = period < np.inf
    period = np.where(repeats, period, 1.0)
    led = lead > 0
    closing = locate(changes, pattern, lead + period)
    opening = locate(changes, pattern, np.where(led, lead, period))
    first = np.where(led, opening.cell + 1, pattern * (changes.shape[1] + 1))
    sizes = np.where(repeats, closing.cell + 1 - first, 0)
    within = np.arange(sizes.max())
    cells = first[:, None] + within * (within < sizes[:, None])
    with np.errstate(invalid="ignore"):
        lengths = np.diff(changes, prepend=0.0, append=np.inf).ravel()[cells]
    lengths = np.where(within < sizes[:, None], lengths, 0.0)
    return Cycle(period, opening, closing, led, len(within), cells.ravel(), lengths.ravel())
