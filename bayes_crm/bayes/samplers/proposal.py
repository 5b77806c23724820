"""A mixture of multivariate t distributions, fitted to weighted draws."""

import math
from typing import NamedTuple

import numpy as np

_DF = 12.0
_WIDE_DF = 3.0
_WIDE_SCALE = 1.6
_ITERATIONS = 8
_FITTED = 1500  # draws; more would slow the fit and hardly change it


class StudentT(NamedTuple):
    """x = centre + root @ y, with y a spherical t on `df` degrees of freedom."""

    centre: np.ndarray
    root: np.ndarray  # lower triangular
    df: float

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        normal = rng.standard_normal((len(self.centre), count))
        return (
            self.centre[:, None]
            + self.root @ normal * (rng.chisquare(self.df, count) / self.df) ** -0.5
        )

    def log_density(self, x: np.ndarray) -> np.ndarray:
        size = len(self.centre)
        df = self.df
        y = np.linalg.inv(self.root) @ (x - self.centre[:, None])
        constant = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df)
        constant -= np.log(self.root.diagonal()).sum() + size / 2 * math.log(math.pi)
        return constant - (df + size) / 2 * np.log(1 + np.einsum("ij,ij->j", y, y) / df)


class Mixture(NamedTuple):
    """q(x) = Σ share[k]·part[k](x). Draws are columns: coordinates × draws."""

    parts: list[StudentT]
    shares: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        sizes = rng.multinomial(count, self.shares)
        drawn = np.hstack([part.draw(rng, n) for part, n in zip(self.parts, sizes, strict=True)])
        return drawn.take(rng.permutation(count), axis=1)

    def log_parts(self, x: np.ndarray) -> np.ndarray:
        return np.array([part.log_density(x) for part in self.parts]) + np.log(self.shares)[:, None]

    def log_density(self, x: np.ndarray) -> np.ndarray:
        logs = self.log_parts(x)
        top = logs.max(axis=0)
        return top + np.log(np.exp(logs - top).sum(axis=0))

    def defended(self, share: float) -> "Mixture":
        """Add a wide, heavy-tailed copy of each part, so that a tail which they miss is found."""
        wide = [StudentT(p.centre, _WIDE_SCALE * p.root, _WIDE_DF) for p in self.parts]
        return Mixture(self.parts + wide, np.append((1 - share) * self.shares, share * self.shares))


def standard(size: int) -> Mixture:
    """Return a proposal for a target that is close to a standard normal."""
    return Mixture([StudentT(np.zeros(size), np.eye(size), max(_DF, 4.0 * size))], np.ones(1))


def _moments(x: np.ndarray, weight: np.ndarray, spread: np.ndarray, df: float) -> StudentT:
    """Match a t to weighted draws. Where they are few, it leans on the covariance `spread`."""
    effective = weight.sum() ** 2 / (weight @ weight)
    weight = weight / weight.sum()
    centre = x @ weight
    gaps = x - centre[:, None]
    lean = len(x) / (len(x) + effective)
    covariance = (1 - lean) * (gaps * weight) @ gaps.T + lean * spread
    return StudentT(centre, np.linalg.cholesky(covariance), df)


def fit_mixture(x: np.ndarray, weight: np.ndarray, parts: int, rng: np.random.Generator) -> Mixture:
    """Fit up to `parts` parts to draws (coordinates × draws) with importance weights, by EM."""
    size = len(x)
    df = max(_DF, 4.0 * len(x))
    whole = _moments(x, weight, np.eye(size), df)
    if parts == 1:
        return Mixture([whole], np.ones(1))
    # Systematic resampling drops the many draws that have next to no weight.
    places = (np.arange(_FITTED) + rng.random()) / _FITTED * weight.sum()
    kept, repeats = np.unique(np.searchsorted(weight.cumsum()[:-1], places), return_counts=True)
    x = x.take(kept, axis=1)
    weight = repeats / _FITTED
    # Each new centre tends to lie far from the others, so that the tails get parts too.
    y = np.linalg.solve(whole.root, x)
    distance = np.full(len(kept), 1e3)
    found = []
    for _ in range(parts):
        chosen = rng.choice(len(kept), p=(odds := weight * (distance + 1e-9)) / odds.sum())
        distance = np.minimum(distance, ((y - y[:, [chosen]]) ** 2).sum(axis=0))
        found.append(StudentT(x[:, chosen], 0.6 * whole.root, df))
    mixture = Mixture(found, np.full(parts, 1 / parts))
    spread = 0.3 * whole.root @ whole.root.T
    for _ in range(_ITERATIONS):
        logs = mixture.log_parts(x)
        belongs = np.exp(logs - logs.max(axis=0))
        belongs *= weight / belongs.sum(axis=0)
        belongs = belongs[belongs.sum(axis=1) > 1e-3]
        shares = belongs.sum(axis=1)
        mixture = Mixture([_moments(x, row, spread, df) for row in belongs], shares / shares.sum())
    shares = mixture.shares**0.8  # favours the small parts, which hold the tails
    return mixture._replace(shares=shares / shares.sum())
