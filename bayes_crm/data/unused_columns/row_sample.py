"""A few thousand rows of a checked table as plain arrays, on which to judge its other columns."""

from functools import cached_property

import numpy as np
import pandas as pd

# Of failures and of survivors each, so that a lone row of survivors is never left out.
_MOST_ROWS = 1000
_SECONDS = np.array([1, 60, 3600, 86400, 604800, 31557600])
_NO_VALUE = {"", "*", ".", "-", "?", "na", "n/a", "nan", "none", "inf", "∞"}


class RowSample:
    """The rows in their order: all of a small table, and an even spread of a large one."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        failed = frame["event"].to_numpy() == 1
        self.picked: slice | np.ndarray = slice(None)
        if len(failed) > 2 * _MOST_ROWS:
            parts = [np.flatnonzero(failed), np.flatnonzero(~failed)]
            spread = [part[:: len(part) // _MOST_ROWS + 1] for part in parts]
            self.picked = np.sort(np.concatenate(spread))
        self.failed = failed[self.picked]
        self.time = frame["time"].to_numpy(np.float64)[self.picked]
        self.size = len(self.time)
        self.all_failed = bool(failed.all())
        self._numbers: dict[str, np.ndarray | None] = {}

    def has(self, role: str) -> bool:
        return role in self.frame.columns

    def numbers(self, name: str) -> np.ndarray | None:
        """Return a column as floats, NaN where it has no finite value, or None if it is words."""
        if name not in self._numbers:
            self._numbers[name] = self._convert(self._column(name))
        return self._numbers[name]

    def labels(self, name: str) -> tuple[np.ndarray, list[str]]:
        """Return each row's code, -1 if its cell is empty, and the labels in lower case."""
        codes, cells = factorize(self._column(name))
        return codes, [str(cell).strip().casefold() for cell in np.asarray(cells, object)]

    def are_row_numbers(self, values: np.ndarray) -> bool:
        """Tell whether values count the rows of a large table, which gaps in the sample hide."""
        return not isinstance(self.picked, slice) and bool(np.ptp(values - self.picked) == 0)

    def _column(self, name: str) -> pd.Series:
        column = self.frame[name]
        return column if isinstance(self.picked, slice) else column.iloc[self.picked]

    def _convert(self, column: pd.Series) -> np.ndarray | None:
        kind = column.dtype.kind
        if kind in "iuf":
            values = column.to_numpy(np.float64, na_value=np.nan)
        elif kind == "m":
            # The unit of the times is no longer known, so take the one that suits them best.
            values = column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
            if (values > 0).any() and self.time.max() > 0:
                misfit = np.log(np.nanmax(values) / _SECONDS) - np.log(self.time.max())
                values = values / _SECONDS[np.abs(misfit).argmin()]
        elif kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
            # A mark such as * for "no bound" leaves a column of numbers as text.
            try:
                cells = (str(cell).strip().casefold() for cell in column.to_numpy(na_value=""))
                values = np.array([np.nan if c in _NO_VALUE else float(c) for c in cells])
            except ValueError:
                return None
        else:
            return None
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def in_time_order(self) -> bool:
        return bool((np.diff(self.time) >= 0).all())

    @cached_property
    def failure_times(self) -> np.ndarray:
        return np.unique(self.time[self.failed])

    @cached_property
    def occupancy(self) -> float:
        """The share of the clock's ticks, from the first failure to the last, with a failure."""
        times = self.failure_times
        if len(times) < 3 or times[-1] > 1e12:
            return 0.0
        ticks = np.round((times - times[0]) * 1e6).astype(np.int64)
        return min(1.0, len(times) * float(np.gcd.reduce(ticks)) / (float(ticks[-1]) + 1))

    @cached_property
    def at_readouts(self) -> bool:
        """Whether failures were found at planned times, not at times of their own."""
        times = self.failure_times
        if len(times) < 3:
            return False
        if self.has("last_ok") and (starts := self.numbers("last_ok")) is not None:
            starts = starts[self.failed]
            if (starts < self.time[self.failed]).all() and tile(starts, self.time[self.failed]):
                return True
        if ((times % 24 == 0) | (times % 50 == 0)).all():
            return True
        in_pairs = not self.failed.all() and among(times, self.time[~self.failed]).all()
        return bool(in_pairs or (len(times) >= 4 and self.occupancy > 0.9))

    def could_be_grouped(self, name: str) -> bool:
        """Tell whether no two rows are alike apart from this column, as in a table of groups."""
        key = 2 * pd.factorize(self.time)[0] + self.failed
        for other in self.frame.columns:
            if len(np.unique(key)) == self.size:
                return True
            if other not in (name, "time", "event"):
                codes, cells = factorize(self._column(other))
                # Serial numbers and measurements tell any rows apart, and so prove nothing.
                if other in ("entry", "last_ok") or len(cells) <= 0.6 * self.size:
                    key = pd.factorize(key * (len(cells) + 1) + codes + 1)[0]
        return len(np.unique(key)) == self.size


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Number a column's distinct cells, even if they are lists or the like."""
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError, OverflowError):
        return pd.factorize(column.map(str))


def among(values: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """Do as np.isin does, several times faster on small arrays. The pool may not be empty."""
    pool = np.sort(pool)
    return pool[np.searchsorted(pool, values) % len(pool)] == values


def distinct_spans(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the distinct intervals in order, each as the complex number start + end * 1j."""
    spans = np.sort(starts + 1j * ends)
    return np.concatenate([spans[:1], spans[1:][spans[1:] != spans[:-1]]])


def tile(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Tell whether intervals are equal or apart, and mostly meet, as those of inspections do."""
    spans = distinct_spans(starts[starts < ends], ends[starts < ends])
    if len(spans) < 2:
        return False
    gaps = spans.real[1:] - spans.imag[:-1]
    return bool((gaps >= 0).all() and (gaps == 0).mean() >= 0.5)
