"""From units to the merged blocks of rows that the likelihood sums over."""

import hashlib
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import TINY
from bayes_crm.errors import DataError
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.likelihood import Nodes, Rows
from bayes_crm.lifetime.nonparametric import EmpiricalCurve, kaplan_meier, turnbull
from bayes_crm.likelihood.patterns import distinct

_MOST_PIECES = 100_000
# Tanh-sinh nodes on (0, 1). They crowd towards 0, where a hazard may be infinite.
_S = np.arange(-34, 25) / 8
_LOG_X = -np.logaddexp(0, -np.pi * np.sinh(_S))
_LOG_WEIGHT = np.log(np.pi * np.cosh(_S) / 8) + _LOG_X - np.logaddexp(0, np.pi * np.sinh(_S))


class Sample(NamedTuple):
    """What was seen of each row of `count` like units. Each field is (rows,).

    A row's life T has T = time for an exact failure, last_ok < T ≤ time for an inspected one, and
    T > time for a survivor. It is in the data only because entry < T ≤ limit.
    """

    time: np.ndarray
    event: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    entry: np.ndarray
    last_ok: np.ndarray  # NaN unless the failure lies in an interval
    cause: np.ndarray  # the mode's index; -1 for a survivor or an unknown cause
    pattern: np.ndarray
    limit: np.ndarray  # the row was seen only because it failed by then; inf for most

    def select(self, index: np.ndarray) -> "Sample":
        return Sample(*(column[index] for column in self))

    @property
    def failures(self) -> float:
        """The number of units that failed; with an earlier test, by weight."""
        return float(self.count @ self.event)

    @property
    def inspected(self) -> np.ndarray:
        """Whether the row is a failure whose time is known only to an interval."""
        return self.event & ~np.isnan(self.last_ok)

    @property
    def truncated(self) -> np.ndarray:
        """Whether the row would have gone unseen had it failed later."""
        return self.limit < np.inf

    @property
    def selected(self) -> np.ndarray:
        """Whether the row is truncated on either side."""
        return (self.entry > 0) | self.truncated

    @property
    def lower(self) -> np.ndarray:
        """The last time at which the row was known to be running."""
        return np.where(self.inspected, np.fmax(self.last_ok, self.entry), self.time)

    @property
    def middle(self) -> np.ndarray:
        """The time, or for an inspected failure the middle of its interval."""
        return 0.5 * (self.lower + self.time)

    def empirical(self) -> EmpiricalCurve:
        """Return the Kaplan-Meier curve, or Turnbull's for inspections or right truncation.

        It is the curve of the units that outlast the earliest entry and fail by the last limit.
        """
        if self.inspected.any() or self.truncated.any():
            return turnbull(self.lower, self.time, self.event, self.count, self.entry, self.limit)
        return kaplan_meier(self.time, self.event, self.count, self.entry)

    def plotting_positions(self) -> EmpiricalCurve:
        """Return the empirical curve's height at each failure, to set against a smooth curve.

        An exact failure stands half-way down its drop. At an inspection the whole drop is past.
        """
        stairs = self.empirical()
        exact = np.isin(stairs.time, self.time[self.event & ~self.inspected])
        middle = 0.5 * (stairs.survival + stairs.at(stairs.time, before=True))
        return stairs._replace(survival=np.where(exact, middle, stairs.survival))

    def fingerprint(self) -> bytes:
        """Return a digest of the outcomes that ignores the order and merging of rows."""
        columns = (self.time, self.event, self.lower, self.entry, self.cause, self.limit)
        first, group = distinct(*columns)
        table = np.array([*(c[first] for c in columns), np.bincount(group, self.count)], float)
        return hashlib.sha256(table.tobytes()).digest()

    def units(self) -> np.ndarray:
        """Return the row of each single unit."""
        return np.repeat(np.arange(len(self.count)), self.count)


class Source(NamedTuple):
    """Which rows of a sample a block was made from."""

    rows: np.ndarray
    merged: np.ndarray  # the row of the block that each went into
    sign: int


def _pieces(
    population: Population, pattern: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[np.ndarray]:
    """Cut intervals at the changes: each piece's cell, start, two ends from that, and cycles."""
    timetable = population.system.schedule
    steps = population.changes.shape[1] + 1
    ends = population.locate(pattern, np.nextafter(low, np.inf)), population.locate(pattern, high)
    opening = pattern * steps
    size = np.full(len(pattern), steps)
    period = np.zeros(len(pattern))
    if timetable is not None and (cycle := timetable.cycle) is not None:
        count = (cycle.length.reshape(-1, cycle.width) > 0).sum(axis=1)[pattern]
        opening = cycle.cells[:: cycle.width][pattern]
        size = np.where(count, count, steps)
        period = cycle.period[pattern]
    # Cells are numbered on through the cycles.
    first, last = (p.cell + size * (0 if p.cycles is None else p.cycles) for p in ends)
    if (most := (last - first).max() + 1) * len(pattern) > _MOST_PIECES and not population.plain:
        raise DataError(
            f"An interval between inspections contains up to {most:,.0f} changes of stress, too "
            "many to integrate with competing=True. Pool the causes, or simplify the schedule."
        )
    wanted = first[:, None] + np.arange(most)
    number = np.minimum(wanted, last[:, None])
    cycles = np.maximum((number - opening[:, None]) // size[:, None], 0)
    cell = (number - cycles * size[:, None]).astype(np.int64)
    edges = np.pad(population.changes, ((0, 0), (1, 1)), constant_values=(0.0, np.inf))
    start, stop = (
        x.ravel()[cell] + cycles * period[:, None] for x in (edges[:, :-1], edges[:, 1:])
    )
    end = np.maximum(np.minimum(stop, high[:, None]) - start, TINY)
    begin = np.where(wanted > number, end, np.maximum(low[:, None] - start, 0.0))
    return [cell, start, begin, end, cycles.astype(float)]


def _nodes(population: Population, pattern: np.ndarray, low: np.ndarray, high: np.ndarray) -> Nodes:
    system = population.system
    parts = 1
    if system.schedule is not None and system.schedule.lagged:
        parts += 1 if system.modes[0].lag is None else len(system.modes)
    *pieces, cycles = (x[..., None, None] for x in _pieces(population, pattern, low, high))
    rule = np.arange(parts)[:, None], np.exp(_LOG_X), _LOG_WEIGHT
    columns = [*pieces, *rule]
    if cycles.any():
        columns.append(cycles)
    return Nodes(*(x.ravel() for x in np.broadcast_arrays(*columns)))


def _block(
    population: Population, rows: Sample, weight: np.ndarray, levels: int, kind: str
) -> Rows:
    pattern = (rows.pattern[:, None] + np.arange(levels)).ravel()
    rows = rows.select(np.repeat(np.arange(len(weight)), levels)) if levels > 1 else rows
    modes = len(population.system.modes)
    if kind == "entry":
        return Rows(levels, weight, population.locate(pattern, rows.entry), None)
    if kind == "window":
        opened = rows.entry > 0
        before = population.locate(pattern, np.where(opened, rows.entry, rows.limit))
        at = population.locate(pattern, rows.limit)
        return Rows(levels, weight, at, None, before=before, opened=opened)
    cause = tuple(rows.cause == mode for mode in range(modes))
    block = Rows(levels, weight, population.locate(pattern, rows.time), cause)
    if kind == "density":
        return block._replace(by_density=True)
    if kind == "seen":
        masked = rows.event & (rows.cause < 0)
        return block._replace(masked=masked if masked.any() else None)
    lower = rows.lower
    return block._replace(
        before=population.locate(pattern, np.where(lower > 0, lower, rows.time)),
        opened=lower > 0,
        nodes=_nodes(population, pattern, lower, rows.time) if modes > 1 else None,
    )


def make_rows(population: Population, sample: Sample) -> tuple[tuple[Rows, ...], list[Source]]:
    """Sort a sample into blocks, merging equal rows. A survivor at time 0 is in none."""
    unknown = population.level[sample.pattern] >= 0
    inspected = sample.inspected
    system = population.system
    direct = bool(system.family.log_density) and system.schedule is None and len(system.modes) == 1
    kinds = {
        "density": sample.event & ~inspected & direct,
        "seen": ~inspected & (sample.time > 0) & ~(sample.event & direct),
        "between": inspected,
        "entry": (sample.entry > 0) & ~sample.truncated,
        "window": sample.truncated,
    }
    blocks = []
    sources = []
    for kind, member in kinds.items():
        for levels, side in ((1, ~unknown), (int(population.level.max()) + 1, unknown)):
            index = np.flatnonzero(member & side)
            if not len(index):
                continue
            rows = sample if len(index) == len(sample.time) else sample.select(index)
            sign = -1 if kind in ("entry", "window") else 1
            keys = (
                (rows.entry, rows.limit) if sign < 0 else (rows.time, rows.cause + 2 * rows.event)
            )
            if np.all(np.diff(rows.pattern) > 0):
                merged = np.arange(len(index))
                kept = rows
            else:
                extra = (rows.lower,) if kind == "between" else ()
                first, merged = distinct(rows.pattern, *keys, *extra)
                kept = rows.select(first)
            weight = sign * np.bincount(merged, rows.count).astype(float)
            blocks.append(_block(population, kept, weight, levels, kind))
            sources.append(Source(index, merged, sign))
    return tuple(blocks), sources
