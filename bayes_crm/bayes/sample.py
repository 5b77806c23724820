"""Drawing from the posterior: choosing the sampler, running it, and judging the result."""

from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_crm._support.parallel import check_count, settle_seed
from bayes_crm.bayes import convergence, prior_influence
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.samplers import gibbs_scope
from bayes_crm.bayes.samplers.names import SAMPLERS
from bayes_crm.errors import FitError, ModelError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.data_warnings import plateau

if TYPE_CHECKING:
    from bayes_crm.bayes.target import Target

Drawn = tuple[np.ndarray, dict[str, np.ndarray]]
"""Coefficients (chains × draws × coefficients), and a sampler's statistics."""

_AMPLE = 0.25  # ESS for each draw, which is 1,000 by default
_ACCEPT = 0.9
_MUCH_DATA = 5000  # rows; the posterior is then nearly normal, which allows longer steps
_ACCEPT_WITH_MUCH_DATA = 0.8
_ACCEPT_AGAIN = 0.99  # smaller steps often remove divergences, and are worth a second run


class PosteriorDraws(NamedTuple):
    """Posterior draws and how they were made."""

    coef: np.ndarray  # chains × draws × coefficients
    stats: dict[str, np.ndarray]
    mixing: np.ndarray  # parameters × (bulk ESS, tail ESS, R-hat)
    sampler: str
    seed: int
    tune: int
    priors: dict[str, str]
    warnings: tuple[str, ...]
    medians: tuple[str, ...] = ()  # the parameters whose means are unstable (heavy tails)


def check_options(
    sampler: str = "auto",
    draws: int = 8,
    tune: int = 1,
    chains: int = 1,
    target_accept: float | None = None,
) -> tuple[int, int, int]:
    """Refuse options that no sampler could take; return the three sizes."""
    if sampler not in SAMPLERS:
        raise ModelError(
            f"sampler must be one of {', '.join(map(repr, SAMPLERS))}, not {sampler!r}."
        )
    if target_accept is not None and not (
        isinstance(target_accept, Real) and 0 < target_accept < 1
    ):
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    return (
        check_count("draws", draws, 8),
        check_count("tune", tune, 1),
        check_count("chains", chains, 1),
    )


def _without_gradients(
    likelihood: Likelihood,
    target: "Target",
    sampler: str,
    sizes: tuple[int, int, int],
    seed: int,
    show: bool,
) -> tuple[str, Drawn] | None:
    """Return the draws of the independence sampler or else of SMC, if either is sound."""
    from bayes_crm.bayes.samplers import independence, smc
    from bayes_crm.bayes.samplers.importance import Importance

    draws, _, chains = sizes
    importance = Importance(likelihood, target, seed, show)
    batch, thinning = independence.proposals(importance, draws, chains)
    found = None
    if sampler != "smc" and independence.is_sound(batch, thinning):
        drawn = independence.independence(importance, batch, thinning, draws, chains)
        found = "independence", drawn
        # A chain can stay for a while where long tails meet. SMC then does better, if it is cheap.
        in_doubt = sampler == "auto" and len(importance.long_axes) > 0 and not importance.costly
        if not in_doubt or convergence.effective_share(likelihood, drawn[0]) >= _AMPLE:
            return found
    if sampler != "independence" and (moved := smc.smc(importance, batch, draws, chains)):
        return "smc", moved
    if found is None and sampler != "auto":
        raise FitError(
            f"sampler={sampler!r} failed its checks on this posterior, so its draws could be "
            "wrong. Use sampler='auto' or 'nuts'."
        )
    return found


def _run(
    likelihood: Likelihood,
    priors: Priors,
    sampler: str,
    sizes: tuple[int, int, int],
    seed: int,
    show: bool,
    target_accept: float | None,
) -> tuple[str, Drawn]:
    """Return the sampler that ran, and its draws and statistics. Each is imported if used."""
    if sampler in ("auto", "gibbs") and gibbs_scope.applies(likelihood, priors):
        from bayes_crm.bayes.samplers import gibbs

        return "gibbs", gibbs.gibbs(likelihood, priors, *sizes, seed, show)
    from bayes_crm.bayes.target import make_target

    target = make_target(likelihood, priors)
    if sampler == "auto" and target_accept is not None:
        sampler = "nuts"
    if sampler in ("auto", "independence", "smc") and (
        found := _without_gradients(likelihood, target, sampler, sizes, seed, show)
    ):
        return found
    if sampler in ("gibbs", "slice"):
        from bayes_crm.bayes.samplers.slice_sampler import slice_steps

        return "slice", slice_steps(target, *sizes, seed, show)
    from bayes_crm.bayes.samplers.nuts import nuts

    first = _ACCEPT_WITH_MUCH_DATA if likelihood.cost > _MUCH_DATA else _ACCEPT
    for accept in (first, _ACCEPT_AGAIN) if target_accept is None else (target_accept,):
        coef, stats = nuts(target, *sizes, seed, show, accept)
        if not stats["diverging"].any():
            break
    return "nuts", (coef, stats)


def draw_under(
    likelihood: Likelihood, priors: Priors, seed: int, least: int = 0, show: bool = False
) -> Drawn:
    """Return a short run under priors that need not be the model's own, of at least some draws."""
    draws = max(400, 25 * likelihood.layout.size, -(-least // 4))
    return _run(likelihood, priors, "auto", (draws, 500, 4), seed, show, None)[1]


def sample_posterior(
    likelihood: Likelihood,
    sampler: str = "auto",
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progressbar: bool = False,
    target_accept: float | None = None,
) -> PosteriorDraws:
    """Return posterior draws with their diagnostics."""
    sizes = check_options(sampler, draws, tune, chains, target_accept)
    seed = settle_seed(seed)
    priors = assign(likelihood)
    sampler, (coef, stats) = _run(
        likelihood, priors, sampler, sizes, seed, progressbar, target_accept
    )
    if not np.isfinite(coef).all():
        raise FitError(
            "The sampler returned draws that are not finite: the priors are too vague for these "
            "data. Use the default priors, or more informative ones."
        )
    flat = coef.reshape(-1, coef.shape[-1])
    table = convergence.mixing(likelihood, coef)
    notes = convergence.sampling_warnings(likelihood.layout.names, table, stats, sampler)
    notes += prior_influence.prior_warnings(likelihood, priors, flat)
    notes += plateau(likelihood, likelihood.coordinates.typical(flat))
    return PosteriorDraws(
        coef,
        stats,
        table,
        sampler,
        seed,
        tune,
        priors.texts(),
        tuple(notes),
        convergence.unstable_means(likelihood, flat),
    )
