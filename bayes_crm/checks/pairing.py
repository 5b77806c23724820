"""Which rows of two fits are the same units, whatever the order and merging of their rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers.record import FitRecord
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.binding import occupied
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.setting import setting_names
from bayes_crm.spec.labels import find, label


class Pairs(NamedTuple):
    """Runs of like units: their row in each of two fits, and their number."""

    first: np.ndarray
    second: np.ndarray
    counts: np.ndarray


def check_same_outcomes(fits: dict[str, FitRecord]) -> None:
    """Refuse fits whose likelihoods are of different outcomes."""
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.likelihood.sample.fingerprint() != reference.likelihood.sample.fingerprint():
            raise ModelError(
                f"{first} and {name} are fits of different data (or only one has competing=True), "
                "so their likelihoods cannot be compared. Fit both to the same rows, in the same "
                "time unit."
            )


def have_same_rows(first: FitRecord, second: FitRecord) -> bool:
    """Tell whether two fits have the same outcomes in the same rows."""
    columns = zip(first.likelihood.sample[:4], second.likelihood.sample[:4], strict=True)
    return all(np.array_equal(*pair) for pair in columns)


def _stacked_outcomes(first: FitRecord, second: FitRecord) -> list[np.ndarray]:
    samples = first.likelihood.sample, second.likelihood.sample
    each = ((s.time, s.event, s.lower, s.entry, s.cause, s.limit) for s in samples)
    return [np.concatenate(pair) for pair in zip(*each, strict=True)]


def _stacked_codes(first: FitRecord, second: FitRecord, name: str) -> np.ndarray | None:
    """Return a code for each row's value of a variable, or None if a table lacks it."""
    columns = []
    for fit in (first, second):
        if (column := find(name, fit.frame.columns)) is None:
            return None
        columns.append(occupied(fit.frame)[column])
    if not all(map(pd.api.types.is_numeric_dtype, columns)):
        columns = [values.astype(object).map(label, na_action="ignore") for values in columns]
    return pd.factorize(pd.concat(columns))[0]


def _have_same_units(first: FitRecord, second: FitRecord, stacked: list[np.ndarray]) -> bool:
    """Tell whether each combination of these columns' values has as many units in both fits."""
    signed = np.concatenate([first.likelihood.sample.count, -second.likelihood.sample.count])
    return not np.bincount(distinct(*stacked)[1], signed).any()


def differing_variable(first: FitRecord, second: FitRecord) -> str | None:
    """Return a column that two fits of the same outcomes both use, but with different values."""
    if first.frame.equals(second.frame):
        return None
    outcomes = _stacked_outcomes(first, second)
    for name in setting_names(first.spec):
        is_shared = find(name, setting_names(second.spec)) is not None
        codes = _stacked_codes(first, second, name) if is_shared else None
        if codes is not None and not _have_same_units(first, second, [*outcomes, codes]):
            return name
    return None


def paired_rows(first: FitRecord, second: FitRecord) -> Pairs:
    """Match the units of two fits of the same outcomes, by those and by the models' variables."""
    stacked = _stacked_outcomes(first, second)
    for name in dict.fromkeys([*setting_names(first.spec), *setting_names(second.spec)]):
        codes = _stacked_codes(first, second, name)
        if codes is not None and _have_same_units(first, second, [*stacked, codes]):
            stacked.append(codes)
    kinds = np.split(distinct(*stacked)[1], [len(first.likelihood.sample.count)])
    rows = []
    totals = []  # of the units up to the end of each row, in sorted order
    for fit, kind in zip((first, second), kinds, strict=True):
        rows.append(np.argsort(kind, kind="stable"))
        totals.append(fit.likelihood.sample.count[rows[-1]].cumsum())
    ends = np.union1d(*totals)
    own, other = (
        order[total.searchsorted(ends)] for order, total in zip(rows, totals, strict=True)
    )
    return Pairs(own, other, np.diff(ends, prepend=0))
