"""Tests whose lag differs by unit or by change, with a plain likelihood and SciPy's search of it.

The likelihood shares no code with the package. A point is the log shape, each step's log hazard
at time 50, and the lag's coefficients.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import bayes_crm as crm

SHAPE = 1.5
END = 110.0
AGE = (40.0, 10.0)  # its mean and SD


class Design(NamedTuple):
    changes: tuple[float, ...]
    hazards: tuple[float, ...]  # of each step, at time 50
    lag: str
    coefficients: tuple[float, ...]

    def model(self):
        return crm.Model(steps=crm.Steps(at=list(self.changes)), shape="1", lag=self.lag)

    def truth(self):
        rates = np.array(self.hazards) / (SHAPE * 50 ** (SHAPE - 1))
        name = "lag" if self.lag == "step" else "log_lag"
        return self.model().given({"shape": SHAPE, "rate": rates, name: self.coefficients})

    def units(self, n):
        """Return normal ages, and two groups."""
        rng = np.random.default_rng(n)
        return pd.DataFrame({"age": rng.normal(*AGE, n).round(), "heavy": np.arange(n) % 2})

    def data(self, n, seed):
        return self.truth().simulate(n, end=END, seed=seed, covariates=self.units(n))


DESIGNS = {
    "age, rising": Design((50,), (0.005, 0.04), "age", (np.log(15) - 2, 0.05)),
    "age, falling": Design((20,), (0.06, 0.008), "age", (np.log(15) - 2, 0.05)),
    "two terms": Design((50,), (0.005, 0.04), "age + heavy", (np.log(12) - 2, 0.05, 0.5)),
    "up and down": Design((20, 50), (0.005, 0.04, 0.005), "step", (8, 20)),
    "three changes": Design((20, 45, 70), (0.005, 0.03, 0.005, 0.04), "step", (8, 15, 10)),
}


class Plain:
    """The log-likelihood of some data, and the range of lags that the package searches."""

    def __init__(self, design, data):
        self.design = design
        self.time = data["time"].to_numpy()
        self.failed = data["event"].to_numpy() == 1
        self.first_lag = 2 + len(design.changes)
        self.ends = np.append(design.changes[1:], np.inf)
        self.longest = np.minimum(self.ends, self.time.max()) - design.changes
        if design.lag != "step":
            self.terms = data[design.lag.split(" + ")].to_numpy(float)
            reached = self.terms[self.time > design.changes[0]]
            self.centre = reached.mean(axis=0)
            self.root = np.linalg.cholesky(np.atleast_2d(np.cov(reached.T, bias=True)))

    def lags(self, point):
        own = point[self.first_lag :]
        return own if self.design.lag == "step" else [np.exp(own[0] + self.terms @ own[1:])]

    def curves(self, point, time, lags):
        """Return the hazard and the cumulative hazard."""
        shape = np.exp(point[0])
        levels = np.exp(point[1 : self.first_lag])

        def power(t):
            return (t / 50) ** (shape - 1)

        hazard = levels[0] * power(time)
        early = np.minimum(time, self.design.changes[0])
        total = levels[0] * early * power(early) / shape
        for j, (change, end) in enumerate(zip(self.design.changes, self.ends, strict=True)):
            lag = np.maximum(lags[j], 1e-12)
            old = levels[j] * power(change)
            new = levels[j + 1] * power(change + lag)
            inside = np.clip(time - change, 0, lag)
            bridged = old + (new - old) * inside / lag
            last = np.maximum(np.minimum(time, end), change + lag)
            own = levels[j + 1] * power(last)
            total = total + inside * (old + bridged) / 2
            total = total + (last * own - (change + lag) * new) / shape
            hazard = np.where(time > change, np.where(inside < lag, bridged, own), hazard)
        return hazard, total

    def loglik(self, point):
        with np.errstate(all="ignore"):
            hazard, total = self.curves(point, self.time, self.lags(point))
            value = np.log(hazard[self.failed]).sum() - total.sum()
        return value if np.isfinite(value) else -1e10

    def inside(self, free):
        """Return the point for some unbounded values, whose lags are folded into their range."""
        point = free.copy()
        wave = np.sin(free[self.first_lag :])
        if self.design.lag == "step":
            point[self.first_lag :] = self.longest * wave**2
        else:
            slopes = np.linalg.solve(self.root.T, 5 * wave[1:])
            level = np.log(self.longest[0]) - 16 * wave[0] ** 2
            point[self.first_lag :] = level - self.centre @ slopes, *slopes
        return point

    def maximum(self, starts, seed=0, aim=None):
        """Return the greatest log-likelihood, or other aim, that Nelder and Mead's search finds."""
        rng = np.random.default_rng(seed)
        aim = aim or self.loglik
        size = len(self.design.coefficients)

        def search(start, tolerance):
            simplex = start + np.vstack([np.zeros(len(start)), 0.1 * np.eye(len(start))])
            options = {"fatol": tolerance, "xatol": 1.0, "initial_simplex": simplex}
            return optimize.minimize(
                lambda free: -aim(self.inside(free)), start, method="Nelder-Mead", options=options
            )

        ends = []
        for _ in range(starts):
            lags = rng.uniform(0, np.pi / 2, size)
            if self.design.lag != "step":
                lags = np.append(rng.uniform(0, 0.5), rng.normal(0, 0.3, size - 1))
            ends.append(search(np.r_[np.log([SHAPE, *self.design.hazards]), lags], 1e-2))
        leaders = sorted(ends, key=lambda end: end.fun)[:2]
        return max(-search(search(end.x, 1e-6).x, 1e-8).fun for end in leaders)
