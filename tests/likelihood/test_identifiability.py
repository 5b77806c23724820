"""Designs that confound the shape with the slope, and the advice that goes with them."""

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import stated_prior
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.likelihood.variance_inflation import inflations
from tests.support import CASES, unwarned

WORDS = "cannot separate the shape from the slope"
KELVIN = np.array([358.15, 378.15, 398.15])
STEPS = crm.Steps(at=[500, 750], kelvin=KELVIN)
MODEL = crm.Model(steps=STEPS, cumulative="exposure", scale="arrhenius(kelvin)")
SLOPE = "log_scale[arrhenius(kelvin)]"
TRUTH = {"shape": 3, "log_scale": [-5.68, 0.4]}
DATA = crm.read(CASES / "three_steps.csv", time="Hours")


def mle(model, data):
    with unwarned():
        return model.mle(data)


def confounding(fit):
    return [note for note in fit.warnings if WORDS in note]


def inflation(fit):
    record = fit._record
    (found,) = inflations(record.likelihood, record.typical)
    return found


def test_the_inflation_is_that_of_a_weibull_in_closed_form():
    fit = mle(MODEL.replace(cumulative="risk", shape="1"), DATA)
    shape, intercept, slope = fit.params
    time = DATA.query("event == 1")["time"].to_numpy()
    x = 1 / (8.617333262e-5 * KELVIN[np.searchsorted([500, 750], time)])
    z = shape * (np.log(time) - intercept - slope * x)
    score = np.array([1 + z, -shape + 0 * x, -shape * x])
    information = score @ score.T
    variance = np.linalg.inv(information)[2, 2]
    found = inflation(fit)
    assert found.factor == pytest.approx(variance / np.linalg.inv(information[1:, 1:])[1, 1], 1e-3)
    assert found.log_acceleration_se == pytest.approx(np.ptp(x) * variance**0.5, 1e-3)


@pytest.mark.parametrize("inspections", [None, np.arange(125, 1001, 125)])
def test_a_large_test_agrees_with_the_hessian_and_is_quiet(inspections):
    data = MODEL.given(TRUTH).simulate(3000, 1000, seed=1, inspections=inspections)
    free = MODEL.mle(data)
    fixed = MODEL.replace(shape=free.params["shape"]).mle(data)
    # The two are different estimates of one information, and this one uses 500 of the failures.
    assert inflation(free).factor == pytest.approx((free.se / fixed.se)[SLOPE] ** 2, rel=0.25)
    assert inflation(free).factor > 4


@pytest.mark.parametrize("cumulative", ["risk", "exposure"])
def test_the_inflation_is_the_same_for_any_units_and_for_a_rate(cumulative):
    model = MODEL.replace(cumulative=cumulative, shape="1")
    other = model.replace(
        steps=crm.Steps(at=[30000, 45000], kelvin=KELVIN), rate="I(1000 / kelvin)"
    )
    first = inflation(mle(model, DATA))
    second = inflation(mle(other, DATA.assign(time=60 * DATA["time"])))
    assert second[2:] == pytest.approx(first[2:], rel=1e-3)


@pytest.mark.parametrize("cumulative", ["risk", "exposure"])
@pytest.mark.parametrize(
    "family",
    [
        "weibull",
        "lognormal",
        "loglogistic",
        "gompertz",
        "birnbaum_saunders",
        "generalized_exponential",
    ],
)
def test_evenly_rising_steps_are_warned_of_in_every_family(family, cumulative):
    form = "sigma" if family == "lognormal" else "shape"
    model = MODEL.replace(family=family, cumulative=cumulative, **{form: "1"})
    (note,) = confounding(mle(model, DATA))
    assert f"{form} is confounded with {SLOPE}" in note
    assert f"Model({form}=" in note
    assert "model.sample(data) with a prior on either" in note
    assert "second schedule" in note


@pytest.mark.parametrize(
    "steps",
    [
        crm.Ramps([0, 1000], kelvin=[358, 398]),
        crm.Steps(at=[500, 750], kelvin=KELVIN).repeat(1000),
    ],
)
def test_so_are_a_ramp_and_one_slow_cycle(steps):
    model = MODEL.replace(steps=steps)
    assert confounding(mle(model, model.given(TRUTH).simulate(30, 990, seed=1)))


@pytest.mark.parametrize("priors", [None, {"shape": "Between(2, 4)"}])
def test_an_mle_at_a_boundary_is_warned_of(priors):
    times = [447, 457, 466, 474, 480, 482, 485, 488, 503, 508, 514, 516]
    data = {"time": [*times, 520], "event": [1] * 12 + [0], "count": [1] * 12 + [8]}
    steps = crm.Steps(at=[300, 450], volts=[3, 4, 5])
    fit = mle(MODEL.replace(steps=steps, scale="log(volts)", priors=priors), data)
    assert "shape" in fit.at_boundary
    assert confounding(fit)
    assert any("with a prior" in note for note in fit.warnings) == (priors is None)


def test_each_mode_has_its_own_warning():
    data = pd.concat([DATA.assign(cause=cause) for cause in "ab"], ignore_index=True)
    data["cause"] = data["cause"].where(data["event"] == 1)
    model = MODEL.replace(competing=True, priors={"a:shape": "Between(2, 4)"})
    first, second = confounding(mle(model, data.drop(columns="Serial")))
    assert "ignores your prior for a:shape" in first
    assert f"b:shape is confounded with b:{SLOPE}" in second
    assert "your prior" not in second


def test_designs_that_separate_them_are_quiet():
    two = MODEL.replace(steps={"slow": STEPS, "fast": crm.Steps(at=[100, 200], kelvin=KELVIN)})
    two.mle(two.given(TRUTH).simulate(30, 1000, 1, covariates={"profile": ["slow", "fast"]}))
    constant = MODEL.replace(steps=None)
    constant.mle(constant.given(TRUTH).simulate(30, 1000, 1, covariates={"kelvin": KELVIN}))
    MODEL.replace(shape=3).mle(DATA)
    MODEL.replace(family="exponential").mle(DATA)


def test_exact_confounding_gives_one_warning():
    model = MODEL.replace(steps=crm.Ramps([0, 100], volts=[0, 50]), scale="log(volts)")
    data = model.given({"shape": 1.5, "log_scale": [12, -3]}).simulate(30, seed=1)
    (note,) = confounding(mle(model, data))
    assert "exactly as well" in note


@pytest.mark.parametrize("priors", [{"shape": "Between(2, 4)"}, {SLOPE: "Between(0.3, 0.5)"}])
def test_a_stated_prior_is_not_asked_for(priors):
    with unwarned():
        fit = MODEL.replace(priors=priors).sample(DATA, seed=1)
    (note,) = confounding(fit)
    assert f"depend on your prior for {next(iter(priors))}" in note
    assert not any("priors=" in note for note in fit.warnings)


def test_a_prior_on_something_else_leaves_the_advice():
    with unwarned():
        fit = MODEL.replace(priors={"log_scale[Intercept]": "Normal(0, 10)"}).sample(DATA, seed=1)
    assert "State a prior on either" in confounding(fit)[0]


@pytest.mark.parametrize("priors", [None, {"sd": "Between(0.1, 0.5)"}])
def test_few_lots_ask_for_a_prior_only_if_there_is_none(priors):
    model = MODEL.replace(scale="arrhenius(kelvin) + (1|lot)", priors=priors)
    fit = mle(model, DATA.assign(lot=list("ab") * 8))
    (note,) = (note for note in fit.warnings if "2 lots" in note)
    assert ("priors=" in note) == (priors is None)
    assert confounding(fit)


@pytest.mark.parametrize(
    "key", ["shape", "b:shape", "log_scale", "a:log_scale", SLOPE, f"b:{SLOPE}"]
)
def test_stated_priors_are_those_that_the_sampler_uses(key):
    data = crm.read({"time": [600, 800], "event": [1, 1], "cause": ["a", "b"]})
    model = MODEL.replace(competing=True, priors={key: "Gamma(2, 1)"})
    layout = Likelihood.bind(model._spec, data).layout
    used = [n for block in layout.blocks for n in block.names if stated_prior(layout, block, n)]
    assert with_stated_priors(layout) == used != []
