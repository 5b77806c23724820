"""The record of a prior, which answers and plots read as they do a posterior's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.bayes.priors.without_data import placeholder_data
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.earlier.pooling import bind_with
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.spec.description import Spec


@dataclass(frozen=True, eq=False)
class PriorRecord(PosteriorRecord):
    """Draws from a prior. Without data, `frame` and the likelihood's sample are placeholders."""

    has_data: bool

    def __reduce__(self) -> tuple[object, ...]:
        frame = self.frame if self.has_data else None
        return restore_prior, (self.spec, frame, self.result, self.earlier)

    @property
    def method(self) -> str:
        return "prior"

    @property
    def tested(self) -> Patterns | None:
        return self.likelihood.patterns if self.has_data else None

    def parameter_table(self, lower: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
        table = super().parameter_table(lower, upper)
        return table.drop(columns=["ess_bulk", "ess_tail", "r_hat"])

    def _result_with_effects(self) -> PosteriorDraws:
        raise ModelError("A prior is the same for every lot. Leave the lot out of at= and by=.")

    def for_units_of(self, fit: FitRecord) -> "PriorRecord":
        """Return the prior, and if it has no data, let it answer for the units of a fit."""
        if self.has_data or fit.tested is None:
            return self
        bound = restore_prior(self.spec, fit.frame, self.posterior)
        if bound.layout.names != self.layout.names:
            raise ModelError(
                "A column of these data holds categories, which the prior took as numbers. Draw "
                "it with the data: model.prior(data)."
            )
        return bound


def restore_prior(
    spec: Spec,
    frame: pd.DataFrame | None,
    result: PosteriorDraws,
    earlier: tuple[EarlierTest, ...] = (),
) -> PriorRecord:
    """Return the record of some draws from a prior."""
    rows = placeholder_data(spec) if frame is None else frame
    return PriorRecord(rows, bind_with(spec, rows, earlier), result, has_data=frame is not None)
