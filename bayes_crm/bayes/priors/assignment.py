"""Which prior each parameter gets: the user's, the paper's, or a weak one free of units."""

from collections.abc import Mapping

import numpy as np

from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.defaults import for_coverage
from bayes_crm.bayes.priors.distributions import Prior, between, parse_prior
from bayes_crm.errors import ModelError, suggest
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import RANGES, Block
from bayes_crm.likelihood.coordinates import WorkingParameter
from bayes_crm.likelihood.derived_keys import RATIO, derived_names, setting_of, statements
from bayes_crm.likelihood.derived_quantities import Derived, places_of
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.prior_keys import claim_on, prior_keys
from bayes_crm.spec.arguments import PLAIN
from bayes_crm.spec.b_life import b_life
from bayes_crm.spec.description import Spec
from bayes_crm.spec.energy import ENERGY, check_energy
from bayes_crm.spec.estimated_lag import PLAIN_LAGS
from bayes_crm.spec.fixed import covers, prior_conflict

VAGUE = Prior("Gamma", (1e-4, 1e-4))
_LEVEL = Prior("Gamma", (0.5, 0.001))
_SPREAD = Prior("Gamma", (1.0, 1.0))  # of the log lives of lots
_WEAR_OUT_ODDS = Prior("LogNormal", (0.0, 3.0))  # about as wide as Jeffreys's prior for a share
_CURE_SLOPE_SD = 2.5  # of the effect of one SD of a covariate on the log odds
LAG_AT_CENTRE = Prior("Gamma", (1.0, 2.0))  # of the longest lag; it has the uniform's mean
_TIME_CONSTANT_AT_CENTRE = Prior("Gamma", (1.0, 4.0))  # with the same mean delay
_LAG_SLOPE = Prior("Normal", (0.0, 1.0))  # so units 2 SDs apart seldom differ fiftyfold in lag


def _advice(variable: str, known: list[str]) -> str:
    """Say what to name in the place of a key, but never a whole formula."""
    if variable == ENERGY:
        return "It needs a rate or scale with a law, as in scale='arrhenius(kelvin)'."
    if variable == RATIO:
        return "It needs a rate or scale for each step, as in rate='step'."
    if variable in ("rate", "scale") and {"log_rate", "log_scale"} & set(known):
        return "With a formula, state a life at one stress, as in 'B10 at volts=2' or 'B50'."
    names = [f"{name}[…]" if name.startswith(("log_", "logit_")) else name for name in known]
    return suggest(variable, [*names, "B10"])


def _check_energy_prior(key: str, prior: Prior) -> None:
    """Refuse a prior that lies almost wholly above any real energy. A vague one may reach there."""
    lower = prior.support[0]
    if prior.name != "Between":
        draws = prior.draw(np.random.default_rng(0), 1000, -np.inf, np.inf, "identity")
        lower = float(np.quantile(draws, 0.1))
    check_energy(max(lower, 0.0), f"The prior {prior} on {key}")


def check_priors(spec: Spec) -> None:
    """Check what can be checked of the user's priors without data."""
    optional: dict[str, object] = {"lag": spec.lag in PLAIN_LAGS, "log_lag": spec.lag_formula}
    optional |= {"weight": spec.latent, "sd": spec.lot}
    known = [name for name, is_present in optional.items() if is_present]
    for name, argument in spec.arguments.items():
        if isinstance(argument, str):
            link = "logit_" if name == "cure" else "log_"
            known.append(name if argument in PLAIN else link + name)
    level = spec.arguments.get("rate", spec.arguments.get("scale"))
    has_law = isinstance(level, str) and ("arrhenius(" in level or "eyring(" in level)
    derived = {ENERGY: has_law, RATIO: level == "step", "scale": "rate" in known}
    known += [name for name, is_present in derived.items() if is_present]
    for key, text in spec.priors.items() if isinstance(spec.priors, Mapping) else ():
        variable = str(key).partition("[")[0].rpartition(":")[2]
        if (life := b_life(key)) is not None:
            setting_of(spec, key, life)
        elif variable not in known:
            raise ModelError(
                f"priors names {key!r}, which this model does not estimate. "
                f"{_advice(variable, known)}"
            )
        if (parse_prior(key, text).name == "Dirichlet") != (
            variable == "weight"
        ) or "weight[" in key:
            raise ModelError(
                "The latent weights need a Dirichlet prior, and no other parameter can have one: "
                "priors={'weight': 'Dirichlet(1, 1, 1)'}."
            )
        if variable == ENERGY:
            _check_energy_prior(key, parse_prior(key, text))


def _default(likelihood: Likelihood, working_parameter: WorkingParameter) -> tuple[Prior, str]:
    parameter = working_parameter.block.parameter
    family = likelihood.layout.family
    if working_parameter.role == "slope":
        sd = _CURE_SLOPE_SD if parameter == "cure" else family.slope_sd(parameter)
        return Prior("Normal", (0.0, sd)), "identity"
    if working_parameter.role == "lag":
        is_linear = likelihood.spec.bridge == "linear"
        return (LAG_AT_CENTRE if is_linear else _TIME_CONSTANT_AT_CENTRE), "log"
    if working_parameter.role == "lag_slope":
        return _LAG_SLOPE, "identity"
    if working_parameter.role == "sd":
        return _SPREAD, "log"
    if working_parameter.role == "cure":
        # Leaning towards no cure keeps a test with no plateau from promising long lives.
        return Prior("Beta", (1.0 if likelihood.spec.priors == "vague" else 0.5, 1.0)), "logit"
    return (Prior(*family.shape_prior) if working_parameter.role == "shape" else _LEVEL), "log"


def on_reported(block: Block, name: str, prior: Prior) -> Assigned:
    """Return a prior on a parameter as it is reported, cut to its range."""
    link = block.link
    stated = ""
    least, most = low, high = block.range_of(name)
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
            f"{least:g} to {most:g}. Choose another prior."
        )
    return Assigned(name, prior, True, link, low, high, stated + text)


def stated_prior(layout: Layout, block: Block, name: str) -> Assigned | None:
    """Return the prior that the user gave a parameter, if any."""
    given = layout.spec.priors if isinstance(layout.spec.priors, Mapping) else {}
    if (claim := claim_on(layout, block, name)) is None:
        return None
    stated = on_reported(block, name, parse_prior(claim.key, given[claim.key]))
    return stated._replace(by_default=False)


def on_derived(block: Block, name: str, link: str, prior: Prior) -> Assigned:
    """Return a prior on a quantity that stands for one of a block's coefficients."""
    like = block._replace(kind="formula" if link == "identity" else "1")
    return on_reported(like, name, prior)._replace(by_default=False, is_derived=True)


def derived_priors(layout: Layout) -> tuple[dict[int, Assigned], Derived]:
    """Return the priors on derived quantities by the place that each takes, and the quantities."""
    spec = layout.spec
    found = {}
    stated = statements(layout)
    for statement in stated:
        assert isinstance(spec.priors, Mapping)
        key = statement.claim.key
        block = layout.block_at(statement.place)
        prior = parse_prior(key, spec.priors[key])
        assigned = on_derived(block, statement.name, statement.link, prior)
        if statement.patterns is not None:
            units = {"the units that can fail": "cure" in spec.arguments, "a typical lot": spec.lot}
            if whose := " in ".join(words for words, applies in units.items() if applies):
                assigned = assigned._replace(text=f"{assigned.text}, for {whose}")
        found[statement.place] = assigned
        for place in places_of(statement.quantity)[1:].tolist():
            odds = on_derived(block, layout.names[place], "log", _WEAR_OUT_ODDS)
            text = f"{odds.text} on slope × B / (2 × base), where B is {key}"
            found[place] = odds._replace(text=text, by_default=True)
    return found, tuple(statement.quantity for statement in stated)


def first_choices(likelihood: Likelihood) -> Priors:
    """Return the user's priors, of which the most specific wins, and plain defaults."""
    assert likelihood.borrowing is None, "the priors belong to the pooled likelihood"
    spec = likelihood.spec
    layout = likelihood.layout
    each = []
    given = dict(spec.priors) if isinstance(spec.priors, Mapping) else {}
    known = dict.fromkeys(derived_names(layout))
    if layout.estimates_weights:
        known["weight"] = None
    replacing, derived = derived_priors(layout)
    for place, working_parameter in enumerate(likelihood.coordinates.parameters):
        if working_parameter.role == "weight":
            continue
        name = layout.names[place]
        block = working_parameter.block
        known |= dict.fromkeys(prior_keys(layout, block, name))
        if place in replacing:
            each.append(replacing[place])
        elif (stated := stated_prior(layout, block, name)) is not None:
            each.append(stated)
        elif block.kind == "lag":
            uniform = Prior("Uniform", (0.0, float(likelihood.coordinates.lag_limits[place])))
            each.append(on_reported(block, name, uniform))
        elif working_parameter.role == "time_constant":
            # A linear lag that is uniform over this span delays the hazard by a quarter of it, on
            # average. This is the prior of greatest entropy with the same mean delay.
            delay = likelihood.coordinates.lag_limits[place] / 4
            each.append(on_reported(block, name, Prior("Gamma", (1.0, 1 / delay))))
        elif spec.priors == "vague" and block.link == "log" and block.kind != "sd":
            each.append(on_reported(block, name, VAGUE))
        else:
            prior, link = _default(likelihood, working_parameter)
            text = prior.text_on(working_parameter.meaning)
            each.append(Assigned(name, prior, False, link, *RANGES[link], text))
    for key in given:
        if key not in known and any(covers(key, name) for name in layout.fixed):
            raise prior_conflict(key)
        if key not in known and b_life(key) is None:
            raise ModelError(
                f"priors names {key!r}, which is not a parameter. {suggest(key, known)}"
            )
    priors = Priors(tuple(each), None, derived=derived)
    if not layout.estimates_weights:
        return priors
    weights = np.array(parse_prior("weight", given.get("weight", "Dirichlet(1)")).arguments)
    if len(weights) not in (1, len(layout.levels)):
        raise ModelError(
            f"The Dirichlet prior has {len(weights)} numbers, but there are "
            f"{len(layout.levels)} latent levels. Give one for each, or one for all."
        )
    return priors._replace(dirichlet=np.resize(weights, len(layout.levels)))


def assign(likelihood: Likelihood) -> Priors:
    """Return the prior of every parameter in a fit."""
    plain = first_choices(likelihood)
    if likelihood.spec.priors == "vague":
        return plain
    priors = for_coverage(likelihood, list(plain.each), plain.derived)
    return priors._replace(dirichlet=plain.dirichlet, derived=plain.derived)


def check_drawn_with(priors: Priors, texts: dict[str, str]) -> None:
    """Refuse to use priors beside a saved posterior whose own, given as text, were others."""
    if priors.texts() != texts:
        raise ModelError(
            "This posterior was sampled under an earlier release's default priors, which this "
            "release does not have. Sample it again: posterior.model.sample(posterior.data)."
        )
