"""Schedules under which different values of the parameters give the very same likelihood."""

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.system import lives
from bayes_crm.likelihood.binding import Likelihood

_STEP, _NOTHING = 1e-4, 1e-6
_MOST_WORK = 2e7


def confounded(likelihood: Likelihood) -> list[str]:
    """Warn if some parameters can move together without changing any hazard that was observed."""
    coordinates, sample, layout = likelihood.coordinates, likelihood.sample, likelihood.layout
    # A slope of the cure fraction changes no hazard, yet the data tell it.
    of_hazard = np.array([own.block.parameter != "cure" for own in coordinates.parameters])
    slopes, population = coordinates.where("slope") & of_hazard, likelihood.population
    places = np.flatnonzero(slopes | coordinates.where("form") | coordinates.where("level"))
    simple = likelihood.patterns.steps == 1 or slopes.sum() < 1 + population.plain
    if simple or coordinates.aliased or len(places) * likelihood.cost > _MOST_WORK:
        return []
    times = np.concatenate([sample.time, sample.lower, sample.entry])
    seen = times > 0
    points = population.locate(np.tile(sample.pattern, 3)[seen], times[seen])
    exact = np.append(sample.event & ~sample.inspected, np.zeros(2 * len(sample.time), bool))[seen]
    # Any point will do that is special in no way, as a shape of 1 or a slope of 0 would be.
    point = coordinates.start + 0.2 + 0.1 * np.sin(np.arange(layout.size))
    moves = _STEP * np.eye(layout.size)[places]
    coef = coordinates.reparameterization.coefficients(NUMPY, point + np.vstack([moves, -moves]))
    with np.errstate(all="ignore"):
        states = [life(points) for life in lives(NUMPY, population.system, coef)]
        logs = np.hstack(
            [x for s in states for x in (np.log(s.cumulative_hazard), s.log_hazard[:, exact])]
        )
        change = np.nan_to_num(np.subtract(*np.split(logs, 2)), posinf=0.0, neginf=0.0)
    change = np.pad(change, ((0, 0), (0, len(places))))
    axes, sizes, _ = np.linalg.svd(change, full_matrices=False)
    free = axes[:, sizes < _NOTHING * sizes.max()].T @ np.subtract(*np.split(coef, 2))
    if not len(free):
        return []
    size = np.abs(np.subtract(*np.split(coef, 2))).max(axis=0)
    names = np.array(layout.names[: layout.size])[np.abs(free).max(axis=0) > 1e-4 * size]
    return [
        f"This design cannot tell {', '.join(names)} apart: other values fit the data exactly as "
        "well, and give other lives at any other stress. One ramp from 0 under a power law does "
        "this, and so does a test whose failures all follow its last change. Add units on another "
        "schedule, hold a parameter fixed, or give it a prior from real knowledge."
    ]
