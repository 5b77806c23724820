"""`model.prior()`, against closed forms and quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.target import uncentred_target
from bayes_crm.engine.ops import NUMPY
from tests.support import BULBS

GAMMA = crm.Model("exponential", priors={"rate": "Gamma(4, 400)"})
LAW = {
    "shape": "Gamma(8, 4)",
    "log_scale[Intercept]": "Normal(8, 0.3)",
    "log_scale[log(volts)]": "Normal(-4, 0.5)",
}
AT_TWO_VOLTS = {"B10 at volts=2": "Between(20, 90)", "shape": "Gamma(8, 4)"}
AT_TWO_STEPS = {
    "B10 at step=2": "Between(20, 90)",
    "shape": "Gamma(8, 4)",
    "rate_ratio": "Beta(2, 3)",
}
TEST = pd.DataFrame(
    {"time": [20, 45, 70, 100, 8, 15, 30, 41], "event": [1, 1, 1, 0, 1, 1, 1, 1]}
).assign(volts=[2.0] * 4 + [3.0] * 4, lot=[1, 2] * 4)


def follows(draws, distribution):
    return stats.kstest(draws, distribution.cdf).pvalue > 0.001


def test_a_gamma_rate_gives_the_lomax_curve():
    prior = GAMMA.prior()
    rate = stats.gamma(4, scale=1 / 400)
    assert follows(prior.draws["rate"], rate)
    assert follows(prior.per_draw.quantile(0.1), stats.invgamma(4, scale=-400 * np.log(0.9)))
    curve = prior.survival([50, 5000])
    assert curve["estimate"].tolist() == pytest.approx(
        stats.lomax.sf([50, 5000], 4, 0, 400), abs=0.01
    )
    assert not curve["extrapolated"].any()
    row = prior.summary().loc["rate", ["estimate", "sd", "lower", "upper"]]
    assert row.tolist() == pytest.approx([0.01, 0.005, *rate.interval(0.95)], rel=0.08)
    assert "the draws are independent" in repr(prior)


def test_a_law_with_no_data_agrees_with_quadrature():
    prior = crm.Model(scale="log(volts)", priors=LAW).prior()
    log_scale = stats.norm(8 - 4 * np.log(2), np.hypot(0.3, 0.5 * np.log(2)))

    def density(shape):  # that B10 is under 50
        below = log_scale.cdf(np.log(50) - np.log(-np.log(0.9)) / shape)
        return below * stats.gamma.pdf(shape, 8, scale=1 / 4)

    lives = pickle.loads(pickle.dumps(prior)).per_draw.quantile(0.1, at={"volts": 2})
    assert (lives < 50).mean() == pytest.approx(integrate.quad(density, 0, 12)[0], abs=0.025)
    for ask in (lambda: prior.survival(1), prior.plot_survival, lambda: prior.simulate(5, 9)):
        with pytest.raises(crm.ModelError, match="give 'volts' in"):
            ask()


@pytest.mark.parametrize(
    "options",
    [
        {"scale": "log(volts)", "priors": LAW},
        {
            "scale": "log(volts)",
            "cure": True,
            "priors": {"B10 at volts=2": "Between(1, 9)", "log_scale": "Normal(1, 2)"},
        },
        {"rate": "(1|lot)", "priors": {"log_rate": "Normal(-8, 1)"}},
        {
            "steps": BULBS,
            "lag": "estimate",
            "priors": {"rate": "Gamma(2, 900)", "lag": "Gamma(9, 1)"},
        },
        {"steps": BULBS, "priors": "vague"},
        {"rate": "log(volts)", "fixed": {"log_rate[log(volts)]": 8}, "priors": AT_TWO_VOLTS},
        {"steps": BULBS, "shape": "1", "priors": AT_TWO_STEPS},
    ],
)
def test_a_prior_that_needs_no_data_is_the_same_with_them(options):
    model = crm.Model(**options)
    data = TEST.drop(columns="volts") if "steps" in options else TEST
    with_data = model.prior(data, draws=50)._record.draws
    assert model.prior(draws=50)._record.draws == pytest.approx(with_data, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": BULBS, "lag": "estimate"}, r"for rate\[1\], rate\[2\], lag, and"),
        (
            {"cure": "volts", "priors": {"rate": "Gamma(1, 1)"}},
            r"for logit_cure\[Intercept\], logit",
        ),
        ({"scale": "center(volts)", "priors": {"log_scale": "Normal(0, 1)"}}, "a transform"),
        ({"competing": True, "priors": {"rate": "Gamma(1, 1)"}}, "failure modes"),
    ],
)
def test_what_needs_data_is_named(options, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.Model(**options).prior()


def test_draws_under_jeffreys_s_factor_follow_the_samplers_density():
    prior = crm.Model("exponential", scale="log(volts)").prior(TEST, draws=1000)
    assert "the draws are approximate" in repr(prior)
    likelihood = prior._record.likelihood
    target = uncentred_target(likelihood, assign(likelihood))
    axes = np.linspace(-60, 60, 241), np.linspace(-40, 40, 161)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) + 0.1
    with np.errstate(all="ignore"):
        weight = np.exp(target.log_prior(NUMPY, grid))
    slope = target.coefficients(NUMPY, grid)[:, 1]
    expected = weight @ np.abs(slope) / weight.sum()
    found = prior.draws["log_scale[log(volts)]"].abs()
    error = found.std() / np.sqrt(prior._record.posterior.mixing[0, 0])
    assert found.mean() == pytest.approx(expected, abs=3 * error)
    without_factor = 10 / np.log(TEST["volts"]).std(ddof=0) * np.sqrt(2 / np.pi)
    assert abs(without_factor - expected) > 10 * error


def test_a_life_and_a_fixed_energy_give_the_life_at_another_temperature():
    priors = {"B10 at kelvin=318": "LogNormal(10, 0.5)", "shape": "Gamma(8, 4)"}
    model = crm.Model(rate="arrhenius(kelvin)", priors=priors)
    with pytest.raises(crm.ModelError, match=r"stated for log_rate\[arrhenius\(kelvin\)\], and"):
        model.prior()
    prior = model.replace(scale="arrhenius(kelvin)", fixed={"activation_energy": 0.7}).prior()
    factor = np.exp(0.7 / 8.617333262e-5 * (1 / 318 - 1 / 400))
    lives = prior.per_draw.quantile(0.1, at={"kelvin": 400})
    assert follows(lives, stats.lognorm(0.5, scale=np.exp(10) / factor))
    with pytest.raises(crm.ModelError, match="is fixed"):
        prior.plot_distribution("activation_energy")


@pytest.mark.parametrize(
    ("name", "distribution"),
    [("rate_ratio[1]", stats.beta(2, 3)), ("B10 at step=2", stats.lognorm(0.3837, scale=42.43))],
)
def test_a_plot_takes_the_names_that_priors_do(name, distribution):
    prior = crm.Model(steps=BULBS, shape="1", priors=AT_TWO_STEPS).prior()
    ax = prior.plot_distribution(name, ax=Figure().subplots())
    median = float(ax.lines[0].get_label().split()[1])
    assert median == pytest.approx(distribution.median(), rel=0.03)


def test_a_mean_that_does_not_exist_is_not_given():
    priors = LAW | {"log_scale[Intercept]": "Cauchy(8, 1)"}
    prior = crm.Model(scale="log(volts)", priors=priors).prior()
    assert prior.params["log_scale[Intercept]"] == prior.draws["log_scale[Intercept]"].median()


def test_each_simulated_test_has_its_own_parameters():
    tests = GAMMA.prior().simulate(20, end=100, seed=1, replicates=300)
    survivors = 20 - tests.groupby("replicate")["event"].sum()
    one, two = stats.lomax.sf([100, 200], 4, 0, 400)  # that one unit survives, and that two do
    variance = 20 * (one - two) + 400 * (two - one**2)
    assert survivors.mean() == pytest.approx(20 * one, abs=3 * np.sqrt(variance / 300))
    assert survivors.var() == pytest.approx(variance, rel=0.25)


def test_a_predictive_check_finds_a_prior_that_contradicts_the_data():
    wrong = crm.Model("exponential", priors={"rate": "Gamma(50, 500000)"})
    assert "survivors" in wrong.prior(TEST).predictive_check(50).flagged
    with pytest.raises(crm.ModelError, match=r"model.prior\(data\)"):
        wrong.prior().predictive_check()


def test_precision_adds_the_prior_s_information_to_the_test_s():
    prior = crm.Model("exponential", priors={"rate": "LogNormal(0, 0.5)"}).prior()
    assert prior.precision(6, 1000).se == pytest.approx((6 + 1 / 0.5**2) ** -0.5, rel=0.02)
    with pytest.raises(crm.ModelError, match="give a prior for shape"):
        crm.Model(priors={"rate": "Gamma(4, 400)"}).prior().precision(6, 1000)
