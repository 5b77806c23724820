"""A model at known values."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support.console import printable_repr
from bayes_crm._support.parallel import settle_seed
from bayes_crm.answers.known import KnownModel, answer_values, plan_for
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import Conditions
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import warn
from bayes_crm.fits.answer_methods import Answers
from bayes_crm.fits.fit import ModelType
from bayes_crm.fits.precision_method import PrecisionMethod
from bayes_crm.intervals.dispatch import check_unused
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.binding import Likelihood, occupied
from bayes_crm.likelihood.layout import Layout
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.simulation.planned_test import Plan


class Given(Answers[np.ndarray], PrecisionMethod, Generic[ModelType]):
    """What `Model.given` returns. Its curves are arrays shaped like the times asked for.

    Several settings in ``at=`` add a first axis.

    Attributes
    ----------
    model : Model
        The model.
    """

    def __init__(self, model: ModelType, known: KnownModel) -> None:
        self.model = model
        self._known = known

    @property
    def _layout(self) -> Layout:
        return self._known.lay_out()[0]

    @property
    def params(self) -> pd.Series:
        """The values, by name."""
        if self._known.laid_out is None:
            return pd.Series(self._known.values)
        layout, coef = self._known.laid_out
        return pd.Series(layout.natural(layout.linked(coef)), layout.names)

    def _answer(self, question: Question, conditions: Conditions, interval: Interval) -> np.ndarray:
        check_unused(interval)
        return answer_values(self._known, question, conditions)

    def _by_cause(self, results: dict[str, np.ndarray]) -> np.ndarray:
        return np.array(list(results.values()))

    def _planned_test(
        self, n: int | Mapping[Any, int], table: Any, **stopping: Any
    ) -> tuple[Assumptions, Plan]:
        plan, layout, coef = plan_for(self._known, n, table, **stopping)
        return Assumptions(layout, coef[None]), plan

    def loglik(self, data: Source) -> float:
        """Return the log-likelihood of some data.

        Parameters
        ----------
        data : DataFrame or path
            Anything that `bayes_crm.read` takes.

        Examples
        --------
        >>> round(truth.loglik(data), 2)
        -289.61
        """
        frame = read(data)
        layout, coef = self._known.lay_out(occupied(frame))
        likelihood = Likelihood.bind(layout.spec, frame, layout)
        warn(layout.warnings(likelihood.patterns))
        return likelihood.loglik(coef)

    def simulate(
        self,
        n: int | Mapping[Any, int],
        end: ArrayLike | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        failures: int | None = None,
        removals: Sequence[int] | Mapping[float, int] | None = None,
        inspections: ArrayLike | None = None,
        covariates: pd.DataFrame | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Simulate a test exactly, by inverting the cumulative hazard.

        Parameters
        ----------
        n : int or dict
            The number of units, divided equally among the profiles, or a number for each.
        end : float or array_like, optional
            When the test stops (Type I censoring), or when each unit leaves it.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same data.
        failures : int, optional
            Stop at this failure (Type II), or at `end` if that comes first.
        removals : list of int, or dict, optional
            Progressive censoring: the survivors withdrawn at random at each failure, the test
            stopping at the last; or ``{time: number}``. With `inspections`, all units are
            inspected at those times too, since the survivors must be found.
        inspections : array_like, optional
            Failures are seen only at these times and at `end`, by default the last of them.
            With an `end` for each unit, ``inspections=[inf]`` gives one-shot devices.
        covariates : DataFrame or dict of columns, optional
            The units' covariates, and perhaps ``profile`` and ``entry``. Its rows are spread
            evenly over the n units. By default, the data passed to `Model.given`.

        Returns
        -------
        pandas.DataFrame
            A row for each unit, with the standard columns.

        Examples
        --------
        >>> truth.simulate(3, end=140, seed=1).round(1)
            time  event
        0  110.4      1
        1   49.4      1
        2  140.0      0
        """
        design = {
            "end": end,
            "failures": failures,
            "removals": removals,
            "inspections": inspections,
        }
        plan, _, coef = plan_for(self._known, n, covariates, **design)
        rng = (
            seed
            if isinstance(seed, np.random.Generator)
            else np.random.default_rng(settle_seed(seed))
        )
        return plan(coef, rng)

    __str__ = printable_repr

    def __repr__(self) -> str:
        return f"{self.model!r} at\n{self.params.to_string()}"
