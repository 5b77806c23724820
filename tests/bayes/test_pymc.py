"""`CumulativeRisk` and `Model.build`, in users' own hands."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_crm as crm
from tests.cases import FAMILIES, Case
from tests.support import BULBS, assert_printed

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


def test_build_has_one_observed_term_for_each_unit(bulbs):
    model = crm.Model(steps=BULBS, lag=8, shape="1")
    built = model.build(bulbs.assign(count=2))
    assert [rv.name for rv in built.observed_RVs] == ["time"]
    z = np.array([0.3, -0.2, 0.5])
    terms = built.compile_logp(built.observed_RVs, sum=False)({"z": z})[0]
    params = {name: built[name].eval({built["z"]: z}) for name in ("shape", "rate")}
    assert terms.shape == (128,)
    assert terms.sum() == pytest.approx(2 * model.given(params).loglik(bulbs))


def test_build_draws_from_the_stated_prior(bulbs):
    with crm.Model(priors={"shape": "Gamma(2, 1)", "rate": "Gamma(3, 500)"}).build(bulbs):
        prior = pm.sample_prior_predictive(300, random_seed=1)
    assert (
        stats.kstest(prior.prior["rate"].values.ravel(), stats.gamma(3, scale=1 / 500).cdf).pvalue
        > 0.001
    )
    assert prior.prior_predictive["time"].max() == 140
