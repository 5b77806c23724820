"""The method `precision`, which planning values and a posterior share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bayes_crm.errors import warn
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.planning.precision import Precision, precision_of_plan
from bayes_crm.simulation.planned_test import Plan


class PrecisionMethod(ABC):
    """The expected precision of a future test."""

    @abstractmethod
    def _planned_test(
        self, n: int | Mapping[Any, int], table: Any, **stopping: Any
    ) -> tuple[Assumptions, Plan]: ...

    def precision(
        self,
        n: int | Mapping[Any, int],
        end: ArrayLike | None = None,
        *,
        p: float = 0.1,
        mission: float | None = None,
        use: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        removals: Mapping[float, int] | None = None,
        inspections: ArrayLike | None = None,
        covariates: pd.DataFrame | Mapping[str, Any] | None = None,
    ) -> Precision:
        """Return how precise a test would be, from its expected information.

        A posterior averages over its draws, and adds its own information to that of the test.

        Parameters
        ----------
        n, end, removals, inspections, covariates
            The test, as for `Given.simulate`. It must run to a fixed time.
        p : float
            The fraction failing, for the quantile of life to estimate; 0.1 for the B10 life.
        mission : float, optional
            Estimate instead the reliability over this time.
        use : dict, optional
            The stresses in use. By default, as tested.
        prob : float
            The probability of the interval whose ``ratio`` is given.

        Returns
        -------
        Precision
            With ``se``, ``ratio``, ``parameter_se`` and ``table``.

        Examples
        --------
        >>> truth.precision(64, 140, use={"volts": 2})
        Standard error of the log B10 life: 0.4838; ratio of upper to lower 95% bound: 6.66
         step  start  volts  units  failures  chance_of_none
            1      0   2.25     64    34.638               0
            2     96   2.44     64    18.301               0
        """
        assumptions, plan = self._planned_test(
            n, covariates, end=end, removals=removals, inspections=inspections
        )
        found = precision_of_plan(assumptions, plan, p, mission, use, prob)
        warn(found.warnings)
        return found
