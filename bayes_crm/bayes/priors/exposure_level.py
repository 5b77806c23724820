"""Under cumulative exposure with a law, the samplers' coordinate in place of the level.

The data determine the exposure u that a typical failure has had, to within 1/shape. The level is
tied to the slopes and the lag by that, along a curved ridge that narrows as the shape grows. So the
samplers move in shape·log u (or log u/sigma), which has about the same spread all along the ridge.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.exposure import Exposure
from bayes_crm.lifetime.system import Life, System
from bayes_crm.lifetime.timetable import Points
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.reparameterization import Reparameterization
from bayes_crm.likelihood.rough_population import rough_population

_MOST_LOG_FORM = 50.0


class ExposureLevel(NamedTuple):
    """One mode's change of coordinates: log u = working level + log u at a working level of 0."""

    system: System
    mode: int
    failure: Points  # the typical one
    place: Array  # 1 for the level and 0 for the other coordinates
    read: Array  # 1 for the coordinates that move u
    log_shape: Array  # the weights that give it, or −log sigma, from the coordinates

    def _terms(self, xp: Ops, maps: Reparameterization, values: Array) -> tuple[Array, Array]:
        coef = maps.standardised(xp, values * self.read)
        path = Life(xp, self.system, self.system.modes[self.mode], coef).path
        assert isinstance(path, Exposure)
        log_exposure = xp.safe_log(path.accumulated(self.failure)[1])[..., 0]
        log_shape = (values * self.log_shape).sum(axis=-1)
        return log_exposure, xp.minimum(xp.maximum(log_shape, -_MOST_LOG_FORM), _MOST_LOG_FORM)

    def _replaced(self, values: Array, level: Array) -> Array:
        return values * (1.0 - self.place) + level[..., None] * self.place

    def to_working(self, xp: Ops, maps: Reparameterization, values: Array) -> tuple[Array, Array]:
        """Return the working coordinates, and the log Jacobian."""
        log_exposure, log_shape = self._terms(xp, maps, values)
        level = (values * self.place).sum(axis=-1) * xp.exp(-log_shape) - log_exposure
        return self._replaced(values, level), -log_shape

    def from_working(self, maps: Reparameterization, working: np.ndarray) -> np.ndarray:
        log_exposure, log_shape = self._terms(NUMPY, maps, working)
        return self._replaced(working, (working @ self.place + log_exposure) * np.exp(log_shape))


def exposure_levels(likelihood: Likelihood) -> tuple[ExposureLevel, ...]:
    """Return the change of coordinates for each mode that has one level, slopes and failures."""
    coordinates = likelihood.coordinates
    layout = likelihood.layout
    sample = likelihood.sample
    if not coordinates.system.exposure or coordinates.system.schedule is None or layout.spec.lot:
        return ()
    found = []
    for block, centres in coordinates.centres.items():
        rows = np.flatnonzero(sample.cause == block.mode)
        if len(centres.log_unit) != 1 or len(block.names) == 1 or not len(rows):
            continue
        rows = rows[sample.pattern[rows] == np.bincount(sample.pattern[rows]).argmax()]
        population = rough_population(likelihood, sample.pattern[rows[:1]])
        if population.system.schedule is None:
            continue
        time = np.median(sample.middle[rows], keepdims=True)
        failure = population.locate(np.zeros(1, dtype=np.int64), time)
        place = np.eye(layout.size)[block.start]
        of_shape = np.array(
            [p.role == "shape" and p.block.mode == block.mode for p in coordinates.parameters]
        )
        # Only a Weibull's rate has the shape in its exposure.
        read = (1.0 - place) * (~of_shape | centres.anchor.stretches)
        log_shape = layout.family.steepness * of_shape / max(of_shape.sum(), 1)
        found.append(ExposureLevel(population.system, block.mode, failure, place, read, log_shape))
    return tuple(found)
