"""Which prior each parameter gets: the user's, the paper's, or a weak one free of units."""

from collections.abc import Mapping

import numpy as np

from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.defaults import for_coverage
from bayes_crm.bayes.priors.distributions import Prior, between, parse_prior
from bayes_crm.errors import ModelError, suggest
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.coordinates import WorkingParameter
from bayes_crm.likelihood.layout import RANGES, Block, Layout
from bayes_crm.likelihood.stated_priors import prior_keys
from bayes_crm.spec.description import PLAIN, Spec

VAGUE = Prior("Gamma", (1e-4, 1e-4))
_LEVEL = Prior("Gamma", (0.5, 0.001))
_SPREAD = Prior("Gamma", (1.0, 1.0))  # of the log lives of lots
_CURE_SLOPE_SD = 2.5  # of the effect of one SD of a covariate on the log odds


def check_priors(spec: Spec) -> None:
    """Check what can be checked of the user's priors without data."""
    optional = {"lag": spec.estimates_lag, "weight": spec.latent, "sd": spec.lot}
    known = [name for name, is_present in optional.items() if is_present]
    for name, argument in spec.arguments.items():
        if isinstance(argument, str):
            link = "logit_" if name == "cure" else "log_"
            known.append(name if argument in PLAIN else link + name)
    for key, text in spec.priors.items() if isinstance(spec.priors, Mapping) else ():
        variable = str(key).partition("[")[0].rpartition(":")[2]
        if variable not in known:
            raise ModelError(
                f"priors names {key!r}, which this model does not estimate. "
                f"{suggest(variable, known)}"
            )
        if (parse_prior(key, text).name == "Dirichlet") != (
            variable == "weight"
        ) or "weight[" in key:
            raise ModelError(
                "The latent weights need a Dirichlet prior, and no other parameter can have one: "
                "priors={'weight': 'Dirichlet(1, 1, 1)'}."
            )


def _default(likelihood: Likelihood, working_parameter: WorkingParameter) -> tuple[Prior, str]:
    parameter = working_parameter.block.parameter
    family = likelihood.layout.family
    if working_parameter.role == "slope":
        sd = _CURE_SLOPE_SD if parameter == "cure" else family.slope_sd(parameter)
        return Prior("Normal", (0.0, sd)), "identity"
    if working_parameter.role == "sd":
        return _SPREAD, "log"
    if working_parameter.role == "cure":
        # Leaning towards no cure keeps a test with no plateau from promising long lives.
        return Prior("Beta", (1.0 if likelihood.spec.priors == "vague" else 0.5, 1.0)), "logit"
    return (Prior(*family.shape_prior) if working_parameter.role == "shape" else _LEVEL), "log"


def _reported(block: Block, name: str, prior: Prior) -> Assigned:
    link = block.link
    stated = ""
    low, high = block.range
    if prior.name == "Between":
        stated = f"{prior}, which is "
        is_positive = link == "identity" and low == 0
        prior = between(name, *prior.support, "log" if is_positive else link)
    if block.limits and prior.name == "Uniform" and prior.support[1] > high:
        raise ModelError(
            f"The prior {prior} lets {name} run past the next change, {high:g} later. Use an "
            f"upper limit of at most {high:g}."
        )
    cut = prior.support[0] < low or prior.support[1] > high
    text = f"{prior} cut to ({low:g}, {high:g})" if cut else str(prior)
    low, high = max(low, prior.support[0]), min(high, prior.support[1])
    if low >= high:
        raise ModelError(
            f"The prior {prior} gives no probability to the values that {name} can take, "
            f"{block.range[0]:g} to {block.range[1]:g}. Choose another prior."
        )
    return Assigned(name, prior, True, link, low, high, stated + text)


def stated_prior(layout: Layout, block: Block, name: str) -> Assigned | None:
    """Return the prior that the user gave a parameter, if any."""
    given = layout.spec.priors if isinstance(layout.spec.priors, Mapping) else {}
    key = next((key for key in prior_keys(layout, block, name) if key in given), None)
    if key is None:
        return None
    stated = _reported(block, name, parse_prior(key, given[key]))
    return stated._replace(by_default=False)


def assign(likelihood: Likelihood) -> Priors:
    """Return the prior of every parameter. The most specific name that the user gave wins."""
    spec = likelihood.spec
    layout = likelihood.layout
    each = []
    given = dict(spec.priors) if isinstance(spec.priors, Mapping) else {}
    known = {"weight": None}
    for place, working_parameter in enumerate(likelihood.coordinates.parameters):
        if working_parameter.role == "weight":
            continue
        name = layout.names[place]
        block = working_parameter.block
        known |= dict.fromkeys(prior_keys(layout, block, name))
        if (stated := stated_prior(layout, block, name)) is not None:
            each.append(stated)
        elif working_parameter.role == "lag":
            uniform = Prior("Uniform", (0.0, likelihood.coordinates.lag_limit))
            each.append(_reported(block, name, uniform))
        elif spec.priors == "vague" and block.link == "log" and block.kind != "sd":
            each.append(_reported(block, name, VAGUE))
        else:
            prior, link = _default(likelihood, working_parameter)
            text = (
                f"{prior} on {working_parameter.meaning}"
                if working_parameter.meaning
                else str(prior)
            )
            each.append(Assigned(name, prior, False, link, *RANGES[link], text))
    for key in given:
        if key not in known:
            raise ModelError(
                f"priors names {key!r}, which is not a parameter. {suggest(key, known)}"
            )
    priors = Priors(tuple(each), None) if spec.priors == "vague" else for_coverage(likelihood, each)
    if not layout.levels:
        return priors
    weights = np.array(parse_prior("weight", given.get("weight", "Dirichlet(1)")).arguments)
    if len(weights) not in (1, len(layout.levels)):
        raise ModelError(
            f"The Dirichlet prior has {len(weights)} numbers, but there are "
            f"{len(layout.levels)} latent levels. Give one for each, or one for all."
        )
    return priors._replace(dirichlet=np.resize(weights, len(layout.levels)))


def check_drawn_with(priors: Priors, texts: dict[str, str]) -> None:
    """Refuse to use priors beside a saved posterior whose own, given as text, were others."""
    if priors.texts() != texts:
        raise ModelError(
            "This posterior was sampled under an earlier release's default priors, which this "
            "release does not have. Sample it again: posterior.model.sample(posterior.data)."
        )
