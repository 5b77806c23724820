"""The counts of failures that a predictive check compares."""

from itertools import pairwise

import numpy as np

from bayes_crm.lifetime.timetable import Points, locate
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.rows import Sample
from bayes_crm.likelihood.strata import Strata, counts_by_step, groupings, stress_levels

_EARLY = 0.15  # the share of a step's expected failures that counts as early in it
_MOST_GROUPS = 24  # with more counts than this, some would always be flagged


class Tallies:
    """Counts a test's failures by step, just after each change, by stress level and by cause.

    `pilots` are replicates at the `typical` coefficients.
    """

    def __init__(self, likelihood: Likelihood, typical: np.ndarray, pilots: list[Sample]) -> None:
        self.changes = likelihood.population.changes
        self.causes = likelihood.layout.causes
        self.steps = self.changes.shape[1] + 1
        self.names = [f"failures in step {j + 1}" for j in range(self.steps)]
        self.names = self.names if self.steps > 1 else ["failures"]
        self.windows: np.ndarray | None = None
        if counts_by_step(likelihood):
            self._add_windows(likelihood, typical, pilots)
        else:
            self._cut_in_thirds(pilots)
        steps = self.steps
        self.levels: list[Strata] = []  # by cell
        by_unit = groupings(likelihood.spec, likelihood.patterns)
        by_cell = [strata._replace(group=strata.group.repeat(steps)) for strata in by_unit]
        for strata in (stress_levels(likelihood.spec, likelihood.patterns), *by_cell):
            if strata and strata.names and sum(len(s.names) for s in self.levels) < _MOST_GROUPS:
                self.levels.append(strata)
                self.names += [f"failures at {name}" for name in strata.names]
        self.names += [*(f"failures of cause {cause}" for cause in self.causes), "survivors"]
        # A step before the test can have no failure.
        self.skipped = int(
            self.windows is not None and self.steps > 1 and not self.changes[:, 0].any()
        )
        self.names = self.names[self.skipped :]

    def _cut_in_thirds(self, pilots: list[Sample]) -> None:
        """Let stretches of time that should hold equal numbers of failures stand for the steps."""
        times = np.concatenate([pilot.time[pilot.event] for pilot in pilots])
        thirds = np.quantile(times, [1 / 3, 2 / 3]) if len(times) else [pilots[0].time.max()]
        cuts = np.unique([float(f"{time:.3g}") for time in thirds])
        self.changes = np.tile(cuts, (len(self.changes), 1))
        self.steps = len(cuts) + 1
        middle = [f"from {a:g} to {b:g}" for a, b in pairwise(cuts)]
        self.names = [f"failures {x}" for x in (f"by {cuts[0]:g}", *middle, f"after {cuts[-1]:g}")]

    def _failures(self, sample: Sample) -> tuple[Sample, Points]:
        failed = sample.select(sample.event)
        return failed, locate(self.changes, failed.pattern, failed.time)

    def _add_windows(
        self, likelihood: Likelihood, typical: np.ndarray, pilots: list[Sample]
    ) -> None:
        """Settle the stretch that follows each change.

        Where the model has no lag, a step's first failures stand in: that is where one would show.
        """
        lag = likelihood.layout.lag_at(typical, likelihood.patterns)
        self.windows = np.append(0.0, np.resize(np.asarray(lag, dtype=float), self.steps - 1))
        failed, points = self._failures(Sample(*map(np.concatenate, zip(*pilots, strict=True))))
        for j in range(1, self.steps):
            lagged = self.windows[j] > 0
            inside = points.cell % self.steps == j
            if not lagged and inside.any():
                self.windows[j] = np.quantile(
                    points.elapsed[inside],
                    _EARLY,
                    method="inverted_cdf",
                    weights=failed.count[inside],
                )
            stretch = "lag" if lagged else f"first {self.windows[j]:.3g}"
            self.names.append(f"failures in the {stretch} of step {j + 1}")

    def __call__(self, sample: Sample) -> np.ndarray:
        """Return a count for each of `names`."""
        (failed, points) = self._failures(sample)
        causes = len(self.causes)
        step = points.cell % self.steps
        count = failed.count
        early = np.zeros(1)
        if self.windows is not None:
            early = np.bincount(step, count * (points.elapsed <= self.windows[step]), self.steps)
        return np.concatenate(
            [
                np.bincount(step, count, self.steps)[self.skipped :],
                early[1:],
                *(np.bincount(s.group[points.cell], count, len(s.names)) for s in self.levels),
                np.bincount(failed.cause + 1, count, causes + 2)[1 : causes + 1],
                [sample.count.sum() - count.sum()],
            ]
        )
