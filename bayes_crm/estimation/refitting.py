"""Refitting a model whose likelihood is lower than that of a model nested in it."""

from typing import NamedTuple

import numpy as np

from bayes_crm.answers.record import FitRecord
from bayes_crm.classical.nested import SHORTFALL, Nesting
from bayes_crm.errors import FitError, ModelError
from bayes_crm.estimation import fitting
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.spec.description import covariates
from bayes_crm.spec.labels import find


class Refit(NamedTuple):
    """The better fit of the larger model, and what to tell the user."""

    record: FitRecord
    warnings: list[str]


def nesting_of(small: FitRecord, large: FitRecord) -> Nesting:
    """Return how one fit's model is nested in another's of the same outcomes, or raise."""
    inner = small.likelihood
    frame = large.frame
    coef = small.estimate.coef
    if not small.frame.equals(frame):  # the same units, perhaps in another order
        known = all(find(name, frame.columns) for name in covariates(small.spec))
        inner = Likelihood.bind(small.spec, frame, small.layout) if known else inner
        if not (known and np.isclose(inner.loglik(coef), small.estimate.loglik, 1e-9, 1e-6)):
            raise ModelError("null and full are fits of different data: their covariates differ.")
    return Nesting(inner, large.likelihood, coef)


def fits_worse(small: FitRecord, large: FitRecord) -> bool:
    """Tell whether the second fit has more parameters, and yet a lower likelihood."""
    lower = large.estimate.loglik < small.estimate.loglik - SHORTFALL
    return lower and large.layout.size > small.layout.size


def refit(nesting: Nesting, small: FitRecord, large: FitRecord, names: tuple[str, str]) -> Refit:
    """Fit the larger model again from the smaller one's maximum."""
    inner, outer = names
    start = nesting.embed(small.estimate.coef)
    record = fitting.fit(large.spec, large.frame, "direct", start=start)
    if fits_worse(small, record):
        raise FitError(
            f"The model {inner!r} fits better than {outer!r}, which contains it. Its lag or "
            f"another fixed value lies outside the range that is searched for {outer!r}. Fix it "
            "inside that range; for a lag, profile('lag') shows the range."
        )
    note = (
        f"The fit {outer!r} had stopped at a local maximum, with a log-likelihood of "
        f"{large.estimate.loglik:.3f}. Refitted from the estimate of {inner!r}, which it "
        f"contains, it reaches {record.estimate.loglik:.3f}, and that is used here. Do not rely "
        "on the estimates of the earlier fit."
    )
    return Refit(record, [note])


def refit_all(fits: dict[str, FitRecord]) -> dict[str, Refit]:
    """Return each fit, refitted if a model nested in it fits better."""
    done: dict[str, Refit] = {}
    for name in sorted(fits, key=lambda name: fits[name].layout.size):
        record = fits[name]
        notes = []
        for other in sorted(done, key=lambda other: -done[other].record.estimate.loglik):
            small = done[other].record
            if not fits_worse(small, record):
                continue
            try:
                record, found = refit(nesting_of(small, record), small, record, (other, name))
            except ModelError:  # it is not nested, and may well fit better
                continue
            except FitError as error:
                found = [f"The rank of {name!r} may be too low. {error}"]
            notes += found
        done[name] = Refit(record, notes)
    return {name: done[name] for name in fits}
