"""A fit beside its counterpart, MLE with Bayes: two plots and the report."""

import os
import warnings
from abc import abstractmethod
from typing import Any

from bayes_crm._support.files import check_target
from bayes_crm.errors import FitError, FitWarning, ModelError, suggest
from bayes_crm.fits.plotting import Plotted
from bayes_crm.output import text
from bayes_crm.output.plots import diagnostics


class Fit(Plotted):
    """What every kind of fit can do."""

    @abstractmethod
    def _counterpart(self) -> "Fit":
        """Return the same model fitted the other way: by Bayes, or by maximum likelihood."""

    def _beside(self, other: Any) -> list["Fit"]:
        """Return this fit and the one to set beside it, the classical one first."""
        if other is None or other is True:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", FitWarning)  # they stay in its own list
                    other = self._counterpart()
            except FitError:
                other = False
        if other is False:
            return [self]
        if not isinstance(other, Fit):
            raise ModelError(f"beside must be another fit, True or False, not {other!r:.60}.")
        if other._likelihood.sample.fingerprint() != self._likelihood.sample.fingerprint():
            raise ModelError(
                "The two fits are of different data, so they cannot stand side by side."
            )
        return sorted([self, other], key=lambda fit: hasattr(fit, "draws"))

    def plot_lag(
        self, beside: "Fit | bool" = True, ax: Any = None, *, name: str | None = None
    ) -> Any:
        """Draw the lag's profile likelihood beside its posterior.

        Parameters
        ----------
        beside : fit or bool
            The other fit. True fits the same model the other way; False draws this one alone.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        name : str, optional
            With failure modes, which lag, such as "2:lag"; by default the first.
        """
        lags = [self._layout.names[i] for i in self._layout.lags]
        if not lags or (name := name or lags[0]) not in lags:
            raise ModelError(
                f"This needs a lag that was fitted with lag='estimate'. {suggest(name or '', lags)}"
            )
        fits: list[Any] = [fit for fit in self._beside(beside) if name in fit._layout.names]
        profile = next((fit.profile(name) for fit in fits if hasattr(fit, "profile")), None)
        draws = next((fit.draws[name].to_numpy() for fit in fits if hasattr(fit, "draws")), None)
        if profile is None and draws is None:
            raise ModelError(
                "A least squares fit has no profile; set it beside an MLE or a posterior."
            )
        return diagnostics.lag(str(name), profile, draws, ax)

    def plot_estimates(
        self, beside: "Fit | bool" = True, ax: Any = None, *, prob: float = 0.95
    ) -> Any:
        """Draw a forest plot of the estimates and intervals, MLE against Bayes.

        Parameters
        ----------
        beside, ax
            As for `plot_lag`.
        prob : float
            The probability of the intervals.
        """
        fits = self._beside(beside)
        links = {
            n: link for f in fits for n, link in zip(f._layout.names, f._layout.links, strict=True)
        }
        return diagnostics.forest(text.labelled(fits, prob), links, prob, ax)

    def report(self, path: str | os.PathLike[str], beside: "Fit | bool" = True) -> None:
        """Write one self-contained HTML page: warnings, data, model, estimates, plots and checks.

        Parameters
        ----------
        path : path
            A file that is there already is replaced only once the new one is whole.
        beside : fit or bool
            The fit to set beside this one. True fits the same model the other way.
        """
        from bayes_crm.output import report

        check_target(path)
        fits = self._beside(beside)
        lacking = ["These data give no maximum likelihood estimate; model.mle(data) says why."]
        report.write(path, fits, lacking if len(fits) == 1 and beside is not False else [])
