"""Bounds by likelihood ratio, against profiles made with SciPy and against exact bounds."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_crm as crm
from tests.support import CASES, LIMITS, assert_printed, unwarned

DEPTH = stats.chi2.ppf(0.95, 1) / 2
ENDS = ["lower", "upper"]
DOZEN = {"time": [150, 420, 610, 880, 1000], "event": [1, 1, 1, 1, 0], "count": [1, 1, 1, 1, 8]}


def depth(loglik, starts, top):
    """Return how far below `top` the best of the nuisance parameters lie."""
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 3000}
    with np.errstate(all="ignore"):
        return top + min(
            optimize.minimize(
                lambda x: np.nan_to_num(-loglik(*x), nan=1e100),
                start,
                method="Nelder-Mead",
                options=options,
            ).fun
            for start in starts
        )


def weibull(data, shape, scale, cure=0.0):
    time, failed = np.asarray(data["time"], float), np.asarray(data["event"]) == 1
    hazard = (time / scale) ** shape
    failing = np.log((1 - cure) * shape * hazard / time) - hazard
    terms = np.where(failed, failing, np.log(cure + (1 - cure) * np.exp(-hazard)))
    return terms @ np.asarray(data["count"] if "count" in data else np.ones(len(time)))


@pytest.mark.parametrize("end", ENDS)
def test_lives_and_parameters_end_where_the_profile_does(end):
    with unwarned():
        fit = crm.Model(scale="1").mle(DOZEN)
    b10 = fit.quantile(0.1, interval="likelihood")[end][0]
    mean = fit.mean_life(interval="likelihood")[end][0]
    shape = fit.summary(interval="likelihood").loc["shape", end]
    for profile, start in (
        (lambda k: weibull(DOZEN, k, b10 / (-np.log(0.9)) ** (1 / k)), 1.0),
        (lambda k: weibull(DOZEN, k, mean / special.gamma(1 + 1 / k)), 1.0),
        (lambda log_scale: weibull(DOZEN, shape, np.exp(log_scale)), 7.0),
    ):
        assert depth(profile, [[start]], fit.loglik) == pytest.approx(DEPTH, abs=2e-3)


@pytest.mark.parametrize("end", ENDS)
def test_survival_beyond_the_data_with_a_cure_fraction_and_no_plateau(end):
    truth = crm.Model(scale="1", cure=True).given({"shape": 1.3, "scale": 2800, "cure": 0.1})
    data = truth.simulate(70, end=1000, seed=1)
    with unwarned():
        fit = truth.model.mle(data)
        bound = fit.survival(2000, interval="likelihood")[end][0]

    def profile(shape, logit):
        cure = bound * special.expit(logit)
        scale = 2000 / (-np.log((bound - cure) / (1 - cure))) ** (1 / shape)
        return weibull(data, shape, scale, cure)

    starts = [[1.3, logit] for logit in (-8, 0, 4)]
    assert depth(profile, starts, fit.loglik) == pytest.approx(DEPTH, abs=5e-3)


def test_a_bound_allows_for_an_estimated_lag():
    model = crm.Model("exponential", steps=crm.Steps(at=[15]), lag="estimate")
    data = model.given({"rate": [0.02, 0.1], "lag": 8}).simulate(60, end=40, seed=1)
    time, failed = data["time"].to_numpy(), data["event"].to_numpy() == 1
    with unwarned():
        fit = model.mle(data)
    # Every model on a grid; the rise of the hazard has gathered `rise` by each time.
    lag, first, second = np.ix_(
        np.linspace(0.01, 25, 150), np.geomspace(0.004, 0.06, 120), np.geomspace(0.03, 0.6, 120)
    )

    def gathered(t):
        rise = np.clip(t - 15, 0, lag) ** 2 / (2 * lag) + np.maximum(t - 15 - lag, 0)
        return first * t + (second - first) * rise

    loglik = -sum(map(gathered, time))
    for t in time[failed]:
        loglik += np.log(first + (second - first) * np.clip((t - 15) / lag, 0, 1))
    inside = np.exp(-gathered(20.0))[loglik > fit.loglik - DEPTH]
    found = fit.survival(20, interval="likelihood")[ENDS].to_numpy()[0]
    assert found == pytest.approx([inside.min(), inside.max()], abs=0.004)


def test_failures_at_the_top_stress_alone_still_bound_the_others():
    with unwarned():
        fit = crm.Model(scale="arrhenius(K)").mle(crm.read(CASES / "top_stress_only.csv"))
        plain, default = (
            fit.survival(1000, at={"K": [358, 378]}, interval=how) for how in ("likelihood", "auto")
        )
    assert_printed(plain["lower"], "0.988 0.918")
    # All 20 survived at 378 K, which alone gives an exact bound; the law can only add to it.
    assert 0.025 ** (1 / 20) < default["lower"][1] < plain["lower"][1]
    assert default["upper"].tolist() == pytest.approx([1, 1])


@pytest.mark.parametrize("prob", [0.6, 0.9, 0.95])
def test_no_failures_and_a_known_shape_give_the_exact_bound(prob):
    with unwarned():
        fit = crm.Model(shape=2, scale="1").mle(crm.read(CASES / "zero_failures.csv"))
        survival = fit.survival(1000, prob=prob, side="lower")[LIMITS].to_numpy()[0]
        scale = fit.summary(prob, side="lower").loc["scale", ENDS].tolist()
    exact = (1 - prob) ** ((1000 / 1500) ** 2 / 20)
    assert survival == pytest.approx([1, exact, 1], abs=1e-4)
    assert scale == pytest.approx([1000 / np.sqrt(-np.log(exact)), np.inf], rel=1e-3)


def test_no_failures_and_an_unknown_shape_are_refused_with_the_remedy():
    with pytest.raises(crm.FitError, match="No unit failed.*shape"):
        crm.Model().mle(crm.read(CASES / "zero_failures.csv"))


def test_the_correction_reaches_the_exact_tails_of_an_exponential_rate():
    times = np.array([3.0, 11, 14, 40])
    fit = crm.Model("exponential").mle({"time": times, "event": 1})

    def tails(how):
        ends = fit.summary(interval=how).loc["rate", ENDS].to_numpy(float)
        return stats.gamma.cdf(ends * times.sum(), len(times))

    assert tails("auto") == pytest.approx([0.025, 0.975], abs=0.001)
    assert tails("likelihood")[1] > 0.98


def test_the_correction_nears_the_exact_bound_on_a_lognormal_b10_in_use():
    volts = np.repeat([3.0, 4, 5], [4, 3, 3])
    logs = 12 - 4 * np.log(volts) + 0.6 * np.random.default_rng(0).normal(size=10)
    design, use = np.column_stack([np.ones(10), np.log(volts)]), np.array([1, np.log(2)])
    coef, (squares,), *_ = np.linalg.lstsq(design, logs)
    lever = np.sqrt(use @ np.linalg.inv(design.T @ design) @ use)

    def chance_too_high(how):
        with unwarned():
            bound = fit.quantile(0.1, at={"volts": 2}, interval=how)["lower"][0]
        ratio = (use @ coef - np.log(bound)) / (lever * np.sqrt(squares / 8))
        return stats.nct.sf(ratio, 8, stats.norm.ppf(0.9) / lever)

    data = {"time": np.exp(logs), "event": 1, "volts": volts}
    fit = crm.Model("lognormal", scale="log(volts)").mle(data)
    # r* is not exact. The aim for the unsafe side is 4.5% at most.
    wald, plain, corrected = map(chance_too_high, ("wald", "likelihood", "auto"))
    assert wald > plain > 0.045 > corrected > 0.02


def test_a_mean_life_that_may_be_infinite():
    with unwarned():
        fit = crm.Model("loglogistic").mle(DOZEN)
    mean, median = fit.mean_life().iloc[0], fit.quantile(0.5).iloc[0]
    assert fit.summary().loc["shape", "lower"] < 1
    assert median["lower"] < mean["lower"] < mean["estimate"] < mean["upper"] == np.inf


@pytest.mark.parametrize("how", ["auto", "likelihood", "wald"])
def test_one_side_is_an_end_of_the_wider_interval(how):
    with unwarned():
        fit = crm.Model().mle(DOZEN)
    for ask, point, ends in ((fit.survival, 500, (0, 1)), (fit.quantile, 0.1, (0, np.inf))):
        lower, upper = ask(point, prob=0.8, interval=how)[ENDS].to_numpy()[0]
        for side, expected in (("lower", [lower, ends[1]]), ("upper", [ends[0], upper])):
            found = ask(point, prob=0.9, side=side, interval=how)[ENDS].to_numpy()[0]
            assert found == pytest.approx(expected, rel=1e-4)


def test_a_bound_on_life_and_one_on_survival_are_the_same_statement():
    with unwarned():
        fit = crm.Model().mle(DOZEN)
    life = fit.quantile(0.1)["lower"][0]
    assert fit.survival(life)["lower"][0] == pytest.approx(0.9, abs=1e-3)


def test_large_data_get_bounds_that_agree_with_the_ratio():
    data = crm.Model().given({"shape": 2, "rate": 1}).simulate(5000, end=1, seed=0)
    fit = crm.Model().mle(data)
    default, plain = (fit.quantile([0.01, 0.5], interval=how) for how in ("auto", "likelihood"))
    width = (plain["upper"] - plain["lower"]).to_numpy()[:, None]
    assert np.abs((default[ENDS] - plain[ENDS]).to_numpy() / width).max() < 0.02


def test_options_that_do_not_apply_are_named(bulbs):
    fit = crm.Model().mle(bulbs)
    with pytest.raises(
        crm.ModelError, match="'auto', 'likelihood', 'wald', 'chi_squared', not 'hpd'"
    ):
        fit.survival(5, interval="hpd")
    with pytest.raises(crm.ModelError, match="'lower' or 'upper', not 'left'"):
        fit.summary(side="left")
