"""Further failures among the survivors, with a prediction interval."""

from bisect import bisect_left
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincc

from bayes_crm.answers.average_record import AnyRecord, AverageRecord, lead_of
from bayes_crm.answers.questions import numbers
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.units import log_survival
from bayes_crm.classical.estimate import Estimate, Quantity, slopes
from bayes_crm.errors import ModelError
from bayes_crm.intervals.dispatch import check_interval, method_for
from bayes_crm.intervals.effect_errors import every_effect
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure
from bayes_crm.intervals.mixture import ENVELOPE, of_members
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct, group, latent_name
from bayes_crm.spec.schedule import Schedule
from bayes_crm.spec.steps import Steps


def _first_steps(history: Schedule, count: int) -> Steps:
    levels = {name: values[:count] for name, values in history._levels.items()}
    return Steps(history._segments.start[1:count], **levels)


def _holding_last_stress(survivors: Likelihood) -> Likelihood:
    """End each history at its unit's age, since what follows was borrowed from another unit."""
    layout = survivors.layout
    patterns = survivors.patterns
    sample = survivors.sample
    steps_met = 1 + np.sum(patterns.changes()[sample.pattern] < sample.time[:, None], axis=1)
    profile = patterns.profile[sample.pattern]
    first, own_profile = distinct(profile, steps_met)
    schedules = tuple(_first_steps(patterns.schedules[profile[i]], steps_met[i]) for i in first)
    columns = {name: values[sample.pattern] for name, values in patterns.columns.items()}
    if (latent := latent_name(layout.spec)) is not None:
        columns[latent] = np.where(patterns.level[sample.pattern] < 0, columns[latent], np.nan)
    lot = None if patterns.lot is None else patterns.lot[sample.pattern]
    held, pattern = group(
        layout.spec, columns, own_profile, sample.count, layout.levels, schedules, lot
    )
    held = layout.cut(held)
    return Likelihood(layout, held, layout.population(held), sample._replace(pattern=pattern))


def _survivors(likelihood: Likelihood) -> Likelihood:
    """Return the survivors, those of one kind and age in one row."""
    sample = likelihood.sample
    rows = np.flatnonzero(~sample.event)
    if not len(rows):
        raise ModelError("Every unit has failed, so there are no further failures to forecast.")
    first, kind = distinct(sample.pattern[rows], sample.time[rows])
    part = likelihood.part(rows[first])
    part = part.with_sample(part.sample._replace(count=np.bincount(kind, sample.count[rows])))
    has_histories = likelihood.spec.steps is None and likelihood.patterns.steps > 1
    return _holding_last_stress(part) if has_histories else part


def _chances(survivors: Likelihood, horizon: float) -> Quantity:
    """Return the chance that a unit of each row fails within the horizon."""
    age = survivors.sample.time
    now = log_survival(survivors, age)
    later = log_survival(survivors, np.minimum(age + horizon, 1e300))
    return lambda coef: -np.expm1(np.minimum(later(coef) - now(coef), 0.0))


def _expected(survivors: Likelihood, chances: list[Quantity]) -> Measure:
    """Return the expected number of failures at each horizon."""
    total = survivors.sample.count.sum()
    shares = survivors.sample.count / total

    def link(share: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-np.minimum(share, 1 - 1e-16)))

    def quantity(run: slice) -> Quantity:
        return lambda coef: link(np.column_stack([each(coef) @ shares for each in chances[run]]))

    def effect_errors(estimate: Estimate, _: Quantity, run: slice) -> np.ndarray:
        """Return each lot's part: a row's chance depends on its own lot, so all move at once."""
        assert survivors.patterns.lot is not None
        lot = survivors.patterns.lot[survivors.sample.pattern]
        errors = []
        with np.errstate(all="ignore"):
            for chance in chances[run]:
                value, (change,) = slopes(chance, estimate.coef, every_effect(estimate)[None])
                by_lot = np.bincount(lot, change * shares)
                errors.append(slopes(link, np.array([value @ shares]), by_lot[:, None])[1])
        return np.hstack(errors)

    return Measure(
        len(chances),
        quantity,
        lambda x: -total * np.expm1(-np.exp(x)),
        overhead=0,
        cost=survivors.cost,
        effect_errors=effect_errors,
    )


class _Counts(NamedTuple):
    """A fit's forecast: at each horizon, an even mixture of binomials (values × horizons)."""

    estimate: np.ndarray
    means: np.ndarray
    trials: np.ndarray

    def at_most(self, count: int, i: int) -> float:
        """Return the chance of at most so many failures within horizon i."""
        trials = self.trials[:, i]
        chance = np.clip(self.means[:, i] / np.maximum(trials, 1e-300), 0.0, 1.0)
        below = betaincc(count + 1, np.maximum(trials - count, 1e-9), chance)
        return float(np.where(count < trials, below, 1).mean())


Mixed = list[tuple[float, _Counts]]
"""Forecasts with their weights."""


def _counts(record: FitRecord, points: np.ndarray, interval: Interval) -> _Counts:
    record = record.with_effects()
    method = method_for(record, interval)
    survivors = _survivors(record.likelihood)
    chances = [_chances(survivors, horizon) for horizon in points]
    count = survivors.sample.count
    total = int(count.sum())
    estimate, means = method.distribution(_expected(survivors, chances))
    trials = np.empty_like(means)
    for i, chance in enumerate(chances):
        # Unequal chances give the count the mean and variance of a binomial with fewer trials.
        typical = np.maximum(chance(record.typical[None])[0], 1e-100)
        mean = typical @ count
        spare = (mean**2 / (typical**2 @ count) - mean) / max(total - mean, 1e-9)
        trials[:, i] = means[:, i] + spare * (total - means[:, i])
    return _Counts(estimate, means, trials)


def _count_quantiles(mixed: Mixed, share: float, most: int) -> np.ndarray:
    """Return at each horizon the least count at which a mixture has reached a share."""

    def has_reached(i: int, count: int) -> bool:
        return sum(weight * counts.at_most(count, i) for weight, counts in mixed) >= share

    horizons = range(len(mixed[0][1].estimate))
    found = [bisect_left(range(most), True, key=partial(has_reached, i)) for i in horizons]
    return np.array(found, int)


def _mixtures(record: AnyRecord, points: np.ndarray, interval: Interval) -> list[Mixed]:
    """Return a record's own forecast, and then any others of which the envelope is wanted."""
    if not isinstance(record, AverageRecord):
        return [[(1.0, _counts(record, points, interval))]]
    each = {n: _counts(fit, points, of_members(interval)) for n, fit in record.members.items()}
    weights, ruled_out, *_ = record.weighting
    found = [[(weights[name], counts) for name, counts in each.items()]]
    if interval.method == ENVELOPE:
        found += [[(1.0, counts)] for name, counts in each.items() if name not in ruled_out]
    return found


def forecast_table(record: AnyRecord, horizons: ArrayLike, interval: Interval) -> pd.DataFrame:
    """Return the expected further failures within each horizon, and bounds on the real number."""
    interval = check_interval(interval, record.method)
    points = numbers("horizons", horizons).ravel()
    if interval.method == "hpd":
        raise ModelError("A forecast's interval has equal tails. Leave out interval='hpd'.")
    mixtures = _mixtures(record, points, interval)
    sample = lead_of(record).likelihood.sample
    total = int(sample.count[~sample.event].sum())
    lower = np.zeros(len(points), int)
    upper = np.full(len(points), total)
    if interval.side != "upper":
        lower = np.min([_count_quantiles(m, interval.tail, total) for m in mixtures], axis=0)
    if interval.side != "lower":
        upper = np.max([_count_quantiles(m, 1 - interval.tail, total) for m in mixtures], axis=0)
    estimate = sum(weight * counts.estimate for weight, counts in mixtures[0])
    beyond = sample.time[~sample.event].max() + points > sample.time.max()
    columns = {"horizon": points, "estimate": estimate, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"survivors": total, "extrapolated": beyond})
