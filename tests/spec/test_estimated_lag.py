"""What a lag for each change, or with a formula, accepts and refuses."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import unwarned

ONE = crm.Steps(at=[10], dose=[0, 4])
PULSE = crm.Steps(at=[10, 20], dose=[1, 4, 1])
LAW = {"log_rate": [-5, 0.5]}


def model(steps, lag, **options):
    return crm.Model("exponential", steps=steps, rate="dose", lag=lag, **options)


@pytest.mark.parametrize(
    ("steps", "lag", "options", "match"),
    [
        (PULSE, "age", {}, "bridge='exponential'"),
        (ONE.repeat(30), "age", {}, "bridge='exponential'"),
        (ONE, "estimated", {}, "lag must be 'estimate', 'step', a formula"),
        (ONE, "5", {}, "lag must be"),
        (ONE, "age + (1|lot)", {}, "not in that for lag"),
        (ONE, "age", {"priors": {"lag": "Uniform(0, 5)"}}, r"log_lag\["),
        (PULSE, "step", {"fixed": {"lag[1]": 11}}, "at most 10"),
    ],
)
def test_refusals(steps, lag, options, match):
    with pytest.raises(crm.ModelError, match=match):
        model(steps, lag, **options)


def test_each_lag_has_its_own_room():
    times = [12, 25, 60]
    expected = model(PULSE, [3, 40]).given(LAW).survival(times)
    assert model(PULSE, "step").given(LAW | {"lag": [3, 40]}).survival(times) == pytest.approx(
        expected
    )
    held = model(PULSE, "step", fixed={"lag[2]": 40}).given(LAW | {"lag[1]": 3})
    assert held.survival(times) == pytest.approx(expected)
    with pytest.raises(crm.ModelError, match=r"lag\[1\] must be"):
        model(PULSE, "step").given(LAW | {"lag": [11, 3]})


def test_a_formula_reads_the_stress_of_the_step_entered():
    given = model({"low": ONE, "high": crm.Steps(at=[10], dose=[0, 8])}, "log(dose)").given(
        LAW | {"log_lag": [np.log(24), -1]}
    )
    other = crm.Steps(at=[5], dose=[0, 2])
    expected = model(other, 12).given(LAW).survival([8, 30])
    assert given.survival([8, 30], steps=other) == pytest.approx(expected)
    assert given.survival(8, at={"dose": 0}) == pytest.approx(np.exp(-8 * np.exp(-5)))
    with pytest.raises(crm.ModelError, match="bridge='exponential'"):
        given.survival(8, steps=PULSE)


def test_a_crossover_warns_that_a_rise_and_a_fall_share_a_lag():
    groups = {"up": crm.Steps(at=[10], dose=[1, 4]), "down": crm.Steps(at=[10], dose=[4, 1])}
    truth = model(groups, 6).given({"log_rate": [-5.5, 0.7]})
    data = truth.simulate({"up": 150, "down": 150}, end=40, seed=1)

    def warns(steps, lag, **options):
        with unwarned():
            fit = model(steps, lag, **options).mle(data)
        return any("lag[1] is one lag for both" in note for note in fit.warnings)

    assert warns(groups, "step")
    assert not warns(groups, "estimate")
    assert not warns(groups, "step", fixed={"lag[1]": 6})
    assert not warns(groups | {"down": crm.Steps(at=[10], dose=[2, 3])}, "step")


def test_lags_by_change_apply_only_to_like_changes():
    given = model(PULSE, "step").given(LAW | {"lag": [3, 40]})
    longer = crm.Steps(at=[5, 30], dose=[1, 3, 2])
    expected = model(longer, [3, 40]).given(LAW).survival(50)
    assert given.survival(50, steps=longer) == pytest.approx(expected)
    for steps, match in [
        (crm.Steps(at=[5], dose=[4, 1]), "opposite direction"),
        (crm.Steps(at=[5, 50, 99], dose=[1, 4, 1, 4]), "each of 2 changes"),
        (crm.Steps(at=[5, 7], dose=[1, 4, 1]), "beyond the next change"),
    ]:
        with pytest.raises(crm.ModelError, match=match):
            given.survival(50, steps=steps)


def test_the_lag_of_a_change_that_was_not_reached_is_refused():
    data = model(PULSE, 2).given(LAW).simulate(50, end=18, seed=1)
    with pytest.raises(crm.DataError, match=r"before the change that has lag\[2\]"):
        model(PULSE, "step").mle(data)
