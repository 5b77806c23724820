"""The Bayesian fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_crm._support import compat
from bayes_crm._support.parallel import check_count
from bayes_crm.answers.measures import Measure, check_prob, posterior_limits
from bayes_crm.answers.questions import Question
from bayes_crm.bayes.priors import assign, draw_prior
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.checks.loo import Loo, leave_one_out
from bayes_crm.checks.predictive import replay_test
from bayes_crm.errors import warn
from bayes_crm.fits.fit import Fit
from bayes_crm.fits.predictive import PredictiveCheck
from bayes_crm.lifetime.curves import Curves, Population

_SAMPLERS = {"gibbs": "compiled Gibbs", "nuts": "NUTS", "slice": "slice steps"}
_FEW_FAILURES = 10  # see "Coverage" in docs/validation.md


class Posterior(Fit):
    """What `Model.sample` returns."""

    _result: PosteriorDraws
    _label = "Bayes"

    @property
    def sampler(self) -> str:
        """The sampler that ran: "gibbs" (compiled), "nuts" or "slice"."""
        return self._result.sampler

    @property
    def seed(self) -> int:
        """The seed that repeats these draws, whether it was given or not."""
        return self._result.seed

    @property
    def priors(self) -> dict[str, str]:
        """The prior that each parameter had, as text."""
        return dict(self._result.priors)

    @property
    def _title(self) -> str:
        chains, draws = self._result.coef.shape[:2]
        how = f"{_SAMPLERS[self.sampler]}: {chains} × {draws:,} draws, seed {self.seed}"
        return f"Posterior ({how})"

    @property
    def _draws(self) -> np.ndarray:
        return self._result.coef.reshape(-1, self._layout.size)

    @cached_property
    def _typical(self) -> np.ndarray:
        return self._likelihood.coordinates.typical(self._draws)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, chain after chain, with a column for each name in `params`."""
        layout = self._layout
        return pd.DataFrame(layout.natural(layout.linked(self._draws)), columns=layout.names)

    @property
    def params(self) -> pd.Series:
        """The posterior means, by name."""
        with np.errstate(over="ignore"):
            return self.draws.mean().rename("estimate")

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them, with a log-likelihood for each unit."""
        from bayes_crm.bayes.export import inference_data

        return inference_data(self._likelihood, self._result)

    def _limits(self, measure: Measure, prob: float) -> np.ndarray:
        return posterior_limits(self._draws, measure, prob)

    def _answer_warnings(
        self, question: Question, population: Population, beyond: bool
    ) -> list[str]:
        if question.failing is None:
            return []
        points, units = question.points.ravel(), self._likelihood.units
        with np.errstate(all="ignore"):
            share = question.failing(points, Curves(population, self._typical[None])).ravel()
        few = points[(points > 0) & (units * share < _FEW_FAILURES)]
        if not few.size:
            return []
        where = f"{question.column} {few.max():g}" + " and below" * (few.size > 1)
        return [
            f"At {where}, a test of this size (n = {units:,}) expects fewer than {_FEW_FAILURES} "
            "failures. On so few failures an HPD interval tends to understate the risk. For a "
            "warranty or a safety limit, take the more cautious of this bound and the MLE's."
        ]

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each parameter's posterior summary and convergence diagnostics.

        Parameters
        ----------
        prob : float
            The probability of the HPD intervals.

        Returns
        -------
        pandas.DataFrame
            ``estimate`` (the mean), ``median``, ``sd``, ``lower``, ``upper``, ``ess_bulk``,
            ``ess_tail`` and ``r_hat``, indexed like `params`.
        """
        values, prob = self.draws.to_numpy(), check_prob(prob)
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(values).max(axis=0), 1e-300)  # squares of a rate can underflow
            spread = (values / size).std(axis=0, ddof=1) * size
            hpd = np.array([compat.hdi(column, prob) for column in values.T]).T
            columns = [self.params, np.median(values, axis=0), spread, *hpd, *self._result.mixing.T]
        names = ("estimate", "median", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat")
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    @cached_property
    def _loo(self) -> Loo:
        return leave_one_out(self._likelihood, self._result)

    def loo(self) -> Loo:
        """Estimate how well the model predicts each unit from the others, by PSIS-LOO.

        Returns
        -------
        Loo
            With ``elpd``, ``se`` and ``p``, and for each unit ``elpd_i`` and ``pareto_k``.
        """
        warn(self._loo.warnings)
        return self._loo

    def predictive_check(
        self,
        replicates: int = 500,
        *,
        censoring: str | float = "auto",
        prior: bool = False,
        seed: int | None = None,
        progressbar: bool = True,
    ) -> PredictiveCheck:
        """Run the test again from posterior draws, and set the results against the data.

        Each replicate has the same units, schedules, covariates, entry times and inspections.

        Parameters
        ----------
        replicates : int
            How many times to run it.
        censoring : str or float
            A stop time; "type1" (at the last observed time); "type2" (at the same number of
            failures); "progressive" (the same withdrawals at each failure); "random"
            (survivors keep their censoring times, and a unit that failed draws a later one
            from the Kaplan-Meier estimate of those); "none"; or "auto", which takes the
            scheme that the data show.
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
        """
        count, likelihood = check_count("replicates", replicates, 20), self._likelihood
        rng = np.random.default_rng(
            [1, self.seed if seed is None else check_count("seed", seed, 0)]
        )
        coef = self._draws[np.resize(rng.permutation(len(self._draws)), count)]
        coef = draw_prior(likelihood, assign(likelihood), rng, count) if prior else coef
        population = self._population(likelihood.patterns, 200 * len(likelihood.patterns.share))
        replayed = replay_test(
            likelihood, population, coef, self._typical, censoring, rng, progressbar, prior
        )
        return PredictiveCheck(replayed, "prior" if prior else "posterior", self._marks())

    def _details(self) -> dict[str, list[str]]:
        mixing, diverged = self._result.mixing, self._result.stats.get("diverging")
        health = f"R-hat at most {mixing[:, 2].max():.3f}, ESS at least {mixing[:, :2].min():,.0f}"
        health += "" if diverged is None else f", {diverged.sum()} divergences"
        fit = ["estimate is the posterior mean; 95% HPD intervals", health]
        table = self.summary()
        skewed = table.index[
            (self._layout.links == "log") & (table["estimate"] > 10 * table["median"])
        ]
        if len(skewed):
            fit.append(
                f"the mean of {', '.join(skewed)} is far out in a long tail: read its median"
            )
        return {"Fit": fit, "Priors": [f"{name}: {text}" for name, text in self.priors.items()]}

    def _counterpart(self) -> Fit:
        return self.model.mle(self._frame)
