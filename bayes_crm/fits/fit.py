"""What every kind of fit can do. Each method is a thin call of a function of the record."""

from __future__ import annotations

import os
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support import compat
from bayes_crm._support.files import check_target
from bayes_crm.answers import tables, tested_lots
from bayes_crm.answers.in_use import Inquiry, use_setting
from bayes_crm.answers.questions import Question
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import At, Conditions
from bayes_crm.errors import FitError, ModelError, suggest, warn
from bayes_crm.estimation import fitting
from bayes_crm.fits.answer_methods import Answers
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.layout import Layout
from bayes_crm.output import text
from bayes_crm.output.plots import fitted
from bayes_crm.output.plots.groups import Grouping
from bayes_crm.spec.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A fit only hands its model back, so it does not need to import `Model`, which imports the fits.
ModelType = TypeVar("ModelType")


def _pair(record: FitRecord, other: Fit | bool | None) -> tuple[list[FitRecord], list[str]]:
    """Return a fit and the one to compare it with, the classical one first, and any warnings."""
    if other is False:
        return [record], []
    if other is None or other is True:
        method = fitting.ESTIMATORS[record.method].counterpart
        try:
            pair = [record, fitting.fit(record.spec, record.frame, method, True, seed=0)]
        except FitError as error:
            missing = fitting.ESTIMATORS[method].product
            return [record], [f"These data give no {missing} to compare with this fit. {error}"]
    elif isinstance(other, Fit):
        pair = [record, other._record]
        if len({fit.likelihood.sample.fingerprint() for fit in pair}) > 1:
            raise ModelError(
                "The two fits are of different data, so they cannot be compared. Fit both to the "
                "same data, or pass beside=False."
            )
    else:
        raise ModelError(f"beside must be another fit, True or False, not {other!r:.60}.")
    return sorted(pair, key=lambda fit: fitting.ESTIMATORS[fit.method].uses_priors), []


def _beside(record: FitRecord, other: Fit | bool | None) -> list[FitRecord]:
    """Return the fits to draw, and warn if one is absent."""
    fits, notes = _pair(record, other)
    warn(notes)
    return fits


class Fit(Answers[pd.DataFrame], Generic[ModelType]):
    """A model fitted to data. Each plot takes ``ax=``, and returns the matplotlib Axes.

    Attributes
    ----------
    model : Model
        What was fitted.
    """

    def __init__(self, model: ModelType, record: FitRecord) -> None:
        self.model = model
        self._record = record

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.model, self._record)

    def __repr__(self) -> str:
        return text.fit_page(self._record).plain()

    def _repr_html_(self) -> str:
        return text.fit_page(self._record).html()

    @property
    def _layout(self) -> Layout:
        return self._record.layout

    def _answer(
        self, question: Question, conditions: Conditions, interval: Interval
    ) -> pd.DataFrame:
        return tables.answer_table(self._record, question, conditions, interval)

    def _by_cause(self, results: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(results, names=["cause"]).reset_index(level=0).reset_index(drop=True)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data as they were read."""
        return self._record.frame.copy()

    @property
    def warnings(self) -> list[str]:
        """The problems found in this fit, each with its remedy."""
        return list(self._record.result.warnings)

    @abstractmethod
    def summary(
        self, prob: float = 0.95, *, side: str = "both", interval: str = "auto"
    ) -> pd.DataFrame:
        """Return a row for each parameter, with ``estimate``, ``lower`` and ``upper``."""

    def cure_probabilities(
        self, prob: float = 0.95, *, side: str = "both", interval: str = "auto"
    ) -> pd.DataFrame:
        """Return each survivor's probability of being cured, given how long it has survived.

        Parameters
        ----------
        prob, side, interval
            As for `survival`.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``estimate``, ``lower`` and ``upper``, indexed by the survivors' rows.

        Examples
        --------
        >>> patients = crm.datasets.load("ovarian")
        >>> crm.Model(cure=True).mle(patients).cure_probabilities().tail(2).round(3)
             time  estimate  lower  upper
        24  3.304       1.0    0.0    1.0
        25  3.362       1.0    0.0    1.0
        """
        return tables.cure_table(self._record, Interval(prob, side, interval))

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

    def level_probabilities(self) -> pd.DataFrame:
        """Return each field unit's probability of having been at each level of the latent stress.

        Returns
        -------
        pandas.DataFrame
            A column for each level, indexed by the rows whose stress is unknown.

        Examples
        --------
        >>> oil = crm.datasets.load("insulating_oil")
        >>> crm.Model(rate="kv", latent="kv").mle(oil).level_probabilities().tail(2).round(2)
        kv  30.0  34.0  38.0
        46  0.58  0.42   0.0
        47  1.00  0.00   0.0
        """
        return tables.level_table(self._record)

    def lot_effects(self, prob: float = 0.95, *, side: str = "both") -> pd.DataFrame:
        """Return each tested lot's effect on the log of the rate or the scale.

        Parameters
        ----------
        prob, side
            As for `survival`. An MLE gives the conditional modes, with Wald intervals.

        Returns
        -------
        pandas.DataFrame
            ``units``, ``failures``, ``estimate``, ``lower`` and ``upper``, indexed by lot.

        Examples
        --------
        >>> truth = crm.Model(scale="(1|lot)").given({"shape": 2, "log_scale": 5, "sd": 0.5})
        >>> fit = truth.model.mle(truth.simulate(60, seed=1, covariates={"lot": [*"ABCDE"]}))
        >>> fit.lot_effects().round(1)
             units  failures  estimate  lower  upper
        lot
        A       12        12      -0.1   -0.6    0.3
        B       12        12       0.4   -0.1    0.8
        C       12        12       0.3   -0.1    0.8
        D       12        12      -0.8   -1.2   -0.3
        E       12        12       0.1   -0.4    0.5
        """
        return tested_lots.effects_table(self._record, Interval(prob, side))

    def plot_lots(self, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw each tested lot's effect with its interval, in order of size.

        Parameters
        ----------
        prob : float
            The probability of the intervals.

        Examples
        --------
        >>> truth = crm.Model(scale="(1|lot)").given({"shape": 2, "log_scale": 5, "sd": 0.5})
        >>> fit = truth.model.mle(truth.simulate(60, seed=1, covariates={"lot": [*"ABCDE"]}))
        >>> ax = fit.plot_lots()
        """
        return fitted.lots([self._record], Interval(prob), ax)

    def plot_survival(
        self,
        ax: Axes | None = None,
        *,
        beside: Fit | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Axes:
        """Draw the survival curve and its band over Kaplan-Meier, with changes and lags marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        beside : fit or bool
            Another fit of the same data to draw too. True adds a posterior to an MLE, or an MLE to
            a posterior.
        by : str or False, optional
            A column whose groups get a curve each. By default groups of identical units, if they
            are few. False pools all units, and ends the Kaplan-Meier curve where the groups'
            different censoring times would bias it.
        at, steps, prob, side, interval
            As for `survival`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = posterior.plot_survival(beside=mle)
        """
        grouping = Grouping(by, at, steps)
        return fitted.over_time(
            _beside(self._record, beside),
            "Survival probability",
            grouping,
            Interval(prob, side, interval),
            ax,
        )

    def plot_hazard(
        self,
        ax: Axes | None = None,
        *,
        beside: Fit | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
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
        return fitted.over_time(
            _beside(self._record, beside), "Hazard", grouping, Interval(prob, side, interval), ax
        )

    def plot_cumulative_hazard(
        self,
        ax: Axes | None = None,
        *,
        beside: Fit | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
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
        return fitted.over_time(
            _beside(self._record, beside),
            "Cumulative hazard",
            grouping,
            Interval(prob, side, interval),
            ax,
        )

    def plot_probability(
        self,
        ax: Axes | None = None,
        *,
        beside: Fit | bool = False,
        by: str | bool | None = None,
        at: At = None,
        steps: Schedule | None = None,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Axes:
        """Draw on Weibull probability paper. The arguments are those of `plot_survival`.

        Examples
        --------
        >>> ax = law.plot_probability(at={"volts": [2, 2.25]})
        """
        return fitted.probability(
            _beside(self._record, beside),
            Grouping(by, at, steps),
            Interval(prob, side, interval),
            ax,
        )

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """Draw the Cox-Snell residuals against their own cumulative hazard.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Examples
        --------
        >>> ax = mle.plot_residuals()
        """
        return fitted.residuals(self._record, ax)

    def plot_life_stress(
        self,
        stress: str | None = None,
        ax: Axes | None = None,
        *,
        beside: Fit | bool = False,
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
            One value for each of the other stresses.
        beside
            As for `plot_survival`.
        prob, side, interval, cause
            As for `survival`.

        Examples
        --------
        >>> ax = law.plot_life_stress("volts", use=2)
        """
        return fitted.life_stress(
            _beside(self._record, beside),
            Interval(prob, side, interval),
            ax,
            stress,
            p,
            use,
            at,
            cause,
        )

    def plot_lag(
        self, beside: Fit | bool = True, ax: Axes | None = None, *, name: str | None = None
    ) -> Axes:
        """Draw the lag's profile likelihood beside its posterior.

        Parameters
        ----------
        beside : fit or bool
            The other fit, or True as for `plot_survival`. False draws this one alone.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        name : str, optional
            With failure modes, which lag, such as "2:lag"; by default the first.

        Examples
        --------
        >>> ax = posterior.plot_lag(mle)
        """
        lags = [self._layout.names[i] for i in self._layout.lags]
        if not lags or (name := name or lags[0]) not in lags:
            raise ModelError(
                f"This needs a lag that was fitted with lag='estimate'. {suggest(name or '', lags)}"
            )
        return fitted.lag(_beside(self._record, beside), str(name), ax)

    def plot_estimates(
        self,
        beside: Fit | bool = True,
        ax: Axes | None = None,
        *,
        prob: float = 0.95,
        side: str = "both",
        interval: str = "auto",
    ) -> Axes:
        """Draw a forest plot of the estimates and intervals, MLE against Bayes.

        Parameters
        ----------
        beside, ax
            As for `plot_lag`.
        prob, side, interval
            As for `survival`.

        Examples
        --------
        >>> ax = posterior.plot_estimates(mle)
        """
        return fitted.estimates(_beside(self._record, beside), Interval(prob, side, interval), ax)

    def report(
        self,
        path: str | os.PathLike[str],
        beside: Fit | bool = True,
        *,
        use: dict[str, Any] | None = None,
        use_cycle: Schedule | None = None,
        life: ArrayLike | None = None,
        mission: ArrayLike | None = None,
        prob: float = 0.95,
        side: str = "both",
    ) -> None:
        """Write one self-contained HTML page: the answer, warnings, plots, checks and details.

        Parameters
        ----------
        path : path
            An existing file is replaced only after the new one is completely written.
        beside : fit or bool
            The fit to compare with. True adds a posterior to an MLE, or an MLE to a posterior.
        use : dict, optional
            The stresses in use, such as ``{"volts": 2}``. Without it, lives are as tested.
        use_cycle : Steps or Ramps, optional
            The schedule in use, for stresses that do not stay the same.
        life : float or array_like, optional
            The fractions failing, for quantiles of life; by default 0.1 and 0.5 (B10 and B50).
        mission : float or array_like, optional
            Times over which the reliability is wanted.
        prob : float
            The probability of every interval.
        side : {"both", "lower", "upper"}
            Which bounds the answer has.

        Examples
        --------
        >>> law.report("bulbs.html", use={"volts": 2}, life=0.1, side="lower")
        """
        from bayes_crm.output import report

        check_target(path)
        inquiry = Inquiry(use, life, mission, prob, side, use_cycle)
        use_setting(self._record.likelihood, inquiry)
        compat.import_statistics()  # first, so that no other report is at work during the import
        fits, notes = _pair(self._record, beside)
        report.write(path, fits, notes, inquiry)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the data and the results to one netCDF file, for `bayes_crm.load`.

        Parameters
        ----------
        path : path
            An existing file is replaced only after the new one is completely written.

        Examples
        --------
        >>> posterior.save("bulbs.nc")
        """
        from bayes_crm.output import storage

        storage.write(path, self._record)
