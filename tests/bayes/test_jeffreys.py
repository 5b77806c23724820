"""The default prior under a law, against the formula of docs/priors.md worked out apart."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.bayes.priors import binned_test
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from tests.bayes.test_posterior import cells
from tests.support import assert_share_below, unwarned

STEPS = crm.Steps(at=[300, 450], volts=[3, 4, 5])
RAMPS = {"fast": crm.Ramps([0, 520], volts=[3, 5]), "slow": crm.Ramps([0, 520], volts=[3, 4])}
CYCLES = {
    name: crm.Steps(at=[20], volts=[3, top]).repeat(40) for name, top in (("fast", 5), ("slow", 4))
}
ONE, PROFILES = [{}], [{"profile": "fast"}, {"profile": "slow"}]
LEVELS = [{"volts": volts} for volts in (3.5, 4, 5)]
LAW, END = {"log_scale": [12.5, -4.5]}, 520


def sample(model, data, **options):
    with unwarned():
        return model.sample(data, seed=1, progressbar=False, **options)


def mean_log_slope(chance, edges):
    """Return log b from the chances of each bin and of survival: (..., groups, bins)."""
    survival = np.cumsum(chance[..., ::-1], axis=-1)[..., -2::-1]
    failed = np.cumsum(chance[..., :-1], axis=-1)
    with np.errstate(all="ignore"):
        log_h = np.log(np.where(failed < 0.5, -np.log1p(-failed), -np.log(survival)))
        log_slope = np.log(np.diff(log_h) / np.diff(np.log(edges)))
    log_slope = np.concatenate([log_slope[..., :1], log_slope], axis=-1)
    weight = chance[..., :-1] * np.isfinite(log_slope)
    return np.sum(weight * np.nan_to_num(log_slope, posinf=0, neginf=0), axis=(-1, -2)) / np.sum(
        weight, axis=(-1, -2)
    )


def log_jeffreys(model, values, groups, power, added=0.0):
    """Return log(√det(I + added) / b^power) in (log form, intercept, slope), from narrow bins."""
    edges = np.union1d(np.geomspace(1e-3, 20, 40), np.arange(20, END + 1, 2.5))
    form = [name for name in values if name in ("shape", "sigma")]
    (level,) = [name for name in values if name.startswith("log_")]

    def chances(move):
        moved = values | {level: np.add(values[level], move[-2:]).tolist()}
        moved |= {name: values[name] * np.exp(move[0]) for name in form}
        lag = moved.pop("lag", None)
        truth = (model if lag is None else model.replace(lag=lag)).given(moved)
        survival = [np.ravel(truth.survival(edges, at=group or None)) for group in groups]
        return -np.diff(survival, prepend=1, append=0)

    moves = 1e-5 * np.eye(2 + len(form))
    middle = chances(0 * moves[0])
    scores = np.array([(chances(move) - chances(-move)).ravel() for move in moves]) / 2e-5
    seen = middle.ravel() > 1e-12
    information = (scores[:, seen] / middle.ravel()[seen]) @ scores[:, seen].T
    log_slope = mean_log_slope(middle, edges)
    return 0.5 * np.linalg.slogdet(information + added)[1] - power * log_slope


def model_of(family, steps, cumulative, form, lag=0.0):
    forms = dict.fromkeys(form, "1")
    return crm.Model(
        family, steps=steps, cumulative=cumulative, lag=lag, scale="log(volts)", **forms
    )


@pytest.mark.parametrize(
    ("family", "form", "steps", "cumulative", "lag", "groups", "power"),
    [
        ("weibull", {"shape": 3}, STEPS, "exposure", 0.0, ONE, 1),
        ("weibull", {"shape": 1.5}, STEPS, "risk", "estimate", ONE, 1),
        ("weibull", {"shape": 15}, None, "risk", 0.0, LEVELS, 2),
        ("lognormal", {"sigma": 0.7}, RAMPS, "risk", 0.0, PROFILES, 2),
        ("loglogistic", {"shape": 3}, CYCLES, "exposure", 0.0, PROFILES, 2),
        ("weibull", {"shape": 2}, CYCLES["slow"], "exposure", 0.0, ONE, 1),
        ("gompertz", {"shape": 0.3}, STEPS, "exposure", 30.0, ONE, 1),
        ("generalized_exponential", {"shape": 2}, STEPS, "risk", 0.0, ONE, 1),
        ("birnbaum_saunders", {"shape": 0.6}, None, "risk", 0.0, LEVELS, 2),
        ("exponential", {}, STEPS, "risk", 30.0, ONE, 0),
    ],
)
def test_the_factor_is_the_documented_formula(family, form, steps, cumulative, lag, groups, power):
    model = model_of(family, steps, cumulative, form, lag)
    truth = model.given(form | LAW | ({"lag": 30} if lag == "estimate" else {}))
    units = pd.DataFrame(groups * (36 // len(groups)), index=range(36))
    data = truth.simulate(36, END, seed=1, covariates=units)
    fit = sample(model, data, draws=100, chains=1)
    likelihood, coef = fit._record.likelihood, fit._record.draws[::12]
    expected = []
    for _, draw in fit.draws[::12].iterrows():
        values = draw.filter(regex="^(shape|sigma|lag)$").to_dict()
        values["log_scale"] = draw.filter(like="log_scale").tolist()
        expected.append(log_jeffreys(model, values, groups, power))
    # The factor is a density of the working coordinates.
    maps = likelihood.coordinates.reparameterization
    log_jacobian = maps.log_jacobian(NUMPY, maps.working(NUMPY, coef)).sum(axis=1)
    found = assign(likelihood).jeffreys.log_factors(coef) - log_jacobian
    assert np.std(found - expected) < 0.1


def test_under_steps_lots_leave_the_whole_factor():
    model = model_of("weibull", STEPS, "exposure", ["shape"])
    units = pd.DataFrame({"lot": list("abcdef")})
    data = model.given({"shape": 3} | LAW).simulate(24, END, seed=1, covariates=units)
    likelihood = Likelihood.bind(model.replace(scale="log(volts) + (1|lot)")._spec, data)
    along_ridge = [(9 / power, -power) for power in (1.5, 3, 5, 9)]
    coef = np.array([[np.log(s), 5.3 - b * np.log(5), b, np.log(0.2)] for s, b in along_ridge])
    expected = [
        log_jeffreys(model, {"shape": np.exp(log_shape), "log_scale": law}, ONE, 1)
        for log_shape, *law, _ in coef
    ]
    maps = likelihood.coordinates.reparameterization
    log_jacobian = maps.log_jacobian(NUMPY, maps.working(NUMPY, coef)).sum(axis=1)
    found = assign(likelihood).jeffreys.log_factors(coef) - log_jacobian
    assert np.std(found - expected) < 0.1


@pytest.mark.parametrize("key", ["B10 at volts=5", "log_scale[log(volts)]"])
def test_a_stated_prior_adds_its_information(key, monkeypatch):
    # The usual bins suit the posterior, and some of these points are far from it.
    monkeypatch.setattr(binned_test, "_BINS_A_GROUP", (100, 100))
    monkeypatch.setattr(binned_test, "_REACH", 5.0)
    is_life = key.startswith("B")
    model = model_of("weibull", STEPS, "exposure", ["shape"])
    data = model.given({"shape": 3} | LAW).simulate(20, END, seed=1)
    stated = model.replace(priors={key: "LogNormal(4.5, 1)" if is_life else "Normal(-4, 1)"})
    coef = np.array([[np.log(s), 5.3 - b * np.log(5), b] for s in (1, 4) for b in (-1, -3, -9)])
    expected = []
    for log_shape, *law in coef:
        gradient = (
            [-np.log(-np.log(0.9)) / np.exp(log_shape), 1, np.log(5)] if is_life else [0, 0, 1]
        )
        values = {"shape": np.exp(log_shape), "log_scale": law}
        expected.append(log_jeffreys(model, values, ONE, 1, np.outer(gradient, gradient) / 20))
    found = assign(Likelihood.bind(stated._spec, data)).jeffreys.log_factors(coef)
    assert np.std(found - expected) < 0.01


def test_a_wide_prior_on_the_slope_leaves_the_default_bound(ridge):
    model, data, log_life, mass = ridge
    priors = {"log_scale[log(volts)]": "Normal(0, 50)"}
    fit = sample(model.replace(priors=priors), data)
    with unwarned():
        lives = np.log(fit.per_draw.quantile(0.1, at={"volts": 2}))
    order = np.argsort(log_life)
    bound = np.interp(0.05, mass[order].cumsum() / mass.sum(), log_life[order])
    assert_share_below(lives, bound, 0.05, fit.summary()["ess_tail"].min())


def test_a_complete_lognormal_test_at_three_stresses_gets_the_exact_bounds():
    x = np.repeat([0.0, 1, 2], 3)
    logs = 7 - x + 0.5 * np.random.default_rng(0).normal(size=9)
    model = crm.Model("lognormal", scale="x")
    fit = sample(model, {"time": np.exp(logs), "event": 1, "x": x}, draws=5000)
    slope, intercept = np.polyfit(x, logs, 1)
    sd = np.sqrt(np.sum((logs - intercept - slope * x) ** 2) / 7)
    leverage = 1 / 9 + (-1 - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
    pivot = stats.nct(7, stats.norm.ppf(0.9) / np.sqrt(leverage))
    with unwarned():
        lives = np.log(fit.per_draw.quantile(0.1, at={"x": -1}))
    for share in (0.05, 0.5, 0.95):
        exact = intercept - slope - sd * np.sqrt(leverage) * pivot.isf(share)
        assert np.mean(lives < exact) == pytest.approx(share, abs=0.1 * min(share, 0.2) + 0.005)


@pytest.fixture(scope="module")
def ridge():
    """Twenty units on evenly rising steps, and their posterior on a grid."""
    model = model_of("weibull", STEPS, "exposure", ["shape"])
    data = model.given({"shape": 3} | LAW).simulate(20, END, seed=1)
    time, failed = data["time"].to_numpy(), data["event"].to_numpy() == 1
    x, opens, closes = np.log([3, 4, 5]), np.array([0, 300, 450]), np.array([300, 450, np.inf])
    log_shape, slope = cells(-2, 8, 100)[:, None, None], cells(-30, 22, 208)[:, None]
    shape, log_last = np.exp(log_shape), cells(-1.5, 2.2, 18)  # log H at the end

    def log_exposure(t):
        """Return it over that at the end, and its derivative in the slope."""
        parts = np.clip(np.append(t, END)[:, None], opens, closes) - opens
        parts = parts * np.exp(-slope[..., None] * x)
        logs, derivative = np.log(parts.sum(axis=-1)), -(parts @ x) / parts.sum(axis=-1)
        log_speed = -slope * x[np.searchsorted(closes, t)] - logs[:, :-1]
        return logs[:, :-1] - logs[:, -1:], derivative[:, :-1] - derivative[:, -1:], log_speed, logs

    edges = np.append(np.geomspace(1, 250, 30), np.linspace(260, END, 105))
    at_edges, by_slope, _, logs = log_exposure(edges)
    at_times, _, log_speed, _ = log_exposure(time)
    total = np.empty((len(shape), len(slope), len(log_last)))
    for i, last in enumerate(log_last):
        log_h = last + shape * at_times
        loglik = ((log_h + log_shape + log_speed) * failed - np.exp(log_h)).sum(axis=-1)
        cumulative = np.exp(last + shape * at_edges)
        survival = np.exp(-cumulative)
        chance = -np.diff(survival, prepend=1, append=0) + 1e-300
        moves = [shape * at_edges, shape * by_slope, 1]
        scores = [np.diff(survival * cumulative * m, prepend=0, append=0) for m in moves]
        scores = np.stack(scores, axis=-2) / np.sqrt(chance + 1e-14)[..., None, :]
        determinant = np.abs(np.linalg.det(scores @ scores.swapaxes(-1, -2)))
        log_slope = mean_log_slope(chance[..., None, :], edges)
        total[..., i] = loglik + 0.5 * np.log(determinant + 1e-300) - log_slope
    total += 0.1 * log_shape - 0.001 * shape - 0.5 * (slope * 0.2 / 10) ** 2
    log_life = logs[:, -1:] + slope * np.log(2) + (np.log(-np.log(0.9)) - log_last) / shape
    return model, data, log_life.ravel(), np.exp(total - total.max()).ravel()


@pytest.mark.parametrize("sampler", ["auto", "smc", "nuts"])
def test_the_posterior_along_the_ridge_of_even_steps(ridge, sampler):
    model, data, log_life, mass = ridge
    fit = sample(model, data, sampler=sampler)
    with unwarned():
        lives = np.log(fit.per_draw.quantile(0.1, at={"volts": 2}))
    order = np.argsort(log_life)
    ess = fit.summary()[["ess_bulk", "ess_tail"]].min().min()
    for share in (0.01, 0.05, 0.5, 0.95):
        value = np.interp(share, mass[order].cumsum() / mass.sum(), log_life[order])
        assert_share_below(lives, value, share, ess)


def test_each_of_many_categories_gets_jeffreys_bound():
    # With so many terms they enter by their leverage, which for categories loses nothing.
    lots = list("abcdefgh")
    rows = {"time": 1.0, "event": 0, "count": 30, "lot": lots}
    failures = {"time": 0.5, "event": 1, "count": 3, "lot": lots[1:]}
    data = pd.concat([pd.DataFrame(rows), pd.DataFrame(failures)])
    fit = sample(crm.Model("exponential", rate="lot"), data, draws=2500)
    with unwarned():
        upper = 1 - fit.survival(1, at={"lot": "a"})["lower"][0]
    assert upper == pytest.approx(stats.beta.ppf(0.975, 0.5, 30.5), rel=0.15)


def test_at_constant_stress_a_stated_slope_leaves_the_gammas(pet):
    priors = {"log_scale[log(kv)]": "Normal(-5, 1)"}
    fit = sample(crm.Model(scale="log(kv)", priors=priors), pet, draws=100)
    assert fit.priors["shape"] == "Gamma(0.25, 0.025)"
    assert "Jeffreys" not in repr(fit)


def test_a_fit_prints_its_priors_as_formulas(bulbs):
    steps = crm.Steps(at=[96], volts=[2.25, 2.44])
    model = crm.Model(steps=steps, shape="1", scale="log(volts)", lag="estimate")
    printed = " ".join(repr(sample(model, bulbs, draws=100)).split())
    assert "- shape ~ Gamma(0.1, 0.001) -" in printed
    assert "- log_scale[log(volts)]: the effect of one SD / shape" not in printed
    assert "- log_scale[log(volts)]: the effect of one SD ~ Normal(0, 10) -" in printed
    assert printed.count("sqrt(det I) / b, where") == 1
    free = " ".join(repr(sample(crm.Model(steps=steps), bulbs, draws=100)).split())
    assert "- rate[1]: H(" in free
    assert "~ Gamma(0.5, 0.001)" in free


def test_only_the_units_that_can_fail_count_in_the_information():
    # Five failures and no plateau: the prior decides how the survivors are explained.
    times = np.array([0.4, 0.9, 0.2, 0.5, 0.8, 1, 1])
    data = {"time": times, "event": [1] * 5 + [0, 0], "x": [0, 0, 1, 1, 1, 0, 1]}
    data["count"] = [1] * 5 + [13, 12]
    fit = sample(crm.Model("exponential", rate="x", cure=True), data, draws=2500)
    angle = cells(0, np.pi / 2, 400)  # even in the angle is Beta(1/2, 1/2) in its squared sine
    cure, rate = np.sin(angle[:, None]) ** 2, np.exp(cells(-9, 5, 280))
    mass = 1.0
    for failed, survivors in ((times[:2], 13), (times[2:5], 12)):
        density = ((1 - cure) * rate) ** len(failed) * np.exp(-rate * failed.sum())
        failing = (1 - cure) * -np.expm1(-rate)  # also a unit's information on the log rate
        mass = mass * (density * (1 - failing) ** survivors * np.sqrt(failing)).sum(axis=1)
    draws = fit.idata["posterior"]["cure"].to_numpy().ravel()
    ess = fit.summary().loc["cure", ["ess_bulk", "ess_tail"]].min()
    for share in (0.25, 0.5, 0.95):
        value = np.interp(share, (mass.cumsum() - mass / 2) / mass.sum(), cure.ravel())
        assert_share_below(draws, value, share, ess)
