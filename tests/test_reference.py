"""Maximum likelihood against independently computed and published figures."""

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import BULBS, SOLAR, assert_printed, unwarned, warned


@pytest.mark.parametrize(
    ("family", "params", "survival", "hazard"),
    [
        (
            "weibull",
            {"shape": [2, 1.3], "rate": [0.005, 0.08]},
            "0.72614904 0.47060363 0.07713587",
            "0.08000000 0.15373908 0.25547143",
        ),
        (
            "linear_failure_rate",
            {"base": [0.01, 0.05], "slope": [0.004, 0.01]},
            "0.81220704 0.63128365 0.12873490",
            "0.04200000 0.11000000 0.25000000",
        ),
        (
            "generalized_exponential",
            {"shape": [2.5, 1.5], "rate": [0.08, 0.2]},
            "0.84636810 0.66383909 0.15583617",
            "0.04049590 0.10740565 0.19907432",
        ),
    ],
)
def test_curves(family, params, survival, hazard):
    given = crm.Model(family, steps=crm.Steps(at=[10]), lag=5).given(params)
    assert_printed(given.survival([8, 12, 20]), survival)
    assert_printed(given.hazard([8, 12, 20]), hazard)


@pytest.mark.parametrize(
    ("name", "arguments", "loglik", "params"),
    [
        ("light_bulbs", {}, "-289.28365", "1.3767 3.3658 0.0014577 8.5455e-8"),
        ("light_bulbs", {"lag": 8}, "-289.16403", "1.36637 2.6115 0.0015141 4.1735e-6"),
        ("light_bulbs", {"lag": 8, "shape": "1"}, "-289.27355", "1.3712 0.0014788 0.0029412"),
        ("light_bulbs", {"lag": 8, "family": "exponential"}, "-291.15000", "0.007583 0.023847"),
        ("solar_lighting", {"shape": "1"}, "-55.66244", "1.2593 0.080735 0.94114"),
        (
            "solar_lighting",
            {"shape": "1", "cure": True, "lag": 0.1},
            "-56.66739",
            "1.3766 0.082439 1.3717 0.10052",
        ),
        ("solar_lighting", {"cumulative": "exposure"}, "-55.87844", "1.18121 7.59243 0.664467"),
        (
            "solar_lighting",
            {"cumulative": "exposure", "competing": True},
            "-71.87362",
            "0.76924 90.588 0.81329 1.5320 7.6982 2.2553",
        ),
    ],
)
@pytest.mark.parametrize("method", ["direct", "em"])
def test_estimates(name, arguments, loglik, params, method):
    steps = BULBS if name == "light_bulbs" else SOLAR
    fit = crm.Model(steps=steps, **arguments).mle(crm.datasets.load(name), method)
    assert_printed(fit.loglik, loglik)
    assert_printed(fit.params, params)
    assert fit.at_boundary == []


def test_standard_errors_and_criteria(bulbs, solar):
    fit = crm.Model(steps=BULBS, lag=8).mle(bulbs)
    assert_printed(fit.se[["shape[1]", "shape[2]"]], "0.2098 2.654")
    assert_printed(fit.survival([50, 100, 130])["estimate"], "0.728048 0.437644 0.221659")
    assert_printed([fit.aic, fit.bic], "586.328 594.964")
    assert_printed(fit.ks_test(0).statistic, "0.07958")
    cured = crm.Model(steps=SOLAR, shape="1", cure=True, lag=0.1).mle(solar)
    assert_printed(cured.se[["shape", "cure"]], "0.3119 0.0573")


def test_the_lag_is_the_highest_of_several_peaks(bulbs):
    with warned("barely determine the lag"):
        fit = crm.Model(steps=BULBS, shape="1", lag="estimate").mle(bulbs)
    assert_printed([fit.loglik, fit.params["lag"]], "-288.893 26.5")
    profile = fit.profile("lag").set_index("lag")["loglik"]
    assert_printed(fit.loglik - profile.min(), "0.81")
    assert 9 < profile.loc[5:13].idxmax() < 11
    assert fit.summary().loc["lag", ["lower", "upper"]].tolist() == [0, 44]


def test_cure_on_its_boundary(bulbs):
    with warned("No finite optimum exists for cure"):
        fit = crm.Model("exponential", steps=BULBS, lag=8, cure=True).mle(bulbs)
    assert_printed(fit.loglik, "-291.15000")
    assert fit.at_boundary == ["cure"]
    assert fit.params["cure"] < 1e-6
    assert fit.summary().loc["cure", "lower"] == 0


def test_a_supremum_is_named_and_its_curves_are_right(solar):
    with warned(r'shape\[2\], rate\[2\].*shape="1"'):
        fit = crm.Model(steps=SOLAR).mle(solar)
    assert fit.at_boundary == ["shape[2]", "rate[2]"]
    assert_printed([fit.loglik, fit.params["shape[1]"]], "-55.44843 1.2761")
    curve = fit.survival([4, 5.5, 6])
    assert_printed(curve["estimate"], "0.630087 0.213409 0.091263")
    assert ((curve["upper"] - curve["lower"]).between(0.1, 0.4)).all()
    with warned("no finite estimate"):
        assert fit.survival(20)["extrapolated"].all()


def test_least_squares(bulbs):
    fit = crm.Model(steps=BULBS, lag=8).least_squares(bulbs)
    assert_printed([fit.sum_of_squares, *fit.params], "0.105135 1.14204 2.5794 0.0039506 5.0633e-6")


def test_the_cure_test_uses_the_boundary_distribution(solar):
    null, full = (crm.Model(steps=SOLAR, shape="1", cure=c).mle(solar) for c in (False, True))
    test = crm.nested_test(null, full)
    assert_printed(
        [full.loglik, full.params["cure"], test.statistic, test.p_value],
        "-54.76076 0.094382 1.8034 0.0897",
    )


def test_bulbs_life_stress(bulbs):
    assert_printed(
        crm.Model("exponential", steps=BULBS, scale="volts").mle(bulbs).params,
        "17.195178 -5.474331",
    )


def test_pet_film_table_2(pet):
    printed = {
        5: "-57.7394 2.9721 9.1145 0.3496 0.0196",
        7: "-67.5903 1.7315 4.7367 0.2100 0.0480",
        10: "-28.1308 1.8230 3.1873 0.2375 0.0541",
        15: "-17.4361 1.0938 1.6474 0.2676 0.1179",
    }
    for kv, row in printed.items():
        fit = crm.Model(scale="1").mle(pet[pet["kv"] == kv])
        assert_printed([fit.loglik, *np.log(fit.params), *fit.se / fit.params], row)


def test_pet_film_table_3_and_its_tests(pet):
    law = "log(kv - 4.76)"
    a, b = crm.Model(scale=law).mle(pet), crm.Model(scale=law, shape=law).mle(pet)
    assert_printed(
        [a.loglik, np.log(a.params.iloc[0]), *a.params[1:]], "-179.9849 1.6080 6.3480 -1.9629"
    )
    assert_printed([a.se.iloc[0] / a.params.iloc[0], *a.se[1:]], "0.1281 0.0399 0.0265")
    assert_printed([b.loglik, *b.params], "-173.2728 2.2311 -0.4636 6.3285 -1.9529")
    assert_printed(b.se, "0.1776 0.1152 0.0213 0.0156")
    found = [crm.nested_test(a, b, name).statistic for name in ("lr", "wald", "score")]
    assert_printed(found, "13.4240 16.1896 17.0416")


@pytest.mark.parametrize(
    ("varying", "deviance", "estimates", "errors"),
    [
        ([], "49.3512", "0.7457 0.1423 -0.0284", "0.2658 0.1572 0.4300"),
        (["scale"], "48.1652", "0.7222 -0.3759 0.3600 -0.0614", "0.2663 0.5293 0.3764 0.4464"),
        (
            ["scale", "shape"],
            "40.6565",
            "-1.0535 1.4744 -0.4173 0.3482 -0.0420",
            "0.7314 0.4686 0.5749 0.2936 0.4240",
        ),
        (
            ["scale", "shape", "cure"],
            "40.2318",
            "-1.0782 1.4833 -0.3627 0.3201 -0.8870 0.5614",
            "0.7615 0.4812 0.6232 0.3175 1.3954 0.8725",
        ),
    ],
)
def test_ovarian_table_5(varying, deviance, estimates, errors):
    formulas = {
        name: "treatment" if name in varying else "1" for name in ("shape", "scale", "cure")
    }
    with unwarned():
        fit = crm.Model(**formulas).mle(crm.datasets.load("ovarian"))
    assert_printed(-2 * fit.loglik, deviance)
    values, se = fit.params, fit.se
    for name in {"shape", "scale", "cure"} - set(varying):  # the paper prints link scales
        rest = 1 - values[name] if name == "cure" else 1
        values[name], se[name] = np.log(values[name] / rest), se[name] / (values[name] * rest)
    assert_printed(values, estimates)
    assert_printed(se, errors)


@pytest.mark.parametrize("method", ["direct", "em"])
def test_insulating_oil(oil, method):
    model = crm.Model(rate="kv", latent="kv")
    fit = model.mle(oil, method)
    shape, intercept, *rest = fit.params
    assert_printed(
        [fit.loglik, np.exp(intercept), shape, *rest],
        "-176.5443 1.406e-8 0.8904 0.4696 0.2703 0.5618 0.1679",
    )
    published = {
        "shape": 0.9208,
        "log_rate": [np.log(5.89e-9), 0.492],
        "weight[30]": 0.27,
        "weight[34]": 0.53,
        "weight[38]": 0.2,
    }
    assert_printed(model.given(published).loglik(oil), "-176.6018")
