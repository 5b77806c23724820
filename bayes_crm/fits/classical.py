"""Fits by maximum likelihood and by least squares."""

from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers.cure_quantiles import mend_quantiles
from bayes_crm.answers.measures import Measure, check_prob, classical_limits
from bayes_crm.answers.questions import Question
from bayes_crm.checks.significance import TestResult, ks_test
from bayes_crm.classical.estimate import UNBOUNDED_SD, Estimate, bounds
from bayes_crm.classical.parameter_profile import parameter_profile
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, suggest, warn
from bayes_crm.fits.fit import Fit
from bayes_crm.lifetime.curves import Population
from bayes_crm.spec.description import longest_lag

_NO_CURE = -15.0  # log odds
_RELEVANT = 11.0  # deviance; the 99.9% limit


class ClassicalFit(Fit):
    """A point estimate with confidence intervals."""

    _result: Estimate

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        layout = self._layout
        return pd.Series(
            layout.natural(layout.linked(self._result.coef)), layout.names, name="estimate"
        )

    @property
    def se(self) -> pd.Series:
        """The standard errors of `params`; NaN for a profiled lag and at a boundary."""
        value, links = self.params, self._layout.links
        with np.errstate(all="ignore"):
            slope = np.where(
                links == "log", value, np.where(links == "logit", value * (1 - value), 1)
            )
            return pd.Series(self._result.se * slope, value.index, name="se")

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, or its supremum if that lies at a boundary."""
        return self._result.loglik

    @property
    def at_boundary(self) -> list[str]:
        """The parameters whose best value lies at the edge of their range, or is not determined."""
        return list(self._result.at_boundary)

    @property
    def _typical(self) -> np.ndarray:
        return self._result.coef

    @cached_property
    def _draws(self) -> np.ndarray:
        result = self._result
        moves = (result.axes * result.spread[:, None])[result.spread < UNBOUNDED_SD]
        near = result.coef + np.vstack([0 * result.coef, moves, -moves])
        room = longest_lag(self.model.schedules)
        near[:, self._layout.lags] = np.clip(near[:, self._layout.lags], 0, room)
        return np.vstack([near, *(t.coef[t.deviance < _RELEVANT] for t in result.profiles)])

    def _limits(self, measure: Measure, prob: float) -> np.ndarray:
        return classical_limits(self._result, measure, prob)

    def _settle(
        self, question: Question, populations: Sequence[Population], prob: float
    ) -> np.ndarray:
        limits = super()._settle(question, populations, prob)
        return mend_quantiles(limits, self._result, question, populations, prob)

    def _answer_warnings(
        self, question: Question, population: Population, beyond: bool
    ) -> list[str]:
        harmless = {n for b in self._layout.blocks if b.kind == "lag" for n in b.names}
        names = [name for name in self.at_boundary if name not in harmless]
        if not (beyond and names):
            return []
        return [
            f"This answer reaches beyond the data, and the fit has no finite estimate of "
            f"{', '.join(names)}. Do not rely on the rows marked extrapolated; see fit.warnings."
        ]

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each parameter's estimate, standard error and confidence interval.

        Intervals are normal on the log or logit scale; those of a lag, and of a cure fraction
        that is not well determined, come from the profile likelihood.

        Parameters
        ----------
        prob : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed like `params`.
        """
        layout, result = self._layout, self._result
        value, lower, upper = bounds(result, layout.linked, check_prob(prob))
        z = NormalDist().inv_cdf(0.5 + prob / 2)
        edge = np.isin(layout.names, result.at_boundary)
        edge[layout.lags] = False
        if edge.any():  # on the side to which an estimate has run, the data set no limit
            coordinates = self._likelihood.coordinates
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
        for limit in (lower, upper):
            limit[layout.lags] = np.clip(limit[layout.lags], 0, longest_lag(self.model.schedules))
        columns = {"estimate": self.params, "se": self.se}
        return pd.DataFrame(
            columns | {"lower": layout.natural(lower), "upper": layout.natural(upper)}
        )

    def ks_test(
        self,
        bootstrap: int = 1000,
        *,
        censoring: str | float = "auto",
        seed: int | None = None,
        executor: Any = None,
        progressbar: bool = True,
    ) -> TestResult:
        """Test the fit by the Kolmogorov-Smirnov distance from the Kaplan-Meier curve.

        The tabled p-value is wrong for fitted parameters, so the test is simulated and refitted.

        Parameters
        ----------
        bootstrap : int
            The number of simulated tests. With 0, only the distance is returned.
        censoring : str or float
            How they are censored; see `Posterior.predictive_check`.
        seed, executor, progressbar
            As for `bayes_crm.simulation_study`.

        Returns
        -------
        TestResult
            With ``statistic``, the distance up to the last observation, and ``p_value``.
        """
        result = ks_test(
            self._likelihood, self._result, bootstrap, censoring, seed, executor, progressbar
        )
        warn(result.warnings)
        return result

    def _counterpart(self) -> Fit:
        return self.model.sample(self._frame, seed=0)


class LeastSquaresFit(ClassicalFit):
    """What `Model.least_squares` returns."""

    _title, _label = "Least squares", "least squares"

    @property
    def sum_of_squares(self) -> float:
        """The least sum of squared differences in cumulative hazard."""
        return float(self._result.trace[0])

    def _details(self) -> dict[str, list[str]]:
        return {"Fit": [f"sum of squares {self.sum_of_squares:.6g}; 95% sandwich intervals"]}


class MLEFit(ClassicalFit):
    """What `Model.mle` returns."""

    _label = "MLE"

    @property
    def _title(self) -> str:
        return "Maximum likelihood" + ", by EM" * (self._result.method == "em")

    @property
    def aic(self) -> float:
        """Akaike's criterion; smaller is better."""
        return 2 * self._layout.size - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with n the number of units; smaller is better."""
        return float(np.log(self._likelihood.units)) * self._layout.size - 2 * self.loglik

    @property
    def loglik_trace(self) -> np.ndarray:
        """The log-likelihood after each step of EM; empty for direct maximisation."""
        return self._result.trace.copy()

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """Return the profile log-likelihood of one parameter.

        Parameters
        ----------
        name : str
            A name in `params`.
        values : array_like, optional
            Where to work it out. By default, across the plausible range.

        Returns
        -------
        pandas.DataFrame
            The values under `name`, ``loglik``, and ``deviance``, twice the fall from the top.
        """
        if name not in self._layout.names:
            raise ModelError(f"There is no parameter {name!r}. {suggest(name, self._layout.names)}")
        index = self._layout.names.index(name)
        grid, loglik = parameter_profile(self._likelihood, self._result, index, values)
        deviance = np.maximum(2 * (self.loglik - loglik), 0.0)
        return pd.DataFrame({name: grid, "loglik": loglik, "deviance": deviance})

    def _details(self) -> dict[str, list[str]]:
        line = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return {"Fit": [f"{line}; 95% confidence intervals"]}
