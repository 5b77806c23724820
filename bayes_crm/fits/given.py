"""A model at known values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support.parallel import settle_seed
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import scenario, settings
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import ModelError, warn
from bayes_crm.fits.curves import Answers, At, population_of
from bayes_crm.likelihood import values
from bayes_crm.likelihood.binding import Likelihood, lay_out, occupied
from bayes_crm.likelihood.layout import Layout
from bayes_crm.simulation.plan import Plan, enrol
from bayes_crm.spec.description import covariates as covariates_of
from bayes_crm.spec.steps import Steps


class Given(Answers[np.ndarray]):
    """What `Model.given` returns. Its curves are arrays shaped like the times asked for.

    Several settings in ``at=`` add a first axis.

    Attributes
    ----------
    model : Model
        The model.
    """

    def __init__(self, model: Any, params: Any, frame: pd.DataFrame | None) -> None:
        self.model, self._values, self._frame = model, values.named_values(params), frame
        self._patterns, self._settled = None, None
        rows = values.stand_in(model, self._values) if frame is None else occupied(frame)
        if rows is not None:
            self._settled = self._settle(rows)
            if frame is not None:
                self._patterns = lay_out(model, rows, self._layout)[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self._values, self._frame)

    def _settle(self, rows: pd.DataFrame | None) -> tuple[Layout, np.ndarray]:
        """Return the layout and coefficients; `rows` supply what the formulas still need."""
        if self._settled is not None:
            return self._settled
        if rows is None:
            raise ModelError(
                "A formula has categories, or a transform that learns from the data. Pass "
                "those data too: model.given(params, data)."
            )
        names = values.causes_and_levels(self.model, self._values)
        layout = lay_out(self.model, rows, None, *names)[0]
        return layout, values.coefficients(layout, self._values)

    @property
    def _layout(self) -> Layout:
        return self._settle(None)[0]

    @property
    def params(self) -> pd.Series:
        """The values, by name."""
        if self._settled is None:
            return pd.Series(self._values)
        layout, coef = self._settled
        return pd.Series(layout.natural(layout.linked(coef)), layout.names)

    def _answer(
        self,
        question: Question,
        at: At,
        steps: Steps | None,
        prob: float,
        cause: object,
        use: At = None,
    ) -> np.ndarray:
        (layout, coef), found = self._settle(None), []
        lag, uses = (
            coef[layout.lags].max(initial=0.0),
            [] if use is None else settings(self.model, use),
        )
        if len(uses) > 1:
            raise ModelError("use must be one setting, such as {'volts': 2}.")
        for setting in settings(self.model, at):
            asked = [scenario(layout, self._patterns, own, steps) for own in (setting, *uses)]
            measure = question.measure([population_of(layout, p, cause, lag) for p in asked])
            found.append(measure.values(coef[None]).reshape(question.points.shape))
        warn(layout.take_notes())
        return found[0][()] if len(found) == 1 else np.array(found)

    def _by_cause(self, results: dict[str, np.ndarray]) -> np.ndarray:
        return np.array(list(results.values()))

    def loglik(self, data: Source) -> float:
        """Return the log-likelihood of some data.

        Parameters
        ----------
        data : DataFrame or path
            Anything that `bayes_crm.read` takes.
        """
        frame = read(data)
        layout, coef = self._settle(occupied(frame))
        likelihood = Likelihood.bind(self.model, frame, layout)
        warn(layout.take_notes())
        return likelihood.loglik(coef)

    def _plan(
        self, n: Any, covariates: Any = None, **design: Any
    ) -> tuple[Plan, Layout, np.ndarray]:
        table = self._frame if covariates is None else covariates
        if table is None and (needed := covariates_of(self.model)):
            raise ModelError(f"Say which units to simulate: give {needed[0]!r} in covariates=.")
        units = enrol(self.model, n, table)
        layout, coef = self._settle(units)
        plan = Plan(layout, units, **design)
        warn(layout.take_notes())
        return plan, layout, coef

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
            The number of units, shared evenly among the profiles, or a number for each.
        end : float or array_like, optional
            When the test stops (Type I censoring), or when each unit leaves it.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same data.
        failures : int, optional
            Stop at this failure (Type II), or at `end` if that comes first.
        removals : list of int, or dict, optional
            Progressive censoring: the survivors withdrawn at random at each failure, the test
            stopping at the last; or ``{time: number}``.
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
        """
        design = {
            "end": end,
            "failures": failures,
            "removals": removals,
            "inspections": inspections,
        }
        plan, _, coef = self._plan(n, covariates, **design)
        rng = (
            seed
            if isinstance(seed, np.random.Generator)
            else np.random.default_rng(settle_seed(seed))
        )
        return plan(coef, rng)

    def __repr__(self) -> str:
        return f"{self.model!r} at\n{self.params.to_string()}"
