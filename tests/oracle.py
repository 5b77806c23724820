"""A slow, plain likelihood: the hazard as the papers define it, and quadrature for the rest.

It shares no code with the package.
"""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import quad

from tests.cases import FROM_SCIPY, PERIODS, RAMPS, WEIGHTS


def density_and_survival(family, t, p):
    if family == "linear_failure_rate":
        survival = math.exp(-p["base"] * t - p["slope"] * t * t / 2)
        return (p["base"] + p["slope"] * t) * survival, survival
    u, k = t / p["scale"], p.get("shape", 1.0)
    if family in FROM_SCIPY:  # pdf and sf spend twenty times as long on checking their arguments
        distribution = FROM_SCIPY[family][0]
        return float(distribution._pdf(u, k)) / p["scale"], float(distribution._sf(u, k))
    if family == "lognormal":
        z = math.log(u) / p["sigma"]
        return math.exp(-z * z / 2) / (t * p["sigma"] * math.sqrt(2 * math.pi)), math.erfc(
            z / math.sqrt(2)
        ) / 2
    if family == "loglogistic":
        return k * u**k / t / (1 + u**k) ** 2, 1 / (1 + u**k)
    if family == "generalized_exponential":
        g = -math.expm1(-u)
        return k * g ** (k - 1) * math.exp(-u) / p["scale"], 1 - g**k
    return k * u**k / t * math.exp(-(u**k)), math.exp(-(u**k))


def integral(function, low, high, corners):
    edges = sorted({low, high, *(c for c in corners if low < c < high)})
    return sum(quad(function, a, b, epsabs=1e-11, epsrel=1e-10)[0] for a, b in pairwise(edges))


class Mode:
    """One way for one unit to fail."""

    def __init__(self, case, mode, profile, x, z):
        self.family, self.exposure = case.family, "exposure" in case.features
        self.changes, volts = case.schedules[profile]
        self.steps = [case.values(mode, j, v, x, z) for j, v in enumerate(volts)]
        self.cure = case.cure(mode, x)
        self.fades = "exponential_bridge" in case.features
        self.period = PERIODS[profile] if "cycles" in case.features else None
        self.ramp = RAMPS[profile] if "ramps" in case.features else None
        self.at_volts = lambda volts: case.values(mode, 0, volts, x, z)
        self.changes = self.ramp[0] if self.ramp else self.changes
        if self.period:
            within = [*self.changes, self.period]
            self.changes = [c + k * self.period for k in range(5) for c in within]
            self.steps *= 6
        self.lags = [
            case.lag(mode, j % len(volts), volts[(j + 1) % len(volts)], x)
            for j in range(len(self.changes))
        ]
        self.corners = [*self.changes, *np.add(self.changes, self.lags)]

    def own(self, step, t):
        if self.ramp:
            phase = (t % self.period or self.period) if self.period else t
            values = self.at_volts(np.interp(phase - 1e-13, *self.ramp))
        else:
            values = self.steps[step]
        if self.exposure:
            return 1 / values["scale"]
        density, survival = density_and_survival(self.family, t, values)
        return density / survival

    def weights(self, step, t):
        """Return each step's weight, as they relax towards the current one."""
        weights = [1.0]
        for j, end in enumerate([*self.changes[1:step], t][:step]):
            left = math.exp((self.changes[j] - end) / self.lags[j])
            weights = [*(w * left for w in weights), 1 - left]
        return weights

    def bridged(self, t):
        step = sum(t > change for change in self.changes)
        if self.fades:
            return sum(w * self.own(j, t) for j, w in enumerate(self.weights(step, t)))
        if step and t < self.changes[step - 1] + self.lags[step - 1]:
            change, lag = self.changes[step - 1], self.lags[step - 1]
            w = (t - change) / lag
            return (1 - w) * self.own(step - 1, change) + w * self.own(step, change + lag)
        return self.own(step, t)

    def at(self, t):
        """Return the density and the survival probability, the cured included."""
        if t == 0:
            return 0.0, 1.0
        total = integral(self.bridged, 0, t, self.corners)
        if self.exposure:
            density, survival = density_and_survival(
                self.family, total, self.steps[0] | {"scale": 1}
            )
        else:
            density = survival = math.exp(-total)
        return (1 - self.cure) * density * self.bridged(t), self.cure + (1 - self.cure) * survival


class Unit:
    def __init__(self, case, row):
        unknown = "latent" in case.features and pd.isna(row["z"])
        levels = WEIGHTS if unknown else {0 if pd.isna(row["z"]) else row["z"]: 1.0}
        self.mixture = [
            (
                share,
                [
                    Mode(case, k, row.get("profile", "A"), row["x"], z)
                    for k in range(len(case.causes))
                ],
            )
            for z, share in levels.items()
        ]
        self.corners = [c for mode in self.mixture[0][1] for c in mode.corners]

    def survival(self, t):
        return sum(share * math.prod(m.at(t)[1] for m in modes) for share, modes in self.mixture)

    def density(self, t, cause):
        return sum(
            share * math.prod(mode.at(t)[k != cause] for k, mode in enumerate(modes))
            for share, modes in self.mixture
        )


def loglik(case, data):
    total = 0.0
    for row in data.to_dict("records"):
        unit, t = Unit(case, row), row["time"]
        cause = case.causes.index(row.get("cause", "")) if row["event"] else None
        if not row["event"]:
            chance = unit.survival(t)
        elif pd.isna(row.get("last_ok")):
            chance = unit.density(t, cause)
        elif len(case.causes) == 1:
            chance = unit.survival(row["last_ok"]) - unit.survival(t)
        else:
            chance = integral(
                lambda s, u=unit, c=cause: u.density(s, c), row["last_ok"], t, unit.corners
            )
        limit = row.get("right_truncation")
        unseen = 0.0 if pd.isna(limit) else unit.survival(limit)
        visible = unit.survival(row.get("entry", 0.0)) - unseen
        total += row.get("count", 1) * math.log(chance / visible)
    return total
