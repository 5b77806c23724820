"""Finding the maximum of the likelihood at known lags, with no starting values asked for."""

import itertools
from typing import Any

import numpy as np

from bayes_crm.engine.gradients import Objective, differentiate
from bayes_crm.engine.newton import Peaks, maximise
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.errors import FitError
from bayes_crm.lifetime.likelihood import log_likelihood
from bayes_crm.likelihood.binding import Problem

_LARGE = 6000  # rows beyond which a subsample finds the way first
_SUBSAMPLE = 1200
_SHARPEST = 11.5  # a shape of exp(11.5) = 100,000 puts all failures at one instant


def _log_likelihood(xp: Ops, working: Array, tree: Any) -> Array:
    chart, system, blocks = tree
    return log_likelihood(xp, system, chart.standardised(xp, working), blocks)


def likelihood(problem: Problem) -> Objective:
    """Return the log-likelihood and its gradient in working coordinates."""
    coordinates = problem.coordinates
    tree = (coordinates.chart, coordinates.system, problem.blocks)
    return differentiate(_log_likelihood, tree, problem.cost)


def starts(problem: Problem) -> np.ndarray:
    """Return one starting point where the likelihood has one peak, and several elsewhere."""
    coordinates, spec = problem.coordinates, problem.spec
    form, cure = coordinates.where("form"), coordinates.where("cure")
    power_law = problem.layout.family.power is not None
    simple = power_law and not spec.latent and not cure.any()
    simple &= spec.cumulative == "risk" or problem.patterns.steps == 1
    forms = [0.0] if simple or not form.any() else [0.0, 1.2] if power_law else [0.0, 1.5, -1.5]
    left = np.average(~problem.sample.event, weights=problem.sample.count)
    left = float(np.clip(left, 0.05, 0.999))
    cures = [0.1 * left, 0.9 * left] if cure.any() else [0.5]
    found = []
    for shape, share in itertools.product(forms, cures):
        start = coordinates.start
        start[form], start[cure] = shape, np.log(share / (1 - share))
        if cure.any():  # the cured are not at risk, so the others fail sooner
            start[coordinates.where("level")] -= np.log1p(-share)
        found.append(start)
    return np.array(found)


def limits(problem: Problem) -> np.ndarray:
    """Return the box outside which the likelihood is taken to rise for ever."""
    box = np.tile([[-np.inf], [np.inf]], problem.layout.size)
    form, family = problem.coordinates.where("form"), problem.spec.family
    if family == "lognormal":
        box[0, form] = -_SHARPEST
    else:
        box[1, form] = 600.0 if family == "generalized_exponential" else _SHARPEST
    return box


def best(peaks: Peaks) -> Peaks:
    """Return the highest peak, preferring any that the search reached to one that ran away."""
    usable = np.isfinite(peaks.rising)
    score = np.where(usable, peaks.value, -np.inf) if usable.any() else peaks.value
    return peaks.select(int(np.argmax(score)))


def _subsample(problem: Problem) -> Problem:
    """Return an even selection of the failures and of the survivors, weighted up."""
    sample, parts = problem.sample, []
    for side in (sample.event, ~sample.event):
        rows = np.flatnonzero(side)
        rows = rows[np.argsort(sample.time[rows])]
        edges = sample.count[rows].cumsum()
        if len(rows):
            size = min(len(rows), max(100, _SUBSAMPLE * len(rows) // len(side)))
            picked = rows[np.searchsorted(edges, (np.arange(size) + 0.5) / size * edges[-1])]
            parts.append((picked, np.full(size, edges[-1] / size)))
    rows, count = map(np.concatenate, zip(*parts, strict=True))
    small = sample.select(rows)._replace(count=count)
    if problem.layout.levels or len(problem.patterns.share) <= _SUBSAMPLE:
        return problem.with_sample(small)
    patterns = problem.patterns.select(small.pattern, count / count.sum())
    small = small._replace(pattern=np.arange(len(rows)))
    return Problem(problem.layout, patterns, problem.layout.population(patterns), small)


def _approach(problem: Problem, objective: Objective) -> np.ndarray:
    """Return starts at the peaks, reached with a subsample's curvature and few full gradients."""
    small = _subsample(problem)
    peaks = maximise(likelihood(small), starts(small), limits=limits(small))
    if np.any(peaks.rising > 0) or np.linalg.eigvalsh(peaks.information).min() < 1e-2:
        return starts(problem)
    whole, part, found = problem.coordinates.chart, small.coordinates.chart, []
    for k in np.unique(peaks.value.round(2), return_index=True)[1]:
        point = whole.working(NUMPY, part.coefficients(NUMPY, peaks.point[k]))
        moved = point + np.vstack([np.zeros(len(point)), 1e-6 * np.eye(len(point))])
        moved = part.working(NUMPY, whole.coefficients(NUMPY, moved))
        jacobian = (moved[1:] - moved[0]) / 1e-6
        information = jacobian @ peaks.information[k] @ jacobian.T
        (value,), (gradient,) = objective(point[None])
        for _ in range(15):
            step = np.linalg.lstsq(information, gradient)[0]
            if not step @ gradient > 2e-10:
                break
            (ahead,), (slope,) = objective((point + step)[None])
            change = gradient - slope
            if not (ahead > value - 1e-13 * abs(value) and change @ step > 0):
                break
            information += np.outer(change, change) / (change @ step)  # the BFGS update
            information -= np.outer(gradient, gradient) / (gradient @ step)
            point, value, gradient = point + step, ahead, slope
        found.append(point)
    return np.array(found)


def climb(problem: Problem, objective: Objective) -> Peaks:
    """Return the maximum of a model with no lag to estimate."""
    large = sum(len(rows.weight) for rows in problem.blocks) > _LARGE
    points = _approach(problem, objective) if large else starts(problem)
    return best(maximise(objective, points, limits=limits(problem)))


def check_identified(problem: Problem) -> None:
    """Refuse data on which no classical estimate exists."""
    if not problem.sample.event.any():
        raise FitError(
            "No unit failed, so the likelihood has no maximum. model.sample(data) can still "
            "bound the life from below, given a prior."
        )
    if problem.coordinates.aliased:
        raise FitError(
            f"The data cannot tell {', '.join(problem.coordinates.aliased)} from the other terms "
            "of its formula: it is constant, or collinear with them. Drop it from the formula."
        )
