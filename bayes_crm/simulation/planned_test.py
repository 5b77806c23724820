"""A test that has yet to be run: its units, and how it will be watched and stopped."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support.parallel import check_count
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.likelihood import Rows, recording_blocks
from bayes_crm.likelihood.binding import Likelihood, lay_out
from bayes_crm.likelihood.histories import HISTORY, as_stretches
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import OUTCOMES
from bayes_crm.simulation import censoring
from bayes_crm.simulation.lifetimes import draw_lifetimes
from bayes_crm.simulation.lot_draws import with_new_effects
from bayes_crm.simulation.replay import MOST_UNITS
from bayes_crm.spec.description import Spec
from bayes_crm.spec.labels import label
from bayes_crm.spec.steps import Steps


def enrol(
    spec: Spec, n: int | Mapping[Any, int], table: pd.DataFrame | Mapping[str, Any] | None
) -> pd.DataFrame:
    """Return a row for each unit, with its covariates, profile and time of entry."""
    sizes = {label(k): v for k, v in n.items()} if isinstance(n, Mapping) else {"": n}
    total = check_count("n", sum(check_count("n", size, 0) for size in sizes.values()), 1)
    if total > MOST_UNITS:
        raise ModelError(f"A test of more than {MOST_UNITS:,} units cannot be simulated.")
    try:
        scalars = isinstance(table, Mapping) and not any(np.ndim(v) for v in table.values())
        rows = pd.DataFrame(table, index=[0] if scalars or table is None else None)
    except (TypeError, ValueError) as error:
        raise ModelError(f"covariates must be a DataFrame or a dict of columns: {error}.") from None
    if "count" in rows:
        rows = rows.take(np.repeat(np.arange(len(rows)), rows["count"]))
    if not len(rows):
        raise ModelError("covariates has no rows. Give at least one, or leave it out.")
    rows = rows.drop(columns=[name for name in OUTCOMES if name in rows])
    if isinstance(n, Mapping) and "" in spec.schedules:
        raise ModelError("n is a number for each profile, but the model has only one schedule.")
    if "" not in spec.schedules and not isinstance(n, Mapping) and "profile" not in rows:
        count = len(spec.schedules)
        sizes = {name: (total + count - 1 - i) // count for i, name in enumerate(spec.schedules)}
    # Even spacing keeps the mix of a sorted table, whatever the number of units.
    picks = [(2 * np.arange(size) + 1) * len(rows) // max(2 * size, 1) for size in sizes.values()]
    units = rows.take(np.concatenate(picks)).reset_index(drop=True)
    return (
        units if "" in sizes else units.assign(profile=np.repeat(list(sizes), list(sizes.values())))
    )


def positive_times(name: str, values: ArrayLike) -> np.ndarray:
    """Return some times as an array, or say what is wrong with them."""
    try:
        times = np.ravel(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if not (len(times) and np.all(times > 0)):
        raise ModelError(f"{name} must be one or more positive times, not {values!r:.80}.")
    return times


class Plan:
    """Simulates a planned test; `Given.simulate` documents the arguments."""

    def __init__(
        self,
        layout: Layout,
        units: pd.DataFrame,
        end: ArrayLike | None = None,
        failures: int | None = None,
        removals: Sequence[int] | Mapping[float, int] | None = None,
        inspections: ArrayLike | None = None,
    ) -> None:
        self.units = units
        self.causes = layout.causes
        size = len(units)
        _, self.patterns, self.pattern = lay_out(layout.spec, units, layout)
        self.own = layout.spec.steps is None  # whether any schedules are the units' own
        self.population = layout.population(self.patterns)
        self.entry = (
            units["entry"].fillna(0).to_numpy(dtype=float) if "entry" in units else np.zeros(size)
        )
        self.inspections = (
            None if inspections is None else np.unique(positive_times("inspections", inspections))
        )
        last = np.inf if self.inspections is None else self.inspections[-1]
        self.end = positive_times("end", last if end is None else end)
        if len(self.end) not in (1, size):
            raise ModelError(f"end must be one time, or one for each of the {size:,} units.")
        if not np.all((self.entry >= 0) & (self.entry < self.end)):
            raise ModelError("Each unit's entry must be at least 0 and before its end.")
        self.recording: tuple[Rows, ...] = ()
        if layout.spec.truncation == "lot":
            never = np.full(size, np.inf)
            cause = np.full(size, -1)
            entering = censoring.observe(never, cause, self.entry, self.pattern, self.entry)
            bound = Likelihood(layout, self.patterns, self.population, entering)
            self.population = bound.population
            self.recording = recording_blocks(bound.blocks)
        if HISTORY in units and self.inspections is not None:
            raise ModelError(
                "Units with histories of their own cannot be simulated with inspections. Give "
                "their schedules as steps=."
            )
        self.failures = None if failures is None else check_count("failures", failures, 1)
        self.timed = dict(removals) if isinstance(removals, Mapping) else {}
        if isinstance(removals, Real | str):
            raise ModelError(
                "removals must be a list, one number for each failure, or a dict by time."
            )
        self.removals: list[Any] = [] if removals is None or self.timed else list(removals)
        for number in (*self.removals, *self.timed.values()):
            check_count("Each of removals", number, 0)
        positive_times("The keys of removals", list(self.timed) or 1)
        if self.inspections is not None:
            # To pick survivors one must look at every unit. If only those picked got that look,
            # it would be given for being alive, and the data would be biased.
            looks = [time for time, number in self.timed.items() if number]
            self.inspections = np.union1d(self.inspections, looks)
        if max(self.failures or 0, len(self.removals) + sum(self.removals)) > size:
            raise ModelError(f"The failures and removals asked for need more than {size:,} units.")
        if (self.failures or self.removals) and self.inspections is not None:
            raise ModelError(
                "A test cannot stop or remove units at a failure if failures are found only at "
                "inspections."
            )
        if self.removals and (
            self.entry.any() or self.failures not in (None, len(self.removals)) or len(self.end) > 1
        ):
            raise ModelError(
                "A list of removals sets the number of failures by its length, and cannot be "
                "combined with late entry or an end for each unit."
            )

    def __call__(self, coef: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        """Return the data of one run."""
        coef = with_new_effects(self.population.system, self.recording, coef, rng)
        with np.errstate(all="ignore"):
            life, cause = draw_lifetimes(self.population, coef, self.pattern, self.entry, rng)
        stop = np.minimum(self.end, censoring.withdraw_at_times(life, self.entry, self.timed, rng))
        if self.removals:
            stop = np.minimum(stop, censoring.withdraw_at_failures(life, self.removals, rng))
        elif self.failures:
            stop = np.minimum(
                stop, censoring.type_two(np.where(life <= stop, life, np.inf), self.failures)
            )
        if np.isinf(np.minimum(life, stop)).any():
            raise ModelError("Some units never fail, so the test would not stop. Give end=.")
        interval = None if self.inspections is None else censoring.bracket(life, self.inspections)
        seen = censoring.observe(life, cause, self.entry, self.pattern, stop, interval)
        columns: dict[str, np.ndarray] = {"time": seen.time, "event": seen.event.astype(np.int64)}
        if interval is not None:
            columns["last_ok"] = seen.last_ok
        if self.causes:
            columns["cause"] = np.array([*self.causes, None])[seen.cause]
        units = pd.concat([pd.DataFrame(columns), self.units], axis=1)
        if HISTORY not in units:
            return units
        schedules = [self.patterns.schedules[i] for i in self.patterns.profile[self.pattern]]
        return as_stretches(units, schedules if self.own else [Steps()] * len(units))
