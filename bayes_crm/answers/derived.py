"""Quantities that people quote, where the model's parameters are others."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.tables import LIMITS
from bayes_crm.engine.ops import NUMPY
from bayes_crm.intervals.dispatch import method_for
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import columns_measure
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.encoder import BOLTZMANN
from bayes_crm.likelihood.layout import Layout
from bayes_crm.spec.energy import ENERGY_LAW, has_variable
from bayes_crm.spec.formula import parse
from bayes_crm.spec.temperature import COLDEST, is_temperature

ENERGY = "activation energy (eV)"
_MOST_STEPS = 12


class LawTerm(NamedTuple):
    """A term whose coefficient in the log scale, times `factor`, is a quoted quantity."""

    quantity: str
    place: int  # in its block
    factor: float


class _Quoted(NamedTuple):
    name: str
    value: Callable[[np.ndarray], np.ndarray]  # from values × coefficients


def _on_log_scale(
    layout: Layout, block: Block, j: int, factor: float, coef: np.ndarray
) -> np.ndarray:
    """Return what one coefficient of a rate or a scale adds to the log scale, times a factor."""
    links = {block.parameter: coef[:, block.start + j]}
    if (shape := layout.block(layout.family.shape_name, block.mode)) is not None:
        name = f"{shape.variable}[{block.terms[j]}]" if shape.kind == "step" else shape.variable
        if name in shape.names:
            links[shape.parameter] = coef[:, shape.start + shape.names.index(name)]
        else:
            known = layout.fixed.get(name, layout.spec.arguments[shape.parameter])
            links[shape.parameter] = np.log(known)
    return factor * layout.family.log_scale(NUMPY, links)


def _levels(layout: Layout, shapes: tuple[str, ...]) -> Iterator[Block]:
    """Yield the rates and scales whose shape is of one of some kinds."""
    for block in (b for b in layout.blocks if b.parameter in ("rate", "scale")):
        shape = layout.block(layout.family.shape_name, block.mode)
        if shape is None or shape.kind in shapes:
            yield block


def _scales(layout: Layout) -> Iterator[_Quoted]:
    for block in _levels(layout, ("1", "fixed", "step")):
        shape = layout.block(layout.family.shape_name, block.mode)
        matched = block.kind == "step" or shape is None or shape.kind != "step"
        plain = block.kind in ("1", "step") and len(block.names) <= _MOST_STEPS
        for j, name in enumerate(
            block.names if block.parameter == "rate" and plain and matched else ()
        ):
            renamed = "scale".join(name.rsplit("rate", 1))
            yield _Quoted(renamed, partial(_on_log_scale, layout, block, j, 1.0))


def scale_names(layout: Layout) -> list[str]:
    """Return the names of the scales that are quoted beside rates."""
    return [quantity.name for quantity in _scales(layout)]


def _reciprocal(row: np.ndarray, name: str, values: np.ndarray) -> float | None:
    """Return c if a term is c/kelvin, as in 1000/(celsius + 273.15)."""
    for kelvin in (values, values + 273.15, values + 273) if is_temperature(name) else ():
        if (
            kelvin.min() > COLDEST
            and np.ptp(row)
            and np.allclose(row * kelvin, row[0] * kelvin[0], 1e-9, 0)
        ):
            return float(row[0] * kelvin[0])
    return None


def law_terms(likelihood: Likelihood, block: Block) -> Iterator[LawTerm]:
    """Yield the terms of a level's formula that are a law in temperature, or a power law."""
    likelihood = likelihood.pooled
    encoder = likelihood.layout.encoders[block.parameter]
    design = likelihood.population.system.modes[block.mode].design(block.parameter)
    for name in (v for v in parse(encoder.text).variables if v not in encoder.categories):
        # A stress in two terms has no one energy or power.
        terms = [term for term in encoder.names if has_variable(term, name)]
        if len(terms) != 1 or terms[0] not in block.terms:
            continue
        j = block.terms.index(terms[0])
        values = likelihood.patterns.by_cell(name).astype(float)
        if ENERGY_LAW.fullmatch(block.terms[j]):
            yield LawTerm(ENERGY, j, 1.0)
        elif numerator := _reciprocal(design[j], name, values):
            yield LawTerm(ENERGY, j, numerator * BOLTZMANN)
        elif block.terms[j].replace("`", "") == f"log({name})":
            yield LawTerm(f"n in life ∝ 1/{name}^n", j, -1.0)


def _laws(record: FitRecord) -> Iterator[_Quoted]:
    layout = record.layout
    for block in (b for b in _levels(layout, ("1", "fixed")) if b.kind == "formula"):
        cause = f"{layout.causes[block.mode]}:" if layout.causes else ""
        for term in law_terms(record.likelihood, block):
            value = partial(_on_log_scale, layout, block, term.place, term.factor)
            yield _Quoted(cause + term.quantity, value)


def _table(record: FitRecord, found: list[_Quoted], times: bool, prob: float) -> pd.DataFrame:
    def values(coef: np.ndarray) -> np.ndarray:
        return np.column_stack([quantity.value(coef) for quantity in found])

    measure = columns_measure(values, len(found))
    if times:
        measure = measure._replace(inverse_link=np.exp, median=True)
    # A slope is summarised as the parameters are, and a scale as any other life is.
    limits = method_for(record, Interval(prob), parameters=not times).limits(measure)
    return pd.DataFrame(limits.T, [quantity.name for quantity in found], LIMITS)


def quoted_draws(record: FitRecord) -> dict[str, tuple[np.ndarray, str]]:
    """Return the same quantities as `quoted` at each draw, with the link of each one's range."""
    laws = list(_laws(record))
    names = [law.name for law in laws]
    with np.errstate(all="ignore"):
        found = {s.name: (np.exp(s.value(record.draws)), "log") for s in _scales(record.layout)}
        single = (law for law in laws if names.count(law.name) == 1)
        return found | {law.name: (law.value(record.draws), "identity") for law in single}


def quoted(record: FitRecord, prob: float = 0.95) -> pd.DataFrame:
    """Return the scale of each rate, and each law's activation energy or power, with bounds."""
    kinds = (list(_scales(record.layout)), True), (list(_laws(record)), False)
    tables = [_table(record, found, times, prob) for found, times in kinds if found]
    table = pd.concat(tables) if tables else pd.DataFrame(columns=LIMITS, dtype=float)
    return table[~table.index.duplicated(keep=False)]
