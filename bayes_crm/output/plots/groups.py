"""The groups of units that get a curve each, and what their data show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers import questions
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import At, names_a_lot, scenario, settings
from bayes_crm.answers.tables import population_for, untested
from bayes_crm.checks.pooling import comparable_until
from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.likelihood.binding import Likelihood, occupied
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.strata import tested_groups
from bayes_crm.output.plots.bands import Observed
from bayes_crm.spec.description import find, label
from bayes_crm.spec.schedule import Schedule, check_time_unit

_MOST_GROUPS = 7
_POINTS = 160


class Grouping(NamedTuple):
    """Which curves to draw: one for each group of the data, or for other units."""

    by: str | bool | None = None
    at: At = None
    steps: Schedule | None = None


class Group(NamedTuple):
    """The units of one curve, with their data if they were tested."""

    name: str
    patterns: Patterns
    data: Likelihood | None
    own_lot: bool = False  # whether the curve is of a tested lot, and not of a new one


def _by_column(record: FitRecord, by: str) -> tuple[list[str], np.ndarray]:
    known = [c for c in record.frame.columns if c not in ("time", "event", "cause", "last_ok")]
    if (column := find(by, known)) is None:
        raise ModelError(f"The units cannot be grouped by {by!r}. {suggest(by, known)}")
    codes, values = pd.factorize(occupied(record.frame)[column], sort=True, use_na_sentinel=False)
    if len(values) > 2 * _MOST_GROUPS:
        raise ModelError(
            f"{by!r} has {len(values):,} values, too many to draw. Choose some with at=."
        )
    return [f"{column} unknown" if pd.isna(v) else f"{column} = {label(v)}" for v in values], codes


def groups_of(record: FitRecord, grouping: Grouping) -> list[Group]:
    """Return the groups asked for; by default those of like units, if they are few."""
    likelihood = record.likelihood
    by, at, steps = grouping
    check_time_unit(steps, record.time_unit)
    if at is not None or steps is not None:
        if by:
            raise ModelError(
                "by= groups the data, and at= or steps= describes new units; use only one of them."
            )
        groups = []
        for setting in settings(record.spec, at):
            asked = scenario(record.layout, likelihood.patterns, setting, steps)
            beyond = untested(record, asked)
            name = ", ".join(f"{k} = {label(v)}" for k, v in setting.items()) or "New schedule"
            groups.append(
                Group(
                    f"{name} (extrapolated)" if beyond else name,
                    asked,
                    None,
                    names_a_lot(record.spec, setting),
                )
            )
        return groups
    alike = tested_groups(record.spec, likelihood.patterns) if by is None else None
    if by:
        names, codes = _by_column(record, str(by))
    elif alike and len(alike.names) <= _MOST_GROUPS:
        names = alike.names
        codes = alike.group[likelihood.sample.pattern]
    elif (
        by is None
        and len(record.spec.schedules) > 1
        and 1 < len(np.unique(likelihood.patterns.profile)) <= _MOST_GROUPS
    ):
        names, codes = _by_column(record, "profile")
    else:
        return [Group("", likelihood.patterns, likelihood)]
    parts = [likelihood.part(np.flatnonzero(codes == code)) for code in range(len(names))]
    own = bool(by and record.spec.lot and find(str(by), [record.spec.lot.column]))
    return [Group(name, part.patterns, part, own) for name, part in zip(names, parts, strict=True)]


def times_for(record: FitRecord, group: Group, log: bool) -> np.ndarray:
    """Return where to draw a group's curve: over its data, or until most have failed."""
    sample = (group.data or record.likelihood).sample
    seen = sample.time[sample.event] if sample.event.any() else sample.time[sample.time > 0]
    first = seen.min(initial=record.likelihood.sample.time.max()) / 2
    last = sample.time.max()
    if group.data is None:
        population = population_for(record, group.patterns, 10 * len(group.patterns.share))
        early, late = (
            questions.quantile([0.005, 0.95]).measure([population]).values(record.typical[None])[0]
        )
        first, last = (early, late) if late < 1e6 * last else (min(first, early), 2 * last)
    last = max(last, 2 * first)
    grid = np.geomspace(first, last, _POINTS) if log else np.linspace(last / 500, last, _POINTS)
    corners = np.array(
        [
            (c, c * (1 + 1e-9), c + lag)
            for c, lag in record.changes_and_lags(group.patterns.schedules)
        ]
    )
    return np.union1d(grid, corners[(corners > grid[0]) & (corners < last)])


def observed_of(record: FitRecord, group: Group) -> Observed | None:
    """Return a group's empirical curve, as far as it can be set against the fitted one."""
    if group.data is None:
        return None
    sample = group.data.sample
    patterns = group.patterns
    population = population_for(
        record, patterns, 1 + 100 * len(patterns.share) // len(record.draws)
    )
    # Under truncation the data's curve is conditional; rescale it to the fitted one.
    window = [sample.entry.min(), sample.limit.max()]
    top, bottom = questions.survival(window).measure([population]).values(record.typical[None])[0]
    until = comparable_until(group.data, population, record.typical)

    def shown(curve: EmpiricalCurve) -> EmpiricalCurve:
        rescaled = curve.between(top, bottom * (window[1] < np.inf))
        return EmpiricalCurve(*(x[rescaled.time <= until] for x in rescaled))

    name = "Turnbull" if (sample.inspected | sample.truncated).any() else "Kaplan-Meier"
    if record.spec.truncation == "lot" and sample.selected.any() and not group.own_lot:
        name += " of the recorded lots"  # which differ from the new lot of the fitted curve
    last = sample.time.max()
    return Observed(
        name,
        shown(sample.empirical()),
        shown(sample.plotting_positions()),
        min(until, last),
        bool(sample.inspected.any()),
    )
