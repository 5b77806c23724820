"""The record of a fit, which every answer, check and output is a function of."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.classical.estimate import UNBOUNDED_SD, Estimate, slopes
from bayes_crm.data.time_unit import unit_of
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.ratio.bound_search import RatioBounds
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Layout
from bayes_crm.spec.description import Spec
from bayes_crm.spec.schedule import Schedule
from bayes_crm.spec.steps import Steps

_MOST_MARKS = 60
_RELEVANT = 11.0  # deviance; the 99.9% limit


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The data as read, the model bound to them, and what an estimator made of the two."""

    frame: pd.DataFrame
    likelihood: Likelihood
    result: Estimate | PosteriorDraws

    def __reduce__(self) -> tuple[object, ...]:
        return restore, (self.spec, self.frame, self.result)

    @property
    def spec(self) -> Spec:
        return self.likelihood.spec

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    @property
    def time_unit(self) -> str | None:
        """The name of the data's unit of time, where it is known."""
        return unit_of(self.frame)

    @property
    def method(self) -> str:
        """One of "direct", "em", "least_squares" and "bayes"."""
        return self.result.method if isinstance(self.result, Estimate) else "bayes"

    @property
    def has_effects(self) -> bool:
        """Whether the coefficients are followed by the effects of the tested lots."""
        return self.result.coef.shape[-1] > self.layout.size

    @property
    def estimate(self) -> Estimate:
        """The result, which must be a classical one."""
        assert isinstance(self.result, Estimate)
        return self.result

    @property
    def posterior(self) -> PosteriorDraws:
        """The result, which must be a Bayesian one."""
        assert isinstance(self.result, PosteriorDraws)
        return self.result

    @cached_property
    def draws(self) -> np.ndarray:
        """Vectors × coefficients that span the uncertainty.

        They are a posterior's draws, or points a standard error from a classical estimate.
        """
        result = self.result
        if isinstance(result, PosteriorDraws):
            return result.coef.reshape(-1, result.coef.shape[-1])
        moves = (result.axes * result.spread[:, None])[result.spread < UNBOUNDED_SD]
        near = self.layout.clip(result.coef + np.vstack([0 * result.coef, moves, -moves]))
        return np.vstack([near, *(p.coef[p.deviance < _RELEVANT] for p in result.profiles)])

    @cached_property
    def typical(self) -> np.ndarray:
        """One central vector of coefficients: the estimate, or the posterior's median."""
        if isinstance(self.result, Estimate):
            return self.result.coef
        return self.likelihood.coordinates.typical(self.draws)

    @cached_property
    def working_estimate(self) -> np.ndarray:
        return self.likelihood.coordinates.reparameterization.working(NUMPY, self.estimate.coef)

    @cached_property
    def working_axes(self) -> np.ndarray:
        """The estimate's principal axes, in working coordinates."""
        to_working = partial(self.likelihood.coordinates.reparameterization.working, NUMPY)
        return slopes(to_working, self.estimate.coef, self.estimate.axes)[1]

    @cached_property
    def ratio_bounds(self) -> RatioBounds:
        return RatioBounds(self.likelihood, self.estimate)

    def changes_and_lags(self, schedules: tuple[Schedule, ...] = ()) -> list[tuple[float, float]]:
        """Return each change time of some schedules, by default the tested ones, with its lag.

        Slopes, cycles and very many changes give none.
        """
        lags = self.layout.lags
        lag = self.typical[lags].max() if lags else self.spec.lag
        found: dict[float, float] = {}
        for schedule in schedules or self.likelihood.patterns.schedules:
            if not isinstance(schedule, Steps) or schedule.period is not None:
                return []
            found |= dict(zip(schedule.at, np.resize(lag, len(schedule) - 1), strict=True))
        return sorted(found.items()) if len(found) <= _MOST_MARKS else []


def restore(spec: Spec, frame: pd.DataFrame, result: Estimate | PosteriorDraws) -> FitRecord:
    """Return the record of a result that was kept without its likelihood."""
    return FitRecord(frame, Likelihood.bind(spec, frame), result)
