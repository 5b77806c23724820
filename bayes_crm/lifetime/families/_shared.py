"""Pieces that several families use, each exact far into both tails."""

import math

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.families._family import Links, Values

FAR = 35.0  # exp(-35) is below the rounding error of 1
NEGLIGIBLE = -60.0  # the log of a term that an exponential lacks


def log_inverse_scale(links: Links) -> Array:
    """Return log(1/scale), for a family in which that is the rate."""
    return links["rate"] if "rate" in links else -links["scale"]


def prepare_shape_and_rate(xp: Ops, links: Links) -> Values:
    """Return the log shape, the shape and the log rate."""
    return links["shape"], xp.exp(links["shape"]), log_inverse_scale(links)


def at_unit_shape(log_scale: Array, log_longest: float) -> Links:
    """Return the parameters of a family that is exponential where its shape is 1."""
    return {"shape": 0.0 * log_scale, "scale": log_scale}


def log_exponential_cdf(xp: Ops, log_x: Array) -> Array:
    """Return log(1 - exp(-x)) from log x."""
    return xp.where(log_x < -FAR, log_x, xp.log1mexp(xp.grow(xp.maximum(log_x, -FAR))))


def extreme_value_tail(w: Array, early: bool) -> Array:
    """Return log F if `early`, and otherwise log S, of the log of a unit exponential."""
    return log_exponential_cdf(NUMPY, w) if early else -NUMPY.exp(w)


def normal_hazards(xp: Ops, z: Array) -> tuple[Array, Array]:
    """Return the standard normal's log hazard and cumulative hazard."""
    late = z > 0
    half_square = 0.5 * z * z
    log_mills = xp.log(0.5 * xp.erfcx(xp.where(late, z, -z) * math.sqrt(0.5)))
    early_cumulative = -xp.log1p(-xp.exp(log_mills - half_square))
    log_ratio = xp.where(late, -log_mills, early_cumulative - half_square)
    log_hazard = log_ratio - 0.5 * math.log(2 * math.pi)
    return log_hazard, xp.where(late, half_square - log_mills, early_cumulative)
