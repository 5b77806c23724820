"""Which prior each parameter gets: the user's, the paper's, or a weak one free of units."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.default_scales import Rescaling
from bayes_crm.bayes.distributions import Prior, between, parse_prior
from bayes_crm.bayes.jeffreys import Jeffreys, jeffreys
from bayes_crm.errors import ModelError, suggest
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.coordinates import WorkingParameter
from bayes_crm.likelihood.layout import Block
from bayes_crm.spec.description import PLAIN, Spec, longest_lag

VAGUE = Prior("Gamma", (1e-4, 1e-4))
_LEVEL = Prior("Gamma", (0.5, 0.001))
_CURE_SLOPE_SD = 2.5  # of the effect of one SD of a covariate on the log odds
_RANGE = {"log": (0.0, math.inf), "logit": (0.0, 1.0), "identity": (-math.inf, math.inf)}


class Assigned(NamedTuple):
    """The prior of one coordinate."""

    name: str
    prior: Prior
    reported: bool  # on the reported parameter, not on its working coordinate
    link: str
    low: float
    high: float
    text: str


class Priors(NamedTuple):
    """A prior for each coordinate but the latent weights, which share a Dirichlet."""

    each: tuple[Assigned, ...]
    dirichlet: np.ndarray | None
    rescalings: tuple[Rescaling, ...] = ()  # to the quantities that default priors are on
    jeffreys: tuple[Jeffreys, ...] = ()

    def form_powers(self) -> np.ndarray:
        """Return, for each coordinate, the power of the form that divides its quantity."""
        powers = np.zeros(len(self.each))
        for rescaling in self.rescalings:
            powers[rescaling.start : rescaling.stop] = rescaling.power
        return powers

    def texts(self) -> dict[str, str]:
        texts = {assigned.name: assigned.text for assigned in self.each}
        if self.dirichlet is not None:
            texts["weight"] = str(Prior("Dirichlet", tuple(self.dirichlet)))
        return texts


def check_priors(spec: Spec) -> None:
    """Check what can be checked of the user's priors without data."""
    known = ["lag"] * (spec.lag == "estimate") + ["weight"] * bool(spec.latent)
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
                "The latent weights, and nothing else, take a Dirichlet prior: "
                "priors={'weight': 'Dirichlet(1, 1, 1)'}."
            )


def _default(likelihood: Likelihood, working_parameter: WorkingParameter) -> tuple[Prior, str]:
    parameter, family = working_parameter.block.parameter, likelihood.layout.family
    if working_parameter.role == "slope":
        sd = _CURE_SLOPE_SD if parameter == "cure" else family.slope_sd(parameter)
        return Prior("Normal", (0.0, sd)), "identity"
    if working_parameter.role == "cure":
        return Prior("Beta", (1.0, 1.0)), "logit"
    return (Prior(*family.form_prior) if working_parameter.role == "form" else _LEVEL), "log"


def _reported(
    likelihood: Likelihood, name: str, working_parameter: WorkingParameter, prior: Prior
) -> Assigned:
    link, stated = working_parameter.block.link, ""
    if prior.name == "Between":
        stated = f"{prior}, which is "
        prior = between(name, *prior.support, "log" if working_parameter.role == "lag" else link)
    low, high = _RANGE[link]
    if working_parameter.role == "lag":
        low, high = 0.0, longest_lag(likelihood.spec.schedules)
        if prior.name == "Uniform" and prior.support[1] > high:
            raise ModelError(
                f"The prior {prior} lets {name} run past the next change, {high:g} later."
            )
    cut = prior.support[0] < low or prior.support[1] > high
    text = f"{prior} cut to ({low:g}, {high:g})" if cut else str(prior)
    low, high = max(low, prior.support[0]), min(high, prior.support[1])
    if low >= high:
        raise ModelError(f"The prior {prior} gives {name} no value that it can take.")
    return Assigned(name, prior, True, link, low, high, stated + text)


def _level_rescalings(
    likelihood: Likelihood, block: Block, each: list[Assigned]
) -> list[Rescaling]:
    """Put the default priors of a block's levels on cumulative hazards, and say so in `each`."""
    family, centres = likelihood.layout.family, likelihood.coordinates.centres[block]
    form = likelihood.layout.block(family.form, block.mode)
    if centres.form is None or form is None:
        return []
    # A shape with a prior of the user's is left to that prior.
    by_default = form.kind != "fixed" and not any(a.reported for a in each[form.start : form.stop])
    hazard, first = centres.anchor.is_hazard, centres.from_the_start.copy()
    first[:1] = True
    # From the start, a Weibull's hazard times the time is its H times its shape.
    powers = first * (hazard + family.form_power * by_default)
    found = []
    for j, (power, log_time) in enumerate(zip(powers, centres.log_unit, strict=True)):
        place = block.start + j
        if each[place].reported or (hazard and not power):
            continue
        what = f"the cumulative hazard by time {np.exp(log_time):.4g}"
        if hazard and not centres.from_the_start[j]:
            what = f"{likelihood.coordinates.parameters[place].meaning} / {family.form}"
        elif len(powers) < block.stop - block.start:
            what += " at the centre of the data"
        what += f" / {family.form}" * bool(power - hazard)
        each[place] = each[place]._replace(text=f"{each[place].prior} on {what}")
        kind, at = "hazard" if hazard else "cumulative", slice(j, j + 1)
        one = centres.form.select(at)
        found.append(
            Rescaling(
                kind,
                place,
                place + 1,
                family,
                block.parameter,
                one,
                centres.log_unit[at],
                powers[at],
            )
        )
    return found


def _for_coverage(likelihood: Likelihood, each: list[Assigned]) -> Priors:
    """Return the priors with what the defaults on rates and scales need beside a distribution."""
    family, rescalings, factors = likelihood.layout.family, list[Rescaling](), list[Jeffreys]()
    for block, centres in likelihood.coordinates.centres.items():
        rescalings += _level_rescalings(likelihood, block, each)
        levels = len(centres.log_unit)
        slopes = range(block.start + levels, block.stop)
        if not slopes or any(each[place].reported for place in slopes):
            continue
        form = likelihood.layout.block(family.form, block.mode)
        in_rate = block.parameter == "rate" and family.log_rate_power is not None
        if in_rate and levels and centres.form is not None and form and form.kind in ("1", "fixed"):
            one, none = centres.form.select(slice(1)), np.zeros(1)
            rescalings.append(
                Rescaling("slopes", slopes.start, slopes.stop, family, "rate", one, none, none)
            )
            normal = Prior("Normal", (0.0, family.slope_sd("scale")))
            for place in slopes:
                text = f"{normal} on the effect of one SD / {family.form}"
                each[place] = each[place]._replace(prior=normal, text=text)
        if (factor := jeffreys(likelihood, block, levels)) is not None:
            factors.append(factor)
            for place in slopes:
                each[place] = each[place]._replace(
                    text=f"{each[place].text}, times Jeffreys's factor"
                )
    return Priors(tuple(each), None, tuple(rescalings), tuple(factors))


def assign(likelihood: Likelihood) -> Priors:
    """Return the prior of every parameter. The most specific name that the user gave wins."""
    spec, layout, each = likelihood.spec, likelihood.layout, []
    given = dict(spec.priors) if isinstance(spec.priors, Mapping) else {}
    known = {"weight": None}
    for place, working_parameter in enumerate(likelihood.coordinates.parameters):
        if working_parameter.role == "weight":
            continue
        name, variable = layout.names[place], working_parameter.block.variable
        prefix = f"{layout.causes[working_parameter.block.mode]}:" if layout.causes else ""
        keys = [name, variable, name.removeprefix(prefix), variable.removeprefix(prefix)]
        known |= dict.fromkeys(keys)
        key = next((key for key in keys if key in given), None)
        if key is not None:
            each.append(
                _reported(likelihood, name, working_parameter, parse_prior(key, given[key]))
            )
        elif working_parameter.role == "lag":
            uniform = Prior("Uniform", (0.0, likelihood.coordinates.lag_limit))
            each.append(_reported(likelihood, name, working_parameter, uniform))
        elif spec.priors == "vague" and working_parameter.block.link == "log":
            each.append(_reported(likelihood, name, working_parameter, VAGUE))
        else:
            prior, link = _default(likelihood, working_parameter)
            text = (
                f"{prior} on {working_parameter.meaning}"
                if working_parameter.meaning
                else str(prior)
            )
            each.append(Assigned(name, prior, False, link, *_RANGE[link], text))
    for key in given:
        if key not in known:
            raise ModelError(f"priors names {key!r}, which is no parameter. {suggest(key, known)}")
    priors = _for_coverage(likelihood, each)
    if not layout.levels:
        return priors
    weights = np.array(parse_prior("weight", given.get("weight", "Dirichlet(1)")).arguments)
    if len(weights) not in (1, len(layout.levels)):
        raise ModelError(
            f"The Dirichlet prior has {len(weights)} numbers, but there are "
            f"{len(layout.levels)} latent levels. Give one for each, or one for all."
        )
    return priors._replace(dirichlet=np.resize(weights, len(layout.levels)))
