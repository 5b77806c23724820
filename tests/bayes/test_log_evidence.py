"""The marginal likelihood, against closed forms and integrals that are written apart from it."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayes_crm as crm
from bayes_crm.bayes.evidence.marginal import integrate as integrate_draws
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.priors.distributions import KINDS, Prior, Value
from bayes_crm.engine.ops import NUMPY

pytestmark = pytest.mark.filterwarnings("ignore::bayes_crm.FitWarning")
BULBS = crm.datasets.load("light_bulbs")[["time", "event"]]
SOLAR = crm.datasets.load("solar_lighting")[["time", "event"]]


def log_sum(logs, *axes):
    """Integrate exp(logs) over evenly spaced axes."""
    return special.logsumexp(logs) + sum(np.log(axis[1] - axis[0]) for axis in axes)


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def assert_close(evidence, expected, largest_error=0.03):
    assert evidence.se < largest_error
    assert evidence.value == pytest.approx(expected, abs=4 * evidence.se + 0.002)
    assert not evidence.warnings


def weibull_loglik(data, shape, log_rate):
    failed = data.time[data.event == 1]
    powers = (data.time.to_numpy() ** shape[..., None]).sum(axis=-1)
    hazards = len(failed) * (np.log(shape) + log_rate) + (shape - 1) * np.log(failed).sum()
    return hazards - np.exp(log_rate) * powers


@pytest.mark.parametrize("name", KINDS)
def test_each_prior_integrates_to_one_over_a_range(name):
    arguments = {1: (0.7,), 2: (0.4, 1.7), 3: (3.0, 0.4, 1.7)}[len(KINDS[name].arguments)]
    constant = Prior(name, arguments).log_constant(0.5, 0.9)

    def density(x):
        value = Value(NUMPY, x, np.log(x), np.log1p(-x))
        return np.exp(KINDS[name].kernel(value, *arguments) + constant)

    assert integrate.quad(density, 0.5, 0.9)[0] == pytest.approx(1)


@pytest.mark.parametrize("sampler", ["gibbs", "independence", "smc", "nuts"])
def test_exponential_steps_have_a_closed_form(sampler):
    model = crm.Model("exponential", steps=crm.Steps(at=[96]), priors={"rate": "Gamma(1, 100)"})
    late = BULBS.time > 96
    failures = np.array([BULBS.event[~late].sum(), BULBS.event[late].sum()])
    on_test = np.array([BULBS.time.clip(upper=96).sum(), (BULBS.time[late] - 96).sum()])
    exact = np.sum(
        special.gammaln(failures + 1) + np.log(100) - (failures + 1) * np.log(100 + on_test)
    )
    assert exact == pytest.approx(-295.5871, abs=1e-4)
    assert_close(model.sample(BULBS, sampler=sampler, seed=1).log_evidence(), exact)


@pytest.mark.parametrize(
    ("data", "change", "rate", "longest", "expected"),
    [
        (BULBS, 96, "Gamma(1, 100)", 44, -295.5871 + np.log(1.567)),
        (SOLAR, 5, "Gamma(1, 5)", 0.25, -63.5551 + np.log(0.099)),
    ],
)
def test_a_lag_matches_the_reference_quadrature(data, change, rate, longest, expected):
    priors = {"rate": rate, "lag": f"Uniform(0, {longest})"}
    model = crm.Model("exponential", steps=crm.Steps(at=[change]), lag="estimate", priors=priors)
    assert_close(model.sample(data, seed=1).log_evidence(), expected)


def test_cure_with_priors_that_are_cut():
    priors = {"rate": "Normal(0.1, 0.2)", "cure": "Uniform(0, 0.6)"}
    rate, cure = middles(0, 0.6, 400), middles(0, 0.6, 200)
    r, c = np.meshgrid(rate, cure)
    logs = stats.norm.logpdf(r, 0.1, 0.2) - stats.norm.logsf(0, 0.1, 0.2) - np.log(0.6)
    for time, event in SOLAR.itertuples(index=False):
        logs += np.log((1 - c) * r) - r * time if event else np.log(c + (1 - c) * np.exp(-r * time))
    posterior = crm.Model("exponential", cure=True, priors=priors).sample(SOLAR, seed=1)
    assert_close(posterior.log_evidence(), log_sum(logs, rate, cure))


@pytest.mark.parametrize("form", ["rate", "scale"])
def test_the_default_priors_of_a_weibull(form):
    """H(t0) / shape^m ~ Gamma(0.5, 0.001) and shape ~ Gamma(0.25, 0.025), as documented."""
    log_shape, log_hazard = middles(-1, 1.5, 150), middles(-3, 1, 150)
    s, h = np.meshgrid(log_shape, log_hazard)
    log_time = np.log(BULBS.time[BULBS.event == 1]).mean()
    quantity = h - round(0.5 + 2 * BULBS.event.mean(), 1) * s
    logs = weibull_loglik(BULBS, np.exp(s), h - np.exp(s) * log_time)
    logs += stats.gamma.logpdf(np.exp(s), 0.25, scale=40) + s
    logs += stats.gamma.logpdf(np.exp(quantity), 0.5, scale=1000) + quantity
    posterior = crm.Model(**{form: "1"}).sample(BULBS, seed=1)
    assert_close(posterior.log_evidence(), log_sum(logs, log_shape, log_hazard))


def test_the_ridge_of_the_vague_prior():
    """Each step's rate integrates in closed form, which leaves one integral for each shape."""
    log_shape = middles(-25, 4, 6000)
    shape = np.exp(log_shape)
    a = 1e-4
    expected = 0.0
    for start, stop in ((0.0, 5.0), (5.0, np.inf)):
        reached = SOLAR[SOLAR.time > start]
        failed = reached.time[(reached.event == 1) & (reached.time <= stop)]
        ends = reached.time.clip(upper=stop).to_numpy()
        on_test = (ends ** shape[:, None] - start ** shape[:, None]).sum(axis=1)
        n = len(failed)
        logs = n * log_shape + (shape - 1) * np.log(failed).sum() - (n + a) * np.log(a + on_test)
        logs += special.gammaln(n + a) + a * np.log(a) - special.gammaln(a)
        logs += stats.gamma.logpdf(shape, a, scale=1 / a) + log_shape
        expected += log_sum(logs, log_shape)
    posterior = crm.Model(steps=crm.Steps(at=[5]), priors="vague").sample(SOLAR, seed=1)
    assert_close(posterior.log_evidence(), expected)


def test_lots():
    rng = np.random.default_rng(1)
    lot = np.repeat(np.arange(6), 5)
    time = rng.exponential(np.exp(rng.normal(2, 0.7, 6))[lot])
    data = pd.DataFrame({"time": time, "event": 1, "lot": lot})
    priors = {"log_scale": "Normal(2, 1)", "sd": "HalfNormal(1)"}
    level, spread, effect = middles(-2, 6, 100), middles(0, 4, 80), middles(-6, 6, 200)
    m, sd = np.meshgrid(level, spread)
    logs = stats.norm.logpdf(m, 2, 1) + stats.halfnorm.logpdf(sd)
    log_scale = m[..., None] + sd[..., None] * effect
    weight = stats.norm.pdf(effect) * (effect[1] - effect[0])
    for total in np.bincount(lot, time):
        logs += special.logsumexp(-5 * log_scale - total * np.exp(-log_scale), -1, weight)
    posterior = crm.Model("exponential", scale="1 + (1|lot)", priors=priors).sample(data, seed=1)
    assert_close(posterior.log_evidence(), log_sum(logs, level, spread))


def two_stresses():
    rng = np.random.default_rng(2)
    x = np.repeat([10.0, 30.0], 12)
    time = rng.exponential(np.where(x == 10, 8.0, 3.0))
    return pd.DataFrame({"time": time.clip(max=10), "event": (time < 10) * 1, "x": x})


def test_stated_priors_on_a_formula():
    data = two_stresses()
    intercept, slope = middles(-1, 6, 300), middles(-0.2, 0.1, 300)
    a, b = np.meshgrid(intercept, slope)
    logs = stats.norm.logpdf(a, 2, 2) - np.log(0.3)
    for time, event, x in data.itertuples(index=False):
        logs -= event * (a + b * x) + time * np.exp(-a - b * x)
    priors = {"log_scale[Intercept]": "Normal(2, 2)", "log_scale[x]": "Uniform(-0.2, 0.1)"}
    posterior = crm.Model("exponential", scale="x", priors=priors).sample(data, seed=1)
    assert_close(posterior.log_evidence(), log_sum(logs, intercept, slope))


def test_jeffreys_s_prior_is_normalised():
    """The prior's own integral on a grid divides that of the posterior."""
    posterior = crm.Model("exponential", scale="x").sample(two_stresses(), seed=1)
    likelihood = posterior._record.likelihood
    factor = assign(likelihood).jeffreys

    def log_integral(level, slope, with_data):
        working = np.stack(np.meshgrid(level, slope), axis=-1).reshape(-1, 2)
        coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, working)
        logs = stats.norm.logpdf(working, 0, [30, 10]).sum(axis=1) + factor.log_factors(coef)
        if with_data:
            logs += likelihood.pointwise(coef) @ likelihood.sample.count
        return log_sum(logs, level, slope)

    whole = log_integral(middles(-150, 150, 400), middles(-50, 50, 130), False)
    expected = log_integral(middles(-3, 3, 60), middles(-3, 3, 60), True) - whole
    assert_close(posterior.log_evidence(), expected, 0.05)


def test_latent_weights():
    data = pd.DataFrame({"time": [1.0, 9.0, 0.5, 2.0, 7.0], "event": 1, "x": [0, 1] + [None] * 3})
    priors = {"log_scale": "Normal(1, 1)", "weight": "Dirichlet(2, 3)"}
    axes = middles(-4, 6, 50), middles(-4, 6, 50), middles(0, 1, 40)
    a, b, share = np.meshgrid(*axes)
    logs = stats.norm.logpdf(a, 1) + stats.norm.logpdf(b, 1) + stats.beta.logpdf(share, 2, 3)
    for time, _, x in data.itertuples(index=False):
        low, high = (stats.expon.pdf(time, scale=np.exp(link)) for link in (a, a + b))
        mixed = share * low + (1 - share) * high
        logs += np.log({0: low, 1: high}.get(x, mixed) + 1e-300)
    posterior = crm.Model("exponential", scale="x", latent="x", priors=priors).sample(data, seed=1)
    assert_close(posterior.log_evidence(), log_sum(logs, *axes))


def test_it_is_repeatable_after_loading(tmp_path):
    posterior = crm.Model().sample(BULBS, seed=1)
    posterior.save(tmp_path / "fit.crm")
    assert crm.load(tmp_path / "fit.crm").log_evidence() == posterior.log_evidence()


def test_it_refuses_changed_priors_and_too_few_draws(monkeypatch):
    with pytest.raises(crm.FitError, match="at least 100 draws"):
        crm.Model().sample(BULBS, draws=10, seed=1).log_evidence()
    posterior = crm.Model().sample(BULBS, seed=1)
    monkeypatch.setattr("bayes_crm.bayes.priors.assignment._LEVEL", Prior("Gamma", (1.0, 1.0)))
    with pytest.raises(crm.ModelError, match="Sample it again"):
        posterior.log_evidence()


def test_it_warns_when_the_draws_miss_a_part_of_the_posterior():
    record = crm.Model().sample(BULBS, seed=1)._record
    half = record.draws[record.draws[:, 0] > np.median(record.draws[:, 0])]
    found = integrate_draws(record.likelihood, assign(record.likelihood), half[None], 1, True)
    assert "miss a part" in found.warnings[0]
