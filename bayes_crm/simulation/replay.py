"""Running the real test again, unit by unit: the same schedules, censoring and inspections."""

from functools import cached_property

import numpy as np

from bayes_crm.errors import ModelError
from bayes_crm.lifetime.likelihood import recording_blocks
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.rows import Sample
from bayes_crm.simulation.censoring import bracket, observe, type_two, withdraw_at_failures
from bayes_crm.simulation.lifetimes import draw_lifetimes, draw_truncated
from bayes_crm.simulation.lot_draws import with_new_effects
from bayes_crm.simulation.schemes import Protocol, censoring_curve, common_inspections

MOST_UNITS = 10_000_000


def _stops(scheme: str, units: Sample, life: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    last = units.time.max()
    size = len(life)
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
    stays = censoring_curve(units)
    level = stays.at(units.time, before=True) * rng.random(size)
    drawn = np.append(stays.time, last)[np.searchsorted(-stays.survival, -level)]
    return np.where(units.event, np.maximum(drawn, units.time), units.time)


def _intervals(
    kind: str, units: Sample, everyone: Sample, life: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inspections round each lifetime. A group with no failures follows the rest."""
    source = units if units.event.any() else everyone
    found = source.select(source.inspected)
    if kind == "once":
        before, after = np.zeros(len(life)), units.time
    elif kind == "common":
        before, after = bracket(life, common_inspections(units, everyone))
    else:
        widths = found.time - found.lower
        width = np.where(units.inspected, units.time - units.lower, rng.choice(widths, len(life)))
        after = units.time + np.ceil((np.minimum(life, 1e300) - units.time) / width) * width
        before = after - width
    share = len(found.time) / source.event.sum()
    inspected = np.where(units.event, units.inspected, rng.random(len(life)) < share)
    return np.where(inspected, before, np.nan), after


class Replay:
    """Simulates the test that a likelihood's data came from, censored as `Protocol` says."""

    def __init__(self, likelihood: Likelihood, censoring: str | float = "auto") -> None:
        self.protocol = Protocol(likelihood, censoring)
        if likelihood.units > MOST_UNITS:
            raise ModelError(f"A test of more than {MOST_UNITS:,} units cannot be simulated.")
        self.population = likelihood.population
        self.rows = likelihood.sample.units()
        self.recording = recording_blocks(likelihood.blocks)
        units = likelihood.sample.select(self.rows)
        self.units = units._replace(count=np.ones(len(self.rows), dtype=np.int64))
        self.description = self.protocol.description
        self.end = self.protocol.end

    @cached_property
    def groups(self) -> list[tuple[np.ndarray, Sample, str, str]]:
        """Each group's places among the units, those units, and how it was stopped and watched."""
        found = []
        for rows, scheme, inspection in self.protocol.groups:
            index = np.flatnonzero(np.isin(self.rows, rows))
            found.append((index, self.units.select(index), scheme, inspection))
        return found

    def __call__(self, coef: np.ndarray, rng: np.random.Generator) -> Sample:
        """Return a replicate with one row for each unit, in the order of `rows`.

        Its lots are new ones, unless the coefficients are followed by their effects.
        """
        units = self.units
        last = self.units.time.max()
        coef = with_new_effects(self.population.system, self.recording, coef, rng)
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
