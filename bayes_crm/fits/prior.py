"""A model's prior, before any fit."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support.parallel import check_count, settle_seed
from bayes_crm._support.progress import progress
from bayes_crm.answers import summaries
from bayes_crm.answers.average_record import AnyRecord
from bayes_crm.answers.known import check_units_named
from bayes_crm.answers.prior_record import PriorRecord
from bayes_crm.checks.predictive import replay_test
from bayes_crm.errors import ModelError, warn
from bayes_crm.fits.fit import ModelType
from bayes_crm.fits.precision_method import PrecisionMethod
from bayes_crm.fits.predictions import CurvePlots
from bayes_crm.fits.predictive_check import PredictiveCheck
from bayes_crm.fits.sampled import Sampled
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.binding import occupied
from bayes_crm.output import text
from bayes_crm.planning.assumptions import Assumptions, from_fit
from bayes_crm.simulation.planned_test import Plan, enrol


class Prior(CurvePlots, Sampled, PrecisionMethod, Generic[ModelType]):
    """What `Model.prior` returns. Its answers and plots are called as a posterior's are.

    No answer is marked as extrapolated, since no test has informed it.

    Attributes
    ----------
    model : Model
        The model.
    """

    _record: PriorRecord

    def __init__(self, model: ModelType, record: PriorRecord) -> None:
        self.model = model
        self._record = record

    def __repr__(self) -> str:
        return text.fit_page(self._record).plain()

    def _repr_html_(self) -> str:
        return text.fit_page(self._record).html()

    def _with_counterpart(self) -> Sequence[AnyRecord]:
        raise ModelError("For a prior, beside must be a fit or another prior, and not True.")

    @property
    def warnings(self) -> list[str]:
        """The problems found in this prior, each with its remedy."""
        return list(self._record.result.warnings)

    def summary(
        self, prob: float = 0.95, *, side: str = "both", interval: str = "auto"
    ) -> pd.DataFrame:
        """Return each parameter's prior summary.

        Parameters
        ----------
        prob, side, interval
            As for `survival`. "auto" means equal tails, as in ``Between(low, high)``.

        Returns
        -------
        pandas.DataFrame
            ``estimate`` (as in `params`), ``median``, ``sd``, ``lower`` and ``upper``.

        Examples
        --------
        >>> priors = {"shape": "Between(1, 3)", "scale": "Between(50, 200)"}
        >>> prior = crm.Model(scale="1", priors=priors).prior()
        >>> prior.summary().loc["shape", ["lower", "upper"]].round(1).tolist()
        [1.0, 3.0]
        """
        return summaries.summary(self._record, Interval(prob, side, interval))

    def _plan(self, n: int | Mapping[Any, int], table: Any, **stopping: Any) -> Plan:
        record = self._record
        if table is None and record.has_data:
            table = occupied(record.frame)
        check_units_named(record.spec, table)
        plan = Plan(record.layout, enrol(record.spec, n, table), **stopping)
        warn(record.layout.warnings(plan.patterns))
        return plan

    def _planned_test(
        self, n: int | Mapping[Any, int], table: Any, **stopping: Any
    ) -> tuple[Assumptions, Plan]:
        return from_fit(self._record), self._plan(n, table, **stopping)

    def simulate(
        self,
        n: int | Mapping[Any, int],
        end: ArrayLike | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        replicates: int | None = None,
        failures: int | None = None,
        removals: Sequence[int] | Mapping[float, int] | None = None,
        inspections: ArrayLike | None = None,
        covariates: pd.DataFrame | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Simulate a test from the prior: draw the parameters, and then every unit's life.

        Parameters
        ----------
        n, end, seed, failures, removals, inspections, covariates
            The test, as for `Given.simulate`.
        replicates : int, optional
            Simulate this many tests, each with its own parameters, and number them from 0 in a
            column ``replicate``.

        Returns
        -------
        pandas.DataFrame
            A row for each unit, with the standard columns.

        Examples
        --------
        >>> prior = crm.Model("exponential", priors={"rate": "Gamma(4, 400)"}).prior()
        >>> tests = prior.simulate(20, end=100, seed=1, replicates=200)
        >>> round(tests.groupby("replicate")["event"].sum().mean())  # failures in a test
        12
        """
        count = 1 if replicates is None else check_count("replicates", replicates, 1)
        plan = self._plan(
            n, covariates, end=end, failures=failures, removals=removals, inspections=inspections
        )
        rng = np.random.default_rng(
            seed if isinstance(seed, np.random.Generator) else settle_seed(seed)
        )
        draws = self._record.draws
        tests = []
        with progress("Simulating the test", count) as bar:
            for coef in draws[np.resize(rng.permutation(len(draws)), count)]:
                tests.append(plan(coef, rng))
                bar.update()
        if replicates is None:
            return tests[0]
        numbers = np.repeat(np.arange(count), list(map(len, tests)))
        return pd.concat(tests, ignore_index=True).assign(replicate=numbers)

    def predictive_check(
        self,
        replicates: int = 500,
        *,
        censoring: str | float = "auto",
        seed: int | None = None,
        progressbar: bool = True,
    ) -> PredictiveCheck:
        """Simulate the test from the prior, and compare the replicates with the data.

        Parameters
        ----------
        replicates, censoring, seed, progressbar
            As for `Posterior.predictive_check`.

        Returns
        -------
        PredictiveCheck
            With ``table``, ``flagged`` and ``plot()``.

        Examples
        --------
        >>> stated = crm.Model("exponential", priors={"rate": "Gamma(4, 400)"})
        >>> stated.prior(data).predictive_check().flagged
        []
        """
        if not self._record.has_data:
            raise ModelError(
                "A predictive check compares simulated tests with data. Use model.prior(data), "
                "or for simulated tests alone, prior.simulate(n, end, replicates=)."
            )
        replayed = replay_test(self._record, replicates, censoring, True, seed, progressbar)
        return PredictiveCheck(replayed)
