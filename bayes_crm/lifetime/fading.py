"""The integral of a hazard under a weight that fades or rises exponentially.

With u = y/lag, and G(y) the hazard's own integral over the time y from some start,

    faded = ∫ exp(−u)·h dy = exp(−u)·G(y) + ∫ exp(−u)·G du,        risen = G(y) − faded.

The second form is the one computed. G is finite where h is not, and a hazard cannot soar at a
failure without adding to the result, however the nodes fall.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, TINY, Array, Ops
from bayes_crm.lifetime.families import Family, Links, Values, exponential

FOREVER = 1e4  # lags; nothing is left of any hazard after so many
_NO_LAG = 1e-100
_GONE = 23.0  # lags, which leave 1e-10 of a constant hazard
_SMALL = 1e-6  # a cumulative hazard below this needs no relative accuracy
_RARE = 1e-9  # the probability at which a steep curve is taken to begin
_PIECE = np.arange(3)
_X, _W = np.polynomial.legendre.leggauss(20)
_X, _W = (1 + _X) / 2, _W / 2
NODES = len(_PIECE) * len(_X)


class Curve(NamedTuple):
    """Some hazards of one family, and where each bends. The arrays have one shape."""

    values: Values
    log_median: Array
    log_span: Array  # from the quantile at `_RARE` up to the median


def curve_of(xp: Ops, family: Family, links: Links) -> Curve:
    """Return the hazards that have these links."""
    values = family.prepare(xp, links)
    if family.shape_name is None or family.log_quantile is None:
        blank = 0.0 * xp.constant(values[0])
        return Curve(values, blank, blank + FOREVER)
    middle, early = (family.log_quantile(xp, links[family.shape_name], p) for p in (0.5, _RARE))
    log_median = family.log_scale(xp, links) + middle
    return Curve(values, xp.constant(log_median), xp.constant(middle - early))


def in_lags(xp: Ops, time: Array, lag: Array) -> Array:
    """Return time/lag, at most `FOREVER`, which it is for a lag of 0."""
    jump = lag < _NO_LAG
    lag = xp.where(jump, 1.0, lag)
    return xp.where(jump, FOREVER, xp.minimum(time, FOREVER * lag) / lag)


def mean_rise(xp: Ops, u: Array) -> Array:
    """Return the mean of 1 − exp(−s) for s from 0 to u."""
    small = u < 1e-3
    large = xp.where(small, 1.0, u)
    series = u * (1 / 2 - u * (1 / 6 - u * (1 / 24 - u / 120)))
    return xp.where(small, series, 1.0 + xp.expm1(-large) / large)


def _rule(
    xp: Ops, family: Family, curve: Curve, start: Array, length: Array, lag: Array
) -> tuple[Array, Array]:
    """Return nodes and weights on [0, 1], for the integral over a stretch of time.

    They are Gauss's in the fourth root of time, which smooths a power of time at 0. Three pieces
    meet where the integrand bends, and where its steep rise to that bend begins.
    """
    top = xp.maximum(start + length, TINY)
    share = xp.minimum(xp.maximum(length / top, 1e-12), np.nextafter(1.0, 0.0))
    depth = -xp.expm1(0.25 * xp.log1p(-share))  # of the start below the top, in the fourth root
    log_bend = curve.log_median
    if family.power is not None:  # a power of time has no bend, but its integrand has a peak
        log_bend = xp.safe_log((1.0 + family.power(curve.values)) * lag)
    log_ratio = xp.minimum(log_bend - xp.log(top), 0.0)
    bend = -xp.expm1(0.25 * log_ratio)
    foot = -xp.expm1(0.25 * (log_ratio - curve.log_span))
    bend = xp.where(bend < depth, bend, 0.0)
    second = xp.where(foot < depth, foot, bend + 0.6 * (depth - bend))[..., None]
    first = xp.where(bend[..., None] > 0, bend[..., None], 0.5 * second)
    low = xp.where(_PIECE == 0, 0.0, xp.where(_PIECE == 1, first, second))
    high = xp.where(_PIECE == 0, first, xp.where(_PIECE == 1, second, depth[..., None]))
    below = xp.unfold(low[..., None] + (high - low)[..., None] * _X)
    sizes = xp.unfold(((high - low) / share[..., None])[..., None] * (4.0 * _W))
    root = 1.0 - below
    squared = below * (1.0 + root)  # 1 − root², without cancellation
    nodes = 1.0 - squared * (2.0 - squared) / share[..., None]
    return nodes, root * root * root * sizes


def faded_and_risen(
    xp: Ops, family: Family, curve: Curve, start: Array, length: Array, lag: Array
) -> tuple[Array, Array]:
    """Return the hazard's integrals over a stretch, weighted by exp(−u) and by 1 − exp(−u)."""
    if family == exponential.FAMILY:
        u = in_lags(xp, length, lag)
        rate = xp.grow(curve.values[0])
        faded = -lag * xp.expm1(-u)
        length = xp.minimum(length, 1e150)  # so that no integral overflows
        return rate * faded, rate * xp.where(u > 1.0, length - faded, length * mean_rise(xp, u))
    if xp is not NUMPY:
        return _by_quadrature(xp, family, curve, start, length, lag)
    # Unlike a graph, NumPy can leave out the times that need no quadrature, as in a first step.
    *values, log_median, log_span, start, length, lag = np.broadcast_arrays(
        *curve.values, curve.log_median, curve.log_span, start, length, lag
    )
    at_start, at_end = (_cumulative(xp, family, tuple(values), start + y) for y in (0.0, length))
    faded = np.zeros(lag.shape)
    risen = np.maximum(at_end - at_start, 0.0)
    lagged = (lag >= _NO_LAG) & (length > 0)
    curve = Curve(tuple(v[lagged] for v in values), log_median[lagged], log_span[lagged])
    faded[lagged], risen[lagged] = _by_quadrature(
        xp, family, curve, start[lagged], length[lagged], lag[lagged]
    )
    return faded, risen


def _cumulative(xp: Ops, family: Family, values: Values, time: Array) -> Array:
    return xp.where(time > 0, family.terms(xp, values, xp.safe_log(time))[1], 0.0)


def _by_quadrature(
    xp: Ops, family: Family, curve: Curve, start: Array, length: Array, lag: Array
) -> tuple[Array, Array]:
    u = in_lags(xp, length, lag)
    cumulative = partial(_cumulative, xp, family, curve.values)

    # A growing hazard outlasts a constant one. As H only rises, each round gives a safe limit.
    early = xp.maximum(cumulative(start + lag * xp.minimum(u, 1.0)), _SMALL)
    limit = u
    for _ in range(3):
        late = cumulative(start + lag * xp.minimum(u, limit))
        limit = xp.constant(_GONE + xp.log1p(late / early))
    reach = xp.minimum(u, limit)
    # The integral does not depend on where its nodes are, so neither does its gradient.
    nodes, weights = map(xp.constant, _rule(xp, family, curve, start, lag * reach, lag))
    at_start, at_reach, at_end = (cumulative(start + y) for y in (0.0, lag * reach, length))
    inner = reach[..., None] * nodes
    values = tuple(v[..., None] for v in curve.values)
    along = family.terms(xp, values, xp.safe_log(start[..., None] + lag[..., None] * inner))[1]
    weights = weights * xp.exp(-inner)
    left = xp.exp(-reach)
    within = reach * (weights * (along - at_start[..., None])).sum(axis=-1)
    # Past the reach, the faded weight is taken as 0.
    faded = within + left * (at_reach - at_start)
    risen = left * (at_end - at_reach) - xp.expm1(-reach) * (at_end - at_start) - within
    return xp.maximum(faded, 0.0), xp.maximum(risen, 0.0)
