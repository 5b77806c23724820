"""Further failures among the survivors, with a prediction interval."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincc

from bayes_crm.answers.questions import numbers
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.units import log_survival
from bayes_crm.classical.estimate import Quantity
from bayes_crm.errors import ModelError
from bayes_crm.intervals.dispatch import method_for
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure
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

    def quantity(run: slice) -> Quantity:
        def link(coef: np.ndarray) -> np.ndarray:
            share = np.column_stack([chance(coef) @ shares for chance in chances[run]])
            return np.log(-np.log1p(-np.minimum(share, 1 - 1e-16)))

        return link

    return Measure(
        len(chances), quantity, lambda x: -total * np.expm1(-np.exp(x)), 0, survivors.cost
    )


def _count_quantile(means: np.ndarray, trials: np.ndarray, share: float, most: int) -> int:
    """Return the least count at which an even mixture of binomials has reached a share."""
    chance = np.clip(means / np.maximum(trials, 1e-300), 0.0, 1.0)
    low = 0
    high = most
    while low < high:
        count = (low + high) // 2
        below = np.where(
            count < trials, betaincc(count + 1, np.maximum(trials - count, 1e-9), chance), 1
        )
        low, high = (low, count) if below.mean() >= share else (count + 1, high)
    return low


def forecast_table(record: FitRecord, horizons: ArrayLike, interval: Interval) -> pd.DataFrame:
    """Return the expected further failures within each horizon, and bounds on the real number."""
    record = record.with_effects()
    method = method_for(record, interval)
    points = numbers("horizons", horizons).ravel()
    if interval.method == "hpd":
        raise ModelError("A forecast's interval has equal tails. Leave out interval='hpd'.")
    survivors = _survivors(record.likelihood)
    chances = [_chances(survivors, horizon) for horizon in points]
    count = survivors.sample.count
    total = int(count.sum())
    estimate, means = method.distribution(_expected(survivors, chances))
    lower = np.zeros(len(points), int)
    upper = np.full(len(points), total)
    for i, chance in enumerate(chances):
        # Unequal chances give the count the mean and variance of a binomial with fewer trials.
        typical = np.maximum(chance(record.typical[None])[0], 1e-100)
        mean = typical @ count
        spare = (mean**2 / (typical**2 @ count) - mean) / max(total - mean, 1e-9)
        trials = means[:, i] + spare * (total - means[:, i])
        if interval.side != "upper":
            lower[i] = _count_quantile(means[:, i], trials, method.interval.tail, total)
        if interval.side != "lower":
            upper[i] = _count_quantile(means[:, i], trials, 1 - method.interval.tail, total)
    beyond = survivors.sample.time.max() + points > record.likelihood.sample.time.max()
    columns = {"horizon": points, "estimate": estimate, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"survivors": total, "extrapolated": beyond})
