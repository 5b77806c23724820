"""From a description and data to the record of a fit."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers.implausible import implausible
from bayes_crm.answers.record import FitRecord, make_record
from bayes_crm.bayes.conflict import conflict_warnings
from bayes_crm.bayes.sample import PosteriorDraws, sample_posterior
from bayes_crm.classical.estimate import Estimate
from bayes_crm.classical.least_squares import least_squares
from bayes_crm.classical.mle import maximum_likelihood
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import ModelError
from bayes_crm.estimation.truncation_warning import truncation_warnings
from bayes_crm.likelihood import data_warnings, identifiability
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.earlier.doubts import earlier_warnings
from bayes_crm.likelihood.earlier.pooling import bind_with
from bayes_crm.spec.description import Spec


class Estimator(NamedTuple):
    """A way to fit a model."""

    run: Callable[..., Estimate | PosteriorDraws]  # (likelihood, show, start, **sampling)
    product: str  # what it gives, in words
    counterpart: str  # the estimator that plots and reports show beside it
    uses_priors: bool = False
    fits_lots: bool = False


def _maximise(
    method: str, likelihood: Likelihood, show: bool, start: np.ndarray | None, **_: Any
) -> Estimate:
    return maximum_likelihood(likelihood, method, show, start)


def _least_squares(likelihood: Likelihood, *_: Any, **__: Any) -> Estimate:
    return least_squares(likelihood)


def _sample(
    likelihood: Likelihood, show: bool, start: np.ndarray | None, **sampling: Any
) -> PosteriorDraws:
    return sample_posterior(likelihood.pooled, progressbar=show, **sampling)


_MLE = "maximum likelihood estimate"
ESTIMATORS = {
    "direct": Estimator(partial(_maximise, "direct"), _MLE, "bayes", fits_lots=True),
    "em": Estimator(partial(_maximise, "em"), _MLE, "bayes"),
    "least_squares": Estimator(_least_squares, "least squares estimate", "bayes"),
    "bayes": Estimator(_sample, "posterior", "direct", uses_priors=True, fits_lots=True),
}


def _checked(
    spec: Spec, data: Source, bayes: bool, earlier: tuple[EarlierTest, ...]
) -> tuple[pd.DataFrame, Likelihood, list[str]]:
    frame = read(data)
    likelihood = bind_with(spec, frame, earlier)
    if not likelihood.layout.size:
        raise ModelError(
            "Every parameter is fixed, so there is nothing to fit. Use model.given({})."
        )
    notes = data_warnings.check(likelihood, frame, bayes)
    return frame, likelihood, notes + earlier_warnings(likelihood, frame)


def bind(
    spec: Spec, data: Source, earlier: tuple[EarlierTest, ...] = ()
) -> tuple[pd.DataFrame, Likelihood, list[str]]:
    """Return the checked data, the model bound to them, and warnings for whoever samples it."""
    frame, likelihood, notes = _checked(spec, data, bayes=True, earlier=earlier)
    notes += identifiability.exactly_confounded(likelihood.pooled, bayes=True)
    return frame, likelihood, notes


def fit(
    spec: Spec,
    data: Source,
    method: str,
    show: bool = False,
    start: np.ndarray | None = None,
    earlier: tuple[EarlierTest, ...] = (),
    **sampling: Any,
) -> FitRecord:
    """Fit by one of `ESTIMATORS`. The warnings are kept in the result, not issued.

    `start` has coefficients from which maximum likelihood searches, besides its usual ones.
    `sampling` has the sampler's options. An estimator ignores those that are not its own.
    """
    estimator = ESTIMATORS[method]
    if earlier and not estimator.uses_priors:
        raise ModelError("An earlier test enters as a prior, which only a Bayesian fit can use.")
    frame, likelihood, notes = _checked(spec, data, estimator.uses_priors, earlier)
    if spec.lot is not None and not estimator.fits_lots:
        raise ModelError(
            "EM and least squares do not support lots. Use model.mle(data) or model.sample(data)."
        )
    result = estimator.run(likelihood, show, start, **sampling)
    record = make_record(frame, likelihood, result)
    if earlier:
        notes += conflict_warnings(likelihood, record.typical)
    notes += identifiability.confounded(
        likelihood.pooled,
        record.typical,
        bayes=estimator.uses_priors,
        at_boundary=record.at_boundary,
    )
    notes += result.warnings
    coef = result.coef.reshape(-1, likelihood.layout.size)
    notes += data_warnings.overflow(likelihood, coef)
    if spec.lot is not None:
        notes += data_warnings.rough_quadrature(likelihood, likelihood.coordinates.typical(coef))
        notes += truncation_warnings(frame, likelihood, result)
    return record.with_warnings(notes + implausible(record))
