"""One model inside another: whether it is, and the three statistics that test it."""

import copy

import numpy as np

from bayes_crm.classical.estimate import UNBOUNDED_SD, slopes
from bayes_crm.classical.mle import find_maximum, principal_axes
from bayes_crm.classical.search import likelihood_objective
from bayes_crm.engine.newton import Maxima, curvature
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import FitError, ModelError
from bayes_crm.lifetime.families import exponential
from bayes_crm.lifetime.system import Mode, Predictor
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.rows import Sample
from bayes_crm.spec.labels import find

SHORTFALL = 5e-4
"""How far a search may end below a model that it contains, in log-likelihood, by rounding."""
_NO_LAG = 1e-40  # a time constant that is fixed at 0 is held as a very low log
_ABSENT = -60.0  # the link of a cure fraction that the null model lacks


def _not_nested(why: str) -> ModelError:
    return ModelError(
        f"The first model is not nested in the second: {why}. Give the smaller model first; to "
        "rank models that are not nested, use compare_models."
    )


def _closest(predictor: Predictor, cells: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Return a predictor's coefficients that come closest to some links in some cells."""
    assert predictor.design is not None
    target = links if predictor.offset is None else links - predictor.offset[cells]
    design = predictor.design[:, cells].T
    size = np.maximum(np.abs(design).max(axis=0), 1e-300)
    return np.asarray(np.linalg.lstsq(design / size, target)[0] / size)


class Nesting:
    """The null model as a part of the full one. Both are bound to the same rows."""

    def __init__(self, null: Likelihood, full: Likelihood, coef: np.ndarray) -> None:
        self.null = null
        self.full = full
        self.df = full.layout.size - null.layout.size
        small = null.layout
        large = full.layout
        if (small.causes, small.levels) != (large.causes, large.levels):
            raise _not_nested("they differ in competing= or latent=")
        contained = small.family == exponential.FAMILY and large.family.from_exponential
        if small.family != large.family and not contained:
            raise _not_nested(f"{small.family.name} is not a special case of {large.family.name}")
        if null.spec.lot and not (
            full.spec.lot and find(null.spec.lot.column, [full.spec.lot.column])
        ):
            raise _not_nested("the second does not have its lot term")
        if self.df <= 0:
            raise _not_nested("it does not have fewer parameters")
        self._pair_cells()
        self._verify(coef)

    def with_sample(self, sample: Sample, rows: np.ndarray) -> "Nesting":
        """Return both models with other outcomes, drawn under the null for these rows' units."""
        other = copy.copy(self)
        other.null = self.null.with_sample(sample)
        other.full = self.full.with_sample(sample._replace(pattern=self.full.sample.pattern[rows]))
        return other

    def _pair_cells(self) -> None:
        """Find, for the full model's cells that units pass through, the null model's."""
        null = self.null
        full = self.full
        first = distinct(null.sample.pattern, full.sample.pattern)[0]
        pairs = np.array([null.sample.pattern[first], full.sample.pattern[first]])
        unknown = pairs[:, full.population.level[pairs[1]] >= 0]
        pairs = np.hstack([pairs, *(unknown + k for k in range(1, len(full.layout.levels)))])
        start = np.pad(full.population.changes[pairs[1]], ((0, 0), (1, 0)))
        pair, step = np.nonzero(np.isfinite(start))
        inside = np.nextafter(start[pair, step], np.inf)
        null_cells = null.population.locate(pairs[0, pair], inside).cell
        full_cells = pairs[1, pair] * full.patterns.steps + step
        # A step before the test holds no time. It has no effect once its lag is set to 0.
        before_test = full.patterns.before_test()[full_cells]
        null_cells = np.where(before_test, pairs[0, pair] * null.patterns.steps, null_cells)
        has_effect = null.spec.has_lag or not full.spec.estimates_lag
        kept = ~before_test | null.patterns.before_test()[null_cells] | has_effect
        self.null_cells = null_cells[kept]
        self.full_cells = full_cells[kept]
        self.lagged = step[kept] > 0

    def _null_lags(self, mode: Mode, coef: np.ndarray) -> np.ndarray:
        """Return the null model's lag in each pair of cells that follows a change."""
        cells = self.null_cells[self.lagged]
        if (schedule := self.null.population.system.schedule) is None:
            return np.zeros(len(cells))
        return np.asarray(mode.lag_by_cell(NUMPY, schedule, coef)[cells])

    def _drops_a_lag(self) -> bool:
        """Whether the null model has no lag at some change where the full one estimates it."""
        coordinates = self.null.coordinates
        coef = coordinates.reparameterization.coefficients(NUMPY, coordinates.start)
        modes = (each.population.system.modes for each in (self.null, self.full))
        for inner, outer in zip(*modes, strict=True):
            if outer.lag is not None and outer.lag.design is not None:
                is_free = outer.lag.design[:, self.full_cells[self.lagged]].any(axis=0)
                if np.any(self._null_lags(inner, coef)[is_free] < _NO_LAG):
                    return True
        return False

    def embed(self, coef: np.ndarray) -> np.ndarray:
        """Return the full model's coefficients that come closest to these of the null model."""
        small = self.null.population.system
        large = self.full.population.system
        result = np.zeros(self.full.layout.size)
        log_longest = np.log(self.full.sample.time.max())
        for inner, outer in zip(small.modes, large.modes, strict=True):
            predictors = (*inner.predictors, inner.cure)
            links = {p.name: p.link(coef)[self.null_cells] for p in predictors if p is not None}
            if small.family != large.family:
                assert large.family.from_exponential is not None
                log_scale = small.family.log_scale(NUMPY, links)
                links = {"cure": links["cure"]} if "cure" in links else {}
                links |= large.family.from_exponential(log_scale, log_longest)
            if "rate" in large.family.parameters:  # the two may state the level differently
                links["scale"] = large.family.log_scale(NUMPY, links)
                links.pop("rate", None)
                links["rate"] = large.family.log_rate(NUMPY, links)
            for p in (*outer.predictors, outer.cure):
                if p is not None and p.design is not None:
                    target = links.get(p.name, np.full(len(self.null_cells), _ABSENT))
                    result[p.start : p.stop] = _closest(p, self.full_cells, target)
            if (p := outer.lag) is not None and p.design is not None:
                lag = self._null_lags(inner, coef)
                if p.name == "log_lag":
                    lag = np.log(np.maximum(lag, np.exp(log_longest + _ABSENT)))
                result[p.start : p.stop] = _closest(p, self.full_cells[self.lagged], lag)
        if large.lots is not None and large.lots.known_log_sd is None:
            result[large.lots.place] = _ABSENT if small.lots is None else small.lots.log_sd(coef)
        if large.weights and large.known_weights is None:
            log_weights = small.log_weights(NUMPY, coef)
            result[large.weights[0] :] = log_weights[1:] - log_weights[0]
        return result

    def _verify(self, coef: np.ndarray) -> None:
        """Check at a few of the null model's values that the full model can match it."""
        coordinates = self.null.coordinates
        rng = np.random.default_rng(0)
        centre = coordinates.reparameterization.working(NUMPY, coef)
        centre = np.where(np.abs(centre - coordinates.start) > 8, coordinates.start, centre)
        for _ in range(3):
            point = centre + rng.normal(0, 0.1, len(centre))
            kinked = self.null.layout.kinked
            point[kinked] = rng.uniform(0.2, 0.8, len(kinked))
            trial = coordinates.reparameterization.coefficients(NUMPY, point)
            expected = self.null.independent_parts(trial[None])
            found = self.full.independent_parts(self.embed(trial)[None])
            if self.null.spec.lot or self.full.spec.lot:
                expected = expected @ self.null.part_counts
                found = found @ self.full.part_counts
            if not np.allclose(found, expected, 1e-6, 1e-6):
                raise _not_nested("the second cannot reproduce every fit of the first")

    def irregularity(self) -> str:
        """Return "" for a regular test, "cure" or "sd" if that alone lies at 0, or what is odd."""
        small = self.null.layout
        large = self.full.layout
        if self._drops_a_lag():
            kinks = ", where the likelihood has kinks" if large.spec.bridge == "linear" else ""
            return f"'no lag' lies on the edge of the lag's range{kinks}"
        if small.family != large.family and large.family.exponential_edge:
            return large.family.exponential_edge
        cures = sum(b.stop - b.start for b in large.blocks if b.parameter == "cure")
        if large.block("sd") and not small.block("sd"):
            return (
                "both cure and the standard deviation of the lots are 0 under the null"
                if cures and not small.block("cure")
                else "sd"
            )
        if cures and small.block("cure") is None:
            return (
                "cure"
                if cures == 1
                else "without a cure fraction, its other terms are not identifiable"
            )
        return ""


def _wald(nesting: Nesting, inner: np.ndarray, maximum: Maxima) -> float:
    full = nesting.full
    free = np.ones(len(maximum.point), dtype=bool)
    axes, spread = principal_axes(
        full, maximum.point, maximum.information, free, bool(maximum.rising)
    )
    if np.any(spread >= UNBOUNDED_SD):
        raise FitError("Wald's test needs a finite estimate of the full model. Use statistic='lr'.")
    reparameterization = nesting.null.coordinates.reparameterization

    def embedded(points: np.ndarray) -> np.ndarray:
        return np.array([nesting.embed(c) for c in reparameterization.coefficients(NUMPY, points)])

    # The null model is a plane; this is the squared distance to it in standard errors.
    origin, plane = slopes(embedded, inner, np.eye(len(inner)))
    gap = full.coordinates.reparameterization.coefficients(NUMPY, maximum.point) - origin
    whitened = np.linalg.solve((axes * spread[:, None]).T, np.column_stack([gap, plane.T]))
    along = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0])[0]
    return float(np.sum((whitened[:, 0] - whitened[:, 1:] @ along) ** 2))


def _embedded(nesting: Nesting, inner: np.ndarray) -> np.ndarray:
    """Return the full model's coefficients at a working point of the null model."""
    return nesting.embed(nesting.null.coordinates.reparameterization.coefficients(NUMPY, inner))


def _score(nesting: Nesting, inner: np.ndarray) -> float:
    full = nesting.full
    point = full.coordinates.reparameterization.working(NUMPY, _embedded(nesting, inner))
    _, (gradient,), (information,) = curvature(
        likelihood_objective(full), point[None], np.ones(len(point), bool)
    )
    if np.linalg.eigvalsh(information).min() < 1e-5:
        raise FitError(
            "The score test needs the observed information at the null estimate to be positive "
            "definite, and here it is not. Use statistic='lr'."
        )
    return float(gradient @ np.linalg.solve(information, gradient))


def statistic_of(nesting: Nesting, statistic: str) -> float:
    """Fit what the statistic needs, and return it."""
    inner = find_maximum(nesting.null).maximum
    if statistic == "score":
        return _score(nesting, inner.point)
    outer = find_maximum(nesting.full).maximum
    if outer.value < inner.value - SHORTFALL:
        outer = find_maximum(nesting.full, start=_embedded(nesting, inner.point)).maximum
    if statistic == "wald":
        return _wald(nesting, inner.point, outer)
    return max(2 * float(outer.value - inner.value), 0.0)
