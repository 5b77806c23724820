"""Demonstrations planned from a posterior or from priors."""

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from tests.support import CASES, unwarned, warned

KELVIN = [358.15, 378.15, 398.15]
USE, HOT = {"kelvin": 328.15}, {"kelvin": 378.15}


@pytest.fixture(scope="module")
def conjugate():
    """Return a posterior whose rate is Gamma(5, 5000)."""
    model = crm.Model("exponential", priors={"rate": "Gamma(1, 1000)"})
    return model.sample({"time": [1000] * 4, "event": 1}, draws=5000, seed=1)


def exact(exposure, mission=100):
    """Return the probability of a reliability of 0.9, after so much time with no failure."""
    return stats.gamma.cdf(-np.log(0.9) / mission, 5, scale=1 / (5000 + exposure))


@pytest.mark.parametrize("size", [{"n": 10}, {"duration": 20}])
def test_the_test_is_the_least_that_gives_the_claim_its_probability(conjugate, size):
    test = crm.plan_demonstration(0.9, 0.9, 100, truth=conjugate, **size)
    assert test.probability_before == pytest.approx(exact(0), abs=0.015)
    assert exact(test.n * test.duration) == pytest.approx(0.9, abs=0.01)
    assert 0.9 <= test.probability_after < 0.902
    assert "known" not in test.shows


def test_a_claim_that_is_already_probable_keeps_the_binomial_test(conjugate):
    test = crm.plan_demonstration(0.9, 0.9, 50, truth=conjugate)
    assert test.n == 22
    assert test.probability_after == pytest.approx(exact(22 * 50, 50), abs=0.005)
    assert "with no test" in test.shows


def test_a_stated_shape_sizes_the_test_and_is_judged(conjugate):
    with warned("does not reach 90%.*Leave out shape="):
        test = crm.plan_demonstration(0.9, 0.9, 100, duration=200, shape=4, truth=conjugate)
    assert test.n == 2
    assert test.probability_after == pytest.approx(exact(400), abs=0.015)


def test_a_test_that_can_hardly_be_passed_is_warned_of(conjugate):
    with warned("unlikely to be passed"):
        test = crm.plan_demonstration(0.9, 0.9, 200, n=10, truth=conjugate)
    exposure = test.n * test.duration
    assert exact(exposure, 200) == pytest.approx(0.9, abs=0.03)
    assert test.chance_of_passing == pytest.approx((5000 / (5000 + exposure)) ** 5, rel=0.1)


def test_a_claim_that_no_draw_meets_is_not_promised(conjugate):
    with warned("does not reach 90%"):
        test = crm.plan_demonstration(0.99999, 0.9, 100, truth=conjugate)
    assert test.shows.startswith("That does not show")


def test_a_pass_that_counts_against_the_claim():
    priors = {"shape": "Between(0.7, 5)", "log_scale[Intercept]": "Normal(0, 30)"}
    priors["log_scale[arrhenius(kelvin)]"] = "Normal(0, 30)"
    steps = crm.Steps(at=[500, 750], kelvin=KELVIN)
    model = crm.Model(steps=steps, cumulative="exposure", scale="arrhenius(kelvin)", priors=priors)
    with unwarned():
        posterior = model.sample(crm.read(CASES / "three_steps.csv", time="Hours"), seed=1)
    with warned("even lowers the probability"):
        test = crm.plan_demonstration(
            0.9, 0.9, 2000, duration=100, truth=posterior, use=USE, at=HOT
        )
    shape, intercept, slope = posterior.draws.to_numpy().T

    def survival(time, kelvin):
        return np.exp(-((time / np.exp(intercept + slope / (8.617333262e-5 * kelvin))) ** shape))

    holds, passes = survival(2000, **USE) >= 0.9, survival(test.duration, **HOT) ** test.n
    assert test.probability_before == pytest.approx(holds.mean())
    assert test.probability_after == pytest.approx(np.average(holds, weights=passes))
    assert test.chance_of_passing == pytest.approx(passes.mean())
    assert "hours each at kelvin = 378.15" in repr(test)
    assert "does not show a reliability of 0.9 over 2000 hours at kelvin = 328.15" in repr(test)
    in_use = crm.plan_demonstration(0.9, 0.9, 2000, n=12, truth=posterior, use=USE)
    passes = survival(in_use.duration, **USE) ** 12
    assert np.average(holds, weights=passes) == pytest.approx(0.9)
