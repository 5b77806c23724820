"""Random effects of lots, against SciPy's quadrature and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats

import bayes_crm as crm
from bayes_crm import cli
from bayes_crm.classical.search import likelihood_objective
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from tests.cases import Case
from tests.support import LIMITS, assert_share_below, unwarned, warned

MODEL = crm.Model(scale="log(volts) + (1|lot)")
TRUTH = MODEL.given({"shape": 2, "log_scale": [8, -2], "sd": 0.5})
UNITS = {"lot": np.repeat([*"ABCDEFGH"], 2), "volts": [2, 4] * 8}
NORMAL = crm.Model("lognormal", scale="(1|lot)")


@pytest.fixture(scope="module")
def data():
    return TRUTH.simulate(96, 800, seed=1, covariates=UNITS)


@pytest.fixture(scope="module")
def posterior(data):
    return MODEL.sample(data, seed=1)


@pytest.mark.parametrize(
    "names",
    [
        ("weibull", "covariate"),
        ("weibull", "estimated_lag", "cure", "law", "entry"),
        ("lognormal", "exposure", "law", "inspected", "counts"),
        ("loglogistic", "ramps", "cycles", "truncated"),
        ("gompertz", "latent", "profiles"),
    ],
    ids="-".join,
)
def test_the_likelihood_is_the_integral_over_each_lot(names):
    case = Case(*names)
    plain, values, data = case.model(), case.params(), case.data(40)
    data["lot"] = np.minimum(np.arange(len(data)) // 3, 3)
    model = plain.replace(scale=plain._spec.arguments["scale"] + " + (1|lot)")
    z, expected = np.linspace(-7, 7, 141), 0.0
    for _, rows in data.groupby("lot"):
        layout, coef = case.given()._known.lay_out(data)
        shifted = coef + 0.6 * z[:, None] * (
            np.array(layout.names[: layout.size]) == "log_scale[Intercept]"
        )
        terms = Likelihood.bind(plain._spec, crm.read(rows), layout).pointwise(shifted)
        logs = terms @ rows.get("count", np.ones(len(rows)))
        expected += np.log(integrate.trapezoid(np.exp(logs) * stats.norm.pdf(z), z))
    given = model.given(values | {"sd": 0.6})
    assert given.loglik(data) == pytest.approx(expected, abs=1e-4)

    layout, coef = given._known.lay_out(data)
    likelihood = Likelihood.bind(model._spec, crm.read(data), layout)
    point, moves = (
        likelihood.coordinates.reparameterization.working(NUMPY, coef),
        1e-6 * np.eye(len(coef)),
    )
    found, gradients = likelihood_objective(likelihood, on_tape=True)(
        np.vstack([point, point + moves, point - moves])
    )
    assert found[0] == pytest.approx(expected, abs=1e-4)
    assert gradients[0] == pytest.approx(np.subtract(*np.split(found[1:], 2)) / 2e-6, abs=2e-3)


def test_large_lots_far_from_each_other():
    model = crm.Model(scale="(1|lot)")
    given = model.given({"shape": 8, "log_scale": 0, "sd": 1})
    data, z, expected = (
        given.simulate(900, seed=2, covariates={"lot": [1, 2, 3]}),
        np.linspace(-5, 5, 20001),
        0,
    )
    for _, rows in data.groupby("lot"):
        logs = stats.weibull_min.logpdf(rows["time"].to_numpy()[:, None], 8, scale=np.exp(z)).sum(0)
        expected += np.logaddexp.reduce(logs + stats.norm.logpdf(z)) + np.log(z[1] - z[0])
    assert given.loglik(data) == pytest.approx(expected, abs=1e-5)


def test_a_lognormal_is_the_analysis_of_variance():
    data = NORMAL.given({"sigma": 0.4, "log_scale": 3, "sd": 0.7}).simulate(
        60, seed=1, covariates={"lot": range(10)}
    )
    logs, fit = np.log(data["time"]).to_numpy().reshape(10, 6), NORMAL.mle(data)
    means, within = logs.mean(axis=1), logs.var(axis=1, ddof=1).mean()
    between = means.var() - within / 6
    assert fit.params.tolist() == pytest.approx([within**0.5, means.mean(), between**0.5], rel=1e-5)
    shrunk = (means - means.mean()) * between / means.var()
    assert fit.lot_effects()["estimate"].tolist() == pytest.approx(shrunk, abs=1e-5)
    new, own = (fit.quantile(0.1, at=at)["estimate"][0] for at in (None, {"lot": 3}))
    z = stats.norm.ppf(0.1)
    assert np.log(new) == pytest.approx(means.mean() + z * np.sqrt(within + between), rel=1e-5)
    assert np.log(own) == pytest.approx(means.mean() + shrunk[3] + z * np.sqrt(within), rel=1e-5)
    assert fit.mean_life()["estimate"][0] == pytest.approx(
        np.exp(means.mean() + (within + between) / 2), rel=1e-5
    )


@pytest.mark.parametrize(("sampler", "ess"), [("auto", 1000), ("nuts", 400), ("gibbs", 400)])
def test_the_posterior_of_three_lots_against_a_grid(sampler, ess):
    data = NORMAL.given({"sigma": 0.4, "log_scale": 3, "sd": 0.7}).simulate(
        12, seed=1, covariates={"lot": range(3)}
    )
    model = NORMAL.replace(sigma=0.4, priors={"log_scale": "Normal(0, 10)", "sd": "HalfNormal(1)"})
    with warned("only 3 lots"):
        fit = model.sample(data, sampler, seed=1)
    means = np.log(data["time"]).to_numpy().reshape(3, 4).mean(axis=1)
    mu, sd = np.meshgrid(np.linspace(-3, 9, 601), np.linspace(0.0025, 5, 1000))
    spread = np.sqrt(sd**2 + 0.04)
    weight = stats.norm.pdf(means[:, None, None], mu, spread).prod(0) * np.exp(
        -(mu**2) / 200 - sd**2 / 2
    )
    weight /= weight.sum()
    assert fit.summary()["ess_bulk"].min() > ess
    assert_share_below(fit.draws["sd[lot]"], 0.5, weight[sd < 0.5].sum(), ess)
    pull = sd**2 / spread**2
    for limit in (-0.3, 0.3):
        share = (weight * stats.norm.cdf(limit, pull * (means[0] - mu), np.sqrt(pull * 0.04))).sum()
        assert_share_below(fit.idata["posterior"]["effect"].values[..., 0], limit, share, 1000)


def test_a_new_lot_of_a_steep_weibull():
    given = crm.Model(scale="(1|lot)").given({"shape": 10, "log_scale": 0, "sd": 0.5})
    for time in (0.1, 1, 3):
        failed = stats.norm.expect(
            lambda z, t=time: -np.expm1(-((t / np.exp(0.5 * z)) ** 10)), lb=-9, ub=9, epsabs=0
        )
        assert 1 - given.survival(time) == pytest.approx(failed, rel=1e-5)


def test_each_lot_counts_its_units_and_failures(data):
    rows = data.assign(count=1 + data.index % 3)
    table = MODEL.mle(rows).lot_effects()
    units = rows.loc[rows.index.repeat(rows["count"])].groupby("lot")["event"]
    assert table["units"].to_dict() == units.size().to_dict()
    assert table["failures"].to_dict() == units.sum().to_dict()


def test_rate_and_scale_have_the_same_posterior(data, posterior):
    by_rate = crm.Model(rate="log(volts) + (1|lot)").sample(data, seed=2).draws
    median = posterior.draws["sd[lot]"].median()
    assert_share_below(by_rate["sd[lot]"] / by_rate["shape"], median, 0.5, 700)


def test_no_spread_is_a_boundary(data):
    plain = MODEL.replace(scale="log(volts)")
    found = crm.nested_test(plain.mle(data), MODEL.mle(data))
    assert found.p_value == pytest.approx(stats.chi2.sf(found.statistic, 1) / 2)
    assert found.p_value < 1e-4
    copies = data.iloc[np.tile(np.arange(12), 8)].assign(lot=data["lot"].to_numpy())
    with warned("differ no more than by chance"):
        flat = MODEL.mle(copies)
    assert flat.at_boundary == ["sd[lot]"]
    assert flat.loglik == pytest.approx(plain.mle(copies).loglik, abs=1e-5)
    assert crm.nested_test(plain.mle(copies), flat).p_value == 1
    assert (
        flat.summary().loc["sd[lot]", "lower"] < 1e-6 < flat.summary().loc["sd[lot]", "upper"] < 1
    )


def test_the_predictive_check_sees_lots_that_are_ignored(data, posterior):
    assert posterior.predictive_check(200).flagged == []
    plain = MODEL.replace(scale="log(volts)")
    assert "spread by lot" in plain.sample(data, seed=1).predictive_check(200).flagged
    renamed = plain.sample(data.rename(columns={"lot": "supplier"}), seed=1)
    assert "spread by supplier" in renamed.predictive_check(200, by="supplier").flagged


def test_answers_for_tested_lots(data, posterior, tmp_path):
    effects, draws = (
        posterior.idata["posterior"]["effect"].sel(lot="C").values.ravel(),
        posterior.draws,
    )
    scale = np.exp(
        draws["log_scale[Intercept]"] + draws["log_scale[log(volts)]"] * np.log(3) + effects
    )
    at = {"volts": 3, "lot": "c"}
    assert posterior.per_draw.survival(200, at=at) == pytest.approx(
        np.exp(-((200 / scale) ** draws["shape"]))
    )
    posterior.save(tmp_path / "fit.nc")
    assert crm.load(tmp_path / "fit.nc").lot_effects().equals(posterior.lot_effects())
    mle = MODEL.mle(data)
    assert mle.lot_effects()[LIMITS].to_numpy() == pytest.approx(
        posterior.lot_effects()[LIMITS].to_numpy(), abs=0.25
    )
    assert mle.forecast(200)["estimate"][0] == pytest.approx(
        posterior.forecast(200)["estimate"][0], rel=0.1
    )
    with unwarned():
        assert "rest of its lot" in repr(posterior.loo())
    assert [text.get_text() for text in posterior.plot_lots().get_yticklabels()] == (
        posterior.lot_effects()["estimate"].sort_values().index.tolist()
    )
    assert len(mle.plot_survival(by="lot").collections) == 8
    with pytest.raises(crm.ModelError, match="For a new lot, leave it out"):
        mle.survival(1, at={"lot": "Z"})


@pytest.mark.filterwarnings("ignore:Numba will use object mode", "ignore:The effect of Potentials")
@pytest.mark.parametrize("named", [False, True])
def test_the_built_model(data, named):
    model = crm.Model(rate="log(volts) + (1|lot)")
    with unwarned():
        idata = model.sample(data, draws=30, chains=1, seed=1).to_arviz(predictive=True)
    with (
        pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""),
        model.build(data, named=named) as built,
    ):
        terms = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
        assert np.isfinite(built.compile_dlogp()(built.initial_point())).all()
        # Last, since in PyMC 5 this call leaves any model with its observed variables twice.
        times = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert terms["time"].values == pytest.approx(idata["log_likelihood"]["time"].values)
    by_lot = (
        np.log(times["posterior_predictive"]["time"].values).reshape(30, 8, 12).mean(axis=(0, 2))
    )
    assert np.corrcoef(by_lot, np.log(data["time"]).groupby(data["lot"]).mean())[0, 1] > 0.9


def test_the_command_and_the_report(data, tmp_path, capsys):
    data.to_csv(tmp_path / "test.csv", index=False)
    flags = [
        "--scale",
        "log(volts) + (1|lot)",
        "--use",
        "volts=2",
        "--no-plot",
        "--quiet",
        "--seed",
        "1",
    ]
    flags += ["--chains", "1", "--draws", "300", "--method", "bayes"]
    assert (
        cli.main(
            ["fit", str(tmp_path / "test.csv"), *flags, "--report", str(tmp_path / "page.html")]
        )
        == 0
    )
    assert "for a unit from a new lot" in capsys.readouterr().out
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Lot effects" in page
    assert "could not be drawn" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scale": "(1|lot) + (1|oven)"}, "a model takes one"),
        ({"scale": "(volts|lot)"}, "only supported random effect"),
        ({"scale": "(1|lot/oven)"}, "nested groups"),
        ({"scale": "volts*(1|lot)"}, "term of its own"),
        ({"scale": "volts + 1|lot"}, "needs its brackets"),
        ({"shape": "(1|lot)"}, "rate or scale"),
        ({"scale": "(1|lot)", "competing": True}, "one cause at a time"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.Model(**arguments)


def test_lots_known_by_their_date(data, tmp_path):
    dates = dict(zip("ABCDEFGH", pd.date_range("2026-01-01", periods=8), strict=True))
    MODEL.mle(data.assign(lot=data["lot"].map(dates))).save(tmp_path / "fit.nc")
    dated = crm.load(tmp_path / "fit.nc").survival(100, at={"lot": "2026-01-02"})
    lettered = MODEL.mle(data).survival(100, at={"lot": "B"})
    assert dated[LIMITS].to_numpy() == pytest.approx(lettered[LIMITS].to_numpy())


def test_a_unit_with_no_lot(data):
    with pytest.raises(crm.DataError, match="gives no lot in row 1"):
        MODEL.mle(data.assign(lot=data["lot"].where(data.index > 0)))
