"""Where to search when the cure fraction has covariates.

A plane in the covariates with all failures on one side lets the survivors on its other side be
cured for certain. Each set of survivors that can be cut off in this way has a peak or a plateau of
its own, which a climb from slopes of 0 does not see.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.system import lives
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block

_DIRECTIONS = 1024  # tried at first
_FOLLOWED = 24  # of them are improved, each by so many small turns at a time
_TURNS = 0.5 ** np.arange(1, 9)  # the size of those turns, in radians
_OUTERMOST = 300  # failures, and survivors; units nearer the centre seldom touch a plane
_CERTAIN = 8.0  # log odds
_SOFTER = (3.0, 12.0)  # log odds for each SD of the covariates


def cure_formulas(likelihood: Likelihood) -> list[Block]:
    """Return the cure fractions that depend on covariates."""
    blocks = likelihood.layout.blocks
    return [b for b in blocks if b.parameter == "cure" and b.terms not in ((), ("Intercept",))]


def cure_design(likelihood: Likelihood, block: Block) -> np.ndarray:
    """Return the rows × coordinates whose product with a working point is the log odds of cure."""
    cure = likelihood.coordinates.system.modes[block.mode].cure
    assert cure is not None
    assert cure.design is not None
    return cure.design.T[likelihood.sample.pattern * likelihood.patterns.steps]


def _constant(design: np.ndarray) -> np.ndarray:
    """Return the coordinates that add 1 to every unit's log odds."""
    return np.linalg.lstsq(design, np.ones(len(design)))[0]


def without_cure(likelihood: Likelihood, block: Block, points: np.ndarray) -> np.ndarray:
    """Return working points at which no unit is cured."""
    points = points.copy()
    points[:, block.start : block.stop] = -30.0 * _constant(cure_design(likelihood, block))
    return points


class _Cloud(NamedTuple):
    """The units, as points in the space of the covariates."""

    failures: np.ndarray
    survivors: np.ndarray
    gains: np.ndarray  # what each survivor adds to the log-likelihood by being cured

    def gaps(self, directions: np.ndarray) -> np.ndarray:
        """Return how far each survivor lies beyond the last failure: directions × survivors."""
        last = (directions @ self.failures.T).max(axis=-1, keepdims=True)
        return directions @ self.survivors.T - last

    def outermost(self) -> "_Cloud":
        failures, survivors = (
            np.argsort(-np.linalg.norm(units, axis=1), kind="stable")[:_OUTERMOST]
            for units in (self.failures, self.survivors)
        )
        return _Cloud(self.failures[failures], self.survivors[survivors], self.gains[survivors])

    def best(self, directions: np.ndarray, count: int) -> np.ndarray:
        """Return the directions that gain most, one for each set of survivors that is cut off."""
        gaps = self.gaps(directions)
        beyond = gaps > 1e-9
        margin = np.where(beyond, gaps, np.inf).min(axis=1)
        order = np.lexsort([-margin, -(beyond @ self.gains).round(9)])
        sets = np.packbits(beyond[order], axis=1)
        first = np.unique(sets.view(f"V{sets.shape[1]}").ravel(), return_index=True)[1]
        return directions[order[np.sort(first)[:count]]]


def _unit_length(directions: np.ndarray) -> np.ndarray:
    return directions / np.maximum(np.linalg.norm(directions, axis=-1, keepdims=True), 1e-300)


def _cutting_directions(cloud: _Cloud, count: int) -> np.ndarray:
    """Return the normals of the planes that cut off the most.

    Finding the very best is NP-hard. This is a random search that narrows, with a fixed seed so
    that a fit repeats.
    """
    rng = np.random.default_rng(0)
    size = cloud.survivors.shape[1]
    tried = _unit_length(np.vstack([cloud.survivors, rng.normal(size=(_DIRECTIONS, size))]))
    found = [cloud.best(tried, _FOLLOWED)]
    followed = found[0]
    for turn in _TURNS:
        moves = rng.normal(0, turn / np.sqrt(size), (len(followed), _FOLLOWED, size))
        moves[:, 0] = 0.0
        tried = _unit_length(followed[:, None] + moves)
        # A survivor that is nearly cut off counts in part, which shows the way to turn.
        scores = expit(cloud.gaps(tried) / (0.25 * turn)) @ cloud.gains
        followed = tried[np.arange(len(tried)), scores.argmax(axis=1)]
        found.append(tried.reshape(-1, size))
    return cloud.best(np.vstack(found), count)


def _cumulative_hazards(likelihood: Likelihood, mode: int, point: np.ndarray) -> np.ndarray:
    population = likelihood.population
    sample = likelihood.sample
    coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, point[None])
    with np.errstate(all="ignore"):
        life = lives(NUMPY, population.system._replace(lots=None), coef)[mode]
        state = life(population.locate(sample.pattern, np.maximum(sample.time, 1e-300)))
    return np.nan_to_num(state.cumulative_hazard[0], posinf=0.0)


def cure_starts(
    likelihood: Likelihood, block: Block, uncured: np.ndarray, planes: int
) -> np.ndarray:
    """Return values for one cure formula's working coordinates, on and near the best planes.

    `uncured` is the best working point with no cure.
    """
    sample = likelihood.sample
    design = cure_design(likelihood, block)
    constant = _constant(design)
    failed = sample.event & (sample.cause == block.mode)
    if failed.all() or not failed.any():
        return np.empty((0, len(constant)))
    centred = design - design.mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.T @ centred / len(design))
    varying = sizes > 1e-12
    if not varying.any():
        return np.empty((0, len(constant)))
    whitening = axes[:, varying] / np.sqrt(sizes[varying])
    units = centred @ whitening
    gains = sample.count * _cumulative_hazards(likelihood, block.mode, uncured)
    cloud = _Cloud(units[failed], units[~failed], gains[~failed])
    found = []
    for direction in _cutting_directions(cloud.outermost(), planes):
        slopes = whitening @ direction
        gaps = cloud.gaps(direction)
        margin = gaps[gaps > 1e-9].min(initial=2.0) / 2
        plane = slopes - ((design[failed] @ slopes).max() + margin) * constant
        found += [steepness * plane for steepness in (*_SOFTER, _CERTAIN / margin)]
    return np.array(found)
