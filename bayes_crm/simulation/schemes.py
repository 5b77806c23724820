"""How a real test was stopped and watched, as far as its data show."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from bayes_crm.errors import ModelError
from bayes_crm.lifetime.nonparametric import EmpiricalCurve, kaplan_meier
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.rows import Sample

SCHEMES = {
    "type1": "stopped at the last observed time (Type I)",
    "type2": "stopped at the same number of failures (Type II)",
    "progressive": "the same numbers withdrawn at each failure (progressive Type II)",
    "random": "survivors keep their censoring times, and a unit that failed draws a later one "
    "from the Kaplan-Meier estimate of the censoring times",
    "none": "run until all that can fail have failed",
}
_INSPECTIONS = {
    "": "",
    "common": ", inspected at the same times",
    "once": ", each inspected once at its own time",
    "spaced": ", each inspected at its own intervals",
}


def _stopping(rows: Sample) -> str:
    survived = rows.time[~rows.event]
    failed = rows.time[rows.event]
    exact = not rows.inspected.any()
    if not len(survived):
        return "none"
    if survived.min() == rows.time.max():
        return "type2" if exact and survived[0] in failed else "type1"
    untied = exact and not rows.entry.any() and len(np.unique(failed)) == rows.failures
    return "progressive" if untied and np.isin(survived, failed).all() else "random"


def _inspection(rows: Sample) -> str:
    found = rows.select(rows.inspected)
    if not len(found.time):
        return ""
    times = np.unique(np.concatenate([found.time, rows.time[~rows.event]]))
    inside = np.searchsorted(times, found.time) - np.searchsorted(times, found.lower, side="right")
    if not inside.any():
        return "common"
    return "once" if np.all(found.lower == found.entry) else "spaced"


def common_inspections(group: Sample, everyone: Sample) -> np.ndarray:
    """Return the times at which a group was inspected. One with no failures follows the rest."""
    source = group if group.event.any() else everyone
    found = source.select(source.inspected)
    times = np.concatenate([found.time, found.last_ok, group.time[~group.event]])
    return np.unique(times[times > 0])


def censoring_curve(rows: Sample) -> EmpiricalCurve:
    """Return the Kaplan-Meier curve of the censoring times."""
    return kaplan_meier(rows.time, ~rows.event & (rows.time > rows.entry), rows.count, rows.entry)


class Group(NamedTuple):
    """Rows that were stopped and watched alike."""

    rows: np.ndarray
    scheme: str  # one of SCHEMES, or "shared" for the stop of the other groups
    inspection: str  # "", "common", "once" or "spaced"


class Protocol:
    """The groups of a test, each with its way of stopping and of inspecting.

    `censoring` is a stop time, one of `SCHEMES`, or "auto": one stop for all if the data
    show one, and otherwise the scheme that each group of like units shows.
    """

    def __init__(self, likelihood: Likelihood, censoring: str | float = "auto") -> None:
        timed = isinstance(censoring, Real) and float(censoring) > 0
        if not timed and censoring not in ("auto", *SCHEMES):
            raise ModelError(
                f"censoring must be a stop time, 'auto' or one of {', '.join(SCHEMES)}, not "
                f"{censoring!r}."
            )
        self.sample = sample = likelihood.sample
        self.end = float(censoring) if timed else None
        if censoring == "progressive" and sample.entry.any():
            raise ModelError("censoring='progressive' cannot be combined with late entry.")
        # Units with histories of their own belong to no profile.
        key = likelihood.patterns.profile[sample.pattern] * (len(likelihood.spec.schedules) > 1)
        # With a stop for each stress, the pooled data can pass for any scheme but Type I.
        few = len(likelihood.patterns.share) <= min(50, likelihood.units / 3)
        if few and _stopping(sample) in ("random", "progressive"):
            alone = np.unique(sample.pattern)
            each = {_stopping(sample.select(sample.pattern == pattern)) for pattern in alone}
            if _stopping(sample) == "random" or "random" not in each:
                key = sample.pattern
        first, row_group = distinct(key)
        one_shot = _inspection(sample) == "once"
        self.groups: list[Group] = []
        for group in range(len(first)):
            rows = np.flatnonzero(row_group == group)
            members = sample.select(rows)
            inspection = _inspection(members if members.event.any() else sample)
            inspection = "once" if one_shot and inspection else inspection
            scheme = str(censoring) if censoring in SCHEMES else _stopping(members)
            if censoring == "auto" and scheme == "none" and (inspection or not sample.event.all()):
                scheme = "type1" if inspection else "shared"
            self.groups.append(Group(rows, scheme, inspection))

    @property
    def description(self) -> str:
        """How replicates are censored, in words."""
        words = SCHEMES | {"shared": SCHEMES["type1"]}
        stopped = None if self.end is None else f"stopped at {self.end:g}"
        parts = [
            _INSPECTIONS[how][2:]
            if how == "once"
            else (stopped or words[scheme]) + _INSPECTIONS[how]
            for _, scheme, how in self.groups
        ]
        text = "; or, by group, ".join(dict.fromkeys(parts))
        if len(self.groups) > 1 and len(set(parts)) == 1 and stopped is None:
            text = f"in each group, {text}"
        if self.sample.truncated.any():
            text += ", each failing before its own truncation limit"
        return text
