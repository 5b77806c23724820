"""The Bayesian fit."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_crm.answers import summaries
from bayes_crm.bayes.evidence.marginal import LogEvidence, log_evidence
from bayes_crm.checks.loo import Loo, leave_one_out
from bayes_crm.checks.predictive import replay_test
from bayes_crm.errors import warn
from bayes_crm.fits.fit import Fit, ModelType
from bayes_crm.fits.precision_method import PrecisionMethod
from bayes_crm.fits.predictive_check import PredictiveCheck
from bayes_crm.fits.sampled import Sampled
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.binding import occupied
from bayes_crm.planning.assumptions import Assumptions, from_fit
from bayes_crm.simulation.planned_test import Plan, enrol


class Posterior(Fit[ModelType], Sampled, PrecisionMethod):
    """What `Model.sample` returns."""

    @property
    def sampler(self) -> str:
        """The sampler that ran: "gibbs" (compiled), "independence", "smc", "nuts" or "slice"."""
        return self._record.posterior.sampler

    @property
    def borrowed_failures(self) -> float:
        """The failures of the earlier test times its weight; 0 if there is none."""
        return float(sum(test.weight * test.failures for test in self._record.earlier))

    @cached_property
    def idata(self) -> Any:
        """The draws in the format of the installed ArviZ, with each unit's log-likelihood."""
        return self.to_arviz()

    def to_arviz(
        self, predictive: bool = False, *, for_plots: bool = False, progressbar: bool = True
    ) -> Any:
        """Return the draws in the format of the installed ArviZ.

        By default they are for PyMC: beside the parameters they hold ``z``, which the plain model
        of `Model.build` needs. For ArviZ's plots, pass ``for_plots=True``.

        Parameters
        ----------
        predictive : bool
            Add the groups ``prior``, ``log_prior`` and ``posterior_predictive``. The last has a
            replicate of the test for each draw, censored as the test was. To plot replicates, use
            ``predictive_check().plot()``; ``az.plot_ppc_censored`` counts survivors as failures.
        for_plots : bool
            Leave out ``z``, and give each rate or scale as its natural logarithm: ``log_rate``
            in place of ``rate``. Do not pass this result to PyMC, which would not find its
            variables there and would draw them from the prior.
        progressbar : bool
            Show progress if the work is long.

        Returns
        -------
        xarray.DataTree, or arviz.InferenceData before ArviZ 1

        Examples
        --------
        >>> posterior.to_arviz(predictive=True)["posterior_predictive"]["time"].shape
        (4, 1000, 64)
        >>> "z" in posterior.to_arviz(for_plots=True)["posterior"]
        False
        """
        from bayes_crm.bayes.export import inference_data

        record = self._record.with_effects()
        return inference_data(
            record.likelihood, record.posterior, predictive, progressbar, for_plots
        )

    def summary(
        self, prob: float = 0.95, *, side: str = "both", interval: str = "auto"
    ) -> pd.DataFrame:
        """Return each parameter's posterior summary and convergence diagnostics.

        Parameters
        ----------
        prob, side, interval
            As for `survival`, but here "auto" means HPD intervals, as in Kannan and Kundu's
            papers. ArviZ 1's summary has equal tails by default, which "equal" gives.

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

    def log_evidence(self) -> LogEvidence:
        """Estimate the log of the marginal likelihood under this posterior's own priors.

        It uses bridge sampling from the draws, with the fit's seed, and warns if it is
        unreliable. The value depends on the time unit and on the width of every prior, and the
        default priors are very wide. So compare models with `bayes_factor`, not by these values,
        unless you stated every prior. With an earlier test, it is the evidence of the new data
        under the normalised power prior.

        Returns
        -------
        LogEvidence
            With ``value``, its Monte Carlo standard error ``se``, and ``warnings``.

        Examples
        --------
        >>> stated = crm.Model("exponential", priors={"rate": "Gamma(1, 100)"})
        >>> round(stated.sample(data, seed=1).log_evidence().value)
        -300
        """
        result = log_evidence(self._record.likelihood, self._record.posterior)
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
            Draw the parameters from the prior instead, which includes any earlier test.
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
