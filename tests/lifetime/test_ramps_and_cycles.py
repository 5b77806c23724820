"""Sloping and repeating stress, against closed forms, quadrature and plain steps."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_crm as crm
from tests.support import LIMITS, assert_printed, unwarned, warned

RAMP = crm.Ramps(time=[0, 100], volts=[0, 50])
DAY = crm.Ramps(time=[0, 12, 24], kelvin=[300, 360, 300]).repeat()
POWER = crm.Model(steps=RAMP, cumulative="exposure", scale="log(volts)")
HEAT = crm.Model(cumulative="exposure", scale="arrhenius(kelvin)")
HEAT_VALUES = {"shape": 2, "log_scale": [-14, 0.7]}


def speed(kelvin):
    return np.exp(14 - 0.7 / 8.617333262e-5 / kelvin)


def test_the_reference_values():
    exposed = POWER.given({"shape": 1.5, "log_scale": [12, -3]})
    assert_printed(exposed.survival([30, 40, 50]), "0.94050898 0.70849300 0.26858112")
    at_risk = crm.Model(steps=RAMP, rate="log(volts)").given({"shape": 1.5, "log_rate": [-14, 2]})
    assert_printed(at_risk.survival([50, 100, 120]), "0.92427349 0.41027663 0.21335794")
    assert_printed(HEAT.given(HEAT_VALUES).quantile([0.1, 0.5], steps=DAY), "6996.4547 17943.518")


@pytest.mark.parametrize("power", [0.3, 1, 20])
@pytest.mark.parametrize("shape", [0.5, 3])
def test_a_ramp_from_zero_gives_a_weibull(power, shape):
    times, volts = np.array([0.1, 3.3, 41, 100]), np.array([0.1, 3.3, 41, 100]) / 2
    exposed = POWER.given({"shape": shape, "log_scale": [4 * power, -power]})
    exposure = np.exp(-4 * power) * volts**power * times / (power + 1)
    assert exposed.cumulative_hazard(times) == pytest.approx(exposure**shape, rel=1e-8, abs=0)
    assert exposed.hazard(times) == pytest.approx(
        shape * (power + 1) * exposure**shape / times, rel=1e-8, abs=0
    )
    at_risk = crm.Model(steps=RAMP, rate="log(volts)").given(
        {"shape": shape, "log_rate": [0, power]}
    )
    expected = volts**power * times**shape * shape / (shape + power)
    assert at_risk.cumulative_hazard(times) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("eyring(kelvin) + volts", lambda k, v: (1 / 8.617333262e-5 / k, v, -np.log(k))),
        ("abs(volts - 2.2) + log(kelvin)", lambda k, v: (abs(v - 2.2), np.log(k), 0)),
    ],
)
def test_two_stresses_with_a_jump(formula, terms):
    points = {"time": [0, 5, 5, 9], "kelvin": [300, 400, 350, 380], "volts": [1, 3, 3, 0]}
    model = crm.Model("exponential", steps=crm.Ramps(**points), scale=formula)

    def hazard(t):
        a, b, offset = terms(
            *(np.interp(t, points["time"], points[k]) for k in ("kelvin", "volts"))
        )
        return np.exp(-(1 + 0.3 * a - 0.8 * b + offset))

    edges = [0, 3, 5, 5 + 3.2 / 3, 9, 12]
    expected = sum(
        integrate.quad(hazard, a, b, epsabs=0, epsrel=1e-12)[0] for a, b in pairwise(edges)
    )
    found = model.given({"log_scale": [1, 0.3, -0.8]}).cumulative_hazard(12)
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("rule", ["risk", "exposure"])
@pytest.mark.parametrize(
    ("family", "form", "lag"),
    [("weibull", 0.6, 0), ("weibull", 12, 3), ("lognormal", 0.7, [2, 5, 1]), ("gompertz", 0.1, 3)],
)
def test_repeating_steps_are_the_steps_written_out(rule, family, form, lag):
    cycle = crm.Steps(at=[8, 15], volts=[3, 1, 2]).repeat(24)
    changes = np.add.outer(24 * np.arange(330), [8, 15, 24]).ravel()
    written = crm.Steps(at=changes, volts=np.resize([3, 1, 2], 991))
    name = "sigma" if family == "lognormal" else "shape"
    model = crm.Model(family, steps=cycle, cumulative=rule, lag=lag, scale="volts", **{name: "1"})
    long = model.replace(steps=written, lag=np.resize(lag, 990))
    values = {name: form, "log_scale": [9, -0.4]}
    times = np.array([5, 24, 25, 49.5, 792, 793, 801, 825, 2400, 3011.2, 7900])
    ours, theirs = model.given(values), long.given(values)
    assert ours.cumulative_hazard(times) == pytest.approx(theirs.cumulative_hazard(times), 1e-8, 0)
    assert ours.hazard(times) == pytest.approx(theirs.hazard(times), 1e-8, 0)
    data = theirs.simulate(40, 7000, seed=1)
    assert ours.loglik(data) == pytest.approx(theirs.loglik(data), rel=1e-8)


def test_risk_over_many_sloping_cycles():
    given = crm.Model(steps=DAY, rate="kelvin").given({"shape": 2.5, "log_rate": [-40, 0.06]})
    nodes, weights = np.polynomial.legendre.leggauss(30)
    time = np.add.outer(6.0 * np.arange(2001), 3 + 3 * nodes)
    hazard = (
        2.5 * time**1.5 * np.exp(-40 + 0.06 * np.interp(time % 24, [0, 12, 24], [300, 360, 300]))
    )
    assert given.cumulative_hazard(12006) == pytest.approx(3 * (hazard @ weights).sum(), rel=1e-8)


@pytest.mark.parametrize("rule", ["risk", "exposure"])
@pytest.mark.parametrize("log_life", [4, 6.5, 8])
def test_mean_life_and_causes_under_a_cycle(rule, log_life):
    cycle = crm.Ramps(time=[0, 6, 24], volts=[0, 2, 0]).repeat()
    model = crm.Model(steps=cycle, cumulative=rule, competing=True, scale="volts")
    given = model.given(
        {
            "a:shape": 1.5,
            "a:log_scale": [log_life + 1, -1],
            "b:shape": 3,
            "b:log_scale": [log_life, 0],
        }
    )
    nodes, weights = np.polynomial.legendre.leggauss(8)
    time = np.add.outer(3.0 * np.arange(np.exp(log_life)), 1.5 + 1.5 * nodes)
    survival = given.survival(time)
    assert given.mean_life() == pytest.approx(1.5 * (survival @ weights).sum(), rel=1e-4)
    half = len(time) // 5
    by_b = 1.5 * ((given.hazard(time, cause="b") * survival) @ weights)[:half].sum()
    assert given.cumulative_incidence(3.0 * half)[1] == pytest.approx(by_b, abs=1e-4)


def test_a_stress_that_is_switched_off_does_no_damage():
    given = POWER.given({"shape": 2, "log_scale": [12, -3]})
    duty = crm.Steps(at=[8], volts=[2, 0]).repeat(24)
    assert given.survival(24_000, steps=duty) == pytest.approx(
        given.survival(8000, at={"volts": 2})
    )
    assert given.equivalent_stress(duty) == pytest.approx(2 / 3 ** (1 / 3))


def test_the_stress_of_equal_damage():
    mean = integrate.quad(speed, 300, 360, epsrel=1e-12)[0] / 60
    assert speed(HEAT.given(HEAT_VALUES).equivalent_stress(DAY)) == pytest.approx(mean, rel=1e-8)
    with pytest.raises(crm.ModelError, match="repeat"):
        HEAT.given(HEAT_VALUES).equivalent_stress(crm.Steps(at=[8], kelvin=[300, 330]))


@pytest.mark.parametrize("kind", [crm.Ramps, crm.Steps])
def test_a_long_log(kind):
    rng, time = np.random.default_rng(1), np.arange(20_001) / 4
    kelvin = 320 + 15 * np.sin(time / 3.8) + rng.normal(0, 4, len(time))
    log = kind.read({"time": time, "kelvin": kelvin}).repeat(5000)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    along = kelvin[:-1, None] + np.diff(kelvin)[:, None] * (1 + nodes) / 2 * (kind is crm.Ramps)
    exposure = (speed(along) @ weights / 8).cumsum()
    given = HEAT.given(HEAT_VALUES)
    expected = np.array([exposure[0], exposure[6002], 3 * exposure[-1] + exposure[99]]) ** 2
    assert given.cumulative_hazard([0.25, 1500.75, 15025], steps=log) == pytest.approx(
        expected, 1e-8, 0
    )
    assert given.survival(given.quantile(0.1, steps=log), steps=log) == pytest.approx(0.9)
    scale = 5000 / exposure[-1]
    assert given.mean_life(steps=log) == pytest.approx(scale * special.gamma(1.5), rel=2e-3)


def test_a_fit_to_two_ramps_is_that_of_two_weibulls():
    ramps = {"slow": crm.Ramps([0, 400], volts=[0, 50]), "fast": RAMP}
    model = POWER.replace(steps=ramps)
    data = model.given({"shape": 1.5, "log_scale": [12, -3]}).simulate(60, seed=1)
    mle, plain = model.mle(data), crm.Model(scale="profile").mle(data)
    shape, power = mle.params["shape"], -mle.params["log_scale[log(volts)]"]
    assert mle.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert shape * (power + 1) == pytest.approx(plain.params["shape"], rel=1e-5)
    posterior = model.sample(data, seed=1)
    assert posterior.predictive_check(100).flagged == []
    with warned("extrapolation to volts = 5"):  # which the ramps passed with no failure
        lives = [fit.quantile(0.1, at={"volts": 5}).iloc[0] for fit in (mle, posterior)]
    assert lives[1]["lower"] < lives[0]["estimate"] < lives[1]["upper"]
    with warned("extrapolation to volts = 45"):
        mle.survival(1, at={"volts": 45})


def test_fitting_over_many_cycles_under_risk():
    cycle = crm.Steps(at=[8], volts=[3, 1]).repeat(24)
    written = crm.Steps(
        np.add.outer(24 * np.arange(80), [8, 24]).ravel(), volts=np.resize([3, 1], 161)
    )
    model = crm.Model(steps=cycle, lag=2, shape="1", scale="volts")
    data = model.given({"shape": 2, "log_scale": [8, -0.4]}).simulate(50, 1900, seed=1)
    assert model.mle(data).params.to_numpy() == pytest.approx(
        model.replace(steps=written).mle(data).params, rel=1e-5
    )


@pytest.mark.parametrize("interval", ["auto", "likelihood", "wald"])
def test_bounds_under_a_cycle_that_only_switches_off(interval):
    """On for 8 hours a day, a unit is as old as its hours on, and the bounds must say so."""
    model = crm.Model(cumulative="exposure", scale="log(volts)")
    truth = model.given({"shape": 2, "log_scale": [12, -3]})
    mle = model.mle(truth.simulate(20, seed=1, covariates={"volts": [5, 10]}))
    duty = {"steps": crm.Steps(at=[8], volts=[2, 0]).repeat(24), "interval": interval}
    held = {"at": {"volts": 2}, "interval": interval}
    with unwarned():
        lives = mle.quantile([0.01, 0.5], **duty)
        for limit in LIMITS:
            on = 8 * (lives[limit] // 24) + np.minimum(lives[limit] % 24, 8)
            assert mle.survival(on, **held)[limit].tolist() == pytest.approx([0.99, 0.5], abs=1e-4)
        assert mle.mean_life(**duty)[LIMITS].to_numpy() == pytest.approx(
            3 * mle.mean_life(**held)[LIMITS].to_numpy(), rel=2e-3
        )


def test_simulation_is_exact():
    lives = POWER.given({"shape": 1.5, "log_scale": [12, -3]}).simulate(4000, seed=1)["time"]
    assert (
        stats.kstest(lives, stats.weibull_min(6, scale=(32 * np.exp(12)) ** 0.25).cdf).pvalue > 0.01
    )


@pytest.mark.parametrize("method", ["mle", "build"])
def test_designs_that_cannot_tell_the_parameters_apart(method):
    data = POWER.given({"shape": 1.5, "log_scale": [12, -3]}).simulate(30, seed=1)
    two = crm.Ramps(time=[0, 10, 15], kelvin=[300, 350, 380], volts=[1, 1, 2])
    late = POWER.replace(steps=two, scale="arrhenius(kelvin) + log(volts)")
    for model, names in ((POWER, "shape"), (late, "log_scale")):
        with warned(f"The parameters {names}"):
            getattr(model, method)(data)


@pytest.mark.parametrize(
    "settings",
    [
        {"cure": "mass + age"},
        {"cure": "mass", "rate": "step + age"},
        {"cure": "mass + age", "rate": "log(volts)"},
        {"cure": True, "rate": "step + mass + age"},
        {"cure": True, "shape": "mass + age", "scale": "step"},
    ],
)
def test_designs_that_can_tell_them_apart_are_not_warned_of(settings):
    steps = crm.Steps(at=[10], volts=[2, 3])
    rng = np.random.default_rng(1)
    truth = crm.Model(steps=steps, shape="1", cure=True).given(
        {"shape": 1.5, "rate": [0.01, 0.05], "cure": 0.3}
    )
    data = truth.simulate(300, end=60, seed=1).assign(
        mass=rng.normal(size=300), age=rng.normal(size=300)
    )
    used = [name for name in ("mass", "age") if name in str(settings)]
    fit = crm.Model(steps=steps, **{"shape": "1"} | settings).mle(data[["time", "event", *used]])
    assert not fit.warnings


def test_what_is_refused():
    with pytest.raises(crm.ModelError, match="ramp has no constant level"):
        POWER.replace(lag=1)
    with pytest.raises(crm.ModelError, match="life-stress law"):
        crm.Model(steps=RAMP)
    with pytest.raises(crm.ModelError, match="after the change at 24 extends beyond"):
        crm.Model(steps=crm.Steps(at=[8]).repeat(24), lag=9)
    with pytest.raises(crm.ModelError, match="at least the last time"):
        RAMP.repeat(50)
    with pytest.raises(crm.ModelError, match="must rise"):
        crm.Ramps(time=[0, 5, 3], volts=1)
    with warned("taken as a stress"):
        crm.Steps(at=[8], repeat=24)
