"""The lots of some units, and the population of a lot that is yet to be made."""

import numpy as np
import pandas as pd

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.lot_integral import new_lot_nodes
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.patterns import Patterns, distinct


def _steepness(layout: Layout, patterns: Patterns, coef: np.ndarray) -> float:
    """Return about the most that one SD of the lots' effect moves a log cumulative hazard."""
    family = layout.family
    sd = layout.block("sd")
    shape = layout.block(layout.family.shape_name)
    assert sd is not None
    logs = coef[:, sd.start]
    if shape is not None and not ("rate" in layout.spec.arguments and family.log_rate_power):
        link = layout.link(shape, patterns, coef)
        logs = logs + (family.steepness * link if family.steepness else np.abs(link) / 2).max(
            axis=-1
        )
    return float(NUMPY.grow(np.quantile(logs, 0.9)))


def of_a_new_lot(
    layout: Layout, patterns: Patterns, coef: np.ndarray
) -> tuple[Patterns, np.ndarray]:
    """Return each kind of unit at each of some effects, and the standard score of each effect."""
    keys = (pd.factorize(values)[0] for values in patterns.columns.values())
    first, group = distinct(patterns.profile, patterns.level, *keys)
    kinds = patterns.select(first, np.bincount(group, patterns.share))._replace(lot=None)
    z, shares = new_lot_nodes(_steepness(layout, kinds, coef))
    index = np.arange(len(first)).repeat(len(z))
    return kinds.select(index, np.outer(kinds.share, shares).ravel()), np.tile(z, len(first))


def at_scores(population: Population, z: np.ndarray) -> Population:
    """Return a population whose patterns' effects are these standard scores."""
    system = population.system
    steps = population.changes.shape[1] + 1
    assert system.lots is not None
    return population._replace(system=system._replace(lots=system.lots._replace(z=z.repeat(steps))))
