"""The default sampler on posteriors that are far from normal, each against quadrature."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm._support import compat
from bayes_crm._support.parallel import core_count
from bayes_crm.bayes.samplers import gibbs_scope
from tests.bayes.test_posterior import VAGUE, assert_quantiles, cells
from tests.support import SOLAR, assert_share_below, unwarned

SHARES = (0.005, 0.025, 0.5, 0.975, 0.995)


def assert_posterior(model, data, log_density, values):
    """Assert that the draws have the quantiles that each of `values` has on an even grid."""
    with unwarned():
        fit = model.sample(data, draws=5000, seed=1, progressbar=False)
    assert fit.sampler == "independence"
    mass = np.exp(log_density - log_density.max()).ravel()
    for name, value in values.items():
        levels, level = np.unique(np.broadcast_to(value, log_density.shape), return_inverse=True)
        held = np.bincount(level.ravel(), mass) / mass.sum()
        ess = fit.summary().loc[name, ["ess_bulk", "ess_tail"]].min()
        for share in SHARES:
            quantile = np.exp(np.interp(share, held.cumsum() - held / 2, levels))
            assert_share_below(fit.draws[name], quantile, share, ess)


def test_the_long_tail_of_six_failures_among_1700():
    times = [100, 300, 420, 700, 900, 1200]
    data = {"time": [*times, 1400], "event": [1] * 6 + [0], "count": [1] * 6 + [1694]}
    # z is the stop time in standard units; mu = log(1400) - z·sigma has the Jacobian sigma.
    log_sigma, z = np.meshgrid(cells(-1, 4.5, 900), cells(-4, -1.8, 500), indexing="ij")
    sigma = np.exp(log_sigma)
    mu = np.log(1400) - z * sigma
    total = stats.gamma.logpdf(sigma, 1, scale=4) + stats.norm.logpdf(mu, 10, 30) + 2 * log_sigma
    total += 1694 * stats.norm.logsf(z) + sum(
        stats.norm.logpdf(np.log(t), mu, sigma) for t in times
    )
    priors = {"sigma": "Gamma(1, 0.25)", "scale": "LogNormal(10, 30)"}
    model = crm.Model("lognormal", priors=priors)
    assert_posterior(model, data, total, {"sigma": log_sigma, "scale": mu})


def test_the_ridge_of_the_solar_data(solar):
    # With no lag the second step's posterior stands alone. As its shape nears 0, its rate soars.
    late = solar[solar["time"] > 5]
    time, failed = late["time"].to_numpy(), late["event"].to_numpy() == 1
    log_shape, log_hazard = np.meshgrid(cells(-11, 2.6, 900), cells(-1, 2, 400), indexing="ij")
    shape = np.exp(log_shape)
    log_rate = log_hazard - log_shape - (shape - 1) * np.log(5.3)
    total = stats.norm.logpdf(log_shape, 0, 2.5) + stats.norm.logpdf(log_rate, 0, 10)
    total += sum(log_rate + log_shape + (shape - 1) * np.log(t) for t in time[failed])
    total -= np.exp(log_rate) * sum(t**shape - 5**shape for t in time)
    priors = {"shape": "LogNormal(0, 2.5)", "rate": "LogNormal(0, 10)"}
    model = crm.Model(steps=SOLAR, priors=priors)
    assert_posterior(model, solar, total, {"shape[2]": log_shape, "rate[2]": log_rate})


def test_the_vague_ridge_is_right_or_handed_over(solar, monkeypatch):
    monkeypatch.setattr(gibbs_scope, "applies", lambda *_: False)
    with unwarned():
        fit = crm.Model(steps=SOLAR, lag=0.1, priors="vague").sample(solar, seed=1)
    if fit.sampler == "independence":
        assert_quantiles(fit, VAGUE["solar_lighting", SOLAR, 0.1])
    else:
        assert fit.sampler == "nuts"


def test_cure_with_no_plateau():
    data = crm.Model(scale="1").given({"shape": 1.3, "scale": 30}).simulate(60, 10, seed=1)
    axes = cells(-1.2, 1.4, 130), cells(0.5, 8.5, 240), cells(-12, 3, 300)
    log_shape, log_scale, odds = np.meshgrid(*axes, indexing="ij", sparse=True)
    life, cure = (
        stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale)),
        1 / (1 + np.exp(-odds)),
    )
    failed = data["time"][data["event"] == 1]
    total = stats.norm.logpdf(log_shape) + stats.norm.logpdf(log_scale, 3, 3)
    total = total + sum(life.logpdf(t) for t in failed) + (len(failed) + 1) * np.log1p(-cure)
    total = total + np.log(cure) + (60 - len(failed)) * np.log(cure + (1 - cure) * life.sf(10))
    priors = {"shape": "LogNormal(0, 1)", "scale": "LogNormal(3, 3)", "cure": "Beta(1, 1)"}
    values = {"shape": log_shape, "scale": log_scale, "cure": np.log(cure)}
    assert_posterior(crm.Model(scale="1", cure=True, priors=priors), data, total, values)


def test_latent_levels():
    rng = np.random.default_rng(0)
    level = np.array([0] * 4 + [1] * 4 + [0] * 4 + [1] * 8)
    time = rng.exponential(np.exp(-1.5 * level))
    data = pd.DataFrame({"time": time, "event": 1, "x": np.where(np.arange(20) < 8, level, np.nan)})
    axes = cells(-4.5, 2.5, 150), cells(-3, 6, 180), cells(-11, 11, 260)
    a, b, odds = np.meshgrid(*axes, indexing="ij", sparse=True)
    weight = 1 / (1 + np.exp(-odds))

    def density(t, x):
        return np.exp(a + b * x - t * np.exp(a + b * x))

    with np.errstate(divide="ignore"):
        total = stats.norm.logpdf(a, 0, 5) + stats.norm.logpdf(b, 0, 5) + np.log(weight - weight**2)
        total += sum(np.log(density(t, x)) for t, x in zip(time[:8], level, strict=False))
        total += sum(
            np.log((1 - weight) * density(t, 0) + weight * density(t, 1)) for t in time[8:]
        )
    model = crm.Model("exponential", rate="x", latent="x", priors={"log_rate": "Normal(0, 5)"})
    assert_posterior(model, data, total, {"weight[1]": np.log(weight)})


def test_a_posterior_that_it_cannot_fit_goes_to_nuts():
    # Forty groups of one unit each: the contrasts are skewed together, so the weights are heavy.
    data = {"time": np.random.default_rng(0).exponential(size=40), "event": 1, "lot": range(40)}
    model = crm.Model("exponential", rate="C(lot)", priors={"log_rate": "Normal(0, 10)"})
    with unwarned():
        fit = model.sample(data, draws=200, tune=200, seed=1, progressbar=False)
    assert fit.sampler == "nuts"
    assert "NUTS" in repr(fit)


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_pareto_k_finds_the_shape_of_a_tail(shape):
    weights = stats.genpareto(shape).rvs(200_000, random_state=0)
    assert compat.pareto_k(weights) == pytest.approx(shape, abs=0.15)


def test_what_programs_written_for_nuts_rely_on(pet):
    model = crm.Model(scale="log(kv - 4.76)")
    fit = model.sample(pet, draws=700, chains=3, seed=1)
    assert "independence Metropolis" in repr(fit)
    diverging = fit.idata.sample_stats["diverging"]
    assert (diverging.shape, diverging.dtype, int(diverging.sum())) == ((3, 700), bool, 0)
    pd.testing.assert_frame_equal(fit.draws, model.sample(pet, draws=700, chains=3, seed=1).draws)
    assert model.sample(pet, seed=1, target_accept=0.8).sampler == "nuts"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_cores_are_counted_as_the_process_is_allowed_them():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert core_count() == 1
    finally:
        os.sched_setaffinity(0, allowed)
