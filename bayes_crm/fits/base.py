"""What all fits share: their data, their answers as tables, and keeping them."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.answers import units
from bayes_crm.answers.measures import Measure, check_prob
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import horizon, outside, scenario, settings
from bayes_crm.answers.thinning import thin
from bayes_crm.errors import ModelError, warn
from bayes_crm.fits.curves import Answers, At, population_of
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.likelihood.binding import Likelihood, occupied
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.output import text
from bayes_crm.spec.steps import Steps

LIMITS = ("estimate", "lower", "upper")
_EXACT_WORK = 5e7  # evaluations of a hazard; beyond this a large population is thinned


class Fitted(Answers[pd.DataFrame]):
    """A model fitted to data.

    Attributes
    ----------
    model : Model
        What was fitted.
    """

    def __init__(
        self, model: Any, frame: pd.DataFrame, result: Any, likelihood: Likelihood | None = None
    ) -> None:
        self.model, self._frame, self._result = model, frame, result
        self._likelihood = likelihood or Likelihood.bind(model, frame)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self._frame, self._result)

    @property
    def _layout(self) -> Layout:
        return self._likelihood.layout

    @property
    @abstractmethod
    def _title(self) -> str:
        """The method, in words."""

    @property
    @abstractmethod
    def _typical(self) -> np.ndarray:
        """One central vector of coefficients."""

    @property
    @abstractmethod
    def _draws(self) -> np.ndarray:
        """Vectors of coefficients that span the uncertainty."""

    @abstractmethod
    def _limits(self, measure: Measure, prob: float) -> np.ndarray:
        """Return the estimates, lower limits and upper limits as three rows."""

    @abstractmethod
    def _details(self) -> dict[str, list[str]]:
        """Return what to print below the summary, under headings."""

    @abstractmethod
    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return a row for each parameter, with ``estimate``, ``lower`` and ``upper``."""

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data as they were read."""
        return self._frame.copy()

    @property
    def warnings(self) -> list[str]:
        """What needs care in this fit, and what to do about it."""
        return list(self._result.warnings)

    @cached_property
    def _longest_lag(self) -> float:
        return float(self._draws[:, self._layout.lags].max(initial=0.0))

    def _population(self, patterns: Patterns, work: int, cause: object = None) -> Population:
        if cause is None and work * len(self._draws) > _EXACT_WORK:
            patterns = thin(self._layout, patterns, np.vstack([self._typical, self._draws]))
        return population_of(self._layout, patterns, cause, self._longest_lag)

    def _settle(
        self, question: Question, populations: Sequence[Population], prob: float
    ) -> np.ndarray:
        return self._limits(question.measure(populations), prob)

    def _answer_warnings(
        self, question: Question, population: Population, beyond: bool
    ) -> list[str]:
        """Return this method's warnings on an answer, which may reach `beyond` the data."""
        return []

    def _answer(
        self,
        question: Question,
        at: At,
        steps: Steps | None,
        prob: float,
        cause: object,
        use: At = None,
    ) -> pd.DataFrame:
        likelihood, prob, points = self._likelihood, check_prob(prob), question.points.ravel()
        layout, reached = likelihood.layout, likelihood.coordinates.life_tables[0].reached
        layout.take_notes()
        uses = [] if use is None else settings(self.model, use)
        if len(uses) > 1:
            raise ModelError("use must be one setting, such as {'volts': 2}.")
        tables, untested, notes = [], dict[str, None](), dict[str, None]()
        for setting in settings(self.model, at):
            asked = [scenario(layout, likelihood.patterns, s, steps) for s in (setting, *uses)]
            populations = [self._population(p, question.work(len(p.share)), cause) for p in asked]
            limits, beyond = self._settle(question, populations, prob), np.zeros(len(points), bool)
            for patterns, population in zip(asked, populations, strict=True):
                found = outside(self.model, likelihood.patterns, reached, patterns)
                with np.errstate(all="ignore"):
                    latest_time = question.latest_time(
                        points, Curves(population, self._typical[None])
                    ).ravel()
                beyond |= bool(found) | (
                    latest_time > horizon(self.model, patterns, likelihood.sample.time.max())
                )
                untested |= dict.fromkeys(found)
            notes |= dict.fromkeys(
                self._answer_warnings(question, populations[0], bool(beyond.any()))
            )
            taken = (*LIMITS, question.column, "extrapolated")
            columns: dict[str, Any] = {
                f"at_{k}" if k in taken else k: [v] * len(points) for k, v in setting.items()
            }
            columns |= {question.column: points} if question.column else {}
            tables.append(
                pd.DataFrame(
                    columns | dict(zip(LIMITS, limits, strict=True)) | {"extrapolated": beyond}
                )
            )
        notes |= dict.fromkeys(n for n in layout.take_notes() if n not in self._result.warnings)
        if untested:
            warn(
                [
                    f"This answer is an extrapolation to {'; '.join(list(untested)[:3])}. It holds "
                    "only if the formula holds there too, and the interval does not allow for that."
                ]
            )
        warn(notes)
        return pd.concat(tables, ignore_index=True)

    def _by_cause(self, results: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(results, names=["cause"]).reset_index(level=0).reset_index(drop=True)

    def cure_probabilities(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each survivor's probability of being cured, given how long it has lasted.

        Parameters
        ----------
        prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``estimate``, ``lower`` and ``upper``, indexed by the survivors' rows.
        """
        if self._layout.block("cure") is None:
            raise ModelError("This model has no cure fraction. Fit one with cure=True.")
        sample = self._likelihood.sample
        rows = np.flatnonzero(~sample.event)
        limits = self._limits(units.cure_odds(self._likelihood, rows), check_prob(prob))
        columns = {"time": sample.time[rows]} | dict(zip(LIMITS, limits, strict=True))
        return pd.DataFrame(columns, index=occupied(self._frame).index[rows])

    def level_probabilities(self) -> pd.DataFrame:
        """Return each field unit's probability of having been at each level of the latent stress.

        Returns
        -------
        pandas.DataFrame
            A column for each level, indexed by the rows whose stress is unknown.
        """
        if not self._layout.levels:
            raise ModelError("This model has no latent stress. Fit one with latent=.")
        likelihood = self._likelihood
        rows = np.flatnonzero(likelihood.patterns.level[likelihood.sample.pattern] >= 0)
        columns = {
            level: self._limits(units.level_shares(likelihood, rows, k), 0.95)[0]
            for k, level in enumerate(self._layout.levels)
        }
        table = pd.DataFrame(columns, index=occupied(self._frame).index[rows])
        return table.rename_axis(columns=self.model.latent)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the data and the results to one netCDF file, for `bayes_crm.load`.

        Parameters
        ----------
        path : path
            A file that is there already is replaced only once the new one is whole.
        """
        from bayes_crm.output import storage

        storage.write(path, self._likelihood.layout, self._frame, self._result)

    def _page(self) -> text.Page:
        heading = [self._title, repr(self.model), text.outcomes(self._likelihood)]
        heading += text.readings(self._likelihood, self._frame)
        return text.Page(heading, self.summary(), self._details() | {"Warnings": self.warnings})

    def __repr__(self) -> str:
        return self._page().plain()

    def _repr_html_(self) -> str:
        return self._page().html()
