"""The result of `plan_test`."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_crm.answers.in_use import in_words
from bayes_crm.model import Model
from bayes_crm.planning import sensitivity, simulate_plan
from bayes_crm.planning.design_search import NO_GAIN, Optimum, Problem, as_good_without_steps
from bayes_crm.planning.designs import DesignSpace, patterns_for
from bayes_crm.planning.precision import Aim, Precision, precision_of
from bayes_crm.simulation.information import Watching
from bayes_crm.spec.steps import Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class TestPlan(Precision):
    """What `plan_test` returns: a test, with the attributes of its `Precision`.

    Attributes
    ----------
    n : int
        The number of units.
    end : float
        When the test stops; inf if it runs until all have failed.
    time_unit : str or None
        The unit of `end` and of the change times, if the truth has data that name it.
    steps : Steps or None
        The schedule of a step test.
    covariates : pandas.DataFrame
        Each unit's constant stress and covariates, as `Given.simulate` takes them.
    model : Model
        The model to fit to the test's data.
    compromise : TestPlan or None
        For constant stress with a free level, the best plan with a fifth of the units half-way
        between the other two levels. It is less precise, but it can check the law.
    """

    __test__ = False
    n: int
    end: float
    time_unit: str | None
    steps: Steps | None
    covariates: pd.DataFrame
    model: Model
    compromise: "TestPlan | None"
    _search: tuple[Problem, Aim, DesignSpace, Optimum] = field(repr=False)

    def __repr__(self) -> str:
        until = "all have failed" if np.isinf(self.end) else f"time {self.end:.5g}"
        text = f"Test {self.n:,} units until {until}."
        if np.isfinite(self.end) or self.steps is not None:
            text += f" Times are in {self.time_unit or 'the unit of the planning values'}."
        text += f"\n{super().__repr__()}"
        if self.compromise is None:
            return text
        other = Precision.__repr__(self.compromise)
        return f"{text}\n\nWith a third level, to check the life-stress law:\n{other}"

    def simulate(
        self,
        replicates: int = 500,
        *,
        estimator: str | None = None,
        seed: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Simulate and fit the test many times, to check its large-sample precision.

        From a posterior or priors, each test has its own true values, drawn from them. A pilot's
        data are fitted together with the test's.

        Parameters
        ----------
        replicates : int
            The number of simulated tests.
        estimator : {"mle", "bayes"}, optional
            By default "mle" for planning values, and "bayes" for a posterior or priors.
        seed, executor, progressbar
            As for `simulation_study`.

        Returns
        -------
        pandas.DataFrame
            Columns ``promised`` (by large-sample theory) and ``achieved``. ``se`` is the root mean
            squared error, and ``ratio`` the median ratio of the bounds. ``too_high`` is the
            fraction of lower bounds above the true value. ``failed`` is the fraction of tests
            with no finite estimate; the other rows leave those out.

        Examples
        --------
        >>> plan = crm.plan_test(truth, 64, 140, use={"volts": 2}, highest={"volts": 2.6})
        >>> plan.simulate(200, seed=1).round(3)
                  promised  achieved
        se           0.224     0.212
        ratio        2.403     2.532
        too_high     0.025     0.010
        failed       0.000     0.000
        """
        problem, aim, _, found = self._search
        runs = simulate_plan.RunOptions(replicates, estimator, seed, executor, progressbar)
        return simulate_plan.simulate_and_fit(problem, aim, found.design, self, runs)

    def plot(self) -> "tuple[Axes, Axes, Axes]":
        """Draw the schedule, and the error's sensitivity to the plan and the planning values.

        Returns
        -------
        tuple of matplotlib.axes.Axes
            Three, on one figure.

        Examples
        --------
        >>> axes = crm.plan_test(truth, 64, 140, use={"volts": 2}, kind="steps").plot()
        """
        from bayes_crm.output.plots.plan_plots import draw_plan

        problem, aim, space, found = self._search
        moved = sensitivity.if_moved(problem, aim, space, found, self.n)
        wrong = sensitivity.if_wrong(problem, aim, found.design, self.n)
        return draw_plan(self, found.design.schedules, self.end, self.time_unit, moved, wrong)


def _needless_steps(problem: Problem, found: Optimum, n: int) -> list[str]:
    level = as_good_without_steps(problem, found, n)
    if level is None:
        return []
    return [
        f"The best plan is not to step: with all units at {in_words(level) or 'the first level'} "
        f"for the whole test, the standard error is smaller or within {NO_GAIN:.0%} of this one. "
        "Test at that constant stress, unless you need the steps to check the model."
    ]


def make_plan(
    problem: Problem,
    aim: Aim,
    space: DesignSpace,
    found: Optimum,
    n: int,
    prob: float,
    time_unit: str | None,
    compromise: TestPlan | None = None,
) -> TestPlan:
    """Return the plan of a design."""
    assumptions = problem.assumptions
    schedules, shares = found.design
    patterns = patterns_for(assumptions, problem.fixed, schedules)
    units = np.round(n * shares).astype(int)
    watching = Watching(problem.inspections)
    precision = precision_of(assumptions, aim, patterns, problem.cohorts(units), watching, prob)
    warnings = (*_needless_steps(problem, found, n), *precision.warnings)
    steps = schedules[0] if len(schedules[0]) > 1 else None
    columns = dict(patterns.columns)
    if steps is None:
        columns |= {name: patterns.by_cell(name) for name in schedules[0].stresses}
    rows = pd.DataFrame(columns, index=range(len(units))).iloc[np.arange(len(units)).repeat(units)]
    keywords = assumptions.layout.spec.keywords() | {"steps": steps}
    model = Model(**keywords if steps else simulate_plan.without_lag(keywords))
    return TestPlan(
        **vars(replace(precision, warnings=warnings)),
        n=n,
        end=problem.end,
        time_unit=time_unit,
        steps=steps,
        covariates=rows.reset_index(drop=True),
        model=model,
        compromise=compromise,
        _search=(problem, aim, space, found),
    )
