"""The distributions that a prior may name, with PyMC's positional arguments.

A prior is text that arrives in files, so it is matched against a pattern, never evaluated.
"""

import math
import re
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.errors import ModelError, suggest

_POSITIVE = (0.0, math.inf)
_REAL = (-math.inf, math.inf)
_CALL = re.compile(r"\s*(?:pm\.)?([A-Za-z]+)\s*\(([^()]*)\)\s*")


class Value(NamedTuple):
    """A parameter's value in the forms that densities use."""

    xp: Ops
    x: Array
    log: Array
    log_rest: Array  # log(1 - x)


class Kind(NamedTuple):
    """A family of priors."""

    arguments: tuple[str, ...]  # those in `_FREE` may be any number, the rest are positive
    support: tuple[float, float] | None  # None if the last two arguments give it
    kernel: Callable[..., Array]  # the log density, up to a constant
    draw: Callable[..., np.ndarray]


_FREE = ("mu", "location", "lower", "upper")


def _normal(v: Value, mu: Array, sigma: Array) -> Array:
    return -0.5 * ((v.x - mu) / sigma) ** 2


def _student(v: Value, nu: Array, mu: Array, sigma: Array) -> Array:
    return -0.5 * (nu + 1) * v.xp.log1p(((v.x - mu) / sigma) ** 2 / nu)


KINDS = {
    "Gamma": Kind(
        ("alpha", "beta"),
        _POSITIVE,
        lambda v, a, b: (a - 1) * v.log - b * v.x,
        lambda rng, n, a, b: rng.gamma(a, 1 / b, n),
    ),
    "Exponential": Kind(
        ("lam",), _POSITIVE, lambda v, b: -b * v.x, lambda rng, n, b: rng.exponential(1 / b, n)
    ),
    "InverseGamma": Kind(
        ("alpha", "beta"),
        _POSITIVE,
        lambda v, a, b: -(a + 1) * v.log - b * v.xp.grow(-v.log),
        lambda rng, n, a, b: b / np.maximum(rng.gamma(a, 1, n), 1e-300),
    ),
    "LogNormal": Kind(
        ("mu", "sigma"),
        _POSITIVE,
        lambda v, mu, sigma: -0.5 * ((v.log - mu) / sigma) ** 2 - v.log,
        lambda rng, n, mu, sigma: rng.lognormal(mu, sigma, n),
    ),
    "HalfNormal": Kind(
        ("sigma",),
        _POSITIVE,
        lambda v, sigma: _normal(v, 0.0, sigma),
        lambda rng, n, sigma: np.abs(rng.normal(0, sigma, n)),
    ),
    "HalfCauchy": Kind(
        ("beta",),
        _POSITIVE,
        lambda v, beta: _student(v, 1.0, 0.0, beta),
        lambda rng, n, beta: np.abs(beta * rng.standard_cauchy(n)),
    ),
    "Beta": Kind(
        ("alpha", "beta"),
        (0.0, 1.0),
        lambda v, a, b: (a - 1) * v.log + (b - 1) * v.log_rest,
        lambda rng, n, a, b: rng.beta(a, b, n),
    ),
    "Uniform": Kind(
        ("lower", "upper"),
        None,
        lambda v, low, high: 0.0 * v.x,
        lambda rng, n, low, high: rng.uniform(low, high, n),
    ),
    "Normal": Kind(
        ("mu", "sigma"), _REAL, _normal, lambda rng, n, mu, sigma: rng.normal(mu, sigma, n)
    ),
    "StudentT": Kind(
        ("nu", "mu", "sigma"),
        _REAL,
        _student,
        lambda rng, n, nu, mu, sigma: mu + sigma * rng.standard_t(nu, n),
    ),
    "Cauchy": Kind(
        ("location", "beta"),
        _REAL,
        lambda v, location, beta: _student(v, 1.0, location, beta),
        lambda rng, n, location, beta: location + beta * rng.standard_cauchy(n),
    ),
}


class Prior(NamedTuple):
    """A distribution with its arguments."""

    name: str
    arguments: tuple[float, ...]

    def text_on(self, meaning: str | None) -> str:
        """Return the prior as it is printed, with the quantity that it is on, if that is named."""
        return f"{self} on {meaning}" if meaning else str(self)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{a:.6g}' for a in self.arguments)})"

    @property
    def support(self) -> tuple[float, float]:
        fixed = KINDS[self.name].support if self.name in KINDS else None
        return fixed or (self.arguments[-2], self.arguments[-1])

    def _in_scipy(self) -> tuple[Any, list[Any]]:
        """Return SciPy's distribution, and its arguments."""
        from scipy import stats

        a, b = self.arguments[0], self.arguments[-1]
        name, *arguments = {
            "Gamma": ("gamma", a, 0, 1 / (b or 1)),
            "Exponential": ("expon", 0, 1 / (b or 1)),
            "InverseGamma": ("invgamma", a, 0, b),
            "LogNormal": ("lognorm", b, 0, math.exp(min(a, 700))),
            "HalfNormal": ("halfnorm", 0, b),
            "HalfCauchy": ("halfcauchy", 0, b),
            "Uniform": ("uniform", a, b - a),
            "Normal": ("norm", a, b),
            "StudentT": ("t", *self.arguments),
        }.get(self.name, (self.name.lower(), a, b))
        return getattr(stats, str(name)), arguments

    def log_pdf(self, x: np.ndarray) -> np.ndarray:
        """Return the log density, leaving aside any cut."""
        distribution, arguments = self._in_scipy()
        return distribution.logpdf(x, *arguments)

    def log_constant(self, low: float, high: float) -> float:
        """Return what its kernel lacks to be a log density between `low` and `high`."""
        distribution, arguments = self._in_scipy()
        below = distribution.cdf([low, high], *arguments)
        above = distribution.sf([low, high], *arguments)
        mass = below[1] - below[0] if below[0] < 0.5 else above[0] - above[1]
        x = distribution.median(*arguments)  # any point serves, unless it underflows
        if self.support[0] == 0 and self.name != "Uniform":
            x = np.clip(x, 1e-300, min(self.support[1] * (1 - 1e-12), 1e300))
        with np.errstate(all="ignore"):
            value = Value(NUMPY, x, np.log(x), np.log1p(-x))
            kernel = KINDS[self.name].kernel(value, *self.arguments)
            return float(distribution.logpdf(x, *arguments) - kernel - np.log(mass))

    def draw(
        self, rng: np.random.Generator, size: int, low: float, high: float, link: str
    ) -> np.ndarray:
        """Draw values between `low` and `high`, and return them on the link scale."""
        if self.name == "Gamma" and link == "log" and (low, high) == _POSITIVE:
            a, b = self.arguments  # a tiny alpha gives values that only logs can hold
            return np.log(rng.gamma(a + 1, 1 / b, size)) - rng.standard_exponential(size) / a
        kept = np.empty(0)
        for _ in range(1000):
            values = KINDS[self.name].draw(rng, max(size, 1000), *self.arguments)
            kept = np.append(kept, values[(values > low) & (values < high)])
            if len(kept) >= size:
                return to_link(kept[:size], link)
        raise ModelError(
            f"The prior {self} has almost no mass between {low:g} and {high:g}, where its "
            "parameter must lie. Choose a prior with more probability in that range."
        )


def between(key: str, lower: float, upper: float, link: str) -> Prior:
    """Return the distribution, for a parameter with this link, whose central 95% is a range."""
    if link != "identity" and not (lower > 0 and (link == "log" or upper < 1)):
        limits = "above 0" if link == "log" else "between 0 and 1"
        raise ModelError(
            f"Between() gives the central 95% of {key}, so both its ends must lie {limits}. For "
            "strict limits use Uniform()."
        )
    low, high = to_link(np.array([lower, upper]), link).tolist()
    centre = (low + high) / 2
    spread = (high - low) / (2 * NormalDist().inv_cdf(0.975))
    if link != "logit":
        return Prior("LogNormal" if link == "log" else "Normal", (centre, spread))
    from scipy.optimize import least_squares
    from scipy.special import betaincinv

    def gaps(logs: np.ndarray) -> np.ndarray:
        ends = betaincinv(*np.exp(logs), [0.025, 0.975])
        return (to_link(np.clip(ends, 1e-300, 1 - 1e-16), link) - (low, high)) / spread

    guess = np.log(0.5 + (1 + np.exp([centre, -centre])) / spread**2)
    return Prior("Beta", tuple(np.exp(least_squares(gaps, guess, xtol=1e-12).x).tolist()))


def to_link(x: Array, link: str) -> Array:
    """Return natural values on a link scale."""
    with np.errstate(divide="ignore"):
        return x if link == "identity" else np.log(x) - (np.log1p(-x) if link == "logit" else 0)


def parse_prior(key: str, text: object) -> Prior:
    """Read text such as 'Gamma(2, 1)'."""
    found = _CALL.fullmatch(text) if isinstance(text, str) and len(text) < 2000 else None
    try:
        numbers = found[2].replace("[", "").replace("]", "").split(",") if found else [""]
        arguments = tuple(map(float, numbers))
    except ValueError:
        found = None
    if found is None or not all(map(math.isfinite, arguments)):
        raise ModelError(
            f"The prior for {key!r} must be text such as 'Gamma(2, 1)', a distribution with "
            f"plain numbers in PyMC's order, not {text!r}."
        )
    known = {name.casefold(): name for name in (*KINDS, "Dirichlet", "Between")}
    name = known.get(found[1].casefold())
    if name is None:
        raise ModelError(
            f"The prior for {key!r} names an unknown distribution, {found[1]!r}. "
            f"{suggest(found[1], known.values())}"
        )
    wanted = KINDS[name].arguments if name in KINDS else ("a",) * len(arguments)
    wanted = ("lower", "upper") if name == "Between" else wanted
    prior = Prior(name, arguments)
    sound = len(wanted) == len(arguments) and all(
        value > 0 for word, value in zip(wanted, arguments, strict=True) if word not in _FREE
    )
    if not sound or (name != "Dirichlet" and prior.support[0] >= prior.support[1]):
        rule = " and ".join(f"{word} > 0" for word in dict.fromkeys(wanted) if word not in _FREE)
        raise ModelError(
            f"The prior for {key!r} must be {name}({', '.join(wanted)}) with "
            f"{rule or 'lower < upper'}, not {text!r}."
        )
    return prior
