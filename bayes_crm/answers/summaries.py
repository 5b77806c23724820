"""A fit's parameters: estimates, errors and intervals."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers.intervals import Interval, classical_limits, credible, settle
from bayes_crm.answers.record import FitRecord
from bayes_crm.classical.estimate import UNBOUNDED_SD, bounds
from bayes_crm.classical.lag_bounds import lag_limits
from bayes_crm.classical.parameter_profile import parameter_profile
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, suggest
from bayes_crm.intervals.measures import Measure
from bayes_crm.spec.description import longest_lag

_NO_CURE = -15.0  # log odds


def parameter_draws(record: FitRecord) -> pd.DataFrame:
    """Return a posterior's draws of the parameters as they are reported."""
    layout = record.layout
    return pd.DataFrame(layout.natural(layout.linked(record.draws)), columns=layout.names)


def estimates(record: FitRecord) -> pd.Series:
    """Return the classical estimates, or the posterior means (medians, if those do not settle)."""
    layout = record.layout
    if record.method != "bayes":
        values = layout.natural(layout.linked(record.estimate.coef))
        return pd.Series(values, layout.names, name="estimate")
    with np.errstate(over="ignore"):
        draws, medians = parameter_draws(record), list(record.posterior.medians)
        return draws.mean().mask(draws.columns.isin(medians), draws.median()).rename("estimate")


def standard_errors(record: FitRecord) -> pd.Series:
    """Return a classical fit's standard errors, by the delta method."""
    value, links = estimates(record), record.layout.links
    with np.errstate(all="ignore"):
        slope = np.where(links == "log", value, np.where(links == "logit", value * (1 - value), 1))
        return pd.Series(record.estimate.se * slope, value.index, name="se")


def information_criteria(record: FitRecord) -> tuple[float, float]:
    """Return AIC and BIC, the latter with n the number of units."""
    size, deviance = record.layout.size, -2 * record.estimate.loglik
    return 2 * size + deviance, float(np.log(record.likelihood.units)) * size + deviance


def parameter_measure(record: FitRecord) -> Measure:
    """Return the parameters on their link scales, as a measure that reports them so."""
    linked, size = record.layout.linked, len(record.layout.names)
    return Measure(
        size,
        lambda run: lambda coef: linked(coef)[:, run],
        lambda x: x,
        size,
        1,
        pairs=lambda index, coef: linked(coef)[np.arange(len(coef)), index],
    )


def _wald_bounds(record: FitRecord, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the parameters' normal bounds on their link scales, open where one has run away."""
    layout, result = record.layout, record.estimate
    value, lower, upper = bounds(result, layout.linked, z)
    edge = np.isin(layout.names, result.at_boundary)
    edge[layout.lags] = False
    if edge.any():  # on the side to which an estimate has run, the data set no limit
        coordinates = record.likelihood.coordinates
        run = value - layout.linked(
            coordinates.reparameterization.coefficients(NUMPY, coordinates.start)
        )
        lower, upper = (
            np.where(edge & (run < 0), -np.inf, lower),
            np.where(edge & (run > 0), np.inf, upper),
        )
        far = 0.1 * UNBOUNDED_SD * z
        wide = edge & (layout.links != "identity")
        lower, upper = (
            np.where(wide & (value - lower > far), -np.inf, lower),
            np.where(wide & (upper - value > far), np.inf, upper),
        )
    for profile in (profile for profile in result.profiles if profile.place not in layout.lags):
        # A profile that is still inside at the end of its walk never leaves.
        ends = profile.coef[[0, -1], profile.place][profile.deviance[[0, -1]] < z**2]
        if layout.links[profile.place] == "logit" and np.any(ends < _NO_CURE):
            lower[profile.place] = -np.inf
    return lower, upper


def _classical_summary(record: FitRecord, interval: Interval) -> pd.DataFrame:
    layout = record.layout
    if interval.method == "wald":
        lower, upper = _wald_bounds(record, abs(NormalDist().inv_cdf(1 - interval.tail)))
        if interval.tail > 0.5:  # such a bound is the other side's, and lies beyond the estimate
            lower, upper = upper, lower
    else:
        lower, upper = classical_limits(record, parameter_measure(record), interval)[1:]
    if interval.method == "auto" and interval.tail < 0.5:
        for profile in (p for p in record.estimate.profiles if p.place in layout.lags):
            lower[profile.place], upper[profile.place] = lag_limits(profile, interval.tail)
    for limit in (lower, upper):
        limit[layout.lags] = np.clip(limit[layout.lags], 0, longest_lag(record.spec.schedules))
    columns = {"estimate": estimates(record), "se": standard_errors(record)}
    return pd.DataFrame(columns | {"lower": layout.natural(lower), "upper": layout.natural(upper)})


def _posterior_summary(record: FitRecord, interval: Interval) -> pd.DataFrame:
    values = parameter_draws(record).to_numpy()
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(values).max(axis=0), 1e-300)  # squares of a rate can underflow
        spread = (values / size).std(axis=0, ddof=1) * size
        ends = credible(np.sort(values, axis=0), interval)
        columns = [estimates(record), np.median(values, axis=0), spread, *ends]
    names = ("estimate", "median", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat")
    return pd.DataFrame(dict(zip(names, [*columns, *record.posterior.mixing.T], strict=True)))


def summary(record: FitRecord, interval: Interval | None = None) -> pd.DataFrame:
    """Return a row for each parameter, with ``estimate``, ``lower`` and ``upper`` among others."""
    asked, layout = interval or Interval(), record.layout
    interval = settle(asked, record.method)
    if record.method != "bayes":
        table = _classical_summary(record, interval)
    else:
        table = _posterior_summary(
            record, interval._replace(method="hpd") if asked.method == "auto" else interval
        )
    if interval.side != "both":
        open_side, sign = ("upper", 1) if interval.side == "lower" else ("lower", -1)
        ends = np.full(len(table), sign * np.inf)
        ends[layout.lags] = np.clip(ends[layout.lags], 0, longest_lag(record.spec.schedules))
        table[open_side] = layout.natural(ends)
    return table


def profile_table(record: FitRecord, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
    """Return the profile log-likelihood of one parameter."""
    names, estimate = record.layout.names, record.estimate
    if name not in names:
        raise ModelError(f"There is no parameter {name!r}. {suggest(name, names)}")
    grid, loglik = parameter_profile(record.likelihood, estimate, names.index(name), values)
    deviance = np.maximum(2 * (estimate.loglik - loglik), 0.0)
    return pd.DataFrame({name: grid, "loglik": loglik, "deviance": deviance})
