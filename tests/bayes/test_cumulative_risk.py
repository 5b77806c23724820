"""`CumulativeRisk`, in users' own models."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_crm as crm
from tests.cases import FAMILIES, Case
from tests.support import assert_printed

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")
VALUES = {"steps": crm.Steps(at=[10]), "lag": 5, "shape": [2, 1.3], "rate": [0.005, 0.08]}


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def test_the_reference_curve():
    life, times = crm.CumulativeRisk.dist(**VALUES), [8, 12, 20]
    survival = -np.expm1(pm.logcdf(life, times).eval())
    assert_printed(survival, "0.72614904 0.47060363 0.07713587")
    assert_printed(
        np.exp(pm.logp(life, times).eval()) / survival, "0.08000000 0.15373908 0.25547143"
    )
    assert pm.logp(life, -1).eval() == pm.logcdf(life, 0).eval() == -np.inf


@pytest.mark.parametrize(
    ("family", "rule"), [*((f, "risk") for f in FAMILIES), ("weibull", "exposure")]
)
def test_a_model_of_one_s_own_has_the_same_likelihood(family, rule):
    case = Case(family, "lag", "cure", "covariate", rule)
    data = case.data(30, end=np.linspace(3, 12, 30))
    names = [name for name in (case.form, case.level) if name]
    values = {
        name: np.array([[case.values(0, j, 0, x, 0)[name] for j in range(3)] for x in data["x"]])
        for name in names
    }
    values |= {"shape": 1.5} if rule == "exposure" else {}
    with pm.Model() as model:
        crm.CumulativeRisk(
            "life",
            family,
            steps=crm.Steps(at=[4, 7]),
            cumulative=rule,
            lag=1.2,
            cure=0.2,
            observed=data["time"],
            event=data["event"],
            **values,
        )
    assert model.logp().eval() == pytest.approx(case.given().loglik(data))


def test_censoring_far_in_the_tail():
    rate = pt.dscalar()
    for life in (
        crm.CumulativeRisk.dist(shape=3, rate=rate, end=10),
        pm.Censored.dist(crm.CumulativeRisk.dist(shape=3, rate=rate), None, 10),
    ):
        logp = pm.logp(life, 10.0)
        assert [logp.eval({rate: 1}), pytensor.grad(logp, rate).eval({rate: 1})] == pytest.approx(
            [-1000, -1000]
        )


def test_draws():
    drawn = pm.draw(crm.CumulativeRisk.dist(**VALUES, cure=0.2, size=5000), random_seed=1)
    truth = crm.Model(steps=VALUES["steps"], lag=5).given(
        {"shape": [2, 1.3], "rate": [0.005, 0.08]}
    )
    assert np.isinf(drawn).mean() == pytest.approx(0.2, abs=0.025)
    assert stats.kstest(drawn[np.isfinite(drawn)], lambda t: 1 - truth.survival(t)).pvalue > 0.001
    assert pm.draw(crm.CumulativeRisk.dist(**VALUES, end=12, size=100), random_seed=1).max() == 12


def test_mistakes():
    with pytest.raises(crm.ModelError, match=r"rate\[:, None\]"):
        crm.CumulativeRisk.dist(**VALUES | {"rate": np.ones(5)})
    with pytest.raises(crm.ModelError, match="needs rate"):
        crm.CumulativeRisk.dist(shape=1)
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        pm.logp(crm.CumulativeRisk.dist(shape=-1, rate=1), 1).eval()


def test_many_steps_give_what_few_do():
    steps, rates = crm.Steps(at=[2, 4, 6, 8, 10]), np.linspace(0.02, 0.1, 6)
    truth = crm.Model(steps=steps, shape="1", lag=1, cure=0.1).given({"shape": 1.4, "rate": rates})
    life = crm.CumulativeRisk.dist(steps=steps, shape=1.4, rate=rates, lag=1, cure=0.1)
    times = [1, 2.5, 7.5, 10.2, 30]
    assert np.exp(pm.logp(life, times).eval()) == pytest.approx(truth.density(times))


@pytest.mark.parametrize("cure", [0, 0.3])
def test_a_missing_time_says_nothing(cure):
    times, events = np.array([3.0, np.nan, 5, 9]), np.array([1, np.nan, 1, 0])
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        crm.CumulativeRisk("t", shape=2, scale=6, cure=cure, observed=times, event=events)
    law = stats.weibull_min(2, scale=6)
    expected = np.log([*(1 - cure) * law.pdf([3, 5]), cure + (1 - cure) * law.sf(9)])
    point = {model.value_vars[0].name: np.log([20.0])}
    seen = model.compile_logp(model.observed_RVs, sum=False)(point)[0]
    assert seen == pytest.approx(expected)
    assert model.compile_logp(model.free_RVs, jacobian=False)(point) == pytest.approx(
        law.logpdf(20)
    )


@pytest.mark.parametrize(
    "held", [np.array, lambda x: pm.Data(f"d{x[0]}", np.array(x), dims="unit")]
)
def test_it_resizes_with_set_data(held):
    with pm.Model(coords={"unit": range(3)}) as model:
        scale = pm.Data("scale", [1e3, 1e3, 1e3], dims="unit")
        life = crm.CumulativeRisk(
            "t",
            shape=9,
            scale=scale,
            observed=held([3.0, 5, 9]),
            event=held([1, 0, 0]),
            dims="unit",
        )
        assert pm.draw(life, random_seed=1) == pytest.approx([9, 5, 9])
        new = {"scale": [1e3] * 4, "d3.0": [9.0] * 4, "d1": [0] * 4}
        pm.set_data({k: v for k, v in new.items() if k in model}, coords={"unit": range(4)})
        assert pm.draw(life, random_seed=1) == pytest.approx([9] * 4)


def test_total_size_scales_the_density():
    with pm.Model() as model:
        crm.CumulativeRisk("t", "exponential", rate=2, observed=[1, 3], event=[1, 0], total_size=10)
    assert model.logp().eval() == pytest.approx(5 * (np.log(2) - 8))


@pytest.mark.parametrize("end", [None, 420])
def test_survivors_are_drawn_at_the_end_and_a_failure_there_keeps_its_density(end):
    time, event = np.array([100.0, 420, 420, 300]), np.array([1, 1, 0, 0])
    with pm.Model():
        life = crm.CumulativeRisk("life", shape=2, scale=900, observed=time, event=event, end=end)
    assert pm.draw(life, 50, random_seed=1).max(axis=0).tolist() == [420, 420, 420, 300]
    weibull = stats.weibull_min(2, scale=900)
    expected = np.where(event, weibull.logpdf(time), weibull.logsf(time))
    assert pm.logp(life, time).eval(mode="FAST_COMPILE") == pytest.approx(expected)
