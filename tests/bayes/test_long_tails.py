"""Posteriors with a tail that only the prior ends, which a sampler can miss with a fine ESS."""

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.samplers.long_tails import Pilot, find_long_tails, fit_stretch
from bayes_crm.bayes.target import make_target
from bayes_crm.engine.ops import NUMPY
from tests.bayes.test_posterior import cells
from tests.support import assert_share_below, unwarned

SHARES = (0.005, 0.025, 0.25, 0.5, 0.975, 0.995)
STEPS = crm.Steps(at=[240])
DATA = crm.datasets.load("decompression_simulated")
WEIBULL = crm.Model(steps=STEPS, lag="estimate", cure=True)


def sample(model, sampler="auto", seed=1, **options):
    with unwarned():
        return model.sample(DATA, sampler, seed=seed, progressbar=False, **options)


def least_ess(fit):
    return fit.summary()[["ess_bulk", "ess_tail"]].min(axis=1)


def assert_marginal(fit, name, logs, mass):
    """Assert that a parameter has the quantiles of a mass function on an even grid of its logs."""
    mass = mass / mass.sum()
    ess = least_ess(fit)[name]
    for share in SHARES:
        quantile = np.exp(np.interp(share, mass.cumsum() - mass / 2, logs))
        assert_share_below(fit.draws[name], quantile, share, ess)


@pytest.fixture(scope="module")
def by_gibbs():
    fit = sample(WEIBULL, draws=6000)
    assert fit.sampler == "gibbs"
    return fit


def assert_like_gibbs(fit, by_gibbs, names):
    ess = 1 / (1 / least_ess(fit) + 1 / least_ess(by_gibbs))
    for name in names:
        for share in SHARES:
            quantile = by_gibbs.draws[name].quantile(share)
            assert_share_below(fit.draws[name], quantile, share, ess[name])


def test_a_long_tail_is_found_and_mapped_but_a_ridge_is_left():
    ridge = stats.multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]])
    tail = stats.loggamma(0.1)

    def log_density(points):
        return ridge.logpdf(points[:, :2]) + tail.logpdf(np.minimum(points[:, 2], 50))

    centre = np.array([0, 0, np.log(0.1)])
    sd = np.array([1, 1, 0.1**-0.5])
    draws = centre + np.outer([-5, -1, 0, 1, 5], [1, 1, 0])
    pilot = Pilot(draws, np.ones(len(draws)))
    assert find_long_tails(log_density, pilot, centre, sd, 8) == [2]
    stretch = fit_stretch(log_density, pilot, 2, centre[2], sd[2], 32)
    scores = np.array([-3.0, -2.0, -1.0])
    values, _ = stretch.apply(centre[2] + sd[2] * scores)
    assert values == pytest.approx(tail.ppf(stats.norm.cdf(scores)), rel=0.1)


def test_rounding_error_far_out_is_not_taken_for_a_tail():
    def log_density(points):
        return np.where(points[:, 0] > 30, 1e20, stats.norm.logpdf(points[:, 0]))

    draws = stats.norm.ppf(np.arange(0.5, 1000) / 1000)[:, None]
    pilot = Pilot(draws, np.ones(len(draws)))
    assert find_long_tails(log_density, pilot, np.zeros(1), np.ones(1), 8) == []
    scores = np.array([-2.0, -1.0, 1.0, 2.0])
    values, _ = fit_stretch(log_density, pilot, 0, 0.0, 1.0, 32).apply(scores)
    assert values == pytest.approx(scores, rel=0.1)  # as rough as any such map


def test_smc_finds_both_tails_of_a_later_shape(by_gibbs):
    # A quarter of shape[2] lies under 0.06, and a hundredth lies over 20, on a thin ridge.
    assert_like_gibbs(sample(WEIBULL, "smc", draws=2000), by_gibbs, by_gibbs.params.index)


def test_covariates_held_at_no_effect_leave_the_posterior_without_them(by_gibbs):
    priors = {f"logit_cure[{name}]": "Normal(0, 1e-5)" for name in ("age", "vo2_max")}
    fit = sample(WEIBULL.replace(cure="age + vo2_max", priors=priors))
    assert_like_gibbs(fit, by_gibbs, ["shape[1]", "shape[2]", "rate[1]", "rate[2]", "lag"])


@pytest.mark.parametrize("sampler", ["auto", "smc"])
def test_either_term_of_a_linear_hazard_may_vanish(sampler):
    # With no lag and no cure, the second step's posterior stands alone.
    late = DATA[DATA["time"] > 240]
    time = late["time"].to_numpy()
    log_base = cells(-90, -2, 1100)
    log_slope = cells(-96, -8, 1100)
    base = np.exp(log_base)[:, None]
    slope = np.exp(log_slope)
    total = 0.14 * np.log(base * slope) - 0.1 * base - 30 * slope
    total += sum(np.log(base + slope * t) for t in time[late["event"] == 1])
    total -= base * np.sum(time - 240) + slope * np.sum(time**2 - 240**2) / 2
    mass = np.exp(total - total.max())
    priors = {"base": "Gamma(0.14, 0.1)", "slope": "Gamma(0.14, 30)"}
    model = crm.Model("linear_failure_rate", steps=STEPS, priors=priors)
    for seed in range(1, 5):  # the slope's tail holds 8%, and must not be found by chance alone
        fit = sample(model, sampler, seed)
        assert_marginal(fit, "base[2]", log_base, mass.sum(axis=1))
        assert_marginal(fit, "slope[2]", log_slope, mass.sum(axis=0))


@pytest.mark.parametrize("family", ["linear_failure_rate", "generalized_exponential"])
def test_the_cure_papers_largest_models_mix_without_nuts(family):
    fit = sample(WEIBULL.replace(family=family, cure="body_fat + vo2_max + age"))
    assert fit.sampler in ("independence", "smc")
    assert least_ess(fit).min() >= 1000
    assert fit.summary()["r_hat"].max() <= 1.01


@pytest.mark.parametrize("lag", ["estimate", 60])
def test_the_lagged_level_is_undone_exactly_and_keeps_volume(lag):
    model = crm.Model(steps=crm.Steps(at=[200, 320]), lag=lag)
    likelihood = sample(model, draws=8, tune=1, chains=1)._record.likelihood
    target = make_target(likelihood, assign(likelihood))
    maps = target.density.reparameterization
    (levels,) = target.density.levels
    point = np.random.default_rng(0).uniform(0.2, 0.8, len(target.centre))
    working = levels.to_working(NUMPY, maps, point)[0]
    assert not np.allclose(working, point)
    assert levels.from_working(maps, working) == pytest.approx(point)
    nudged = levels.to_working(NUMPY, maps, point + 1e-7 * np.eye(len(point)))[0]
    assert np.linalg.det((nudged - working) / 1e-7) == pytest.approx(1, abs=1e-5)
