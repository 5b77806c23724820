"""What the argument `truth` of a plan may be."""

from typing import TypeAlias

from bayes_crm.data.time_unit import unit_of
from bayes_crm.errors import ModelError
from bayes_crm.fits.fit import Fit
from bayes_crm.fits.given import Given
from bayes_crm.fits.prior import Prior
from bayes_crm.model import Model
from bayes_crm.planning.assumptions import Assumptions, from_fit, from_priors, from_values

Truth: TypeAlias = Given | Fit | Prior | Model


def assumptions_from(truth: object) -> Assumptions:
    """Return the values to plan for."""
    if isinstance(truth, Given):
        return from_values(truth._known)
    if isinstance(truth, Fit | Prior):
        return from_fit(truth._record)
    if isinstance(truth, Model):
        return from_priors(truth._spec)
    raise ModelError(
        "truth must come from model.planning_values(…) or model.given(…), or be a fit or a model "
        f"with priors, not {truth!r:.80}."
    )


def time_unit_of(truth: object) -> str | None:
    """Return the name of the unit of time, if the truth has data that give it."""
    if isinstance(truth, Fit | Prior):
        return truth._record.time_unit
    frame = truth._known.frame if isinstance(truth, Given) else None
    return None if frame is None else unit_of(frame)
