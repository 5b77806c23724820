"""Running the real test again by counts, so that the cost follows its rows and not its units.

Like units with one stop and one set of inspections fall into a few outcomes, whose numbers are
multinomial. Only a failure's exact time or its cause is drawn unit by unit.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.lifetime.curves import unit_hazards
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.rows import Sample
from bayes_crm.simulation.lifetimes import draw_truncated
from bayes_crm.simulation.replay import Replay
from bayes_crm.simulation.schemes import Group, Protocol, censoring_curve, common_inspections

_LEAST_SAVING = 4  # units for each outcome


class _Stops(NamedTuple):
    """For each row of a group, the times at which it may be stopped: rows × choices."""

    time: np.ndarray
    chance: np.ndarray


def _stops(protocol: Protocol, group: Group, most: float) -> _Stops | None:
    """Return a group's stops, or None if they depend on its failures or would be too many."""
    rows = protocol.sample.select(group.rows)
    if group.inspection == "once":
        fixed = rows.time
    elif protocol.end is not None or group.scheme == "shared":
        fixed = np.full(len(rows.time), protocol.end or protocol.sample.time.max())
    elif group.scheme == "type1" or not rows.event.any():
        fixed = np.full(len(rows.time), rows.time.max())
    elif (
        group.scheme == "random"
        and len(rows.time) * len((stays := censoring_curve(rows)).time) < most
    ):
        times = np.append(stays.time, rows.time.max())
        chance = -np.diff([1.0, *stays.survival, 0.0]) * (times >= rows.time[:, None])
        chance[:, -1] += 1e-300
        time = np.where(rows.event[:, None], times, rows.time[:, None])
        return _Stops(time, chance / chance.sum(axis=1, keepdims=True))
    else:
        return None
    return _Stops(fixed[:, None], np.ones((len(fixed), 1)))


def _inspections(protocol: Protocol, group: Group) -> np.ndarray | None:
    """Return the times of a group's inspections before its stop, or None if units differ."""
    rows = protocol.sample.select(group.rows)
    everyone = protocol.sample
    source = rows if rows.event.any() else everyone
    if group.inspection == "spaced" or (group.inspection and any(source.event ^ source.inspected)):
        return None
    return common_inspections(rows, everyone) if group.inspection == "common" else np.zeros(0)


class CountedReplay:
    """Simulates the test that a likelihood's data came from, with like units in one row.

    A *cohort* is the units of one group with one pattern, entry and stop. Its `edges` run from the
    entry through the inspections to the stop, which fills the rest of the row.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        protocol: Protocol,
        stops: list[_Stops],
        inspections: list[np.ndarray],
    ) -> None:
        self.population = likelihood.population
        self.description = protocol.description
        sample = likelihood.sample
        groups = protocol.groups
        self.draws = [(sample.count[g.rows], s.chance) for g, s in zip(groups, stops, strict=True)]
        each = [np.repeat(g.rows, s.time.shape[1]) for g, s in zip(groups, stops, strict=True)]
        rows = np.concatenate(each)
        group = np.repeat(np.arange(len(each)), list(map(len, each)))
        stop = np.maximum(np.concatenate([s.time.ravel() for s in stops]), sample.entry[rows])
        first, self.cohort = distinct(group, sample.pattern[rows], sample.entry[rows], stop)
        self.pattern = sample.pattern[rows[first]]
        entry = sample.entry[rows[first]]
        width = max(map(len, inspections))
        inspection_times = np.array(
            [[0, *x, *[np.inf] * (1 + width - len(x))] for x in inspections]
        )
        self.edges = np.clip(inspection_times[group[first]], entry[:, None], stop[first, None])
        self.exact = np.array([not g.inspection for g in groups])[group[first]]
        failures = sample.count * sample.event
        self.masked = failures @ (sample.cause < 0) / max(failures.sum(), 1)

    def __call__(self, coef: np.ndarray, rng: np.random.Generator) -> Sample:
        """Return a replicate with a row for each outcome that came up."""
        stopped = np.concatenate([rng.multinomial(*draw).ravel() for draw in self.draws])
        units = np.bincount(self.cohort, stopped).astype(np.int64)
        total = unit_hazards(self.population, coef, self.pattern[:, None], self.edges)
        alive = np.exp(total[:, :1] - np.maximum.accumulate(total, axis=1))
        counts = rng.multinomial(units, -np.diff(alive, append=0.0))
        cohort, place = np.nonzero(counts)
        count = counts[cohort, place]
        event = place < self.edges.shape[1] - 1
        singly = event & (self.exact[cohort] | (len(self.population.system.modes) > 1))
        row = np.repeat(np.arange(len(count)), np.where(singly, count, 1))
        cohort = cohort[row]
        place = place[row]
        event = event[row]
        singly = singly[row]
        last_ok = self.edges[cohort, place]
        time = self.edges[cohort, place + event]
        pattern = self.pattern[cohort]
        cause = np.where(event, 0, -1)
        exact = self.exact[cohort]
        if singly.any():
            window = last_ok[singly], time[singly]
            life, cause[singly] = draw_truncated(
                self.population, coef, pattern[singly], window, rng
            )
            time[singly] = np.where(exact[singly], life, time[singly])
            cause[rng.random(len(cause)) < self.masked] = -1
        last_ok = np.where(event & ~exact, last_ok, np.nan)
        limit = np.full(len(row), np.inf)
        count = np.where(singly, 1, count[row])
        entry = self.edges[cohort, 0]
        return Sample(time, event, count, entry, last_ok, cause, pattern, limit)


def quickest_replay(
    likelihood: Likelihood, censoring: str | float = "auto"
) -> Replay | CountedReplay:
    """Return a replay by counts where the test allows one that saves work, and else by units."""
    protocol = Protocol(likelihood, censoring)
    most = likelihood.units / _LEAST_SAVING
    unlike = likelihood.sample.truncated.any() or likelihood.spec.lot
    if len(likelihood.patterns.share) < most and not unlike:
        stops = [s for g in protocol.groups if (s := _stops(protocol, g, 4 * most)) is not None]
        inspection_times = [
            x for g in protocol.groups if (x := _inspections(protocol, g)) is not None
        ]
        if len(stops) == len(inspection_times) == len(protocol.groups):
            counted = CountedReplay(likelihood, protocol, stops, inspection_times)
            if counted.edges.size < most:
                return counted
    return Replay(likelihood, censoring)
