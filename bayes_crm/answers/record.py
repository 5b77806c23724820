"""The record of a fit, which every answer, check and output is a function of."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_crm.bayes.lot_effects import draw_effects, peak_effects
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.classical.estimate import UNBOUNDED_SD, Estimate, slopes
from bayes_crm.data.time_unit import unit_of
from bayes_crm.intervals.ratio.bound_search import BoundSearch
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.earlier.pooling import bind_with
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.spec.description import Spec
from bayes_crm.spec.schedule import Schedule
from bayes_crm.spec.steps import Steps

_MOST_MARKS = 60
_RELEVANT = 11.0  # deviance; the 99.9% limit


@dataclass(frozen=True, eq=False)
class FitRecord(ABC):
    """The data as read, the model bound to them, and what an estimator made of the two.

    `make_record` chooses the subclass that suits the result.
    """

    frame: pd.DataFrame
    likelihood: Likelihood
    result: Estimate | PosteriorDraws

    def __reduce__(self) -> tuple[object, ...]:
        return restore, (self.spec, self.frame, self.result, self.earlier)

    @property
    def spec(self) -> Spec:
        return self.likelihood.spec

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    @property
    def earlier(self) -> tuple[EarlierTest, ...]:
        """The tests that a posterior borrows from."""
        borrowing = self.likelihood.borrowing
        return () if borrowing is None else borrowing.tests

    @property
    def time_unit(self) -> str | None:
        """The name of the data's unit of time, where it is known."""
        return unit_of(self.frame)

    @property
    def tested(self) -> Patterns | None:
        """The units over which an answer averages what `at=` leaves out; None without data."""
        return self.likelihood.patterns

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
    def bound_search(self) -> BoundSearch:
        """The search for an MLE's likelihood-ratio bounds, which is costly to set up."""
        return BoundSearch(self.likelihood, self.estimate)

    @property
    @abstractmethod
    def method(self) -> str:
        """One of "direct", "em", "least_squares", "bayes" and "prior"."""

    @property
    @abstractmethod
    def at_boundary(self) -> tuple[str, ...]:
        """The parameters whose estimates are infinite, or at an end of their range."""

    @property
    @abstractmethod
    def draws(self) -> np.ndarray:
        """Vectors × coefficients that span the uncertainty."""

    @property
    @abstractmethod
    def typical(self) -> np.ndarray:
        """One central vector of coefficients."""

    def parameter_draws(self) -> pd.DataFrame:
        """Return the parameters, as they are reported, at each of `draws`."""
        layout = self.layout
        return pd.DataFrame(layout.natural(layout.linked(self.draws)), columns=layout.names)

    @abstractmethod
    def estimates(self) -> pd.Series:
        """Return the estimate of each parameter, as it is reported."""

    @abstractmethod
    def spread(self) -> pd.Series:
        """Return each parameter's standard error, or its posterior standard deviation."""

    @abstractmethod
    def parameter_table(self, lower: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
        """Return a row for each parameter: its estimate and its spread, then these bounds."""

    @abstractmethod
    def _result_with_effects(self) -> Estimate | PosteriorDraws: ...

    @cached_property
    def _record_with_effects(self) -> "FitRecord":
        return replace(self, result=self._result_with_effects())

    def with_effects(self) -> "FitRecord":
        """Return the fit with its tested lots' effects after the coefficients, if it has lots."""
        return self if self.spec.lot is None or self.has_effects else self._record_with_effects

    def with_warnings(self, warnings: Iterable[str]) -> "FitRecord":
        """Return the fit with these warnings in place of its own."""
        return replace(self, result=self.result._replace(warnings=tuple(warnings)))

    def changes_and_lags(self, schedules: tuple[Schedule, ...] = ()) -> list[tuple[float, float]]:
        """Return each change time of some schedules, by default the tested ones, with its lag.

        Slopes, cycles and very many changes give none.
        """
        lag = self.layout.lag_at(self.typical, self.likelihood.patterns)
        found: dict[float, float] = {}
        for schedule in schedules or self.likelihood.patterns.schedules:
            if not isinstance(schedule, Steps) or schedule.period is not None:
                return []
            found |= dict(zip(schedule.at, np.resize(lag, len(schedule) - 1), strict=True))
        return sorted(found.items()) if len(found) <= _MOST_MARKS else []


class ClassicalRecord(FitRecord):
    """A fit by maximum likelihood or by least squares."""

    @property
    def method(self) -> str:
        return self.estimate.method

    @property
    def at_boundary(self) -> tuple[str, ...]:
        return self.estimate.at_boundary

    @cached_property
    def draws(self) -> np.ndarray:
        """The estimate, the points a standard error from it, and those along its profiles."""
        estimate = self.estimate
        moves = (estimate.axes * estimate.spread[:, None])[estimate.spread < UNBOUNDED_SD]
        near = self.layout.clip(estimate.coef + np.vstack([0 * estimate.coef, moves, -moves]))
        return np.vstack([near, *(p.coef[p.deviance < _RELEVANT] for p in estimate.profiles)])

    @property
    def typical(self) -> np.ndarray:
        return self.estimate.coef

    def estimates(self) -> pd.Series:
        values = self.layout.natural(self.layout.linked(self.estimate.coef))
        return pd.Series(values, self.layout.names, name="estimate")

    def spread(self) -> pd.Series:
        """Return the standard errors, by the delta method."""
        value = self.estimates()
        links = self.layout.links
        with np.errstate(all="ignore"):
            slope = np.select([links == "log", links == "logit"], [value, value * (1 - value)], 1)
            return pd.Series(self.estimate.se * slope, value.index, name="se")

    def parameter_table(self, lower: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
        columns = {"estimate": self.estimates(), "se": self.spread()}
        return pd.DataFrame(columns | {"lower": lower, "upper": upper})

    def _result_with_effects(self) -> Estimate:
        """Add the likeliest effects, which move with the estimate and have errors of their own."""
        estimate = self.estimate

        def extend(coef: np.ndarray) -> np.ndarray:
            return np.hstack([coef, peak_effects(self.likelihood, coef)[0]])

        coef, axes = slopes(extend, estimate.coef, estimate.axes)
        spread = peak_effects(self.likelihood, estimate.coef[None])[1][0]
        return estimate._replace(
            coef=coef,
            axes=axes,
            effect_spread=spread,
            profiles=tuple(each._replace(coef=extend(each.coef)) for each in estimate.profiles),
        )


class PosteriorRecord(FitRecord):
    """A fit by sampling the posterior."""

    @property
    def method(self) -> str:
        return "bayes"

    @property
    def at_boundary(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def draws(self) -> np.ndarray:
        return self.result.coef.reshape(-1, self.result.coef.shape[-1])

    @cached_property
    def typical(self) -> np.ndarray:
        """The posterior's median."""
        return self.likelihood.pooled.coordinates.typical(self.draws)

    def estimates(self) -> pd.Series:
        """Return the posterior means, or the median where a mean is unstable."""
        with np.errstate(over="ignore"):
            draws = self.parameter_draws()
            unstable = draws.columns.isin(self.posterior.medians)
            return draws.mean().mask(unstable, draws.median()).rename("estimate")

    def spread(self) -> pd.Series:
        """Return the posterior standard deviations."""
        values = self.parameter_draws().to_numpy()
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(values).max(axis=0), 1e-300)  # squares of a rate can underflow
            sd = (values / size).std(axis=0, ddof=1) * size
        return pd.Series(sd, self.layout.names, name="sd")

    def parameter_table(self, lower: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            median = np.median(self.parameter_draws(), axis=0)
        columns = {"estimate": self.estimates(), "median": median, "sd": self.spread()}
        columns |= {"lower": lower, "upper": upper}
        mixing = zip(("ess_bulk", "ess_tail", "r_hat"), self.posterior.mixing.T, strict=True)
        return pd.DataFrame(columns | dict(mixing))

    def _result_with_effects(self) -> PosteriorDraws:
        posterior = self.posterior
        coef = draw_effects(self.likelihood, self.draws, posterior.seed)
        return posterior._replace(coef=coef.reshape(*posterior.coef.shape[:2], -1))


def make_record(
    frame: pd.DataFrame, likelihood: Likelihood, result: Estimate | PosteriorDraws
) -> FitRecord:
    """Return the record of an estimator's result."""
    kind = ClassicalRecord if isinstance(result, Estimate) else PosteriorRecord
    return kind(frame, likelihood, result)


def restore(
    spec: Spec,
    frame: pd.DataFrame,
    result: Estimate | PosteriorDraws,
    earlier: tuple[EarlierTest, ...] = (),
) -> FitRecord:
    """Return the record of a result that was kept without its likelihood."""
    return make_record(frame, bind_with(spec, frame, earlier), result)
