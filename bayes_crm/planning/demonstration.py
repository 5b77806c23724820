"""Tests that show a reliability by counting failures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from bayes_crm._support.parallel import check_count
from bayes_crm.answers import questions
from bayes_crm.answers.beliefs import Beliefs
from bayes_crm.answers.precision import one_number
from bayes_crm.answers.scenario import scenario, settings
from bayes_crm.errors import ModelError, warn
from bayes_crm.lifetime.curves import Curves
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.planning.truths import Truth, beliefs_of

_MOST_UNITS = 10**12


@dataclass(frozen=True)
class Demonstration:
    """What `plan_demonstration` returns.

    Attributes
    ----------
    n : int
        The number of units.
    duration : float
        How long each runs, at the stress of the test.
    failures : int
        The most that may fail.
    acceleration : float
        The time in use that a unit of time on test stands for.
    chance_of_passing : float or None
        Under the truth, if one was given.
    shows : str
        What passing shows, and what that assumes.
    """

    n: int
    duration: float
    failures: int
    acceleration: float
    chance_of_passing: float | None
    shows: str

    def __repr__(self) -> str:
        allowed = f"at most {self.failures}" if self.failures else "none"
        lines = [
            f"Run {self.n:,} units for {self.duration:.6g} each, and pass if {allowed} fail.",
            self.shows,
        ]
        if self.chance_of_passing is not None:
            lines.append(f"The chance of passing is {self.chance_of_passing:.3f}.")
        return "\n".join(lines)


def _units(beliefs: Beliefs, at: Mapping[str, Any] | None) -> Patterns:
    layout, (setting, *more) = beliefs.layout, settings(beliefs.layout.spec, at)
    if more:
        raise ModelError("use and at must each be one setting, such as {'volts': 2}.")
    units = beliefs.pilot.likelihood.patterns if beliefs.pilot else None
    if layout.spec.lot is not None:
        raise ModelError(
            "Units of one lot pass or fail together, so their count shows too little. Give a truth "
            "with no lots."
        )
    return scenario(layout, units, setting, None)


def _least_units(chance: float, failures: int, confidence: float) -> int:
    """Return the fewest units of which so few would seldom fail, if each had this chance."""
    low, high = failures, _MOST_UNITS
    while high - low > 1:
        n = (low + high) // 2
        passes = stats.binom.cdf(failures, n, chance) <= (1 - confidence) * (1 + 1e-12)
        low, high = (low, n) if passes else (n, high)
    if high == _MOST_UNITS:
        raise ModelError(
            "No number of units could show that. Test for longer, or at a higher stress."
        )
    return high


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
    """Find the units, or the duration, that show a reliability at a confidence.

    Parameters
    ----------
    reliability, confidence, mission : float
        What is to be shown: that with this confidence, at least this share outlast the mission.
    duration : float, optional
        How long each unit runs; by default, the mission. The number of units is then found.
    n : int, optional
        In place of `duration`, the number of units. The duration is then found.
    shape : float, optional
        The Weibull shape by which a test longer or shorter than the mission is judged. By default,
        the curve of `truth` is stretched in time until it just meets the requirement.
    failures : int
        The most failures with which the test is passed.
    truth : Given, Posterior or Model, optional
        As for `plan_test`. It gives the chance of passing, averaged over any uncertainty.
    use, at : dict, optional
        The stress in use and that of the test, which need a `truth` with a life-stress law.

    Returns
    -------
    Demonstration
        With ``n``, ``duration``, ``acceleration`` and ``chance_of_passing``.

    Examples
    --------
    >>> crm.plan_demonstration(0.95, 0.9, mission=100, duration=200, shape=1.5).n
    16
    """
    reliability, confidence = (
        one_number("reliability", reliability, 1),
        one_number("confidence", confidence, 1),
    )
    mission, failures = one_number("mission", mission, np.inf), check_count("failures", failures, 0)
    if n is not None and duration is not None:
        raise ModelError("Give n or duration, and the other is found.")
    if (use or at) and (truth is None or not use):
        raise ModelError("A raised stress needs use=, and a truth= with a life-stress law.")
    beliefs, acceleration = None if truth is None else beliefs_of(truth), 1.0
    if beliefs is not None:
        units = [_units(beliefs, at or use), _units(beliefs, use)]
        populations = [beliefs.layout.population(patterns) for patterns in units]
        tested, used = (Curves(population, beliefs.typical[None]) for population in populations)
        if at:
            factor = questions.acceleration_factor([0.5]).measure(populations)
            acceleration = factor.values(beliefs.typical[None]).item()
    if shape is None and beliefs is not None:
        stretch = used.time_at(np.array([-np.log(reliability)])).item() / mission
        assumed = "the shape of the curve"

        def gathered(time: float) -> float:
            return float(tested.total(np.array([time * stretch])).item())

        def time_for(total: float) -> float:
            return float(tested.time_at(np.array([total])).item() / stretch)

    elif shape is None and (n is not None or duration not in (None, mission)):
        raise ModelError("To trade units for time, give the Weibull shape=, or a truth=.")
    else:
        power = one_number("shape", 1.0 if shape is None else shape, np.inf)
        assumed = "" if shape is None else f"a Weibull shape of {power:g}"

        def gathered(time: float) -> float:
            return float(-np.log(reliability) * (acceleration * time / mission) ** power)

        def time_for(total: float) -> float:
            return float(mission / acceleration * (total / -np.log(reliability)) ** (1 / power))

    if n is None:
        duration = one_number("duration", mission if duration is None else duration, np.inf)
        n = _least_units(-np.expm1(-gathered(duration)), failures, confidence)
    else:
        n = check_count("n", n, failures + 1)
        duration = time_for(-np.log(stats.beta.isf(confidence, n - failures, failures + 1)))
    if not 0 < duration < np.inf or (shape is None and beliefs and np.isinf(stretch)):
        raise ModelError(
            "Under this truth too few units can ever fail. Give shape=, or more units."
        )
    chance = None
    if beliefs is not None:
        warn(beliefs.layout.warnings(*units))
        survival = questions.survival([duration]).measure(populations[:1]).values(beliefs.draws)
        chance = float(stats.binom.cdf(failures, n, 1 - survival).mean())
    assumed = " and ".join(
        filter(None, [assumed, f"an acceleration of {acceleration:.4g}" * bool(at)])
    )
    shows = f"That shows a reliability of {reliability:.6g} over {mission:g}"
    shows += f" with {100 * confidence:g}% confidence"
    return Demonstration(
        n,
        duration,
        failures,
        acceleration,
        chance,
        shows + f", taking {assumed} as known" * bool(assumed) + ".",
    )
