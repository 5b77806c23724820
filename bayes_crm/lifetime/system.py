"""From a vector of coefficients to the lifetime of every pattern, cure and modes included."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.cumulative_risk import Risk
from bayes_crm.lifetime.cycle_bridge import CycledBridge, bridged
from bayes_crm.lifetime.cycle_risk import Cycled
from bayes_crm.lifetime.exponential_bridge import ExponentialBridge
from bayes_crm.lifetime.exposure import Exposure
from bayes_crm.lifetime.families import Family, Links
from bayes_crm.lifetime.log_risk import LoggedRisk
from bayes_crm.lifetime.lot_integral import Lots, for_each_vector
from bayes_crm.lifetime.ramp_risk import HigherTerms, Sloped
from bayes_crm.lifetime.timetable import Points, Timetable

Mix = Callable[[Array, Array], Array]
"""Adds two probabilities given as logs. EM puts its lower bound in this place."""
_MOST_LOG_LAG = 100.0  # so that a lag's square, which is in the gradient, is finite and above 0


class Predictor(NamedTuple):
    """One parameter on its link scale, cell by cell: coefficients @ design + offset."""

    name: str
    start: int
    stop: int
    design: Array | None  # coefficients × cells
    offset: Array | None
    higher_terms: tuple[Any, ...] = ()  # where the stress slopes, a predictor for each of u, u², …

    def select(self, cells: slice) -> "Predictor":
        return self._replace(
            design=None if self.design is None else self.design[:, cells],
            offset=None if self.offset is None else self.offset[cells],
        )

    def link(self, coef: Array) -> Array:
        if self.design is None:
            return self.offset
        linear = coef[..., self.start : self.stop] @ self.design
        return linear if self.offset is None else linear + self.offset


class Mode(NamedTuple):
    """The parameters of one way to fail."""

    predictors: tuple[Predictor, ...]
    cure: Predictor | None
    lag: Predictor | None  # "lag" or "log_lag"; None where the timetable has the known lags

    def design(self, parameter: str) -> Array:
        """Return the design matrix of the lag, or of one of the family's parameters."""
        if parameter == "lag" and self.lag is not None:  # its predictor may be of the log
            return self.lag.design
        return next(p.design for p in self.predictors if p.name == parameter)

    def lag_by_cell(self, xp: Ops, schedule: Timetable, coef: Array) -> Array:
        """Return the lag of the change that opens each cell: (..., cells)."""
        if self.lag is None:
            return schedule.lag
        lag = self.lag.link(coef)
        if self.lag.name == "log_lag":
            lag = xp.exp(xp.minimum(xp.maximum(lag, -_MOST_LOG_LAG), _MOST_LOG_LAG))
        return xp.where(schedule.first, 0.0, lag)


class System(NamedTuple):
    """A model laid out over cells, which with coefficients gives every pattern's lifetime.

        S(t) = Π over modes of [cure + (1 − cure)·exp(−H(t))]

    Each mode's H is the family's, carried across the `schedule` (None at constant stress) by
    cumulative exposure or cumulative risk. Coefficients (..., size) give parameters (..., cells).
    """

    family: Family
    exposure: bool
    schedule: Timetable | None
    modes: tuple[Mode, ...]
    weights: tuple[int, int] | None  # the latent levels' log odds against the first level
    lots: Lots | None = None
    known_weights: Array | None = None  # those log odds, if they are not among the coefficients

    def log_weights(self, xp: Ops, coef: Array) -> Array:
        """Return the log of each latent level's share of the population."""
        assert self.weights is not None
        if self.known_weights is not None:
            return log_shares(xp, for_each_vector(coef, self.known_weights))
        return log_shares(xp, coef[..., self.weights[0] : self.weights[1]])


def log_shares(xp: Ops, log_odds: Array) -> Array:
    """Return the logs of shares that sum to 1, from their log odds against the first."""
    full = xp.join([0.0 * log_odds[..., :1], log_odds])
    return full - xp.logsumexp(full)[..., None]


class State(NamedTuple):
    """One mode at some times; each array is (..., times).

    The hazards are those of the units that can fail, so S = cured + susceptible·exp(−H) and
    f = susceptible·h·exp(−H). `log_cured` is None where there is no cure fraction.
    """

    log_hazard: Array
    cumulative_hazard: Array
    log_cured: Array | None
    log_susceptible: Array

    def log_at_risk(self) -> Array:
        """Return log P(not cured, and not yet failed)."""
        return (
            -self.cumulative_hazard
            if self.log_cured is None
            else self.log_susceptible - self.cumulative_hazard
        )

    def log_density(self) -> Array:
        return self.log_at_risk() + self.log_hazard

    def log_survival(self, mix: Mix) -> Array:
        if self.log_cured is None:
            return -self.cumulative_hazard
        return mix(self.log_cured, self.log_at_risk())


def _path(
    xp: Ops, system: System, links: Links, higher_terms: HigherTerms, lag: Array
) -> Risk | Sloped | Cycled | LoggedRisk | Exposure | ExponentialBridge | CycledBridge:
    """Return the rule that carries a unit through its schedule."""
    family = system.family
    schedule = system.schedule
    if schedule is None:
        return Risk(xp, family, links, None, None)
    if system.exposure:
        return Exposure(xp, family, links, higher_terms, schedule, lag)
    if schedule.sources is not None:
        return bridged(xp, family, links, schedule, lag)
    if schedule.logged is not None and schedule.windows is not None:
        return LoggedRisk(family, links, schedule.logged, schedule.windows)
    near: Risk | Sloped = (
        Risk(xp, family, links, schedule, lag)
        if schedule.slopes is None
        else Sloped(xp, family, links, higher_terms, schedule)
    )
    return near if schedule.cycle is None else Cycled(xp, near, schedule)


class Life:
    """One mode's lifetime at given coefficients; call it with points for their `State`."""

    def __init__(self, xp: Ops, system: System, mode: Mode, coef: Array) -> None:
        self.xp = xp
        lag = None if system.schedule is None else mode.lag_by_cell(xp, system.schedule, coef)
        links = {predictor.name: predictor.link(coef) for predictor in mode.predictors}
        if system.lots is not None:
            links[system.lots.parameter] = links[system.lots.parameter] + system.lots.shift(
                xp, coef
            )
        higher_terms = {
            p.name: [term.link(coef) for term in p.higher_terms] for p in mode.predictors
        }
        self.path = _path(xp, system, links, higher_terms, lag)
        self.log_cured = self.log_susceptible = None
        if mode.cure is not None:
            log_odds = mode.cure.link(coef)
            self.log_cured = -xp.softplus(-log_odds)
            self.log_susceptible = -xp.softplus(log_odds)

    def __call__(self, points: Points) -> State:
        log_hazard, cumulative_hazard = self.path(points)
        if self.log_cured is None:
            return State(log_hazard, cumulative_hazard, None, 0.0)
        take = self.xp.take
        cell = points.cell
        return State(
            log_hazard,
            cumulative_hazard,
            take(self.log_cured, cell),
            take(self.log_susceptible, cell),
        )

    def log_density(self, points: Points) -> Array:
        """Return the log density at constant stress, by the family's own formula."""
        xp = self.xp
        family = self.path.family
        assert family.log_density is not None
        assert isinstance(self.path, Risk)
        values = tuple(xp.take(table, points.cell) for table in self.path.values)
        result = family.log_density(xp, values, points.log_time)
        return (
            result
            if self.log_cured is None
            else result + xp.take(self.log_susceptible, points.cell)
        )


def lives(xp: Ops, system: System, coef: Array) -> list[Life]:
    """Return each mode's lifetime."""
    return [Life(xp, system, mode, coef) for mode in system.modes]


def log_cause_densities(states: list[State], mix: Mix) -> list[Array]:
    """Return, for each mode, the log density of failing by it while the others hold."""
    if len(states) == 1:
        return [states[0].log_density()]
    survivals = [state.log_survival(mix) for state in states]
    return [
        sum((log for j, log in enumerate(survivals) if j != k), state.log_density())
        for k, state in enumerate(states)
    ]


def log_failure_between(xp: Ops, before: list[State], after: list[State]) -> Array:
    """Return log(S(before) - S(after)) as a sum of positive terms, one for each mode."""
    result = None
    for k, (early, late) in enumerate(zip(before, after, strict=True)):
        term = early.log_at_risk() + xp.log1mexp(
            xp.maximum(late.cumulative_hazard - early.cumulative_hazard, 0.0)
        )
        for state in (*after[:k], *before[k + 1 :]):
            term = term + state.log_survival(xp.logaddexp)
        result = term if result is None else xp.logaddexp(result, term)
    return result
