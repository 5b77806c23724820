"""The lots of some units, and the population of a lot that is yet to be made."""

import numpy as np
import pandas as pd

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.lot_average import tabulated
from bayes_crm.lifetime.lot_integral import new_lot_nodes
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.long_logs import logged_population
from bayes_crm.likelihood.patterns import Patterns, distinct


def _steepness(layout: Layout, patterns: Patterns, coef: np.ndarray) -> float:
    """Return about the most that one SD of the lots' effect moves a log cumulative hazard."""
    family = layout.family
    sd = layout.block("sd")
    shape = layout.block(layout.family.shape_name)
    assert sd is not None
    logs = coef[:, sd.start] if sd.names else np.full(len(coef), sd.fixed[0])
    if shape is not None and not ("rate" in layout.spec.arguments and family.log_rate_power):
        link = layout.link(shape, patterns, coef)
        logs = logs + (family.steepness * link if family.steepness else np.abs(link) / 2).max(
            axis=-1
        )
    return float(NUMPY.grow(np.quantile(logs, 0.9)))


def _laid_out(layout: Layout, patterns: Patterns, coef: np.ndarray) -> Population:
    return logged_population(layout, patterns, coef) or layout.population(patterns)


def of_a_new_lot(
    layout: Layout, patterns: Patterns, coef: np.ndarray, by_table: bool
) -> Population:
    """Return the population of these units, if they came from a lot that is yet to be made.

    It has each kind of unit at each of some effects, unless `by_table` is asked for and can be
    had. A table holds only for these coefficients, so it does not suit a search for a bound.
    """
    keys = (pd.factorize(values)[0] for values in patterns.columns.values())
    first, group = distinct(patterns.profile, patterns.level, *keys)
    kinds = patterns.select(first, np.bincount(group, patterns.share))._replace(lot=None)
    if by_table:
        median = _laid_out(layout, kinds, coef)
        if (found := tabulated(median.system, coef)) is not None:
            return median._replace(system=found[0], lot_average=found[1])
    z, shares = new_lot_nodes(_steepness(layout, kinds, coef))
    index = np.arange(len(first)).repeat(len(z))
    nodes = kinds.select(index, np.outer(kinds.share, shares).ravel())
    return _at_scores(_laid_out(layout, nodes, coef), np.tile(z, len(first)))


def _at_scores(population: Population, z: np.ndarray) -> Population:
    """Return a population whose patterns' effects are these standard scores."""
    system = population.system
    steps = population.changes.shape[1] + 1
    assert system.lots is not None
    return population._replace(system=system._replace(lots=system.lots._replace(z=z.repeat(steps))))
