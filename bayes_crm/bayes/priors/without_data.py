"""The prior before there are data: which defaults need them, and what stands in for them."""

from collections.abc import Mapping

import pandas as pd

from bayes_crm.bayes.priors.assigned import Assigned
from bayes_crm.bayes.priors.assignment import first_choices
from bayes_crm.errors import ModelError
from bayes_crm.likelihood import values
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.spec.description import Spec

_REMEDY = "pass the data: model.prior(data)."


def placeholder_data(spec: Spec) -> pd.DataFrame:
    """Return a survivor of each whole schedule, to lay a model out. No result may depend on it."""
    if spec.competing or spec.latent:
        what = "failure modes" if spec.competing else "levels of the latent stress"
        raise ModelError(f"The {what} of this model come from the data, so {_REMEDY}")
    rows = values.stand_in(spec, spec.priors if isinstance(spec.priors, Mapping) else {})
    if rows is None:
        raise ModelError(
            f"A formula has categories, or a transform that depends on the data, so {_REMEDY}"
        )
    last_change = max(schedule._segments.start[-1] for schedule in spec.schedules.values())
    return rows.assign(time=2.0 * last_change or 1.0, event=0)


def _takes_scale_from_data(likelihood: Likelihood, place: int, assigned: Assigned) -> bool:
    layout = likelihood.layout
    role, block = likelihood.coordinates.parameters[place][:2]
    if not assigned.by_default:
        return False
    if block.parameter == "lag":  # its limit may be the last observation
        return True
    if role == "sd":  # in a rate, it is divided by the mean shape of the failures
        shape = layout.block(layout.family.shape_name)
        varies = shape is not None and shape.kind in ("step", "formula")
        return varies and layout.block("rate") is not None
    return not assigned.reported and (role == "level" or block.kind == "formula")


def check_free_of_data(likelihood: Likelihood) -> None:
    """Refuse a prior that would take its scale from placeholder data."""
    lacking = [
        assigned.name
        for place, assigned in enumerate(first_choices(likelihood).each)
        if _takes_scale_from_data(likelihood, place, assigned)
    ]
    if lacking:
        raise ModelError(
            f"No prior is stated for {', '.join(lacking)}, and the default takes its scale from "
            f"the data. State one with priors=, or {_REMEDY}"
        )
