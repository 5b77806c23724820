"""A seeded generator of plausible accelerated life tests, for the coverage study.

`draw(seed, number)` always gives the same design. Every choice is random, and a design is drawn
again only if nobody would run it: see `_is_plausible`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import bayes_crm as crm

END = 1000.0  # the planned length of every test
BOLTZMANN = 8.617333262e-5  # eV/K
FAMILIES = {
    "weibull": 0.34,
    "lognormal": 0.18,
    "exponential": 0.08,
    "loglogistic": 0.08,
    "generalized_exponential": 0.08,
    "gompertz": 0.08,
    "birnbaum_saunders": 0.08,
    "linear_failure_rate": 0.08,
}
SCHEDULES = {"constant": 0.28, "steps": 0.56, "ramps": 0.12, "cycles": 0.04}
FEWEST_FAILURES = 5


class Design(NamedTuple):
    """A true model, the test that is run on it, and the model that is fitted."""

    truth: Any
    model: crm.Model
    units: pd.DataFrame  # one row for each unit, with its stress or its profile
    end: float | None  # None runs until all units fail
    inspections: list[float] | None
    use: dict[str, float]
    facts: dict[str, Any]  # for the table of results

    def simulate(self, seed: int) -> pd.DataFrame:
        return self.truth.simulate(
            len(self.units), self.end, seed, covariates=self.units, inspections=self.inspections
        )


class Law(NamedTuple):
    """A life-stress law, log life = intercept + slope·x(stress), and the stresses of a test."""

    stress: str
    formula: str
    low: float
    high: float

    def x(self, value: float) -> float:
        return 1 / (BOLTZMANN * value) if self.stress == "kelvin" else math.log(value)

    def in_use(self, distance: float) -> float:
        """Return the stress that lies so many tested ranges below the lowest, on the law's x."""
        x = self.x(self.low) + distance * (self.x(self.low) - self.x(self.high))
        return 1 / (BOLTZMANN * x) if self.stress == "kelvin" else math.exp(x)

    def coefficients(self, log_life: float, acceleration: float) -> np.ndarray:
        """Return the intercept and the slope, from the log life at the highest stress."""
        slope = math.log(acceleration) / (self.x(self.low) - self.x(self.high))
        return np.array([log_life - slope * self.x(self.high), slope])


class Mode(NamedTuple):
    """One cause of failure."""

    shape: float  # of the Weibull with about the same spread
    acceleration: float  # life at the lowest stress over life at the highest
    log_life_ratio: float  # to the first cause, at the highest stress


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _choose(rng: np.random.Generator, chances: dict[str, float]) -> str:
    return str(rng.choice(list(chances), p=list(chances.values())))


def _law(rng: np.random.Generator) -> Law:
    if rng.random() < 0.5:
        low = rng.uniform(330, 400)
        return Law("kelvin", "arrhenius(kelvin)", low, low + rng.uniform(30, 80))
    low = rng.uniform(2, 30)
    return Law("volts", "log(volts)", low, low * rng.uniform(1.4, 3))


def _schedule(rng: np.random.Generator, kind: str, law: Law) -> tuple[Any, list[dict[str, Any]]]:
    """Return the model's `steps`, and what marks each group of units."""
    if kind == "constant":
        return None, [{law.stress: v} for v in np.linspace(law.low, law.high, rng.integers(2, 5))]
    if kind == "steps":
        count = int(rng.integers(2, 7))
        lengths = rng.uniform(0.5, 1.0) ** np.arange(count)
        changes = END * lengths.cumsum()[:-1] / lengths.sum()
        levels = np.linspace(law.low, law.high, count)
        return crm.Steps(at=changes, **{law.stress: levels}), [{}]
    if kind == "ramps":
        tops = {"fast": law.high, "slow": law.low + rng.uniform(0.4, 0.8) * (law.high - law.low)}
        schedules = {k: crm.Ramps([0, END], **{law.stress: [law.low, v]}) for k, v in tops.items()}
    else:
        period = END / rng.integers(5, 40)
        tops = {"hard": law.high, "mild": law.low + rng.uniform(0.3, 0.7) * (law.high - law.low)}
        schedules = {
            name: crm.Steps(at=[period / 2], **{law.stress: [law.low, top]}).repeat(period)
            for name, top in tops.items()
        }
    return schedules, [{"profile": name} for name in schedules]


def _units(rng: np.random.Generator, groups: list[dict[str, Any]]) -> pd.DataFrame:
    """Return 10 to 100 units, shared evenly or with more of them in the first groups."""
    total = round(_log_uniform(rng, 10, 100))
    shares = rng.uniform(0.55, 1.0) ** np.arange(len(groups))
    group = np.searchsorted(shares.cumsum() / shares.sum(), (np.arange(total) + 0.5) / total)
    return pd.DataFrame([groups[g] for g in group], index=range(total))


def _form(family: str, shape: float) -> dict[str, float]:
    """Return the family's own shape or sigma, for a Weibull's shape."""
    return {
        "weibull": {"shape": shape},
        "lognormal": {"sigma": 1.2 / shape},
        "loglogistic": {"shape": 1.4 * shape},
        "birnbaum_saunders": {"shape": 1.2 / shape},
        "generalized_exponential": {"shape": shape**2},
        "gompertz": {"shape": math.exp(1 - shape)},
    }.get(family, {})


def _formulas(family: str, level: str, law: Law) -> dict[str, str]:
    if family == "linear_failure_rate":
        return {"base": law.formula, "slope": law.formula}
    return {level: law.formula} | dict.fromkeys(_form(family, 1.0), "1")


def _values(family: str, level: str, law: Law, mode: Mode, log_life: float) -> dict[str, Any]:
    """Return one mode's parameters. In every family the stress stretches time."""
    log_scale = law.coefficients(log_life + mode.log_life_ratio, mode.acceleration)
    if family == "linear_failure_rate":
        base = -log_scale - [2 * math.log(mode.shape), 0]
        return {"log_base": base.tolist(), "log_slope": (-2 * log_scale).tolist()}
    power = mode.shape if family == "weibull" else 1.0
    coefficients = log_scale if level == "scale" else -power * log_scale
    return _form(family, mode.shape) | {f"log_{level}": coefficients.tolist()}


def _lag(rng: np.random.Generator, steps: Any) -> tuple[float, float | str]:
    """Return the true lag and the fitted model's `lag`."""
    shortest = np.diff([*steps.at, END]).min()
    lag = float(rng.uniform(0.1, 0.8) * shortest)
    options = {"none": (0.0, 0.0), "known": (lag, lag), "absent": (0.0, "estimate")}
    kind = _choose(rng, {"none": 0.6, "known": 0.13, "absent": 0.09, "estimated": 0.18})
    return options.get(kind, (lag, "estimate"))


def _is_plausible(design: Design, law: Law, steps: Any) -> bool:
    """Whether it expects 5 failures of each cause, and one of each below its highest stress."""
    copies = 50
    many = design._replace(units=pd.concat([design.units] * copies, ignore_index=True))
    failed = many.simulate(0).query("event == 1")
    if steps is None:
        is_mild = failed[law.stress] < law.high
    elif isinstance(steps, dict):
        is_mild = failed["profile"] == list(steps)[1]
    else:
        is_mild = failed["time"] <= steps.at[-1]
    cause = failed["cause"] if design.model.competing else np.zeros(len(failed))
    expected = is_mild.groupby(cause).agg(["size", "sum"]) / copies
    design.facts["failures"] = round(len(failed) / copies, 1)
    return bool(
        len(expected) == 1 + design.model.competing
        and (expected["size"] >= FEWEST_FAILURES).all()
        and (expected["sum"] >= 1).all()
    )


def _candidate(rng: np.random.Generator, family: str, kind: str) -> Design | None:
    law = _law(rng)
    steps, groups = _schedule(rng, kind, law)
    units = _units(rng, groups)
    by_exposure = kind == "cycles" or (kind != "constant" and rng.random() < 0.55)
    cumulative = "exposure" if by_exposure and family != "linear_failure_rate" else "risk"
    has_rate = family in ("weibull", "exponential") and cumulative == "risk"
    level = "rate" if has_rate and rng.random() < 0.5 else "scale"
    true_lag, fitted_lag = _lag(rng, steps) if kind == "steps" else (0.0, 0.0)
    cure = rng.uniform(0.05, 0.4) if rng.random() < 0.15 else 0.0
    competing = not cure and fitted_lag != "estimate" and rng.random() < 0.2
    modes = [
        Mode(_log_uniform(rng, 0.7, 6), _log_uniform(rng, 2, 30), k * rng.uniform(-0.3, 0.3))
        for k in range(1 + competing)
    ]
    model = crm.Model(
        family,
        steps=steps,
        cumulative=cumulative,
        lag=fitted_lag,
        cure=bool(cure),
        competing=competing,
        **_formulas(family, level, law),
    )

    def truth_at(log_life: float, cure: float) -> Any:
        values = {"cure": cure} if cure else {}
        for k, mode in enumerate(modes):
            prefix = f"{k + 1}:" if competing else ""
            own = _values(family, level, law, mode, log_life)
            values |= {prefix + name: value for name, value in own.items()}
        return model.replace(lag=true_lag, cure=bool(cure)).given(values)

    def share_failing(log_life: float) -> float:
        truth = truth_at(log_life, 0.0)
        if groups == [{}]:
            return 1 - float(truth.survival(END))
        shares = units.value_counts(normalize=True)
        survival = truth.survival(END, at=shares.index.to_frame())
        return 1 - float(np.ravel(survival) @ shares.to_numpy())

    failing = min(rng.uniform(0.2, 1.15), 0.99)  # of the units that can fail
    log_life = brentq(lambda x: share_failing(x) - failing, -5, 20, xtol=1e-3)
    inspections = None
    if rng.random() < 0.2:
        looks = np.linspace(0, END, rng.integers(6, 16) + 1)[1:]
        inspections = sorted({*looks.tolist(), *(steps.at if kind == "steps" else ())})
    runs_out = failing == 0.99 and not cure and inspections is None
    facts = {
        "family": family,
        "schedule": f"{len(steps)} steps" if kind == "steps" else kind,
        "cumulative": "" if kind == "constant" else cumulative,
        "shape": round(modes[0].shape, 1),
        "units": len(units),
        "lag": true_lag,
        "cure": cure,
        "inspected": inspections is not None,
        "modes": len(modes),
    }
    use = {law.stress: law.in_use(rng.uniform(0.3, 1.5))}
    end = None if runs_out else END
    design = Design(truth_at(log_life, cure), model, units, end, inspections, use, facts)
    return design if _is_plausible(design, law, steps) else None


def draw(
    seed: int,
    number: int,
    families: dict[str, float] = FAMILIES,
    schedules: dict[str, float] = SCHEDULES,
) -> Design:
    """Return one design of the study with this seed, from families and schedules by chance."""
    rng = np.random.default_rng([seed, number])
    family = _choose(rng, families)
    kind = _choose(rng, schedules)
    while (design := _candidate(rng, family, kind)) is None:
        pass
    return design
