"""The questions that can be put to a population's curves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from bayes_crm.classical.estimate import Quantity
from bayes_crm.errors import ModelError
from bayes_crm.intervals.effect_errors import of_few_lots
from bayes_crm.intervals.measures import Measure, Quantiles
from bayes_crm.lifetime import integrals
from bayes_crm.lifetime.curves import Curves, Population
from bayes_crm.lifetime.integrals import INTEGRAL_COST, MOST_CORNERS, has_many_corners
from bayes_crm.lifetime.lot_average import ROW_SIZE

_NEARLY_ALL = -np.log(0.01)  # a mean rests on the curve until 1% are left


class Question(NamedTuple):
    """A function of some points and of one or two populations' curves."""

    column: str  # what the points are; empty if there is only one answer
    points: np.ndarray
    link: Callable[..., np.ndarray]  # (points, *curves) to values × points, unbounded
    inverse_link: Callable[[np.ndarray], np.ndarray]
    latest_time: Callable[[np.ndarray, Curves], np.ndarray]  # that an answer depends on
    median: bool = False  # whether a posterior reports its median, since its mean may be infinite
    integral: bool = False
    is_quantile: bool = False  # whether the points are shares, and the answers the lives at them
    age: float = 0.0  # from which a quantile counts
    one_time_a_row: bool = True  # whether `link` takes points as a column, one for each value
    accumulates: bool = False  # whether `link` never falls as the point grows

    def measure(self, populations: Sequence[Population]) -> Measure:
        """Return the question as a quantity of the coefficients."""
        points = self.points.ravel()

        def quantity(run: slice) -> Quantity:
            return lambda coef: self.link(points[run], *(Curves(p, coef) for p in populations))

        first = populations[0]
        modes = len(first.system.modes)
        steps = first.changes.shape[1] + 1
        each = len(first.share) * modes
        corners = steps if first.plain else MOST_CORNERS
        integral = self.integral * (INTEGRAL_COST * modes + 20 * corners)
        integral *= first.time_cost // first.width  # inverting is slow on small arrays
        overhead = each * (steps * first.width + first.table_size + integral)
        overhead += 0 if first.lot_average is None else ROW_SIZE

        latest = np.ones(len(points))  # a search for a bound asks for much the same life again

        def pairs(index: np.ndarray, coef: np.ndarray) -> np.ndarray:
            near = self.age + latest[index, None] if self.is_quantile else None
            curves = (Curves(population, coef, near) for population in populations)
            found = self.link(points[index, None], *curves)[:, 0]
            if near is not None:
                finite = np.isfinite(found)
                latest[index[finite]] = np.exp(found[finite])
            return found

        def survival_at(times: ArrayLike) -> Measure:
            return reliability(times, self.age).measure(populations)

        has_cure = first.system.modes[0].cure is not None
        # With cure, a life is infinite where too few units ever fail.
        may_be_infinite = has_cure and self.median and len(populations) == 1
        quantiles = None
        if self.is_quantile:
            quantiles = Quantiles(points, survival_at, has_cure, not has_many_corners(first))
        return Measure(
            len(points),
            quantity,
            self.inverse_link,
            overhead,
            cost=each * (1 + 10 * self.integral) * first.time_cost,
            median=self.median,
            pairs=pairs if self.one_time_a_row else None,
            plateau=survival_at(np.inf) if may_be_infinite else None,
            quantiles=quantiles,
            rising=np.argsort(points) if self.accumulates else None,
            effect_errors=of_few_lots(_effect_places(populations)),
        )

    def work(self, patterns: int) -> int:
        """Return about how many evaluations of a hazard it takes for one coefficient vector."""
        return patterns * (
            self.points.size * (1 + 8 * self.median) + 4 * INTEGRAL_COST * self.integral
        )


def _effect_places(populations: Sequence[Population]) -> np.ndarray:
    """Return where the effects of these populations' lots would be among the coefficients."""
    every = (population.system.lots for population in populations)
    places = [lots.size + lots.cell for lots in every if lots is not None]
    return np.unique(np.concatenate([np.empty(0, int), *places]))


def numbers(name: str, values: ArrayLike, most: float = np.inf) -> np.ndarray:
    """Return times or shares as an array, or say what is wrong with them."""
    try:
        array = np.asarray(values)
        array = array.astype(float) if array.dtype.kind in "iufO" else np.array(np.nan)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.all((array >= 0) & (array <= most)):
        wanted = "numbers of at least 0, in the time unit of the data"
        wanted = "shares from 0 to 1, such as 0.1 for the B10 life" if most == 1 else wanted
        raise ModelError(f"{name} must be {wanted}, not {values!r:.80}.")
    return array


def _age(value: float) -> float:
    age = numbers("age", value)
    if age.ndim or np.isinf(age):
        raise ModelError(f"age must be one finite number, not {value!r:.80}.")
    return float(age)


def _survival(log_total: np.ndarray) -> np.ndarray:
    return np.exp(-np.exp(log_total))


def _over_time(
    times: ArrayLike,
    link: Callable[..., np.ndarray],
    inverse_link: Callable[[np.ndarray], np.ndarray],
) -> Question:
    return Question("time", numbers("times", times), link, inverse_link, lambda time, _: time)


def cumulative_hazard(times: ArrayLike) -> Question:
    question = _over_time(times, lambda time, curves: np.log(curves.total(time)), np.exp)
    return question._replace(accumulates=True)


def survival(times: ArrayLike) -> Question:
    return cumulative_hazard(times)._replace(inverse_link=_survival)


def hazard(times: ArrayLike) -> Question:
    return _over_time(times, lambda time, curves: curves.log_hazard(time), np.exp)


def density(times: ArrayLike) -> Question:
    return _over_time(times, lambda t, curves: curves.log_hazard(t) - curves.total(t), np.exp)


def reliability(mission: ArrayLike, age: float) -> Question:
    start = _age(age)

    def link(time: np.ndarray, curves: Curves) -> np.ndarray:
        increment = curves.total(start + time) - (curves.total(np.array([start])) if start else 0.0)
        return np.log(np.maximum(increment, 0.0))

    missions = numbers("mission", mission)
    return Question("mission", missions, link, _survival, lambda t, _: start + t, accumulates=True)


def _time_at(curves: Curves, age: float, increment: np.ndarray) -> np.ndarray:
    return curves.time_at(curves.total(np.array([age])) + increment if age else increment)


def quantile(p: ArrayLike, age: float = 0.0) -> Question:
    start = _age(age)

    def time(share: np.ndarray, curves: Curves) -> np.ndarray:
        return _time_at(curves, start, -np.log1p(-share))

    def link(share: np.ndarray, curves: Curves) -> np.ndarray:
        return np.log(np.where(share > 0, np.maximum(time(share, curves) - start, 0.0), 0.0))

    shares = numbers("p", p, 1)
    return Question("p", shares, link, np.exp, time, median=True, is_quantile=True, age=start)


def mean_life(age: float = 0.0) -> Question:
    start = _age(age)
    return Question(
        "",
        np.array(0.0),
        lambda _, curves: np.log(integrals.mean_remaining(curves, start)),
        np.exp,
        lambda _, curves: _time_at(curves, start, np.array([_NEARLY_ALL])),
        median=True,
        integral=True,
    )


def restricted_mean_life(until: float) -> Question:
    """Return the mean of the lesser of life and `until`. Its link keeps bounds below `until`."""
    end = numbers("until", until)
    if end.ndim or end == 0:
        raise ModelError(f"until must be one time above 0, not {until!r:.80}.")
    if np.isinf(end):
        return mean_life()._replace(column="until", points=end)

    def link(_: np.ndarray, curves: Curves) -> np.ndarray:
        alive, lost = integrals.time_alive_and_lost(curves, float(end))
        return np.log(lost) - np.log(alive)

    def latest_time(_: np.ndarray, curves: Curves) -> np.ndarray:
        return np.minimum(end, curves.time_at(np.array([_NEARLY_ALL])))

    return Question("until", end, link, lambda x: end * expit(-x), latest_time, integral=True)


def cure_fraction() -> Question:
    """Return survival at infinity, on the logit scale that the parameter `cure` has."""

    def link(time: np.ndarray, curves: Curves) -> np.ndarray:
        total = curves.total(time)
        log_odds = -total - np.log(-np.expm1(-total))
        has_cure = curves.population.system.modes[0].cure is not None
        return log_odds if has_cure else np.full_like(log_odds, -np.inf)

    return Question("", np.array(np.inf), link, expit, lambda time, _: time)


def acceleration_factor(p: ArrayLike) -> Question:
    shares = numbers("p", p, 1)
    if np.any((shares == 0) | (shares == 1)):
        raise ModelError("For an acceleration factor, p must lie strictly between 0 and 1.")

    def time(share: np.ndarray, curves: Curves) -> np.ndarray:
        ever = -np.expm1(-curves.total(np.array([np.inf])))
        return curves.time_at(-np.log1p(-share * ever))

    def link(share: np.ndarray, raised: Curves, use: Curves) -> np.ndarray:
        long, short = (np.log(np.clip(time(share, c), 1e-300, 1e300)) for c in (use, raised))
        return long - short

    return Question("p", shares, link, np.exp, time, median=True)


def incidence(times: ArrayLike, mode: int) -> Question:
    def link(time: np.ndarray, curves: Curves) -> np.ndarray:
        return np.log(-np.log1p(-integrals.incidence(curves, time)[:, mode]))

    question = _over_time(times, link, lambda x: -np.expm1(-np.exp(x)))
    return question._replace(integral=True, one_time_a_row=False, accumulates=True)
