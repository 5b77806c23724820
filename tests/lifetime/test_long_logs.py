"""Cumulative risk under a long log, against quadrature of SciPy's hazards and the plain layout."""

import warnings

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.answers import scenario
from tests.support import LIMITS

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
HEAT = crm.Model(scale="arrhenius(kelvin)")


def readings(rows):
    """Return hourly readings that start in the cold season."""
    time = np.arange(rows + 1.0)
    noise = np.random.default_rng(1).normal(0, 2, (2, len(time)))
    kelvin = 320 - 15 * np.cos(2 * np.pi * time / rows) + 8 * np.sin(time / 3.8) + noise[0]
    return {"time": time, "kelvin": kelvin, "volts": 12 + noise[1] / 2}


def make_log(rows, kind=crm.Ramps, names=("kelvin",)):
    log = readings(rows)
    return kind.read({name: log[name] for name in ("time", *names)})


def log_scale(kelvin, level):
    return level + 0.7 / 8.617333262e-5 * (1 / kelvin - 1 / 320)


def coefficients(level):
    return [level - 0.7 / 8.617333262e-5 / 320, 0.7]


def by_quadrature(hazard, times):
    """Integrate hour by hour, and more finely near 0."""
    edges = np.union1d(np.arange(max(times)), [*times, *np.geomspace(1e-30, 20, 500)])
    half = np.diff(edges)[:, None] / 2
    totals = (half * hazard(edges[:-1, None] + half * (1 + NODES)) @ WEIGHTS).cumsum()
    return totals[np.searchsorted(edges, times) - 1]


@pytest.fixture
def by_series(monkeypatch):
    """Fail unless the series are what gives the answer."""
    plain = scenario.logged_population

    def checked(*arguments):
        population = plain(*arguments)
        assert population.system.schedule.windows is not None
        return population

    monkeypatch.setattr(scenario, "logged_population", checked)


@pytest.mark.usefixtures("by_series")
@pytest.mark.parametrize("kind", [crm.Ramps, crm.Steps])
@pytest.mark.parametrize(
    ("family", "form", "distribution"),
    [
        ("weibull", {"shape": 0.5}, stats.weibull_min),
        ("weibull", {"shape": 2.5}, stats.weibull_min),
        ("weibull", {"shape": 9.3}, stats.weibull_min),
        ("loglogistic", {"shape": 3}, stats.fisk),
        ("lognormal", {"sigma": 0.7}, stats.lognorm),
    ],
)
def test_a_repeated_log_against_quadrature(kind, family, form, distribution):
    rows = 200
    log = readings(rows)

    def hazard(time):
        phase = time % rows if kind is crm.Ramps else np.floor(time % rows)
        scale = np.exp(log_scale(np.interp(phase, log["time"], log["kelvin"]), 11))
        frozen = distribution(*form.values(), scale=scale)
        return frozen.pdf(time) / frozen.sf(time)

    given = crm.Model(family, scale="arrhenius(kelvin)").given(
        form | {"log_scale": coefficients(11)}
    )
    steps = make_log(rows, kind).repeat(rows)
    times = np.array([0.3, 1, 2.5, 37.2, 200, 333.3, 800, 800.5, 2222.2, 6400, 6400.5, 9876.5])
    expected = by_quadrature(hazard, times)
    found = given.cumulative_hazard(times, steps=steps)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)
    between = times[times % 1 > 0]
    assert given.hazard(between, steps=steps) == pytest.approx(hazard(between), rel=1e-8, abs=0)
    lives = given.quantile(-np.expm1(-expected[-4:]), steps=steps)
    assert given.cumulative_hazard(lives, steps=steps) == pytest.approx(expected[-4:], 1e-8, 0)


@pytest.mark.usefixtures("by_series")
@pytest.mark.parametrize("repeats", [True, False])
def test_two_stresses_and_a_shape_that_moves(repeats):
    rows = 600
    log = readings(rows)

    def hazard(time):
        phase = time % rows if repeats else time
        kelvin, volts = (np.interp(phase, log["time"], log[k]) for k in ("kelvin", "volts"))
        shape = np.exp(0.5 + 0.01 * volts)
        scale = np.exp(log_scale(kelvin, 14) - 2 * np.log(volts))
        return shape / time * (time / scale) ** shape

    model = crm.Model(shape="volts", scale="arrhenius(kelvin) + log(volts)")
    given = model.given({"log_shape": [0.5, 0.01], "log_scale": [*coefficients(14), -2]})
    steps = make_log(rows, names=("kelvin", "volts"))
    times = np.array([0.5, 77.7, 600, 601.5, 5000.2, 21_000.7])
    found = given.cumulative_hazard(times, steps=steps.repeat() if repeats else steps)
    assert found == pytest.approx(by_quadrature(hazard, times), rel=1e-8, abs=0)


@pytest.mark.usefixtures("by_series")
@pytest.mark.parametrize("level", [5, 8, 10])
def test_the_mean_life_under_a_repeated_log(level):
    given = HEAT.given({"shape": 2, "log_scale": coefficients(level)})
    log = readings(100)
    time = np.arange(0, 4 * np.exp(level), 0.1)
    middle = time + 0.05
    kelvin = np.interp(middle % 100, log["time"], log["kelvin"])
    total = (0.2 * middle * np.exp(-2 * log_scale(kelvin, level))).cumsum()
    expected = 0.05 + 0.1 * np.exp(-total).sum()
    assert given.mean_life(steps=make_log(100).repeat()) == pytest.approx(expected, rel=2e-4)


def test_a_fit_answers_as_with_the_plain_layout(monkeypatch):
    model = crm.Model(
        steps={
            "warm": crm.Steps(at=[500], kelvin=[320, 335]),
            "hot": crm.Steps(at=[200], kelvin=[340, 350]),
        },
        scale="arrhenius(kelvin)",
        shape="1",
        cure=True,
    )
    truth = model.given({"shape": 2, "log_scale": coefficients(7), "cure": 0.2})
    fit = model.mle(truth.simulate(100, 900, seed=1))
    steps = crm.Steps(at=np.arange(1, 24), kelvin=readings(23)["kelvin"]).repeat(24)

    def answers():
        with warnings.catch_warnings(action="ignore", category=crm.FitWarning):  # it extrapolates
            tables = [
                fit.survival([10, 400, 1500], steps=steps),
                fit.quantile(0.1, steps=steps, interval="wald"),
            ]
        return np.vstack([table[LIMITS] for table in tables])

    found = answers()
    monkeypatch.setattr(scenario, "logged_population", lambda *_: None)
    assert found == pytest.approx(answers(), rel=1e-6)
