"""The groups of units that get a curve each, and what their data show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers import questions
from bayes_crm.answers.average_record import AnyRecord, AverageRecord, naming
from bayes_crm.answers.member_conditions import joint_settings, own_conditions
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import At, Conditions, settings
from bayes_crm.answers.tables import population_for, untested
from bayes_crm.checks.pairing import have_same_rows
from bayes_crm.checks.pooling import comparable_until
from bayes_crm.errors import ModelError, suggest
from bayes_crm.intervals.ratio.along_curve import Drawn
from bayes_crm.lifetime.nonparametric import EmpiricalCurve
from bayes_crm.likelihood.binding import Likelihood, occupied
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.setting import Setting, names_a_lot, scenario
from bayes_crm.likelihood.strata import tested_groups
from bayes_crm.output.plots.bands import Observed
from bayes_crm.output.plots.curve_options import spaced
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.schedule import Schedule, check_time_unit
from bayes_crm.spec.steps import Steps

_MOST_GROUPS = 7
_SPAN_DRAWS = 200
_COSTLY = 500  # a likelihood's cost below which searching at all times at once is as quick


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
    rows: np.ndarray | None = None  # of the data, if it has only some of them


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


def _without_data(record: FitRecord, by: str | bool | None) -> list[Group]:
    if by:
        raise ModelError("by= groups the data, and this prior has none. Use at=, or pass data.")
    if len(record.spec.schedules) > 1:
        return groups_of(record, Grouping(at={"profile": list(record.spec.schedules)}))
    return [Group("", scenario(record.layout, None, {}, None), None)]


def groups_of(record: FitRecord, grouping: Grouping) -> list[Group]:
    """Return the groups asked for; by default those of like units, if they are few."""
    likelihood = record.likelihood
    by, at, steps = grouping
    check_time_unit(steps, record.time_unit)
    if record.tested is None and at is None and steps is None:
        return _without_data(record, by)
    if at is not None or steps is not None:
        if by:
            raise ModelError(
                "by= groups the data, and at= or steps= describes new units; use only one of them."
            )
        groups = []
        for row, setting in enumerate(settings(record.spec, at)):
            asked = scenario(record.layout, record.tested, setting, steps)
            name = _name(setting, _row_name(at, row), bool(untested(record, asked)))
            groups.append(Group(name, asked, None, names_a_lot(record.spec, setting)))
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
    own = bool(by and record.spec.lot and find(str(by), [record.spec.lot.column]))
    return [_of_rows(record, name, np.flatnonzero(codes == k), own) for k, name in enumerate(names)]


def _of_rows(record: FitRecord, name: str, rows: np.ndarray, own_lot: bool) -> Group:
    part = record.likelihood.part(rows)
    return Group(name, part.patterns, part, own_lot, rows)


def _row_name(at: At, row: int) -> str:
    """Return what a frame's index calls a row; nothing if the index only numbers the rows."""
    if not (isinstance(at, pd.DataFrame) and at.index.is_unique):
        return ""
    key = at.index[row]
    if pd.api.types.is_numeric_dtype(at.index):
        return "" if at.index.name is None else f"{at.index.name} = {label(key)}"
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _name(setting: Setting, given: str, is_beyond: bool) -> str:
    name = given or ", ".join(f"{k} = {label(v)}" for k, v in setting.items()) or "New schedule"
    return f"{name} (extrapolated)" if is_beyond else name


class Shared(NamedTuple):
    """One curve's units, as each fit behind the curve describes them."""

    group: Group  # the lead fit's, which has the name and the data
    each: list[tuple[FitRecord, Group]]


def _same_rows(average: AverageRecord, member: FitRecord, group: Group) -> Group:
    if group.rows is None:
        return Group(group.name, member.likelihood.patterns, member.likelihood)
    if not have_same_rows(member, average.lead):
        raise ModelError(
            "The members were fitted to rows in different orders, so their groups cannot be "
            "matched. Fit all to the same table, or pass at= or by=False."
        )
    return _of_rows(member, group.name, group.rows, group.own_lot and member.spec.lot is not None)


def _at_setting(average: AverageRecord, row: int, setting: Setting, grouping: Grouping) -> Shared:
    each = {}
    for name, member in average.members.items():
        with naming(name):
            own = own_conditions(average, member.spec, setting, Conditions(steps=grouping.steps))
            (group,) = groups_of(member, grouping._replace(at=own.at, steps=own.steps))
        each[name] = member, group
    is_beyond = any(untested(member, group.patterns) for member, group in each.values())
    lead = each[average.lead_name][1]
    name = _name(setting, _row_name(grouping.at, row), is_beyond)
    return Shared(lead._replace(name=name), list(each.values()))


def shared_groups(record: AnyRecord, grouping: Grouping) -> list[Shared]:
    """Return the groups of a fit, or of an average together with its members' own."""
    if not isinstance(record, AverageRecord):
        return [Shared(group, [(record, group)]) for group in groups_of(record, grouping)]
    if grouping.at is not None or grouping.steps is not None:
        asked = enumerate(joint_settings(record, grouping.at))
        return [_at_setting(record, row, setting, grouping) for row, setting in asked]
    return [
        Shared(group, [(fit, _same_rows(record, fit, group)) for fit in record.members.values()])
        for group in groups_of(record.lead, grouping)
    ]


def _span_of_prior(record: FitRecord, group: Group) -> tuple[float, float]:
    """Return when, by the prior's median, the first and the last of the failures would come."""
    populations = [population_for(record, group.patterns, 10 * len(group.patterns.share))]
    some = record.draws[:_SPAN_DRAWS]
    cured = np.quantile(questions.survival([np.inf]).measure(populations).values(some), 0.75)
    lives = questions.quantile((1 - np.nan_to_num(cured)) * np.array([0.005, 0.95]))
    first, last = np.nanmedian(lives.measure(populations).values(some), axis=0)
    if not 0 < last < np.inf:
        raise ModelError(
            "This prior is too wide to suggest a range of time for the plot. State narrower "
            "priors, or pass the data: model.prior(data)."
        )
    changes = record.changes_and_lags(group.patterns.schedules)
    whole_schedule = max((1.25 * (change + lag) for change, lag in changes), default=0.0)
    return max(first, 1e-9 * last), max(last, whole_schedule)


def times_for(record: FitRecord, group: Group, log: bool) -> np.ndarray:
    """Return where to draw a group's curve: over its data, or until most have failed."""
    sample = (group.data or record.likelihood).sample
    seen = sample.time[sample.event] if sample.event.any() else sample.time[sample.time > 0]
    first = seen.min(initial=record.likelihood.sample.time.max()) / 2
    last = sample.time.max()
    if group.data is None and record.method == "prior":
        first, last = _span_of_prior(record, group)
    elif group.data is None:
        population = population_for(record, group.patterns, 10 * len(group.patterns.share))
        early, late = (
            questions.quantile([0.005, 0.95]).measure([population]).values(record.typical[None])[0]
        )
        first, last = (early, late) if late < 1e6 * last else (min(first, early), 2 * last)
    last = max(last, 2 * first)
    return with_corners(record, group, spaced(first if log else last / 500, last, log))


def with_corners(record: FitRecord, group: Group, grid: np.ndarray) -> np.ndarray:
    """Add the times within a grid at which the group's hazard jumps or bends."""
    corners = _corners(record, group)
    return np.union1d(grid, corners[(corners > grid[0]) & (corners < grid[-1])])


def extended(
    record: FitRecord, group: Group, grid: np.ndarray, last: float, log: bool
) -> np.ndarray:
    """Continue a group's times to `last`, as closely spaced as those of a curve that ends there."""
    if grid[-1] >= last:
        return grid
    whole = spaced(grid[0], last, log)
    return with_corners(record, group, np.append(grid, whole[whole > grid[-1] * (1 + 1e-9)]))


def _corners(record: FitRecord, group: Group) -> np.ndarray:
    """Return the times on both sides of each change, and at the end of its lag."""
    marks = record.changes_and_lags(group.patterns.schedules)
    return np.ravel([(change, change * (1 + 1e-9), change + lag) for change, lag in marks])


def drawn_at(record: FitRecord, group: Group, time: np.ndarray) -> Drawn | None:
    """Return a curve's times with its corners marked, if its band is to be interpolated.

    A search for a bound tries other lags than the estimate, and so meets other corners.
    """
    corners = _corners(record, group)
    schedules = group.patterns.schedules
    is_constant = all(isinstance(each, Steps) and len(each) == 1 for each in schedules)
    are_known = (is_constant or len(corners)) and group.patterns.plain and not record.layout.kinked
    if not are_known or record.likelihood.cost < _COSTLY:
        return None
    places = np.searchsorted(time, corners)
    return Drawn(time, np.isin(np.arange(len(time)), places))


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
