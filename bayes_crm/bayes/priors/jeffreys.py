"""Jeffreys's factor in the default prior under a law: √det I / b^k for each failure mode.

I is the expected information of the planned test about the mode's shape, level and slopes, given
any lag, among the units that can fail. With ΔH the cumulative hazard over a bin of time and Y the
units expected to reach that bin,

    I = Σ Y·∇ΔH·∇ΔHᵀ / (exp(ΔH) − 1).

b is the slope of the Weibull plot, d log H / d log t, as a geometric mean over the failures.
k is the number of coefficients that can shift the groups' log lives. √det I has a factor of b for
each, which makes bounds too narrow, as dividing a sum of squares by n and not by n − k does.

A prior that the user states on a life or a slope counts as one more measurement of that quantity,
and its information P is added to I. So a wide one gives the default's bounds, and a narrow one the
factor of the other parameters given that quantity.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.priors.binned_test import (
    BinnedTest,
    Groups,
    binned_test,
    distinct_blocks,
    groups_of,
    leverages,
)
from bayes_crm.bayes.priors.rescaling import Rescaling, on_prior_scales
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.system import lives
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.derived_quantities import Derived, from_stated, places_of, stated_values
from bayes_crm.likelihood.reparameterization import Reparameterization

_STEP = 1e-6  # of the differences that stand for ∇, in working coordinates
_RIDGE = 1e-8  # keeps the determinant above 0 where the design cannot identify a coefficient
_CERTAIN = 200.0  # a cumulative hazard that no unit outlasts
_LEAST_INCREMENT = 1e-12  # of the cumulative hazard; a smaller one is rounding error
_LEAST_SLOPE = 1e-3
_LARGEST_LEVEL = 300.0  # working units; an exponential overflows at about 700
_MOST_EXACT = 5  # coordinates; with more, covariates enter by their leverage
_MOST_VARYING = 12  # terms of the stress that enter the determinant
_AT_ONCE = 200_000  # numbers in an array

Shape = tuple[int, ...]


class Terms(NamedTuple):
    """What one mode's factor is made of."""

    mode: int
    size: int  # of the determinant
    given: int  # its leading coordinates that have another prior, and whose share is left out
    power: int  # k
    leverage: (
        Array | None
    )  # for each bin, on the last of each group, of terms not in the determinant
    precision_root: Array | None  # of P: the determinant's coordinates × the user's priors


class Stated(NamedTuple):
    """The values that have the user's priors, and replace working coordinates in a determinant."""

    mask: Array
    of_levels: Array  # the part of `mask` that is not slopes
    moves: Array  # as those of `Jeffreys`
    derived: Derived

    def held(self, xp: Ops, maps: Reparameterization, standardised: Array, shape: Shape) -> Array:
        """Correct the moved coefficients, so that only its own move changes a stated value."""
        coef = standardised @ maps.matrix + maps.origin
        values = stated_values(xp, self.derived, coef)[0].reshape(shape)
        wanted = values[..., 0, :][..., None, :] + self.moves
        values = values * (1.0 - self.mask) + wanted * self.mask
        coef = from_stated(xp, self.derived, values.reshape((-1, maps.size)))
        return (coef - maps.origin) @ maps.inverse

    def log_cutoff(self, xp: Ops, working: Array) -> Array:
        """Return 0, or far less where a scale is about to overflow.

        A stated life and a shape near 0 lead there. The factor is then nearly 0, but rounding
        error in the differences would make it large.
        """
        excess = xp.maximum(xp.maximum(working, -working) - _LARGEST_LEVEL, 0.0)
        return -(excess * self.of_levels).sum(axis=-1)


class _Cumulative(NamedTuple):
    """One mode's cumulative hazard, by bin."""

    start: Array
    end: Array
    increment: Array
    changes: Array  # in the increment after each move: (..., moves, bins)


class Jeffreys(NamedTuple):
    """The factor, as a density of the quantities that the other priors are stated for."""

    test: BinnedTest
    reparameterization: Reparameterization
    moves: Array  # (1 + the largest size) × coordinates: none, and then a step along each
    modes: tuple[Terms, ...]
    rescalings: tuple[Rescaling, ...]
    stated: Stated | None

    @property
    def cost(self) -> int:
        """About how many numbers one evaluation holds in each array."""
        return len(self.moves) * self.test.cost

    def log_factor(self, xp: Ops, working: Array) -> Array:
        """Return the log of the factor at working coordinates, (..., size), up to a constant."""
        maps = self.reparameterization
        moved = working[..., None, :] + self.moves
        shape = (*(moved.shape[i] for i in range(moved.ndim - 1)), -1)
        standardised = maps.standardised(xp, moved.reshape((-1, moved.shape[-1])))
        total = -on_prior_scales(xp, self.rescalings, maps, working)[1]
        if self.stated is not None:
            standardised = self.stated.held(xp, maps, standardised, shape)
            total = total + self.stated.log_cutoff(xp, working)
        modes = self._cumulative_hazards(xp, standardised, shape)
        for terms in self.modes:
            own = modes[terms.mode]
            log_at_risk = self.test.log_units - own.start
            for other in modes[: terms.mode] + modes[terms.mode + 1 :]:
                log_at_risk = log_at_risk - other.start - 0.5 * other.increment
            log_chance = xp.log1mexp(own.increment)
            root_weight = xp.exp(0.5 * (log_at_risk - own.increment - log_chance)) / _STEP
            rows = own.changes[..., : terms.size, :] * root_weight[..., None, :]
            if terms.precision_root is not None:
                rows = xp.join([rows, 0.0 * rows[..., 0][..., None] + terms.precision_root])
            total = total + _log_root_determinant(xp, rows, terms)
            if terms.power:
                failures = xp.exp(log_at_risk + log_chance) + 1e-100
                log_slope = (failures * _log_slopes(xp, own.end, self.test)).sum(axis=-1)
                total = total - terms.power * log_slope / failures.sum(axis=-1)
            if terms.leverage is not None:
                log_failing = xp.log1mexp(own.end + _LEAST_INCREMENT)
                total = total + 0.5 * (terms.leverage * log_failing).sum(axis=-1)
        return total

    def _cumulative_hazards(self, xp: Ops, coef: Array, shape: Shape) -> list[_Cumulative]:
        test = self.test
        found = []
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
    given: list[int]  # levels that the lots determine
    levels: list[int]
    slopes: list[int]
    stated: list[int]  # levels, and slopes of terms that change with time, with the user's priors

    @property
    def of_the_law(self) -> list[int]:
        return self.given + self.levels + self.slopes + self.stated


def changes_with_time(likelihood: Likelihood, place: int) -> bool:
    """Tell whether the term of a coefficient changes during some unit's test."""
    block = likelihood.coordinates.parameters[place].block
    mode = likelihood.population.system.modes[block.mode]
    term = mode.design(block.parameter)[place - block.start]
    return bool(np.ptp(NUMPY.fold(term, likelihood.patterns.steps), axis=-1).any())


def _in_determinant(likelihood: Likelihood, covered: Covered) -> list[int]:
    """Return all the coordinates or, if they are many, all but those of covariates."""
    places = covered.of_the_law + covered.shape
    if len(places) <= _MOST_EXACT:
        return places
    varying = [
        place
        for place in covered.given + covered.levels + covered.slopes
        if changes_with_time(likelihood, place) or place == likelihood.layout.block_at(place).start
    ]
    return varying[:_MOST_VARYING] + covered.stated + covered.shape


def _working_units(likelihood: Likelihood) -> np.ndarray:
    """Return about how far each coefficient moves for one unit of its working coordinate."""
    return likelihood.coordinates.reparameterization.matrix.diagonal()


def _terms(
    likelihood: Likelihood,
    groups: Groups,
    bins: int,
    covered: Covered,
    exact: list[int],
    sds: Mapping[int, float],
) -> Terms:
    layout = likelihood.layout
    places: list[int] = []  # of this mode's coordinate for each row of the groups' design
    for block in distinct_blocks(likelihood):
        own = layout.block(block.parameter, covered.mode)
        if own is not None and own.names and own.terms == block.terms:
            places += range(own.start, own.stop)
        else:
            places += [-1] * len(block.names)

    def leverage_of(chosen: list[int]) -> np.ndarray:
        return leverages(groups.design[np.isin(places, chosen)] * np.sqrt(groups.units))

    given = [place for place in covered.given if place in exact]
    shape = layout.block(layout.family.shape_name, covered.mode)
    has_free_shape = shape is not None and bool(shape.names)
    power = round(leverage_of(exact).sum() - leverage_of(given).sum()) if has_free_shape else 0
    leverage = None
    if not set(covered.levels + covered.slopes) <= set(exact):
        by_bin = np.zeros((len(groups.units), bins))
        by_bin[:, -1] = leverage_of(covered.of_the_law) - leverage_of(exact + covered.given)
        leverage = by_bin.ravel()
    precision_root = None
    if covered.stated:
        roots = [_working_units(likelihood)[place] / sds[place] for place in covered.stated]
        precision_root = np.equal.outer(exact, covered.stated) * roots
    return Terms(covered.mode, len(exact), len(given), power, leverage, precision_root)


def jeffreys(
    likelihood: Likelihood,
    modes: list[Covered],
    rescalings: tuple[Rescaling, ...],
    derived: Derived,
    sds: Mapping[int, float],
) -> Jeffreys:
    """Return the factor for some modes.

    `rescalings` are those of the coordinates in it, and `sds` those of the user's priors on them.
    """
    groups = groups_of(likelihood)
    test = binned_test(likelihood, groups)
    exact = [_in_determinant(likelihood, covered) for covered in modes]
    moves = np.zeros((1 + max(map(len, exact)), likelihood.layout.size))
    for places in exact:  # the modes share no coordinate, so one move serves them all
        moves[1 + np.arange(len(places)), places] = _STEP
    bins = len(test.later) // len(groups.pattern)
    terms = tuple(
        _terms(likelihood, groups, bins, covered, places, sds)
        for covered, places in zip(modes, exact, strict=True)
    )
    stated = None
    if sds:
        mask = 1.0 * np.isin(np.arange(likelihood.layout.size), list(sds))
        own = tuple(quantity for quantity in derived if mask[places_of(quantity)].any())
        of_levels = mask * likelihood.coordinates.where("level")
        stated = Stated(mask, of_levels, moves * _working_units(likelihood), own)
    maps = likelihood.coordinates.reparameterization
    return Jeffreys(test, maps, moves, terms, rescalings, stated)
