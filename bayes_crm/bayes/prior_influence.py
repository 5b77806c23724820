"""Warnings that a prior, more than the data, determines a parameter."""

import numpy as np

from bayes_crm._support import compat
from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.density import log_kernel
from bayes_crm.bayes.priors.rescaling import on_prior_scales
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood import data_warnings
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.derived_quantities import stated_values
from bayes_crm.likelihood.stated_priors import statement_warnings, with_stated_priors

_UNMOVED = 0.8  # posterior over prior interquartile range
_PULL = 0.55  # posterior SDs that the mean would move if the prior counted twice
_NEAR_END = 0.9  # of a lag's range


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


def _has_prior_tail(assigned: Assigned, log_values: np.ndarray) -> bool:
    """Whether a gamma prior's rate is most of that at which the posterior's upper tail falls."""
    values = NUMPY.grow(log_values)
    threshold = np.quantile(values, 0.8)
    mean_excess = (values[values >= threshold] - threshold).mean()
    return bool(mean_excess * assigned.prior.arguments[1] > 0.5)


def _upper_limit_warning(name: str) -> str:
    return (
        f"The default prior, more than the data, sets the upper limit of {name}: a longer lag, "
        "with a larger change in the hazard, fits about as well. Answers at a constant stress "
        "depend on that prior too. State one that you can justify with priors=, or hold a step "
        "for longer."
    )


def _typical_lag_warnings(
    likelihood: Likelihood, place: int, assigned: Assigned, log_shares: np.ndarray
) -> list[str]:
    """Warn of the lag at the centre of a formula, given its shares of the time observed."""
    subject = data_warnings.lag_subject(likelihood, place)
    if likelihood.spec.bridge == "exponential":
        return [_upper_limit_warning(subject)] if _has_prior_tail(assigned, log_shares) else []
    limit = likelihood.coordinates.lag_limits[place]
    lower, upper = compat.hdi(limit * np.exp(log_shares), 0.95)
    if upper > limit:  # no unit was seen for so long
        return [_upper_limit_warning(subject)]
    return data_warnings.vague_lag(subject, lower, upper, (0.0, limit), "credible")


def _linear_lag_warnings(likelihood: Likelihood, assigned: Assigned, lags: np.ndarray) -> list[str]:
    """Warn of a lag that fills its prior's range, or of one change's that reaches its end."""
    lower, upper = compat.hdi(lags, 0.95)
    span = assigned.low, assigned.high
    if vague := data_warnings.vague_lag(assigned.name, lower, upper, span, "credible"):
        return vague
    if likelihood.spec.lag != "step" or not assigned.by_default or upper < _NEAR_END * span[1]:
        return []
    return [
        f"The interval for {assigned.name} is cut off near {span[1]:.3g}, where its prior ends. "
        "So long a lag leaves the next step's hazard undetermined, and a wide prior favours that, "
        "so the whole interval may be too high. Compare it with that of model.mle(data), or state "
        "what you know with priors=."
    ]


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


def _shape_without_failures(likelihood: Likelihood, priors: Priors) -> list[str]:
    """Warn that with no failure, a default prior on the shape makes lower bounds meaningless."""
    places = np.flatnonzero(likelihood.coordinates.where("shape"))
    if likelihood.sample.event.any() or not any(priors.each[i].by_default for i in places):
        return []
    shape = likelihood.layout.family.shape_name
    return [
        f"No unit failed, so the data say nothing about {shape}, and its default prior allows "
        "values that no product has. Even a lower bound on life can then be far too high. Fix "
        f"{shape} at a known value, state its prior, or use the exponential family."
    ]


def prior_warnings(likelihood: Likelihood, priors: Priors, coef: np.ndarray) -> list[str]:
    """Warn where the prior, and not the data, determines a parameter."""
    coordinates = likelihood.coordinates
    notes = statement_warnings(likelihood.layout) + data_warnings.empty_groups(likelihood)
    notes += _shape_without_failures(likelihood, priors)
    ridge = []
    determined = dict.fromkeys(data_warnings.without_failures(likelihood) + coordinates.aliased)
    with np.errstate(all="ignore"):
        working = coordinates.reparameterization.working(NUMPY, coef)
        scaled, _ = on_prior_scales(
            NUMPY, priors.rescalings, coordinates.reparameterization, working
        )
        stated = stated_values(NUMPY, priors.derived, coef)[0]
        for place, assigned in enumerate(priors.each):
            values = (stated if assigned.reported else scaled)[:, place]
            role = coordinates.parameters[place].role
            if role == "lag" and not assigned.reported:
                notes += _typical_lag_warnings(likelihood, place, assigned, values)
            elif place in likelihood.layout.lags and (
                assigned.by_default or assigned.prior.name == "Uniform"
            ):
                notes += _linear_lag_warnings(likelihood, assigned, values)
            elif (
                role == "time_constant"
                and assigned.by_default
                and _has_prior_tail(assigned, values)
            ):
                notes.append(_upper_limit_warning(assigned.name))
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
                if assigned.is_derived:  # it is named in place of its coefficient
                    determined.pop(likelihood.layout.names[place], None)
                determined[assigned.name] = None
    own = with_stated_priors(likelihood.layout)
    own += [each.name for each in priors.each if each.is_derived and not each.by_default]
    notes += _influence_warnings(list(determined), own)
    if ridge:
        notes.append(
            f"The vague prior determines {', '.join(ridge)}: it is nearly improper, and the "
            "posterior has a ridge where the shape is near 0 and the rate is very large. Means and "
            "SDs then describe the prior. Use the medians, your own priors or shape='1'."
        )
    return notes
