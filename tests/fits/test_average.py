"""Averages of models: their weights, their mixed bounds and their envelope."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_crm as crm
from bayes_crm.fits.answer_methods import Answers
from tests.support import warned

pytestmark = pytest.mark.filterwarnings("ignore::bayes_crm.FitWarning")

STEPS = crm.Steps(at=[96], volts=[2.25, 2.44])
LAW = crm.Model(steps=STEPS, cumulative="exposure", scale="log(volts)")
USE = {"volts": 2}
LIMITS = ["estimate", "lower", "upper"]
BULBS = crm.datasets.load("light_bulbs")
OIL = crm.datasets.load("insulating_oil").dropna()


@pytest.fixture(scope="module")
def mles():
    return crm.average_models(BULBS, weibull=LAW, lognormal=LAW.replace(family="lognormal"))


@pytest.fixture(scope="module")
def posteriors():
    return crm.average_models(
        criterion="loo",
        weibull=crm.Model().sample(BULBS, seed=1, draws=500),
        lognormal=crm.Model("lognormal").sample(BULBS, seed=1, draws=300),
    )


def test_akaike_weights(mles):
    odds = np.exp((mles.members["lognormal"].aic - mles.members["weibull"].aic) / 2)
    assert mles.weights.tolist() == pytest.approx([odds / (1 + odds), 1 / (1 + odds)])
    assert crm.compare_models(**mles.members)["weight"].to_dict() == mles.weights.to_dict()
    assert mles.criterion == "aic"
    assert "Akaike weights" in repr(mles)


def test_loo_weights_are_those_of_arviz(posteriors):
    import arviz

    theirs = {name: fit.idata for name, fit in posteriors.members.items()}
    weights = arviz.compare(theirs, method="pseudo-BMA")["weight"].astype(float)
    assert posteriors.weights.to_dict() == pytest.approx(weights.to_dict(), abs=0.01)


def test_posterior_probabilities_against_the_closed_form():
    # Under a gamma prior, the evidence of an exponential is a ratio of gamma integrals.
    failures = BULBS["event"].sum()
    exposure = BULBS["time"].sum()
    fits = {}
    log_evidence = []
    for a, b in ((2, 200), (20, 1200)):
        model = crm.Model("exponential", priors={"rate": f"Gamma({a}, {b})"})
        fits[f"a{a}"] = model.sample(BULBS, seed=1, draws=300)
        posterior = special.gammaln(a + failures) - (a + failures) * np.log(b + exposure)
        log_evidence.append(posterior - special.gammaln(a) + a * np.log(b))
    average = crm.average_models(**fits)
    assert average.criterion == "evidence"
    assert average.weights.tolist() == pytest.approx(special.softmax(log_evidence), abs=0.01)
    ranking = crm.compare_models(**fits)
    assert ranking["weight"].to_dict() == average.weights.to_dict()
    for shown in (repr(ranking.round(2)), ranking._repr_html_()):
        assert "The weights are posterior probabilities" in shown
    assert "weights" not in repr(ranking[["elpd"]])


def test_loo_stands_in_where_the_evidence_is_arbitrary(posteriors):
    vague = crm.Model(priors="vague").sample(BULBS, seed=1, draws=300)
    average = crm.average_models(vague=vague, lognormal=posteriors.members["lognormal"])
    assert average.criterion == "loo"
    assert "Posterior probabilities could not be used" in repr(average)


def test_wald_tail_areas_against_the_closed_form():
    # With complete data, log B1 is normal under both models, with a known standard error.
    log_time = 3 + 0.8 * stats.norm.ppf((np.arange(20) + 0.5) / 20)
    data = {"time": np.exp(log_time), "event": 1}
    average = crm.average_models(
        data, free=crm.Model("lognormal"), fixed=crm.Model("lognormal", sigma=0.6)
    )
    z = stats.norm.ppf(0.01)
    sigma = log_time.std()
    means = 3 + z * np.array([sigma, 0.6])
    errors = np.array([sigma * np.sqrt(1 + z**2 / 2), 0.6]) / np.sqrt(20)

    def quantile(share):
        return optimize.brentq(
            lambda x: average.weights @ stats.norm.cdf(x, means, errors) - share, -9, 9
        )

    assert 0.2 < average.weights["free"] < 0.8
    found = average.quantile(0.01, interval="wald")[LIMITS].iloc[0]
    assert np.log(found).tolist() == pytest.approx(list(map(quantile, (0.5, 0.025, 0.975))), 1e-3)


@pytest.mark.parametrize(("ask", "side"), [("quantile", "lower"), ("survival", "upper")])
def test_the_default_bound_has_the_stated_mean_tail_area(mles, ask, side):
    def bound(fit, tail):
        point = {"quantile": 0.01, "survival": 20}[ask]
        return getattr(fit, ask)(point, at={"volts": 2.25}, side=side, prob=1 - tail)[side][0]

    target = bound(mles, 0.05)
    areas = [
        stats.norm.cdf(
            optimize.brentq(lambda z, f=f: bound(f, stats.norm.cdf(z)) - target, -5, 0.5, xtol=3e-3)
        )
        for f in mles.members.values()
    ]
    assert np.ptp(areas) > 0.01
    assert mles.weights @ areas == pytest.approx(0.05, abs=0.002)


def test_posteriors_mix_their_draws(posteriors):
    row = posteriors.quantile(0.01).iloc[0]
    lives = [fit.per_draw.quantile(0.01) for fit in posteriors.members.values()]
    shares = [posteriors.weights @ [np.mean(x <= row[end]) for x in lives] for end in LIMITS]
    assert shares == pytest.approx([0.5, 0.025, 0.975], abs=1e-3)
    means = [fit.survival(50)["estimate"][0] for fit in posteriors.members.values()]
    assert posteriors.survival(50)["estimate"][0] == pytest.approx(posteriors.weights @ means)
    shortest = posteriors.quantile(0.01, interval="hpd").iloc[0]
    inside = [np.mean((x >= shortest["lower"]) & (x <= shortest["upper"])) for x in lives]
    assert posteriors.weights @ inside == pytest.approx(0.95, abs=2e-3)
    assert shortest["upper"] - shortest["lower"] < row["upper"] - row["lower"]


QUESTIONS = {
    "survival": ([20, 100],),
    "hazard": (50,),
    "cumulative_hazard": ([0, 50],),
    "density": (50,),
    "quantile": ([0, 0.1],),
    "mean_life": (),
    "reliability": (20, 10),
    "remaining_life": (10, 0.5),
    "acceleration_factor": ({"volts": 2.44}, USE),
    "equivalent_stress": (crm.Steps(at=[8], volts=[2.4, 2.3]).repeat(24),),
    "forecast": ([10, 20],),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_an_average_of_copies_answers_as_the_fit_does(mles, name):
    assert hasattr(Answers, name) or name == "forecast"
    fit = mles.members["weibull"]
    own, averaged = (
        getattr(each, name)(*QUESTIONS[name], interval="wald")
        for each in (fit, crm.average_models(a=fit, b=fit))
    )
    pd.testing.assert_frame_equal(own, averaged, rtol=1e-8)


def test_the_envelope_is_of_the_members_that_are_not_ruled_out():
    average = crm.average_models(
        OIL,
        weibull=crm.Model(scale="log(kv)"),
        lognormal=crm.Model("lognormal", scale="log(kv)"),
        no_law=crm.Model(),
    )
    assert average.ruled_out == ["no_law"]
    with warned("extrapolation to kv = 20"):
        table = average.by_member.quantile(0.1, at={"kv": 20}).set_index("model")
    assert table.index.tolist() == [*average.members, "average", "envelope"]
    assert table["lower"]["no_law"] == average.members["no_law"].quantile(0.1)["lower"][0]
    kept = table.loc[["weibull", "lognormal"]]
    assert table["lower"]["envelope"] == kept["lower"].min() > table["lower"]["no_law"]
    assert table["upper"]["envelope"] == kept["upper"].max()
    alone = average.quantile(0.1, at={"kv": 20}, interval="envelope")
    assert alone[LIMITS].iloc[0].tolist() == table.loc["envelope", LIMITS].tolist()
    labels = average.plot_members(table.reset_index()).get_yticklabels()
    assert labels[-1].get_text() == "envelope"


def test_the_envelope_is_never_narrower_than_the_average():
    time = -np.log((np.arange(20) + 0.5) / 20)
    models = {f"shape {shape}": crm.Model(shape=shape) for shape in (1.0, 0.55)}
    average = crm.average_models({"time": time, "event": 1}, **models)
    assert average.ruled_out == ["shape 0.55"]
    lower = average.by_member.quantile(0.01, side="lower", prob=0.999).set_index("model")["lower"]
    assert lower["envelope"] == lower["average"] < lower["shape 1.0"]


def test_a_member_with_cure_makes_only_the_upper_bound_infinite():
    average = crm.average_models(BULBS, plain=crm.Model(), cured=crm.Model(cure=0.01))
    assert 0.1 < average.weights["cured"] < 0.5
    life = average.mean_life(interval="wald").iloc[0]
    own = average.members["plain"].mean_life(interval="wald").iloc[0]
    assert own["lower"] < life["lower"] < own["estimate"] < life["estimate"] < 2 * own["estimate"]
    assert life["upper"] == np.inf


def test_a_bound_is_finite_if_too_little_weight_is_on_infinity():
    average = crm.average_models(BULBS, plain=crm.Model(), cured=crm.Model(cure=True))
    cured = average.members["cured"]
    options = {"side": "upper", "interval": "likelihood"}
    # The chance that B95 is infinite is that of a cure fraction above 5%.
    root = np.sqrt(cured.profile("cure", [0.05])["deviance"][0])
    infinite = average.weights["cured"] * stats.norm.sf(root)
    assert cured.params["cure"] < 0.05
    assert average.quantile(0.95, prob=1 - 0.9 * infinite, **options)["upper"][0] == np.inf
    assert average.quantile(0.95, prob=1 - 1.1 * infinite, **options)["upper"][0] < 1e5


def test_a_forecast_mixes_the_counts(posteriors):
    ages = BULBS.query("event == 0")["time"]
    assert ages.nunique() == 1
    below = 0
    for name, fit in posteriors.members.items():
        chance = 1 - fit.per_draw.reliability(60, age=ages.iloc[0])
        cdf = stats.binom.cdf(np.arange(len(ages) + 1)[:, None], len(ages), chance).mean(axis=1)
        below += posteriors.weights[name] * cdf
    found = posteriors.forecast(60).iloc[0]
    assert [found["lower"], found["upper"]] == np.searchsorted(below, [0.025, 0.975]).tolist()
    own = pd.concat([fit.forecast(60) for fit in posteriors.members.values()])
    widest = posteriors.forecast(60, interval="envelope").iloc[0]
    assert [widest["lower"], widest["upper"]] == [own["lower"].min(), own["upper"].max()]


def test_a_variable_under_another_name_is_not_ignored(mles):
    twice = OIL.assign(volts=1000 * OIL["kv"])
    average = crm.average_models(twice, a=crm.Model(scale="kv"), b=crm.Model(scale="log(volts)"))
    with pytest.raises(crm.ModelError, match=r"'b' cannot.*uses 'volts' and not 'kv'"):
        average.quantile(0.1, at={"kv": 20})
    with pytest.raises(crm.ModelError, match="Did you mean 'volts'"):
        average.quantile(0.1, at={"volt": 20})
    free = crm.Model(steps=crm.Steps(at=[96]), shape="1")
    average = crm.average_models(BULBS, law=mles.members["weibull"], free=free)
    for options in ({"at": USE}, {"steps": crm.Steps(at=[5], volts=[2, 2.1])}):
        with pytest.raises(crm.ModelError, match=r"'free' cannot.*free value for each step"):
            average.quantile(0.1, **options)


def test_a_variable_with_other_values_under_the_same_name_is_refused():
    law = crm.Model(scale="log(kv)")
    fit = law.mle(OIL)
    with pytest.raises(crm.ModelError, match="different values of 'kv'"):
        crm.average_models(a=fit, b=law.mle(OIL.assign(kv=1000 * OIL["kv"])))
    reordered = law.mle(OIL[::-1].astype({"kv": int}))
    assert crm.average_models(a=fit, b=reordered).weights["a"] == pytest.approx(0.5)


@pytest.mark.parametrize("interval", ["auto", "envelope"])
def test_a_known_law_warns_as_it_does_in_a_member(interval):
    data = {"time": [400, 1000], "event": [1, 0], "count": [1, 76], "kelvin": 398}
    known = {"scale": "arrhenius(kelvin)", "fixed": {"activation_energy": 0.7}}
    average = crm.average_models(
        data, a=crm.Model("exponential", **known), b=crm.Model(shape=1.2, **known)
    )
    with pytest.warns(crm.FitWarning) as caught:
        average.quantile(0.1, at={"kelvin": 328}, side="lower", interval=interval)
    said = " ".join(str(each.message) for each in caught)
    assert "with activation_energy = 0.7 eV" in said
    assert "a and b: With 1 failure, this bound is more optimistic" in said


def test_plots_draw_the_average_s_own_curve(mles, posteriors):
    line = posteriors.plot_survival(interval="envelope").lines[0]
    assert line.get_ydata() == pytest.approx(posteriors.survival(line.get_xdata())["estimate"])
    line = mles.plot_hazard(at=USE, interval="wald").lines[0]
    own = mles.hazard(line.get_xdata()[::40], at=USE, interval="wald")
    assert line.get_ydata()[::40] == pytest.approx(own["estimate"])
    ax = mles.members["weibull"].plot_probability(beside=posteriors, interval="wald")
    assert {"MLE", "Bayes average"} <= set(ax.get_legend_handles_labels()[1])


def test_what_an_average_lacks_has_a_remedy(mles):
    for name in ("params", "summary", "save", "report"):
        with pytest.raises(AttributeError, match="member"):
            getattr(mles, name)
    with pytest.raises(AttributeError, match=r"members\[name\].forecast"):
        mles.by_member.forecast(10)
    fit = mles.members["weibull"]
    for call in (crm.compare_models, crm.average_models, crm.compare_estimates):
        with pytest.raises(crm.ModelError, match=r"\*\*average.members"):
            call(a=fit, b=mles)
    with pytest.raises(crm.ModelError, match="one of its members"):
        fit.plot_estimates(mles)
    with pytest.raises(crm.ModelError, match="Give every fit or model a name"):
        crm.average_models(fit, other=fit)
    with pytest.raises(crm.ModelError, match="see average_models"):
        mles.members["weibull"].quantile(0.1, interval="envelope")
    with pytest.raises(crm.ModelError, match="table from by_member"):
        mles.plot_members(mles.weights)
    assert pickle.loads(pickle.dumps(mles)).weights.equals(mles.weights)


def test_a_failed_member_is_left_out_with_a_warning():
    models = {"good": crm.Model(), "broken": crm.Model(scale="kv")}
    average = crm.average_models(BULBS, **models)
    assert average.weights.to_dict() == {"good": 1}
    assert "leave out broken" in average.warnings[1]
    table = crm.compare_models(BULBS, **models)
    assert table["note"]["good"] == ""
    assert len(table["note"]["broken"]) < len(table.attrs["warnings"]["broken"][0])
