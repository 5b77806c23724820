"""Cumulative risk under a sloping stress: the hazard is the family's at the stress of the moment.

Along a panel each parameter's link is a polynomial in u, which runs from -1 to 1.
"""

from collections.abc import Mapping

from bayes_crm.engine.ops import TINY, Array, Ops
from bayes_crm.lifetime.families import Family, Links, Values, exponential
from bayes_crm.lifetime.timetable import Points, Timetable

HigherTerms = Mapping[str, list[Array]]
"""For each parameter that moves along a panel, the coefficients of u, u², … by cell."""


class Sloped:
    """Integrates the hazard along each panel by Lobatto's rule."""

    lag = None

    def __init__(
        self, xp: Ops, family: Family, links: Links, higher_terms: HigherTerms, schedule: Timetable
    ) -> None:
        assert schedule.slopes is not None
        self.xp = xp
        self.family = family
        self.links = links
        self.higher_terms = higher_terms
        self.schedule = schedule
        self.slopes = schedule.slopes
        before = schedule.previous
        whole = self.increment(
            before, xp.take(schedule.start, before), xp.take(self.slopes.length, before)
        )
        earlier = xp.where(schedule.first, 0.0, whole[1])
        self.at_change = xp.unfold(xp.fold(earlier, schedule.steps).cumsum(axis=-1))

    def links_at(self, cell: Array, share: Array) -> Links:
        """Return the links at shares (cells × nodes) of the way along some cells."""
        found = {}
        u = 2.0 * share - 1.0
        for name, table in self.links.items():
            *lower, top = (
                self.xp.take(t, cell)[..., None] for t in (table, *self.higher_terms.get(name, ()))
            )
            for coefficient in reversed(lower):
                top = coefficient + u * top
            found[name] = top
        return found

    def values_at(self, cell: Array, share: Array) -> Values:
        return self.family.prepare(self.xp, self.links_at(cell, share))

    def increment(self, cell: Array, start: Array, elapsed: Array) -> tuple[Array, Array]:
        """Return the log hazard some time into each cell, and its integral since the cell began."""
        xp = self.xp
        length, flat, nodes, weights = self.slopes
        share = xp.minimum(elapsed / xp.take(length, cell), 1.0)[..., None] * nodes
        span = xp.minimum(elapsed, 1e150)  # so that no integral overflows
        if self.family == exponential.FAMILY:
            log_hazard = self.values_at(cell, share)[0] + 0.0 * share
            return log_hazard[..., -1], span * (xp.grow(log_hazard) * weights).sum(axis=-1)
        log_time = xp.log(xp.maximum(start[..., None] + elapsed[..., None] * nodes, TINY))
        log_hazard, cumulative = self.family.terms(xp, self.values_at(cell, share), log_time)
        exact = cumulative[..., -1] - xp.where(start > 0, cumulative[..., 0], 0.0)
        integral = span * (xp.grow(log_hazard) * weights).sum(axis=-1)
        return log_hazard[..., -1], xp.where(xp.take(flat, cell), exact, integral)

    def __call__(self, points: Points) -> tuple[Array, Array]:
        """Return the log hazard and the cumulative hazard."""
        take = self.xp.take
        cell = points.cell
        log_hazard, since = self.increment(cell, take(self.schedule.start, cell), points.elapsed)
        return log_hazard, take(self.at_change, cell) + since
