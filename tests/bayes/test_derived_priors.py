"""Priors on B-lives, activation energies, scales and rate ratios, against quadrature and SciPy."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.priors.prior_draws import draw_prior, draw_without_factor
from bayes_crm.bayes.samplers import gibbs_scope
from bayes_crm.bayes.target import uncentred_target
from bayes_crm.cli import main
from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.derived_quantities import stated_values
from bayes_crm.likelihood.stated_priors import statement_warnings
from bayes_crm.planning.assumptions import from_priors

pytestmark = pytest.mark.filterwarnings("ignore::bayes_crm.FitWarning")
BULBS = crm.datasets.load("light_bulbs")[["time", "event"]]
VOLTS = crm.Steps(at=[96], volts=[2.25, 2.44])
OVEN = crm.Steps(at=[500], kelvin=[358, 398])
HEATED = pd.DataFrame(
    {"time": [430, 560, 610, 700, 800], "event": [1, 1, 1, 1, 0], "count": [1, 1, 1, 1, 8]}
)
LIFE = "B10 at kelvin=318"
KNOWLEDGE = {LIFE: "LogNormal(9, 0.7)", "activation_energy": "Normal(0.6, 0.12)"}
H10 = -np.log(0.9)


def middles(low, high, count=70):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def assert_matches(posterior, logs, axes, draws):
    """Compare the evidence, and the mean and SD along each axis of a grid of log densities."""
    total = special.logsumexp(logs)
    evidence = posterior.log_evidence()
    volume = sum(np.log(axis[1] - axis[0]) for axis in axes)
    assert evidence.value == pytest.approx(total + volume, abs=4 * evidence.se + 0.005)
    weight = np.exp(logs - total)
    for grid, values in zip(np.meshgrid(*axes, indexing="ij"), draws, strict=True):
        mean = (weight * grid).sum()
        sd = np.sqrt((weight * (grid - mean) ** 2).sum())
        assert np.mean(values) == pytest.approx(mean, abs=0.1 * sd)
        assert np.std(values) == pytest.approx(sd, rel=0.1)


def weibull_steps(data, change, shapes, scales, cumulative="risk"):
    """Return the log-likelihood of a Weibull in two steps."""
    total = 0.0
    for row in data.itertuples():
        early = min(row.time, change)
        shape, scale = shapes[row.time > change], scales[row.time > change]
        age = row.time / scale
        hazard = (early / scales[0]) ** shapes[0] + age**shape - (early / scale) ** shape
        if cumulative == "exposure":
            age = early / scales[0] + (row.time - early) / scale
            hazard = age**shape
        term = row.event * (np.log(shape / scale) + (shape - 1) * np.log(age)) - hazard
        total = total + row._asdict().get("count", 1) * term
    return total


def prior_params(model, data, size=3000, draw=draw_prior):
    likelihood = Likelihood.bind(model._spec, crm.read(data))
    priors = assign(likelihood)
    coef = draw(likelihood, priors, np.random.default_rng(1), size)
    layout = likelihood.layout
    values = stated_values(NUMPY, priors.derived, coef)[0]
    return pd.DataFrame(layout.natural(coef), columns=layout.names), values


@pytest.mark.parametrize(
    ("cumulative", "form", "energy"),
    [
        ("exposure", "scale", stats.norm(0.6, 0.12)),
        ("risk", "rate", stats.norm(0.6, 0.12)),
        ("risk", "scale", stats.uniform(0.2, 0.9)),
    ],
)
def test_a_b_life_and_an_energy_match_quadrature(cumulative, form, energy):
    priors = KNOWLEDGE | {"shape": "LogNormal(0.7, 0.4)"}
    if energy.dist.name == "uniform":
        priors["activation_energy"] = "Uniform(0.2, 1.1)"
    law = {form: "arrhenius(kelvin)"}
    model = crm.Model(steps=OVEN, cumulative=cumulative, shape="1", priors=priors, **law)
    posterior = model.sample(HEATED, seed=1)
    axes = middles(-1.2, 2.2, 50), middles(6, 12), middles(0.2, 1.1, 90)
    log_shape, log_life, e = np.meshgrid(*axes, indexing="ij")
    shape = np.exp(log_shape)
    scales = [
        np.exp(log_life + e * 11604.518 * (1 / kelvin - 1 / 318)) / H10 ** (1 / shape)
        for kelvin in (358, 398)
    ]
    logs = weibull_steps(HEATED, 500, (shape, shape), scales, cumulative) + energy.logpdf(e)
    logs += stats.norm.logpdf(log_shape, 0.7, 0.4) + stats.norm.logpdf(log_life, 9, 0.7)
    shape, intercept, slope = posterior.draws.to_numpy().T
    if form == "rate":
        intercept, slope = -intercept / shape, -slope / shape
    log_life = intercept + slope * 11604.518 / 318 + np.log(H10) / shape
    assert_matches(posterior, logs, axes, (np.log(shape), log_life, slope))


@pytest.mark.parametrize("form", ["rate", "scale"])
def test_ordered_rates_and_a_scale_match_quadrature(form):
    priors = {"rate_ratio": "Beta(2, 1)", "scale[2]": "LogNormal(4.5, 0.3)", "shape": "Gamma(4, 2)"}
    model = crm.Model(steps=VOLTS, shape="1", priors=priors, **{form: "step"})
    posterior = model.sample(BULBS, seed=1)
    assert posterior.sampler != "gibbs"
    axes = middles(0.6, 2.6, 30), middles(3.6, 5.4, 40), middles(0, 1, 40)
    shape, log_scale, ratio = np.meshgrid(*axes, indexing="ij")
    scales = np.exp(log_scale) / ratio ** (1 / shape), np.exp(log_scale)
    logs = weibull_steps(BULBS, 96, (shape, shape), scales) + np.log(2 * ratio)
    logs += stats.gamma.logpdf(shape, 4, scale=0.5) + stats.norm.logpdf(log_scale, 4.5, 0.3)
    shape, first, second = posterior.draws.to_numpy().T
    if form == "scale":
        first, second = first**-shape, second**-shape
    assert (first < second).all()
    assert_matches(posterior, logs, axes, (shape, -np.log(second) / shape, first / second))


def test_the_linear_failure_rate_matches_quadrature():
    model = crm.Model("linear_failure_rate", priors={"B10": "LogNormal(5.5, 0.5)"})
    posterior = model.sample(HEATED, seed=1)
    axes = middles(3.5, 8), middles(-13, 14)
    log_life, log_odds = np.meshgrid(*axes, indexing="ij")
    base = H10 * special.expit(-log_odds) / np.exp(log_life)
    slope = 2 * H10 * special.expit(log_odds) / np.exp(2 * log_life)
    logs = stats.norm.logpdf(log_life, 5.5, 0.5) + stats.norm.logpdf(log_odds, 0, 3)
    for time, event, count in HEATED.itertuples(index=False):
        logs += count * (event * np.log(base + slope * time) - base * time - slope * time**2 / 2)
    base, slope = posterior.draws.to_numpy().T
    life = 2 * H10 / (base + np.sqrt(base**2 + 2 * slope * H10))
    assert_matches(posterior, logs, axes, (np.log(life), np.log(slope * life / base / 2)))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_b_life_has_its_stated_prior_beside_the_defaults(family):
    level = FAMILIES[family].levels[0]
    formulas = dict.fromkeys(level, "log(volts)")
    if shape := FAMILIES[family].shape_name:
        formulas[shape] = "1"
    priors = {"B0.5 at volts=2": "LogNormal(3, 0.5)"}
    model = crm.Model(family, steps=VOLTS, priors=priors, **formulas)
    params, values = prior_params(model, BULBS, draw=draw_without_factor)
    log_life = values[:, int(bool(shape))]
    ordinary = params.iloc[:, 0].between(0.2, 20) if shape else params.iloc[:, 0].notna()
    assert np.quantile(log_life, [0.1, 0.5, 0.9]) == pytest.approx([2.359, 3, 3.641], abs=0.05)
    for row in np.flatnonzero(ordinary)[:2]:
        survival = model.given(params.iloc[row]).survival(np.exp(log_life[row]), at={"volts": 2})
        assert survival == pytest.approx(0.995, abs=1e-8)


def test_jeffreys_factor_hardly_moves_a_stated_life_in_use():
    priors = {LIFE: KNOWLEDGE[LIFE]}
    model = crm.Model(steps=OVEN, cumulative="exposure", scale="arrhenius(kelvin)", priors=priors)
    prior = model.prior(HEATED, draws=200)
    # Rounding error at a shape near 0.003 once took most of the weight.
    assert prior._record.posterior.mixing[0, 0] > 150
    log_life = stated_values(NUMPY, assign(prior._record.likelihood).derived, prior._record.draws)
    assert (log_life[0][:, 1].mean(), log_life[0][:, 1].std()) == pytest.approx((9, 0.7), abs=0.15)


@pytest.mark.parametrize("law", ["arrhenius(kelvin)", "arrhenius(kelvin) + x"])
def test_an_energy_has_the_prior_of_its_coefficient(law):
    data = crm.read(HEATED.assign(x=[0, 1, 1, 0, 1]))
    found = []
    for key in ("activation_energy", "log_scale[arrhenius(kelvin)]"):
        model = crm.Model(steps=OVEN, shape="1", scale=law, priors={key: "Normal(0.6, 0.3)"})
        likelihood = Likelihood.bind(model._spec, data)
        target = uncentred_target(likelihood, assign(likelihood))
        assert target.jeffreys is not None
        free = np.random.default_rng(1).normal(size=(5, likelihood.layout.size))
        found.append(target.log_prior(NUMPY, free))
    np.testing.assert_allclose(*found, atol=1e-4)


def test_an_energy_in_another_unit_is_refused():
    heat = crm.Model(scale="arrhenius(kelvin)", priors={"activation_energy": "Uniform(0, 20)"})
    for prior in ("Between(40, 90)", "Normal(8000, 1000)"):
        with pytest.raises(crm.ModelError, match="Divide kJ/mol by"):
            heat.replace(priors={"activation_energy": prior})


def test_ratios_run_outwards_from_the_step_that_has_a_prior():
    priors = {"rate_ratio": "Beta(3, 1)", "rate[2]": "Gamma(2, 100)"}
    model = crm.Model("exponential", steps=crm.Steps(at=[50, 96, 120]), priors=priors)
    rates = prior_params(model, BULBS)[0].to_numpy()
    assert rates[:, 1].mean() == pytest.approx(0.02, rel=0.05)
    assert (rates[:, :-1] / rates[:, 1:]).mean(axis=0) == pytest.approx([0.75] * 3, abs=0.015)
    likelihood = Likelihood.bind(model._spec, crm.read(BULBS))
    assert not gibbs_scope.applies(likelihood, assign(likelihood))


def test_a_b_life_is_of_one_mode_and_of_the_units_that_can_fail():
    priors = {"b:B50": "LogNormal(6, 0.2)", "shape": "Gamma(20, 10)"}
    model = crm.Model(competing=True, cure=True, priors=priors)
    data = HEATED.assign(cause=["a", "b", "a", "b", None])
    params = prior_params(model, data)[0]
    log_life = np.log(np.log(2) / params["b:rate"]) / params["b:shape"]
    assert (log_life.mean(), log_life.std()) == pytest.approx((6, 0.2), abs=0.015)
    texts = assign(Likelihood.bind(model._spec, crm.read(data))).texts()
    assert texts["b:B50"] == "LogNormal(6, 0.2), for the units that can fail"


def test_the_prior_answers_with_the_stated_range():
    priors = {LIFE: "Between(2e4, 3e5)", "activation_energy": "Between(0.4, 0.9)"}
    prior = crm.Model(rate="arrhenius(kelvin)", priors=priors).prior(seed=1)
    life = prior.quantile(0.1, at={"kelvin": 318}, interval="equal")
    assert life[["lower", "upper"]].iloc[0].tolist() == pytest.approx([2e4, 3e5], rel=0.1)


def test_planning_draws_from_the_stated_priors():
    priors = KNOWLEDGE | {"shape": "LogNormal(0.7, 0.2)"}
    assumed = from_priors(crm.Model(rate="arrhenius(kelvin)", priors=priors)._spec)

    def log_life(coef):
        return (np.log(H10) - coef[..., 1] - coef[..., 2] * 11604.518 / 318) / np.exp(coef[..., 0])

    lives = log_life(assumed.draws)
    assert (lives.mean(), lives.std()) == pytest.approx((9, 0.7), abs=0.04)
    moves = 1e-6 * np.eye(3)
    slope = (log_life(assumed.coef[0] + moves) - log_life(assumed.coef[0] - moves)) / 2e-6
    variance = slope @ np.linalg.solve(assumed.prior_precision[0], slope)
    assert variance == pytest.approx(lives.var(), rel=1e-4)


def test_the_command_and_a_saved_fit_keep_the_prior(tmp_path, capsys):
    HEATED.to_csv(tmp_path / "test.csv", index=False)
    (tmp_path / "model.toml").write_text(
        '[data]\nfile = "test.csv"\n[model]\ncumulative = "exposure"\nscale = "arrhenius(kelvin)"\n'
        "steps = {at = [500], kelvin = [358, 398]}\n"
        '[model.priors]\nactivation_energy = "Between(0.4, 0.9)"\n'
    )
    options = ["--method", "bayes", "--draws", "100", "--prior", f"{LIFE}=LogNormal(9, 0.7)"]
    main(["fit", str(tmp_path / "model.toml"), *options, "--save", str(tmp_path / "fit.nc")])
    assert f"{LIFE} ~ LogNormal(9, 0.7)" in capsys.readouterr().out
    saved = crm.load(tmp_path / "fit.nc")
    assert saved.priors[LIFE] == saved.model.priors[LIFE] == "LogNormal(9, 0.7)"
    assert "activation_energy" in saved.priors


@pytest.mark.parametrize(
    ("options", "key", "expected"),
    [
        ({"scale": "arrhenius(kelvin)", "shape": "1"}, "log_scale", "intercept and the slopes"),
        ({"scale": "arrhenius(kelvin)", "shape": "1"}, "B10 at kelvin=45", "looks like Celsius"),
        ({}, "rate_ratio", "changes with the time unit"),
        ({"shape": "1"}, "rate_ratio", None),
    ],
)
def test_priors_that_may_mislead_draw_a_warning(options, key, expected):
    model = crm.Model(steps=OVEN, priors={key: "Gamma(2, 1)"}, **options)
    notes = statement_warnings(Likelihood.bind(model._spec, crm.read(HEATED)).layout)
    assert [expected in note for note in notes] == ([True] if expected else [])


LAW = {"shape": "1", "scale": "arrhenius(kelvin)"}


@pytest.mark.parametrize(
    ("options", "keys", "expected"),
    [
        (LAW, ["B10"], "as in 'B10 at kelvin=…'"),
        (LAW, ["B100 at kelvin=318"], "below 100"),
        (LAW, ["B10 at 318"], "Cannot read the stress"),
        (LAW, ["B10 at kelvn=318"], "Did you mean 'kelvin'"),
        (LAW, [LIFE, "B50 at kelvin=318"], "both determine log_scale[Intercept]"),
        (LAW, ["scale"], "state a life at one stress"),
        (LAW, ["rate_ratio"], "for each step"),
        (LAW | {"competing": True}, [LIFE], "one failure mode alone"),
        ({"shape": "1", "scale": "0 + kelvin"}, [LIFE], "has none"),
        ({"shape": "1", "scale": "arrhenius(kelvin) + kelvin"}, ["activation_energy"], "one term"),
        ({"rate": "arrhenius(kelvin)"}, ["activation_energy"], "shape varies"),
        ({}, [LIFE], "a stress that was not tested"),
        ({}, ["activation_energy"], "with a law"),
        ({}, ["rate", "rate_ratio"], "Name one step only, as in 'rate[2]'"),
        ({}, ["rate[1]", "scale[1]"], "Keep one of them"),
        ({}, ["rate_ratio[2]"], "not a parameter"),
    ],
)
def test_what_has_no_meaning_is_refused(options, keys, expected):
    priors = dict.fromkeys(keys, "Gamma(2, 1)")
    with pytest.raises(crm.ModelError, match=re.escape(expected)):
        crm.Model(steps=OVEN, priors=priors, **options).sample(HEATED)
