"""The restricted mean life and the cure fraction, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import chi2

import bayes_crm as crm
from tests.support import unwarned

LIMITS = ["estimate", "lower", "upper"]
LAW = {"shape": 1.7, "log_scale[Intercept]": 8, "log_scale[volts]": -1}
CYCLE = crm.Steps(at=[0.3], volts=[4, 1]).repeat(1)
KNOWN = {
    "lag and cure": (
        crm.Model(steps=crm.Steps(at=[60]), lag=15, cure=True),
        {"shape": [2.5, 1.5], "rate": [1e-5, 2e-3], "cure": 0.2},
    ),
    "heavy tail": (crm.Model("loglogistic"), {"shape": 0.6, "scale": 40}),
    "lots": (crm.Model(scale="(1|lot)"), {"shape": 2, "log_scale": 5, "sd": 0.5}),
    "ramp": (crm.Model(steps=crm.Ramps(time=[0, 200], volts=[1, 4]), scale="volts"), LAW),
    "cycle": (crm.Model(steps=CYCLE, cumulative="exposure", scale="volts"), LAW),
}
BY_AGE = {"shape": 2, "rate": 4e-4, "logit_cure[Intercept]": 3, "logit_cure[age]": -0.1}


@pytest.mark.parametrize("until", [0.01, 70, 420.4])
@pytest.mark.parametrize("name", KNOWN)
def test_the_restricted_mean_is_the_area_under_the_curve(name, until):
    model, params = KNOWN[name]
    truth = model.given(params)
    root = np.linspace(0, 1, 20_001 if name == "cycle" else 2001)
    area = simpson(truth.survival(until * root**2) * 2 * until * root, x=root)
    # After 128 of these cycles survival is averaged over 8 phases, by the midpoint rule. At the
    # corner, that errs by at most 3/(8·8²) of a period.
    of_phases = 3 / 512 if name == "cycle" and until > 128 else 0
    assert truth.mean_life(until=until) == pytest.approx(area, rel=1e-5, abs=of_phases)


def test_a_long_plateau_adds_its_area():
    truth = crm.Model("exponential", cure=True).given({"rate": 0.5, "cure": 1e-6})
    assert truth.mean_life(until=1e9) == pytest.approx(1e3 + 2 * (1 - 1e-6), rel=1e-9)
    assert truth.mean_life(until=np.inf) == np.inf


def test_bounds_on_the_restricted_mean_are_those_of_the_likelihood_ratio(bulbs):
    failures = bulbs["event"].sum()
    exposure = bulbs["time"].sum()
    best = failures / exposure

    def excess(rate):
        return 2 * (failures * np.log(best / rate) + (rate - best) * exposure) - chi2.ppf(0.95, 1)

    rates = np.array([best, brentq(excess, best, 1), brentq(excess, 1e-6, best)])
    fit = crm.Model("exponential").mle(bulbs)
    row = fit.mean_life(until=100, interval="likelihood").iloc[0]
    assert row[LIMITS].tolist() == pytest.approx(-np.expm1(-100 * rates) / rates, rel=1e-4)
    assert not row["extrapolated"]
    assert fit.mean_life(until=200, side="lower").iloc[0][["upper", "extrapolated"]].tolist() == [
        200,
        True,
    ]


@pytest.fixture(scope="module")
def data():
    truth = crm.Model(cure="age").given(BY_AGE)
    return truth.simulate(80, end=400, seed=1, covariates={"age": [20, 30, 40, 50]})


def test_the_cure_fraction_follows_its_formula(data):
    fit = crm.Model(cure="age").mle(data)
    intercept, slope = fit.params[["logit_cure[Intercept]", "logit_cure[age]"]]
    table = fit.cure_fraction(at={"age": [25, 45]})
    assert table["estimate"].tolist() == pytest.approx(expit(intercept + slope * table["age"]))
    pooled = expit(intercept + slope * data["age"]).mean()
    assert fit.cure_fraction()["estimate"][0] == pytest.approx(pooled)
    with pytest.warns(crm.FitWarning, match="extrapolation to age = 70"):
        fit.cure_fraction(at={"age": 70}, interval="wald")


@pytest.mark.parametrize("interval", ["auto", "wald"])
def test_a_plain_cure_fraction_has_the_bounds_of_the_parameter(data, interval):
    fit = crm.Model(cure=True).mle(data)
    expected = fit.summary(interval=interval).loc["cure", LIMITS].tolist()
    found = fit.cure_fraction(interval=interval).loc[0, LIMITS].tolist()
    assert found == pytest.approx(expected, rel=1e-3)


def test_each_draw_has_its_own_values():
    priors = {"rate": "Gamma(4, 100)", "cure": "Beta(2, 5)"}
    prior = crm.Model("exponential", cure=True, priors=priors).prior(draws=200)
    rate, cure = (prior.draws[name].to_numpy() for name in ("rate", "cure"))
    areas = 30 * cure - (1 - cure) * np.expm1(-30 * rate) / rate
    assert prior.per_draw.cure_fraction() == pytest.approx(cure)
    assert prior.per_draw.mean_life(until=30) == pytest.approx(areas)
    assert prior.mean_life(until=30)["estimate"][0] == pytest.approx(areas.mean())
    assert "up to time 30" in prior.plot_distribution("mean_life", until=30).get_xlabel()


def test_a_member_with_no_cure_counts_as_zero(bulbs):
    with unwarned():
        average = crm.average_models(
            bulbs[bulbs["time"] < 130].assign(event=lambda d: d["time"] < 100),
            plain=crm.Model(),
            cured=crm.Model(cure=True),
        )
        table = average.by_member.cure_fraction().set_index("model")[LIMITS]
    assert table.loc["plain"].tolist() == [0, 0, 0]
    assert table.loc["average", "lower"] == 0
    assert 0 < table.loc["average", "upper"] < table.loc["cured", "upper"]


def test_refusals():
    truth = crm.Model().given({"shape": 2, "rate": 5})
    with pytest.raises(crm.ModelError, match="no cure fraction"):
        truth.cure_fraction()
    for until in (0, -1, [1, 2], "soon"):
        with pytest.raises(crm.ModelError, match="until must be"):
            truth.mean_life(until=until)
