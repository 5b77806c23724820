"""Default priors, against the exact bounds that they should match, and priors given as ranges."""

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.priors.distributions import between
from bayes_crm.bayes.target import log_posterior, make_target
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from tests.support import assert_share_below, unwarned


def sample(model, data, **options):
    with unwarned():
        fit = model.sample(data, draws=5000, seed=1, progressbar=False, **options)
    return fit, fit.summary()[["ess_bulk", "ess_tail"]].min().min()


@pytest.mark.parametrize("empty", ["a", "c"])
def test_a_category_with_no_failures_gets_jeffreys_bound(empty):
    rows = {"time": [1, 0.4, 0.8, 1, 0.2, 0.5, 1], "event": [0, 1, 1, 0, 1, 1, 0]}
    lots = [empty, *"bbb", *"ca".replace(empty, "") * 3]
    data = rows | {"count": [30, 2, 2, 26, 4, 4, 22], "lot": lots}
    fit, _ = sample(crm.Model("exponential", rate="lot"), data)
    lower = fit.survival(1, at={"lot": empty})["lower"][0]
    assert 1 - lower == pytest.approx(stats.beta.ppf(0.975, 0.5, 30.5), rel=0.15)


def test_a_complete_lognormal_sample_gets_nearly_the_exact_bounds():
    logs = np.random.default_rng(0).normal(7, 0.8, 10)
    fit, _ = sample(crm.Model("lognormal"), {"time": np.exp(logs), "event": 1})
    ends = np.log(fit.quantile(0.1)[["lower", "upper"]].to_numpy()[0])
    ratio = (logs.mean() - ends) / (logs.std(ddof=1) / np.sqrt(10))
    tails = stats.nct.sf(ratio, 9, stats.norm.ppf(0.9) * np.sqrt(10))
    assert tails == pytest.approx([0.025, 0.975], abs=0.012)


def test_heavy_censoring_does_not_pull_sigma_down():
    data = crm.Model("lognormal").given({"sigma": 14, "scale": 1e17}).simulate(4000, 1e3, seed=0)
    fit, _ = sample(crm.Model("lognormal"), data)
    with unwarned():
        mle = crm.Model("lognormal").mle(data)
    assert abs(fit.draws["sigma"].median() - mle.params["sigma"]) < 0.25 * mle.se["sigma"]


SMALL = {
    "time": np.array([9, 5, 9, 1, 2, 4, 7.0]),
    "event": [0, 1, 0, 1, 1, 1, 1],
    "count": [8, 1, 5, 1, 1, 1, 1],
    "volts": np.array([2, 3, 3, 4, 4, 4, 4.0]),
}
RESCALED = SMALL | {"time": 3600 * SMALL["time"], "volts": 1000 * SMALL["volts"]}


def assert_same_density(*models_and_data):
    """Assert that a sampler sees one log posterior, but for a constant, in two problems."""
    found = []
    for model, data in models_and_data:
        likelihood = Likelihood.bind(model._spec, crm.read(data))
        target = make_target(likelihood, assign(likelihood))
        z = np.random.default_rng(0).normal(size=(20, likelihood.layout.size))
        found.append(log_posterior(NUMPY, target.free(z), target))
    assert np.ptp(found[0] - found[1]) < 1e-3


@pytest.mark.parametrize(
    ("family", "law"),
    [("weibull", "rate"), ("weibull", "scale"), ("lognormal", "scale"), ("loglogistic", "scale")],
)
def test_the_defaults_depend_on_no_unit(family, law):
    model = crm.Model(family, **{law: "log(volts)"})
    assert_same_density((model, SMALL), (model, RESCALED))


def test_the_time_unit_changes_no_default_of_a_lag_or_a_cure(bulbs):
    model = crm.Model(steps=crm.Steps(at=[96]), shape="1", lag="estimate", cure=True)
    in_seconds = model.replace(steps=crm.Steps(at=[96 * 3600]))
    assert_same_density((model, bulbs), (in_seconds, bulbs.assign(time=bulbs["time"] * 3600)))


def test_so_a_life_in_use_depends_on_no_unit():
    model = crm.Model(scale="log(volts)")
    (fit, ess), (scaled, more) = sample(model, SMALL), sample(model, RESCALED)
    lives = scaled.per_draw.quantile(0.1, at={"volts": 2000}) / 3600
    for share in (0.025, 0.5):
        value = np.quantile(fit.per_draw.quantile(0.1, at={"volts": 2}), share)
        assert_share_below(lives, value, share, min(ess, more) / 2)


def test_a_weibull_law_has_the_same_default_by_rate_and_by_scale(pet):
    data = pet[pet["kv"] > 5].iloc[::3]
    (first, ess), (second, more) = (
        sample(crm.Model(**{law: "log(kv)"}), data) for law in ("rate", "scale")
    )
    for share in (0.025, 0.5, 0.975):
        value = np.quantile(first.draws["shape"], share)
        assert_share_below(second.draws["shape"], value, share, min(ess, more) / 2)


def test_the_vague_prior_takes_none_of_the_adjustments(pet):
    with unwarned():
        fit = crm.Model(scale="log(kv)", cure=True, priors="vague").sample(pet, draws=100, seed=1)
    assert fit.priors["cure"] == "Beta(1, 1)"
    assert fit.priors["log_scale[log(kv)]"] == "Normal(0, 10) on the effect of one SD"


@pytest.mark.parametrize(
    ("link", "ends", "distribution"),
    [
        ("log", (1.5, 3), lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
        ("identity", (-2, 0.5), stats.norm),
        ("logit", (0.01, 0.3), stats.beta),
        ("logit", (0.9, 0.999), stats.beta),
    ],
)
def test_between_gives_the_central_95_percent(link, ends, distribution):
    prior = between("x", *ends, link)
    assert distribution(*prior.arguments).cdf(ends) == pytest.approx([0.025, 0.975], abs=1e-6)


def test_between_as_a_prior():
    model = crm.Model(scale="1", priors={"shape": "Between(1.5, 3)", "scale": "Between(1e3, 1e4)"})
    fit, ess = sample(model, {"time": [1e-3], "event": [0]})  # these data say nothing
    assert fit.priors["shape"].startswith("Between(1.5, 3), which is LogNormal(")
    assert_share_below(fit.draws["shape"], 1.5, 0.025, ess)
    assert_share_below(fit.draws["scale"], 1e4, 0.975, ess)
    with pytest.raises(crm.ModelError, match="above 0.*Uniform"):
        crm.Model(priors={"shape": "Between(0, 3)"}).sample({"time": [1, 2], "event": 1})
