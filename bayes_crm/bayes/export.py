"""Posterior draws in ArviZ's form."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import stats
from xarray.backends import BackendArray
from xarray.core import indexing

from bayes_crm._support import compat
from bayes_crm._support.progress import allowing, progress
from bayes_crm.bayes.power_prior import draw_power_prior
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.assignment import assign, check_drawn_with
from bayes_crm.bayes.priors.by_parameter import block_priors, log_quantities
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.bayes.target import Target, make_target
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.system import log_shares
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.links import unlinked
from bayes_crm.simulation.lot_draws import with_new_effects
from bayes_crm.simulation.replay import MOST_UNITS, Replay

if TYPE_CHECKING:
    from arviz import InferenceData

_AT_ONCE = 2_000_000  # a larger log-likelihood is worked out only when it is read
_MOST_REPLICATED = 200_000_000
_DRAWS = ("chain", "draw")


class _LogLikelihood(BackendArray):
    """Chains × draws × units, worked out for the part that is read."""

    def __init__(self, likelihood: Likelihood, coef: np.ndarray) -> None:
        self.likelihood = likelihood
        self.coef = coef
        self.rows = likelihood.sample.units()
        self.shape = (*coef.shape[:2], len(self.rows))
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key: tuple[int | slice | np.ndarray, ...]) -> np.ndarray:
        coef = self.coef[:, key[1]][key[0]]
        rows = self.rows[key[2]]
        shape = (*coef.shape[:-1], *rows.shape)
        if 0 in shape:
            return np.empty(shape)
        used, place = np.unique(rows, return_inverse=True)
        terms = self.likelihood.part(used).pointwise(coef.reshape(-1, coef.shape[-1]))
        return terms[:, place.ravel()].reshape(shape)


def _is_rate_or_scale(layout: Layout, block: Block) -> bool:
    """Whether a block holds rates or scales themselves, which can span many powers of ten."""
    return block.link == "log" and block.parameter not in (layout.family.shape_name, "sd")


def _parameters(layout: Layout, target: Target, coef: np.ndarray, for_plots: bool) -> xr.Dataset:
    """Return the parameters with their coordinates: as the plain model has them, or for plots."""
    coef, effects = np.split(coef, [layout.size], axis=-1)
    linked = layout.linked(coef)
    values = layout.natural(linked)
    done = 0
    coords: dict[str, Any] = dict(zip(_DRAWS, map(np.arange, coef.shape), strict=False))
    variables: dict[str, Any] = {}
    for block in (block for block in layout.blocks if block.names):
        run = slice(done, done + len(block.names))
        done = run.stop
        draws = values[..., run]
        name = block.safe_name
        if for_plots and _is_rate_or_scale(layout, block):
            draws = linked[..., run]
            mode, colon, parameter = name.rpartition(":")
            name = f"{mode}{colon}log_{parameter}"
        if block.dimension:
            coords[block.dimension] = block.coordinate
            variables[name] = ((*_DRAWS, block.dimension), draws)
        else:
            variables[name] = (_DRAWS, draws[..., 0])
    if layout.spec.lot is not None:
        coords["lot"] = list(layout.lots)
        variables["effect"] = ((*_DRAWS, "lot"), effects)
    if for_plots:
        return xr.Dataset(variables, coords)
    # Without its free variable in the trace, PyMC would draw that from the prior in silence.
    with np.errstate(all="ignore"):
        variables["z"] = ((*_DRAWS, "z_dim_0"), target.standard(coef))
    return xr.Dataset(variables, coords | {"z_dim_0": np.arange(layout.size)})


def _log_prior(likelihood: Likelihood, priors: Priors, coef: np.ndarray) -> dict[str, np.ndarray]:
    """Return each prior's log density at the quantity that it is stated for.

    With a Jacobian in it, scaling a weak default would seem to move the posterior.
    """
    layout = likelihood.layout
    terms: dict[str, Any] = {}
    for prior in block_priors(likelihood, priors):
        links = prior.stated(NUMPY, coef), log_quantities(NUMPY, prior.values(coef), prior)
        terms[prior.block.safe_name] = sum(
            a.prior.log_pdf(unlinked(NUMPY, a.link, links[not a.reported][:, j]))
            for j, a in enumerate(priors.each[prior.block.start : prior.block.stop])
        )
    if priors.dirichlet is not None:
        shares = np.exp(log_shares(NUMPY, coef[:, layout.blocks[-1].start :]))
        terms["weight"] = stats.dirichlet.logpdf(shares.T, priors.dirichlet)
    if priors.jeffreys is not None:
        terms["jeffreys"] = priors.jeffreys.log_factors(coef)
    if (earlier := likelihood.power_prior) is not None:
        terms["earlier"] = earlier.pointwise(coef) @ earlier.sample.count
    return terms


def _predictive_groups(
    likelihood: Likelihood,
    priors: Priors,
    parameters: Callable[[np.ndarray], xr.Dataset],
    sampled: PosteriorDraws,
    show: bool,
) -> dict[str, xr.Dataset]:
    sizes = sampled.coef.shape[:2]
    coef = sampled.coef.reshape(-1, sampled.coef.shape[-1])
    check_drawn_with(priors, sampled.priors)
    if len(coef) * likelihood.units > _MOST_REPLICATED:
        raise ModelError(
            f"{len(coef):,} draws of {likelihood.units:,} units would need too much memory. Sample "
            "fewer draws, or use predictive_check(), which keeps only summaries."
        )
    rng = np.random.default_rng([sampled.seed, 1])
    replay = Replay(likelihood)
    times = np.empty((len(coef), likelihood.units))
    with progress("Replicating the test", len(coef), show) as bar, np.errstate(all="ignore"):
        for i, row in enumerate(coef):
            times[i] = replay(row, rng).time
            bar.update()
        logs = _log_prior(likelihood.pooled, priors, coef[:, : likelihood.layout.size])
    coords = dict(zip(_DRAWS, map(np.arange, sizes), strict=True))
    with allowing(show):
        drawn = draw_power_prior(likelihood, priors, rng, sizes[1])[None]
    system = likelihood.population.system
    drawn = np.array([[with_new_effects(system, replay.recording, row, rng) for row in drawn[0]]])
    return {
        "prior": parameters(drawn),
        "log_prior": xr.Dataset({k: (_DRAWS, v.reshape(sizes)) for k, v in logs.items()}, coords),
        "posterior_predictive": xr.Dataset(
            {"time": ((*_DRAWS, "unit"), times.reshape(*sizes, -1))},
            coords | {"unit": np.arange(likelihood.units)},
        ),
    }


def inference_data(
    likelihood: Likelihood,
    sampled: PosteriorDraws,
    predictive: bool = False,
    show: bool = False,
    for_plots: bool = False,
) -> "xr.DataTree | InferenceData":
    """Return the posterior, the sampler's statistics, the data and their log-likelihood."""
    priors = assign(likelihood.pooled)
    target = make_target(likelihood.pooled, priors)
    parameters = partial(_parameters, likelihood.layout, target, for_plots=for_plots)
    groups = {"posterior": parameters(sampled.coef)}
    if predictive:
        groups |= _predictive_groups(likelihood, priors, parameters, sampled, show)
    groups["posterior"].attrs.update(inference_library="bayes_crm", sampler=sampled.sampler)
    coords = {name: groups["posterior"][name] for name in _DRAWS}
    if sampled.stats:
        by_name = {name: (_DRAWS, values) for name, values in sampled.stats.items()}
        groups["sample_stats"] = xr.Dataset(by_name, coords)
    if likelihood.units <= MOST_UNITS:
        terms = _LogLikelihood(likelihood, sampled.coef)
        unit = {"unit": np.arange(likelihood.units)}
        lazy = xr.Variable((*_DRAWS, "unit"), indexing.LazilyIndexedArray(terms))
        groups["log_likelihood"] = xr.Dataset({"time": lazy}, coords | unit)
        if lazy.size <= _AT_ONCE:
            groups["log_likelihood"].load()
        seen = likelihood.sample.select(terms.rows)
        groups["observed_data"] = xr.Dataset({"time": ("unit", seen.time)}, unit)
        # Under the name "time", the status would let az.plot_ppc_censored draw a false misfit
        # with no warning: it takes every replicate's survivors for failures.
        groups["constant_data"] = xr.Dataset({"event": ("unit", seen.event.astype(int))}, unit)
    return compat.inference_data(groups)
