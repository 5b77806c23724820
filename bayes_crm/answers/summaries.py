"""Tables of a fit's parameters, and its information criteria."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers.record import FitRecord
from bayes_crm.classical.parameter_profile import parameter_profile
from bayes_crm.errors import ModelError, suggest
from bayes_crm.intervals.dispatch import method_for
from bayes_crm.intervals.interval import Interval


def information_criteria(record: FitRecord) -> tuple[float, float]:
    """Return AIC and BIC, the latter with n the number of units."""
    size = record.layout.size
    deviance = -2 * record.estimate.loglik
    return 2 * size + deviance, float(np.log(record.likelihood.units)) * size + deviance


def summary(record: FitRecord, interval: Interval | None = None) -> pd.DataFrame:
    """Return a row for each parameter, with ``estimate``, ``lower`` and ``upper`` among others."""
    method = method_for(record, interval or Interval(), parameters=True)
    return record.parameter_table(*method.parameter_bounds())


def profile_table(record: FitRecord, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
    """Return the profile log-likelihood of one parameter."""
    names = record.layout.names
    estimate = record.estimate
    if name not in names:
        raise ModelError(f"There is no parameter {name!r}. {suggest(name, names)}")
    grid, loglik = parameter_profile(record.likelihood, estimate, names.index(name), values)
    deviance = np.maximum(2 * (estimate.loglik - loglik), 0.0)
    return pd.DataFrame({name: grid, "loglik": loglik, "deviance": deviance})
