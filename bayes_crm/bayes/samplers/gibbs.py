"""Running the collapsed Gibbs sampler: its tables and its tuning."""

import gc
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from bayes_crm._support import compat
from bayes_crm._support.parallel import core_count
from bayes_crm._support.progress import announce, progress
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.distributions import to_link
from bayes_crm.bayes.samplers import gibbs_kernel as k
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct

_ROUND = 250  # sweeps between looks at the progress bar and at interrupts
_FIRST_ROUNDS = (15, 35, 75, 125)
_MOST_DIRECTIONS = 6
_SERIES_FROM = 40  # rows in a step; fewer are quicker summed directly


class Tables(NamedTuple):
    """The kernel's arguments; see `gibbs_kernel` for the columns."""

    rows: np.ndarray
    moments: np.ndarray
    survivors: np.ndarray
    steps: np.ndarray
    priors: np.ndarray
    extras: np.ndarray


def _step_table(likelihood: Likelihood) -> np.ndarray:
    layout = likelihood.layout
    coordinates = likelihood.coordinates
    changes = likelihood.population.changes[0]
    steps = np.zeros((len(changes) + 1, k.STEP_COLUMNS))
    each = np.arange(len(changes) + 1)
    schedule = likelihood.population.system.schedule
    shape = layout.block("shape")
    level = layout.block("rate") or layout.block("scale")
    assert level is not None
    places = level.start + each * (level.kind == "step")
    steps[1:, k.START] = changes
    steps[:-1, k.END] = changes
    steps[-1, k.END] = max(likelihood.sample.time.max(), steps[-1, k.START])
    steps[:, k.LAG] = 0.0 if schedule is None else schedule.lag
    steps[:, k.LEVEL] = places
    steps[:, k.LOG_REFERENCE] = [
        coordinates.parameters[place].log_reference_time for place in places
    ]
    steps[:, k.LOG_UNIT] = -(
        coordinates.reparameterization.gain * coordinates.reparameterization.shift
    )[places]
    if shape is None or shape.kind == "fixed":
        steps[:, k.SHAPE] = -1
        steps[:, k.FIXED_SHAPE] = likelihood.spec.arguments.get("shape", 1.0)
    else:
        steps[:, k.SHAPE] = shape.start + each * (shape.kind == "step")
    steps[:, k.MOST_LOG_RATIO] = np.nan  # no series yet
    return steps


def _unit_table(
    likelihood: Likelihood, steps: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the merged rows of some units, and where each step's begin and end."""
    units = likelihood.sample.select(members & (likelihood.sample.time > 0))
    first, group = distinct(units.time)
    points = likelihood.population.locate(units.pattern[first], units.time[first])
    rows = np.zeros((len(first), k.ROW_COLUMNS))
    rows[:, k.ELAPSED] = points.elapsed
    rows[:, k.LOG_RATIO] = points.log_time - steps[points.cell, k.LOG_REFERENCE]
    rows[:, k.UNITS] = np.bincount(group, units.count)
    rows[:, k.FAILED] = np.bincount(group, units.count * units.event)
    return rows, np.searchsorted(points.cell, np.arange(len(steps) + 1))


def make_tables(likelihood: Likelihood, priors: Priors) -> Tables:
    """Sort the units into steps and take the running sums, once for all sweeps."""
    layout = likelihood.layout
    sample = likelihood.sample
    steps = _step_table(likelihood)
    cure = layout.block("cure")
    maybe_cured = ~sample.event & (cure is not None)
    rows, edges = _unit_table(likelihood, steps, ~maybe_cured)
    survivors, ends = _unit_table(likelihood, steps, maybe_cured)
    steps[:, k.FIRST_ROW] = edges[:-1]
    steps[:, k.LAST_ROW] = edges[1:]
    steps[:, k.FIRST_SURVIVOR] = ends[:-1]
    steps[:, k.LAST_SURVIVOR] = ends[1:]
    for j, step_rows in enumerate(np.split(rows, edges[1:-1])):
        elapsed, log_ratio, units, failed = step_rows[:, : k.FAILED + 1].T
        steps[j, k.BEYOND] = rows[edges[j + 1] :, k.UNITS].sum()
        step_rows[:, k.BEFORE_ELAPSED] = np.cumsum(units * elapsed)
        step_rows[:, k.BEFORE_SQUARE] = np.cumsum(units * elapsed**2)
        after = np.column_stack([units, failed, failed * log_ratio])
        step_rows[:, k.AFTER_UNITS :] = after[::-1].cumsum(axis=0)[::-1]
    table = np.array(
        [
            (
                *((1.0, 0.0) if p.prior.name == "Uniform" else p.prior.arguments),
                p.reported,
                p.low,
                p.high,
                1.0,
                power,
            )
            for p, power in zip(priors.each, priors.shape_powers(), strict=True)
        ]
    )
    extras = np.array(
        [-1.0, likelihood.coordinates.lag_limits.max(), -1.0, -np.inf, rows[:, k.FAILED].sum()]
    )
    if layout.lags:
        extras[k.LAG_PLACE] = layout.lags[0]
    if cure is not None and cure.kind == "fixed":
        extras[k.FIXED_CURE] = to_link(likelihood.spec.arguments["cure"], "logit")
    elif cure is not None:
        extras[k.CURE_PLACE] = cure.start
        extras[k.FIXED_CURE] = 0.0
    survivors[:, k.AT_RISK] = 0.0
    return Tables(rows, np.zeros((len(rows), k.TERMS)), survivors, steps, table, extras)


def expand_series(tables: Tables, point: np.ndarray) -> None:
    """Centre each step's Taylor series on its shape at this point."""
    for step in tables.steps:
        span = slice(int(step[k.FIRST_ROW]), int(step[k.LAST_ROW]))
        if span.stop - span.start >= _SERIES_FROM:
            fixed = step[k.SHAPE] < 0
            centre = step[k.FIXED_SHAPE] if fixed else math.exp(point[int(step[k.SHAPE])])
            log_ratio = tables.rows[span, k.LOG_RATIO][::-1]
            term = tables.rows[span, k.UNITS][::-1] * NUMPY.grow(centre * log_ratio)
            for m in range(k.TERMS):
                tables.moments[span, m] = term.cumsum()[::-1]
                term = term * log_ratio / (m + 1)
            step[k.CENTRE] = centre
            step[k.MOST_LOG_RATIO] = np.abs(log_ratio).max()


def _directions(likelihood: Likelihood, recent: np.ndarray) -> np.ndarray:
    """Return the lag's axis and the longest principal axes of recent draws, 3 SD long."""
    size = likelihood.layout.size
    kinked = likelihood.layout.kinked
    if not (kinked or likelihood.coordinates.where("cure").any()):
        return np.zeros((0, size))
    flat = recent.reshape(-1, size)
    spread = np.clip(flat.std(axis=0), 1e-9, 10.0)
    scaled = np.clip((flat - flat.mean(axis=0)) / spread, -5, 5)
    sizes, vectors = np.linalg.eigh(scaled.T @ scaled / len(flat) + 1e-6 * np.eye(size))
    axes = (vectors * np.sqrt(sizes)).T[::-1][:_MOST_DIRECTIONS] * spread
    return 3 * np.vstack([np.diag(spread)[kinked], axes])


def _starts(
    likelihood: Likelihood, priors: Priors, rng: np.random.Generator, chains: int
) -> np.ndarray:
    coordinates = likelihood.coordinates
    points = coordinates.start + rng.uniform(-1, 1, (chains, likelihood.layout.size))
    points[:, coordinates.where("cure")] -= 1.0
    for place in likelihood.layout.lags:
        assigned = priors.each[place]
        points[:, place] = assigned.prior.draw(
            rng, chains, assigned.low, assigned.high, assigned.link
        )
        points[:, place] /= coordinates.lag_limits[place]
    return points


@contextmanager
def _uncollected() -> Iterator[None]:
    """Pause garbage collection, which slows compiling and imports by a fifth."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def gibbs(
    likelihood: Likelihood,
    priors: Priors,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    show: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return coefficients (chains × draws × coefficients)."""
    rng = np.random.default_rng(seed)
    tables = make_tables(likelihood, priors)
    points = _starts(likelihood, priors, rng, chains)
    path = np.empty((chains, tune + draws, likelihood.layout.size))
    directions = 0.3 * np.eye(likelihood.layout.size)[likelihood.layout.kinked]
    plain = not (likelihood.layout.kinked or likelihood.layout.block("cure"))
    early = np.cumsum(_FIRST_ROUNDS)
    stops = np.unique([*early[early < tune], *range(tune, early[-1], -_ROUND), tune])
    stops = np.unique(
        [*stops[stops > 0], *range(tune + _ROUND, tune + draws, _ROUND), tune + draws]
    )

    def run(chain: int, chain_seed: int, start: int, stop: int) -> None:
        chain_tables = tables._replace(survivors=tables.survivors.copy(), steps=tables.steps.copy())
        point = points[chain].copy()  # chains that wrote side by side would share a cache line
        k.advance(
            chain_seed,
            path[chain, start:stop],
            point,
            point.copy(),
            None if plain else directions,
            *chain_tables,
        )
        points[chain] = point

    # Each thread has its own Numba random stream, and the caller's is not ours to seed.
    with _uncollected(), ThreadPoolExecutor(1) as pool:
        with announce("Compiling the Gibbs sampler, once for this installation", show):
            pool.submit(run, 0, 0, 0, 0).result()
        compat.import_statistics()
    workers = min(chains, core_count())
    with ThreadPoolExecutor(workers) as pool, progress("Sampling", tune + draws, show) as bar:
        for start, stop in zip([0, *stops], stops, strict=False):
            seeds = rng.integers(2**32, size=chains).tolist()
            list(pool.map(run, range(chains), seeds, [start] * chains, [stop] * chains))
            bar.update(int(stop - start))
            if 10 <= stop <= tune:
                recent = path[:, stop // 2 : stop]
                tables.priors[:, k.WIDTH] = np.clip(3 * recent.std(axis=(0, 1)), 1e-6, 10.0)
                directions = _directions(likelihood, recent)
                if stop <= early[-1]:
                    expand_series(tables, np.median(recent, axis=(0, 1)))
    with np.errstate(all="ignore"):
        return likelihood.coordinates.reparameterization.coefficients(NUMPY, path[:, tune:]), {}
