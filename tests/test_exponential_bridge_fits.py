"""Fits with the exponential bridge, against a likelihood in closed form."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import bayes_crm as crm
from bayes_crm.classical.search import _log_likelihood, likelihood_objective
from bayes_crm.engine.gradients import record
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from tests.support import unwarned

CHANGES = np.array([10.0, 14.0, 30.0, 34.0])
PULSES = crm.Steps(at=CHANGES, dose=[0, 1, 0, 1, 0])
MODEL = crm.Model("exponential", steps=PULSES, rate="dose", lag="estimate", bridge="exponential")
TRUTH = {"log_rate": [-5.0, 3.0], "lag": 6.0}
DATA = MODEL.given(TRUTH).simulate(150, end=60, seed=1)


def loglik(data, off, on, lag):
    """Return the log-likelihood from the responses to each jump in the rate."""
    off, on, lag = (np.asarray(x, dtype=float)[..., None] for x in (off, on, lag))
    time = data["time"].to_numpy()
    hazard, total = off + 0 * time, off * time
    for change, sign in zip(CHANGES, [1, -1, 1, -1], strict=True):
        since = np.maximum(time - change, 0)
        risen = -np.expm1(-since / lag)
        hazard = hazard + sign * (on - off) * risen
        total = total + sign * (on - off) * (since - lag * risen)
    return (data["event"].to_numpy() * np.log(hazard) - total).sum(axis=-1)


@pytest.fixture(scope="module")
def mle():
    return MODEL.mle(DATA)


@pytest.mark.parametrize(("units", "seed"), [(15, 1), (15, 2)])
def test_the_search_is_as_good_as_many_starts(units, seed):
    data = MODEL.given(TRUTH).simulate(units, end=60, seed=seed)
    with np.errstate(all="ignore"):
        peaks = [
            optimize.minimize(lambda x: -loglik(data, *np.exp(x)), [-5, -2, start], method="BFGS")
            for start in np.arange(-5.0, 6)
        ]
    with unwarned():
        fit = MODEL.mle(data)
    assert fit.loglik == pytest.approx(-np.nanmin([p.fun for p in peaks]), abs=1e-4)


def test_the_standard_error_is_that_of_the_curvature(mle):
    intercept, slope, lag = mle.params
    peak, steps = np.log([np.exp(intercept), np.exp(intercept + slope), lag]), 1e-3 * np.eye(3)

    def at(x):
        return loglik(DATA, *np.exp(peak + x))

    bends = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    variance = np.linalg.inv(-np.array(bends) / 4e-6)[2, 2]
    assert mle.se["lag"] == pytest.approx(lag * np.sqrt(variance), rel=1e-3)


def test_a_lag_of_zero_is_reported():
    data = MODEL.replace(lag=0).given({"log_rate": [-5.0, 3.0]}).simulate(60, end=60, seed=0)
    # Failures at once after a change, and none soon after a pulse, are what no lag explains.
    data = data[~data["time"].between(14, 18) & ~data["time"].between(34, 38)]
    inspected = data.assign(last_ok=np.floor(data["time"]).where(data["event"] == 1))
    inspected["time"] = np.ceil(inspected["time"])
    early = pd.DataFrame({"time": [11.0], "last_ok": 10.0, "event": 1}).loc[[0] * 10]
    inspected = pd.concat([inspected, early], ignore_index=True)
    with pytest.warns(crm.FitWarning, match="highest at lag = 0"):
        fit = MODEL.mle(inspected)
    assert fit.loglik == pytest.approx(MODEL.replace(lag=0).mle(inspected).loglik, abs=1e-5)
    assert fit.summary().loc["lag", "lower"] == 0
    assert len(fit.warnings) == 1


@pytest.mark.parametrize("seed", [1, 3], ids=["best at infinity", "best at 20"])
def test_a_lag_with_no_upper_limit_is_reported(seed):
    model = crm.Model("exponential", steps=crm.Steps(at=[10]), lag="estimate", bridge="exponential")
    data = model.given({"rate": [0.01, 1.0], "lag": 200}).simulate(60, end=30, seed=seed)
    with unwarned():
        fit = model.mle(data)
    assert any("no upper limit for lag" in note for note in fit.warnings)
    upper = fit.summary()["upper"]
    assert upper["lag"] == upper["rate[2]"] == np.inf
    # What the test itself shows keeps its limits.
    assert upper["rate[1]"] < 0.025
    assert fit.quantile(0.5)["upper"].item() < 30


def test_a_formula_with_no_upper_limit_is_not_bounded_where_its_search_ends():
    model = crm.Model("exponential", steps=crm.Steps(at=[10]), lag="x", bridge="exponential")
    truth = model.given({"rate": [0.01, 1.0], "log_lag": [np.log(200), 0.3]})
    data = truth.simulate(300, end=30, seed=1, covariates={"x": [-1, 1]})
    with unwarned():
        fit = model.mle(data)
    longer = fit.params * [1, 1e6, 1, 1] + [0, 0, np.log(1e6), 0]
    assert 2 * (fit.loglik - model.given(longer).loglik(data)) < 3.84
    upper = fit.summary()["upper"]
    assert upper["log_lag[Intercept]"] == upper["rate[2]"] == np.inf
    assert upper["log_lag[x]"] < np.inf
    assert any("no upper limit for the typical lag" in note for note in fit.warnings)
    legend = fit.plot_lag(False, Figure().subplots()).get_legend()
    assert "No upper limit: the profile goes on" in [text.get_text() for text in legend.get_texts()]


def test_a_lag_of_zero_is_tested_as_a_change_point():
    """Its deviance passes 3.84 in about 5% of tests with no lag, and not in 2.5%."""
    jump = MODEL.given({**TRUTH, "lag": 0})
    assert jump.survival(14) == pytest.approx(np.exp(-10 * np.exp(-5) - 4 * np.exp(-2)))
    data = jump.simulate(60, end=60, seed=0)
    # One failure just after a pulse is enough to give such a deviance.
    data.loc[(data["time"] - 14).abs().idxmin(), "time"] = 14.001
    with unwarned():
        fit = MODEL.mle(data)
    assert 3.84 < 2 * (fit.loglik - MODEL.replace(lag=0).mle(data).loglik) < 7.37
    assert fit.summary().loc["lag", "lower"] == 0
    assert fit.summary(interval="likelihood").loc["lag", "lower"] > 0
    with pytest.raises(crm.ModelError, match="lag of 0 has no large-sample"):
        jump.precision(60, 60)


def test_a_change_to_a_stress_that_no_change_entered_is_an_extrapolation():
    model = MODEL.replace(steps=crm.Steps(at=[10, 20], dose=[1, 2, 3]), lag="dose")
    data = model.given({"log_rate": [-5, 1], "log_lag": [0, 0.5]}).simulate(40, end=40, seed=1)
    with unwarned():
        fit = model.mle(data)
    rising, falling = (crm.Steps(at=[10], dose=dose) for dose in ([1, 3], [3, 1]))
    assert not fit.survival(15, steps=rising, interval="wald")["extrapolated"].any()
    for steps in (falling, rising.repeat(20)):
        with pytest.warns(crm.FitWarning, match=r"change to dose = 1 \(tested: 2 to 3\)"):
            assert fit.survival(25, steps=steps, interval="wald")["extrapolated"].all()


def test_a_posterior_says_when_its_prior_limits_the_lag():
    model = crm.Model("exponential", steps=crm.Steps(at=[10]), lag="estimate", bridge="exponential")
    data = model.given({"rate": [0.01, 1.0], "lag": 200}).simulate(60, end=30, seed=1)
    with pytest.warns(crm.FitWarning, match="sets the upper limit of lag"):
        model.replace(fixed={"rate[1]": 0.01}).sample(data, seed=1)


def test_posterior_and_evidence_against_a_grid():
    priors = {"log_rate[dose]": "Normal(3, 1)"}
    model = MODEL.replace(priors=priors, fixed={"log_rate[Intercept]": -5.0})
    posterior = model.sample(DATA, seed=1)
    slope, lag = np.meshgrid(np.linspace(2, 4, 81), np.linspace(0.25, 30, 120))
    density = loglik(DATA, np.exp(-5), np.exp(slope - 5), lag) + stats.norm.logpdf(slope, 3)
    density += stats.expon.logpdf(lag, scale=(DATA["time"].max() - 10) / 4)
    total = special.logsumexp(density)
    weights = np.exp(density - total)
    mean = (weights * lag).sum()
    sd = np.sqrt((weights * (lag - mean) ** 2).sum())
    assert posterior.params["lag"] == pytest.approx(mean, abs=0.12 * sd)
    evidence = posterior.log_evidence()
    assert evidence.value == pytest.approx(total + np.log(0.025 * 0.25), abs=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "weibull", "steps": crm.Steps(at=[0.4], dose=[0, 1]).repeat(1), "shape": "1"},
        {"family": "lognormal", "steps": PULSES, "sigma": "1"},
    ],
    ids=["cycles", "levels"],
)
def test_the_tape_gives_the_gradient(options):
    model = crm.Model(scale="dose", lag="estimate", bridge="exponential", **options)
    likelihood = Likelihood.bind(model._spec, crm.read(DATA[:20]))
    coordinates = likelihood.coordinates
    maps = coordinates.reparameterization
    tape = record(_log_likelihood, (maps, coordinates.system, likelihood.blocks), 4, True)
    assert tape.unsupported is None
    for log_lag in (-9.0, -2.0, 3.0):
        point = np.append(coordinates.start[:3] + np.array([0.3, 0.1, -0.5]), log_lag)
        moved = maps.coefficients(NUMPY, point + 1e-5 * np.vstack([np.eye(4), -np.eye(4)]))
        ahead, behind = np.reshape([likelihood.loglik(coef) for coef in moved], (2, 4))
        value, gradient = likelihood_objective(likelihood)(point[None])
        np.testing.assert_allclose(gradient[0], (ahead - behind) / 2e-5, 1e-5, 1e-6)
        np.testing.assert_allclose(tape(point[None])[0], np.append(value, gradient), 1e-8, 1e-9)


def test_a_fit_on_cycles_is_that_of_the_same_steps_written_out():
    cycled = MODEL.replace(steps=crm.Steps(at=[2], dose=[1, 0]).repeat(6))
    changes = np.add.outer(6 * np.arange(10), [2, 6]).ravel()
    written_out = MODEL.replace(steps=crm.Steps(at=changes, dose=np.resize([1, 0], 21)))
    data = cycled.given({"log_rate": [-4.0, 2.5], "lag": 2.0}).simulate(100, end=60, seed=3)
    with unwarned():
        fit = cycled.mle(data)
    assert fit.loglik == pytest.approx(written_out.given(fit.params).loglik(data), abs=1e-8)


def test_own_histories_give_the_fit_of_their_schedule(mle):
    edges = np.array([0, *CHANGES, np.inf])
    rows = [
        {"serial": i, "entry": a, "time": min(b, t), "event": e * (t <= b), "dose": j % 2}
        for i, (t, e) in enumerate(zip(DATA["time"], DATA["event"], strict=True))
        for j, (a, b) in enumerate(pairwise(edges))
        if a < t
    ]
    model = MODEL.replace(steps=None)
    fit = model.mle(pd.DataFrame(rows))
    np.testing.assert_allclose(fit.params, mle.params, 1e-5)
    with pytest.raises(crm.DataError, match="lag needs a stress change"):
        model.mle(DATA.assign(dose=np.arange(len(DATA)) % 2))


def test_a_change_at_time_zero_with_an_infinite_hazard():
    model = crm.Model(steps=crm.Steps(at=[0]), shape=0.4, lag=3, bridge="exponential")
    faded = special.gamma(1.4) * 3**0.4 * special.gammainc(0.4, 5 / 3)
    found = model.given({"rate": [0.1, 0.5]}).cumulative_hazard(5)
    assert found == pytest.approx(0.1 * faded + 0.5 * (5**0.4 - faded), rel=1e-9)


def test_a_saved_fit_keeps_its_bridge(mle, tmp_path):
    mle.save(tmp_path / "fit.crm")
    loaded = crm.load(tmp_path / "fit.crm")
    assert loaded.model == MODEL != MODEL.replace(lag=4, bridge="linear")
    pd.testing.assert_frame_equal(loaded.quantile(0.3), mle.quantile(0.3))


def test_the_distribution_has_the_same_likelihood():
    import pymc as pm

    life = crm.CumulativeRisk.dist(
        "exponential",
        steps=PULSES,
        rate=[0.01, 0.2, 0.01, 0.2, 0.01],
        lag=6.0,
        bridge="exponential",
        end=60,
    )
    found = pm.logp(life, DATA["time"].to_numpy()).eval(mode="FAST_COMPILE").sum()
    assert found == pytest.approx(loglik(DATA, 0.01, 0.2, 6.0), rel=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bridge": "cubic"}, "'linear' or 'exponential'"),
        ({"steps": crm.Ramps([0, 9], dose=[0, 1])}, "replace the ramp by short Steps"),
        ({"bridge": "linear", "lag": 6}, "bridge='exponential'"),
        ({"bridge": "linear", "steps": None}, "bridge='exponential'"),
        ({"steps": None, "rate": "1"}, "needs a stress change"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(crm.ModelError, match=message):
        MODEL.replace(**options)
