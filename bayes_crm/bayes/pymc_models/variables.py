"""Random variables whose density and draws are those of a plain object, so that they pickle."""

from collections.abc import Sequence
from typing import Any, Protocol
from uuid import uuid4

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.pymc_import import pm, pt
from bayes_crm.likelihood.blocks import Block


class Law(Protocol):
    """The distribution of a scalar or a vector, given one vector."""

    title: str

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one draw."""

    def log_density(self, value: pt.TensorVariable, given: pt.TensorVariable) -> pt.TensorVariable:
        """Return the log density: one number, or one for each element."""

    def draw(self, rng: np.random.Generator, given: np.ndarray) -> np.ndarray:
        """Return one draw."""

    def start(self, given: pt.TensorVariable) -> pt.TensorVariable:
        """Return a value from which to start a sampler."""


class _Held:
    """A law as a property of an operation, equal to its own copies alone."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.key = uuid4().int

    def __hash__(self) -> int:
        return self.key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Held) and self.key == other.key


class _ByLaw(pt.random.op.RandomVariable):
    dtype = "float64"
    __props__ = (*pt.random.op.RandomVariable.__props__, "held")

    def __init__(self, *args: Any, held: _Held, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.held = held
        self._print_name = (held.law.title, f"\\operatorname{{{held.law.title}}}")

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        *given, size = inputs
        law = self.held.law
        batch = np.broadcast_shapes(*(x.shape[:-1] for x in given), () if size is None else size)
        rows = np.concatenate([np.broadcast_to(x, (*batch, x.shape[-1])) for x in given], axis=-1)
        rows = rows.reshape(-1, rows.shape[-1])
        with np.errstate(all="ignore"):
            return np.reshape([law.draw(rng, row) for row in rows], (*batch, *law.shape))


@pm.logprob.abstract._logprob.register(_ByLaw)
def _log_density(
    op: _ByLaw, values: tuple[pt.TensorVariable], *inputs: pt.TensorVariable, **_: object
) -> pt.TensorVariable:
    return op.held.law.log_density(values[0], inputs[-1])


@pm.distributions.distribution._support_point.register(_ByLaw)
def _start(op: _ByLaw, rv: pt.TensorVariable, *inputs: pt.TensorVariable) -> pt.TensorVariable:
    return op.held.law.start(inputs[-1])


def variable(
    name: str,
    law: Law,
    given: list[pt.TensorVariable],
    aside: Sequence[pt.TensorVariable] = (),
    **options: Any,
) -> pt.TensorVariable:
    """Add a variable to the current model. `options` are those of `register_rv`.

    Draws, but not the density, are given the values `aside`, joined before the others.
    """
    inputs = [joined(list(aside))] if aside else []
    inputs.append(joined(given or [pt.zeros(1)]))
    takes = "(q),(p)" if aside else "(p)"
    signature = f"{takes}->({''.join(map(str, law.shape))})"
    op = _ByLaw(name=law.title.lower(), signature=signature, held=_Held(law))
    drawn = compat.random_variable(op, *inputs, size=None)
    return pm.modelcontext(None).register_rv(drawn, name, **options)


def joined(parts: list[pt.TensorVariable]) -> pt.TensorVariable:
    """Return scalars and vectors as one vector."""
    vectors = [part if part.ndim else part[None] for part in parts]
    return vectors[0] if len(vectors) == 1 else pt.concatenate(vectors)


def dimension(block: Block) -> tuple[str] | None:
    """Return a parameter's dimension, which the current model then has."""
    if block.dimension:
        pm.modelcontext(None).add_coord(block.dimension, block.coordinate)
    return (block.dimension,) if block.dimension else None
