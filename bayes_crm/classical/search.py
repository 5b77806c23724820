"""Finding the maximum of the likelihood at known lags, with no starting values asked for."""

import itertools
from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from bayes_crm._support.parallel import core_count
from bayes_crm.classical.cure_starts import cure_formulas, cure_starts, without_cure
from bayes_crm.classical.law_start import law_slopes
from bayes_crm.engine.gradients import Objective, differentiate, differentiate_on_tape, record
from bayes_crm.engine.newton import Maxima, maximise
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.errors import FitError
from bayes_crm.lifetime.likelihood import Rows, log_likelihood
from bayes_crm.lifetime.system import System
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.reparameterization import Reparameterization
from bayes_crm.likelihood.stated_priors import sampling_remedy

_LARGE = 6000  # rows beyond which a subsample finds the way first
_SUBSAMPLE = 1200
_PLANES = 6  # sets of cured survivors from which to climb
_PLANE_WORK = 6000  # planes × a likelihood's cost; much data seldom have a second peak
_SURE_CURE = 0.2  # standard error of the log odds, and of each slope per SD
_OWN_TAPE = 300  # a likelihood's cost beyond which its values are worth a tape without the gradient

# A fit and its bounds share one tape, which takes as long to record as a small fit takes.
_taped: WeakKeyDictionary[Likelihood, Objective] = WeakKeyDictionary()


def _log_likelihood(
    xp: Ops, working: Array, tree: tuple[Reparameterization, System, tuple[Rows, ...]]
) -> Array:
    reparameterization, system, blocks = tree
    return log_likelihood(xp, system, reparameterization.standardised(xp, working), blocks)


def likelihood_objective(likelihood: Likelihood, on_tape: bool = False) -> Objective:
    """Return the log-likelihood and its gradient in working coordinates.

    A tape is worth recording where hundreds of points will be tried.
    """
    coordinates = likelihood.coordinates
    tree = (coordinates.reparameterization, coordinates.system, likelihood.blocks)
    if not on_tape:
        return differentiate(_log_likelihood, tree, likelihood.cost)
    if likelihood not in _taped:
        size = likelihood.layout.size
        _taped[likelihood] = differentiate_on_tape(_log_likelihood, tree, size, core_count())
    return _taped[likelihood]


def _is_large(likelihood: Likelihood) -> bool:
    return sum(len(rows.weight) for rows in likelihood.blocks) > _LARGE


def is_worth_a_tape(likelihood: Likelihood) -> bool:
    """Tell whether the search for the maximum is long, or its steps are slow without a tape."""
    if likelihood.layout.kinked or likelihood.layout.time_constants or likelihood.spec.lot:
        return True
    mixed = likelihood.spec.competing or likelihood.coordinates.where("cure").any()
    return bool(mixed or likelihood.population.width > 1) and not _is_large(likelihood)


def likelihood_values(likelihood: Likelihood) -> Callable[[np.ndarray], np.ndarray]:
    """Return the log-likelihood alone, in working coordinates, for many points at a time."""
    if likelihood.cost <= _OWN_TAPE:
        objective = likelihood_objective(likelihood, on_tape=True)
        return lambda points: objective(points)[0]
    coordinates = likelihood.coordinates
    threads = core_count()
    tree = (coordinates.reparameterization, coordinates.system, likelihood.blocks)
    tape = record(_log_likelihood, tree, likelihood.layout.size, gradient=False)
    return lambda points: tape(points, threads)[:, 0]


def starts(likelihood: Likelihood) -> np.ndarray:
    """Return one starting point where the likelihood has one peak, and several elsewhere."""
    coordinates = likelihood.coordinates
    spec = likelihood.spec
    shape = coordinates.where("shape")
    cure = coordinates.where("cure")
    family = likelihood.layout.family
    simple = family.power is not None and not spec.latent and not cure.any()
    simple &= spec.cumulative == "risk" or likelihood.patterns.steps == 1
    shapes = (0.0,) if simple or not shape.any() else family.shape_starts
    left = np.average(~likelihood.sample.event, weights=likelihood.sample.count)
    left = float(np.clip(left, 0.05, 0.999))
    cures = [0.1 * left, 0.9 * left] if cure.any() else [0.5]
    found = []
    for log_shape, share in itertools.product(shapes, cures):
        start = coordinates.start
        start[shape] = log_shape
        start[cure] = np.log(share / (1 - share))
        if cure.any():  # the cured are not at risk, so the others fail sooner
            start[coordinates.where("level")] -= np.log1p(-share)
        found.append(start)
    if (slopes := law_slopes(likelihood)) is not None:
        found = [start + slopes for start in found] + found
    return np.array(found)


def limits(likelihood: Likelihood) -> np.ndarray:
    """Return the box outside which the likelihood is taken to rise for ever."""
    box = np.tile([[-np.inf], [np.inf]], likelihood.layout.size)
    box[:, likelihood.coordinates.where("shape")] = np.c_[
        list(likelihood.layout.family.shape_limits)
    ]
    return box


def best(maxima: Maxima) -> Maxima:
    """Return the highest peak, preferring any that the search reached to one that ran away."""
    usable = np.isfinite(maxima.rising)
    score = np.where(usable, maxima.value, -np.inf) if usable.any() else maxima.value
    return maxima.select(int(np.argmax(score)))


def _subsample(likelihood: Likelihood) -> Likelihood:
    """Return an even selection of the failures and of the survivors, weighted up."""
    sample = likelihood.sample
    parts = []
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
    if likelihood.layout.levels or len(likelihood.patterns.share) <= _SUBSAMPLE:
        return likelihood.with_sample(small)
    patterns = likelihood.patterns.select(small.pattern, count / count.sum())
    small = small._replace(pattern=np.arange(len(rows)))
    return Likelihood(likelihood.layout, patterns, likelihood.layout.population(patterns), small)


def _approach(likelihood: Likelihood, objective: Objective) -> np.ndarray:
    """Return starts at the peaks, reached with a subsample's curvature and few full gradients."""
    small = _subsample(likelihood)
    maxima = maximise(likelihood_objective(small), starts(small), limits=limits(small))
    if np.any(maxima.rising > 0) or np.linalg.eigvalsh(maxima.information).min() < 1e-2:
        return starts(likelihood)
    whole = likelihood.coordinates.reparameterization
    part = small.coordinates.reparameterization
    found = []
    for k in np.unique(maxima.value.round(2), return_index=True)[1]:
        point = whole.working(NUMPY, part.coefficients(NUMPY, maxima.point[k]))
        moved = point + np.vstack([np.zeros(len(point)), 1e-6 * np.eye(len(point))])
        moved = part.working(NUMPY, whole.coefficients(NUMPY, moved))
        jacobian = (moved[1:] - moved[0]) / 1e-6
        information = jacobian @ maxima.information[k] @ jacobian.T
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
            point = point + step
            value = ahead
            gradient = slope
        found.append(point)
    return np.array(found)


def joined(*found: Maxima) -> Maxima:
    """Return the ends of several sets of searches as one."""
    return Maxima(*map(np.concatenate, zip(*found, strict=True)))


def _cure_is_sure(likelihood: Likelihood, peak: Maxima, block: Block) -> bool:
    """Tell whether so many units are cured, among the failures, that no plane can do as well."""
    sizes, axes = np.linalg.eigh(peak.information)
    variance = np.zeros(len(peak.point))
    variance[likelihood.layout.smooth] = axes**2 @ (1 / np.maximum(sizes, 1e-10))
    return bool(not peak.rising and variance[block.start : block.stop].max() < _SURE_CURE**2)


def across_cures(likelihood: Likelihood, objective: Objective, peak: Maxima) -> Maxima:
    """Return a peak, or a higher one at the same lags where other units are the cured ones."""
    smooth = likelihood.layout.smooth
    box = limits(likelihood)
    planes = int(np.clip(_PLANE_WORK // likelihood.cost, 1, _PLANES))

    def roughly(points: np.ndarray) -> Maxima:
        return maximise(
            objective, points, smooth, box, 40, tolerance=1e-5, rough=True, best_known=peak.value
        )

    for block in cure_formulas(likelihood):
        if _cure_is_sure(likelihood, peak, block):
            continue
        own = slice(block.start, block.stop)
        others = np.zeros(len(smooth), bool)
        for other in (b for b in cure_formulas(likelihood) if b != block):
            others[other.start : other.stop] = True
        usual = np.where(~smooth | others, peak.point, starts(likelihood))
        uncured = best(roughly(without_cure(likelihood, block, usual[::2]))).point
        cures = cure_starts(likelihood, block, uncured, planes)
        if not len(cures):
            continue
        points = np.tile(usual[0], (len(cures), 1))
        points[:, own] = cures
        leader = best(roughly(points))
        # The hazard can have several peaks too, and which is highest depends on who is cured.
        points = np.vstack([leader.point, peak.point, uncured, usual])
        points[:, own] = leader.point[own]
        leader = best(roughly(points))
        leader = best(maximise(objective, leader.point[None], smooth, box))
        if np.isfinite(leader.rising) and (leader.value > peak.value + 1e-6 or peak.rising > 1e-2):
            peak = leader
    return peak


def climb(likelihood: Likelihood, objective: Objective, also: np.ndarray) -> Maxima:
    """Return the maximum of a model with no lag to estimate. `also` are further starts."""
    large = _is_large(likelihood) and not likelihood.spec.lot
    points = _approach(likelihood, objective) if large else starts(likelihood)
    peak = best(maximise(objective, np.vstack([points, also]), limits=limits(likelihood)))
    return across_cures(likelihood, objective, peak)


def check_identifiable(likelihood: Likelihood) -> None:
    """Refuse data on which no classical estimate exists."""
    coordinates = likelihood.coordinates
    shape = likelihood.layout.family.shape_name
    if not likelihood.sample.event.any() and coordinates.where("level").sum() < len(
        coordinates.start
    ):
        known = (
            f"a known {shape}, as in Model({shape}=2), and "
            if coordinates.where("shape").any()
            else ""
        )
        raise FitError(
            f"No unit failed, so the likelihood has no maximum. With {known}no cure, lag or slope "
            "to estimate, mle still gives exact lower bounds on life. So does "
            f"{sampling_remedy(likelihood.layout)}."
        )
    if likelihood.coordinates.aliased:
        raise FitError(
            f"The term {', '.join(likelihood.coordinates.aliased)} is not identifiable: it is "
            "constant, or collinear with the other terms of its formula. Drop it from the formula."
        )
