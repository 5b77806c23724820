"""Under cumulative risk with a lag, the samplers' coordinate in place of a later step's level.

A Weibull's working level is its hazard at the step's typical failure time. But the step's own curve
applies only once the lag is over, so a long lag leaves the data to determine the hazard at a later
time. The level is then tied to the shape along a thin, curved ridge. So the samplers move in the
hazard at a time that runs with the lag, from the typical failure time to the end of the step.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.system import Predictor
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.reparameterization import Reparameterization

_MOST_LOG_SHAPE = 12.0


class LaggedLevels(NamedTuple):
    """One mode's change of coordinates. It is a shear, so its Jacobian is 1.

    log hazard at t = working level + (shape − 1)·log(t/t₀),  t/t₀ = 1 + delay
    """

    shape: Predictor  # the log shape in each later step
    places: Array  # later steps × coordinates: 1 for the step's level
    known_delay: Array  # of each later step
    delay_weights: Array  # coordinates × later steps: the delay that an estimated lag gives

    def _rise(self, xp: Ops, values: Array) -> Array:
        shape = xp.exp(xp.minimum(self.shape.link(values), _MOST_LOG_SHAPE))
        delay = self.known_delay + values @ self.delay_weights
        return ((shape - 1.0) * xp.log1p(delay)) @ self.places

    def to_working(self, xp: Ops, maps: Reparameterization, values: Array) -> tuple[Array, Array]:
        """Return the working coordinates, and the log Jacobian."""
        return values - self._rise(xp, values), 0.0

    def from_working(self, maps: Reparameterization, working: np.ndarray) -> np.ndarray:
        return working + self._rise(NUMPY, working)


def lagged_levels(likelihood: Likelihood) -> tuple[LaggedLevels, ...]:
    """Return the change of coordinates for each mode with a hazard for each step, and a lag."""
    coordinates = likelihood.coordinates
    layout = likelihood.layout
    schedule = coordinates.system.schedule
    if schedule is None or not schedule.lagged or not likelihood.patterns.plain:
        return ()
    if schedule.sources is not None:  # the delay is not linear in the log of a time constant
        return ()
    starts = likelihood.population.changes[0]
    ends = np.append(starts[1:], likelihood.sample.time.max())
    if not (np.isfinite(starts).all() and len(starts)):
        return ()
    found = []
    for block, centres in coordinates.centres.items():
        shape = centres.shape
        if block.kind != "step" or not centres.anchor.is_hazard or shape is None:
            continue
        later = range(block.start + 1, block.stop)
        if shape.design is None or len(later) != len(starts):
            continue
        typical = np.exp([coordinates.parameters[place].log_reference_time for place in later])
        pace = np.clip((ends - typical) / np.maximum(ends - starts, 1e-300), 0.0, 1.0) / typical
        known_delay = np.zeros(len(later))
        delay_weights = np.zeros((layout.size, len(later)))
        lag = coordinates.system.modes[block.mode].lag
        cells = slice(1, len(later) + 1)
        if lag is None:
            known_delay = pace * schedule.lag[cells]
        elif lag.name == "lag" and lag.design is not None:
            own = slice(lag.start, lag.stop)
            delay_weights[own] = pace * coordinates.lag_limits[own, None] * lag.design[:, cells]
        places = np.eye(layout.size)[later]
        found.append(LaggedLevels(shape.select(slice(1, None)), places, known_delay, delay_weights))
    return tuple(found)
