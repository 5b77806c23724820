"""An average of several fits, which answers and plots as one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

import pandas as pd

from bayes_crm.answers.average_record import AnyRecord, AverageRecord
from bayes_crm.answers.average_tables import member_table
from bayes_crm.answers.questions import Question
from bayes_crm.answers.scenario import Conditions
from bayes_crm.errors import ModelError, warn
from bayes_crm.fits.fit import Fit
from bayes_crm.fits.predictions import AnswerTables, Predictions
from bayes_crm.intervals.interval import Interval
from bayes_crm.output.average_text import average_page, average_warnings
from bayes_crm.output.plots.members import side_by_side

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REMEDIES = {
    "save": "Save each of its members; average_models gives the same average of the loaded fits.",
    "report": "A member's report, as in average.members[name].report(…), shows how far an "
    "extrapolated answer moves under other families. The command reports an average of families: "
    "--family weibull,lognormal --report FILE.",
    "summary": "Its members have different parameters. For a table of them all, use "
    "compare_estimates(**average.members); for the weights, print the average.",
}


class ByMember(AnswerTables):
    """What `Average.by_member` is. Its answers have a row for each member, and two more."""

    _record: AverageRecord

    def __init__(self, record: AverageRecord) -> None:
        self._record = record

    def _answer(
        self, question: Question, conditions: Conditions, interval: Interval
    ) -> pd.DataFrame:
        table, notes = member_table(self._record, question, conditions, interval)
        warn(notes)
        return table

    def __repr__(self) -> str:
        return f"The answers of each of {len(self._record.members)} models, as in .quantile(0.1)"

    if not TYPE_CHECKING:  # which would take any name as an attribute

        def __getattr__(self, name: str) -> NoReturn:
            message = f"by_member has no {name!r}."
            if name == "forecast" or name.startswith("plot"):
                message += (
                    f" Each member has its own, as in average.members[name].{name}(…). To draw a "
                    "table of by_member, use average.plot_members(table)."
                )
            raise AttributeError(message)


class Average(Predictions):
    """What `average_models` returns. Its answers and plots also take ``interval="envelope"``.

    Attributes
    ----------
    members : dict
        The fits, by name.
    """

    _record: AverageRecord

    def __init__(self, members: dict[str, Fit], record: AverageRecord) -> None:
        self.members = members
        self._record = record

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.members, self._record)

    def __repr__(self) -> str:
        return average_page(self._record).plain()

    def _repr_html_(self) -> str:
        return average_page(self._record).html()

    if not TYPE_CHECKING:  # which would take any name as an attribute

        def __getattr__(self, name: str) -> NoReturn:
            message = f"An average of models has no {name!r}."
            if name in _REMEDIES:
                message += f" {_REMEDIES[name]}"
            elif any(name in dir(fit) for fit in vars(self).get("members", {}).values()):
                message += f" Each member has its own, as in average.members[name].{name}."
            raise AttributeError(message)

    def _with_counterpart(self) -> Sequence[AnyRecord]:
        raise ModelError("For an average, beside must be a fit or another average, and not True.")

    @property
    def weights(self) -> pd.Series:
        """Each member's weight. They add up to 1."""
        return pd.Series(self._record.weighting.weights, name="weight")

    @property
    def criterion(self) -> str:
        """What the weights come from: "evidence", "loo", "aic" or "bic"."""
        return self._record.weighting.basis

    @property
    def ruled_out(self) -> list[str]:
        """The members that the envelope leaves out."""
        return list(self._record.weighting.ruled_out)

    @property
    def warnings(self) -> list[str]:
        """The problems found in the weights and in each member."""
        return average_warnings(self._record)

    @property
    def by_member(self) -> ByMember:
        """Any answer with a row for each member, for the average and for the envelope."""
        return ByMember(self._record)

    def plot_members(self, table: pd.DataFrame, ax: Axes | None = None) -> Axes:
        """Draw the members' answers side by side, with the average and the envelope.

        Parameters
        ----------
        table : pandas.DataFrame
            An answer of `by_member`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Examples
        --------
        >>> models = {"weibull": crm.Model(), "lognormal": crm.Model("lognormal")}
        >>> average = crm.average_models(data, **models)
        >>> ax = average.plot_members(average.by_member.quantile(0.01))
        """
        return side_by_side(table, ax)
