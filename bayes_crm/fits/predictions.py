"""What a fit and an average of fits have in common: answers as tables, and plots of curves."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.answers.average_record import AnyRecord, lead_of, members_of
from bayes_crm.answers.average_tables import table_and_warnings
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import At, Conditions
from bayes_crm.errors import ModelError, warn
from bayes_crm.fits.answer_methods import Answers
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.layout import Layout
from bayes_crm.output.plots import fitted
from bayes_crm.output.plots.curve_options import CurveOptions
from bayes_crm.output.plots.groups import Grouping
from bayes_crm.output.plots.pairs import paired
from bayes_crm.spec.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AnswerTables(Answers[pd.DataFrame]):
    """Answers as tables, from a record."""

    _record: AnyRecord

    @property
    def _layout(self) -> Layout:
        return lead_of(self._record).layout

    def _has_cure(self) -> bool:
        return any(fit.layout.block("cure") is not None for fit in members_of(self._record))

    def _by_cause(self, results: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(results, names=["cause"]).reset_index(level=0).reset_index(drop=True)


class CurvePlots(AnswerTables):
    """The plots of curves, which a fit, an average of fits and a prior all have."""

    def _answer(
        self, question: Question, conditions: Conditions, interval: Interval
    ) -> pd.DataFrame:
        table, notes = table_and_warnings(self._record, question, conditions, interval)
        warn(notes)
        return table

    @abstractmethod
    def _with_counterpart(self) -> Sequence[AnyRecord]:
        """Return what ``beside=True`` draws."""

    def _drawn(self, beside: CurvePlots | bool | None) -> Sequence[AnyRecord]:
        """Return the records to draw, the main one last."""
        if beside is False:
            return [self._record]
        if beside is None or beside is True:
            return self._with_counterpart()
        if not isinstance(beside, CurvePlots):
            raise ModelError(
                f"beside must be another fit, a prior, True or False, not {beside!r:.60}."
            )
        return paired(self._record, beside._record)

    def plot_survival(
        self,
        ax: Axes | None = None,
        *,
        beside: CurvePlots | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
        times: ArrayLike | None = None,
        label: str | Sequence[str] | None = None,
        band: bool = True,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Axes:
        """Draw the survival curve and its band over Kaplan-Meier, with changes and lags marked.

        All curves end at the same time. If they pass the end of the test, a line marks it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        beside : fit, prior or bool
            A prior, or another fit of the same or of other data, to draw too. True adds a posterior
            to an MLE, or an MLE to a posterior.
        by : str or False, optional
            A column whose groups get a curve each. By default groups of identical units, if they
            are few. False pools all units, and ends the Kaplan-Meier curve where the groups'
            different censoring times would bias it.
        at, steps, prob, side, interval
            As for `survival`, and so are the warnings. The index of a frame in `at` names its
            rows in the legend, unless it only numbers them.
        times : float or array_like, optional
            The end of the plot, its two ends, or a grid. A grid from ``numpy.geomspace`` gets a
            log axis. By default, the span of the data, or until most of the units have failed.
        label : str or list of str, optional
            The curve's name in the legend. For several curves, a list with a name for each, or
            one name to put before theirs.
        band : bool
            False draws the estimate alone, which for an MLE is much faster.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = posterior.plot_survival(beside=mle)
        >>> ax = mle.plot_survival(times=200, label="Cumulative risk", band=False)
        >>> ax = law.plot_survival(ax, times=200, label="Cumulative exposure", band=False)
        """
        grouping = Grouping(by, at, steps)
        options = CurveOptions(times, label, band, warns=True)
        return fitted.over_time(
            self._drawn(beside),
            "Survival probability",
            grouping,
            Interval(prob, side, interval),
            ax,
            options,
        )

    def plot_hazard(
        self,
        ax: Axes | None = None,
        *,
        beside: CurvePlots | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
        times: ArrayLike | None = None,
        label: str | Sequence[str] | None = None,
        band: bool = True,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Axes:
        """Draw the hazard and its band. The arguments are those of `plot_survival`.

        Examples
        --------
        >>> ax = posterior.plot_hazard()
        """
        grouping = Grouping(by, at, steps)
        options = CurveOptions(times, label, band, warns=True)
        return fitted.over_time(
            self._drawn(beside), "Hazard", grouping, Interval(prob, side, interval), ax, options
        )

    def plot_cumulative_hazard(
        self,
        ax: Axes | None = None,
        *,
        beside: CurvePlots | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
        times: ArrayLike | None = None,
        label: str | Sequence[str] | None = None,
        band: bool = True,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Axes:
        """Draw the cumulative hazard and its band. The arguments are those of `plot_survival`.

        Examples
        --------
        >>> ax = posterior.plot_cumulative_hazard(prob=0.9)
        """
        grouping = Grouping(by, at, steps)
        options = CurveOptions(times, label, band, warns=True)
        return fitted.over_time(
            self._drawn(beside),
            "Cumulative hazard",
            grouping,
            Interval(prob, side, interval),
            ax,
            options,
        )

    def plot_probability(
        self,
        ax: Axes | None = None,
        *,
        beside: CurvePlots | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
        times: ArrayLike | None = None,
        label: str | Sequence[str] | None = None,
        band: bool = True,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Axes:
        """Draw on Weibull probability paper. The arguments are those of `plot_survival`.

        Examples
        --------
        >>> ax = law.plot_probability(at={"volts": [2, 2.25]})
        """
        options = CurveOptions(times, label, band, warns=True)
        return fitted.probability(
            self._drawn(beside),
            Grouping(by, at, steps),
            Interval(prob, side, interval),
            ax,
            options,
        )

    def plot_life_stress(
        self,
        stress: str | None = None,
        ax: Axes | None = None,
        *,
        beside: CurvePlots | bool = False,
        p: ArrayLike = (0.1, 0.5),
        use: float | None = None,
        at: dict[str, Any] | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
        cause: object = None,
    ) -> Axes:
        """Draw quantiles of life against a stress that is held constant.

        Parameters
        ----------
        stress : str, optional
            A stress or covariate in a formula; by default the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        p : float or array_like
            The fractions failing, a curve for each.
        use : float, optional
            The stress in use, to which the curves are extrapolated.
        at : dict, optional
            One value for each of the other stresses. Values of `stress` itself widen its range.
        beside
            As for `plot_survival`.
        prob, side, interval, cause
            As for `survival`.

        Examples
        --------
        >>> ax = law.plot_life_stress("volts", use=2)
        """
        return fitted.life_stress(
            self._drawn(beside),
            Interval(prob, side, interval),
            ax,
            stress,
            p,
            use,
            at,
            cause,
            warns=True,
        )


class Predictions(CurvePlots):
    """The data and the forecast, which a fit and an average of fits both have."""

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data as they were read."""
        return lead_of(self._record).frame.copy()

    def forecast(
        self, horizons: ArrayLike, *, prob: float = 0.95, side: str = "both", interval: str = "auto"
    ) -> pd.DataFrame:
        """Return the further failures among the survivors, with a prediction interval.

        Every unit that has not failed continues from its own time, under its own schedule and
        covariates; a unit read from start-stop rows holds its own last stress. The interval allows
        for random variation and for the uncertainty of the fit.

        Parameters
        ----------
        horizons : float or array_like
            The further time that each survivor runs.
        prob, side, interval
            As for `survival`, but the tails are always equal.

        Returns
        -------
        pandas.DataFrame
            ``horizon``; ``estimate``, the expected number; ``lower`` and ``upper``, whole numbers;
            ``survivors``, the units at risk; and ``extrapolated``.

        Examples
        --------
        >>> law.forecast(20).round(1)
           horizon  estimate  lower  upper  survivors  extrapolated
        0     20.0       4.4      1      8         11          True
        """
        from bayes_crm.answers.forecast import forecast_table

        return forecast_table(self._record, horizons, Interval(prob, side, interval))
