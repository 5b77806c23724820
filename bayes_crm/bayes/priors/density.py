"""The prior density in the coordinates that the samplers move in.

Those are the working coordinates, with a lag's range mapped to the whole line. Under cumulative
exposure, a law's level gives way to the coordinate of `exposure_level`, and after a lag, a step's
to that of `lagged_level`. If a prior of the user's has limits of its own, such as a Uniform on a
rate, the samplers move in the coefficients instead, where each limit is removed in the same way.
A derived quantity that has a prior, such as a rate ratio, then stands for its coefficient.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.contrasts import Contrasts
from bayes_crm.bayes.priors.distributions import KINDS, Value, to_link
from bayes_crm.bayes.priors.exposure_level import ExposureLevel
from bayes_crm.bayes.priors.lagged_level import LaggedLevels
from bayes_crm.bayes.priors.rescaling import Rescaling, on_prior_scales
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.system import log_shares
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.derived_quantities import Derived, from_stated, stated_values
from bayes_crm.likelihood.reparameterization import Reparameterization


class Group(NamedTuple):
    """The coordinates that share a kind of prior."""

    kind: str
    link: str
    reported: bool
    places: Array
    arguments: tuple[Array, ...]


class Constraints(NamedTuple):
    """Limits on some coordinates. `low` and `high` are 0 where there is none."""

    has_low: Array
    has_high: Array
    low: Array
    high: Array

    def constrain(self, xp: Ops, free: Array) -> tuple[Array, Array]:
        """Return the values between the limits, and the log Jacobian."""
        up, down = xp.softplus(free), xp.softplus(-free)
        between = self.low + (self.high - self.low) * xp.exp(-down)
        above = xp.where(self.has_high, between, self.low + up)
        value = xp.where(self.has_low, above, xp.where(self.has_high, self.high - down, free))
        slope = xp.where(self.has_low, down, 0.0) + xp.where(self.has_high, up, 0.0)
        return value, -slope.sum(axis=-1)

    def unconstrain(self, value: Array, margin: float, xp: Ops = NUMPY) -> Array:
        """Return the free coordinates of values, moved inside the limits by at least `margin`."""
        both = self.has_low & self.has_high
        share = (value - self.low) / xp.where(both, self.high - self.low, 1.0)
        share = xp.minimum(xp.maximum(share, margin), 1 - margin)
        gap = xp.maximum(xp.where(self.has_low, value - self.low, self.high - value), margin)
        one = xp.where(self.has_low, 1.0, -1.0) * (gap + xp.log(-xp.expm1(-gap)))
        other = xp.where(self.has_low | self.has_high, one, value)
        return xp.where(both, xp.log(share) - xp.log1p(-share), other)


def log_kernel(xp: Ops, kind: str, link: str, value: Array, arguments: tuple[Array, ...]) -> Array:
    """Return a prior's log density on the link scale, up to a constant."""
    if link == "logit":
        log = -xp.softplus(-value)
        log_rest = -xp.softplus(value)
        forms = Value(xp, xp.exp(log), log, log_rest)
        slope = log + log_rest
    else:
        x = xp.grow(value) if link == "log" else value
        log, slope = (value, value) if link == "log" else (xp.safe_log(x), 0.0)
        forms = Value(xp, x, log, xp.safe_log(1.0 - x))
    return KINDS[kind].kernel(forms, *arguments) + slope


class Density(NamedTuple):
    """The prior over the samplers' free coordinates: from (..., size) to a log density (...).

        log p = Σ log prior(value) + log Jacobians + Σ dirichlet·log(latent share) + a constant

    Each group's prior is on coefficients, with the `derived` quantities in place of some, or on
    working coordinates after any `rescalings` or `contrasts`. The Jacobians are those of the links,
    of opening out the `constraints`, and of the map between those two.
    """

    reparameterization: Reparameterization
    direct: bool  # whether they are the coefficients and not the working coordinates
    constraints: Constraints | None
    groups: tuple[Group, ...]
    stretched: Array | None  # the sign with which each coordinate's Jacobian counts
    dirichlet: Array | None
    weights: int  # where the latent weights begin
    rescalings: tuple[Rescaling, ...]
    contrasts: Contrasts | None
    derived: Derived
    levels: tuple[ExposureLevel | LaggedLevels, ...] = ()  # not used if `direct`

    def unpack(self, xp: Ops, free: Array) -> tuple[Array, Array, Array]:
        """Return the working coordinates, the coefficients and the log Jacobian so far."""
        value, slope = (
            (free, 0.0) if self.constraints is None else self.constraints.constrain(xp, free)
        )
        if self.direct:
            if self.constraints is not None:
                value = from_stated(xp, self.derived, value)
                slope = slope - stated_values(xp, self.derived, value)[1]
            return self.reparameterization.working(xp, value), value, slope
        for level in self.levels:
            value, log_jacobian = level.to_working(xp, self.reparameterization, value)
            slope = slope + log_jacobian
        return value, self.reparameterization.coefficients(xp, value), slope

    def pack(self, coef: np.ndarray, margin: float = 1e-15) -> np.ndarray:
        """Return the samplers' coordinates of some coefficients."""
        value = coef if self.direct else self.reparameterization.working(NUMPY, coef)
        if self.direct and self.constraints is not None:
            value = stated_values(NUMPY, self.derived, coef)[0]
        for level in () if self.direct else self.levels:
            value = level.from_working(self.reparameterization, value)
        return value if self.constraints is None else self.constraints.unconstrain(value, margin)

    def log_prior(self, xp: Ops, free: Array) -> Array:
        working, coef, total = self.unpack(xp, free)
        scaled, log_jacobian = on_prior_scales(
            xp, self.rescalings, self.reparameterization, working
        )
        if self.contrasts is not None:
            scaled, log_jacobian = self.contrasts.apply(xp, working)
        total = total + log_jacobian
        stated, log_jacobian = stated_values(xp, self.derived, coef)
        total = total + log_jacobian
        for group in self.groups:
            value = xp.take(stated if group.reported else scaled, group.places)
            total = total + log_kernel(xp, group.kind, group.link, value, group.arguments).sum(-1)
        if self.stretched is not None:
            total = total + (
                self.reparameterization.log_jacobian(xp, working) * self.stretched
            ).sum(axis=-1)
        if self.dirichlet is not None:
            total = total + (log_shares(xp, working[..., self.weights :]) * self.dirichlet).sum(-1)
        return total


def make_density(likelihood: Likelihood, priors: Priors) -> Density:
    """Arrange the priors for evaluation."""
    reparameterization = likelihood.coordinates.reparameterization
    low, high = np.full(reparameterization.size, -np.inf), np.full(reparameterization.size, np.inf)
    reported = np.zeros(reparameterization.size)
    members: dict[tuple[str, str, bool], list[int]] = {}
    for place, assigned in enumerate(priors.each):
        low[place], high[place] = to_link(np.array([assigned.low, assigned.high]), assigned.link)
        reported[place] = assigned.reported
        members.setdefault((assigned.prior.name, assigned.link, assigned.reported), []).append(
            place
        )
    limited = np.isfinite(low) | np.isfinite(high)
    # A block with limits of its own keeps them in working coordinates. A prior's limits do not.
    parameters = likelihood.coordinates.parameters
    direct = any(not parameters[i].block.limits for i in np.flatnonzero(limited))
    limits = (
        np.where(np.isfinite(x), x, 0.0) / (1.0 if direct else np.abs(reparameterization.gain))
        for x in (low, high)
    )
    groups = tuple(
        Group(
            *key,
            np.array(places),
            tuple(np.array([priors.each[i].prior.arguments for i in places]).T.copy()),
        )
        for key, places in members.items()
    )
    stretching = any(reference.stretches for reference in reparameterization.references)
    return Density(
        reparameterization,
        direct,
        Constraints(np.isfinite(low), np.isfinite(high), *limits) if limited.any() else None,
        groups,
        reported - direct if stretching else None,
        priors.dirichlet,
        len(priors.each),
        priors.rescalings,
        priors.contrasts,
        priors.derived,
    )
