"""Which coefficients the keys of `fixed=` refer to, and their values."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, suggest
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.spec.description import Spec
from bayes_crm.spec.energy import ENERGY, energy_term
from bayes_crm.spec.fixed import covers, variable_of
from bayes_crm.spec.labels import label


def _energy_coefficient(
    spec: Spec, names: Sequence[str], prefix: str, values: Mapping[str, float]
) -> tuple[str, float]:
    """Return the name of a mode's activation energy, and its value for an energy of 1 eV."""
    parameter = "rate" if "rate" in spec.arguments else "scale"
    opening = f"{prefix}log_{parameter}["
    terms = [name[len(opening) : -1] for name in names if name.startswith(opening)]
    if (term := energy_term(terms)) is None:
        raise ModelError(
            "activation_energy needs exactly one Arrhenius or Eyring term in scale, as in "
            "scale='arrhenius(kelvin)', and no other term with that temperature. Otherwise name "
            "the coefficient itself, as a fit's params do."
        )
    name = f"{opening}{term}]"
    family = FAMILIES[spec.family]
    if parameter == "scale":
        return name, 1.0
    if family.log_rate_power is None:
        return name, -1.0
    shape = values.get(f"{prefix}{family.shape_name}", spec.arguments[str(family.shape_name)])
    if isinstance(shape, str):
        raise ModelError(
            f"The slope of a {family.name}'s log rate is the activation energy times the "
            f"{family.shape_name}, which is not known. Write the law as "
            f"scale={spec.arguments['rate']!r}."
        )
    links = {"scale": np.ones(()), str(family.shape_name): np.log(shape)}
    return name, float(family.log_rate(NUMPY, links))


def with_energies(
    spec: Spec, names: Sequence[str], given: Mapping[str, float], values: Mapping[str, float]
) -> dict[str, float]:
    """Return the coefficients that some activation energies give, beside the known `values`."""
    prefixes = dict.fromkeys(name.partition("[")[0].rpartition(":")[0] for name in names)
    modes = [f"{prefix}:" for prefix in prefixes if prefix] or [""]
    energies = {key: value for key, value in given.items() if variable_of(key) == ENERGY}
    known = [ENERGY, *(mode + ENERGY for mode in modes if mode)]
    for key in energies:
        if key not in known:
            raise ModelError(f"This model has no {key!r}. {suggest(key, known)}")
    found = {}
    for mode in modes:
        if (energy := energies.get(mode + ENERGY, energies.get(ENERGY))) is None:
            continue
        name, factor = _energy_coefficient(spec, names, mode, values)
        if name in values:
            raise ModelError(f"{name} is given twice: by its name, and as {ENERGY}. Give it once.")
        found[name] = factor * energy
    return found


def _check_weights(names: Sequence[str], values: Mapping[str, float]) -> None:
    weights = [name for name in names if variable_of(name) == "weight"]
    given = [values[name] for name in weights if name in values]
    if given and len(given) < len(weights):
        raise ModelError(
            f"The weights sum to 1, so fix all of them or none: {', '.join(weights)}. For what "
            "you know of only some, use a Dirichlet prior."
        )
    if given and abs(sum(given) - 1) > 1e-3:
        raise ModelError(f"The fixed weights must sum to 1, not {label(sum(given))}.")


def _specificity(key: str) -> tuple[bool, bool]:
    """Order keys as those of priors are: a mode counts for more than a term."""
    variable, bracket, _ = key.partition("[")
    return ":" in variable, bool(bracket)


def fixed_values(spec: Spec, names: Sequence[str]) -> dict[str, float]:
    """Return the fixed ones among all of a model's parameters. The most specific key wins."""
    keys = [key for key in spec.fixed if variable_of(key) != ENERGY]
    keys = [key for key in keys if key not in spec.otherwise_free]
    for key in keys:
        if not any(covers(key, name) for name in names):
            raise ModelError(
                f"fixed names {key!r}, which is not a parameter. {suggest(key, names)}"
            )
        if "[" not in key and variable_of(key).startswith(("log_", "logit_")):
            terms = [name for name in names if covers(key, name)]
            raise ModelError(f"In fixed, name one coefficient of {key}. {suggest(key, terms)}")
    values = {}
    for name in names:
        if own := [key for key in keys if covers(key, name)]:
            values[name] = spec.fixed[max(own, key=_specificity)]
    _check_weights(names, values)
    values |= with_energies(spec, names, spec.fixed, values)
    return {name: values[name] for name in names if name in values}
