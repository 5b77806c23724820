"""The Bayesian fit."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_crm.answers import summaries
from bayes_crm.checks.loo import Loo, leave_one_out
from bayes_crm.checks.predictive import replay_test
from bayes_crm.errors import warn
from bayes_crm.fits.fit import Fit, ModelType
from bayes_crm.fits.per_draw import PerDraw
from bayes_crm.fits.precision_method import PrecisionMethod
from bayes_crm.fits.predictive_check import PredictiveCheck
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.binding import occupied
from bayes_crm.planning.assumptions import Assumptions, from_fit
from bayes_crm.simulation.planned_test import Plan, enrol


class Posterior(Fit[ModelType], PrecisionMethod):
    """What `Model.sample` returns."""

    @property
    def sampler(self) -> str:
        """The sampler that ran: "gibbs" (compiled), "independence", "smc", "nuts" or "slice"."""
        return self._record.posterior.sampler

    @property
    def seed(self) -> int:
        """The seed that reproduces these draws, whether it was given or not."""
        return self._record.posterior.seed

    @property
    def priors(self) -> dict[str, str]:
        """The prior that each parameter had, as text."""
        return dict(self._record.posterior.priors)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, chain after chain, with a column for each name in `params`."""
        return self._record.parameter_draws()

    @property
    def params(self) -> pd.Series:
        """The posterior means, by name; the median where a heavy tail makes the mean unstable."""
        return self._record.estimates()

    @property
    def per_draw(self) -> PerDraw:
        """The answers as arrays with a row for each draw.

        Examples
        --------
        >>> print((posterior.per_draw.quantile(0.1) > 20).mean().round(1))  # P(B10 > 20)
        0.6
        """
        return PerDraw(self._record)

    @cached_property
    def idata(self) -> Any:
        """The draws in the format of the installed ArviZ, with each unit's log-likelihood."""
        return self.to_arviz()

    def to_arviz(self, predictive: bool = False, *, progressbar: bool = True) -> Any:
        """Return the draws in the format of the installed ArviZ.

        Beside the parameters they hold ``z``, which PyMC needs for the plain model of
        `Model.build`. ArviZ leaves it out with ``var_names="~z"``.

        Parameters
        ----------
        predictive : bool
            Add the groups ``prior``, ``log_prior`` and ``posterior_predictive``. The last has a
            replicate of the test for each draw, censored as the test was. To plot replicates, use
            ``predictive_check().plot()``; ``az.plot_ppc_censored`` counts survivors as failures.
        progressbar : bool
            Show progress if the work is long.

        Returns
        -------
        xarray.DataTree, or arviz.InferenceData before ArviZ 1

        Examples
        --------
        >>> posterior.to_arviz(predictive=True)["posterior_predictive"]["time"].shape
        (4, 1000, 64)
        """
        from bayes_crm.bayes.export import inference_data

        record = self._record.with_effects()
        return inference_data(record.likelihood, record.posterior, predictive, progressbar)

    def summary(
        self, prob: float = 0.95, *, side: str = "both", interval: str = "auto"
    ) -> pd.DataFrame:
        """Return each parameter's posterior summary and convergence diagnostics.

        Parameters
        ----------
        prob, side, interval
            As for `survival`, but here "auto" means HPD intervals, as in ArviZ.

        Returns
        -------
        pandas.DataFrame
            ``estimate`` (as in `params`), ``median``, ``sd``, ``lower``, ``upper``, ``ess_bulk``,
            ``ess_tail`` and ``r_hat``, indexed like `params`.

        Examples
        --------
        >>> posterior.summary().loc["shape", ["estimate", "lower", "upper"]].round(1)
        estimate    1.3
        lower       1.0
        upper       1.8
        Name: shape, dtype: float64
        """
        return summaries.summary(self._record, Interval(prob, side, interval))

    def _planned_test(
        self, n: int | Mapping[Any, int], table: Any, **stopping: Any
    ) -> tuple[Assumptions, Plan]:
        record = self._record
        units = enrol(record.spec, n, occupied(record.frame) if table is None else table)
        return from_fit(record), Plan(record.layout, units, **stopping)

    def loo(self) -> Loo:
        """Estimate how well the model predicts each unit from the others, by PSIS-LOO.

        With lots it leaves out a unit and not a lot, so it judges prediction within a tested lot.

        Returns
        -------
        Loo
            With ``elpd``, ``se`` and ``p``, and for each unit ``elpd_i`` and ``pareto_k``.

        Examples
        --------
        >>> round(posterior.loo().elpd)
        -292
        """
        result = leave_one_out(self._record)
        warn(result.warnings)
        return result

    def predictive_check(
        self,
        replicates: int = 500,
        *,
        censoring: str | float = "auto",
        by: str | None = None,
        prior: bool = False,
        seed: int | None = None,
        progressbar: bool = True,
    ) -> PredictiveCheck:
        """Simulate the test from posterior draws, and compare the replicates with the data.

        Each replicate has the same units, schedules, covariates, entry times and inspections.

        Parameters
        ----------
        replicates : int
            The number of simulated tests.
        censoring : str or float
            A stop time; "type1" (at the last observed time); "type2" (at the same number of
            failures); "progressive" (the same withdrawals at each failure); "random"
            (survivors keep their censoring times, and a unit that failed draws a later one
            from the Kaplan-Meier estimate of those); "none"; or "auto", which takes the
            scheme that the data show.
        by : str, optional
            A column of batches, to check that they differ no more than the model allows. The
            model's lots, and columns with names such as "lot" or "batch", are always checked.
        prior : bool
            Draw the parameters from the prior instead.
        seed : int, optional
            By default, the fit's own.
        progressbar : bool
            Show progress if the work is long.

        Returns
        -------
        PredictiveCheck
            With ``table``, ``flagged`` and ``plot()``.

        Examples
        --------
        >>> posterior.predictive_check().flagged
        []
        """
        replayed = replay_test(self._record, replicates, censoring, prior, seed, progressbar, by)
        return PredictiveCheck(replayed)
