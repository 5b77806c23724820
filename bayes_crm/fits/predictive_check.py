"""The result of a predictive check."""

from typing import TYPE_CHECKING

import pandas as pd

from bayes_crm.checks.predictive import LEVEL, Replayed
from bayes_crm.output import text
from bayes_crm.output.plots.model_checks import replicates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PredictiveCheck:
    """What `Posterior.predictive_check` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        For each statistic: ``observed``; ``expected``, ``lower`` and ``upper``, the mean and
        the central 95% of the replicates; and ``p_value``. That is two-sided for counts, with
        ties counted as half, and one-sided for the rest. Small values show lack of fit. A
        value of 0 means less than 1/replicates, and is printed so.
    censoring : str
        How the replicates were censored.
    """

    def __init__(self, replayed: Replayed) -> None:
        self._replayed = replayed
        self.table = replayed.table
        self.censoring = replayed.censoring

    @property
    def flagged(self) -> list[str]:
        """The statistics whose p-value is under 0.05."""
        return self._replayed.flagged

    @property
    def curves(self) -> pd.DataFrame:
        """The Kaplan-Meier curve of each replicate, one a column, indexed by time."""
        return pd.DataFrame(self._replayed.curves.T, pd.Index(self._replayed.grid, name="time"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the replicates' Kaplan-Meier curves around the observed one, with the p-values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = posterior.predictive_check(100).plot()
        """
        return replicates(self._replayed, ax)

    def _page(self) -> text.Page:
        count = len(self._replayed.curves)
        heading = [
            f"{self._replayed.source.capitalize()} predictive check",
            f"{count:,} replicates, {self.censoring}",
        ]
        return text.Page(heading, self._replayed.printed, {f"Flagged (p < {LEVEL})": self.flagged})

    def __repr__(self) -> str:
        return self._page().plain()

    def _repr_html_(self) -> str:
        return self._page().html()
