"""The one module that knows how PyMC 5 with ArviZ 0.23 differs from PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from arviz import InferenceData
    from pytensor.tensor import TensorVariable
    from pytensor.tensor.random.op import RandomVariable
    from xarray import Dataset, DataTree


@cache
def _has_arviz_1() -> bool:
    return not version("arviz").startswith("0.")


@cache
def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz

    return arviz


def import_statistics() -> None:
    """Import what `mixing` and `hdi` will need."""
    import_module("arviz_stats.base") if _has_arviz_1() else _arviz()


def import_samplers() -> None:
    """Import ArviZ quietly, before PyMC or nutpie would."""
    if not _has_arviz_1():
        _arviz()


def random_variable(op: "RandomVariable", *inputs: object, size: object) -> "TensorVariable":
    """Apply a PyTensor random operation, with a generator that PyMC can seed."""
    import pytensor.tensor as pt

    if not hasattr(pt.random, "shared_rng"):
        return op(*inputs, size=size)
    return op(*inputs, size=size, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Return Blom's normal scores, with tied draws sharing their mean rank."""
    from scipy.special import ndtri

    _, group, sizes = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = sizes.cumsum() - (sizes - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[group].reshape(draws.shape)


def mixing(draws: np.ndarray) -> tuple[float, float, float]:
    """Return the bulk ESS, the tail ESS and R-hat of one parameter (chains × draws).

    They are ArviZ's, but share one ranking of the draws, which is most of their cost.
    """
    stats = import_module("arviz_stats.base").array_stats if _has_arviz_1() else _arviz()
    half, ends = draws.shape[1] // 2, np.quantile(draws, (0.05, 0.95))
    draws = np.hstack([draws[:, :half], draws[:, -half:]])
    scores, folded = _normal_scores(draws), _normal_scores(np.abs(draws - np.median(draws)))
    tail = min(stats.ess((draws <= end).astype(float), method="mean") for end in ends)
    # With one chain, its halves stand in for two.
    r_hat = max(
        stats.rhat(x if len(x) > 1 else x.reshape(2, -1), method="split") for x in (scores, folded)
    )
    return float(stats.ess(scores, method="mean")), float(tail), float(r_hat)


def pareto_k(weights: np.ndarray) -> float:
    """Return the shape of the tail of some importance weights; above 0.7 it is too heavy."""
    logs = np.log(np.maximum(weights, 1e-300))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller acts on a large k itself
        if _has_arviz_1():
            from arviz_stats.base import array_stats

            return float(array_stats.psislw(-logs)[1])  # it takes log-likelihoods
        return float(_arviz().psislw(logs)[1])


def hdi(draws: np.ndarray, prob: float) -> np.ndarray:
    """Return the shortest interval that holds `prob` of some draws."""
    if _has_arviz_1():
        from arviz_stats.base import array_stats

        return array_stats.hdi(draws.ravel(), prob)
    return _arviz().hdi(draws.ravel(), hdi_prob=prob)


def inference_data(groups: Mapping[str, "Dataset"]) -> "DataTree | InferenceData":
    """Return xarray Datasets as the container that the installed ArviZ takes."""
    if _has_arviz_1():
        import xarray

        return xarray.DataTree.from_dict(dict(groups))
    return _arviz().InferenceData(**groups)


def leave_one_out(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each unit's PSIS-LOO log score and Pareto k, from chains × draws × units."""
    import xarray

    data = xarray.Dataset({"time": (("chain", "draw", "unit"), log_likelihood)})
    idata = inference_data({"posterior": data, "log_likelihood": data})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller reports large k itself
        result = _arviz().loo(idata, pointwise=True, reff=efficiency)
    scores = result.elpd_i if _has_arviz_1() else result.loo_i
    return np.asarray(scores), np.asarray(result.pareto_k)
