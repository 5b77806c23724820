"""Fits by maximum likelihood and by least squares."""

from concurrent.futures import Executor

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers import summaries
from bayes_crm.checks.significance import TestResult, ks_test
from bayes_crm.errors import warn
from bayes_crm.fits.fit import Fit, ModelType
from bayes_crm.intervals.interval import Interval


class ClassicalFit(Fit[ModelType]):
    """A point estimate with confidence intervals."""

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._record.estimates()

    @property
    def se(self) -> pd.Series:
        """The standard errors of `params`; NaN if there is no bound, or for lag="estimate".

        They describe the likelihood near the estimate. If the data barely determine the lag, the
        intervals of `summary` can be much wider.
        """
        return self._record.spread()

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, or its supremum if that lies at a boundary."""
        return self._record.estimate.loglik

    @property
    def at_boundary(self) -> list[str]:
        """The parameters that are at the boundary of their range, or not identifiable."""
        return list(self._record.estimate.at_boundary)

    def summary(
        self, prob: float = 0.95, *, side: str = "both", interval: str = "auto"
    ) -> pd.DataFrame:
        """Return each parameter's estimate, standard error and confidence interval.

        Parameters
        ----------
        prob, side, interval
            As for `survival`. Least squares has only Wald intervals.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed like `params`.

        Examples
        --------
        >>> law.summary().round(2)
                               estimate    se  lower  upper
        shape                      1.39  0.21   1.00   1.83
        log_scale[Intercept]      10.19  3.50   3.60  17.67
        log_scale[log(volts)]     -6.72  4.21 -15.64   1.24
        """
        return summaries.summary(self._record, Interval(prob, side, interval))

    def ks_test(
        self,
        bootstrap: int | None = None,
        *,
        censoring: str | float = "auto",
        seed: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> TestResult:
        """Test the fit by the Kolmogorov-Smirnov distance of its Cox-Snell residuals.

        For identical units, that is the distance between the fitted and the Kaplan-Meier curve.
        A p-value from tables is wrong for estimated parameters, so a parametric bootstrap is used.

        Parameters
        ----------
        bootstrap : int, optional
            The number of simulated tests. With 0, only the distance is returned. By default they
            stop at 1,000, or when 50 have a distance as large as the data's. So a p-value up to
            0.05 is that of ``bootstrap=1000``, and a larger one has a Monte Carlo error of at
            most 14% of itself.
        censoring : str or float
            How they are censored; see `Posterior.predictive_check`.
        seed, executor, progressbar
            As for `bayes_crm.simulation_study`.

        Returns
        -------
        TestResult
            With ``statistic``, the distance up to the last observation, and ``p_value``.

        Examples
        --------
        >>> round(law.ks_test(99, seed=1).p_value, 1)
        0.1
        """
        likelihood = self._record.likelihood
        estimate = self._record.estimate
        result = ks_test(likelihood, estimate, bootstrap, censoring, seed, executor, progressbar)
        warn(result.warnings)
        return result


class LeastSquaresFit(ClassicalFit[ModelType]):
    """What `Model.least_squares` returns."""

    @property
    def sum_of_squares(self) -> float:
        """The least sum of squared differences in cumulative hazard."""
        return float(self._record.estimate.trace[0])


class MLEFit(ClassicalFit[ModelType]):
    """What `Model.mle` returns."""

    @property
    def aic(self) -> float:
        """Akaike's information criterion; smaller is better."""
        return summaries.information_criteria(self._record)[0]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with n the number of units; smaller is better."""
        return summaries.information_criteria(self._record)[1]

    @property
    def loglik_trace(self) -> np.ndarray:
        """The log-likelihood after each step of EM; empty for direct maximisation."""
        return self._record.estimate.trace.copy()

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """Return the profile log-likelihood of one parameter.

        Parameters
        ----------
        name : str
            A name in `params`.
        values : array_like, optional
            Where to evaluate it. By default, across the plausible range.

        Returns
        -------
        pandas.DataFrame
            The values under `name`, ``loglik``, and ``deviance``, which is twice the difference
            from the maximum log-likelihood.

        Examples
        --------
        >>> law.profile("shape", [1, 1.5]).round(2)
           shape  loglik  deviance
        0    1.0 -291.77      4.32
        1    1.5 -289.73      0.24
        """
        return summaries.profile_table(self._record, name, values)
