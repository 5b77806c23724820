"""Bands and lag intervals where the likelihood has a plateau, a corner or a second peak."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_crm as crm
from tests.cases import FAMILIES
from tests.support import assert_printed, unwarned

CHANGE = 240.0
STEPS = crm.Steps(at=[CHANGE])
CRITICAL = stats.chi2.ppf(0.95, 1)
ENDS = ["lower", "upper"]
# A second hazard that falls, one that rises, and one that soars and leaves only the cured.
STARTS = [[0.5, -4, -6.5, -4.5, 0.02], [0.5, 1, -6.5, -4.5, 0.1], [0.5, 2.2, -6.5, -4.2, 0.25]]


@pytest.fixture(scope="module")
def dives():
    return crm.datasets.load("decompression_simulated")


@pytest.fixture(autouse=True)
def _few_data_may_warn():
    with unwarned():
        yield


def weibull_hazards(t, x, lag):
    """Return h and H. `x` has, for each step, the log shape and the log hazard at the bridge."""
    shapes, (start, end), finish = np.exp(x[:2]), np.exp(x[2:4]), CHANGE + lag
    early, late = np.minimum(t, CHANGE) / CHANGE, np.maximum(t, finish) / finish
    share = np.clip((t - CHANGE) / lag, 0, 1)
    hazard = (1 - share) * start * early ** (shapes[0] - 1) + share * end * late ** (shapes[1] - 1)
    total = start * CHANGE * early ** shapes[0] / shapes[0]
    total = total + lag * share * (start + 0.5 * share * (end - start))
    return hazard, total + end * finish * np.expm1(shapes[1] * np.log(late)) / shapes[1]


def weibull_curves(t, x):
    """Return the density and survival with a lag of 110; a fifth number is the cure fraction."""
    hazard, total = weibull_hazards(t, x, 110.0)
    cure = x[4] if len(x) > 4 else 0.0
    return (1 - cure) * hazard * np.exp(-total), cure + (1 - cure) * np.exp(-total)


def scipy_limits(data, top, quantity, cure):
    """Return the least and greatest value of a quantity, by SLSQP from a few starts."""
    time, failed = data["time"].to_numpy(), data["event"].to_numpy() == 1

    def room(x):
        return np.log(np.where(failed, *weibull_curves(time, x))).sum() - top + CRITICAL / 2

    box = [(-3, 3), (-12, 4), (-12, -2), (-12, -2), *([(0, 0.6)] if cure else [])]
    found = []
    for sign in (1, -1):
        for start in STARTS:
            end = optimize.minimize(
                lambda x, sign=sign: sign * np.log(quantity(x)),
                start[: len(box)],
                method="SLSQP",
                bounds=box,
                constraints={"type": "ineq", "fun": room},
                options={"ftol": 1e-9},
            )
            if room(end.x) > -1e-5:
                found.append(quantity(end.x))
    return min(found), max(found)


def test_the_band_of_the_papers_model_has_the_reference_values(dives):
    fit = crm.Model(steps=STEPS, lag=110).mle(dives)
    times = [365, 370, 375, 410, 415, 420]
    plain = fit.survival(times, interval="likelihood")
    assert_printed(plain["upper"], "0.528 0.509 0.491 0.389 0.378 0.368")
    # With 31 failures the correction is small, on the plateau of shape[2] as elsewhere.
    times = np.arange(300, 421, 5)
    for ask, close in ((fit.survival, {"abs": 0.01}), (fit.hazard, {"rel": 0.1})):
        default, plain = (ask(times, interval=how)[ENDS].values for how in ("auto", "likelihood"))
        assert default == pytest.approx(plain, **close)


@pytest.mark.parametrize("cure", [False, True])
@pytest.mark.parametrize("time", [300.0, 370.0, 415.0])
def test_bands_agree_with_a_constrained_optimiser(dives, cure, time):
    fit = crm.Model(steps=STEPS, lag=110, cure=cure).mle(dives)
    for ask, quantity in (
        (fit.survival, lambda x: weibull_curves(time, x)[1]),
        (fit.hazard, lambda x: np.divide(*weibull_curves(time, x))),
    ):
        with np.errstate(all="ignore"):
            expected = scipy_limits(dives, fit.loglik, quantity, cure)
        found = ask(time, interval="likelihood")[ENDS].to_numpy()[0]
        assert found == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_alone_gives_a_band_that_falls(dives, family):
    fit = crm.Model(family, steps=STEPS, lag=110, cure=True).mle(dives)
    band = fit.survival(np.arange(245, 421, 25), interval="likelihood")
    # A search that stopped short would be levelled with its neighbour, so equal is not enough.
    assert (np.diff(band[ENDS], axis=0) < -1e-3).all()


@pytest.mark.parametrize(
    ("family", "cure", "times"),
    [
        ("lognormal", False, range(275, 306, 5)),
        ("generalized_exponential", True, range(390, 421, 5)),
    ],
)
def test_a_peak_found_at_one_time_serves_the_others(dives, family, cure, times):
    fit = crm.Model(family, steps=STEPS, lag="estimate", cure=cure).mle(dives)
    assert (np.diff(fit.survival(list(times))[ENDS], axis=0) < -1e-3).all()


def test_a_band_has_no_spike_and_does_not_drift_up_on_a_plateau():
    truth = crm.Model(steps=STEPS, lag=60, cure=True, shape="1", scale="step")
    data = truth.given({"shape": 1.5, "scale": [600, 130], "cure": 0.2}).simulate(30, 420, 14)
    fit = crm.Model("lognormal", steps=STEPS, lag="estimate", cure=True).mle(data)
    upper = fit.survival([420, 410, 390, 380, 370], prob=0.975, side="upper")["upper"].to_numpy()
    assert upper[0] <= upper[1] < upper[2] < upper[3] < upper[4]


def exponential_fits(data, lag):
    """Return log-likelihoods and rates along a grid of the ratio of two constant hazards.

    The factor that the rates have in common is at its best, which has a closed form.
    """
    since, failed = data["time"].to_numpy() - CHANGE, data["event"].to_numpy() == 1
    share = np.clip(since / max(lag, 1e-9), 0, 1)
    late = (0.5 * lag * share**2 + np.maximum(since - lag, 0)).sum()
    ratio = np.geomspace(2, 60, 500)
    first = failed.sum() / (data["time"].sum() + (ratio - 1) * late)
    hazards = first * (1 + (ratio - 1) * share[failed, None])
    return np.log(hazards).sum(axis=0) - failed.sum(), first, first * ratio


def exponential_profile(data, lag):
    return exponential_fits(data, lag)[0].max()


def test_a_lag_of_zero_is_tested_as_a_change_point():
    model = crm.Model("exponential", steps=STEPS, lag="estimate")
    data = model.given({"rate": [0.001, 0.012], "lag": 30}).simulate(80, 420, 0)
    fit = model.mle(data)
    at_zero = 2 * (fit.loglik - exponential_profile(data, 0.0))
    # The level at which 0 is on the edge: the ratio exceeds k with the chance 1/k.
    edge = 1 - 2 * np.exp(-at_zero / 2)
    beyond, within = edge + 0.1 * (1 - edge), edge - 0.1 * (1 - edge)
    assert fit.summary(beyond).loc["lag", "lower"] == 0
    assert fit.summary(beyond, interval="likelihood").loc["lag", "lower"] > 0
    for limit in fit.summary(within).loc["lag", ENDS]:
        deviance = 2 * (fit.loglik - exponential_profile(data, limit))
        assert deviance == pytest.approx(stats.chi2.ppf(within, 1), abs=0.1)


def test_the_lags_own_part_of_the_deviance_counts_half():
    model = crm.Model("exponential", steps=STEPS, lag="estimate")
    data = model.given({"rate": [0.002, 0.012], "lag": 40}).simulate(200, 420, 0)
    fit, reached = model.mle(data), []
    for lag in np.arange(0.5, 180, 0.5):
        loglik, first, second = exponential_fits(data, lag)
        room = CRITICAL / 2 - (fit.loglik - loglik) + (fit.loglik - loglik.max()) / 2
        hazard = (first + (second - first) * min(15 / lag, 1))[room > 0]
        # Both rates times u cost u − 1 − log u for each failure.
        argument = -np.exp(-1 - room[room > 0] / data["event"].sum())
        reached += [-hazard * special.lambertw(argument, branch).real for branch in (0, -1)]
    reached = np.concatenate(reached)
    # With so many failures, r* adds under 1%.
    expected = pytest.approx([reached.min(), reached.max()], rel=0.01)
    assert fit.hazard(CHANGE + 15)[ENDS].to_numpy()[0] == expected
    assert fit.hazard(CHANGE + 15, interval="likelihood")[ENDS].to_numpy()[0] != expected
