"""`Model.build` and `to_arviz`, with the usual calls of PyMC and ArviZ."""

import os
import subprocess
import sys

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.target import log_posterior, make_target
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.values import coefficients
from tests.support import BULBS, SOLAR, assert_share_below, unwarned

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")
LAGGED = crm.Model(steps=BULBS, lag=8, shape="1")
LAW = crm.Model(steps=BULBS, cumulative="exposure", scale="log(volts)")
MODELS = {
    "ordered": (
        crm.Model(
            steps=BULBS,
            shape="1",
            priors={"rate_ratio": "Beta(2, 1)", "scale[2]": "Gamma(2, 0.02)"},
        ),
        "light_bulbs",
    ),
    "B-life": (
        crm.Model(
            steps=BULBS, shape="1", rate="log(volts)", priors={"B10 at volts=2": "Between(20, 900)"}
        ),
        "light_bulbs",
    ),
    "gammas": (LAGGED.replace(lag="estimate", cure=True), "light_bulbs"),
    "law": (LAW.replace(lag="estimate"), "light_bulbs"),
    "scale": (LAGGED.replace(scale="step", shape="step"), "light_bulbs"),
    "mean": (crm.Model("exponential", scale="1"), "light_bulbs"),
    "mixed": (LAGGED.replace(priors={"rate[2]": "Uniform(0, 0.1)"}), "light_bulbs"),
    "one gamma": (LAGGED.replace(priors={"rate[2]": "Gamma(1, 10)"}), "light_bulbs"),
    "stated": (
        LAW.replace(lag="estimate", priors={"log_scale": "Cauchy(0, 9)", "lag": "Normal(5, 9)"}),
        "light_bulbs",
    ),
    "forms": (crm.Model("lognormal", sigma="log(kv)", scale="log(kv)"), "pet_film"),
    "cure": (crm.Model(cure="treatment", rate="treatment"), "ovarian"),
    "latent": (crm.Model(rate="kv", latent="kv"), "insulating_oil"),
    "modes": (crm.Model(steps=SOLAR, shape="1", competing=True), "solar_lighting"),
}


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), unwarned():
        yield


@pytest.fixture(scope="module")
def posterior():
    with unwarned():
        return LAGGED.sample(crm.datasets.load("light_bulbs"), draws=150, chains=2, seed=1)


def test_the_named_model_is_the_textbook_s(bulbs):
    built = MODELS["gammas"][0].build(bulbs, named=True)
    kinds = {rv.name: rv.owner.op.name for rv in built.basic_RVs}
    assert kinds == {
        "shape": "gamma", "rate": "gamma", "cure": "beta", "lag": "uniform", "time": "lifetime"
    }  # fmt: skip
    assert (built.coords["step"], built.potentials) == ((1, 2), [])


@pytest.mark.parametrize("name", MODELS)
def test_the_named_model_has_the_sampled_density(name):
    model, data = MODELS[name][0], crm.datasets.load(MODELS[name][1])
    fit, built = model.sample(data, draws=40, chains=1, seed=1), model.build(data, named=True)
    likelihood, idata = fit._record.likelihood, fit.to_arviz(predictive=True)
    target = make_target(likelihood, assign(likelihood))
    logp, values = (
        built.compile_logp(),
        built.compile_fn(built.replace_rvs_by_values(built.free_RVs), inputs=built.value_vars),
    )
    start = built.initial_point()
    cuts = np.cumsum([x.size for x in start.values()])

    def point(flat):
        parts = zip(start.items(), np.split(flat, cuts[:-1]), strict=True)
        return {key: part.reshape(x.shape) for (key, x), part in parts}

    def free(flat):
        params = np.concatenate([np.ravel(x) for x in values(point(flat))])
        coef = coefficients(likelihood.layout, dict(zip(fit.params.index, params, strict=True)))
        return target.density.pack(coef)

    gaps, moves = [], 1e-5 * np.eye(cuts[-1])
    for flat in np.random.default_rng(1).normal(0, 0.4, (4, cuts[-1])):
        slopes = [(free(flat + move) - free(flat - move)) / 2e-5 for move in moves]
        ours = log_posterior(NUMPY, free(flat), target) + np.linalg.slogdet(slopes)[1]
        gaps.append((logp(point(flat)) - ours, ours))
    assert np.ptp(gaps, axis=0)[0] < 1e-5 + 1e-9 * np.abs(gaps).max()
    assert np.isfinite(logp(start))
    slopes = [(logp(point(flat + move)) - logp(point(flat - move))) / 2e-5 for move in moves]
    assert built.compile_dlogp()(point(flat)) == pytest.approx(slopes, rel=1e-4, abs=1e-3)

    theirs = pm.stats.compute_log_prior(idata, model=built, extend_inferencedata=False)
    for key in set(theirs.data_vars) & {"shape", "1:shape", "cure", "lag", "weight"}:
        gap = theirs[key].values.reshape(40, -1).sum(axis=1) - idata["log_prior"][key].values[0]
        assert np.ptp(gap) < 1e-6


@pytest.mark.parametrize("named", [False, True])
def test_pymc_takes_the_posterior(posterior, bulbs, named):
    with LAGGED.build(bulbs, named=named):
        times = pm.sample_posterior_predictive(posterior.idata, random_seed=1, progressbar=False)
        terms = pm.compute_log_likelihood(
            posterior.idata, extend_inferencedata=False, progressbar=False
        )
    failed = (times["posterior_predictive"]["time"] <= 96).values.sum(axis=-1)
    assert failed.mean() == pytest.approx(64 * (1 - posterior.survival(96)["estimate"][0]), abs=1)
    expected = posterior.idata["log_likelihood"]["time"].values
    assert terms["time"].values == pytest.approx(expected)


def test_the_plain_model_of_other_data_follows_the_parameters(posterior, bulbs):
    with LAGGED.build(bulbs.assign(time=bulbs["time"] * 3)):
        times = pm.sample_posterior_predictive(posterior.idata, random_seed=1, progressbar=False)
    assert (times["posterior_predictive"]["time"] <= 96).mean() == pytest.approx(0.53, abs=0.03)


@pytest.mark.parametrize("named", [False, True])
def test_each_unit_has_its_own_term(bulbs, named):
    data = bulbs.assign(count=2, entry=np.linspace(0, 5, 64))
    built = LAGGED.build(data, named=named)
    point = {key: 0.3 + 0 * value for key, value in built.initial_point().items()}
    terms = built.compile_logp(built.observed_RVs, sum=False)(point)[0]
    values = built.replace_rvs_by_values([built["shape"], built["rate"]])
    params = dict(
        zip(
            ("shape", "rate"), built.compile_fn(values, inputs=built.value_vars)(point), strict=True
        )
    )
    assert terms.shape == (128,)
    assert terms.sum() == pytest.approx(LAGGED.given(params).loglik(data))


@pytest.mark.parametrize("named", [False, True])
def test_prior_draws(bulbs, named):
    model = crm.Model(scale="1", priors={"shape": "Gamma(20, 10)"})
    with model.build(bulbs, named=named):
        drawn = pm.sample_prior_predictive(300, random_seed=1)
    shape, scale = (drawn["prior"][name].values.ravel() for name in ("shape", "scale"))
    typical = stats.gmean(bulbs["time"][bulbs["event"] == 1])
    assert stats.kstest(shape, stats.gamma(20, scale=0.1).cdf).pvalue > 0.001
    assert stats.kstest((typical / scale) ** shape, stats.gamma(0.5, scale=1e3).cdf).pvalue > 0.001
    assert drawn["prior_predictive"]["time"].max() <= 140


@pytest.mark.parametrize("name", ["gammas", "law", "scale", "mean", "latent", "modes"])
def test_the_named_model_starts_near_the_data(name):
    """At the default priors' means the log-likelihood is far lower, and chains stick there."""
    model, data = MODELS[name][0], crm.datasets.load(MODELS[name][1])
    start = model.build(data, named=True).point_logps()["time"]
    assert start > model.mle(data).loglik - 5 * len(data)


def test_do_and_find_map(bulbs):
    flat = {"shape": "Uniform(0, 10)", "rate": "Uniform(0, 0.1)"}
    built = LAGGED.replace(priors=flat).build(bulbs, named=True)
    assert pm.find_MAP(model=built, progressbar=False)["shape"] == pytest.approx(1.3712, abs=2e-3)
    found = pm.find_MAP(model=pm.do(built, {"shape": 1.0}), progressbar=False)
    assert found["rate"] == pytest.approx([0.007583, 0.023847], rel=2e-3)  # the exponential's MLE


def test_second_derivatives(bulbs):
    built = crm.Model("exponential", priors={"rate": "Gamma(2, 9)"}).build(bulbs, named=True)
    curvature = built.compile_d2logp(negate_output=False)({"rate_log__": np.log(0.01)})
    assert curvature[0, 0] == pytest.approx(-0.01 * (9 + bulbs["time"].sum()))


def test_other_observations_are_refused(bulbs):
    built = pm.observe(LAGGED.build(bulbs, named=True), {"time": bulbs["time"].to_numpy() / 2})
    with pytest.raises(ValueError, match="call model.build again"):
        built.compile_logp()(built.initial_point())


def test_sampling_the_named_model(bulbs):
    ours = LAW.sample(bulbs, draws=5000, seed=1).draws
    with pytensor.config.change_flags(mode="NUMBA"), LAW.build(bulbs, named=True):
        theirs = pm.sample(chains=2, random_seed=1, nuts_sampler="nutpie", progressbar=False)
    draws = [theirs["posterior"]["shape"].values, theirs["posterior"]["log_scale"].values[..., 1]]
    for name, drawn in zip(("shape", "log_scale[log(volts)]"), draws, strict=True):
        for share in (0.1, 0.5, 0.9):
            assert_share_below(drawn, ours[name].quantile(share), share, 600)


def test_a_slash_in_a_cause_and_a_fresh_process(solar, tmp_path):
    data = solar.assign(cause=solar["cause"].map({"1": "I/O", "2": "cap"}))
    models = [MODELS["modes"][0].replace(scale="step").build(data, named=n) for n in (False, True)]
    assert all("I∕O:shape" in model.named_vars for model in models)
    (tmp_path / "models").write_bytes(cloudpickle.dumps(models))
    code = """if True:
        import pickle
        for model in pickle.load(open("models", "rb")):
            print(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))"""
    flags = {**os.environ, "PYTENSOR_FLAGS": "mode=FAST_COMPILE,cxx="}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=flags)
    expected = [float(model.compile_logp()(model.initial_point())) for model in models]
    assert list(map(float, printed.split())) == pytest.approx(expected)


def test_the_draws_for_plots(posterior):
    tree = posterior.to_arviz(predictive=True, for_plots=True)
    names = set(posterior.idata["posterior"].data_vars) - {"z", "rate"} | {"log_rate"}
    assert set(tree["posterior"].data_vars) == set(tree["prior"].data_vars) == names
    rates = posterior.idata["posterior"]["rate"].values
    assert tree["posterior"]["log_rate"].values == pytest.approx(np.log(rates))
    assert np.isfinite(tree["prior"]["log_rate"].values).all()  # where the rate itself underflows


def test_the_predictive_groups(posterior):
    idata = posterior.to_arviz(predictive=True)
    times = idata["posterior_predictive"]["time"].values
    assert times.max() == 140
    survival = posterior.survival(139.99)["estimate"][0]
    assert (times == 140).mean() == pytest.approx(survival, abs=0.015)
    shape = idata["prior"]["shape"].values.ravel()
    assert stats.kstest(shape, stats.gamma(0.25, scale=40).cdf).pvalue > 0.001
    logs = stats.gamma(0.25, scale=40).logpdf(idata["posterior"]["shape"])
    assert idata["log_prior"]["shape"].values == pytest.approx(logs)
    if hasattr(az, "psense_summary"):
        assert (az.psense_summary(idata, var_names="~z")["prior"] < 0.05).all()
        assert (az.psense_summary(idata, var_names="shape")["likelihood"] > 0.05).all()
        with pytest.warns(UserWarning, match="No status variable"):  # its plot would be wrong
            az.plot_ppc_censored(idata, num_samples=3)
        az.plot_prior_posterior(idata, var_names="shape")
    else:
        assert az.psens(idata, component="likelihood", var_names=["shape", "rate"])["shape"] > 0.05
        az.plot_ppc(idata, num_pp_samples=3)
        az.plot_dist_comparison(idata, var_names=["shape"])
