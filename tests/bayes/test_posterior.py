"""The samplers against exact posteriors, and their diagnostics."""

import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_crm as crm
from bayes_crm.bayes.convergence import sampling_warnings
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.samplers import gibbs
from bayes_crm.bayes.samplers.gibbs_kernel import _binomial
from bayes_crm.bayes.samplers.gibbs_kernel import log_posterior as gibbs_log_posterior
from bayes_crm.bayes.samplers.names import SAMPLERS
from bayes_crm.bayes.target import log_posterior, make_target
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from tests.cases import Case
from tests.support import BULBS, SOLAR, assert_share_below, unwarned, warned

# The kernel's inner functions can be called only from compiled code.
kernel_density = numba.njit(lambda *tables: gibbs_log_posterior(*tables))
SHARES = (0.025, 0.5, 0.975)
VAGUE = {
    ("light_bulbs", BULBS, 8): {
        "shape[1]": (0.979, 1.351, 1.799),
        "rate[1]": (0.00021, 0.00159, 0.00849),
        "shape[2]": (0.000294, 0.0967, 5.27),
        "rate[2]": (6.0e-12, 17.3, 8850),
    },
    ("solar_lighting", SOLAR, 0.1): {
        "shape[1]": (0.8095, 1.325, 2.007),
        "rate[1]": (0.0242, 0.0747, 0.183),
        "shape[2]": (0.000846, 0.0655, 3.98),
        "rate[2]": (0.00296, 134, 11100),
    },
}


def assert_quantiles(fit, exact):
    ess = fit.summary()[["ess_bulk", "ess_tail"]].min(axis=1)
    for name, values in exact.items():
        for value, share in zip(values, SHARES, strict=True):
            assert_share_below(fit.draws[name], value, share, ess[name])


@pytest.mark.parametrize(
    ("key", "sampler"),
    [*((key, "gibbs") for key in VAGUE), (list(VAGUE)[-1], "nuts")],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_the_exact_vague_posterior(key, sampler):
    name, steps, lag = key
    model = crm.Model(steps=steps, lag=lag, priors="vague")
    with warned("vague prior determines.*medians, your own priors or"):
        fit = model.sample(
            crm.datasets.load(name), sampler, 10_000 if sampler == "gibbs" else 2000, seed=1
        )
    assert fit.sampler == sampler
    assert set(fit.priors.values()) == {"Gamma(0.0001, 0.0001)"}
    if sampler == "gibbs" or not any("diverg" in w or "poorly" in w for w in fit.warnings):
        assert_quantiles(fit, VAGUE[key])


def on_grid(axes, log_density):
    """Return each marginal's quantiles from a density at the midpoints of even cells."""
    found = {}
    for i, (name, axis) in enumerate(axes.items()):
        mass = np.exp(
            logsumexp(log_density, tuple(j for j in range(len(axes)) if j != i))
            - logsumexp(log_density)
        )
        found[name] = np.interp(
            SHARES, np.append(0, mass.cumsum()), np.append(axis - (axis[1] - axis[0]) / 2, axis[-1])
        )
    return found


def cells(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


@pytest.fixture(scope="module")
def weibull_by_quadrature():
    data = crm.datasets.load("light_bulbs")
    axes = {
        "shape": cells(0.4, 2.4, 100),
        "rate[1]": cells(-12, -2, 110),
        "rate[2]": cells(-13, 0, 110),
    }
    k, a, b = np.meshgrid(
        axes["shape"], *np.exp([axes["rate[1]"], axes["rate[2]"]]), indexing="ij", sparse=True
    )
    total = (
        stats.gamma.logpdf(k, 2)
        + stats.gamma.logpdf(a, 1, scale=0.01)
        + stats.gamma.logpdf(b, 1, scale=0.01)
        + np.log(a * b)
    )
    old, new = a * k * 96 ** (k - 1), b * k * 104 ** (k - 1)
    for t, failed in zip(data["time"], data["event"], strict=True):
        if t <= 96:
            h, gathered = a * k * t ** (k - 1), a * t**k
        elif t <= 104:
            h = old + (new - old) * (t - 96) / 8
            gathered = a * 96**k + (old + h) * (t - 96) / 2
        else:
            h, gathered = b * k * t ** (k - 1), a * 96**k + 4 * (old + new) + b * (t**k - 104**k)
        total = total + failed * np.log(h) - gathered
    return {name: q if name == "shape" else np.exp(q) for name, q in on_grid(axes, total).items()}


@pytest.mark.parametrize(
    ("asked", "ran", "rate"),
    [
        ("nuts", "nuts", "Gamma(1, 100)"),
        ("auto", "gibbs", "Gamma(1, 100)"),
        ("gibbs", "slice", "Exponential(100)"),
    ],
)
def test_weibull_posterior_matches_quadrature(bulbs, weibull_by_quadrature, asked, ran, rate):
    model = crm.Model(steps=BULBS, lag=8, shape="1", priors={"shape": "Gamma(2, 1)", "rate": rate})
    with unwarned():
        fit = model.sample(bulbs, asked, draws=2000, seed=2, progressbar=False)
    assert fit.sampler == ran
    assert_quantiles(fit, weibull_by_quadrature)


@pytest.fixture(scope="module")
def cure_and_lag_by_quadrature():
    data = crm.datasets.load("solar_lighting")
    # A failure comes 0.002 after the change, so the lag's grid is even in its cube root.
    axes = {
        "rate[1]": cells(0.02, 0.36, 45),
        "rate[2]": cells(0.3, 12, 90),
        "cure": cells(0, 0.4, 50),
        "lag": cells(0, 0.5 ** (1 / 3), 80),
    }
    a, b, cure, root = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    lag = root**3
    total = (
        stats.gamma.logpdf(a, 2, scale=0.1)
        + stats.gamma.logpdf(b, 2)
        + stats.beta.logpdf(cure, 1, 3)
    )
    parts = 2 * np.log(root)
    for t, failed in zip(data["time"], data["event"], strict=True):
        after = max(t - 5, 0)
        w = np.minimum(after / lag, 1)
        gathered = a * t + (b - a) * (after - w * lag + w * w * lag / 2)
        if failed:
            parts = parts + np.log(a + (b - a) * w) - gathered
            total = total + np.log(1 - cure)
        else:
            total = total + np.log(cure + (1 - cure) * np.exp(-gathered))
    found = on_grid(axes, total + parts)
    return found | {"lag": found["lag"] ** 3}


@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_cure_and_lag_match_quadrature(solar, cure_and_lag_by_quadrature, sampler):
    priors = {
        "rate[1]": "Gamma(2, 10)",
        "rate[2]": "Gamma(2, 1)",
        "cure": "Beta(1, 3)",
        "lag": "Uniform(0, 0.5)",
    }
    with unwarned():
        fit = crm.Model(
            "exponential", steps=SOLAR, lag="estimate", cure=True, priors=priors
        ).sample(solar, sampler, 2000, seed=3)
    assert fit.sampler == sampler
    assert_quantiles(fit, cure_and_lag_by_quadrature)


def test_latent_weights_match_quadrature(oil):
    # With the lives all but known, the posterior of the weights is a polynomial on the simplex.
    priors = {
        "log_rate[Intercept]": "Normal(-20, 0.0001)",
        "log_rate[kv]": "Normal(0.52, 0.000001)",
        "weight": "Dirichlet(1, 2, 1)",
    }
    with unwarned():
        fit = crm.Model("exponential", rate="kv", latent="kv", priors=priors).sample(oil, seed=4)
    axes = {"weight[30]": cells(0, 1, 400), "weight[34]": cells(0, 1, 400)}
    u, v = np.meshgrid(*axes.values(), indexing="ij")
    weights, rate = (
        np.stack([u, v, np.maximum(1 - u - v, 0)], -1),
        np.exp(-20 + 0.52 * np.array([30, 34, 38])),
    )
    total = np.log(v) + sum(
        np.log(weights @ (rate * np.exp(-rate * t))) for t in oil["time"][oil["kv"].isna()]
    )
    assert_quantiles(fit, on_grid(axes, np.where(u + v < 1, total, -np.inf)))


@pytest.mark.parametrize(
    "features", [(), ("lag",), ("lag", "cure"), ("estimated_lag", "cure", "counts")], ids="-".join
)
@pytest.mark.parametrize(
    "changes", [{}, {"shape": "1"}, {"shape": 1.3}, {"priors": "vague"}], ids=str
)
def test_the_gibbs_kernel_states_the_same_posterior(features, changes):
    case, rng = Case("weibull", *features), np.random.default_rng(0)
    data = case.data(400, end=rng.uniform(3, 14, 400))
    likelihood = Likelihood.bind(case.model().replace(rate="step", **changes)._spec, data)
    priors, reparameterization = assign(likelihood), likelihood.coordinates.reparameterization
    target, tables = make_target(likelihood, priors), gibbs.make_tables(likelihood, priors)
    free = target.free(rng.normal(size=(6, reparameterization.size)))
    working, _, constraints = target.density.unpack(NUMPY, free)
    gibbs.expand_series(tables, working[0])
    gaps = [kernel_density(z, *tables) for z in working] - (
        log_posterior(NUMPY, free, target) - constraints
    )
    assert np.ptp(gaps) < 1e-8


@numba.njit
def binomial_draws(n, p):
    np.random.seed(1)  # noqa: NPY002
    return np.array([_binomial(n, p) for _ in range(20_000)])


@pytest.mark.parametrize(("n", "p"), [(5, 0.3), (17, 0.9), (1000, 0.02), (10**9, 0.4)])
def test_the_kernel_s_binomial(n, p):
    drawn, exact = binomial_draws(float(n), p), stats.binom(n, p)
    for value in exact.ppf([0.02, 0.3, 0.5]):
        assert_share_below(drawn, value + 0.5, exact.cdf(value), len(drawn))


def test_the_time_unit_changes_no_prediction(bulbs):
    found = []
    for unit, seed in ((1, 5), (3600, 6)):
        model = crm.Model(steps=crm.Steps(at=[96 * unit]), shape="1", lag="estimate", cure=True)
        with unwarned():
            fit = model.sample(bulbs.assign(time=bulbs["time"] * unit), "gibbs", seed=seed)
            found.append(fit.survival(np.array([50, 100, 130, 200]) * unit))
    spread = (found[0]["upper"] - found[0]["lower"]) / 4
    error = spread * np.sqrt(2 / fit.summary()["ess_bulk"].min())
    assert ((found[0]["estimate"] - found[1]["estimate"]).abs() < 4 * error).all()


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_the_demo_model_mixes_and_repeats(bulbs, sampler):
    model = crm.Model(steps=BULBS, shape="1", lag="estimate")
    with warned("barely determine the lag"):
        fit = model.sample(bulbs, sampler, seed=1)
    assert len(fit.warnings) == 1
    assert fit.summary()["r_hat"].max() < 1.01
    assert fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None) > 400
    with unwarned():
        first, again = (model.sample(bulbs, sampler, 30, tune=50, seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(first.draws, again.draws)


def test_divergences_and_poor_mixing_say_what_to_do(pet):
    model = crm.Model(scale="log(kv - 4.76)", shape="log(kv - 4.76)")
    with warned("divergences.*target_accept"):
        model.sample(pet, draws=200, tune=100, target_accept=0.2, seed=1)
    with warned("mixed poorly.*Raise draws; .*sampler='nuts'"):
        model.sample(pet, draws=20, seed=1)
    with warned("mixed poorly.*Raise draws and tune; .*sampler='auto'"):
        model.sample(pet, "nuts", draws=20, tune=200, seed=1)


@pytest.mark.parametrize(
    "poor", [(399, 900, 1), (900, 399, 1), (900, 900, 1.011), (900, 900, np.nan)], ids=str
)
def test_each_measure_of_mixing_can_give_the_warning_alone(poor):
    bulk_tail_and_r_hat = np.array([(401, 401, 1.009), poor])
    (note,) = sampling_warnings(["first", "second"], bulk_tail_and_r_hat, {}, "nuts")
    assert "for second " in note


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_name_of_the_sampler_that_ran_repeats_the_draws(pet, sampler):
    model, sizes = crm.Model(scale="log(kv)"), {"draws": 30, "tune": 50, "chains": 1, "seed": 1}
    with unwarned():
        first = model.sample(pet, sampler, **sizes)
        again = model.sample(pet, first.sampler, **sizes)
    pd.testing.assert_frame_equal(first.draws, again.draws)


@pytest.mark.parametrize(("step_size", "error"), [(0.5, crm.FitError), (np.nan, KeyboardInterrupt)])
def test_a_nan_from_nutpie_is_told_from_an_interruption(bulbs, monkeypatch, step_size, error):
    z = np.zeros((1, 10, 2))
    z[0, -1] = np.nan
    stats = {"step_size": np.full((1, 10), step_size)}
    trace = SimpleNamespace(posterior={"z": z}, sample_stats=stats)
    monkeypatch.setattr("nutpie.sample", lambda *_, **__: trace)
    with pytest.raises(error):
        crm.Model().sample(bulbs, "nuts", draws=10, chains=1)


def test_a_prior_that_overrules_the_data_is_named(bulbs):
    with warned("prior, more than the data, determines shape"):
        crm.Model(priors={"shape": "Gamma(400, 100)"}).sample(bulbs, seed=1)


def test_sampling_works_under_spawn(tmp_path):
    script = tmp_path / "spawned.py"
    script.write_text(
        "import multiprocessing as mp, bayes_crm as crm\n"
        "def fit(sampler):\n"
        "    data = crm.datasets.load('light_bulbs')\n"
        "    return crm.Model().sample(data, sampler, 50, tune=50, seed=1)\n"
        "if __name__ == '__main__':\n"
        "    with mp.get_context('spawn').Pool(1) as pool:\n"
        "        print(*(f.params['shape'] for f in pool.map(fit, ['gibbs', 'nuts'])))\n"
    )
    output = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, check=True
    ).stdout
    data = crm.datasets.load("light_bulbs")
    with unwarned():
        fits = [crm.Model().sample(data, name, 50, tune=50, seed=1) for name in ("gibbs", "nuts")]
    here = [fit.params["shape"] for fit in fits]
    assert list(map(float, output.split())) == pytest.approx(here)
