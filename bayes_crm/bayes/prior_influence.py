"""Warnings that a prior, more than the data, determines a parameter."""

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.density import log_kernel
from bayes_crm.bayes.priors.rescaling import on_prior_scales
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood import data_warnings
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.stated_priors import with_stated_priors

_FAILURES_A_PARAMETER = 2  # with fewer, the coverage study found cure fractions too high
_UNMOVED = 0.8  # posterior over prior interquartile range
_PULL = 0.55  # posterior SDs that the mean would move if the prior counted twice


def _quartile_range(values: np.ndarray) -> float:
    return float(np.subtract(*np.quantile(values, [0.75, 0.25])))


def _is_determined_by_prior(assigned: Assigned, values: np.ndarray) -> bool:
    """Whether the data left a parameter as wide as its prior, or the prior pulls it hard.

    Both are asked on the link scale and on the natural one, since either alone can mislead.
    """
    prior = assigned.prior.draw(
        np.random.default_rng(0), 2000, assigned.low, assigned.high, assigned.link
    )
    log_prior = log_kernel(
        NUMPY, assigned.prior.name, assigned.link, values, assigned.prior.arguments
    )
    flat = log_kernel(NUMPY, "Uniform", assigned.link, values, assigned.prior.support)
    scales = [lambda x: x, NUMPY.grow] if assigned.link == "log" else [lambda x: x]
    unmoved = all(_quartile_range(f(values)) > _UNMOVED * _quartile_range(f(prior)) for f in scales)
    score = (values - values.mean()) / max(values.std(), 1e-300)
    pull = min(abs(np.mean(score * (x - x.mean()))) for x in (log_prior, log_prior - flat))
    return unmoved or pull > _PULL


def _influence_warnings(determined: list[str], stated: list[str]) -> list[str]:
    """Name the parameters that a prior determines, and ask for priors only where there are none."""
    notes = []
    if own := ", ".join(name for name in determined if name in stated):
        notes.append(
            f"Your prior, more than the data, determines {own}. Report that prior with any answer "
            "that depends on it."
        )
    if others := ", ".join(name for name in determined if name not in stated):
        if stated:
            remedy = "your priors do not include that. Add one for it, or fit fewer parameters."
        else:
            remedy = (
                "state one that you can justify with priors=, and compare it with a second; or "
                "fit fewer parameters."
            )
        notes.append(
            f"The prior, more than the data, determines {others}. Answers that depend on that "
            f"will change with the prior: {remedy}"
        )
    return notes


def _cure_from_few_failures(likelihood: Likelihood, priors: Priors) -> list[str]:
    """Warn where Jeffreys's factor, which favours hazards that give failures, raises the cure."""
    if priors.jeffreys is None or not likelihood.coordinates.where("cure").any():
        return []
    failures = likelihood.sample.count @ likelihood.sample.event
    size = likelihood.layout.size
    if failures >= _FAILURES_A_PARAMETER * size:
        return []
    return [
        f"With only {failures:.0f} failures for {size} parameters, the default prior can make the "
        "cure fraction and its interval too high. Compare the MLE's interval, state a prior on "
        "each slope of the law, or fit fewer parameters."
    ]


def prior_warnings(likelihood: Likelihood, priors: Priors, coef: np.ndarray) -> list[str]:
    """Warn where the prior, and not the data, determines a parameter."""
    coordinates = likelihood.coordinates
    notes = data_warnings.empty_groups(likelihood)
    ridge = []
    determined = dict.fromkeys(data_warnings.without_failures(likelihood) + coordinates.aliased)
    with np.errstate(all="ignore"):
        working = coordinates.reparameterization.working(NUMPY, coef)
        scaled, _ = on_prior_scales(
            NUMPY, priors.rescalings, coordinates.reparameterization, working
        )
        for place, assigned in enumerate(priors.each):
            values = (coef if assigned.reported else scaled)[:, place]
            role = coordinates.parameters[place].role
            if role == "lag" and (assigned.by_default or assigned.prior.name == "Uniform"):
                lower, upper = compat.hdi(values, 0.95)
                notes += data_warnings.vague_lag(
                    assigned.name, lower, upper, (assigned.low, assigned.high), "credible"
                )
            elif (
                assigned.prior.name == "Gamma"
                and assigned.prior.arguments[0] < 0.05
                and assigned.link == "log"
            ):
                if role == "shape" and np.ptp(np.quantile(values, [0.005, 0.995])) > 5:
                    ridge.append(assigned.name)
                elif assigned.prior.arguments[1] * NUMPY.grow(np.median(values)) > 0.3:
                    determined[assigned.name] = None  # even a vague gamma has an upper end
            elif _is_determined_by_prior(assigned, values):
                determined[assigned.name] = None
    notes += _influence_warnings(list(determined), with_stated_priors(likelihood.layout))
    if ridge:
        notes.append(
            f"The vague prior determines {', '.join(ridge)}: it is nearly improper, and the "
            "posterior has a ridge where the shape is near 0 and the rate is very large. Means and "
            "SDs then describe the prior. Use the medians, the default priors or shape='1'."
        )
    return notes + _cure_from_few_failures(likelihood, priors)
