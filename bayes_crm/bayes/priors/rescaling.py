"""The quantities that the default priors are on, where these are not the working coordinates.

A level's prior is on its cumulative hazard at a typical time, whatever the family. That is close
to Jeffreys's prior for a count of failures, and does not pull on the shape when few have failed.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.curves import invert
from bayes_crm.lifetime.families import Family
from bayes_crm.lifetime.system import Predictor
from bayes_crm.likelihood.reparameterization import Reparameterization


class Rescaling(NamedTuple):
    """Some working coordinates, `start` to `stop`, each taken to the log of its prior's quantity.

    With s the log shape or sigma (`shape`) there, and w the working coordinate, that is

        w − power·s                for a level that is a hazard already, or the lots' sd,
        log H(time) − power·s      for another level, named by `parameter`,
        w / exp(s)                 for the slopes of a log rate, which are then a log scale's.
    """

    kind: str  # "hazard", "cumulative" or "slopes"
    start: int
    stop: int
    family: Family
    parameter: str
    shape: Predictor
    log_time: Array
    power: Array

    def _hazards(
        self, xp: Ops, log_shape: Array, link: Array, log_time: Array
    ) -> tuple[Array, Array]:
        assert self.family.shape_name is not None
        values = self.family.prepare(xp, {self.family.shape_name: log_shape, self.parameter: link})
        return self.family.terms(xp, values, log_time)

    def apply(self, xp: Ops, working: Array, standardised: Array) -> tuple[Array, Array]:
        """Return the values that the priors are on, and the log Jacobian of each."""
        run = slice(self.start, self.stop)
        log_shape = self.shape.link(standardised)
        if self.kind == "slopes":
            log_shape = log_shape[..., 0][..., None]  # so that PyTensor knows it is broadcast
            return working[..., run] * xp.exp(-log_shape), 0.0 * working[..., run] - log_shape
        if self.kind == "hazard":
            return working[..., run] - self.power * log_shape, 0.0 * working[..., run]
        log_hazard, cumulative = self._hazards(xp, log_shape, standardised[..., run], self.log_time)
        log_cumulative = xp.safe_log(cumulative)
        # w moves one for one with log(time/scale), so dlog H/dw is time × h/H.
        return log_cumulative - self.power * log_shape, log_hazard + self.log_time - log_cumulative

    def undo(self, values: np.ndarray, at_zero: np.ndarray) -> np.ndarray:
        """Return the working coordinates, given the standardised ones where these are 0."""
        log_shape = self.shape.link(at_zero)
        if self.kind == "slopes":
            return values * np.exp(log_shape)
        target = values + self.power * log_shape
        if self.kind == "hazard":
            return target
        link = at_zero[..., self.start : self.stop]
        time = invert(lambda t: self._hazards(NUMPY, log_shape, link, np.log(t)), np.exp(target))
        return np.clip(np.log(time) - self.log_time, -600.0, 600.0)


def on_prior_scales(
    xp: Ops,
    rescalings: tuple[Rescaling, ...],
    reparameterization: Reparameterization,
    working: Array,
) -> tuple[Array, Array]:
    """Return the working coordinates with some rescaled, and the whole log Jacobian."""
    if not rescalings:
        return working, 0.0
    parts = []
    done = 0
    total = 0.0
    standardised = reparameterization.standardised(xp, working)
    for rescaling in rescalings:
        values, log_jacobian = rescaling.apply(xp, working, standardised)
        parts += (
            [working[..., done : rescaling.start], values] if rescaling.start > done else [values]
        )
        done = rescaling.stop
        total = total + log_jacobian.sum(axis=-1)
    rest = [working[..., done:]] if done < reparameterization.size else []
    return xp.join(parts + rest), total
