"""How a test turns lifetimes into what is seen: stops, withdrawals and inspections."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_crm.likelihood.rows import Sample


def type_two(life: np.ndarray, failures: int) -> float:
    """Return the time of the given failure, or inf if it never comes."""
    return float(np.partition(life, failures - 1)[failures - 1])


def withdraw_at_failures(
    life: np.ndarray, removals: Sequence[int], rng: np.random.Generator
) -> np.ndarray:
    """Return stop times: removals[i] random survivors leave at failure i, and all at the last."""
    stop = np.full(len(life), np.inf)
    removed = np.zeros(len(life), dtype=bool)
    by_life = iter(np.argsort(life))
    at_random = iter(rng.permutation(len(life)))
    now = np.inf
    for number in removals:
        failed = next((i for i in by_life if not removed[i]), None)
        now = np.inf if failed is None else life[failed]
        if np.isinf(now):
            break
        removed[failed] = True
        for _, leaving in zip(
            range(number), (i for i in at_random if not removed[i]), strict=False
        ):
            stop[leaving] = now
            removed[leaving] = True
    return np.where(removed, stop, now)


def withdraw_at_times(
    life: np.ndarray, entry: np.ndarray, removals: Mapping[float, int], rng: np.random.Generator
) -> np.ndarray:
    """Return the stop times when so many random survivors, or all there are, leave at set times."""
    stop = np.full(len(life), np.inf)
    for time, number in sorted(removals.items()):
        running = np.flatnonzero((life > time) & (entry < time) & np.isinf(stop))
        stop[rng.permutation(running)[:number]] = time
    return stop


def bracket(life: np.ndarray, inspections: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inspections before and after each lifetime: 0 and inf where there is none."""
    edges = np.concatenate([[0.0], inspections, [np.inf]])
    place = np.maximum(np.searchsorted(edges, life), 1)
    return edges[place - 1], edges[place]


def observe(
    life: np.ndarray,
    cause: np.ndarray,
    entry: np.ndarray,
    pattern: np.ndarray,
    stop: np.ndarray,
    interval: tuple[np.ndarray, np.ndarray] | None = None,
) -> Sample:
    """Return what is seen of units that leave at `stop`, where they get a last look.

    `interval` holds the inspections round each lifetime; NaN for a unit watched throughout.
    """
    event = life <= stop
    time = np.minimum(life, stop)
    last_ok = np.full(len(life), np.nan)
    if interval is not None:
        found = event & ~np.isnan(interval[0])
        time = np.where(found, np.minimum(interval[1], stop), time)
        last_ok = np.where(found, np.maximum(interval[0], entry), np.nan)
    count = np.ones(len(life), dtype=np.int64)
    time = np.maximum(time, entry)  # a unit due to enter after the stop adds nothing
    cause = np.where(event, cause, -1)
    limit = np.full(len(life), np.inf)
    return Sample(time, event, count, entry, last_ok, cause, pattern, limit)
