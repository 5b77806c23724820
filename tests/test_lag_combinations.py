"""The kinds of lag together with a change at time 0, in fits and comparisons."""

import numpy as np
import pytest
from scipy import optimize

import bayes_crm as crm
from tests.support import unwarned, warned

STEPS = crm.Steps(at=[0, 6], v=[1, 3, 2])
BY_STEP = crm.Model("exponential", steps=STEPS, rate="v", lag="step", bridge="exponential")


@pytest.fixture(autouse=True)
def _quietly():
    with unwarned():
        yield


@pytest.fixture(scope="module")
def data():
    truth = BY_STEP.given({"log_rate": [-5, 1.2], "lag": [2, 1]})
    return truth.simulate(40, 14, seed=1, covariates={"x": [-1, 1]})


@pytest.mark.parametrize("null", [{"lag": "estimate"}, {"fixed": {"lag[2]": 3}}])
def test_models_with_a_change_at_time_0_are_nested(data, null):
    small, large = BY_STEP.replace(**null).mle(data), BY_STEP.mle(data)
    result = crm.nested_test(small, large)
    assert result.statistic == pytest.approx(2 * (large.loglik - small.loglik), abs=1e-5)


@pytest.mark.parametrize("steps", [STEPS, crm.Steps(at=[6], v=[3, 2])])
def test_no_lag_is_nested_with_or_without_the_step_before_the_test(data, steps):
    small = BY_STEP.replace(steps=steps, lag=0, bridge="linear").mle(data)
    large = BY_STEP.replace(lag="estimate").mle(data)
    result = crm.nested_test(small, large, bootstrap=2, seed=1)
    assert result.statistic == pytest.approx(2 * (large.loglik - small.loglik), abs=1e-5)


def test_a_bayes_factor_for_a_fixed_slope_of_the_lag(data):
    steps = crm.Steps(at=[0], v=[1, 3])
    full = crm.Model("exponential", steps=steps, lag="x", fixed={"rate[1]": 0.02})
    sizes = {"draws": 300, "chains": 1, "seed": 1}
    fixed = full.replace(fixed={"rate[1]": 0.02, "log_lag[x]": 0}).sample(data, **sizes)
    factor = crm.bayes_factor(fixed, full.sample(data, **sizes))
    assert list(factor.priors) == ["log_lag[x]"]
    assert set(factor.shared_priors) == {"rate[2]", "log_lag[Intercept]"}


def dosed(before, **options):
    steps = {name: crm.Steps(at=[0], dose=[before, d]) for name, d in {"a": 2, "b": 4}.items()}
    return crm.Model("exponential", steps=steps, scale="log(dose)", **options)


def doses(model):
    given = model.given({"log_scale": [4, -2]})
    return given.simulate(60, 20, seed=1, covariates={"profile": ["a", "b"]})


def test_the_profile_of_a_long_lag_leaves_the_peak_at_a_slope_of_0():
    data = doses(dosed(1e-3, lag=2))
    time, dose = data["time"], data["profile"].map({"a": 2, "b": 4})

    def deviance(coef, lag):
        before, after = (np.exp(-coef[0]) * d ** -coef[1] for d in (1e-3, dose))
        inside = np.minimum(time, lag)
        hazard = before + (after - before) * inside / lag
        cumulative = inside * (before + hazard) / 2 + after * (time - inside)
        return -2 * np.sum(data["event"] * np.log(hazard) - cumulative)

    fit = dosed(1e-3, lag="estimate").mle(data)
    for lag, loglik in fit.profile("lag")[["lag", "loglik"]].to_numpy()[10::10]:
        assert loglik > -optimize.minimize(deviance, [4, -2], args=lag).fun / 2 - 1e-4
    # The ratio of the two rates owes little to the lag, so its interval is nearly symmetric.
    estimate, se, lower, _ = fit.summary().loc["log_scale[log(dose)]"]
    assert lower == pytest.approx(estimate - 1.96 * se, abs=0.1)


def test_a_tiny_dose_in_place_of_0_draws_a_warning():
    model = dosed(1e-9, lag=2)
    with warned("dose = 1e-09 looks like a substitute for 0"):
        model.build(doses(model))


def test_the_advice_for_a_rate_before_the_test_that_goes_to_0():
    model = crm.Model("exponential", steps=crm.Steps(at=[0], dose=[0, 1]), lag=4)
    data = model.given({"rate": [1e-6, 0.3]}).simulate(12, 10, seed=2)
    (warning,) = (text for text in model.mle(data).warnings if "No finite optimum" in text)
    assert "give rate[1] a known value with fixed=" in warning
    assert "life-stress law" not in warning


def test_a_flat_ridge_of_the_law_leaves_no_notch_in_a_band():
    """Units fail on both sides of these times, so the hazard cannot be 0 between them."""
    model = BY_STEP.replace(steps=crm.Steps(at=[0, 5], v=[0, 2, 1]))
    data = model.given({"log_rate": [-4, 1.2], "lag": [1, 3]}).simulate(12, 12, seed=1)
    assert model.mle(data).hazard(np.linspace(1, 3, 15))["lower"].min() > 0.03
