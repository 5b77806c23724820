"""A family's hazard at the stresses of a long log, from its parameters on a grid. NumPy only."""

import numpy as np

from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.lifetime.families import Family, Links
from bayes_crm.lifetime.log_series import series
from bayes_crm.lifetime.timetable import Logged

Hazards = tuple[np.ndarray, np.ndarray]


class StressedHazard:
    """The log hazard and the cumulative hazard at a constant stress within a log's range.

    A *unit* is one pattern at one vector of coefficients. Times are (units or 1, times).

    Where the stress only multiplies the hazard, as it does a Weibull's of one shape, the family is
    evaluated in just one cell of the grid, and `ratio` gives the others.
    """

    def __init__(self, family: Family, links: Links, logged: Logged) -> None:
        self.family = family
        self.cells = (logged.degree + 1) ** len(logged.low)
        whole = np.broadcast_arrays(*links.values())
        self.shape = (*whole[0].shape[:-1], whole[0].shape[-1] // self.cells)
        by_unit = {k: x.reshape(-1, self.cells) for k, x in zip(links, whole, strict=True)}
        self.units = np.arange(whole[0].size // self.cells)
        self.series = {k: series(logged, x) for k, x in by_unit.items() if np.ptp(x, axis=1).any()}
        self.held = {k: x[:, :1] for k, x in by_unit.items() if k not in self.series}
        self.values = family.prepare(NUMPY, by_unit | self.held)
        self.ratio = None
        if family.power is not None and family.shape_name not in self.series and self.series:
            log_hazard = family.terms(NUMPY, self.values, 0.0)[0]
            self.ratio = np.exp(log_hazard - log_hazard.max(axis=1, keepdims=True))
            highest = log_hazard.argmax(axis=1)[:, None]
            links = {k: np.take_along_axis(x, highest, 1) for k, x in by_unit.items()}
            self.values = family.prepare(NUMPY, links)

    @property
    def width(self) -> int:
        """The number of cells in which the family is evaluated."""
        return self.cells if self.ratio is None else 1

    def on_grid(self, unit: np.ndarray, time: np.ndarray) -> Hazards:
        """Return the hazard, not its log, and its integral. A new last axis is for `weighed`."""
        values = tuple(v[unit, None] for v in self.values)
        log_hazard, cumulative = self.family.terms(NUMPY, values, np.log(time)[..., None])
        shape = (len(unit), time.shape[-1], self.width)
        return np.broadcast_to(NUMPY.grow(log_hazard), shape), np.broadcast_to(cumulative, shape)

    def in_every_cell(self, unit: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return what `on_grid` gave as units × times × cells."""
        return values if self.ratio is None else values * self.ratio[unit, None]

    def weighed(self, unit: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum what `on_grid` gave over the cells, with weights ([units or 1,] times, cells)."""
        if self.ratio is None:
            return np.einsum("...k,...k->...", values, weights)
        if weights.ndim == 2 or len(weights) == 1:
            return values[..., 0] * (self.ratio[unit] @ weights.reshape(-1, self.cells).T)
        return values[..., 0] * np.einsum("uk,ujk->uj", self.ratio[unit], weights)

    def at(self, unit: np.ndarray, time: np.ndarray, terms: np.ndarray) -> Hazards:
        """Return the two at some times, each at the stress that has these terms of the series."""
        links = {k: x[unit] for k, x in self.held.items()}
        for name, table in self.series.items():
            if len(terms) == 1:
                links[name] = table[unit] @ terms[0].T
            else:
                links[name] = np.einsum("uk,utk->ut", table[unit], terms)
        log_time = np.log(np.maximum(time, TINY))
        found = self.family.terms(NUMPY, self.family.prepare(NUMPY, links), log_time)
        shape = (len(unit), time.shape[-1])
        return np.broadcast_to(found[0], shape), np.broadcast_to(found[1], shape)
