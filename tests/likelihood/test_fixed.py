"""Known values, given by `fixed=`, against SciPy, quadrature and the model that estimates them."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayes_crm as crm
from bayes_crm.cli import main
from tests.support import assert_share_below, unwarned, warned

BOLTZMANN = 8.617333262e-5
ENERGY = {"activation_energy": 0.7}
SLOPE = "log_scale[arrhenius(kelvin)]"
INTERCEPT = "log_scale[Intercept]"
HEAT = crm.Model("exponential", scale="arrhenius(kelvin)", fixed=ENERGY)
USE = {"kelvin": 328.15}
STEP = crm.Steps(at=[50])
OVENS = pd.DataFrame(
    {
        "time": [610, 890, 1000, 95, 180, 260, 410, 500],
        "event": [1, 1, 0, 1, 1, 1, 1, 0],
        "count": [1, 1, 6, 1, 1, 1, 1, 2],
        "kelvin": [398.15] * 3 + [423.15] * 5,
    }
)
COLD = 1 / (BOLTZMANN * OVENS["kelvin"].to_numpy())


def qualification(failures):
    """Return a test of 231 units at one temperature, and its device-hours in use."""
    times = [400, 700][:failures]
    data = pd.DataFrame(
        {
            "time": [*times, 1000],
            "event": [1] * failures + [0],
            "count": [1] * failures + [231 - failures],
            "kelvin": 398.15,
        }
    )
    acceleration = np.exp(0.7 / BOLTZMANN * (1 / 328.15 - 1 / 398.15))
    return data, acceleration * (data["time"] @ data["count"])


def weibull_loglik(shape, log_scale):
    """Return the log-likelihood of OVENS; the last axis of `log_scale` runs over its rows."""
    law = stats.weibull_min(shape, scale=np.exp(log_scale))
    terms = np.where(OVENS["event"], law.logpdf(OVENS["time"]), law.logsf(OVENS["time"]))
    return terms @ OVENS["count"].to_numpy()


def test_a_known_energy_gives_scipys_maximum_and_counts_free_parameters():
    model = HEAT.replace(family="weibull")
    best = optimize.minimize(
        lambda x: -weibull_loglik(x[0], x[1] + 0.7 * COLD),
        [2.0, -13.0],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    fit = model.mle(OVENS)
    assert fit.params.to_dict() == pytest.approx({"shape": best.x[0], INTERCEPT: best.x[1]})
    assert fit.aic == pytest.approx(2 * best.fun + 4)
    assert "Fixed, not estimated: activation_energy = 0.7 eV" in str(fit)
    free = model.replace(fixed=None).mle(OVENS)
    test = crm.nested_test(fit, free)
    assert (test.df, test.statistic) == (1, pytest.approx(2 * (free.loglik + best.fun)))
    in_rates = crm.Model(rate="arrhenius(kelvin)", fixed=ENERGY | {"shape": best.x[0]})
    assert in_rates.mle(OVENS).loglik == pytest.approx(-best.fun)


def test_least_squares_with_a_known_energy_is_that_of_rescaled_times():
    data = OVENS[OVENS["kelvin"] > 400]
    found = HEAT.least_squares(data).params[INTERCEPT] + 0.7 * COLD[-1]
    plain = crm.Model("exponential", scale="1").least_squares(data.drop(columns="kelvin"))
    assert np.exp(found) == pytest.approx(plain.params["scale"], rel=1e-5)


@pytest.mark.parametrize("failures", [0, 1, 2])
def test_a_fit_rate_against_the_chi_squared_bound(failures):
    data, hours = qualification(failures)
    with unwarned():
        mle = HEAT.mle(data)
        posterior = HEAT.sample(data, seed=1)
        rates = posterior.per_draw.hazard(1000, at=USE)
    for prob in (0.6, 0.9):
        usual, jeffreys = stats.chi2.ppf(prob, 2 * failures + np.array([2, 1])) / (2 * hours)
        asked = {"at": USE, "side": "upper", "prob": prob}
        with warned(r"tested: only 398.15\).*activation_energy = 0.7 eV"):
            exact = mle.hazard(1000, **asked, interval="chi_squared")
        assert exact["upper"][0] == pytest.approx(usual, rel=1e-9, abs=0)
        with pytest.warns(crm.FitWarning) as notes:
            default = mle.hazard(1000, **asked)["upper"][0]
        assert default == pytest.approx(jeffreys if failures else usual, rel=0.02, abs=0)
        assert any("more optimistic" in str(note.message) for note in notes) == bool(failures)
        assert_share_below(rates, jeffreys, prob, posterior.summary()["ess_bulk"].min())
        with warned(f"more optimistic .* = {2 * failures + 2} degrees"):
            posterior.quantile(0.1, at=USE, side="lower", prob=prob)


@pytest.mark.parametrize("model", [crm.Model("exponential"), crm.Model(shape=2)])
def test_few_failures_warn_without_a_law_too(model):
    fit = model.mle(qualification(2)[0].drop(columns="kelvin"))
    with warned("more optimistic .* = 6 degrees"):
        fit.survival(500, side="lower")


def test_with_no_failures_the_shape_needs_a_prior():
    with unwarned():
        fit = HEAT.replace(family="weibull").sample(qualification(0)[0], draws=50, chains=1, seed=1)
    assert any("lower bound on life can then be far too high" in note for note in fit.warnings)


def test_an_earlier_test_at_another_temperature_adds_its_share():
    data, hours = qualification(1)
    old = pd.DataFrame({"time": [100, 300], "event": [1, 0], "count": [2, 48], "kelvin": 423.15})
    old_hours = 14_600 * np.exp(0.7 / BOLTZMANN * (1 / 328.15 - 1 / 423.15))
    with unwarned():
        posterior = HEAT.sample(data, earlier=old, earlier_weight=0.5, seed=1)
        rates = posterior.per_draw.hazard(1000, at=USE)
    exact = stats.gamma(0.5 + 1 + 0.5 * 2, scale=1 / (hours + 0.5 * old_hours))
    assert_share_below(rates, exact.ppf(0.6), 0.6, posterior.summary()["ess_bulk"].min())


def test_chi_squared_bounds_for_a_known_shape():
    fit = HEAT.replace(family="weibull", shape=2).mle(OVENS)
    total = OVENS["count"] @ (OVENS["time"] * np.exp(0.7 * (COLD[0] - COLD))) ** 2
    rates = stats.chi2.ppf([0.95, 0.05], [14, 12]) / (2 * total)
    found = fit.quantile(0.1, at={"kelvin": 398.15}, prob=0.9, interval="chi_squared")
    np.testing.assert_allclose(found[["lower", "upper"]].iloc[0], np.sqrt(-np.log(0.9) / rates))
    with pytest.raises(crm.ModelError, match="Weibull of known shape"):
        HEAT.replace(family="weibull").mle(OVENS).quantile(0.1, interval="chi_squared")


RAMP = crm.Ramps(time=[0, 120], kelvin=[340, 420])
LAW = {"shape": 2, INTERCEPT: -8.0, SLOPE: 0.4}
MODE = {"shape": 1.5, "rate": [4e-4, 2e-3], "lag": 10}
CASES = {
    "steps": (
        crm.Model(steps=STEP),
        {"shape": [2, 1.2], "rate": [2e-4, 0.01]},
        None,
        ["shape[2]", "rate[1]"],
    ),
    "intercept": (
        crm.Model(steps=RAMP, cumulative="exposure", scale="arrhenius(kelvin)"),
        LAW,
        None,
        [INTERCEPT],
    ),
    "whole law": (
        crm.Model(steps=RAMP, shape="1", scale="arrhenius(kelvin)"),
        LAW,
        None,
        [INTERCEPT, SLOPE],
    ),
    "modes": (
        crm.Model(steps=STEP, shape="1", lag="estimate", competing=True),
        {f"{cause}:{name}": value for cause in "12" for name, value in MODE.items()},
        None,
        ["1:lag", "2:lag", "2:shape"],
    ),
    "lots": (
        crm.Model(scale="1 + (1|lot)"),
        {"shape": 2, INTERCEPT: 4, "sd[lot]": 0.4},
        {"lot": range(8)},
        ["sd[lot]"],
    ),
    "weights": (
        crm.Model(scale="kv", latent="kv"),
        {"shape": 2, "log_scale": [6, -1], "weight[1]": 0.4, "weight[2]": 0.6},
        {"kv": [1, 2, np.nan, np.nan]},
        ["weight[1]", "weight[2]"],
    ),
    "cure": (
        crm.Model(scale="1", cure="x"),
        {"shape": 2, "scale": 40, "logit_cure": [-1, 1]},
        {"x": [-1, 1]},
        ["logit_cure[x]"],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_fixing_values_at_their_estimates_changes_nothing_else(case):
    model, truth, covariates, names = CASES[case]
    data = model.given(truth).simulate(80, end=120, seed=1, covariates=covariates)
    with unwarned():
        free = model.mle(data)
        held = model.replace(fixed=free.params[names])
        fit = held.mle(data, "em" if case in ("weights", "cure") else "direct")
    assert fit.params.to_dict() == pytest.approx(free.params.drop(names).to_dict(), rel=1e-4)
    assert fit.loglik == pytest.approx(free.loglik)
    known, whole = held.given(fit.params, data), model.given(free.params, data)
    np.testing.assert_allclose(known.survival([30, 70]), whole.survival([30, 70]), rtol=1e-5)
    again = [each.simulate(80, end=120, seed=2)["time"] for each in (known, whole)]
    np.testing.assert_allclose(*again, rtol=1e-4)


def test_a_whole_parameter_is_the_same_as_a_number():
    model = crm.Model(steps=STEP, lag="estimate", cure=True)
    held = model.replace(fixed={"shape": 2, "lag": 8, "cure": 0.1})
    plain = crm.Model(steps=STEP, shape=2, lag=8, cure=0.1)
    data = plain.given({"rate": [2e-4, 4e-4]}).simulate(40, end=120, seed=1)
    with unwarned():
        first, second = (each.sample(data, seed=1) for each in (held, plain))
    assert first.sampler == "gibbs"
    assert first.draws.equals(second.draws)
    assert (held.lag, held.cure, held.shape) == ("estimate", True, "step")
    assert pickle.loads(pickle.dumps(held)) == held != model == held.replace(fixed=None)


def test_one_fixed_step_gives_the_conjugate_posterior_and_no_compiled_gibbs():
    model = crm.Model(steps=STEP, priors={"rate": "Gamma(2, 100)"})
    model = model.replace(fixed={"shape": [2, 1], "rate[1]": 2e-4})
    data = model.given({"rate[2]": 0.02}).simulate(30, end=100, seed=1)
    late = data[data["time"] > 50]
    exact = stats.gamma(2 + late["event"].sum(), scale=1 / (100 + (late["time"] - 50).sum()))
    posterior = model.sample(data, seed=1)
    assert posterior.sampler != "gibbs"
    ess = posterior.summary()["ess_bulk"].min()
    for share in (0.05, 0.5, 0.95):
        assert_share_below(posterior.draws["rate[2]"], exact.ppf(share), share, ess)
    assert posterior.idata.posterior["rate"].coords["rate_step"].values.tolist() == [2]


@pytest.fixture(scope="module")
def stated():
    """Return a posterior under stated priors, and its unnormalised density on a grid."""
    priors = {"shape": "Gamma(4, 2)", "log_scale": "Normal(-13, 1)"}
    model = HEAT.replace(family="weibull", priors=priors)
    shape = np.linspace(0.05, 7, 200)[:, None]
    intercept = np.linspace(-16, -8, 400)
    logs = weibull_loglik(shape[..., None], intercept[:, None] + 0.7 * COLD)
    logs += stats.gamma.logpdf(shape, 4, scale=0.5) + stats.norm.logpdf(intercept, -13, 1)
    with unwarned():
        return model.sample(OVENS, seed=1), shape[:, 0], intercept, np.exp(logs)


def test_the_posterior_and_its_evidence_against_quadrature(stated):
    posterior, shape, intercept, density = stated
    marginal = integrate.trapezoid(density, shape, axis=0)
    below = integrate.cumulative_trapezoid(marginal, intercept, initial=0)
    ess = posterior.summary()["ess_bulk"].min()
    for share in (0.05, 0.5, 0.95):
        quantile = np.interp(share * below[-1], below, intercept)
        assert_share_below(posterior.draws[INTERCEPT], quantile, share, ess)
    evidence = posterior.log_evidence()
    assert evidence.value == pytest.approx(np.log(below[-1]), abs=4 * evidence.se + 1e-3)


def test_the_named_model_has_only_the_free_parameters(stated):
    built = stated[0].model.build(OVENS, named=True)
    assert [variable.name for variable in built.free_RVs] == ["shape", "log_scale"]
    assert built.coords["scale_term"] == ("Intercept",)


def test_a_bayes_factor_centres_the_slope_on_the_tested_value():
    with unwarned():
        null, full = (model.sample(OVENS, seed=1) for model in (HEAT, HEAT.replace(fixed=None)))
    factor = crm.bayes_factor(null, full)
    # With a flat prior on the level, the evidence of an exponential is in closed form.
    count = OVENS["count"].to_numpy()
    centred = COLD - np.average(COLD, weights=count)
    sd = np.sqrt(np.average(centred**2, weights=count))

    def evidence(energy):
        total = count @ (OVENS["time"] * np.exp(-energy * centred))
        return np.exp(-energy * centred @ OVENS["event"]) * total**-6.0

    prior = stats.t(3, 0.7, 1 / sd)
    ratio = integrate.quad(lambda e: evidence(e) / evidence(0.7) * prior.pdf(e), -8, 8)[0]
    assert factor.log_value == pytest.approx(np.log(ratio), abs=4 * factor.se + 2e-3)
    assert list(factor.priors) == [SLOPE]
    assert "activation_energy = 0.7 eV fixed" in factor.conclusion


def test_files_and_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit = HEAT.mle(OVENS)
    fit.save("fit.nc")
    loaded = crm.load("fit.nc")
    assert loaded.model == HEAT
    assert loaded.params.equals(fit.params)
    OVENS.to_csv("test.csv", index=False)
    (tmp_path / "model.toml").write_text(
        'data.file = "test.csv"\n[model]\nfamily = "exponential"\nscale = "arrhenius(kelvin)"\n'
        "fixed = { activation_energy = 0.5 }"
    )
    assert crm.Model.from_file("model.toml").fixed == {"activation_energy": 0.5}
    flags = "fit model.toml --fixed activation_energy=0.7 --method mle --json --no-plot --quiet"
    assert main(flags.split()) == 0
    (found,) = json.loads(capsys.readouterr().out)["fits"].values()
    assert found["loglik"] == pytest.approx(fit.loglik)


def test_planning_with_a_known_energy():
    truth = HEAT.planning_values(failed=0.5, by=1000, at={"kelvin": 398.15})
    assert truth.params[INTERCEPT] == pytest.approx(np.log(1000 / np.log(2)) - 0.7 * COLD[0])
    plan = crm.plan_test(truth, 30, 1000, use=USE, highest={"kelvin": 398.15})
    assert plan.covariates["kelvin"].tolist() == pytest.approx([398.15] * 30)
    plt.close(plan.plot()[0].figure)
    assert plan.se == pytest.approx(15**-0.5, rel=1e-3)


def test_priors_on_derived_quantities_allow_for_fixed_values():
    life = HEAT.replace(priors={"B10 at kelvin=328.15": "LogNormal(12, 1)"}).prior(seed=1)
    with unwarned():
        assert_share_below(life.per_draw.quantile(0.1, at=USE), np.exp(13), stats.norm.cdf(1), 4000)
    priors = {"rate_ratio": "Beta(2, 1)"}
    ordered = crm.Model("exponential", steps=STEP, fixed={"rate[2]": 0.02}, priors=priors)
    data = pd.DataFrame({"time": [20, 45, 60, 90], "event": [1, 1, 1, 0]})
    # The first rate has the prior rate¹ below 0.02, two failures and 165 hours on test.
    exact = stats.gamma(4, scale=1 / 165)
    with unwarned():
        posterior = ordered.sample(data, seed=1)
    median = exact.ppf(exact.cdf(0.02) / 2)
    assert_share_below(
        posterior.draws["rate[1]"], median, 0.5, posterior.summary()["ess_bulk"].min()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixed": 0.7}, "must be a dict"),
        ({"fixed": {"shap": 2}}, "does not estimate.*shape"),
        ({"fixed": {"cure": 0.1}}, "as cure= alone"),
        ({"fixed": {"shape": 2}, "shape": 3}, "does not estimate"),
        ({"fixed": {"shape": 0}}, "above 0"),
        ({"fixed": {"cure": 1}, "cure": True}, "below 1"),
        ({"fixed": {"activation_energy": "0.7"}}, "finite number"),
        ({"fixed": {"activation_energy": 67}}, "Divide kJ/mol by"),
        ({"fixed": {"2:shape": 2}}, "not a parameter"),
        ({"fixed": {"2:activation_energy": 0.7}}, "has no '2:activation_energy'"),
        ({"fixed": {"log_scale[kelvin]": 1}}, "not a parameter"),
        ({"fixed": {"log_scale": 1}}, "name one coefficient"),
        ({"fixed": ENERGY | {SLOPE: 0.7}}, "given twice"),
        ({"fixed": ENERGY, "scale": "kelvin"}, "exactly one Arrhenius"),
        ({"fixed": ENERGY, "scale": "arrhenius(kelvin) + kelvin"}, "no other term with that"),
        ({"fixed": ENERGY, "rate": "arrhenius(kelvin)"}, "Write the law as scale="),
        ({"fixed": {"shape": 2}, "priors": {"shape": "Gamma(2, 1)"}}, "cannot have a prior"),
        ({"fixed": ENERGY, "priors": {SLOPE: "Normal(0.7, 0.1)"}}, "cannot have a prior"),
        ({"fixed": {SLOPE: 0.7}, "priors": {"activation_energy": "Normal(1, 1)"}}, "cannot have"),
        ({"fixed": {"lag": 60}, "lag": "estimate", "steps": crm.Steps(at=[5, 9])}, "at most 4"),
    ],
)
def test_conflicts_are_refused(arguments, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.Model(scale="arrhenius(kelvin)").replace(**arguments).sample(OVENS)
