"""The simulated tests of the coverage study, and what is asked of each."""

import math
from typing import Any, NamedTuple

import numpy as np
from studies import END, TABLES, TIMES, design

import bayes_crm as crm

ENERGY = 0.7  # eV
INTERCEPT = math.log(1300) - ENERGY / (8.617333262e-5 * 393)  # a scale of 1,300 at 393 K
FORMS = {"weibull": "shape", "lognormal": "sigma"}
IN_USE = {"at": {"kelvin": 313}, "lives": (0.1, 0.5)}
HEATING = crm.Steps(at=[1500, 2500], kelvin=[353, 373, 393])


class Design(NamedTuple):
    truth: Any
    n: int
    end: float | None
    options: dict[str, Any]  # of simulation_study


def ovens(
    family: str, form: float, sizes: tuple[int, ...], end: float | None, **more: Any
) -> Design:
    """Return a constant-stress test at 353, 373 and 393 K."""
    model = crm.Model(family, scale="arrhenius(kelvin)")
    truth = model.given({FORMS[family]: form, "log_scale": [INTERCEPT, ENERGY]})
    units = {"kelvin": np.repeat([353, 373, 393], sizes)}
    return Design(truth, sum(sizes), end, IN_USE | {"covariates": units} | more)


def stepped(family: str, form: float, n: int, end: float) -> Design:
    model = crm.Model(family, steps=HEATING, cumulative="exposure", scale="arrhenius(kelvin)")
    return Design(
        model.given({FORMS[family]: form, "log_scale": [INTERCEPT, ENERGY]}), n, end, IN_USE
    )


def one_sample(family: str, form: float, n: int, failing: float | None) -> Design:
    truth = crm.Model(family, scale="1").given({FORMS[family]: form, "scale": 1000})
    end = None if failing is None else float(truth.quantile(failing))
    return Design(truth, n, end, {"lives": (0.01, 0.1, 0.5)})


def stepped_risk() -> Design:
    steps = crm.Steps(at=[60, 100], volts=[2, 2.5, 3])
    model = crm.Model(steps=steps, lag=10, shape="1", rate="log(volts)")
    truth = model.given({"shape": 1.5, "log_rate": [-10.2, 3.5]})
    return Design(truth, 40, 140, {"at": {"volts": 1.5}, "lives": (0.1, 0.5)})


def groups() -> Design:
    """Return three groups of ten, of which the first expects 0.8 failures and the next 3."""
    units = {"lot": np.repeat(["a", "b", "c"], 10), "time": 1.0, "event": 0}
    values = {"shape": 2, "log_scale": np.log([3500, 1700 / 3500, 800 / 3500])}
    truth = crm.Model(scale="lot").given(values, units)
    return Design(truth, 30, 1000, {"at": {"lot": ["a", "b"]}, "times": (1000,)})


def cured(cure: float, scale: float, n: int) -> Design:
    truth = crm.Model(scale="1", cure=True).given({"shape": 1.3, "scale": scale, "cure": cure})
    return Design(truth, n, 1000, {"times": (500, 1000, 2000)})


def unknown_lag() -> Design:
    model = crm.Model(steps=crm.Steps(at=[15]), shape="1", lag="estimate")
    truth = model.given({"shape": 1.5, "rate": [1 / 200, 1 / 70], "lag": 10})
    return Design(truth, 50, 45, {"times": (8, 20, 35)})


DESIGNS = {
    **{
        f"Table {table}, n = {n}": Design(design(table), n, END, {"times": TIMES})
        for table in TABLES
        for n in (25, 100)
    },
    "Weibull, 10 units, all fail": one_sample("weibull", 2, 10, None),
    "Weibull, 100 units, 6% fail": one_sample("weibull", 1.5, 100, 0.06),
    "Lognormal, 100 units, 6% fail": one_sample("lognormal", 2, 100, 0.06),
    "Ovens, Weibull 2, 24 units": ovens("weibull", 2, (14, 6, 4), 4000),
    "Ovens, Weibull 1, 24 units": ovens("weibull", 1, (14, 6, 4), 2500),
    "Ovens, Weibull 2, 10 units, all fail": ovens("weibull", 2, (4, 3, 3), None),
    "Ovens, Weibull 1.5, 100 units": ovens("weibull", 1.5, (50, 30, 20), 1500),
    "Ovens, lognormal, 24 units": ovens("lognormal", 0.8, (14, 6, 4), 4000),
    "Ovens, lognormal, 10 units, all fail": ovens("lognormal", 0.8, (4, 3, 3), None),
    "Ovens, Weibull 1.5, 45 units, inspected": ovens(
        "weibull", 1.5, (20, 15, 10), 4000, inspections=[250, 500, 1000, 2000, 4000]
    ),
    "Steps, Weibull, 20 units": stepped("weibull", 1.3, 20, 3500),
    "Steps, lognormal, 50 units": stepped("lognormal", 1.5, 50, 3200),
    "Steps, cumulative risk with a lag, 40 units": stepped_risk(),
    "Three groups, one often with no failure": groups(),
    "Cure with a plateau, 40 units": cured(0.3, 400, 40),
    "Cure with no plateau, 70 units": cured(0.1, 2800, 70),
    "Estimated lag, 50 units": unknown_lag(),
}
