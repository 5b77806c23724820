"""Finding the best test of a kind: its levels or changes, and whole numbers of units."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.stats import qmc

from bayes_crm.errors import ModelError
from bayes_crm.likelihood.setting import Setting
from bayes_crm.planning.assumptions import Assumptions
from bayes_crm.planning.designs import EDGE, Design, DesignSpace, patterns_for
from bayes_crm.planning.precision import Aim, log_volume, standard_error
from bayes_crm.simulation.information import Cohorts, Watching, expected
from bayes_crm.spec.description import variables
from bayes_crm.spec.steps import Steps

_STEP = 2e-4
_INFINITE_LOG_ERROR = 50.0  # stands for the log of an infinite error
_HUGE_LOG_ERROR = 5.0
_NEGLIGIBLE = 1e-9  # a unit's probability of failing
_MAX_UNITS = 10**9
NO_GAIN = 0.01  # errors that differ by less than this fraction count as equal


class Problem(NamedTuple):
    """The criterion and the constraints by which tests are compared."""

    assumptions: Assumptions
    aim: Aim | None  # None for all the parameters at once
    fixed: Setting
    end: float
    inspections: np.ndarray | None
    least_failures: float

    def cohorts(self, units: np.ndarray) -> Cohorts:
        return Cohorts(np.arange(len(units)), 0.0 * units, np.full(len(units), self.end), units)

    def expect(self, designs: Sequence[Design]) -> tuple[np.ndarray, np.ndarray]:
        """Return each design's information and failures, for one unit on each of its schedules."""
        known = {s: i for i, s in enumerate(dict.fromkeys(s for d in designs for s in d.schedules))}
        patterns = patterns_for(self.assumptions, self.fixed, list(known))
        cohorts = self.cohorts(np.ones(len(known)))
        watching = Watching(self.inspections)
        found = expected(
            self.assumptions.layout, patterns, cohorts, watching, self.assumptions.coef
        )
        index = [[known[schedule] for schedule in design.schedules] for design in designs]
        return found.information[:, index], found.failures.mean(axis=0)[index]

    def score(self, information: np.ndarray, failures: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Return for each design the log error, then each level's failures beyond those needed."""
        total = np.einsum("vdcij,dc->dvij", information, units)
        with np.errstate(divide="ignore"):
            loss = (
                log_volume(self.assumptions, total)
                if self.aim is None
                else np.log(standard_error(self.assumptions, self.aim, total))
            )
        spare = (failures * units[..., None]).reshape(len(units), -1) - self.least_failures
        return np.column_stack(
            [np.nan_to_num(loss, nan=_INFINITE_LOG_ERROR, posinf=_INFINITE_LOG_ERROR), spare]
        )

    def evaluate(self, designs: Sequence[Design], n: float) -> np.ndarray:
        return self.score(*self.expect(designs), n * np.array([d.shares for d in designs]))


class Optimum(NamedTuple):
    """The best design, where it lies in its space, and its log error."""

    design: Design
    x: np.ndarray
    loss: float
    feasible: bool


def _descend(
    problem: Problem, design: Callable[[np.ndarray], Design], n: float, start: np.ndarray
) -> Optimum:
    """Minimise the error from a starting point. One evaluation gives all finite differences."""
    size = len(start)
    seen: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
    moves = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() not in seen:
            scores = problem.evaluate([design(point) for point in x + moves], n)
            slopes = np.subtract(*np.split(scores[1:], 2)).T / (2 * _STEP)
            seen[x.tobytes()] = scores[0], slopes.copy()  # SLSQP misreads a strided array
        return seen[x.tobytes()]

    enough = {"type": "ineq", "fun": lambda x: at(x)[0][1:] - 1e-7, "jac": lambda x: at(x)[1][1:]}
    tolerances = {"ftol": 1e-12 if len(problem.assumptions.coef) == 1 else 1e-5, "maxiter": 40}
    if size:
        minimize(
            lambda x: (at(x)[0][0], at(x)[1][0]),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(EDGE, 1 - EDGE)] * size,
            constraints=[enough] if problem.least_failures > 0 else [],
            options=tolerances,
        )
    at(start)
    key, (scores, _) = min(seen.items(), key=lambda item: _ranks(item[1][0][None])[0])
    x = np.frombuffer(key)
    return Optimum(design(x), x, float(scores[0]), bool(scores[1:].min() >= 0))


def _ranks(scores: np.ndarray) -> np.ndarray:
    """Order designs by their error; those with too few failures come last."""
    short = -scores[:, 1:].min(axis=1)
    return np.where(short > 0, 2 * _INFINITE_LOG_ERROR + short, scores[:, 0])


def best_shares(
    problem: Problem, space: DesignSpace, n: float, near: np.ndarray | None = None
) -> Optimum:
    """Return the best design, its units in any proportions."""
    if near is None:
        points = qmc.Halton(max(space.size, 1), scramble=False).random(1 + 12 * max(space.size, 1))
        points = points[1:, : space.size]
        near = points[_ranks(problem.evaluate(list(map(space.design, points)), n)).argmin()]
    return _descend(problem, space.design, n, near)


def whole_units(problem: Problem, space: DesignSpace, n: int, rough: Optimum) -> Optimum:
    """Return the best design near `rough` with one or more whole units on each schedule."""
    wanted = n * rough.design.shares
    if len(wanted) == 1:
        return rough
    if n < len(wanted):
        raise ModelError(f"{len(wanted)} levels need at least as many units, not {n}. Raise n.")
    choices = product(*({max(int(x), 1), int(x) + 1} for x in wanted))
    counts = [np.array(c) for c in choices if sum(c) == n]
    if not counts:  # several levels would have had none
        counts = [
            1 + np.diff(np.round(np.append(0, rough.design.shares.cumsum()) * (n - len(wanted))))
        ]
    scores = problem.evaluate([rough.design._replace(shares=c / n) for c in counts], n)
    found = []
    for k in np.argsort(_ranks(scores))[: 2 if problem.least_failures else 1]:

        def design(x: np.ndarray, shares: np.ndarray = counts[k] / n) -> Design:
            return space.design(np.append(x, rough.x[space.schedule_size :]))._replace(
                shares=shares
            )

        moved = _descend(problem, design, n, rough.x[: space.schedule_size])
        found.append(moved._replace(x=np.append(moved.x, rough.x[space.schedule_size :])))
    return min(found, key=lambda each: (not each.feasible, each.loss))


def best(problem: Problem, space: DesignSpace, n: int) -> Optimum:
    """Return the best design of n units, or say what to relax."""
    found = whole_units(problem, space, n, best_shares(problem, space, n))
    check_determined(problem, found)
    if not found.feasible:
        most = problem.evaluate([found.design], n)[0, 1:].min() + problem.least_failures
        raise ModelError(
            f"No test of this kind with {n} units has {problem.least_failures:g} expected failures "
            f"at every stress level; the best one found has {most:.3g}. Lower least_failures, or "
            "increase n, end or the highest stress."
        )
    return found


def as_good_without_steps(problem: Problem, found: Optimum, n: int) -> Setting | None:
    """Return a level of a step test at which a constant stress is as precise, if there is one."""
    schedule = found.design.schedules[0]
    if len(schedule) == 1:
        return None
    # With a free value for each step, a test without a change is always in step 1.
    steps = 1 if "step" in variables(problem.assumptions.layout.spec) else len(schedule)
    levels = [{k: float(v[j]) for k, v in schedule.stresses.items()} for j in range(steps)]
    constant = [Design((Steps((), **level),), np.ones(1)) for level in levels]
    losses = problem.evaluate(constant, n)[:, 0]
    if losses.min() > found.loss + np.log1p(NO_GAIN):
        return None
    return levels[losses.argmin()]


def check_determined(problem: Problem, found: Optimum) -> None:
    """Refuse a kind of test that can never answer the question."""
    if found.loss >= _HUGE_LOG_ERROR and problem.expect([found.design])[1].max() < _NEGLIGIBLE:
        raise ModelError(
            "With these planning values almost no unit would fail, even at the highest stress. "
            "Check that the stresses and end have the same units as the planning values, or "
            "increase them."
        )
    if found.loss >= _INFINITE_LOG_ERROR:
        raise ModelError(
            "The quantity to estimate is not identifiable from any test of this kind. A "
            "life-stress law needs as many stress levels as it has coefficients, and a lag needs "
            "kind='steps'. Give levels=, fix a parameter, or change aim=."
        )


def least_units(problem: Problem, space: DesignSpace, se: float) -> tuple[Optimum, int]:
    """Return the smallest test whose error is at most `se`."""
    goal = np.log(se)
    n = 1000
    rough = None
    for _ in range(3):
        rough = best_shares(
            problem if rough else problem._replace(least_failures=0), space, n, rough and rough.x
        )
        check_determined(problem, rough)
        expects = problem.expect([rough.design])
        low, high = len(rough.design.shares) - 1, _MAX_UNITS
        while high - low > 1:
            trial = (low + high) // 2
            scores = problem.score(*expects, trial * rough.design.shares[None])
            low, high = (low, trial) if _ranks(scores)[0] <= goal else (trial, high)
        if high == _MAX_UNITS:
            raise ModelError(
                "That precision needs more than a billion units. Ask for less precision, or "
                "increase end or the highest stress."
            )
        converged = n == high
        n = high
        if converged or (
            problem.assumptions.prior_precision is None and not problem.least_failures
        ):
            break
    assert rough is not None
    while not ((found := whole_units(problem, space, n, rough)).feasible and found.loss <= goal):
        n += 1 + n // 500
    return found, n


def least_duration(
    problem: Problem, space_for: Callable[[float], DesignSpace], n: int, se: float, life: float
) -> float:
    """Return the shortest test of n units whose error is at most `se`, to 1 part in 1,000."""
    goal = np.log(se)
    near = None

    def excess(log_end: float) -> float:
        nonlocal near
        end = float(np.exp(log_end))
        timed = problem._replace(end=end)
        space = space_for(end)
        found = whole_units(timed, space, n, best_shares(timed, space, n, near))
        near = found.x if abs(found.loss - goal) < 0.5 else None
        return found.loss - goal if found.feasible else 1.0 + abs(found.loss - goal)

    low = high = np.log(life)
    while (gap := excess(high)) > 0:
        low, high = high, high + 1.5
        if high > np.log(life) + 20:
            raise ModelError(
                f"With {n} units, no test duration reaches that precision and any least_failures. "
                f"About {n * np.exp(2 * gap):,.0f} are needed: increase n, or ask for less "
                "precision."
            )
    while low == high or excess(low) <= 0:
        low, high = low - 1.5, low
        if high < np.log(life) - 20:
            raise ModelError(
                "The pilot or the priors already give that precision, so no test is needed."
            )
    return float(np.exp(brentq(excess, low, high, xtol=3e-4) + 7e-4))
