"""The plain model: one free vector in which the posterior is round, and deterministics of it."""

from functools import cached_property

import numpy as np

from bayes_crm.bayes.power_prior import draw_power_prior
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.pymc_import import FREE, pm, pt
from bayes_crm.bayes.pymc_models.effects import lot_effects
from bayes_crm.bayes.pymc_models.observed import Lifetimes, Units, units_of
from bayes_crm.bayes.pymc_models.variables import dimension, joined, variable
from bayes_crm.bayes.target import Target, log_posterior, make_target
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.engine.recorded import Recorded
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.links import Runs, from_coefficients


def _log_prior(xp: Ops, z: Array, target: Target) -> Array:
    return target.log_prior(xp, target.free(z))[None]


def _log_power_prior(xp: Ops, z: Array, earlier: Target) -> Array:
    return log_posterior(xp, earlier.free(z), earlier)[None]


def _values(xp: Ops, z: Array, tree: tuple[Target, Runs]) -> Array:
    return from_coefficients(xp, tree[1], tree[0].coefficients(xp, z))


def _terms(xp: Ops, z: Array, tree: tuple[Target, Units]) -> Array:
    target, units = tree
    size = target.density.reparameterization.size
    return units.terms(xp, target.standardised(xp, target.free(z[:size])), z[size:])


class _FreeVector:
    title = "Prior"

    def __init__(self, likelihood: Likelihood, priors: Priors, target: Target) -> None:
        self.likelihood = likelihood
        self.priors = priors
        self.target = target
        self.shape = (likelihood.layout.size,)
        if (earlier := likelihood.power_prior) is None:
            self.log_prior = Recorded(_log_prior, target, *self.shape)
        else:
            before = target._replace(blocks=earlier.blocks)
            self.log_prior = Recorded(_log_power_prior, before, *self.shape)

    @cached_property
    def _sampled(self) -> np.ndarray:
        """Draws of a power prior, which are too costly to make one at a time."""
        return draw_power_prior(self.likelihood, self.priors, np.random.default_rng(0), 4000)

    def log_density(self, value: pt.TensorVariable, given: pt.TensorVariable) -> pt.TensorVariable:
        return self.log_prior(value)[0]

    def draw(self, rng: np.random.Generator, given: np.ndarray) -> np.ndarray:
        if self.likelihood.power_prior is not None:
            return self.target.standard(rng.choice(self._sampled, 1))[0]
        return self.target.standard(draw_power_prior(self.likelihood, self.priors, rng, 1))[0]

    def start(self, given: pt.TensorVariable) -> pt.TensorVariable:
        return pt.zeros(self.shape)


class _LifetimesOfZ(Lifetimes):
    """Its draws follow a trace's parameters, since the z of another model means something else."""

    def __init__(self, likelihood: Likelihood, target: Target) -> None:
        super().__init__(likelihood)
        self.target = target
        self.size = likelihood.layout.size

    @cached_property
    def terms(self) -> Recorded:
        borrowing = self.likelihood.borrowing  # its `new` has the target's coordinates
        return Recorded(
            _terms,
            (self.target, units_of(borrowing.new if borrowing else self.likelihood)),
            self.size + len(self.likelihood.layout.lots),
        )

    def coefficients(self, given: np.ndarray) -> np.ndarray:
        count = len(self.likelihood.layout.names)
        values, z, effects = np.split(given, [count, count + self.size])
        coef = self.target.coefficients(NUMPY, z)
        own = from_coefficients(NUMPY, self.likelihood.layout.runs, coef)
        # z holds what the parameters lose by underflow.
        return np.append(
            coef if np.allclose(own, values, 1e-6, 0) else super().coefficients(values), effects
        )


def plain_model(likelihood: Likelihood, priors: Priors) -> pm.Model:
    """Return the model with the free vector z."""
    layout = likelihood.layout
    target = make_target(likelihood.pooled, priors)
    lifetimes = _LifetimesOfZ(likelihood, target)
    with pm.Model(coords={"unit": np.arange(likelihood.units)}) as model:
        z = variable(FREE, _FreeVector(likelihood.pooled, priors, target), [])
        named = []
        done = 0
        values = Recorded(_values, (target, layout.runs), layout.size)(z)
        for block in (block for block in layout.blocks if block.names):
            value = values[done : done + len(block.names)] if block.terms else values[done]
            named.append(pm.Deterministic(block.safe_name, value, dims=dimension(block)))
            done += len(block.names)
        variable(
            "time",
            lifetimes,
            [z, *lot_effects(likelihood, joined(named))],
            named,
            observed=lifetimes.times,
            dims=("unit",),
        )
    return model
