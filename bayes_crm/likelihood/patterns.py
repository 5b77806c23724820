"""Patterns: the distinct combinations of covariates and schedule among some units."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.errors import DataError, ModelError, list_rows, suggest
from bayes_crm.likelihood.histories import own_schedules
from bayes_crm.likelihood.panels import Panels, uncut
from bayes_crm.spec.arguments import MAX_STEPS
from bayes_crm.spec.description import Spec, covariates, stress_names
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.schedule import Schedule
from bayes_crm.spec.steps import Steps

OUTCOMES = ("time", "event", "count", "last_ok", "right_truncation", "cause")
# Laying a model out takes up to about 50 bytes for each cell and coefficient, and what else a cell
# holds is worth two more coefficients. What a fit needs beyond that is in memory.py.
MAX_NUMBERS = 40_000_000
_BESIDE_COEFFICIENTS = 2
Levels = tuple[float | str, ...]
"""The values that a latent stress can take."""


class Patterns(NamedTuple):
    """The distinct combinations of covariates and schedule. Each array is (patterns,).

    A *cell* is one step of one pattern, with index pattern·steps + step. `share` is the fraction of
    the units that have the pattern. A unit of unknown stress has a run of patterns, one for each
    latent level, which `level` numbers; elsewhere `level` is -1.
    """

    columns: dict[str, np.ndarray]
    profile: np.ndarray  # an index into `schedules`
    schedules: tuple[Schedule, ...]
    labels: tuple[np.ndarray, ...]  # for each schedule, whose values each step takes
    share: np.ndarray
    level: np.ndarray
    panels: tuple[Panels, ...]  # each schedule's steps, or what stands for them
    lot: np.ndarray | None = None  # the index of each one's lot, if the model has lots

    @property
    def steps(self) -> int:
        return max(len(panels.start) for panels in self.panels)

    @property
    def plain(self) -> bool:
        """Whether the cells are the steps of a test, few enough to count, and each run once."""
        return len(self.schedules) <= MAX_STEPS and all(
            isinstance(s, Steps) and s.period is None and len(s) <= MAX_STEPS
            for s in self.schedules
        )

    def spread(
        self, rows: Sequence[np.ndarray], width: int, fill: float | None = None
    ) -> np.ndarray:
        """Give each pattern its schedule's row, padded with `fill` or with its last value."""
        padded = np.empty((len(rows), width), dtype=rows[0].dtype)
        for i, row in enumerate(rows):
            padded[i, : len(row)] = row
            padded[i, len(row) :] = row[-1] if fill is None else fill
        return padded[self.profile]

    def changes(self) -> np.ndarray:
        return self.spread([panels.start[1:] for panels in self.panels], self.steps - 1, np.inf)

    def before_test(self) -> np.ndarray:
        """Return whether each cell is the step before a change at time 0."""
        ends = np.pad(self.changes(), ((0, 0), (0, 1)), constant_values=np.inf)
        return np.asarray(ends.ravel() == 0)

    def by_cell(self, name: str, share: float = 0.5) -> np.ndarray:
        """Return a covariate, 'step', or a stress some share of the way along each cell."""
        if name == "step":
            labels = [own[p.source] for own, p in zip(self.labels, self.panels, strict=True)]
            return self.spread(labels, self.steps).ravel()
        if name in self.columns:
            return np.repeat(self.columns[name], self.steps)
        stress = find(name, self.panels[0].first)
        return self.spread([panels.at(stress, share) for panels in self.panels], self.steps).ravel()

    def following(
        self, schedules: Sequence[Schedule], labels: Sequence[np.ndarray] = ()
    ) -> "Patterns":
        """Return the same units with other schedules."""
        panels = tuple(map(uncut, schedules))
        labels = labels or [np.arange(1, len(each.start) + 1) for each in panels]
        return self._replace(schedules=tuple(schedules), labels=tuple(labels), panels=panels)

    def along(self, shares: np.ndarray) -> "Patterns":
        """Return the same units with a cell for each panel at each of some shares along it."""
        held = []
        for panels in self.panels:
            index = np.arange(len(panels.start)).repeat(len(shares))
            where = np.tile(shares, len(panels.start))
            levels = {name: panels.at(name, where, index) for name in panels.first}
            held.append(Panels(panels.start[index], levels, levels, panels.source[index]))
        return self._replace(panels=tuple(held))

    def select(self, index: np.ndarray, share: np.ndarray) -> "Patterns":
        columns = {name: values[index] for name, values in self.columns.items()}
        lot = None if self.lot is None else self.lot[index]
        return self._replace(
            columns=columns,
            profile=self.profile[index],
            share=share,
            level=self.level[index],
            lot=lot,
        )


class UnitStresses(NamedTuple):
    """Each row's covariates and schedule, before like rows are merged."""

    columns: dict[str, np.ndarray]
    profile: np.ndarray  # an index into `schedules`
    schedules: tuple[Schedule, ...]
    labels: tuple[np.ndarray, ...] = ()  # as in `Patterns`; by default the steps' own numbers


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each distinct row, in sorted order, and each row's group."""
    size = len(columns[0])
    varying = [column for column in columns if size and np.any(column != column[0])]
    if not varying:
        return np.zeros(min(size, 1), dtype=np.int64), np.zeros(size, dtype=np.int64)
    order = np.argsort(varying[0]) if len(varying) == 1 else np.lexsort(varying[::-1])
    fresh = np.zeros(size, dtype=bool)
    fresh[0] = True
    for column in varying:
        ordered = column[order]
        fresh[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(size, dtype=np.int64)
    group[order] = fresh.cumsum() - 1
    return order[fresh], group


def column_values(spec: Spec, frame: pd.DataFrame, name: str) -> np.ndarray:
    """Return a covariate as numbers or as text, with nothing missing unless it is latent."""
    column = find(name, frame.columns)
    if name.casefold() in OUTCOMES:
        raise ModelError(f"{name!r} is part of the outcome, so a formula cannot use it.")
    if column is None:
        known = [c for c in frame.columns if c not in OUTCOMES] + list(stress_names(spec))
        raise DataError(
            f"A formula uses {name!r}, which is neither a column of the data nor a stress in "
            f"Steps. {suggest(name, known)}"
        )
    series = frame[column]
    if isinstance(series.dtype, pd.CategoricalDtype):
        values = np.array([label(v) for v in series.cat.categories] + [None])[series.cat.codes]
    elif series.dtype.kind in "iub" and not series.hasnans:
        return series.to_numpy(dtype=np.int64)
    elif series.dtype.kind in "iubf":
        values = series.to_numpy(dtype=float, na_value=np.nan)
    elif series.dtype.kind in "mMc":
        raise DataError(f"Column {column!r} holds dates or durations. Convert them to numbers.")
    else:
        values = series.astype("string").to_numpy(dtype=object, na_value=None)
    bad = np.isinf(values) if values.dtype.kind == "f" else np.zeros(len(values), dtype=bool)
    if spec.latent is None or find(name, [spec.latent]) is None:
        bad |= pd.isna(values)
    if bad.any():
        raise DataError(
            f"Column {column!r}, which a formula uses, is empty or infinite in "
            f"{list_rows(frame.index[bad])}. Fill it in, drop it from the formula or, if it is a "
            f"stress that is unknown for these units, use latent={column!r}."
        )
    return values


def profile_index(
    schedules: Mapping[str, Schedule], values: ArrayLike, where: str = ""
) -> np.ndarray:
    """Return the index of the schedule that each profile names."""
    codes, found = pd.factorize(pd.Series(values), use_na_sentinel=False)
    names = list(schedules)
    for code, value in enumerate(found):
        if find(label(value), names) is None:
            rows = where or f" in {list_rows(np.flatnonzero(codes == code))}"
            raise DataError(
                f"The profile {value!r}{rows} has no schedule in steps. {suggest(value, names)}"
            )
    return np.array([names.index(find(label(v), names)) for v in found], dtype=np.int64)[codes]


def latent_name(spec: Spec) -> str | None:
    """Return the latent covariate as the formulas spell it."""
    if spec.latent is None:
        return None
    name = find(spec.latent, covariates(spec))
    if name is None:
        raise ModelError(
            f"latent={spec.latent!r} must be a column that a formula uses, such as "
            f"rate={spec.latent!r}. A stress named in Steps is known, and cannot be latent."
        )
    return name


def check_size(patterns: int, panels: tuple[Panels, ...], coefficients: int = 1) -> None:
    """Refuse more cells than memory would hold."""
    steps = max(len(p.start) for p in panels) * max(1, *(p.terms for p in panels))
    if patterns * steps > most_cells(coefficients):
        raise DataError(
            f"{patterns:,} distinct sets of covariates times {steps:,} steps make more than "
            f"{most_cells(coefficients):,} combinations, the limit for a model of this size. "
            "Round the covariates so that units share values, use fewer steps, or drop terms."
        )


def most_cells(coefficients: int) -> int:
    """Return how many cells a model with so many coefficients may have."""
    return MAX_NUMBERS // (coefficients + _BESIDE_COEFFICIENTS)


def group(
    spec: Spec,
    columns: dict[str, np.ndarray],
    profile: np.ndarray,
    count: np.ndarray,
    levels: Levels,
    schedules: tuple[Schedule, ...],
    lot: np.ndarray | None = None,
) -> tuple[Patterns, np.ndarray]:
    """Return the patterns among some units, and each unit's (first) pattern."""
    size = len(profile)
    keys = [profile] if lot is None else [lot, profile]
    for values in columns.values():
        if size > 2000 and values.dtype.kind == "f" and len(np.unique(values[:2000])) > 1900:
            first = unit_pattern = np.arange(size)  # a continuous covariate leaves nothing to merge
            break
        keys.append(pd.factorize(values, sort=True)[0])
    else:
        first, unit_pattern = distinct(*keys)
    panels = tuple(map(uncut, schedules))
    check_size(len(first) * max(len(levels), 1), panels)
    patterns = Patterns(
        {name: values[first] for name, values in columns.items()},
        profile[first],
        schedules,
        tuple(np.arange(1, len(each.start) + 1) for each in panels),
        np.bincount(unit_pattern, count) / count.sum(),
        np.full(len(first), -1),
        panels,
        None if lot is None else lot[first],
    )
    name = latent_name(spec)
    if name is None:
        return patterns, unit_pattern
    unknown = pd.isna(patterns.columns[name])
    runs = np.where(unknown, len(levels), 1)
    source = np.repeat(np.arange(len(runs)), runs)
    starts = runs.cumsum() - runs
    level = np.where(unknown[source], np.arange(len(source)) - starts[source], -1)
    patterns = patterns.select(source, patterns.share[source])._replace(level=level)
    patterns.columns[name][level >= 0] = np.array(levels)[level[level >= 0]]
    return patterns, starts[unit_pattern]


def lot_codes(spec: Spec, frame: pd.DataFrame) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Return the index of each row's lot, and the lots' names."""
    if spec.lot is None:
        return None, ()
    column = find(spec.lot.column, frame.columns)
    if column is not None and frame[column].hasnans:
        raise DataError(
            f"Column {column!r} gives no lot in {list_rows(frame.index[frame[column].isna()])}. "
            "Fill it in; a unit whose lot is unknown may have a name of its own."
        )
    if column is not None and frame[column].dtype.kind == "M":  # lots known by their date
        frame = frame.assign(**{column: frame[column].astype(str)})
    codes, found = pd.factorize(column_values(spec, frame, spec.lot.column), sort=True)
    return codes, tuple(map(label, found))


def unit_columns(
    spec: Spec, frame: pd.DataFrame
) -> tuple[dict[str, np.ndarray], np.ndarray, tuple[Schedule, ...]]:
    """Return each row's covariates, the index of its schedule, and the schedules."""
    schedules, profile = own_schedules(spec, frame) or (tuple(spec.schedules.values()), None)
    moving = () if profile is None else schedules[0].stresses
    columns = {k: column_values(spec, frame, k) for k in covariates(spec) if k not in moving}
    if "" in spec.schedules:
        return columns, np.zeros(len(frame), np.int64) if profile is None else profile, schedules
    if "profile" not in frame:
        raise DataError(
            "The model has a schedule for each profile, but the data have no 'profile' column. "
            "Add one, or name yours with read(…, profile=)."
        )
    return columns, profile_index(spec.schedules, frame["profile"]), schedules
