"""The one module that knows how PyMC 5 with ArviZ 0.23 differs from PyMC 6 with ArviZ 1."""

import sys
import threading
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from arviz import InferenceData
    from pytensor.tensor import TensorVariable
    from pytensor.tensor.random.op import RandomVariable
    from xarray import Dataset, DataTree

_importing = threading.RLock()


@cache
def _has_arviz_1() -> bool:
    return not version("arviz").startswith("0.")


@cache
def _imported(name: str) -> ModuleType:
    """Import a part of ArviZ, one thread at a time."""
    with _importing:
        if not _has_arviz_1():  # 0.23 announces 1.0 on import
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        module = import_module(name)
        # ArviZ 1 leaves JAX to load on first use, and a second thread would find it half loaded.
        getattr(sys.modules.get("jax"), "Array", None)
    return module


def _arviz() -> ModuleType:
    return _imported("arviz")


def _statistics() -> Any:
    """Return ArviZ's statistics of plain arrays."""
    return _imported("arviz_stats.base").array_stats if _has_arviz_1() else _arviz()


def import_statistics() -> None:
    """Import what `mixing`, `hdi` and `leave_one_out` will need."""
    _statistics()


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
    stats = _statistics()
    half = draws.shape[1] // 2
    ends = np.quantile(draws, (0.05, 0.95))
    draws = np.hstack([draws[:, :half], draws[:, -half:]])
    scores = _normal_scores(draws)
    folded = _normal_scores(np.abs(draws - np.median(draws)))
    tail = min(stats.ess((draws <= end).astype(float), method="mean") for end in ends)
    # With one chain, its halves stand in for two.
    r_hat = max(
        stats.rhat(x if len(x) > 1 else x.reshape(2, -1), method="split") for x in (scores, folded)
    )
    return float(stats.ess(scores, method="mean")), float(tail), float(r_hat)


def _smoothed(log_weights: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Return Pareto-smoothed log weights, normalised along the last axis, and each k."""
    with np.errstate(all="ignore"):
        # ArviZ 1 takes log-likelihoods, whose negatives are the log weights.
        given = -log_weights if _has_arviz_1() else log_weights
        smoothed, k = _statistics().psislw(given, efficiency)
    return smoothed, k


def pareto_k(weights: np.ndarray) -> float:
    """Return the shape of the tail of some importance weights; above 0.7 it is too heavy."""
    return float(_smoothed(np.log(np.maximum(weights, 1e-300)))[1])


def hdi(draws: np.ndarray, prob: float) -> np.ndarray:
    """Return the shortest interval that holds `prob` of some draws."""
    return _statistics().hdi(draws.ravel(), prob)


def inference_data(groups: Mapping[str, "Dataset"]) -> "DataTree | InferenceData":
    """Return xarray Datasets as the container that the installed ArviZ takes."""
    if _has_arviz_1():
        import xarray

        return xarray.DataTree.from_dict(dict(groups))
    return _arviz().InferenceData(**groups)


def leave_one_out(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each unit's PSIS-LOO log score and Pareto k, from chains × draws × units."""
    terms = np.ascontiguousarray(log_likelihood.reshape(-1, log_likelihood.shape[-1]).T)
    log_weights, k = _smoothed(-terms, efficiency)
    with np.errstate(all="ignore"):
        return np.logaddexp.reduce(log_weights + terms, axis=-1), k
