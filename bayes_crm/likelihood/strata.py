"""Groups of a test's units by their stress, profile or covariates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import Patterns, distinct, latent_name
from bayes_crm.spec.description import Spec, stress_names
from bayes_crm.spec.labels import label

MOST_LEVELS = 12


class Strata(NamedTuple):
    """Named groups, and the group of each pattern or cell."""

    names: list[str]
    group: np.ndarray


def strata_of(columns: dict[str, np.ndarray]) -> Strata | None:
    """Return the combinations of some columns, or None if there is one or there are many."""
    if not columns:
        return None
    first, group = distinct(*(pd.factorize(values, sort=True)[0] for values in columns.values()))
    if not 1 < len(first) <= MOST_LEVELS:
        return None
    varying = {
        name: values for name, values in columns.items() if len(pd.unique(values[first])) > 1
    }
    names = [
        ", ".join(
            f"{name} unknown" if pd.isna(values[i]) else f"{name} = {label(values[i])}"
            for name, values in varying.items()
        )
        for i in first
    ]
    return Strata(names, group)


def _known_columns(spec: Spec, patterns: Patterns) -> dict[str, np.ndarray]:
    """Return what is known of each pattern's units."""
    columns = dict(patterns.columns)
    if (latent := latent_name(spec)) is not None:
        columns[latent] = pd.Series(columns[latent]).mask(patterns.level >= 0).to_numpy()
    if len(spec.schedules) > 1:
        columns["profile"] = np.array(list(spec.schedules), dtype=object)[patterns.profile]
    return columns


def tested_groups(spec: Spec, patterns: Patterns) -> Strata | None:
    """Return the groups of units that are alike, if they are few."""
    return strata_of(_known_columns(spec, patterns))


def groupings(spec: Spec, patterns: Patterns) -> list[Strata]:
    """Return the groups of like units or, failing that, groups by each column on its own.

    A column with many values is cut into thirds, which have no names.
    """
    if together := tested_groups(spec, patterns):
        return [together]
    found = []
    for name, values in _known_columns(spec, patterns).items():
        if alone := strata_of({name: values}):
            found.append(alone)
        elif values.dtype.kind == "O":
            found.append(Strata([], pd.factorize(values, use_na_sentinel=False)[0]))
        elif np.ptp(values) > 0:
            found.append(Strata([], np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)))
    return found


def stress_levels(spec: Spec, patterns: Patterns) -> Strata | None:
    """Return the cells' levels of stress, where several schedules make these differ from steps."""
    if len(spec.schedules) == 1 or not patterns.plain:
        return None
    return strata_of({name: patterns.by_cell(name) for name in stress_names(spec)})


def counts_by_step(likelihood: Likelihood) -> bool:
    """Tell whether the units share numbered steps, as slopes, cycles and histories do not."""
    return likelihood.patterns.plain and len(likelihood.patterns.schedules) == len(
        likelihood.spec.schedules
    )
