"""A new lot's lifetime, from a table of the average over its normal effect.

In a family of location and scale in log time, a unit of the median lot has S(t) = S₀(a), where
a = log H(t) of a Weibull on the same clock. If one SD of the effect moves a by s, a new lot has

    S(t) = ∫ S₀(a + s·z) φ(z) dz.

That depends on a and s alone, so one spline serves every model, time and draw. A sum over z
needs about 25·s nodes each time.
"""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_crm.engine.ops import LOG_HUGE, NUMPY, TINY
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.lifetime.lot_integral import Lots
from bayes_crm.lifetime.system import Mode, Predictor, System

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_STEEPEST = 30.0  # s; beyond it, the cap on a cumulative hazard is less than 10 SDs away
_FLATTEST = 1e-5  # s; below it, the lots differ by less than the table's error
_EARLIEST = np.log(TINY)  # a; outside these two, no unit has failed, or all have
_LATEST = LOG_HUGE - 10
_LOG_S = np.arange(np.log(_FLATTEST), np.log(_STEEPEST) + 0.5, 0.1)
_STEP = 0.05
_X = _STEP * np.arange(-154, 137)  # asinh(a/√(1 + s²)), with a margin at each end
_DEGREE = 5
_DROP = 32.0  # how far the log of an integrand falls before it is cut off
ROW_SIZE = len(_X)


def _log_tail(family: str, a: np.ndarray, s: np.ndarray, early: bool) -> np.ndarray:
    """Return log F if `early`, and otherwise log S, at each s (a column) and a (s × points).

    The integrand is log-concave, so bisection finds its peak and where it has died away.
    """
    standard = FAMILIES[family].standard_tail
    assert standard is not None

    def integrand(z: np.ndarray) -> np.ndarray:
        return standard(a + s * z, early) - 0.5 * z * z

    far = np.abs(a) / s + 40.0 + s
    low = -far
    high = far
    for _ in range(45):
        peak = 0.5 * (low + high)
        nudge = 1e-3 * (high - low)
        rising = integrand(peak + nudge) > integrand(peak - nudge)
        low = np.where(rising, peak - nudge, low)
        high = np.where(rising, high, peak + nudge)
    floor = integrand(peak) - _DROP
    ends = []
    for side in (-1, 1):
        reach = np.full(a.shape, np.sqrt(2 * _DROP))  # the normal's own
        for halving in range(1, 11):
            nearer = reach - np.sqrt(2 * _DROP) * 0.5**halving
            reach = np.where(integrand(peak + side * nearer) < floor, nearer, reach)
        ends.append(peak + side * reach)
    z, width = np.linspace(ends[0], ends[1], 30 + int(25 * s.max()), retstep=True)
    logs = NUMPY.logsumexp(np.moveaxis(integrand(z), 0, -1))
    return logs + np.log(width / np.sqrt(2 * np.pi))


def _log_cumulative(family: str, log_s: np.ndarray) -> np.ndarray:
    """Return rows of the table, each entry from whichever of F and S is the smaller."""
    s = np.exp(log_s)[:, None]
    a = np.sinh(_X) * np.hypot(1.0, s)
    log_failed = _log_tail(family, a[:, _X < 0], s, early=True)
    failed = np.maximum(np.exp(log_failed), TINY)
    early = log_failed + np.log(-np.log1p(-failed) / failed)
    return np.hstack([early, np.log(-_log_tail(family, a[:, _X >= 0], s, early=False))])


@cache
def _table(family: str) -> tuple["BSpline", np.ndarray]:
    """Return the spline from log s to the B-spline coefficients in x, and their basis.

    The basis takes the coefficients that overlap at a piece to those of its polynomial.
    """
    from scipy.interpolate import BSpline, make_interp_spline

    with np.errstate(all="ignore"):
        parts = np.array_split(_LOG_S, len(_LOG_S) // 5)
        table = np.vstack([_log_cumulative(family, part) for part in parts])
    along_x = make_interp_spline(_X, table.T, _DEGREE)
    even = BSpline(np.arange(-_DEGREE, _DEGREE + 2), np.eye(_DEGREE + 1), _DEGREE)
    places = np.linspace(0, 1, _DEGREE + 1)
    basis = np.linalg.solve(np.vander(places), even(places))
    return make_interp_spline(_LOG_S, along_x.c.T, _DEGREE), basis


class Averaged:
    """The average over the lots, at one steepness s for each vector of coefficients."""

    def __init__(self, family: str, steepness: np.ndarray) -> None:
        spline, self.basis = _table(family)
        self.rows = spline(np.log(np.clip(steepness, _FLATTEST, _STEEPEST)))
        self.spread = np.hypot(1.0, steepness)[:, None]

    def __call__(self, log_hazard: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a new lot's log hazard and cumulative hazard, from those of the clock."""
        a = np.log(np.maximum(total, TINY))
        inside = (a > _EARLIEST) & (a < _LATEST)
        a = np.where(inside, a, 0.0)
        place = (np.arcsinh(a / self.spread) - _X[0]) / _STEP
        piece = place.astype(int)
        within = place - piece
        first = piece + (ROW_SIZE * np.arange(len(self.rows)) - _DEGREE // 2)[:, None]
        flat = self.rows.ravel()
        overlapping = np.array([flat[k:].take(first) for k in range(_DEGREE + 1)])
        value, *lower_powers = np.tensordot(self.basis, overlapping, 1)
        slope = np.zeros(value.shape)
        for coefficient in lower_powers:  # Horner's rule, with the derivative
            slope = slope * within + value
            value = value * within + coefficient
        slope /= _STEP * np.sqrt(self.spread**2 + a * a)
        change = value - a + NUMPY.safe_log(slope)
        return log_hazard + change * inside, np.where(inside, NUMPY.grow(value), total)


class LotAverage(NamedTuple):
    """How a system that gives a clock gives a new lot's lifetime."""

    family: str  # whose standard distribution is averaged
    lots: Lots
    shape: Predictor | None  # at one cell, if it multiplies the effect

    def steepness(self, coef: np.ndarray) -> np.ndarray:
        log_shape = 0.0 if self.shape is None else self.shape.link(coef)[..., 0]
        return NUMPY.grow(self.lots.log_sd(coef) + log_shape)

    def at(self, coef: np.ndarray) -> Averaged:
        return Averaged(self.family, self.steepness(coef))


def _is_constant(predictor: Predictor) -> bool:
    tables = (x for x in (predictor.design, predictor.offset) if x is not None)
    return not predictor.higher_terms and not any(np.ptp(x, axis=-1).any() for x in tables)


def _as_weibull(system: System) -> Mode:
    """Return the one mode with a Weibull's shape in place of its own shape or sigma."""
    (mode,) = system.modes
    family = system.family
    predictors = {predictor.name: predictor for predictor in mode.predictors}
    own = predictors.pop(str(family.shape_name))
    design, offset = (None if x is None else family.steepness * x for x in (own.design, own.offset))
    shape = own._replace(name="shape", design=design, offset=offset)
    return mode._replace(predictors=(shape, *predictors.values()))


def tabulated(system: System, coef: np.ndarray) -> tuple[System, LotAverage] | None:
    """Return the clock and its average, if the table holds a new lot at all these coefficients."""
    family = system.family
    lots = system.lots
    assert lots is not None
    # A hazard that is a power of time is multiplied by the effect, under either rule.
    has_one_clock = family.power is not None or system.exposure or system.schedule is None
    if family.standard_tail is None or not has_one_clock:
        return None
    shape = None
    if family.shape_name is not None:
        system = system._replace(family=FAMILIES["weibull"], modes=(_as_weibull(system),))
        if lots.parameter == "scale":
            shape = system.modes[0].predictors[0]
            if not _is_constant(shape):
                return None
            shape = shape.select(slice(1))
    average = LotAverage(family.name, lots, shape)
    return (system, average) if average.steepness(coef).max() <= _STEEPEST else None
