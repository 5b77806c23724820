"""From a description and data to the record of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.answers.implausible import implausible
from bayes_crm.answers.record import FitRecord
from bayes_crm.bayes.sample import PosteriorDraws, sample_posterior
from bayes_crm.classical.estimate import Estimate
from bayes_crm.classical.least_squares import least_squares
from bayes_crm.classical.mle import maximum_likelihood
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import ModelError
from bayes_crm.estimation.truncation_warning import truncation_warnings
from bayes_crm.likelihood import data_warnings, identifiability
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.spec.description import Spec


def _checked(spec: Spec, data: Source, bayes: bool) -> tuple[pd.DataFrame, Likelihood, list[str]]:
    frame = read(data)
    likelihood = Likelihood.bind(spec, frame)
    if not likelihood.layout.size:
        raise ModelError(
            "Every parameter is fixed, so there is nothing to fit. Use model.given({})."
        )
    return frame, likelihood, data_warnings.check(likelihood, frame, bayes)


def bind(spec: Spec, data: Source) -> tuple[pd.DataFrame, Likelihood, list[str]]:
    """Return the checked data, the model bound to them, and warnings for whoever samples it."""
    frame, likelihood, notes = _checked(spec, data, bayes=True)
    return frame, likelihood, notes + identifiability.exactly_confounded(likelihood, bayes=True)


def _confounded(likelihood: Likelihood, result: Estimate | PosteriorDraws) -> list[str]:
    if isinstance(result, Estimate):
        return identifiability.confounded(
            likelihood, result.coef, bayes=False, at_boundary=result.at_boundary
        )
    median = likelihood.coordinates.typical(result.coef.reshape(-1, likelihood.layout.size))
    return identifiability.confounded(likelihood, median, bayes=True)


def fit(
    spec: Spec,
    data: Source,
    method: str,
    show: bool = False,
    start: np.ndarray | None = None,
    **sampling: Any,
) -> FitRecord:
    """Fit by one of `FitRecord.method`. The warnings are kept in the result, not issued.

    `start` has coefficients from which maximum likelihood searches, besides its usual ones.
    """
    frame, likelihood, notes = _checked(spec, data, bayes=method == "bayes")
    result: Estimate | PosteriorDraws
    if spec.lot is not None and method in ("em", "least_squares"):
        raise ModelError(
            "EM and least squares do not support lots. Use model.mle(data) or model.sample(data)."
        )
    if method == "bayes":
        result = sample_posterior(likelihood, progressbar=show, **sampling)
    elif method == "least_squares":
        result = least_squares(likelihood)
    else:
        result = maximum_likelihood(likelihood, method, show, start)
    notes += _confounded(likelihood, result)
    coef = result.coef.reshape(-1, likelihood.layout.size)
    result_notes = data_warnings.overflow(likelihood, coef)
    if spec.lot is not None:
        result_notes += data_warnings.rough_quadrature(
            likelihood, likelihood.coordinates.typical(coef)
        )
        result_notes += truncation_warnings(frame, likelihood, result)
    result_notes += implausible(FitRecord(frame, likelihood, result))
    return FitRecord(
        frame, likelihood, result._replace(warnings=(*notes, *result.warnings, *result_notes))
    )
