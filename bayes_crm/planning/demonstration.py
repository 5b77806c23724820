"""Tests that demonstrate a reliability by counting failures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bayes_crm._support.console import printable_repr
from bayes_crm._support.parallel import check_count
from bayes_crm.answers import questions
from bayes_crm.answers.in_use import in_words
from bayes_crm.answers.scenario import given_as, settings
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.likelihood.setting import scenario
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.planning.claim import Claim
from bayes_crm.planning.precision import one_number

_MOST_UNITS = 10**12
_UNLIKELY = 0.1  # a chance of passing
_TOO_FEW_CAN_FAIL = (
    "With this truth=, too few units can ever fail, as when the cure fraction is large. Give "
    "shape=, or more units."
)


def _time(time: float, unit: str | None) -> str:
    return f"{time:.6g} {unit}" if unit else f"{time:.6g}"


def _place(setting: Mapping[str, Any] | None) -> str:
    return f" at {in_words(dict(setting))}" if setting else ""


class Requirement(NamedTuple):
    """What the test must demonstrate."""

    reliability: float
    confidence: float
    mission: float
    use: Mapping[str, Any] | None
    time_unit: str | None

    def in_words(self) -> str:
        mission = _time(self.mission, self.time_unit)
        return f"a reliability of {self.reliability:.6g} over {mission}{_place(self.use)}"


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
        The largest number of failures with which the test is passed.
    acceleration : float
        The acceleration factor: life in use divided by life on test.
    chance_of_passing : float or None
        The probability of passing, if `truth` was given.
    shows : str
        What passing shows, and what that assumes.
    at : dict
        The stress of the test, if one was given.
    time_unit : str or None
        The unit of `duration` and of the mission, if the data of `truth` name it.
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
            lines.append(f"The probability of passing is {self.chance_of_passing:.3f}.")
            if self.time_unit is None:
                lines.append("Times are in the time unit of the model.")
        return "\n".join([*lines, *self.warnings])


def _units(assumptions: Assumptions, at: Mapping[str, Any] | None) -> Patterns:
    layout = assumptions.layout
    setting, *more = settings(layout.spec, at)
    if more:
        raise ModelError("use and at must each be one setting, such as {'volts': 2}.")
    units = assumptions.pilot.likelihood.patterns if assumptions.pilot else None
    if layout.spec.lot is not None:
        raise ModelError(
            "A demonstration test assumes independent units, but units of one lot are correlated. "
            "Give a truth= without lots."
        )
    return scenario(layout, units, setting, None)


def _least_units(chance: float, failures: int, confidence: float) -> int:
    """Return the fewest units that pass with probability at most 1 − `confidence`."""
    low, high = failures, _MOST_UNITS
    while high - low > 1:
        n = (low + high) // 2
        passes = stats.binom.cdf(failures, n, chance) <= (1 - confidence) * (1 + 1e-12)
        low, high = (low, n) if passes else (n, high)
    if high == _MOST_UNITS:
        raise ModelError(
            "No number of units can demonstrate that reliability. Increase the duration or the "
            "stress."
        )
    return high


def _resize(
    test: Demonstration, claim: Claim, confidence: float, finds_units: bool
) -> Demonstration | None:
    """Return the smallest test after whose pass the claim has that probability, if there is one."""
    if finds_units:
        n = claim.least_units(test.duration, confidence)
        return None if n is None else replace(test, n=n)
    duration = claim.least_duration(test.n, confidence, test.duration)
    return None if duration is None else replace(test, duration=duration)


def _with_probabilities(
    test: Demonstration, claim: Claim, requirement: Requirement, is_resized: bool
) -> Demonstration:
    """Return the test with the claim's probabilities, and a conclusion that agrees with them."""
    aim = requirement.in_words()
    confidence = requirement.confidence
    before = claim.probability
    after = claim.passing(test.n, test.duration).probability
    change = f"probability is {before:.3f} before the test, and {after:.3f} after a pass."
    if is_resized:
        shows = f"That shows {aim}: the claim's {change}"
    elif after >= confidence:
        shows = f"{test.shows} Allowing for the uncertainty of all parameters, the claim's {change}"
    else:
        shows = f"That does not show {aim}: the claim's {change}"
    if before >= confidence:
        shows += " So the claim is probable enough with no test."
    return replace(test, shows=shows, probability_before=before, probability_after=after)


def _claim_warnings(
    test: Demonstration, claim: Claim, confidence: float, was_searched: bool
) -> list[str]:
    """Return warnings of a test that does not support its claim."""
    before = claim.probability
    found = claim.passing(test.n, test.duration)
    notes = []
    if not found.probability >= confidence:
        words = (
            f"This test does not reach {100 * confidence:g}%: after a pass, the claim's "
            f"probability is only {found.probability:.2f}."
        )
        if found.probability < before:
            words += (
                f"A pass even lowers the probability (from {before:.2f}), because it suggests that "
                "the acceleration factor is smaller."
            )
        if was_searched and before < confidence:
            words += " No larger or smaller test at this stress was found that reaches it."
        remedy = "Test nearer to the conditions of use, or claim a lower reliability."
        if not was_searched:
            remedy = "Leave out shape= to choose the test size by that probability."
        notes.append(f"{words} {remedy}")
    if not found.is_precise:
        notes.append(
            "So few draws would pass this test that the claim's probability after a pass has a "
            "large Monte Carlo error. Sample more draws, or claim a lower reliability."
        )
    return notes


def _unlikely_pass(sized: Demonstration, usual: Demonstration, claim: Claim) -> list[str]:
    """Warn if the test that is large enough can hardly be passed."""
    chance = claim.passing(sized.n, sized.duration).chance
    if chance >= _UNLIKELY:
        return []
    return [
        f"This test is unlikely to be passed (probability {chance:.2g}), and no smaller test at "
        f"this stress supports the claim. The classical test, {usual.n:,} units for "
        f"{_time(usual.duration, usual.time_unit)}, would change the claim's probability from "
        f"{claim.probability:.2f} to {claim.passing(usual.n, usual.duration).probability:.2f}. "
        "Test nearer to the conditions of use, allow more failures, or claim a lower reliability."
    ]


def _acceleration_interval(accelerations: np.ndarray) -> str:
    low, high = np.nanquantile(accelerations, [0.025, 0.975], method="nearest")
    return f"The 95% credible interval of the acceleration factor is {low:,.3g} to {high:,.4g}."


class _LimitingCurve(NamedTuple):
    """The life on test of a product that only just meets the requirement."""

    cumulative_hazard: Callable[[float], float]
    time_at: Callable[[float], float]  # its inverse


def _weibull_curve(requirement: Requirement, shape: float, acceleration: float) -> _LimitingCurve:
    mission = requirement.mission
    allowed = -np.log(requirement.reliability)
    return _LimitingCurve(
        lambda time: float(allowed * (acceleration * time / mission) ** shape),
        lambda hazard: float(mission / acceleration * (hazard / allowed) ** (1 / shape)),
    )


def _stretched_curve(
    requirement: Requirement, coef: np.ndarray, tested: Population, used: Population
) -> _LimitingCurve:
    """Return the assumed curve, with time rescaled so that it just meets the requirement."""
    allowed = np.array([-np.log(requirement.reliability)])
    stretch = Curves(used, coef[None]).time_at(allowed).item() / requirement.mission
    if np.isinf(stretch):
        raise ModelError(_TOO_FEW_CAN_FAIL)
    on_test = Curves(tested, coef[None])
    return _LimitingCurve(
        lambda time: float(on_test.total(np.array([time * stretch])).item()),
        lambda hazard: float(on_test.time_at(np.array([hazard])).item() / stretch),
    )


def _binomial_test(
    requirement: Requirement,
    curve: _LimitingCurve,
    n: int | None,
    duration: float | None,
    failures: int,
) -> tuple[int, float]:
    """Return the units and the duration of the classical test, given at most one of the two."""
    if n is None:
        duration = requirement.mission if duration is None else duration
        duration = one_number("duration", duration, np.inf)
        chance = -np.expm1(-curve.cumulative_hazard(duration))
        return _least_units(chance, failures, requirement.confidence), duration
    n = check_count("n", n, failures + 1)
    survival = stats.beta.isf(requirement.confidence, n - failures, failures + 1)
    duration = curve.time_at(-np.log(survival))
    if not 0 < duration < np.inf:
        raise ModelError(_TOO_FEW_CAN_FAIL)
    return n, duration


def _conclusion(requirement: Requirement, assumed: list[str]) -> str:
    """Return what a pass of the classical test demonstrates."""
    text = f"That shows {requirement.in_words()} with {100 * requirement.confidence:g}% confidence"
    return f"{text}, assuming {' and '.join(assumed)}." if assumed else f"{text}."


def _with_uncertainty(
    test: Demonstration, claim: Claim, requirement: Requirement, may_resize: bool, finds_units: bool
) -> Demonstration:
    """Return the test for a posterior or priors, given the classical one."""
    confidence = requirement.confidence
    resized = None
    if may_resize and claim.probability < confidence:
        resized = _resize(test, claim, confidence, finds_units)
    notes = list(test.warnings)
    if resized is not None:
        notes += _unlikely_pass(resized, test, claim)
    test = _with_probabilities(resized or test, claim, requirement, is_resized=resized is not None)
    notes += _claim_warnings(test, claim, confidence, was_searched=may_resize)
    return replace(test, warnings=tuple(notes))


def find_demonstration(
    requirement: Requirement,
    assumptions: Assumptions | None,
    *,
    duration: float | None,
    n: int | None,
    shape: float | None,
    failures: int,
    at: Mapping[str, Any] | None,
) -> Demonstration:
    """Return the test that `plan_demonstration` describes. Its warnings are kept, not issued."""
    test_stress = at or requirement.use
    acceleration = 1.0
    if assumptions is not None:
        with given_as("use"):
            in_use = _units(assumptions, requirement.use)
        units = [_units(assumptions, test_stress), in_use]
        tested, used = (assumptions.layout.population(patterns) for patterns in units)
        if at:
            factor = questions.acceleration_factor([0.5]).measure([tested, used])
            acceleration = factor.values(assumptions.typical[None]).item()

    if shape is not None:
        shape = one_number("shape", shape, np.inf)
        curve = _weibull_curve(requirement, shape, acceleration)
        assumed = [f"a Weibull shape of {shape:g}"]
    elif assumptions is not None:
        curve = _stretched_curve(requirement, assumptions.typical, tested, used)
        assumed = ["the shape of the life distribution"]
    elif n is None and duration in (None, requirement.mission):
        curve = _weibull_curve(requirement, 1.0, acceleration)  # any shape gives the same test
        assumed = []
    else:
        raise ModelError(
            "For a test that is longer or shorter than the mission, give the Weibull shape=, or "
            "a truth=."
        )
    if at:
        assumed.append(f"an acceleration factor of {acceleration:.4g}")

    test = Demonstration(
        *_binomial_test(requirement, curve, n, duration, failures),
        failures=failures,
        acceleration=acceleration,
        chance_of_passing=None,
        shows=_conclusion(requirement, assumed),
        at=dict(test_stress or {}),
        time_unit=requirement.time_unit,
    )
    if assumptions is None:
        return test

    draws = assumptions.draws
    claim = Claim(draws, used, tested, requirement.reliability, requirement.mission, failures)
    test = replace(test, warnings=tuple(assumptions.layout.warnings(*units)))
    if len(draws) > 1:
        test = _with_uncertainty(
            test, claim, requirement, may_resize=shape is None, finds_units=n is None
        )
        if at:
            interval = _acceleration_interval(factor.values(draws))
            test = replace(test, shows=f"{test.shows} {interval}")
    return replace(test, chance_of_passing=claim.passing(test.n, test.duration).chance)
