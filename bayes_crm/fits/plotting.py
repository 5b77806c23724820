"""The plots of one fit: this gathers their tables."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers import questions, units
from bayes_crm.answers.measures import check_prob
from bayes_crm.answers.scenario import outside, scenario, settings
from bayes_crm.errors import FitWarning, ModelError, suggest
from bayes_crm.fits.base import LIMITS, Fitted
from bayes_crm.fits.curves import At
from bayes_crm.likelihood.binding import occupied
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.rows import Sample
from bayes_crm.output.plots import curves, diagnostics
from bayes_crm.spec.description import covariates, find, label, stress_names, variables
from bayes_crm.spec.steps import Steps

_MOST_GROUPS = 7
_POINTS = 120


class _Group(NamedTuple):
    name: str
    patterns: Patterns
    sample: Sample | None


class Plotted(Fitted):
    """A fit with its plots. Each takes ``ax=``, and returns the matplotlib Axes."""

    _label: str

    def _marks(self, schedules: tuple[Steps, ...] | None = None) -> list[tuple[float, float]]:
        """Return each change time with its lag."""
        lags = self._layout.lags
        lag = self._typical[lags].max() if lags else self.model.lag
        marks: dict[float, float] = {}
        for schedule in schedules or self._likelihood.patterns.schedules:
            marks |= dict(zip(schedule.at, np.resize(lag, len(schedule.at)), strict=True))
        return sorted(marks.items())

    def _natural_groups(self) -> str | None:
        used = ["profile"] if len(self.model.schedules) > 1 else covariates(self.model)
        column = find(used[0], self._frame.columns) if len(used) == 1 else None
        few = column is not None and self._frame[column].nunique(dropna=False) <= _MOST_GROUPS
        return column if few else None

    def _groups(self, by: str | bool | None, at: At, steps: Steps | None) -> list[_Group]:
        likelihood = self._likelihood
        if at is not None or steps is not None:
            if by:
                raise ModelError(
                    "by= groups the data, and at= or steps= asks of other units; use one."
                )
            groups = []
            for setting in settings(self.model, at):
                asked = scenario(self._layout, likelihood.patterns, setting, steps)
                beyond = outside(
                    self.model,
                    likelihood.patterns,
                    likelihood.coordinates.life_tables[0].reached,
                    asked,
                )
                name = ", ".join(f"{k} = {label(v)}" for k, v in setting.items()) or "New schedule"
                groups.append(_Group(name + " (extrapolated)" * bool(beyond), asked, None))
            return groups
        by = self._natural_groups() if by is None else by
        if not by:
            return [_Group("", likelihood.patterns, likelihood.sample)]
        known = [c for c in self._frame.columns if c not in ("time", "event", "cause", "last_ok")]
        if (column := find(str(by), known)) is None:
            raise ModelError(f"The units cannot be grouped by {by!r}. {suggest(str(by), known)}")
        codes, values = pd.factorize(
            occupied(self._frame)[column], sort=True, use_na_sentinel=False
        )
        if len(values) > 2 * _MOST_GROUPS:
            raise ModelError(
                f"{by!r} has {len(values):,} values, too many to draw. Choose some with at=."
            )
        parts = [likelihood.part(np.flatnonzero(codes == code)) for code in range(len(values))]
        names = [f"{column} unknown" if pd.isna(v) else f"{column} = {label(v)}" for v in values]
        return [_Group(name, p.patterns, p.sample) for name, p in zip(names, parts, strict=True)]

    def _times(self, group: _Group, log: bool) -> np.ndarray:
        """Return where to draw a group's curve: over its data, or until most have failed."""
        sample = group.sample or self._likelihood.sample
        seen = sample.time[sample.event] if sample.event.any() else sample.time[sample.time > 0]
        first, last = seen.min(initial=self._likelihood.sample.time.max()) / 2, sample.time.max()
        if group.sample is None:
            population = self._population(group.patterns, 10 * len(group.patterns.share))
            early, late = (
                questions.quantile([0.005, 0.95])
                .measure([population])
                .values(self._typical[None])[0]
            )
            first, last = (early, late) if late < 1e6 * last else (min(first, early), 2 * last)
        last = max(last, 2 * first)
        grid = np.geomspace(first, last, _POINTS) if log else np.linspace(last / 500, last, _POINTS)
        corners = np.array(
            [(c, c * (1 + 1e-9), c + lag) for c, lag in self._marks(group.patterns.schedules)]
        )
        return np.union1d(grid, corners[(corners > grid[0]) & (corners < last)])

    def _curves(
        self, ask: Callable[[Any], questions.Question], groups: list[_Group], log: bool, prob: float
    ) -> list[curves.Curve]:
        found = []
        for name, patterns, sample in groups:
            time = self._times(_Group(name, patterns, sample), log)
            question, observed = ask(time), None
            population = self._population(patterns, question.work(len(patterns.share)))
            limits = self._settle(question, [population], check_prob(prob))
            if sample is not None and ask is not questions.hazard:
                # Under truncation the data's curve is conditional; hang it on the fitted one.
                window = [sample.entry.min(), sample.limit.max()]
                ends = questions.survival(window).measure([population])
                top, bottom = ends.values(self._typical[None])[0]
                observed = sample.empirical().between(top, bottom * (window[1] < np.inf))
            table = pd.DataFrame(limits.T, time, LIMITS)
            last = np.nan if sample is None else sample.time.max()
            found.append(curves.Curve(name or self._label, table, observed, last))
        return found

    def _caption(self, prob: float) -> str:
        return f"{self._title.partition(' (')[0]}, with {100 * prob:g}% pointwise band"

    def _over_time(
        self, ask: Any, what: str, by: Any, at: At, steps: Steps | None, prob: float, ax: Any
    ) -> Any:
        groups = self._groups(by, at, steps)
        lasts = [self._times(group, False)[-1] for group in groups]
        log = max(lasts) > 15 * min(lasts)
        marks = self._marks(tuple(s for g in groups for s in g.patterns.schedules))
        sample = self._likelihood.sample
        empirical = "Turnbull" if (sample.inspected | sample.truncated).any() else "Kaplan-Meier"
        drawn = self._curves(ask, groups, log, prob)
        return curves.over_time(drawn, what, empirical, marks, log, self._caption(prob), ax)

    def plot_survival(
        self,
        ax: Any = None,
        *,
        by: str | bool | None = None,
        at: At = None,
        steps: Steps | None = None,
        prob: float = 0.95,
    ) -> Any:
        """Draw the survival curve and its band over Kaplan-Meier, with changes and lags marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        by : str or False, optional
            A column whose groups get a curve each. By default the profile, or a sole
            covariate with few values; False pools all units.
        at, steps, prob
            As for `survival`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._over_time(questions.survival, "Survival probability", by, at, steps, prob, ax)

    def plot_hazard(
        self,
        ax: Any = None,
        *,
        by: str | bool | None = None,
        at: At = None,
        steps: Steps | None = None,
        prob: float = 0.95,
    ) -> Any:
        """Draw the hazard and its band. The arguments are those of `plot_survival`."""
        return self._over_time(questions.hazard, "Hazard", by, at, steps, prob, ax)

    def plot_cumulative_hazard(
        self,
        ax: Any = None,
        *,
        by: str | bool | None = None,
        at: At = None,
        steps: Steps | None = None,
        prob: float = 0.95,
    ) -> Any:
        """Draw the cumulative hazard and its band. The arguments are those of `plot_survival`."""
        return self._over_time(
            questions.cumulative_hazard, "Cumulative hazard", by, at, steps, prob, ax
        )

    def plot_probability(
        self,
        ax: Any = None,
        *,
        by: str | bool | None = None,
        at: At = None,
        steps: Steps | None = None,
        prob: float = 0.95,
    ) -> Any:
        """Draw on Weibull probability paper. The arguments are those of `plot_survival`."""
        groups = self._groups(by, at, steps)
        marks = self._marks(tuple(s for g in groups for s in g.patterns.schedules))
        drawn = self._curves(questions.survival, groups, True, prob)
        return curves.probability_paper(drawn, marks, self._caption(prob), ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw the Cox-Snell residuals against their own cumulative hazard.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        residuals = units.cox_snell(self._likelihood, self._typical)
        unseen = np.exp(-residuals.limit.max())
        return diagnostics.residuals(residuals.empirical().between(1.0, unseen), ax)

    def _laws(self) -> list[str]:
        """Return the numeric stresses and covariates along which the fit can speak."""
        encoders = self._layout.encoders.values()
        names = [v for v in variables(self.model) if not any(v in e.categories for e in encoders)]
        free = "step" in variables(self.model)
        return [
            v for v in names if v != "step" and not (free and find(v, stress_names(self.model)))
        ]

    def plot_life_stress(
        self,
        stress: str | None = None,
        ax: Any = None,
        *,
        p: Any = (0.1, 0.5),
        use: float | None = None,
        at: dict[str, Any] | None = None,
        prob: float = 0.95,
        cause: object = None,
    ) -> Any:
        """Draw quantiles of life against a stress that is held constant.

        Parameters
        ----------
        stress : str, optional
            A stress or covariate in a formula; by default the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        p : float or array_like
            The shares failed, a curve for each.
        use : float, optional
            The stress in use, to which the curves are extended.
        at : dict, optional
            One value for each of the other stresses.
        prob, cause
            As for `survival`.
        """
        likelihood, laws = self._likelihood, self._laws()
        if not laws or (name := find(stress or laws[0], laws)) is None:
            raise ModelError(
                "Life against stress needs a law in that stress, such as scale='log(volts)' "
                f"with shape='1'. {suggest(stress or '', laws)}"
            )
        by_cell = likelihood.patterns.by_cell(name).astype(float)
        tested = by_cell[likelihood.coordinates.life_tables[0].reached > 0]
        ends = [tested.min(), tested.max(), *([] if use is None else [use])]
        grid, shares = np.linspace(min(ends), max(ends), 31), np.ravel(questions.numbers("p", p, 1))
        if len(settings(self.model, at)) > 1:
            raise ModelError("Here at takes one value for each of the other stresses.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the plot shades what was tested
            table = self.quantile(shares, at={**(at or {}), name: grid}, prob=prob, cause=cause)
        limits = table[list(LIMITS)].to_numpy().reshape(len(grid), len(shares), 3)
        drawn = [
            curves.Curve(f"B{100 * s:g} life", pd.DataFrame(limits[:, i], grid, LIMITS))
            for i, s in enumerate(shares)
        ]
        levels = by_cell.reshape(-1, likelihood.patterns.steps)
        held = ((np.ptp(levels, axis=1) == 0) & (likelihood.patterns.level < 0))[
            likelihood.sample.pattern
        ]
        own = likelihood.sample.select(held & (cause is None))
        points = pd.DataFrame(
            {"stress": levels[own.pattern, 0], "time": own.time, "event": own.event}
        )
        return curves.life_stress(drawn, name, (ends[0], ends[1]), points, self._caption(prob), ax)
