"""What every kind of fit can do. Each method is a thin call of a function of the record."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm._support import compat
from bayes_crm._support.files import check_target
from bayes_crm.answers import tables, tested_lots
from bayes_crm.answers.average_record import AnyRecord, AverageRecord
from bayes_crm.answers.in_use import Inquiry, use_setting
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import At
from bayes_crm.errors import DataError, FitError, ModelError, warn
from bayes_crm.estimation import fitting
from bayes_crm.fits.predictions import CurvePlots, Predictions
from bayes_crm.intervals.interval import Interval
from bayes_crm.output import text
from bayes_crm.output.plots import fitted, lag_tables
from bayes_crm.output.plots.pairs import of_different_data, paired
from bayes_crm.spec.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A fit only hands its model back, so it does not need to import `Model`, which imports the fits.
ModelType = TypeVar("ModelType")


def _pair(record: FitRecord, other: object) -> tuple[list[FitRecord], list[str]]:
    """Return a fit and the one to compare it with, the classical one first, and any warnings."""
    if other is False:
        return [record], []
    if other is None or other is True:
        method = fitting.ESTIMATORS[record.method].counterpart
        try:
            pair = [record, fitting.fit(record.spec, record.frame, method, True, seed=0)]
        except (DataError, FitError, ModelError) as error:
            if not (record.earlier or isinstance(error, FitError)):
                raise
            missing = fitting.ESTIMATORS[method].product
            return [record], [f"These data give no {missing} to compare with this fit. {error}"]
    elif isinstance(other, Fit):
        pair = [record, other._record]
        if of_different_data(pair):
            raise ModelError(
                "The two fits are of different data, and a report is of one test. Fit both to "
                "the same data, or pass beside=False."
            )
    elif isinstance(other, CurvePlots) and isinstance(other._record, AverageRecord):
        raise ModelError(
            "An average of models has no parameters to show beside this fit's. Pass one of its "
            "members, as in beside=average.members[name]."
        )
    else:
        raise ModelError(f"beside must be another fit, True or False, not {other!r:.60}.")
    return sorted(pair, key=lambda fit: fitting.ESTIMATORS[fit.method].uses_priors), []


def _beside(record: FitRecord, other: CurvePlots | bool | None) -> Sequence[FitRecord]:
    """Return the fits to draw, and warn if one is absent."""
    if isinstance(other, CurvePlots) and isinstance(other._record, FitRecord):
        return paired(record, other._record)
    fits, notes = _pair(record, other)
    warn(notes)
    return fits


def unwrapped(source: Any) -> Any:
    """Return a fit's record, and anything else as it is."""
    return source._record if isinstance(source, Fit) else source


class Fit(Predictions, Generic[ModelType]):
    """A model fitted to data. Each plot takes ``ax=``, and returns the matplotlib Axes.

    Attributes
    ----------
    model : Model
        What was fitted.
    """

    _record: FitRecord

    def __init__(self, model: ModelType, record: FitRecord) -> None:
        self.model = model
        self._record = record

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.model, self._record)

    def __repr__(self) -> str:
        return text.fit_page(self._record).plain()

    def _repr_html_(self) -> str:
        return text.fit_page(self._record).html()

    def _with_counterpart(self) -> Sequence[AnyRecord]:
        return _beside(self._record, True)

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

    def plot_lag(
        self,
        beside: CurvePlots | bool = True,
        ax: Axes | None = None,
        *,
        name: str | None = None,
        at: At = None,
        change: int | None = None,
    ) -> Axes:
        """Draw the hazard across a change, above the lag's profile likelihood and posterior.

        A known lag has only the first of these two panels.

        Parameters
        ----------
        beside : fit, prior or bool
            What to draw too, or True as for `plot_survival`. False draws this one alone.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure. It becomes the lower panel, which is returned,
            and the hazard takes the upper half of its place.
        name : str, optional
            Which lag or coefficient, such as "2:lag", "lag[2]" or "log_lag[age]"; by default the
            first lag.
        at : dict or pandas.DataFrame, optional
            The units' covariates or profile; up to four settings are drawn together. By default,
            the most frequent schedule, and the median of each covariate in a formula for the lag.
        change : int, optional
            The number of the change in the schedule; by default the first that has this lag.

        Examples
        --------
        >>> ax = posterior.plot_lag(mle)
        """
        lag_tables.check(self._record, name, change)
        return lag_tables.plot(_beside(self._record, beside), ax, name, at, change)

    def plot_estimates(
        self,
        beside: CurvePlots | bool = True,
        ax: Axes | None = None,
        *,
        prob: float = 0.95,
        side: str = "both",
        interval: str | Mapping[str, str] = "auto",
    ) -> Axes:
        """Draw a forest plot of the estimates and intervals, MLE against Bayes.

        Parameters
        ----------
        beside, ax
            As for `plot_lag`.
        prob, side
            As for `survival`.
        interval : str or dict
            The method, as for `summary`. One name is for each fit that has that method. A dict is
            by the names in the legend, which also gives the kind of each fit's interval.

        Examples
        --------
        >>> ax = posterior.plot_estimates(mle, interval={"mle": "wald", "bayes": "equal"})
        """
        return fitted.estimates(_beside(self._record, beside), Interval(prob, side), interval, ax)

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
