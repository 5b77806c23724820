"""The record of an average of several fits to the same data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_crm.answers.record import FitRecord
from bayes_crm.errors import ModelError
from bayes_crm.intervals.dispatch import method_for, mixture_for
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure
from bayes_crm.intervals.mixture import Member, Mixture, of_members
from bayes_crm.likelihood.setting import setting_names

Part: TypeAlias = tuple[FitRecord, Measure]
"""A fit, with its lots' effects if they are needed, and a quantity of its coefficients."""


class Weighting(NamedTuple):
    """How far the data support each of some models."""

    weights: dict[str, float]
    ruled_out: tuple[str, ...]
    basis: str  # "evidence", "loo", "aic" or "bic"
    remarks: tuple[str, ...] = ()  # on the choice of the basis


@dataclass(frozen=True, eq=False)
class AverageRecord:
    """Fits by one estimator, with their weights. `notes` are warnings about the whole."""

    members: dict[str, FitRecord]
    weighting: Weighting
    notes: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        """Either "mle_average" or "bayes_average"."""
        return "bayes_average" if self.lead.method == "bayes" else "mle_average"

    @cached_property
    def lead_name(self) -> str:
        """The member whose groups of units a plot shows: the best of those with most variables."""
        names = {name: len(setting_names(fit.spec)) for name, fit in self.members.items()}
        return max(names, key=lambda name: (names[name], self.weighting.weights[name]))

    @property
    def lead(self) -> FitRecord:
        return self.members[self.lead_name]

    def mixture(self, parts: Sequence[Part]) -> Mixture:
        """Return what bounds a quantity, given each member's part in their order."""
        weights, ruled_out, *_ = self.weighting
        members = [
            Member(partial(method_for, fit), measure, weights[name], name in ruled_out)
            for name, (fit, measure) in zip(self.members, parts, strict=True)
        ]
        return mixture_for(self.method, members)


AnyRecord: TypeAlias = FitRecord | AverageRecord


def lead_of(record: AnyRecord) -> FitRecord:
    """Return the fit that stands for a record's data and variables."""
    return record.lead if isinstance(record, AverageRecord) else record


def members_of(record: AnyRecord) -> list[FitRecord]:
    """Return the fits of an average, or a fit alone."""
    return list(record.members.values()) if isinstance(record, AverageRecord) else [record]


def limits_of(record: AnyRecord, parts: Sequence[Part], interval: Interval) -> np.ndarray:
    """Return the limits of a quantity, from a fit's one part or from an average's several."""
    if isinstance(record, AverageRecord):
        return record.mixture(parts).limits(interval)
    ((fit, measure),) = parts
    return method_for(fit, interval).limits(measure)


def estimates_of(record: AnyRecord, parts: Sequence[Part], interval: Interval) -> np.ndarray:
    """Return the first row of `limits_of`, with no search for bounds."""
    if isinstance(record, AverageRecord):
        return record.mixture(parts).estimates(of_members(interval))
    ((fit, measure),) = parts
    return method_for(fit, interval).estimates(measure)


@contextmanager
def naming(member: str) -> Iterator[None]:
    """Say which member it is that refuses a question."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"The member {member!r} cannot answer this. {error}") from None
