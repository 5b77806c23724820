"""The draws of a parameter or an answer that is asked for by its name."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_crm.answers.derived import ENERGY, quoted_draws
from bayes_crm.answers.in_use import in_words
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import settings
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, suggest
from bayes_crm.fits.per_draw import PerDraw
from bayes_crm.likelihood.derived_keys import statements
from bayes_crm.likelihood.derived_quantities import stated_values
from bayes_crm.output.plots.style import with_unit
from bayes_crm.spec.b_life import BLife, b_life
from bayes_crm.spec.labels import label


class _Answer(NamedTuple):
    words: str  # with a field for each argument that it names
    link: str
    is_time: bool = False


_ANSWERS = {
    "survival": _Answer("Survival probability at time {times}", "logit"),
    "hazard": _Answer("Hazard at time {times}", "log"),
    "cumulative_hazard": _Answer("Cumulative hazard by time {times}", "log"),
    "density": _Answer("Density of failures at time {times}", "log"),
    "quantile": _Answer("B{percent} life", "log", is_time=True),
    "mean_life": _Answer("Mean life", "log", is_time=True),
    "cure_fraction": _Answer("Cure fraction", "logit"),
    "reliability": _Answer("Reliability over {mission}", "logit"),
    "remaining_life": _Answer("Remaining life", "log", is_time=True),
    "acceleration_factor": _Answer("Acceleration factor", "log"),
    "equivalent_stress": _Answer("Constant stress of equal damage", "identity"),
}


class NamedQuantity(NamedTuple):
    """One number at each draw."""

    label: str
    draws: np.ndarray
    link: str  # "log" if it is positive, "logit" for a probability, or else "identity"


def _stated(record: FitRecord) -> dict[str, NamedQuantity]:
    """Return the derived quantities, such as rate ratios, on which the model has a prior."""
    stated = statements(record.layout)
    with np.errstate(all="ignore"):
        linked = stated_values(NUMPY, tuple(each.quantity for each in stated), record.draws)[0]
        natural = {"log": np.exp(linked), "identity": linked}
    return {
        each.name: NamedQuantity(each.name, natural[each.link][:, each.place], each.link)
        for each in stated
        if b_life(each.name) is None
    }


def _parameters(record: FitRecord) -> dict[str, NamedQuantity]:
    """Return the parameters and the derived quantities, by the names that `priors=` takes."""
    found = {
        name.replace(ENERGY, "activation_energy"): NamedQuantity(name, draws, link)
        for name, (draws, link) in quoted_draws(record).items()
    }
    found = _stated(record) | found
    table = record.parameter_draws()
    for name, link in zip(record.layout.names, record.layout.links, strict=True):
        found[name] = NamedQuantity(name, table[name].to_numpy(), link)
    return found


def _label(record: FitRecord, answer: _Answer, given: Mapping[str, Any]) -> str:
    numbers = {
        name: np.asarray(given[name], dtype=float).item()
        for name in ("times", "mission", "p", "age", "until")
        if given.get(name) is not None
    }
    fields = {name: label(value) for name, value in numbers.items()}
    parts = [answer.words.format(percent=f"{100 * numbers.get('p', 0):g}", **fields)]
    if numbers.get("age"):
        parts.append(f"from age {fields['age']}")
    if "until" in numbers:
        parts.append(f"up to time {fields['until']}")
    for word, name in (("at", "at"), ("against", "use")):
        if given.get(name) is not None:
            parts.append(f"{word} {in_words(settings(record.spec, given[name])[0])}")
    if given.get("cause") is not None:
        parts.append(f"of cause {label(given['cause'])}")
    return with_unit(" ".join(parts), record.time_unit if answer.is_time else None)


def _answer(
    record: FitRecord, name: str, arguments: Sequence[Any], options: Mapping[str, Any]
) -> NamedQuantity:
    method = getattr(PerDraw(record), name)
    try:
        given = inspect.signature(method).bind(*arguments, **options).arguments
    except TypeError as error:
        raise ModelError(f"After {name!r}, give the arguments of {name}(): {error}.") from None
    draws = method(**given)
    if draws.size != len(draws):
        raise ModelError(
            f"The plot is of one number, and this asks for {draws.size // len(draws)}. Give one "
            "value for each argument, and for each stress in at=."
        )
    answer = _ANSWERS[name]
    return NamedQuantity(_label(record, answer, given), draws.ravel(), answer.link)


def _with_key(life: BLife, options: Mapping[str, Any]) -> dict[str, Any]:
    """Add to some options the stress and the cause in a name such as "wear:B10 at volts=2"."""
    named = {key: value for key, value in (("at", life.at), ("cause", life.cause)) if value}
    if twice := [key for key in named if key in options]:
        raise ModelError(f"The name of this life already gives {twice[0]}=. Give it once.")
    return named | dict(options)


def named_quantity(
    record: FitRecord, name: str, arguments: Sequence[Any], options: Mapping[str, Any]
) -> NamedQuantity:
    """Return a parameter, a derived quantity, a B-life or an answer with its arguments."""
    name = str(name)
    if (life := b_life(name)) is not None:
        return _answer(record, "quantile", [life.probability, *arguments], _with_key(life, options))
    if name in _ANSWERS:
        return _answer(record, name, arguments, options)
    known = _parameters(record)
    if name in (record.spec.fixed or ()):
        raise ModelError(f"{name} is fixed in this model, so it has no distribution.")
    if name not in known:
        raise ModelError(
            f"There is no parameter or answer {name!r}. "
            f"{suggest(name, [*known, 'B10', *_ANSWERS], 30)}"
        )
    if arguments or options:
        raise ModelError(f"{name} is a parameter, so it takes no at= or other argument.")
    return known[name]
