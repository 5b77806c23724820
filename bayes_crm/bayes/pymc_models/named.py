"""The named model: the parameters as PyMC's own distributions, and the data as one lifetime."""

from typing import Any

import numpy as np
from pymc.logprob.transforms import Transform

from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.by_parameter import (
    BlockPrior,
    block_priors,
    from_working,
    log_density,
    log_quantities,
    to_working,
)
from bayes_crm.bayes.priors.distributions import KINDS
from bayes_crm.bayes.priors.jeffreys import Jeffreys
from bayes_crm.bayes.priors.prior_draws import draw_given
from bayes_crm.bayes.pymc_import import pm, pt
from bayes_crm.bayes.pymc_models.effects import lot_effects
from bayes_crm.bayes.pymc_models.gammas import gamma
from bayes_crm.bayes.pymc_models.observed import Lifetimes, standardised, standardising
from bayes_crm.bayes.pymc_models.variables import dimension, joined, variable
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.engine.recorded import Recorded
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.likelihood import Rows, log_likelihood
from bayes_crm.lifetime.system import System
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.derived_quantities import OfTwoLevels
from bayes_crm.likelihood.links import Runs, to_coefficients, unlinked


class _InUnitsOfScale(Transform):
    """The log of a gamma or an inverse gamma over its own scale, which the shape moves."""

    name = "log"
    ndim_supp = 0

    def forward(self, value: Array, *inputs: Array) -> Array:
        return pt.log(value) - pt.log(inputs[-1])

    def backward(self, value: Array, *inputs: Array) -> Array:
        return pt.exp(value) * inputs[-1]

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return value + pt.log(inputs[-1])


class _Working(Transform):
    """A parameter's working coordinates, in which its terms are not tied to each other."""

    name = "working"

    def __init__(self, prior: BlockPrior) -> None:
        self.given = prior.given
        self.ndim_supp = int(bool(prior.block.terms))
        size = prior.given + len(prior.block.names)
        self._to, self._from = (Recorded(f, prior, size) for f in (to_working, from_working))

    def with_shape(self, value: Array, shape: Array) -> Array:
        return joined([shape, value] if self.given else [value])

    def forward(self, value: Array, *inputs: Array) -> Array:
        return self._to(self.with_shape(value, inputs[-1]))[slice(None) if self.ndim_supp else 0]

    def backward(self, value: Array, *inputs: Array) -> Array:
        return self._from(self.with_shape(value, inputs[-1]))[slice(-1) if self.ndim_supp else 0]

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return self._from(self.with_shape(value, inputs[-1]))[-1]


class _Implied:
    """A parameter's law where that is none of PyMC's: a prior on another quantity implies it."""

    title = "Implied"

    def __init__(self, likelihood: Likelihood, priors: Priors, prior: BlockPrior) -> None:
        self.likelihood = likelihood
        self.priors = priors
        self.prior = prior
        self.shape = (len(prior.block.terms),) if prior.block.terms else ()
        self.transform = _Working(prior)
        self._density = Recorded(log_density, prior, prior.given + len(prior.block.names))

    def log_density(self, value: Array, given: Array) -> Array:
        return self._density(self.transform.with_shape(value, given))[0]

    def draw(self, rng: np.random.Generator, given: np.ndarray) -> np.ndarray:
        prior = self.prior
        known = prior.coefficients(NUMPY, given, np.zeros(len(prior.block.names)))
        coef = draw_given(self.likelihood, self.priors, rng, prior.shape, known)
        return unlinked(NUMPY, prior.block.link, prior.own(coef))

    def start(self, given: Array) -> Array:
        prior = self.prior
        coordinates = self.likelihood.coordinates
        start = prior.own(coordinates.start)
        if prior.constraints is not None:
            coef = coordinates.reparameterization.coefficients(NUMPY, coordinates.start)
            start = prior.constraints.unconstrain(prior.stated(NUMPY, coef), 0.02)
        return self.transform.backward(pt.as_tensor_variable(start.reshape(self.shape)), given)


def _direction(likelihood: Likelihood, prior: BlockPrior) -> int:
    """Return 1 if the default's quantity is a multiple of the parameter, -1 if of its inverse."""
    layout = likelihood.layout
    coordinates = likelihood.coordinates
    if prior.block.kind == "formula":
        return 0
    moves = np.linspace(-0.3, 0.4, layout.size)
    coef = coordinates.reparameterization.coefficients(NUMPY, coordinates.start + moves)
    raised = coef + prior.placed(prior.block, np.ones(len(prior.block.names)))
    values = prior.values(np.array([coef, raised]))
    slopes = np.diff(log_quantities(NUMPY, values, prior), axis=0)
    return next((sign for sign in (1, -1) if np.allclose(slopes, sign, 1e-9, 0)), 0)


def _multiples(xp: Ops, shape: Array, prior: BlockPrior) -> Array:
    """Return the default's quantities where the parameter is 1."""
    ones = 0.0 * shape[0] + np.ones(len(prior.block.names))
    return xp.exp(log_quantities(xp, xp.join([shape, ones]), prior))


def _stated(prior: BlockPrior, each: tuple[Assigned, ...]) -> Array:
    """Add a parameter whose priors, all of one kind, are on the parameter itself."""
    block = prior.block
    kind = each[0].prior.name
    first = each[0]
    lists = [(a.low, a.high) if kind == "Uniform" else a.prior.arguments for a in each]
    columns = np.array(lists).T if block.terms else lists[0]
    arguments = dict(zip(KINDS[kind].arguments, columns, strict=True))
    if kind == "Cauchy":
        arguments["alpha"] = arguments.pop("location")
    options: dict[str, Any] = {"dims": dimension(block)}
    if kind != "Uniform" and (first.low, first.high) != first.prior.support:
        low, high = (x if np.isfinite(x) else None for x in (first.low, first.high))
        whole = getattr(pm, kind).dist(**arguments)
        return pm.Truncated(block.safe_name, whole, low, high, **options)
    if block.kind == "formula" and prior.constraints is None:
        options["default_transform"] = _Working(prior._replace(shape=None))
    if kind == "Gamma" and not any(a.reported for a in each):
        alpha, beta = columns
        return gamma(block.safe_name, alpha, beta, start=beta, **options)
    return getattr(pm, kind)(block.safe_name, **arguments, **options)


def _parameter(
    likelihood: Likelihood, priors: Priors, prior: BlockPrior, shape: list[Array]
) -> Array:
    """Add one parameter to the current model."""
    block = prior.block
    each = priors.each[prior.block.start : prior.block.stop]
    kinds = {a.prior.name for a in each}
    reported = np.array([a.reported for a in each])
    is_level = block in likelihood.coordinates.centres or prior.density.rescalings
    # PyMC would start a wide prior of these kinds far from any data.
    is_implied = is_level or block.kind == "formula" or kinds <= {"LogNormal", "InverseGamma"}
    is_derived = bool(prior.density.derived)
    # PyMC cuts a whole vector to one range, and each change's lag may have its own.
    ranges = {(a.low, a.high) for a in each}
    is_alike = len(kinds) == 1 and (kinds == {"Uniform"} or len(ranges) == 1)
    if is_alike and not is_derived and (reported.all() or not is_implied):
        return _stated(prior, each)
    is_gamma = kinds == {"Gamma"} and not is_derived and not block.limits
    direction = _direction(likelihood, prior) if is_gamma else 0
    if direction == 1 or (direction == -1 and not reported.any()):
        alpha, beta = np.array([a.prior.arguments for a in each]).T
        if shape:
            multiples = Recorded(_multiples, prior, prior.given)(joined(shape))
        else:
            multiples = np.exp(log_quantities(NUMPY, np.ones(len(each)), prior))
        # A default starts where the hazard matches the data, and a stated prior at its mean.
        start = np.where(reported, alpha, beta * np.exp(prior.own(likelihood.coordinates.start)))
        beta = beta * (pt.where(reported, 1.0, multiples) if reported.any() else multiples)
        return gamma(
            block.safe_name,
            *((alpha, beta) if block.terms else (alpha[0], beta[0])),
            start=start,
            inverse=direction == -1,
            dims=dimension(block),
            default_transform=_InUnitsOfScale(),
        )
    law = _Implied(likelihood, priors, prior)
    return variable(block.safe_name, law, shape, dims=dimension(block), transform=law.transform)


def _jeffreys(xp: Ops, values: Array, tree: tuple[Jeffreys, Runs]) -> Array:
    factor, runs = tree
    working = factor.reparameterization.working(xp, to_coefficients(xp, runs, values))
    return factor.log_factor(xp, working)[None]


def _power_prior(
    xp: Ops, values: Array, tree: tuple[System, tuple[Rows, ...], tuple[Runs, Array, Array]]
) -> Array:
    system, blocks, maps = tree
    return log_likelihood(xp, system, standardised(xp, values, maps), blocks)[None]


def named_model(likelihood: Likelihood, priors: Priors) -> pm.Model:
    """Return the model whose free variables are the parameters."""
    layout = likelihood.layout
    if any(isinstance(quantity, OfTwoLevels) for quantity in priors.derived):
        raise ModelError(
            "A prior on a B-life is a joint prior of base and slope, so they cannot be separate "
            "variables in PyMC. Use build(data) without named=True; it has the same posterior."
        )
    lifetimes = Lifetimes(likelihood)
    made: dict[Block, Array] = {}
    with pm.Model(coords={"unit": np.arange(likelihood.units)}) as model:
        for prior in block_priors(likelihood.pooled, priors):
            shape = [made[prior.shape]] if prior.shape else []
            made[prior.block] = _parameter(likelihood.pooled, priors, prior, shape)
        if priors.dirichlet is not None:
            block = layout.blocks[-1]
            made[block] = pm.Dirichlet("weight", priors.dirichlet, dims=dimension(block))
        values = joined(list(made.values()))
        if priors.jeffreys is not None:
            tree = priors.jeffreys, layout.runs
            pm.Potential("jeffreys", Recorded(_jeffreys, tree, len(layout.names))(values)[0])
        if (earlier := likelihood.pooled.power_prior) is not None:
            parts = earlier.coordinates.system, earlier.blocks, standardising(earlier)
            pm.Potential("earlier", Recorded(_power_prior, parts, len(layout.names))(values)[0])
        variable(
            "time",
            lifetimes,
            [values, *lot_effects(likelihood, values)],
            observed=lifetimes.times,
            dims=("unit",),
        )
    return model
