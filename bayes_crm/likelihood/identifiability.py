"""Warnings of schedules that confound parameters, exactly or nearly."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.system import lives
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.derived_keys import statements
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.likelihood.variance_inflation import Inflation, inflations

_STEP = 1e-4
_NOTHING = 1e-6
_MOST_WORK = 2e7
_AT_ONCE = 100_000  # numbers in one array
_MOST_INFLATION = 4.0  # of a variance, so the standard error is doubled
_PRECISE = math.log(2) / 1.96  # a log's standard error, for 95% bounds within a factor of 2


def _unidentified(likelihood: Likelihood) -> list[str]:
    """Return the parameters that can move together and change no hazard that was observed."""
    coordinates = likelihood.coordinates
    sample = likelihood.sample
    layout = likelihood.layout
    # A slope of the cure fraction changes no hazard, yet it is identifiable.
    of_hazard = np.array([own.block.parameter != "cure" for own in coordinates.parameters])
    slopes = coordinates.where("slope") & of_hazard
    population = likelihood.population
    places = np.flatnonzero(slopes | coordinates.where("shape") | coordinates.where("level"))
    simple = likelihood.patterns.steps == 1 or slopes.sum() < 1 + population.plain
    if simple or coordinates.aliased or len(places) * likelihood.cost > _MOST_WORK:
        return []
    times = np.concatenate([sample.time, sample.lower, sample.entry])
    seen = times > 0
    points = population.locate(np.tile(sample.pattern, 3)[seen], times[seen])
    exact = np.append(sample.event & ~sample.inspected, np.zeros(2 * len(sample.time), bool))[seen]
    # Any point will do that is special in no way, as a shape of 1 or a slope of 0 would be.
    point = coordinates.start + 0.2 + 0.1 * np.sin(np.arange(layout.size))
    moves = _STEP * np.eye(layout.size)[places]
    coef = coordinates.reparameterization.coefficients(NUMPY, point + np.vstack([moves, -moves]))

    def observed(some: np.ndarray) -> np.ndarray:
        states = [life(points) for life in lives(NUMPY, population.system, some)]
        return np.hstack(
            [x for s in states for x in (np.log(s.cumulative_hazard), s.log_hazard[:, exact])]
        )

    with np.errstate(all="ignore"):
        batches = min(len(coef), 1 + len(coef) * likelihood.cost // _AT_ONCE)
        logs = np.vstack([observed(some) for some in np.array_split(coef, batches)])
        change = np.nan_to_num(np.subtract(*np.split(logs, 2)), posinf=0.0, neginf=0.0)
    change = np.pad(change, ((0, 0), (0, len(places))))
    axes, sizes, _ = np.linalg.svd(change, full_matrices=False)
    free = axes[:, sizes < _NOTHING * sizes.max()].T @ np.subtract(*np.split(coef, 2))
    if not len(free):
        return []
    size = np.abs(np.subtract(*np.split(coef, 2))).max(axis=0)
    names = np.array(layout.names[: layout.size])[np.abs(free).max(axis=0) > 1e-4 * size]
    return names.tolist()


def _inseparable(layout: Layout) -> str:
    """Return the words that users search for, which say "shape" whatever the family calls it."""
    words = "This design cannot separate the shape from the slope"
    shape = layout.family.shape_name
    return words if shape == "shape" else f"{words} ({shape} is this family's shape)"


def _remedy(layout: Layout, names: Sequence[str], bayes: bool, fix: str, which: str) -> str:
    """Say what to do about some confounded parameters, given the priors that they have."""
    as_stated = {layout.names[each.place]: each.name for each in statements(layout)}
    stated = ", ".join(as_stated.get(n, n) for n in with_stated_priors(layout) if n in names)
    test = "test more units on a second schedule"
    if len(layout.spec.schedules) > 1:
        test = "test more units on a schedule that differs more"
    if stated and bayes:
        return f"The answers depend on your prior for {stated}. To reduce its influence, {test}."
    if stated:
        return (
            f"This fit ignores your prior for {stated}; model.sample(data) uses it. Otherwise "
            f"{fix}, or {test}."
        )
    if bayes:
        return f"State a prior on {which} from other knowledge, with priors=; or {test}."
    return f"To resolve it, {fix}; or use model.sample(data) with a prior on {which}; or {test}."


def _exact_warning(likelihood: Likelihood, names: list[str], bayes: bool) -> str:
    layout = likelihood.layout
    coordinates = likelihood.coordinates
    roles = {coordinates.parameters[layout.names.index(name)].role for name in names}
    opening = f"{_inseparable(layout)}. " if {"shape", "slope"} <= roles else ""
    return (
        f"{opening}The parameters {', '.join(names)} are not identifiable in this design: other "
        "values fit the data exactly as well, and give different lives at any other stress. This "
        "happens with one ramp from 0 under a power law, or if all failures come after the last "
        "change of stress. "
        + _remedy(layout, names, bayes, "hold one of them fixed", "one of them")
    )


def _is_serious(inflation: Inflation) -> bool:
    """Whether the confounding is strong, and the test too small to make up for it."""
    error = max(inflation.log_acceleration_se, inflation.log_shape_se)
    return inflation.factor > _MOST_INFLATION and error > _PRECISE


def _near_warning(layout: Layout, shape: Block, found: list[Inflation], bayes: bool) -> str:
    slopes = list(dict.fromkeys(inflation.slope for inflation in found))
    ratio = math.sqrt(max(inflation.factor for inflation in found))
    times = f"about {ratio:.0f}" if ratio < 10 else "over 10"
    example = 2 if shape.parameter == "shape" else 0.5
    fix = f"fix {shape.parameter} at a known value, as in Model({shape.parameter}={example})"
    return (
        f"{_inseparable(layout)}. The stress changes with time, so {shape.variable} is confounded "
        f"with {', '.join(slopes)}: the slope's standard error is {times} times what it would be "
        f"with {shape.variable} known. Life at other stresses is poorly determined. "
        + _remedy(layout, [*shape.names, *slopes], bayes, fix, "either")
    )


def exactly_confounded(likelihood: Likelihood, bayes: bool) -> list[str]:
    """Warn of parameters that are not identifiable, which takes no fit to see."""
    names = _unidentified(likelihood)
    return [_exact_warning(likelihood, names, bayes)] if names else []


def confounded(
    likelihood: Likelihood, coef: np.ndarray, bayes: bool, at_boundary: Collection[str] = ()
) -> list[str]:
    """Warn of parameters that are not identifiable, and of each mode's nearly confounded slopes."""
    names = _unidentified(likelihood)
    notes = [_exact_warning(likelihood, names, bayes)] if names else []
    if likelihood.coordinates.aliased:  # the fault is in the formula, and has its own warning
        return notes
    every = inflations(likelihood, coef)
    if at_boundary:  # a ridge may show only at the edge, or only away from it
        every += inflations(likelihood, coef, at_boundary)
    by_shape: dict[Block, list[Inflation]] = {}
    for inflation in every:
        if inflation.slope not in names and _is_serious(inflation):
            by_shape.setdefault(inflation.shape, []).append(inflation)
    for shape, found in by_shape.items():
        notes.append(_near_warning(likelihood.layout, shape, found, bayes))
    return notes
