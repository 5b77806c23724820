"""The PyMC model: one free vector, and one observed variable with a term for each row."""

from collections.abc import Callable

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.assigned import Priors
from bayes_crm.bayes.prior_draws import draw_prior
from bayes_crm.bayes.target import Target, make_target
from bayes_crm.engine.ops import NUMPY, Ops
from bayes_crm.engine.program import DirectOps
from bayes_crm.engine.tensor import TENSOR
from bayes_crm.engine.trees import map_arrays
from bayes_crm.lifetime.likelihood import row_terms
from bayes_crm.lifetime.system import log_shares
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.simulation.replay import Replay

compat.import_samplers()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402

FREE = "z"


def _free_vector(
    xp: Ops, target: Target, size: int, random: Callable[..., np.ndarray] | None = None
) -> pt.TensorVariable:
    return pm.CustomDist(
        FREE,
        pt.zeros(size),
        logp=lambda z, _: target.log_prior(xp, target.free(z)),
        random=random,
        support_point=lambda z, size, zeros: zeros,
        signature="(p)->(p)",
    )


def _terms(xp: Ops, target: Target, z: pt.TensorVariable) -> list[pt.TensorVariable]:
    return row_terms(xp, target.system, target.standardised(xp, target.free(z)), target.blocks)


def reusable_model(target: Target) -> tuple[pm.Model, list[pt.TensorVariable]]:
    """Return a model for the samplers, and the variables that hold all its arrays.

    Equal rows are merged. Other data of the same structure can take their place.
    """
    holders: list[pt.TensorVariable] = []

    def hold(array: np.ndarray) -> pt.TensorVariable:
        holders.append(pytensor.shared(array, shape=(None,) * array.ndim))
        return holders[-1]

    held, xp = map_arrays(hold, target), DirectOps()
    with pm.Model() as model:
        z = _free_vector(xp, held, len(target.centre))
        total = sum(
            (t * b.weight).sum() for t, b in zip(_terms(xp, held, z), held.blocks, strict=True)
        )
        pm.CustomDist("time", total, logp=lambda _, total: total, observed=0.0)
    return model, holders


def user_model(likelihood: Likelihood, priors: Priors) -> pm.Model:
    """Return the model for users: named parameters, one term a unit, and random draws."""
    layout, plain, replay = likelihood.layout, make_target(likelihood, priors), Replay(likelihood)
    target = map_arrays(pt.as_tensor_variable, plain)

    def draw_z(_: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
        coef = draw_prior(likelihood, priors, rng, int(np.prod(size or ())))
        z = np.linalg.solve(plain.root.T, (plain.density.pack(coef) - plain.centre).T).T
        return z.reshape(*(size or ()), layout.size)

    def draw_times(
        _: np.ndarray, z: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None
    ) -> np.ndarray:
        z = np.broadcast_to(z, (*(size or z.shape[:-1]), layout.size))
        coefs = plain.coefficients(NUMPY, z.reshape(-1, layout.size))
        return np.array([replay(coef, rng).time for coef in coefs]).reshape(*z.shape[:-1], -1)

    with pm.Model(coords={"unit": np.arange(len(replay.rows))}) as model:
        z = _free_vector(TENSOR, target, layout.size, draw_z)
        coef = target.coefficients(TENSOR, z)
        for block in (block for block in layout.blocks if block.names):
            value = coef[block.start : block.stop]
            if block.kind == "weight":
                value = pt.exp(log_shares(TENSOR, value))
            elif block.link != "identity":
                value = pt.exp(value) if block.link == "log" else pt.sigmoid(value)
            if block.dimension:
                model.add_coord(block.dimension, block.coordinate)
            pm.Deterministic(
                block.variable, value if block.terms else value[0], dims=block.dimension
            )
        by_row = pt.zeros(len(likelihood.sample.time))
        for term, source in zip(_terms(TENSOR, target, z), likelihood.sources, strict=True):
            by_row = by_row[source.rows].inc(source.sign * term[source.merged])
        pm.CustomDist(
            "time",
            by_row[replay.rows],
            z,
            logp=lambda _, terms, z: terms,
            random=draw_times,
            signature="(n),(p)->(n)",
            observed=replay.units.time,
            dims="unit",
        )
    return model
