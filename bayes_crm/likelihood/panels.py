"""Cutting a schedule into panels, so short that a polynomial follows the formulas along each.

Nothing here depends on the parameters. The panels are cut for the steepest law that is plausible:
one that changes the hazard by a factor of exp(48) over the range of a stress, or a power of 25.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayes_crm.errors import DataError, ModelError
from bayes_crm.spec.schedule import Schedule, slopes

Design = Callable[[dict[str, np.ndarray]], np.ndarray]
"""From stresses, each (points,), to every formula's terms at them (terms × points)."""

MAX_PANELS = 10_000_000
_WIDEST = 0.26  # of a stress's range
_TERMS = 10
_TOLERANCE = 1e-10
_DEPTH = 30  # halvings; what is left adds nothing to an integral
_AGEING = 1.5  # under cumulative risk, the most that a panel multiplies the age by
_NODES = ((1e-2, 4), (5e-2, 6), (0.12, 8), (np.inf, 12))  # by the share of the range in a panel
OFF = 1e-100  # marks a stress of 0 at which a law has no value; see switched_off.py
_AT_ONCE = 50_000


class Panels(NamedTuple):
    """Stretches of time from 0 on, with the stresses at their two ends. Arrays are (panels,)."""

    start: np.ndarray
    first: dict[str, np.ndarray]
    last: dict[str, np.ndarray]
    source: np.ndarray  # the segment of the schedule that each comes from
    period: float = np.inf
    lead: float = 0.0
    terms: int = 0  # of the polynomial that follows the formulas; 0 until the schedule is cut
    nodes: int = 0  # that integrate along it

    @property
    def flat(self) -> np.ndarray:
        same = [self.first[name] == self.last[name] for name in self.first]
        return np.all([np.ones(len(self.start), dtype=bool), *same], axis=0)

    @property
    def off(self) -> np.ndarray:
        """Whether a stress is switched off, under a law that has no value at 0."""
        idle = [np.abs(levels) == OFF for levels in self.first.values()]
        return np.any([np.zeros(len(self.start), dtype=bool), *idle], axis=0)

    def at(
        self, name: str, share: float | np.ndarray, index: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """Return a stress some share of the way along each panel."""
        first, last = self.first[name][index], self.last[name][index]
        return first if self.first is self.last else first + (last - first) * share

    def parts(self, index: np.ndarray, low: np.ndarray, high: np.ndarray) -> "Panels":
        """Return the stretches between two shares of some panels, which must cover them all."""
        length = np.diff(self.start, append=self.lead + self.period)[index]
        start = self.start[index] + np.where(low > 0, length, 0.0) * low
        kept = np.lexsort([low, index])
        kept = kept[np.diff(start[kept], append=np.inf) > 0]  # rounding may leave one no time
        first, last = (
            {k: self.at(k, share, index)[kept] for k in self.first} for share in (low, high)
        )
        return self._replace(
            start=start[kept], first=first, last=last, source=self.source[index[kept]]
        )

    def held(self, which: np.ndarray) -> "Panels":
        """Return these panels, with the stress of some held at its middle."""
        first, last = (
            {k: np.where(which, self.at(k, 0.5), levels) for k, levels in end.items()}
            for end in (self.first, self.last)
        )
        return self._replace(first=first, last=last)


def uncut(schedule: Schedule) -> Panels:
    """Return a schedule's own segments. Plain steps need no cutting."""
    start, first, last = schedule._segments
    plain = schedule.period is None and not slopes(schedule)
    return Panels(start, first, last, np.arange(len(start)), schedule.period or np.inf, terms=plain)


def _counted(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each panel's index `counts` times, and the number of each copy."""
    if counts.sum() > MAX_PANELS:
        raise ModelError(
            f"This schedule needs more than {MAX_PANELS:,} pieces to integrate. Use fewer points, "
            "or cumulative='exposure', which needs to integrate only one cycle."
        )
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (counts.cumsum() - counts)[index]


def _reach(panels: Panels) -> np.ndarray:
    """Return the largest share of a stress's range that each panel crosses."""
    shares = [
        np.abs(panels.last[k] - first) / (np.ptp([first, panels.last[k]]) or 1.0)
        for k, first in panels.first.items()
    ]
    return np.max(shares, axis=0)


def narrowed(panels: Panels) -> Panels:
    """Cut panels evenly, until none crosses much of a stress's range."""
    counts = np.maximum(np.ceil(_reach(panels) / _WIDEST), 1).astype(np.int64)
    index, place = _counted(counts)
    panels = panels.parts(index, place / counts[index], (place + 1) / counts[index])
    widest = _reach(panels).max()
    return panels._replace(nodes=next(nodes for most, nodes in _NODES if widest <= most))


def _resolved(panels: Panels, design: Design) -> Panels:
    """Halve panels until the formulas are polynomials along them, as log(volts) needs near 0."""
    shares = (1 + chebyshev.chebpts1(_TERMS)) / 2
    to_series = np.linalg.inv(chebyshev.chebvander(2 * shares - 1, _TERMS - 1)).T

    def along(index: np.ndarray, low: np.ndarray, width: float) -> np.ndarray:
        where = (low[:, None] + width * shares).ravel()
        stresses = {k: panels.at(k, where, index.repeat(_TERMS)) for k in panels.first}
        return design(stresses).reshape(-1, len(index), _TERMS)

    index = np.flatnonzero(~panels.flat)
    flat = np.flatnonzero(panels.flat)
    low = np.zeros(len(index))
    terms = 2
    done = [(flat, np.zeros(len(flat)), np.ones(len(flat)))]
    some = along(index[:: 1 + len(index) // 1000], low[:: 1 + len(index) // 1000], 1.0)
    spread = np.ptp(some[..., 2:-2], axis=(1, 2)) + 1e-3 * np.abs(some).max(axis=(1, 2))
    for depth in range(_DEPTH + 1):
        width = 0.5**depth
        needed = []
        for i in range(0, len(index), _AT_ONCE):
            values = along(index[i : i + _AT_ONCE], low[i : i + _AT_ONCE], width)
            # So short a panel adds little to any integral, and may be followed less closely.
            allowed = np.maximum(spread[:, None], np.ptp(values, axis=-1)) * max(1.0, 1e-4 / width)
            large = (np.abs(values @ to_series) > _TOLERANCE * allowed[..., None]).any(axis=0)
            needed.append((large * np.arange(1, _TERMS + 1)).max(axis=-1))
        need = np.concatenate(needed)
        fine = (need < _TERMS) | (depth == _DEPTH)
        terms = max(terms, need.max())
        done.append((index[fine], low[fine], low[fine] + width))
        halved, second = _counted(2 * ~fine)
        index = index[halved]
        low = low[halved] + 0.5 * width * second
        if not len(index):
            break
    index, low, high = map(np.concatenate, zip(*done, strict=True))
    nodes = _NODES[-1][1] if len(index) > len(panels.start) else panels.nodes
    return panels.parts(index, low, high)._replace(terms=int(terms), nodes=nodes)


def _unrolled(panels: Panels, lead: int) -> Panels:
    """Lay out `lead` cycles and one more, and close them with a panel that is never reached."""
    size = len(panels.start)
    cycle, index = _counted(np.append(np.full(lead + 1, size), 1))
    opening = int(0.0 in panels.start[1:2])  # a step before the test comes only once, in the lead
    index[-1] = opening
    first, last = ({k: v[index] for k, v in end.items()} for end in (panels.first, panels.last))
    start = panels.start[index] + cycle * panels.period
    start[-1] = lead * panels.period + panels.period
    whole = panels._replace(start=start, first=first, last=last, source=panels.source[index])
    # Far from 0, the shortest panels are lost to rounding.
    kept = np.diff(start, append=np.inf) > 0
    kept[0] |= bool(opening and lead)
    whole = whole.held(cycle > lead)
    first, last = ({k: v[kept] for k, v in end.items()} for end in (whole.first, whole.last))
    return whole._replace(
        start=start[kept],
        first=first,
        last=last,
        source=whole.source[kept],
        lead=lead * panels.period,
    )


def _graded(panels: Panels) -> Panels:
    """Cut sloping panels at times in a fixed ratio, since a hazard may be a power of the age."""
    end = np.append(panels.start[1:], np.inf)
    sloping = ~panels.flat
    least = end[0] * 0.5**_DEPTH
    begin = np.maximum(panels.start, least if sloping[0] else 1e-300)
    growth = np.log(np.where(sloping, end / begin, 1.0))
    counts = np.maximum(np.ceil(growth / np.log(_AGEING)), 1).astype(np.int64)
    index, place = _counted(counts)
    start = panels.start[index]
    length = (end - panels.start)[index]
    low, high = (
        (begin[index] * np.exp(growth[index] * k / counts[index]) - start) / length
        for k in (place, place + 1)
    )
    low, high = np.where(place > 0, low, 0.0), np.where(place + 1 < counts[index], high, 1.0)
    cut = panels.parts(index, low, high)._replace(nodes=_NODES[-1][1])
    return cut.held(cut.start == 0)


def _switched_off(panels: Panels, design: Design) -> Panels:
    """Put a trace in the place of a stress that is held at 0, if the formulas need one."""
    for name, levels in panels.first.items():
        zero = (levels == 0) & (panels.last[name] == 0)
        if zero.any() and not zero.all():
            try:
                design({k: panels.at(k, 0.5, np.flatnonzero(zero)[:1]) for k in panels.first})
            except DataError:
                first, last = (e | {name: np.where(zero, OFF, e[name])} for e in panels[1:3])
                panels = panels._replace(first=first, last=last)
    return panels


def cut(panels: Panels, design: Design, lead: int, ages: bool) -> Panels:
    """Return a schedule ready to integrate. With `ages`, the hazard also depends on the time."""
    sloping = not panels.flat.all()
    panels = _switched_off(panels, design)._replace(terms=1)
    if sloping:
        panels = _resolved(narrowed(panels), design)
    if panels.period < np.inf:
        panels = _unrolled(panels, lead)
    return _graded(panels) if sloping and ages else panels
