"""The prior, parameter by parameter: each one's density given the shape or sigma before it.

    p(all) = Π p(parameter | its mode's shape) × Jeffreys's factors

Values are as reported, and densities are on that scale, up to a constant. The functions take
the shape's values joined to the parameter's own, and return vectors.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.density import Constraints, Density, make_density
from bayes_crm.bayes.priors.rescaling import on_prior_scales
from bayes_crm.engine.ops import LOG_ZERO, NUMPY, Array, Ops
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.derived_quantities import from_stated, places_of, stated_values
from bayes_crm.likelihood.links import linked, log_slope, unlinked


class BlockPrior(NamedTuple):
    """One parameter's prior."""

    block: Block
    shape: Block | None  # the shape or sigma that it depends on
    density: Density  # over all coefficients, with this parameter's terms alone
    constraints: Constraints | None  # of its own coefficients

    @property
    def given(self) -> int:
        """The number of the shape's values."""
        return len(self.shape.names) if self.shape else 0

    def own(self, vector: Array) -> Array:
        return vector[..., self.block.start : self.block.stop]

    def stated(self, xp: Ops, coef: Array) -> Array:
        """Return its own coefficients, or the derived quantities that stand for them."""
        return self.own(stated_values(xp, self.density.derived, coef)[0])

    def placed(self, block: Block, values: Array) -> Array:
        """Return a whole vector that is 0 outside one block."""
        return values @ np.eye(self.density.reparameterization.size)[block.start : block.stop]

    def values(self, coef: np.ndarray) -> np.ndarray:
        """Return the shape's values and the parameter's, from all the coefficients."""
        blocks = [self.shape, self.block] if self.shape else [self.block]
        return NUMPY.join([unlinked(NUMPY, b.link, coef[..., b.start : b.stop]) for b in blocks])

    def coefficients(self, xp: Ops, values: Array, links: Array | None = None) -> Array:
        if links is None:
            links = linked(xp, self.block.link, values[..., self.given :])
        found = self.placed(self.block, links)
        if self.shape is None:
            return found
        return found + self.placed(
            self.shape, linked(xp, self.shape.link, values[..., : self.given])
        )


def log_density(xp: Ops, values: Array, prior: BlockPrior) -> Array:
    coef = prior.coefficients(xp, values)
    slope = log_slope(xp, prior.block.link, prior.own(coef)).sum(axis=-1)
    if (constraints := prior.constraints) is not None:
        links = prior.stated(xp, coef)
        beyond = xp.where(links < constraints.low, 1.0 * constraints.has_low, 0.0)
        beyond = beyond + xp.where(links > constraints.high, 1.0 * constraints.has_high, 0.0)
        slope = slope - LOG_ZERO * beyond.sum(axis=-1)
    return (prior.density.log_prior(xp, coef) - slope)[..., None]


def log_quantities(xp: Ops, values: Array, prior: BlockPrior) -> Array:
    """Return, on their link scales, the quantities that the default priors are on."""
    maps = prior.density.reparameterization
    working = maps.working(xp, prior.coefficients(xp, values))
    return prior.own(on_prior_scales(xp, prior.density.rescalings, maps, working)[0])


def to_working(xp: Ops, values: Array, prior: BlockPrior) -> Array:
    """Return the parameter's working coordinates or, if it has limits, its unconstrained links."""
    coef = prior.coefficients(xp, values)
    if prior.constraints is not None:
        return prior.constraints.unconstrain(prior.stated(xp, coef), 1e-15, xp)
    return prior.own(prior.density.reparameterization.working(xp, coef))


def from_working(xp: Ops, values: Array, prior: BlockPrior) -> Array:
    """Undo `to_working`, and add its log Jacobian as a last value."""
    own = values[..., prior.given :]
    maps = prior.density.reparameterization
    if prior.constraints is not None:
        links, slope = prior.constraints.constrain(xp, own)
        if derived := prior.density.derived:
            coef = from_stated(xp, derived, prior.coefficients(xp, values, links))
            links = prior.own(coef)
            slope = slope - stated_values(xp, derived, coef)[1]
    else:
        working = maps.working(xp, prior.coefficients(xp, values, 0.0 * own))
        working = working + prior.placed(prior.block, own - prior.own(working))
        links = prior.own(maps.coefficients(xp, working))
        slope = prior.own(maps.log_jacobian(xp, working)).sum(axis=-1)
    slope = slope + log_slope(xp, prior.block.link, links).sum(axis=-1)
    return xp.join([unlinked(xp, prior.block.link, links), slope[..., None]])


def block_priors(likelihood: Likelihood, priors: Priors) -> list[BlockPrior]:
    """Return the prior of each free parameter but the latent weights."""
    layout = likelihood.layout
    whole = make_density(likelihood, priors)
    found = []
    default = np.array([not assigned.reported for assigned in priors.each])
    for block in (b for b in layout.blocks if b.names and b.kind != "weight"):
        inside = np.zeros(layout.size, dtype=bool)
        inside[block.start : block.stop] = True
        groups = tuple(
            group._replace(
                places=group.places[kept], arguments=tuple(x[kept] for x in group.arguments)
            )
            for group in whole.groups
            if (kept := inside[group.places]).any()
        )
        stretched = -1.0 * inside * np.resize(default, layout.size)
        density = whole._replace(
            direct=True,
            constraints=None,
            groups=groups,
            stretched=None if whole.stretched is None else stretched,
            dirichlet=None,
            rescalings=tuple(r for r in whole.rescalings if inside[r.start]),
            derived=tuple(each for each in whole.derived if inside[places_of(each)].any()),
        )
        shape = layout.block(layout.family.shape_name, block.mode)
        depends = (
            shape
            and shape.names
            and (block in likelihood.coordinates.centres or density.rescalings)
        )
        constraints = None
        if whole.direct and whole.constraints is not None:
            constraints = Constraints(*(limits[inside] for limits in whole.constraints))
            constraints = (
                constraints if (constraints.has_low | constraints.has_high).any() else None
            )
        elif block.limits:  # the samplers have these in working units
            low, high = np.array([(a.low, a.high) for a in priors.each[block.start : block.stop]]).T
            constraints = Constraints(
                low > -np.inf, high < np.inf, low, np.nan_to_num(high, posinf=0)
            )
        found.append(BlockPrior(block, shape if depends else None, density, constraints))
    return found
