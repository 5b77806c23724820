"""Choosing the cheapest exact form of what the exponential bridge remembers."""

from collections.abc import Mapping

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.families import Family
from bayes_crm.lifetime.timetable import Sources, stretches
from bayes_crm.likelihood.patterns import Patterns, distinct

_USUAL_TIMES = 100  # at which a likelihood or a curve is evaluated, over all patterns


def _levels(terms: np.ndarray, steps: int) -> np.ndarray:
    """Return each cell's number among the distinct columns of its pattern: patterns × steps."""
    pattern = np.arange(terms.shape[-1]) // steps
    group = NUMPY.fold(distinct(pattern, *terms)[1], steps)
    return np.asarray(group - group.min(axis=1, keepdims=True))


def bridge_sources(
    family: Family,
    patterns: Patterns,
    terms: Mapping[str, np.ndarray],
    exposure: bool,
    equal_lags: bool,
) -> Sources:
    """Return the sources of each cell. `terms` has each parameter's design and offset, by cell."""
    steps = patterns.steps
    start, length = stretches(patterns.changes())
    shape = terms.get(family.shape_name or "")
    has_one_shape = shape is None or not np.ptp(NUMPY.fold(shape, steps), axis=-1).any()
    if exposure or (family.power is not None and has_one_shape):
        return Sources("rate", 1, start, length)
    level = _levels(np.vstack([terms[name] for name in terms if name != "cure"]), steps)
    count = int(level.max()) + 1
    times = max(_USUAL_TIMES // len(level), 2)
    repeats = any(schedule.period is not None for schedule in patterns.schedules)
    if equal_lags and not repeats and times * (steps - 1) < (times + steps) * count:
        return Sources("step", steps - 1, start, length)
    # A pattern with fewer levels repeats its first cell, which then never gains any weight.
    cells = np.arange(level.size).reshape(level.shape)
    example = np.repeat(cells[:, :1], count, axis=1)
    np.put_along_axis(example, level, cells, axis=1)
    is_own = level[..., None] == np.arange(count)
    cell = np.repeat(example, steps, axis=0).ravel()
    return Sources("level", count, start, length, cell, is_own.ravel().astype(float))
