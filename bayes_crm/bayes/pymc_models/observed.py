"""The data as one observed variable: a term for each unit, and draws that replay the test."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from pytensor.raise_op import CheckAndRaise

from bayes_crm.bayes.pymc_import import pt
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.engine.recorded import Recorded
from bayes_crm.lifetime.likelihood import Rows, row_terms
from bayes_crm.lifetime.system import System
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.links import Runs, to_coefficients
from bayes_crm.simulation.replay import Replay

_OTHER_DATA = "This model holds the data that it was built on. For others, call model.build again."


class Units(NamedTuple):
    """What the units' terms are made of. `places` and `signs` are (units,) for each block."""

    system: System
    blocks: tuple[Rows, ...]
    places: tuple[Array, ...]
    signs: tuple[Array, ...]  # 0 for a unit that is not in the block

    def terms(self, xp: Ops, standardised: Array, effects: Array) -> Array:
        standardised = xp.join([standardised, effects]) if self.system.lots else standardised
        terms = row_terms(xp, self.system, standardised, self.blocks)
        return sum(
            xp.where(sign * sign > 0, sign * xp.take(term, place), 0.0)
            for term, place, sign in zip(terms, self.places, self.signs, strict=True)
        )


def units_of(likelihood: Likelihood) -> Units:
    """Lay the likelihood out unit by unit."""
    rows = likelihood.sample.units()
    places = np.zeros((len(likelihood.blocks), len(likelihood.sample.time)), dtype=np.int64)
    signs = np.zeros(places.shape)
    for i, source in enumerate(likelihood.sources):
        places[i, source.rows] = source.merged
        signs[i, source.rows] = source.sign
    system = likelihood.coordinates.system
    system = system._replace(lots=system.lots and system.lots._replace(given=True))
    return Units(system, likelihood.blocks, tuple(places[:, rows]), tuple(signs[:, rows]))


def standardised(xp: Ops, values: Array, maps: tuple[Runs, Array, Array]) -> Array:
    """Return the standardised coefficients of all the reported values."""
    runs, origin, inverse = maps
    return (to_coefficients(xp, runs, values) - origin) @ inverse


def standardising(likelihood: Likelihood) -> tuple[Runs, Array, Array]:
    """Return what `standardised` needs."""
    maps = likelihood.coordinates.reparameterization
    return likelihood.layout.runs, maps.origin, maps.inverse


def _terms(xp: Ops, values: Array, tree: tuple[Units, tuple[Runs, Array, Array]]) -> Array:
    size = sum(size for _, size in tree[1][0])
    return tree[0].terms(xp, standardised(xp, values[:size], tree[1]), values[size:])


class Lifetimes:
    """The law of the units' times, given the parameters as reported and then any lots' effects."""

    title = "Lifetime"

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.shape = (likelihood.units,)
        self.times = self.replay.units.time

    @cached_property
    def replay(self) -> Replay:
        return Replay(self.likelihood)

    @cached_property
    def terms(self) -> Recorded:
        layout = self.likelihood.layout
        tree = units_of(self.likelihood), standardising(self.likelihood)
        return Recorded(_terms, tree, len(layout.names) + len(layout.lots))

    def coefficients(self, given: np.ndarray) -> np.ndarray:
        values, effects = np.split(given, [len(self.likelihood.layout.names)])
        return np.append(to_coefficients(NUMPY, self.likelihood.layout.runs, values), effects)

    def log_density(self, value: pt.TensorVariable, given: pt.TensorVariable) -> pt.TensorVariable:
        same = pt.eq(value, self.times).all()
        return CheckAndRaise(ValueError, _OTHER_DATA)(self.terms(given), same)

    def draw(self, rng: np.random.Generator, given: np.ndarray) -> np.ndarray:
        return self.replay(self.coefficients(given), rng).time

    def start(self, given: pt.TensorVariable) -> pt.TensorVariable:
        return pt.as_tensor_variable(self.times)
