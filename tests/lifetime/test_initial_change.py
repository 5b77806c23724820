"""A change of stress at time 0, against hazards from SciPy and quadrature."""

import warnings
from itertools import pairwise

import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats
from scipy.integrate import quad

import bayes_crm as crm

DOSED = crm.Steps(at=[0], dose=[0, 20])
TIMES = np.array([0.5, 2.0, 5.0, 7.0, 12.0])


def hazard_of(distribution):
    return lambda t: distribution.pdf(t) / distribution.sf(t)


def integrated(hazard, times, corners):
    edges = np.unique([0.0, *times, *(c for c in corners if c < max(times))])
    totals = np.cumsum([quad(hazard, a, b, epsabs=1e-12)[0] for a, b in pairwise(edges)])
    return totals[np.searchsorted(edges[1:], times)]


def bridged(changes, hazards, lag, initial):
    """Return the hazard under a linear bridge, given the first step's at time 0."""

    def hazard(t):
        step = np.searchsorted(changes, t)
        change = changes[step - 1]
        if t >= change + lag:
            return hazards[step](t)
        old = hazards[step - 1](change) if change else initial
        return old + (t - change) / lag * (hazards[step](change + lag) - old)

    return hazard


@pytest.mark.parametrize(
    ("family", "shape", "distribution", "initial"),
    [
        ("exponential", {}, stats.expon, 1 / 30),
        ("weibull", {"shape": 1}, stats.weibull_min, 1 / 30),
        ("weibull", {"shape": 1.001}, stats.weibull_min, 0),
        ("loglogistic", {"shape": 1}, stats.fisk, 1 / 30),
        ("gompertz", {"shape": 0.5}, stats.gompertz, 0.5 / 30),
        ("lognormal", {"sigma": 40}, stats.lognorm, 0),
    ],
)
def test_the_bridge_starts_from_the_hazard_at_time_zero(family, shape, distribution, initial):
    scales = [30, 8, 15]
    model = crm.Model(family, steps=crm.Steps(at=[0, 6]), lag=3, scale="step", **shape)
    hazards = [hazard_of(distribution(*shape.values(), scale=scale)) for scale in scales]
    hazard = bridged([0, 6], hazards, 3, initial)
    given = model.given({"scale": scales})
    assert given.hazard(TIMES) == pytest.approx([hazard(t) for t in TIMES], rel=1e-9)
    expected = integrated(hazard, TIMES, [3, 6, 9])
    assert given.cumulative_hazard(TIMES) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("cumulative", ["risk", "exposure"])
@pytest.mark.parametrize("lag", [0, 1])
def test_the_step_before_the_test_is_no_part_of_a_cycle(cumulative, lag):
    steps = crm.Steps(at=[0, 2]).repeat(5)
    model = crm.Model("weibull", steps=steps, lag=lag, cumulative=cumulative, shape=1, rate="step")
    changes = np.sort(np.append(np.arange(0, 200, 5), np.arange(2, 200, 5)))
    hazards = [lambda t, rate=rate: rate for rate in [0.5, *[0.02, 0.005] * 40]]
    times = np.array([0.5, 5.5, 11.0, 190.5])
    expected = integrated(bridged(changes, hazards, lag, 0.5), times, [*changes, *changes + lag])
    found = model.given({"rate": [0.5, 0.02, 0.005]}).cumulative_hazard(times)
    assert found == pytest.approx(expected, rel=1e-8)


def test_exposure_serves_a_shape_below_one():
    model = crm.Model(steps=DOSED, lag=3, cumulative="exposure")
    speed = bridged([0], [None, lambda t: 1 / 8], 3, 1 / 30)
    found = model.given({"shape": 0.5, "scale": [30, 8]}).cumulative_hazard(TIMES)
    assert found == pytest.approx(integrated(speed, TIMES, [3]) ** 0.5, rel=1e-9)


def test_without_a_lag_the_step_before_the_test_has_no_effect():
    given = crm.Model(steps=DOSED, shape="1").given({"shape": 0.005, "rate": [9.0, 0.1]})
    assert given.cumulative_hazard(TIMES) == pytest.approx(0.1 * TIMES**0.005, rel=1e-12)


@pytest.mark.parametrize("shape", ["1", "step", 0.9])
def test_a_hazard_that_may_be_infinite_is_refused(shape):
    with pytest.raises(crm.ModelError, match="infinite if the shape is below 1"):
        crm.Model(steps=DOSED, lag="estimate", shape=shape)


def test_it_is_refused_in_another_schedule_too():
    model = crm.Model(steps=crm.Steps(at=[5], dose=[0, 20]), lag=1, shape="1")
    with pytest.raises(crm.ModelError, match="infinite if the shape is below 1"):
        model.given({"shape": 0.5, "rate": [0.01, 0.1]}).survival(1, steps=DOSED)


def test_the_pymc_distribution():
    life = crm.CumulativeRisk.dist(steps=DOSED, lag=3, shape=2, scale=[30, 8])
    hazard = bridged([0], [None, lambda t: 2 * t / 64], 3, 0)
    expected = np.log([hazard(t) for t in TIMES]) - integrated(hazard, TIMES, [3])
    assert pm.logp(life, TIMES).eval(mode="FAST_COMPILE") == pytest.approx(expected, rel=1e-9)
    with pytest.raises(crm.ModelError, match="infinite if the shape is below 1"):
        crm.CumulativeRisk.dist(steps=DOSED, lag=3, shape=pm.Gamma.dist(2, 1), scale=[30, 8])


@pytest.fixture(scope="module")
def data():
    truth = crm.Model("exponential", steps=DOSED, lag=4).given({"rate": [0.03, 0.3]})
    return truth.simulate(150, end=12, seed=1)


@pytest.fixture(scope="module")
def fit(data):
    return crm.Model("exponential", steps=DOSED, lag="estimate", rate="dose").mle(data)


def test_the_maximum_is_that_of_scipy(data, fit):
    time = data["time"].to_numpy()

    def minus_loglik(logs):
        before, after, lag = np.exp(logs)
        inside = np.minimum(time, lag)
        hazard = before + (after - before) * inside / lag
        cumulative = 0.5 * inside * (before + hazard) + after * (time - inside)
        return -np.sum(data.get("count", 1) * (data["event"] * np.log(hazard) - cumulative))

    starts = np.log([[0.05, 0.3, lag] for lag in (1, 3, 5, 8)])
    best = min(optimize.minimize(minus_loglik, x, method="Nelder-Mead").fun for x in starts)
    assert fit.loglik == pytest.approx(-best, abs=1e-3)


def test_a_constant_stress_has_no_lag_and_says_so(fit):
    with pytest.warns(crm.FitWarning, match="already there before time 0"):
        held = fit.hazard(0.1, at={"dose": 20}, interval="wald")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        started = fit.hazard([0.1, 11], steps=DOSED, interval="wald")
    assert not started["extrapolated"].any()
    assert held["estimate"].iloc[0] == pytest.approx(started["estimate"].iloc[1])
    assert started["estimate"].iloc[0] < 0.5 * held["estimate"].iloc[0]


@pytest.mark.parametrize("steps", [crm.Steps(dose=20), crm.Steps(at=[30], dose=[20, 0]).repeat(60)])
def test_a_schedule_that_opens_with_the_dose_has_no_lag_and_says_so(fit, steps):
    with pytest.warns(crm.FitWarning) as caught:
        fit.hazard(0.1, steps=steps, interval="wald")
    assert any("already there before time 0" in str(each.message) for each in caught)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.hazard(0.1, steps=crm.Steps(at=[0], dose=[20, 20]), interval="wald")


def test_known_values_say_so_too():
    model = crm.Model("exponential", steps=DOSED, lag=4, rate="dose")
    truth = model.given({"log_rate[Intercept]": -3, "log_rate[dose]": 0.1})
    with pytest.warns(crm.FitWarning, match="already there before time 0"):
        assert truth.hazard(2, at={"dose": 20}) == pytest.approx(np.exp(-1))
    assert truth.hazard(2) == pytest.approx((np.exp(-3) + np.exp(-1)) / 2)


def test_the_stress_before_the_test_was_not_tested(fit):
    with pytest.warns(crm.FitWarning, match=r"dose = 0 \(tested: only 20\)"):
        fit.survival(5, at={"dose": 0}, interval="wald")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "exponential"}, r"rate\[1\] is not identifiable.*without a lag"),
        ({"family": "exponential", "rate": "dose"}, r"log_rate\[dose\] is not identifiable"),
        ({"shape": 2, "lag": "estimate"}, r"rate\[1\] is not identifiable.*is 0 in this model"),
        ({"family": "gompertz", "lag": 2}, r"shape\[1\] is not identifiable.*only one number"),
    ],
)
def test_a_parameter_with_no_effect_is_refused(data, options, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.Model(steps=DOSED, **options).mle(data)


def test_a_plan_expects_no_failure_before_the_test():
    truth = crm.Model("exponential", steps=DOSED, lag=4).given({"rate": [0.03, 0.3]})
    table = truth.precision(40, 12).table
    assert table["step"].tolist() == [2]
    assert table["failures"].item() == pytest.approx(-40 * np.expm1(-2 * 0.33 - 8 * 0.3), rel=1e-4)


def test_a_free_shape_draws_the_warning_of_ageing(data, fit):
    with pytest.warns(crm.FitWarning) as caught:
        crm.Model("lognormal", steps=DOSED, lag="estimate", sigma="1", scale="1").mle(data)
    assert any("from ageing" in str(each.message) for each in caught)
    assert not any("from ageing" in warning for warning in fit.warnings)


def test_a_formula_for_the_lag_of_two_groups():
    model = crm.Model("exponential", steps=DOSED, lag="x", fixed={"rate[1]": 0.001})
    truth = model.given({"rate[2]": 0.04, "log_lag": [3, 0.5]})
    data = truth.simulate(200, 130, seed=1, covariates={"x": [-1, 1]})
    with warnings.catch_warnings(action="ignore", category=crm.FitWarning):
        fit = model.mle(data)
    rate, intercept, slope = fit.params
    lag, time = np.exp(intercept + slope * data["x"]), data["time"]
    inside = np.minimum(time, lag)
    hazard = 0.001 + (rate - 0.001) * inside / lag
    cumulative = inside * (0.001 + hazard) / 2 + rate * (time - inside)
    assert fit.loglik == pytest.approx(np.sum(data["event"] * np.log(hazard) - cumulative))
    assert fit.loglik >= truth.loglik(data)
