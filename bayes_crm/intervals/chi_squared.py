"""The chi-squared bounds of qualification tests, for a hazard that is known but for one factor.

If the model expects E failures at some value of that factor, and r were seen, then the true factor
is at most χ²(1 − tail; 2r + 2)/2E times that value, and at least χ²(tail; 2r)/2E times it. These
are the exact bounds of a Poisson count. For an exponential, E is the rate times the time on test.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, counted
from bayes_crm.intervals.confidence import Confidence
from bayes_crm.intervals.measures import Measure, Quantiles
from bayes_crm.intervals.method import LOWER, UPPER
from bayes_crm.lifetime.curves import unit_hazards
from bayes_crm.likelihood.binding import Likelihood

_POINTS = 65  # between the bounds, since a density is not monotone in the factor
_NEAR_ZERO = 1e-12  # of the expected failures
_NOTABLE = 1.1  # a ratio of two bounds on the failure rate


class FailureCount(NamedTuple):
    """The failures that were seen, and how the expected number follows the one coefficient."""

    seen: float
    coef: np.ndarray
    log_expected: float  # at `coef`
    slope: float  # of that log

    def most_expected(self, tail: float) -> float:
        """Return the upper bound on the expected failures, χ²(1 − tail; 2r + 2)/2."""
        from scipy.special import gammainccinv

        return float(gammainccinv(self.seen + 1, tail))

    def least_expected(self, tail: float) -> float:
        """Return the lower bound, χ²(tail; 2r)/2."""
        from scipy.special import gammaincinv

        return float(gammaincinv(self.seen, tail)) if self.seen else 0.0

    def coefficients(self, expected: np.ndarray) -> np.ndarray:
        """Return the coefficient (values × 1) at which so many failures are expected."""
        return self.coef + (np.log(expected)[:, None] - self.log_expected) / self.slope


def _has_one_factor(likelihood: Likelihood) -> bool:
    """Whether the only free coefficient multiplies the hazard of every unit, at every time."""
    layout = likelihood.layout
    system = likelihood.population.system
    is_mixed = layout.causes or layout.levels or system.lots or layout.block("cure")
    if layout.size != 1 or is_mixed or layout.family.power is None:
        return False
    level = layout.block_at(0).parameter
    is_common = level in ("rate", "scale") and np.all(system.modes[0].design(level) == 1)
    return bool(is_common and not likelihood.sample.truncated.any())


def failure_count(likelihood: Likelihood) -> FailureCount | None:
    """Return the count, if the bounds apply. An inspected failure is put in mid-interval."""
    if not _has_one_factor(likelihood):
        return None
    sample = likelihood.sample
    coordinates = likelihood.coordinates
    coef = coordinates.reparameterization.coefficients(NUMPY, coordinates.start)
    times = np.array([np.where(sample.inspected, sample.middle, sample.time), sample.entry])

    def log_expected(coef: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            end, start = unit_hazards(likelihood.population, coef, sample.pattern, times)
        return float(np.log(sample.count @ (end - start)))

    here = log_expected(coef)
    return FailureCount(sample.failures, coef, here, log_expected(coef + 1) - here)


class ChiSquared(Confidence):
    """The least and greatest value of a quantity between those bounds."""

    def _around(self, measure: Measure) -> np.ndarray:
        if (count := failure_count(self.fit.likelihood)) is None:
            raise ModelError(
                "interval='chi_squared' needs an exponential, or a Weibull of known shape, with "
                "one rate or scale to estimate and every slope fixed; and no cure, lots, modes, "
                "latent stress or right truncation. Leave out interval=."
            )
        if self._crossed:
            raise ModelError("With interval='chi_squared', a bound needs a prob of at least 0.5.")
        tail = self.interval.tail
        least = max(count.least_expected(tail), _NEAR_ZERO)
        expected = np.linspace(least, count.most_expected(tail), _POINTS)
        coef = np.vstack([self.fit.estimate.coef, count.coefficients(expected)])
        values = np.hstack([measure.batched(run)(coef) for run in measure.runs(len(coef))])
        estimate = values[0]
        between = values[1:]
        if not count.seen:  # the factor may be 0, so whatever still moves goes to its limit
            with np.errstate(invalid="ignore"):
                change = between[0] - between[1]
            between[0] = np.where(np.abs(change) > 1e-6, np.copysign(np.inf, change), between[0])
        return np.array([estimate, between.min(axis=0), between.max(axis=0)])

    def _with_unreached(self, limits: np.ndarray, quantiles: Quantiles) -> np.ndarray:
        return limits


def optimism_warnings(
    likelihood: Likelihood, measure: Measure, limits: np.ndarray, tail: float
) -> list[str]:
    """Warn if a test that stopped at a set time has bounds well inside the chi-squared one."""
    sample = likelihood.sample
    last_failure = sample.time[sample.event & ~sample.inspected].max(initial=0.0)
    # A test that stops at a failure has 2r degrees of freedom, and the defaults cover that bound.
    if last_failure >= sample.time.max() or (count := failure_count(likelihood)) is None:
        return []
    nearly = np.array([count.most_expected(tail) / _NOTABLE])
    values = measure.values(count.coefficients(nearly))[0]
    rounding = 1e-9 * np.abs(np.nan_to_num(values, posinf=0.0))
    if not np.any((values < limits[LOWER] - rounding) | (values > limits[UPPER] + rounding)):
        return []
    seen = counted(round(count.seen), "failure")
    return [
        f"With {seen}, this bound is more optimistic than the chi-squared bound with 2r + 2 = "
        f"{2 * count.seen + 2:,.0f} degrees of freedom, which qualification reports use. For that "
        "bound, fit with model.mle(data) and ask with interval='chi_squared'."
    ]
