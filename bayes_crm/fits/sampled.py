"""What a prior and a posterior have in common: draws, and the plot of their distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_crm.answers.record import FitRecord
from bayes_crm.errors import ModelError, warn
from bayes_crm.estimation.prior import prior_behind
from bayes_crm.fits.named_quantity import named_quantity
from bayes_crm.fits.per_draw import PerDraw
from bayes_crm.intervals.interval import Interval
from bayes_crm.output.plots.densities import densities
from bayes_crm.output.plots.pairs import check_time_units, for_units_of, of_different_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _named(own: FitRecord, beside: object) -> dict[str, FitRecord]:
    """Return the records to draw under their names in the legend, this one first."""
    name = "Prior" if own.method == "prior" else "Posterior"
    if beside is False or (beside is True and own.method == "prior"):
        return {name: own}
    if beside is True:
        prior = prior_behind(own)
        warn(note for note in prior.result.warnings if note not in own.result.warnings)
        return {name: own, "Prior": prior}
    if isinstance(beside, Sampled):
        other = "Prior" if beside._record.method == "prior" else "Posterior"
        if other == name:
            is_other_test = of_different_data([own, beside._record])
            other = "Posterior of the other test" if is_other_test else f"Other {name.lower()}"
        return {name: own, other: beside._record}
    if not (isinstance(beside, Mapping) and all(isinstance(v, Sampled) for v in beside.values())):
        raise ModelError(
            "beside must be a prior or a posterior, a dict of them by name, True or False, not "
            f"{beside!r:.60}."
        )
    others = {str(key): each._record for key, each in beside.items()}
    unused = f"This {name.lower()}" if name in others else name
    own_name = next((key for key, record in others.items() if record is own), unused)
    return {own_name: own} | others


class Sampled:
    """The draws of a prior or of a posterior."""

    _record: FitRecord

    @property
    def seed(self) -> int:
        """The seed that reproduces these draws, whether it was given or not."""
        return self._record.posterior.seed

    @property
    def priors(self) -> dict[str, str]:
        """The prior that each parameter had, as text."""
        return dict(self._record.posterior.priors)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, chain after chain, with a column for each name in `params`."""
        return self._record.parameter_draws()

    @property
    def params(self) -> pd.Series:
        """The means, by name; the median where a heavy tail makes the mean unstable."""
        return self._record.estimates()

    @property
    def per_draw(self) -> PerDraw:
        """The answers as arrays with a row for each draw.

        Examples
        --------
        >>> print((posterior.per_draw.quantile(0.1) > 20).mean().round(1))  # P(B10 > 20)
        0.6
        """
        return PerDraw(self._record)

    def plot_distribution(
        self,
        quantity: str,
        *arguments: Any,
        beside: Sampled | Mapping[str, Sampled] | bool = True,
        prob: float = 0.95,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the density of one parameter or answer; for a posterior, beside its prior.

        Parameters
        ----------
        quantity : str
            A name in `params`; a derived quantity, such as "activation_energy"; a B-life, such as
            "B10" or "B10 at volts=2"; or the name of an answer, such as "reliability".
        *arguments, **options
            Those of the answer, such as the mission and ``at=``. They must ask for one number.
        beside : prior, posterior, dict or bool
            What to draw too. True is a posterior's own prior. A dict has several under their
            names for the legend, and may name this one too.
        prob : float
            The probability of the equal-tailed intervals in the legend.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = posterior.plot_distribution("lag")
        >>> ax = posterior.plot_distribution("B10", at={"volts": 2.25})
        >>> ax = posterior.plot_distribution("reliability", 50, beside=False)
        """
        interval = Interval(prob).checked()
        own = named_quantity(self._record, quantity, arguments, options)
        records = _named(self._record, beside)
        check_time_units(list(records.values()))
        draws = {}
        for name, record in records.items():
            if record is self._record:
                draws[name] = own.draws
            else:
                asked = for_units_of(record, self._record)
                draws[name] = named_quantity(asked, quantity, arguments, options).draws
        return densities(draws, own.label, own.link, interval, ax)
