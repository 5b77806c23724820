"""Posterior draws in ArviZ's form."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayes_crm._support import compat
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.layout import Layout
from bayes_crm.simulation.replay import MOST_UNITS

if TYPE_CHECKING:
    from arviz import InferenceData

_AT_ONCE = 2_000_000  # a larger log-likelihood is worked out only when it is read
_DRAWS = ("chain", "draw")


class _LogLikelihood(BackendArray):
    """Chains × draws × units, worked out for the part that is read."""

    def __init__(self, likelihood: Likelihood, coef: np.ndarray) -> None:
        self.likelihood, self.coef, self.rows = likelihood, coef, likelihood.sample.units()
        self.shape, self.dtype = (*coef.shape[:2], len(self.rows)), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key: tuple[int | slice | np.ndarray, ...]) -> np.ndarray:
        coef, rows = self.coef[:, key[1]][key[0]], self.rows[key[2]]
        shape = (*coef.shape[:-1], *rows.shape)
        if 0 in shape:
            return np.empty(shape)
        used, place = np.unique(rows, return_inverse=True)
        terms = self.likelihood.part(used).pointwise(coef.reshape(-1, coef.shape[-1]))
        return terms[:, place.ravel()].reshape(shape)


def posterior_dataset(layout: Layout, coef: np.ndarray) -> xr.Dataset:
    """Return the reported parameters, each with its steps, levels or terms as a coordinate."""
    values, done = layout.natural(layout.linked(coef)), 0
    coords: dict[str, Any] = dict(zip(_DRAWS, map(np.arange, coef.shape), strict=False))
    variables: dict[str, Any] = {}
    for block in (block for block in layout.blocks if block.names):
        draws, done = values[..., done : done + len(block.names)], done + len(block.names)
        name = block.variable.replace("/", "∕")  # a slash would make it a path in the tree
        if block.dimension:
            coords[block.dimension], variables[name] = (
                block.coordinate,
                ((*_DRAWS, block.dimension), draws),
            )
        else:
            variables[name] = (_DRAWS, draws[..., 0])
    return xr.Dataset(variables, coords)


def inference_data(
    likelihood: Likelihood, sampled: PosteriorDraws
) -> "xr.DataTree | InferenceData":
    """Return the posterior, the sampler's statistics, the data and their log-likelihood."""
    groups = {"posterior": posterior_dataset(likelihood.layout, sampled.coef)}
    groups["posterior"].attrs.update(inference_library="bayes_crm", sampler=sampled.sampler)
    coords = {name: groups["posterior"][name] for name in _DRAWS}
    if sampled.stats:
        stats = {name: (_DRAWS, values) for name, values in sampled.stats.items()}
        groups["sample_stats"] = xr.Dataset(stats, coords)
    if likelihood.units <= MOST_UNITS:
        terms = _LogLikelihood(likelihood, sampled.coef)
        unit = {"unit": np.arange(likelihood.units)}
        lazy = xr.Variable((*_DRAWS, "unit"), indexing.LazilyIndexedArray(terms))
        groups["log_likelihood"] = xr.Dataset({"time": lazy}, coords | unit)
        if lazy.size <= _AT_ONCE:
            groups["log_likelihood"].load()
        seen = likelihood.sample.select(terms.rows)
        groups["observed_data"] = xr.Dataset({"time": ("unit", seen.time)}, unit)
        groups["constant_data"] = xr.Dataset({"event": ("unit", seen.event.astype(int))}, unit)
    return compat.inference_data(groups)
