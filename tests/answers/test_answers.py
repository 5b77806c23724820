"""Curves, lives and their intervals, against closed forms and quadrature."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import gamma

import bayes_crm as crm
from bayes_crm.answers import tables
from bayes_crm.answers.subsampling import thin
from tests import oracle
from tests.cases import Case
from tests.support import BULBS, LIMITS, SOLAR, unwarned, warned

Z = stats.norm.ppf(0.975)
BOLTZMANN = 8.617333262e-5


def test_exponential_wald_limits_have_their_closed_form(bulbs):
    fit, failures = crm.Model("exponential").mle(bulbs), bulbs["event"].sum()
    rate = failures / bulbs["time"].sum() * np.exp(np.array([0, -Z, Z]) / np.sqrt(failures))
    flipped = rate[[0, 2, 1]]
    for table, exact in (
        (fit.summary(interval="wald"), rate),
        (fit.hazard(30, interval="wald"), rate),
        (fit.cumulative_hazard(30, interval="wald"), 30 * rate),
        (fit.survival(30, interval="wald"), np.exp(-30 * flipped)),
        (fit.reliability(30, age=50, interval="wald"), np.exp(-30 * flipped)),
        (fit.quantile(0.1, interval="wald"), -np.log(0.9) / flipped),
        (fit.mean_life(interval="wald"), 1 / flipped),
        (fit.remaining_life(50, interval="wald"), 1 / flipped),
        (fit.remaining_life(50, 0.5, interval="wald"), np.log(2) / flipped),
    ):
        assert table[LIMITS].iloc[0].to_numpy() == pytest.approx(exact, rel=1e-6)


def test_the_ends_of_time_and_probability(bulbs):
    fit = crm.Model().mle(bulbs)
    assert fit.survival([0, np.inf])[LIMITS].to_numpy().tolist() == [[1, 1, 1], [0, 0, 0]]
    assert fit.quantile([0, 1])[LIMITS].to_numpy().tolist() == [[0, 0, 0], [np.inf] * 3]
    assert fit.survival([]).empty


@pytest.mark.parametrize("method", ["mle", "sample"])
def test_life_in_use_is_marked_as_an_extrapolation(bulbs, method):
    model = crm.Model(steps=BULBS, cumulative="exposure", scale="log(volts)")
    fit = model.mle(bulbs) if method == "mle" else model.sample(bulbs, seed=1)
    with warned(r"extrapolation to volts = 2 \(tested: 2.25 to 2.44\)"):
        b10, mean = fit.quantile([0.1], at={"volts": 2}), fit.mean_life(at={"volts": 2})
        factor = fit.acceleration_factor({"volts": 2.44}, {"volts": 2})
    shape, intercept, slope = (
        fit.params.to_numpy()[None] if method == "mle" else fit.draws.to_numpy()
    ).T
    scale = np.exp(intercept + slope * np.log(2))
    assert b10["estimate"][0] == pytest.approx(np.median(scale * (-np.log(0.9)) ** (1 / shape)))
    assert mean["estimate"][0] == pytest.approx(np.median(scale * gamma(1 + 1 / shape)))
    assert factor["estimate"][0] == pytest.approx(np.median((2 / 2.44) ** slope))
    assert b10["extrapolated"][0]
    assert fit.survival([50, 500], at={"volts": 2.3})["extrapolated"].tolist() == [False, True]


def test_a_new_schedule(bulbs):
    fit = crm.Model("exponential", steps=BULBS, scale="volts", lag=4).mle(bulbs)
    rate = np.exp(-fit.params.iloc[0] - fit.params.iloc[1] * np.array([2.44, 2.25, 2.3]))
    curve = fit.cumulative_hazard(60, steps=crm.Steps(at=[10, 30], volts=[2.44, 2.25, 2.3]))
    assert curve["estimate"][0] == pytest.approx(rate @ [12, 20, 28])
    with pytest.raises(crm.ModelError, match="extends beyond the next change"):
        fit.survival(60, steps=crm.Steps(at=[10, 12], volts=[2.44, 2.25, 2.3]))
    with unwarned():
        free = fit.model.replace(lag="estimate").mle(bulbs)
    with pytest.raises(crm.ModelError, match="extends beyond the next change"):
        free.survival(60, steps=crm.Steps(at=[10, 30], volts=[2.44, 2.25, 2.3]))


def test_free_steps_cannot_predict_at_an_untested_stress(bulbs):
    fit = crm.Model(steps=BULBS, shape="1").mle(bulbs)
    with pytest.raises(crm.ModelError, match="cannot predict at volts = 2, a stress that was not"):
        fit.quantile(0.1, at={"volts": 2})
    held = fit.survival([50, 130], at={"volts": 2.25})
    assert held["estimate"].to_numpy() == pytest.approx(
        np.exp(-fit.params["rate[1]"] * np.array([50, 130]) ** fit.params["shape"])
    )
    assert held["extrapolated"].tolist() == [False, True]


def test_arrhenius_gives_electron_volts_and_eyring_adds_its_power(solar):
    free = crm.Model(steps=SOLAR, cumulative="exposure").mle(solar).params
    ratio, gap = np.log(free["scale[1]"] / free["scale[2]"]), (1 / 293 - 1 / 353) / BOLTZMANN
    for law, energy in (("arrhenius", ratio / gap), ("eyring", (ratio - np.log(353 / 293)) / gap)):
        fit = crm.Model(steps=SOLAR, cumulative="exposure", scale=f"{law}(kelvin)").mle(solar)
        assert fit.params[f"log_scale[{law}(kelvin)]"] == pytest.approx(energy, rel=1e-6)
    with warned("looks like Celsius"):
        fit.quantile(0.1, at={"kelvin": 25})
    with warned("looks like Celsius"):
        fit.model.replace(steps=crm.Steps(at=[5], kelvin=[20, 80])).mle(solar)


def test_two_stresses_and_a_step_with_no_failures():
    steps = crm.Steps(at=[0.01, 20, 40], volts=[1, 2, 2, 3], kelvin=[300, 300, 340, 340])
    model = crm.Model(steps=steps, cumulative="exposure", scale="log(volts) + arrhenius(kelvin)")
    truth = model.given({"shape": 2, "log_scale": [-6, -1.5, 0.29]})
    fit = model.mle(truth.simulate(3000, end=60, seed=1))
    assert "0 in step 1" in repr(fit)
    assert ((fit.params - truth.params).abs() < 4 * fit.se).all()


def test_field_units_and_the_field_population(oil):
    oil.loc[oil.index[-2:], "event"] = 0
    fit = crm.Model(rate="kv", latent="kv").mle(oil)
    shape, intercept, slope, *weights = fit.params
    lives = stats.weibull_min(
        shape, scale=np.exp(-(intercept + slope * np.array([30, 34, 38])) / shape)
    )
    field = oil[oil["kv"].isna()]
    joint = np.array(
        [
            weights * (lives.pdf(t) if e else lives.sf(t))
            for t, e in zip(field["time"], field["event"], strict=True)
        ]
    )
    table = fit.level_probabilities()
    assert table.index.equals(field.index)
    assert table.columns.tolist() == [30, 34, 38]
    assert table.to_numpy() == pytest.approx(joint / joint.sum(axis=1, keepdims=True))
    assert fit.survival(10, at={"kv": None})["estimate"][0] == pytest.approx(weights @ lives.sf(10))
    posterior = fit.model.sample(oil, seed=1).level_probabilities()
    assert posterior.sum(axis=1).to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(
    "features", [("lag",), ("exposure", "cure", "estimated_lag")], ids="-".join
)
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_cumulative_incidence_matches_quadrature(family, features):
    case, times = Case(family, "competing", *features), [0, 2, 4.5, 10]
    unit = oracle.Unit(case, {"x": 0, "z": 0})
    exact = [
        [oracle.integral(lambda s, k=k: unit.density(s, k), 0, t, unit.corners) for t in times]
        for k in (0, 1)
    ]
    assert case.given().cumulative_incidence(times) == pytest.approx(np.array(exact), rel=1e-6)
    assert case.given().survival(10, cause="b") == pytest.approx(unit.mixture[0][1][1].at(10)[1])


def test_a_fit_gives_incidence_by_cause(solar):
    fit = crm.Model(steps=SOLAR, cumulative="exposure", competing=True).mle(solar)
    table = fit.cumulative_incidence([3, 6])
    assert table["cause"].tolist() == ["1", "1", "2", "2"]
    assert table.groupby("time")["estimate"].sum().to_numpy() == pytest.approx(
        1 - fit.survival([3, 6])["estimate"]
    )
    b10 = fit.quantile(0.1, at={"kelvin": 293}, cause=2)["estimate"][0]
    assert b10 == pytest.approx(7.6982 * (-np.log(0.9)) ** (1 / 1.5320), rel=1e-4)


def test_remaining_life_under_steps():
    given = Case("loglogistic", "lag").given()
    area = (
        quad(given.survival, 5, 20, points=[5.2, 7, 8.2])[0] + quad(given.survival, 20, np.inf)[0]
    )
    assert given.remaining_life(5) == pytest.approx(area / given.survival(5), rel=1e-5)


def test_without_at_the_units_are_averaged(pet):
    fit = crm.Model(scale="log(kv - 4.76)").mle(pet)
    each = fit.survival(24, at=pet[["kv"]])
    assert each["kv"].tolist() == pet["kv"].tolist()
    assert fit.survival(24)["estimate"][0] == pytest.approx(each["estimate"].mean())


def test_a_thinned_population_keeps_its_curve(monkeypatch):
    rng = np.random.default_rng(0)
    model = crm.Model(scale="a + b", shape="a")
    units = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["a", "b"])
    fit = model.mle(
        model.given({"log_shape": [0.5, 0.2], "log_scale": [1, 0.8, -0.5]}).simulate(
            20_000, 8, 1, covariates=units
        )
    )
    times, sizes = np.geomspace(0.01, 30, 5), []

    def watched(*arguments):
        kept = thin(*arguments)
        sizes.append(len(kept.share))
        return kept

    monkeypatch.setattr(tables, "thin", watched)
    thinned = fit.survival(times)
    assert 0 < max(sizes) < 1000
    monkeypatch.setattr(tables, "thin", lambda layout, patterns, draws: patterns)
    exact = fit.survival(times)
    design, params = np.c_[np.ones(len(units)), units], fit.params.to_numpy()
    lives = stats.weibull_min(np.exp(design[:, :2] @ params[:2]), scale=np.exp(design @ params[2:]))
    assert exact["estimate"].to_numpy() == pytest.approx(lives.sf(times[:, None]).mean(axis=1))
    width = (exact["upper"] - exact["lower"]).to_numpy()[:, None]
    assert (np.abs(thinned[LIMITS].to_numpy() - exact[LIMITS].to_numpy()) < 0.05 * width).all()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.survival([-1]), "at least 0"),
        (lambda fit: fit.survival([np.nan]), "at least 0"),
        (lambda fit: fit.quantile(10), "shares from 0 to 1"),
        (lambda fit: fit.survival(1, prob=95), "prob must lie"),
        (lambda fit: fit.survival(1, at={"volt": 2}), "Did you mean 'volts'"),
        (lambda fit: fit.survival(1, cause="1"), "competing=True"),
        (lambda fit: fit.cumulative_incidence(1), "competing=True"),
        (lambda fit: fit.cure_probabilities(), "no cure fraction"),
        (lambda fit: fit.level_probabilities(), "no latent stress"),
        (lambda fit: fit.profile("shap"), "Did you mean 'shape'"),
        (lambda fit: fit.profile("shape", [-1]), "can take"),
    ],
)
def test_bad_questions_are_refused(bulbs, ask, message):
    fit = crm.Model(steps=BULBS, shape="1").mle(bulbs)
    with pytest.raises(crm.ModelError, match=message):
        ask(fit)


@pytest.mark.parametrize(("side", "sign"), [("lower", -1), ("upper", 1)])
def test_a_wald_bound_of_low_probability_lies_beyond_the_estimate(bulbs, side, sign):
    failures = bulbs["event"].sum()
    rate = failures / bulbs["time"].sum()
    table = crm.Model("exponential").mle(bulbs).summary(0.2, side=side, interval="wald")
    z = NormalDist().inv_cdf(0.2)
    assert table[side].item() == pytest.approx(rate * np.exp(sign * z / failures**0.5), rel=1e-5)
