"""Tests that show a reliability by counting failures."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from bayes_crm._support.console import printable_repr
from bayes_crm._support.parallel import check_count
from bayes_crm.analyses.truth_argument import Truth, assumptions_from, time_unit_of
from bayes_crm.answers import questions
from bayes_crm.answers.in_use import in_words
from bayes_crm.answers.scenario import scenario, settings
from bayes_crm.errors import ModelError, warn
from bayes_crm.lifetime.curves import Curves
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.planning.claim import Claim
from bayes_crm.planning.precision import one_number

_MOST_UNITS = 10**12
_UNLIKELY = 0.1  # a chance of passing


def _time(time: float, unit: str | None) -> str:
    return f"{time:.6g} {unit}" if unit else f"{time:.6g}"


def _place(setting: Mapping[str, Any] | None) -> str:
    return f" at {in_words(dict(setting))}" if setting else ""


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
    at : dict
        The stress of the test, if one was given.
    time_unit : str or None
        That of `duration` and the mission, if the truth's data name it.
    probability_before, probability_after : float or None
        From a posterior or priors, the claim's probability before the test and after a pass.
    warnings : tuple of str
        Why a pass may not support the claim.
    """

    n: int
    duration: float
    failures: int
    acceleration: float
    chance_of_passing: float | None
    shows: str
    at: dict[str, Any] = field(default_factory=dict, hash=False)
    time_unit: str | None = None
    probability_before: float | None = None
    probability_after: float | None = None
    warnings: tuple[str, ...] = ()

    __str__ = printable_repr

    def __repr__(self) -> str:
        allowed = f"at most {self.failures}" if self.failures else "none"
        run = f"for {_time(self.duration, self.time_unit)} each{_place(self.at)}"
        lines = [f"Run {self.n:,} units {run}, and pass if {allowed} fail.", self.shows]
        if self.chance_of_passing is not None:
            lines.append(f"The chance of passing is {self.chance_of_passing:.3f}.")
            lines += ["Times are in the model's own unit."] * (self.time_unit is None)
        return "\n".join([*lines, *self.warnings])


def _units(assumptions: Assumptions, at: Mapping[str, Any] | None) -> Patterns:
    layout, (setting, *more) = assumptions.layout, settings(assumptions.layout.spec, at)
    if more:
        raise ModelError("use and at must each be one setting, such as {'volts': 2}.")
    units = assumptions.pilot.likelihood.patterns if assumptions.pilot else None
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


def _sized(
    test: Demonstration, claim: Claim, confidence: float, finds_units: bool
) -> Demonstration | None:
    """Return the least test after whose pass the claim has that probability, if there is one."""
    if finds_units:
        n = claim.least_units(test.duration, confidence)
        return None if n is None else replace(test, n=n)
    duration = claim.least_duration(test.n, confidence, test.duration)
    return None if duration is None else replace(test, duration=duration)


def _judged(
    test: Demonstration, claim: Claim, confidence: float, aim: str, is_sized: bool
) -> Demonstration:
    """Return the test with the claim's probabilities, and with no promise that they deny."""
    before = claim.probability
    after = claim.passing(test.n, test.duration).probability
    change = f"probability is {before:.3f} before the test, and {after:.3f} after a pass."
    if is_sized:
        shows = f"That shows {aim}: the claim's {change}"
    elif after >= confidence:
        shows = f"{test.shows} With nothing taken as known, the claim's {change}"
    else:
        shows = f"That does not show {aim}: the claim's {change}"
    if before >= confidence:
        shows += " So the claim is probable enough with no test."
    return replace(test, shows=shows, probability_before=before, probability_after=after)


def _doubts(test: Demonstration, claim: Claim, confidence: float, was_searched: bool) -> list[str]:
    """Return warnings of a test that does not support its claim."""
    before, found, notes = claim.probability, claim.passing(test.n, test.duration), []
    if not found.probability >= confidence:
        words = (
            f"This test does not reach {100 * confidence:g}%: after a pass, the claim's "
            f"probability is only {found.probability:.2f}."
        )
        if found.probability < before:
            words += (
                f" A pass even counts against the claim ({before:.2f} before it), as it suggests "
                "that the stress accelerates failure less."
            )
        if was_searched and before < confidence:
            words += " No larger or smaller test at this stress was found that reaches it."
        remedy = "Test nearer to the conditions of use, or claim less."
        if not was_searched:
            remedy = "Leave out shape= to size the test by that probability."
        notes.append(f"{words} {remedy}")
    if not found.is_precise:
        notes.append(
            "So few of the draws would pass this test that the claim's probability after a pass "
            "is imprecise. Sample more draws, or claim less."
        )
    return notes


def _unlikely_pass(sized: Demonstration, usual: Demonstration, claim: Claim) -> list[str]:
    """Warn if the test that is large enough can hardly be passed."""
    chance = claim.passing(sized.n, sized.duration).chance
    if chance >= _UNLIKELY:
        return []
    return [
        f"This test is unlikely to be passed (chance {chance:.2g}), and no smaller one at this "
        f"stress supports the claim. The test for known values, {usual.n:,} units for "
        f"{_time(usual.duration, usual.time_unit)}, would take the claim's probability from "
        f"{claim.probability:.2f} to {claim.passing(usual.n, usual.duration).probability:.2f}. "
        "Test nearer to the conditions of use, allow more failures, or claim less."
    ]


def _spread(accelerations: np.ndarray) -> str:
    low, high = np.nanquantile(accelerations, [0.025, 0.975], method="nearest")
    return f"The acceleration lies between {low:,.3g} and {high:,.4g} (95% interval)."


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
        As for `plan_test`. It gives the chance of passing, averaged over any uncertainty. With a
        posterior or priors and no `shape`, the test is the least after whose pass the claim has
        the probability `confidence`. If no test reaches that, a warning says so.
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
    reliability, confidence = (
        one_number("reliability", reliability, 1),
        one_number("confidence", confidence, 1),
    )
    mission, failures = one_number("mission", mission, np.inf), check_count("failures", failures, 0)
    if n is not None and duration is not None:
        raise ModelError("Give n or duration, and the other is found.")
    if (use or at) and (truth is None or not use):
        raise ModelError("A raised stress needs use=, and a truth= with a life-stress law.")
    assumptions, acceleration = None if truth is None else assumptions_from(truth), 1.0
    if assumptions is not None:
        units = [_units(assumptions, at or use), _units(assumptions, use)]
        populations = [assumptions.layout.population(patterns) for patterns in units]
        tested, used = (Curves(population, assumptions.typical[None]) for population in populations)
        if at:
            factor = questions.acceleration_factor([0.5]).measure(populations)
            acceleration = factor.values(assumptions.typical[None]).item()
    if shape is None and assumptions is not None:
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

    finds_units = n is None
    if n is None:
        duration = one_number("duration", mission if duration is None else duration, np.inf)
        n = _least_units(-np.expm1(-gathered(duration)), failures, confidence)
    else:
        n = check_count("n", n, failures + 1)
        duration = time_for(-np.log(stats.beta.isf(confidence, n - failures, failures + 1)))
    if not 0 < duration < np.inf or (shape is None and assumptions and np.isinf(stretch)):
        raise ModelError(
            "Under this truth too few units can ever fail. Give shape=, or more units."
        )
    known = " and ".join(
        filter(None, [assumed, f"an acceleration of {acceleration:.4g}" * bool(at)])
    )
    unit = time_unit_of(truth)
    aim = f"a reliability of {reliability:.6g} over {_time(mission, unit)}{_place(use)}"
    shows = f"That shows {aim} with {100 * confidence:g}% confidence"
    shows += f", taking {known} as known." if known else "."
    test = Demonstration(
        n, duration, failures, acceleration, None, shows, at=dict(at or use or {}), time_unit=unit
    )
    if assumptions is None:
        return test
    claim = Claim(assumptions.draws, populations[1], populations[0], reliability, mission, failures)
    notes = assumptions.layout.warnings(*units)
    if len(assumptions.draws) > 1:
        sized = None
        if shape is None and claim.probability < confidence:
            sized = _sized(test, claim, confidence, finds_units)
        if sized is not None:
            notes += _unlikely_pass(sized, test, claim)
        test = _judged(sized or test, claim, confidence, aim, is_sized=sized is not None)
        notes += _doubts(test, claim, confidence, was_searched=shape is None)
        if at:
            spread = _spread(factor.values(assumptions.draws))
            test = replace(test, shows=f"{test.shows} {spread}")
    warn(notes)
    chance = claim.passing(test.n, test.duration).chance
    return replace(test, chance_of_passing=chance, warnings=tuple(notes))
