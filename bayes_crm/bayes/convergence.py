"""Convergence diagnostics of posterior draws, and their warnings."""

import numpy as np

from bayes_crm._support import compat
from bayes_crm.errors import counted
from bayes_crm.likelihood.binding import Likelihood

MAX_R_HAT = 1.01
MIN_ESS = 400
_SELF_TUNING = ("independence", "smc")  # these samplers ignore `tune`
_SKEWED = 1.5  # SD over mean
_VERY_SKEWED = 4.0  # here the mean of 4,000 draws has an error of 6%
_ENOUGH_FOR_A_TAIL = 25  # draws; ArviZ fits the largest fifth, and refuses fewer than five


def mixing(likelihood: Likelihood, coef: np.ndarray) -> np.ndarray:
    """Return bulk ESS, tail ESS and R-hat for each parameter."""
    linked = likelihood.layout.linked(coef)
    natural = likelihood.layout.natural(linked)
    # Ranks are the same on both scales, unless the natural one overflows or underflows.
    values = np.where(np.abs(linked).max(axis=(0, 1)) < 300, natural, linked)
    with np.errstate(all="ignore"):
        return np.array([compat.mixing(values[..., i]) for i in range(values.shape[-1])])


def effective_share(likelihood: Likelihood, coef: np.ndarray) -> float:
    """Return the least bulk or tail ESS of any parameter, over the number of draws."""
    return float(mixing(likelihood, coef)[:, :2].min() / coef[..., 0].size)


def unstable_means(likelihood: Likelihood, coef: np.ndarray) -> tuple[str, ...]:
    """Return the parameters whose posterior mean is unstable, because of a heavy tail."""
    layout = likelihood.layout
    names = []
    for name, link, logs in zip(layout.names, layout.links, layout.linked(coef).T, strict=True):
        if link == "log":
            values = np.exp(logs - logs.max())
            spread = values.std() / values.mean()
            worth_a_fit = spread > _SKEWED and len(values) >= _ENOUGH_FOR_A_TAIL
            if spread > _VERY_SKEWED or (worth_a_fit and compat.pareto_k(values) > 0.7):
                names.append(name)
    return tuple(names)


def sampling_warnings(
    names: list[str], table: np.ndarray, stats: dict[str, np.ndarray], sampler: str
) -> list[str]:
    """Warn of divergences and of poor mixing."""
    notes = []
    ess = table[:, :2].min(axis=1)
    diverged = int(stats.get("diverging", np.zeros(0)).sum())
    if diverged:
        notes.append(
            f"NUTS had {counted(diverged, 'divergence')}, so it may have missed part of the "
            "posterior. Sample again with target_accept=0.999 or sampler='gibbs', use more "
            "informative priors if you can justify them, or fit fewer parameters."
        )
    poor = ~(table[:, 2] <= MAX_R_HAT) | ~(ess >= MIN_ESS)
    if poor.any():
        sizes = "draws" if sampler in _SELF_TUNING else "draws and tune"
        other = "auto" if sampler in ("nuts", "slice") else "nuts"
        notes.append(
            f"The chains have mixed poorly for {', '.join(np.array(names)[poor][:8])} (R-hat up "
            f"to {table[poor, 2].max():.3f}, effective sample size down to "
            f"{ess[poor].min():.0f}; they should be under {MAX_R_HAT} and over {MIN_ESS}). "
            f"Raise {sizes}; if that does not help, try sampler={other!r}, use more informative "
            "priors if you can justify them, or fit fewer parameters."
        )
    return notes
