"""Jeffreys's factor in the default prior under a law: √det I / b^k for each failure mode.

I is the expected information of the planned test about the mode's shape, level and slopes, given
any lag, among the units that can fail. With ΔH the cumulative hazard over a bin of time and Y the
units expected to reach that bin,

    I = Σ Y·∇ΔH·∇ΔHᵀ / (exp(ΔH) − 1).

b is the slope of the Weibull plot, d log H / d log t, as a geometric mean over the failures.
k is the number of coefficients that can shift the groups' log lives. √det I has a factor of b for
each, which makes bounds too narrow, as dividing a sum of squares by n and not by n − k does.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.priors.binned_test import BinnedTest, Groups, binned_test, groups_of, leverages
from bayes_crm.bayes.priors.rescaling import Rescaling, on_prior_scales
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.system import lives
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.reparameterization import Reparameterization

_STEP = 1e-6  # of the differences that stand for ∇, in working coordinates
_RIDGE = 1e-8  # keeps the determinant above 0 where the design cannot identify a coefficient
_CERTAIN = 200.0  # a cumulative hazard that no unit outlasts
_LEAST_INCREMENT = 1e-12  # of the cumulative hazard; a smaller one is rounding error
_LEAST_SLOPE = 1e-3
_MOST_EXACT = 5  # coordinates; with more, covariates enter by their leverage
_MOST_VARYING = 12  # terms of the stress that enter the determinant
_AT_ONCE = 200_000  # numbers in an array


class Terms(NamedTuple):
    """What one mode's factor is made of."""

    mode: int
    size: int  # of the determinant
    given: int  # its leading coordinates that have another prior, and whose share is left out
    power: int  # k
    leverage: (
        Array | None
    )  # for each bin, on the last of each group, of terms not in the determinant


class _Cumulative(NamedTuple):
    """One mode's cumulative hazard, by bin."""

    start: Array
    end: Array
    increment: Array
    changes: Array  # in the increment after each move: (..., moves, bins)


class Jeffreys(NamedTuple):
    """The factor, as a density of the quantities that the default priors are stated for."""

    test: BinnedTest
    reparameterization: Reparameterization
    moves: Array  # (1 + the largest size) × coordinates: none, and then a step along each
    modes: tuple[Terms, ...]
    rescalings: tuple[Rescaling, ...]

    @property
    def cost(self) -> int:
        """About how many numbers one evaluation holds in each array."""
        return len(self.moves) * self.test.cost

    def log_factor(self, xp: Ops, working: Array) -> Array:
        """Return the log of the factor at working coordinates, (..., size), up to a constant."""
        modes = self._cumulative_hazards(xp, working)
        total = -on_prior_scales(xp, self.rescalings, self.reparameterization, working)[1]
        for terms in self.modes:
            own = modes[terms.mode]
            log_at_risk = self.test.log_units - own.start
            for other in modes[: terms.mode] + modes[terms.mode + 1 :]:
                log_at_risk = log_at_risk - other.start - 0.5 * other.increment
            log_chance = xp.log1mexp(own.increment)
            root_weight = xp.exp(0.5 * (log_at_risk - own.increment - log_chance)) / _STEP
            rows = own.changes[..., : terms.size, :] * root_weight[..., None, :]
            total = total + _log_root_determinant(xp, rows, terms)
            if terms.power:
                failures = xp.exp(log_at_risk + log_chance) + 1e-100
                log_slope = (failures * _log_slopes(xp, own.end, self.test)).sum(axis=-1)
                total = total - terms.power * log_slope / failures.sum(axis=-1)
            if terms.leverage is not None:
                log_failing = xp.log1mexp(own.end + _LEAST_INCREMENT)
                total = total + 0.5 * (terms.leverage * log_failing).sum(axis=-1)
        return total

    def _cumulative_hazards(self, xp: Ops, working: Array) -> list[_Cumulative]:
        test = self.test
        found = []
        moved = working[..., None, :] + self.moves
        shape = (*(moved.shape[i] for i in range(moved.ndim - 1)), -1)
        coef = self.reparameterization.standardised(xp, moved.reshape((-1, moved.shape[-1])))
        for life in lives(xp, test.population.system, coef):
            end = life(test.ends).cumulative_hazard
            capped = xp.minimum(end, _CERTAIN)
            start = xp.take(capped, test.previous) * test.later
            increments = (capped - start).reshape(shape)
            increment = increments[..., 0, :]
            found.append(
                _Cumulative(
                    start.reshape(shape)[..., 0, :],
                    end.reshape(shape)[..., 0, :],
                    xp.maximum(increment, 0.0) + _LEAST_INCREMENT,
                    increments[..., 1:, :] - increment[..., None, :],
                )
            )
        return found

    def log_factors(self, coef: np.ndarray) -> np.ndarray:
        """Return the log of the factor at many coefficient vectors, on NumPy."""
        parts = np.array_split(coef, min(len(coef), 1 + len(coef) * self.cost // _AT_ONCE))
        with np.errstate(all="ignore"):
            working = (self.reparameterization.working(NUMPY, part) for part in parts)
            return np.concatenate([self.log_factor(NUMPY, part) for part in working])


def _log_root_determinant(xp: Ops, rows: Array, terms: Terms) -> Array:
    """Return log √det(rows·rowsᵀ) by Gram and Schmidt: the product of the residual lengths."""
    total = 0.0
    for j in range(terms.size):
        first = rows[..., 0, :]
        square = (first * first).sum(axis=-1) + _RIDGE
        if j >= terms.given:
            total = total + 0.5 * xp.log(square)
        if j + 1 < terms.size:
            rest = rows[..., 1:, :]
            first = first[..., None, :]
            rows = rest - ((rest * first).sum(axis=-1) / square[..., None])[..., None] * first
    return total


def _log_slopes(xp: Ops, cumulative: Array, test: BinnedTest) -> Array:
    """Return the log of d log H / d log t in each bin."""
    log_end = xp.safe_log(cumulative)
    slopes = xp.maximum(log_end - xp.take(log_end, test.previous), 0.0) / test.width
    return xp.take(xp.log(slopes + _LEAST_SLOPE), test.measured)


class Covered(NamedTuple):
    """The coordinates that one mode's factor concerns."""

    mode: int
    shape: list[int]
    given: list[int]  # levels that have another prior
    levels: list[int]
    slopes: list[int]


def _in_determinant(likelihood: Likelihood, covered: Covered) -> list[int]:
    """Return all the coordinates or, if they are many, all but those of covariates."""
    places = covered.given + covered.levels + covered.slopes + covered.shape
    if len(places) <= _MOST_EXACT:
        return places
    mode = likelihood.population.system.modes[covered.mode]
    varying = []
    for place in covered.given + covered.levels + covered.slopes:
        block = likelihood.coordinates.parameters[place].block
        term = mode.design(block.parameter)[place - block.start]
        changes = np.ptp(NUMPY.fold(term, likelihood.patterns.steps), axis=-1).any()
        if changes or place == block.start:
            varying.append(place)
    return varying[:_MOST_VARYING] + covered.shape


def _terms(
    likelihood: Likelihood, groups: Groups, bins: int, covered: Covered, exact: list[int]
) -> Terms:
    layout = likelihood.layout
    blocks = [block for block in likelihood.coordinates.centres if block.mode == covered.mode]
    places = [place for block in blocks for place in range(block.start, block.stop)]

    def leverage_of(chosen: list[int]) -> np.ndarray:
        return leverages(groups.design[np.isin(places, chosen)] * np.sqrt(groups.units))

    given = [place for place in covered.given if place in exact]
    shape = layout.block(layout.family.shape_name, covered.mode)
    has_free_shape = shape is not None and bool(shape.names)
    power = round(leverage_of(exact).sum() - leverage_of(given).sum()) if has_free_shape else 0
    leverage = None
    if not set(covered.levels + covered.slopes) <= set(exact):
        by_bin = np.zeros((len(groups.units), bins))
        everything = covered.given + covered.levels + covered.slopes
        by_bin[:, -1] = leverage_of(everything) - leverage_of(exact + covered.given)
        leverage = by_bin.ravel()
    return Terms(covered.mode, len(exact), len(given), power, leverage)


def jeffreys(
    likelihood: Likelihood, modes: list[Covered], rescalings: tuple[Rescaling, ...]
) -> Jeffreys:
    """Return the factor for some modes. `rescalings` are those of the coordinates in it."""
    groups = groups_of(likelihood)
    test = binned_test(likelihood, groups)
    exact = [_in_determinant(likelihood, covered) for covered in modes]
    moves = np.zeros((1 + max(map(len, exact)), likelihood.layout.size))
    for places in exact:  # the modes share no coordinate, so one move serves them all
        moves[1 + np.arange(len(places)), places] = _STEP
    bins = len(test.later) // len(groups.pattern)
    terms = tuple(
        _terms(likelihood, groups, bins, covered, places)
        for covered, places in zip(modes, exact, strict=True)
    )
    return Jeffreys(test, likelihood.coordinates.reparameterization, moves, terms, rescalings)
