"""Running the real test again: the same units, schedules, censoring and inspections."""

from numbers import Real

import numpy as np

from bayes_crm.errors import ModelError
from bayes_crm.lifetime.nonparametric import kaplan_meier
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.rows import Sample
from bayes_crm.simulation.censoring import bracket, observe, type_two, withdraw_at_failures
from bayes_crm.simulation.lifetimes import draw_lifetimes, draw_truncated

SCHEMES = {
    "type1": "stopped at the last observed time (Type I)",
    "type2": "stopped at the same number of failures (Type II)",
    "progressive": "the same numbers withdrawn at each failure (progressive Type II)",
    "random": "survivors keep their censoring times, and a unit that failed draws a later one "
    "from the Kaplan-Meier estimate of the censoring times",
    "none": "run until all that can fail have failed",
}
MOST_UNITS = 10_000_000


def _recognise(units: Sample) -> str:
    survived, failed = units.time[~units.event], units.time[units.event]
    exact = not units.inspected.any()
    if not len(survived):
        return "none"
    if survived.min() == units.time.max():
        return "type2" if exact and survived[0] in failed else "type1"
    untied = exact and not units.entry.any() and len(np.unique(failed)) == len(failed)
    return "progressive" if untied and np.isin(survived, failed).all() else "random"


def _stops(scheme: str, units: Sample, life: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    last, size = units.time.max(), len(life)
    if scheme == "type1" or not units.event.any():
        return np.full(size, last)
    if scheme == "type2":
        return np.full(size, type_two(life, int(units.event.sum())))
    if scheme == "progressive":
        failed = np.sort(units.time[units.event])
        after = np.maximum(np.searchsorted(failed, units.time[~units.event], side="right") - 1, 0)
        return withdraw_at_failures(life, np.bincount(after, minlength=len(failed)).tolist(), rng)
    if scheme == "none":
        return np.full(size, np.inf)
    staying = kaplan_meier(
        units.time, ~units.event & (units.time > units.entry), units.count, units.entry
    )
    level = staying.at(units.time, before=True) * rng.random(size)
    drawn = np.append(staying.time, last)[np.searchsorted(-staying.survival, -level)]
    return np.where(units.event, np.maximum(drawn, units.time), units.time)


def _inspection(units: Sample) -> str:
    found = units.select(units.inspected)
    if not len(found.time):
        return ""
    times = np.unique(np.concatenate([found.time, units.time[~units.event]]))
    inside = np.searchsorted(times, found.time) - np.searchsorted(times, found.lower, side="right")
    if not inside.any():
        return "common"
    return "once" if np.all(found.lower == found.entry) else "spaced"


def _intervals(
    kind: str, units: Sample, everyone: Sample, life: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inspections round each lifetime. A group with no failures follows the rest."""
    source = units if units.event.any() else everyone
    found = source.select(source.inspected)
    if kind == "once":
        before, after = np.zeros(len(life)), units.time
    elif kind == "common":
        times = np.concatenate([found.time, found.last_ok, units.time[~units.event]])
        before, after = bracket(life, np.unique(times[times > 0]))
    else:
        widths = found.time - found.lower
        width = np.where(units.inspected, units.time - units.lower, rng.choice(widths, len(life)))
        after = units.time + np.ceil((np.minimum(life, 1e300) - units.time) / width) * width
        before = after - width
    share = len(found.time) / source.event.sum()
    inspected = np.where(units.event, units.inspected, rng.random(len(life)) < share)
    return np.where(inspected, before, np.nan), after


_INSPECTIONS = {
    "": "",
    "common": ", inspected at the same times",
    "once": ", each inspected once at its own time",
    "spaced": ", each inspected at its own spacing",
}


class Replay:
    """Simulates the test that a likelihood's data came from.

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
        if likelihood.units > MOST_UNITS:
            raise ModelError(f"A test of more than {MOST_UNITS:,} units cannot be simulated.")
        self.population, self.rows = likelihood.population, likelihood.sample.units()
        units = likelihood.sample.select(self.rows)
        self.units = units = units._replace(count=np.ones(len(self.rows), dtype=np.int64))
        self.end = float(censoring) if timed else None
        if censoring == "progressive" and units.entry.any():
            raise ModelError("censoring='progressive' cannot be combined with late entry.")
        key = likelihood.patterns.profile[units.pattern]
        if _recognise(units) == "random" and len(likelihood.patterns.share) <= min(
            50, len(key) / 5
        ):
            key = units.pattern
        first, unit_group = distinct(key)
        one_shot = _inspection(units) == "once"
        self.groups = []
        for group in range(len(first)):
            index = np.flatnonzero(unit_group == group)
            members = units.select(index)
            inspection = _inspection(members if members.event.any() else units)
            inspection = "once" if one_shot and inspection else inspection
            scheme = str(censoring) if censoring in SCHEMES else _recognise(members)
            if censoring == "auto" and scheme == "none" and (inspection or not units.event.all()):
                scheme = "type1" if inspection else "shared"
            self.groups.append((index, members, scheme, inspection))

    @property
    def description(self) -> str:
        """How replicates are censored, in words."""
        words = SCHEMES | {"shared": SCHEMES["type1"]}
        stopped = None if self.end is None else f"stopped at {self.end:g}"
        parts = [
            _INSPECTIONS[how][2:]
            if how == "once"
            else (stopped or words[scheme]) + _INSPECTIONS[how]
            for _, _, scheme, how in self.groups
        ]
        truncated = ", each failing before its own limit" * bool(self.units.truncated.any())
        return "; or, by group, ".join(dict.fromkeys(parts)) + truncated

    def __call__(self, coef: np.ndarray, rng: np.random.Generator) -> Sample:
        """Return a replicate with one row for each unit, in the order of `rows`."""
        units, last = self.units, self.units.time.max()
        life, cause = draw_lifetimes(self.population, coef, units.pattern, units.entry, rng)
        if (cut := units.truncated).any():
            window = units.entry[cut], units.limit[cut]
            drawn = draw_truncated(self.population, coef, units.pattern[cut], window, rng)
            life[cut], cause[cut] = drawn
        stop, before, after = np.full((3, len(life)), np.nan)
        for index, members, scheme, inspection in self.groups:
            if inspection == "once":
                stop[index] = np.where(members.event & ~members.inspected, last, members.time)
            elif self.end is not None or scheme == "shared":
                stop[index] = self.end or last
            else:
                stop[index] = _stops(scheme, members, life[index], rng)
            if inspection:
                found = _intervals(inspection, members, units, life[index], rng)
                before[index], after[index] = found
        # The cured cannot be waited for.
        stop = np.minimum(stop, max(last, life[np.isfinite(life)].max(initial=0.0), self.end or 0))
        stop = np.where(cut, units.limit, stop)
        masked = np.mean(units.cause[units.event] < 0) if units.event.any() else 0.0
        cause = np.where(rng.random(len(life)) < masked, -1, cause) if masked else cause
        seen = observe(life, cause, units.entry, units.pattern, stop, (before, after))
        return seen._replace(limit=units.limit)
