"""A model bound to data."""

from collections.abc import Iterable, Sized
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.data.layouts.start_stop import stretches_in
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import DataError, list_rows, suggest
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.likelihood import lot_terms, row_terms
from bayes_crm.likelihood.coordinates import Coordinates
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.histories import with_histories
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import (
    Levels,
    Patterns,
    UnitStresses,
    group,
    latent_name,
    lot_codes,
    unit_columns,
)
from bayes_crm.likelihood.rows import Sample, make_rows
from bayes_crm.spec.description import Spec
from bayes_crm.spec.labels import find, label

MAX_LEVELS = 100
_CHUNK = 100_000  # numbers in one array


def ordered(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort labels, as numbers where they are whole numbers."""
    return tuple(sorted(labels, key=lambda s: (0, int(s), "") if s.isdecimal() else (1, 0, s)))


def _check_distinct(values: Sized, column: str) -> None:
    if not 2 <= len(values) <= MAX_LEVELS:
        option = "competing=True" if column == "cause" else f"latent={column!r}"
        raise DataError(
            f"{option} needs from 2 to {MAX_LEVELS} distinct values in column {column!r}, and "
            f"it has {len(values)}. Check the column, or drop {option}."
        )


def _causes(spec: Spec, frame: pd.DataFrame) -> tuple[str, ...]:
    if not spec.competing:
        return ()
    if "cause" not in frame:
        raise DataError(
            "competing=True needs a 'cause' column that says how each unit failed. Add one, or "
            "name yours with read(…, cause=)."
        )
    causes = ordered(frame["cause"].dropna().unique())
    _check_distinct(causes, "cause")
    return causes


def _levels(spec: Spec, columns: dict[str, np.ndarray]) -> Levels:
    name = latent_name(spec)
    if name is None:
        return ()
    if name not in columns:
        raise DataError(f"The latent stress {name!r} changes within a unit's history. It must not.")
    levels = tuple(sorted(pd.unique(columns[name][~pd.isna(columns[name])]).tolist()))
    _check_distinct(levels, name)
    return levels


def lay_out(
    spec: Spec,
    frame: pd.DataFrame,
    layout: Layout | None = None,
    causes: tuple[str, ...] | None = None,
    levels: Levels | None = None,
    stresses: UnitStresses | None = None,
) -> tuple[Layout, Patterns, np.ndarray]:
    """Return the layout (learned from the frame unless given), patterns and rows' patterns."""
    columns, profile, schedules, labels = stresses or UnitStresses(*unit_columns(spec, frame))
    count = frame["count"].to_numpy() if "count" in frame else np.ones(len(frame), dtype=np.int64)
    levels = layout.levels if layout else levels or _levels(spec, columns)
    lot, lots = lot_codes(spec, frame)
    patterns, row_pattern = group(spec, columns, profile, count, levels, schedules, lot)
    if labels:
        patterns = patterns._replace(labels=labels)
    if layout is None:
        types = {name: frame[find(name, frame.columns)].dtype for name in columns}
        orders = {
            name: [label(value) for value in dtype.categories]
            for name, dtype in types.items()
            if isinstance(dtype, pd.CategoricalDtype)
        }
        # A transform such as center() learns from units, each once, whatever the merging.
        units = np.bincount(row_pattern, count, len(patterns.share)).astype(np.int64)
        units = np.where(patterns.level < 0, units, 0)
        layout = Layout(spec, patterns, causes or _causes(spec, frame), levels, orders, units, lots)
    return layout, layout.cut(patterns), row_pattern


def _sample(frame: pd.DataFrame, causes: tuple[str, ...], pattern: np.ndarray) -> Sample:
    def column(name: str, default: float) -> np.ndarray:
        return frame[name].to_numpy() if name in frame else np.full(len(frame), default)

    event = frame["event"].to_numpy() == 1
    cause = np.where(event, 0, -1)
    if causes:
        if "cause" not in frame:
            raise DataError("A model with competing=True needs a 'cause' column in the data.")
        cause = pd.Index(causes).get_indexer(frame["cause"])
        strange = (cause < 0) & frame["cause"].notna().to_numpy()
        if strange.any():
            value = frame["cause"][strange].iloc[0]
            raise DataError(
                f"The cause {value!r} in {list_rows(frame.index[strange])} is not a mode of this "
                f"model. {suggest(value, causes)}"
            )
    return Sample(
        frame["time"].to_numpy(),
        event,
        column("count", 1),
        column("entry", 0.0),
        column("last_ok", np.nan),
        cause,
        pattern,
        np.nan_to_num(column("right_truncation", np.nan), nan=np.inf),
    )


def occupied(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that stand for at least one unit; of a unit's history, only the last."""
    frame = frame[frame["count"] > 0] if "count" in frame else frame
    found = stretches_in(frame)
    return frame if found is None else with_histories(frame, found.order, found.opens)


class Borrowing(NamedTuple):
    """Earlier tests beside the new data. The likelihoods share their patterns and coordinates."""

    tests: tuple[EarlierTest, ...]
    pooled: "Likelihood"  # of all units, with each earlier one counted by its test's weight
    new: "Likelihood"
    earlier: tuple["Likelihood", ...]  # of each test, with no weight


class Likelihood:
    """A model bound to data: its layout, its population of patterns, and the sample seen.

        log L = Σ count·[log P(what was seen) − log P(being in the sample)]

    What was seen has probability f(t) for a failure, S(t) for a survivor and S(last_ok) − S(t) for
    an inspected failure. Being in the sample has S(entry) − S(limit). `blocks` holds the merged
    `Rows` that the sum runs over, and `sources` maps each back to the rows of `sample`.
    Coefficients come as (coefficients,) or, in a batch, (values, coefficients).

    With earlier tests it is still that of the new data, which checks and plots concern. Priors,
    samplers and all that asks what the data determine take `pooled`.
    """

    borrowing: Borrowing | None = None
    power_prior: "Likelihood | None" = None  # of a pooled likelihood, the earlier tests' factor

    def __init__(
        self, layout: Layout, patterns: Patterns, population: Population, sample: Sample
    ) -> None:
        self.spec = layout.spec
        self.layout = layout
        self.patterns = patterns
        if (lots := population.system.lots) is not None and patterns.lot is not None:
            failures = np.bincount(patterns.lot[sample.pattern], sample.count * sample.event)
            lots = lots.suited_to(failures)._replace(recording=None)
            if self.spec.truncation == "lot" and sample.selected.any():
                lots = lots.truncated_whole(from_the_right=bool(sample.truncated.any()))
            population = population._replace(system=population.system._replace(lots=lots))
        self.population = population
        self.sample = sample
        self.blocks, self.sources = make_rows(population, sample)

    @classmethod
    def bind(
        cls,
        spec: Spec,
        frame: pd.DataFrame,
        layout: Layout | None = None,
        units: UnitStresses | None = None,
    ) -> "Likelihood":
        """Bind a model to a frame that `read` has checked. `units` overrides its stresses."""
        frame = occupied(frame)
        layout, patterns, row_pattern = lay_out(spec, frame, layout, stresses=units)
        return cls(
            layout,
            patterns,
            layout.population(patterns),
            _sample(frame, layout.causes, row_pattern),
        )

    def with_sample(self, sample: Sample) -> "Likelihood":
        """Return the same model and patterns with other outcomes."""
        return Likelihood(self.layout, self.patterns, self.population, sample)

    def in_same_coordinates(self, sample: Sample) -> "Likelihood":
        """Return the likelihood of other outcomes, to which this one's priors apply."""
        other = self.with_sample(sample)
        other.coordinates = self.coordinates
        return other

    @property
    def pooled(self) -> "Likelihood":
        """The likelihood of these data and of any earlier tests, by their weights."""
        return self if self.borrowing is None else self.borrowing.pooled

    def part(self, rows: np.ndarray) -> "Likelihood":
        """Return the likelihood of some rows alone, with only the patterns that they need."""
        sample = self.sample.select(rows)
        used, place = np.unique(sample.pattern, return_inverse=True)
        runs = np.where(self.patterns.level[used] >= 0, len(self.layout.levels), 1)
        starts = runs.cumsum() - runs
        index = np.repeat(used - starts, runs) + np.arange(runs.sum())
        share = np.bincount(place, sample.count) / sample.count.sum()
        patterns = self.patterns.select(index, np.repeat(share, runs))
        population = self.layout.population(patterns)
        return Likelihood(self.layout, patterns, population, sample._replace(pattern=starts[place]))

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.layout, self.population, self.sample)

    @property
    def units(self) -> int:
        return int(self.sample.count.sum())

    @property
    def cost(self) -> int:
        """About how many numbers one evaluation of the likelihood holds in each array."""
        population = self.population
        points = sum(
            len((b.nodes or b.at).cell)
            * (population.time_width if b.at.cycles is None else population.time_cost)
            for b in self.blocks
        )
        cells = len(population.share) * self.patterns.steps * population.width
        lots = population.system.lots
        return (points + cells) * len(population.system.modes) * (lots.most_nodes if lots else 1)

    def pointwise(self, coef: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of one unit of each row: values × rows.

        With lots, the coefficients must be followed by their effects. Given those, a unit's term
        is the same whether units or whole lots are truncated.
        """
        lots = self.population.system.lots
        assert lots is None or lots.are_given(coef)
        result = np.zeros((len(coef), len(self.sample.time)))
        size = max(1, _CHUNK * (lots.most_nodes if lots else 1) // self.cost)
        for run in (slice(i, i + size) for i in range(0, len(coef), size)):
            with np.errstate(all="ignore"):
                terms = row_terms(NUMPY, self.population.system, coef[run], self.blocks)
            for term, source in zip(terms, self.sources, strict=True):
                result[run, source.rows] += source.sign * term[..., source.merged]
        return result

    @property
    def part_counts(self) -> np.ndarray:
        """How often each of the `independent_parts` counts."""
        lots = self.population.system.lots
        return self.sample.count if lots is None else lots.blank + 1

    def independent_parts(self, coef: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of one unit of each row or, with lots, of each lot."""
        if (system := self.population.system).lots is None:
            return self.pointwise(coef)
        parts = np.array_split(coef, min(len(coef), 1 + len(coef) * self.cost // (10 * _CHUNK)))
        with np.errstate(all="ignore"):
            return np.vstack([lot_terms(NUMPY, system, part, self.blocks) for part in parts])

    def loglik(self, coef: np.ndarray) -> float:
        return float(self.independent_parts(coef[None])[0] @ self.part_counts)
