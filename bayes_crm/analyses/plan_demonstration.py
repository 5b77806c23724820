"""`plan_demonstration`: the test that demonstrates a reliability."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_crm._support.parallel import check_count
from bayes_crm.analyses.truth_argument import Truth, assumptions_from, time_unit_of
from bayes_crm.errors import ModelError, warn
from bayes_crm.planning.demonstration import Demonstration, Requirement, find_demonstration
from bayes_crm.planning.precision import one_number


def plan_demonstration(
    reliability: float,
    confidence: float,
    mission: float,
    *,
    duration: float | None = None,
    n: int | None = None,
    shape: float | None = None,
    failures: int = 0,
    truth: Truth | None = None,
    use: Mapping[str, Any] | None = None,
    at: Mapping[str, Any] | None = None,
) -> Demonstration:
    """Find the units, or the duration, needed to demonstrate a reliability with given confidence.

    Parameters
    ----------
    reliability, confidence, mission : float
        The claim: with this confidence, at least this fraction of units survive the mission.
    duration : float, optional
        How long each unit runs; by default, the mission. The number of units is then found.
    n : int, optional
        In place of `duration`, the number of units. The duration is then found.
    shape : float, optional
        The Weibull shape to assume if the test is longer or shorter than the mission. By default,
        the life distribution of `truth` is rescaled in time until it just meets the requirement.
    failures : int
        The largest number of failures with which the test is passed.
    truth : Given, Posterior or Model, optional
        As for `plan_test`. It gives the probability of passing, averaged over any uncertainty.
        With a posterior or priors and no `shape`, the result is the smallest test for which a pass
        gives the claim the probability `confidence`. If there is none, a warning says so.
    use, at : dict, optional
        The stress in use and that of the test, which need a `truth` with a life-stress law.

    Returns
    -------
    Demonstration
        With ``n``, ``duration``, ``acceleration``, ``chance_of_passing`` and, from a posterior,
        ``probability_before`` and ``probability_after``.

    Examples
    --------
    >>> crm.plan_demonstration(0.95, 0.9, mission=100, duration=200, shape=1.5).n
    16
    """
    requirement = Requirement(
        reliability=one_number("reliability", reliability, 1),
        confidence=one_number("confidence", confidence, 1),
        mission=one_number("mission", mission, np.inf),
        use=use,
        time_unit=time_unit_of(truth),
    )
    failures = check_count("failures", failures, 0)
    if n is not None and duration is not None:
        raise ModelError("Give n or duration, not both: the other one is computed.")
    if (use or at) and (truth is None or not use):
        raise ModelError(
            "An accelerated demonstration needs use=, and a truth= with a life-stress law."
        )
    assumptions = None if truth is None else assumptions_from(truth)
    test = find_demonstration(
        requirement, assumptions, duration=duration, n=n, shape=shape, failures=failures, at=at
    )
    warn(test.warnings)
    return test
