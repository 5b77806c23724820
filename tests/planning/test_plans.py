"""Precision and best plans, against published plans, closed forms and simulation."""

import json

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_crm as crm
from bayes_crm import cli
from bayes_crm.likelihood.binding import Likelihood
from tests.cases import END, FAMILIES, Case
from tests.support import ROOT, assert_printed, unwarned, warned

HEAT = crm.Model(scale="arrhenius(celsius + 273.15)")
ADHESIVE = {"use": {"celsius": 50}, "highest": {"celsius": 120}}
STEPPED = {"use": {"volts": 0}, "levels": {"volts": [3, 5]}, "kind": "steps"}


@pytest.fixture(scope="module")
def bond():
    at = {"celsius": [50, 120]}
    return HEAT.planning_values({"shape": 1 / 0.6}, failed=[0.001, 0.9], by=183, at=at)


@pytest.fixture(scope="module")
def means():
    model = crm.Model("exponential", scale="volts")
    return model.planning_values(failed=1 - np.exp(-1), by=[1300, 150], at={"volts": [3, 5]})


def test_planning_values(bond):
    assert 1 - bond.survival(183, at={"celsius": [50, 120]}) == pytest.approx([0.001, 0.9])
    known = {"shape": 1 / 0.6, "activation_energy": bond.params.iloc[2]}
    again = HEAT.planning_values(known, failed=0.9, by=183, at={"celsius": 120})
    assert again.params.to_numpy() == pytest.approx(bond.params)
    with pytest.raises(crm.ModelError, match="needs 2 failure probabilities"):
        HEAT.planning_values({"shape": 2}, failed=0.9, by=183, at={"celsius": 120})
    with pytest.raises(crm.ModelError, match="slope needs two stresses"):
        HEAT.planning_values({"shape": 2}, failed=[0.5, 0.9], by=[90, 183], at={"celsius": 120})


def test_the_published_censored_information():
    truth = crm.Model().planning_values(failed=[0.12, 0.2], by=[500, 1000])
    with unwarned():
        errors = [truth.precision(50, 1000, p=p).se for p in (0.1, 0.3, 0.5)]
    assert_printed(errors, "0.475 0.442 0.602")


def test_a_plan_without_a_stress():
    truth = crm.Model().planning_values(failed=[0.12, 0.2], by=[500, 1000])
    with unwarned():
        errors = [crm.plan_test(truth, 50, 1000, p=p).se for p in (0.1, 0.3, 0.5)]
        assert crm.plan_test(truth, None, 1000, se=0.475).n == 50
    assert_printed(errors, "0.475 0.442 0.602")
    # An exponential's log life has the variance 1 / (expected failures).
    truth = crm.Model("exponential").given({"rate": 0.01})
    plan = crm.plan_test(truth, 50, se=0.2)
    assert plan.end == pytest.approx(100 * np.log(2), rel=2e-3)
    assert "Times are in the unit of the planning values" in repr(plan)
    durations, errors = plan.plot()[1].lines[0].get_data()
    assert errors == pytest.approx((50 * stats.expon(scale=100).cdf(durations)) ** -0.5, rel=1e-4)
    for stress in ({"use": {"volts": 2}}, {"highest": {"volts": 3}}, {"kind": "steps"}):
        with pytest.raises(crm.ModelError, match="[Ll]eave out"):
            crm.plan_test(truth, 50, 100, **stress)


def test_a_plan_says_when_not_to_step(bulbs):
    law = crm.Model("exponential", steps=crm.Steps(at=[96], volts=[2.25, 2.44]), scale="volts")
    asked = {"use": {"volts": 2}, "kind": "steps"}
    assert not crm.plan_test(law.mle(bulbs), 64, 140, **asked).warnings
    # With the slope known, every failure tells as much, so the highest stress is best.
    with unwarned():
        plan = crm.plan_test(
            law.replace(fixed={"log_scale[volts]": -5}).mle(bulbs), 64, 140, **asked
        )
    assert "not to step: with all units at volts = 2.44" in plan.warnings[0]
    assert "Times are in hours" in repr(plan)


def test_an_exponential_test_in_closed_form():
    truth = crm.Model("exponential", scale="1").given({"scale": 100})
    found = truth.precision(40, 50, mission=10, prob=0.9)
    failures = 40 * -np.expm1(-0.5)
    assert found.se == pytest.approx(0.1 * np.exp(-0.1) / np.sqrt(failures))
    assert found.ratio == pytest.approx(np.exp(2 * stats.norm.ppf(0.95) / np.sqrt(failures)))
    assert found.table.loc[0, ["failures", "chance_of_none"]].tolist() == pytest.approx(
        [failures, np.exp(-20)]
    )
    with warned("No unit fails in 61%"):
        truth.precision(5, 10)


@pytest.mark.parametrize(
    ("names", "options"),
    [
        *(((family, "lag", "law"), {}) for family in FAMILIES),
        (("weibull", "estimated_lag", "law"), {}),
        (("weibull", "cure", "exposure", "profiles"), {}),
        (("lognormal", "competing", "law", "entry"), {}),
        (("weibull", "competing", "law"), {"inspections": [2, 5, 8]}),
        (("weibull", "latent", "law"), {}),
        (("weibull", "ramps", "cycles"), {}),
        (("weibull", "law"), {"removals": {3: 9000, 6: 5000}}),
    ],
    ids=str,
)
def test_the_information_is_the_variance_of_simulated_scores(names, options):
    case, n = Case(*names), 30_000
    truth, test = case.given(), {"covariates": case.units(30), **options}
    data = truth.simulate(n, END, seed=1, **test)
    layout, coef = truth._known.lay_out(data)
    likelihood, steps = (
        Likelihood.bind(case.model()._spec, crm.read(data), layout),
        1e-6 * np.eye(len(coef)),
    )
    scores = (likelihood.pointwise(coef + steps) - likelihood.pointwise(coef - steps)) / 2e-6
    slopes = np.subtract(*(layout.natural(layout.linked(coef + s)) for s in (steps, -steps))) / 2e-6
    errors = np.sqrt(np.diag(slopes.T @ np.linalg.solve(scores @ scores.T, slopes)))
    with unwarned():
        found = truth.precision(n, END, **test)
    assert found.parameter_se.to_numpy() == pytest.approx(errors, rel=0.05)
    assert found.table["failures"].sum() == pytest.approx(
        data["event"].sum(), abs=4 * np.sqrt(n / 4)
    )


def test_the_adhesive_bond(bond):
    plan = crm.plan_test(bond, 300, 183, **ADHESIVE)
    assert plan.table["units"].tolist() == [212, 88]
    assert_printed([plan.table["celsius"][0], plan.se], "94.65 0.379395")
    assert plan.compromise.table["units"].tolist() == [159, 60, 81]
    assert_printed([plan.compromise.table["celsius"][0], plan.compromise.se], "91.39 0.39536")
    again = bond.precision(plan.n, plan.end, use=ADHESIVE["use"], covariates=plan.covariates)
    assert again.se == pytest.approx(plan.se)
    moved, wrong = (ax.lines[0].get_ydata() for ax in plan.plot()[1:])
    assert [moved.min(), wrong[3]] == pytest.approx([plan.se] * 2)
    longer = HEAT.given(bond.params + np.log([1, 2, 1]))
    assert wrong[-1] == pytest.approx(
        longer.precision(300, 183, use=ADHESIVE["use"], covariates=plan.covariates).se
    )


@pytest.mark.parametrize(
    ("end", "printed"), [(None, "1275.08 16.00000"), (1000, "768.68 19.17152")]
)
def test_two_steps(means, end, printed):
    plan = crm.plan_test(means, 100, end, **STEPPED)
    assert_printed([*plan.steps.at, 100 * plan.se**2], printed)


def test_other_aims_split_the_failures_evenly(means):
    """With no censoring, both the determinant and the slope's precision go as F·(1 − F)."""
    for aim in ("all", "log_scale[volts]"):
        plan = crm.plan_test(means, 100, aim=aim, **STEPPED)
        assert plan.steps.at[0] == pytest.approx(1300 * np.log(2), rel=1e-3)


def test_the_best_change_for_a_lag():
    model, values = (
        crm.Model(steps=crm.Steps(at=[96]), shape="1", lag="estimate"),
        {"shape": 1.4, "rate": [0.0015, 0.01], "lag": 20},
    )
    plan = crm.plan_test(model.given(values), 100, 200, aim="lag", kind="steps")

    def error(change):
        return (
            model.replace(steps=crm.Steps([change]))
            .given(values)
            .precision(100, 200)
            .parameter_se["lag"]
        )

    assert plan.se == pytest.approx(optimize.minimize_scalar(error, bounds=(10, 150)).fun, rel=1e-5)


def test_least_failures_units_and_duration(bond, means):
    plan = crm.plan_test(bond, 300, 183, least_failures=60, **ADHESIVE)
    assert plan.table["failures"].min() == pytest.approx(60, abs=0.01)
    assert crm.plan_test(means, None, 1000, se=0.3, **STEPPED).n == np.ceil(19.17152 / 0.09)
    timed = crm.plan_test(means, 100, se=np.sqrt(0.1917152), **STEPPED)
    assert timed.end == pytest.approx(1000, rel=2e-3)


@pytest.mark.parametrize(
    ("n", "end", "options", "message"),
    [
        (100, 1000, {"least_failures": 60}, "Lower least_failures"),
        (100, None, {"se": 0.2}, "About 400 are needed"),
        (100, 1000, {"se": 0.2}, "None for n or for end"),
        (100, 1000, {"levels": {"volts": [3, 3]}}, "not identifiable from any test"),
        (100, 1000, {"levels": None, "highest": {"volts": -1}}, "nothing is accelerated"),
        (100, 1e-9, {}, "almost no unit would fail"),
        (100, 1000, {"aim": "lag"}, "aim must be"),
    ],
)
def test_impossible_requests(means, n, end, options, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.plan_test(means, n, end, **STEPPED | options)


def test_a_posterior_counts_what_it_knows():
    model = crm.Model("exponential", priors={"rate": "Gamma(1, 1)"})
    pilot = model.sample({"time": [50] * 19, "event": [1] * 19}, seed=1)
    rate = stats.gamma(20, scale=1 / 951)
    expected = rate.expect(lambda x: 1 / (1 / special.polygamma(1, 20) + 30 * -np.expm1(-40 * x)))
    assert pilot.precision(30, 40).se == pytest.approx(np.sqrt(expected), rel=0.03)
    passing = crm.plan_demonstration(0.9, 0.9, 1, truth=pilot)
    assert passing.chance_of_passing == pytest.approx((951 / (951 + passing.n)) ** 20, abs=0.005)


def test_a_plan_from_priors():
    priors = {
        "log_scale[Intercept]": "Normal(5, 0.3)",
        "log_scale[I(volts - 5)]": "Normal(-1, 0.1)",
    }
    model = crm.Model("exponential", scale="I(volts - 5)", priors=priors)
    plan = crm.plan_test(model, 30, use={"volts": 0}, levels={"volts": [3, 5]})

    def variance(low):  # with no censoring, the information does not depend on the parameters
        known = np.diag([1 / 0.09 + 30, 100.0]) + low * np.array([[0, -2], [-2, 4]])
        return np.array([1, -5]) @ np.linalg.solve(known, [1, -5])

    assert plan.se == pytest.approx(np.sqrt(min(map(variance, range(1, 30)))), rel=0.03)


def test_simulating_a_plan(means):
    table = crm.plan_test(means, 100, 1000, **STEPPED).simulate(100, seed=1)
    assert table["achieved"]["se"] == pytest.approx(table["promised"]["se"], rel=4 / np.sqrt(200))
    assert table["achieved"]["ratio"] == pytest.approx(table["promised"]["ratio"], rel=0.05)
    with warned("no failure in"):
        small = crm.plan_test(means, 2, 1000, **STEPPED)
    with warned("simulated tests failed"):
        assert small.simulate(20, seed=1)["achieved"]["failed"] > 0.3


def test_simulating_a_plan_counts_the_pilot(means):
    pilot = means.model.sample(means.simulate(200, seed=1, covariates={"volts": [3, 5]}), seed=1)
    with warned("not to step"):  # the pilot has already determined the slope
        plan = crm.plan_test(pilot, 10, **STEPPED)
    table = plan.simulate(10, estimator="mle", seed=1)
    assert table["achieved"]["ratio"] == pytest.approx(table["promised"]["ratio"], rel=0.05)


def test_demonstrations(bond):
    truth = crm.Model(scale="1").given({"shape": 1.3, "scale": 4000})
    for shape in (1.3, None):
        found = crm.plan_demonstration(np.exp(-1), 0.95, 1000, n=3, shape=shape, truth=truth)
        assert_printed([found.duration, found.chance_of_passing], "998.906 0.610")
    sizes = [crm.plan_demonstration(0.999, 0.95, 1, duration=d, shape=1).n for d in (1, 3)]
    assert sizes == [2995, 999]
    assert crm.plan_demonstration(0.9, 0.9, 1, failures=2).n == 52  # the binomial tables'
    hot = crm.plan_demonstration(
        0.99, 0.9, 365, n=20, truth=bond, use={"celsius": 50}, at={"celsius": 120}
    )
    factor = (np.log(0.1) / np.log(0.999)) ** 0.6
    assert hot.duration == pytest.approx(365 / factor * (np.log(0.1) / 20 / np.log(0.99)) ** 0.6)
    with pytest.raises(crm.ModelError, match="give the Weibull shape"):
        crm.plan_demonstration(0.9, 0.9, 1, duration=2)


def test_the_command(tmp_path, capsys):
    path = tmp_path / "plan.toml"
    demonstration = "[demonstration]\nreliability = 0.9\nconfidence = 0.9\nmission = 183\n"
    demonstration += "use = { celsius = 50 }"
    path.write_text((ROOT / "models" / "adhesive_plan.toml").read_text("utf-8") + demonstration)
    assert cli.main(["plan", str(path), "--json", "--plot", str(tmp_path / "plan.png")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["units"] for row in found["plan"]["table"]] == [212, 88]
    assert found["demonstration"]["chance_of_passing"] == pytest.approx(0.999**22)
    assert cli.main(["plan", str(path), "--n", "1"]) == 1
    assert "Raise n" in capsys.readouterr().err


def test_celsius_given_for_kelvin_is_noticed():
    model, known = crm.Model(scale="arrhenius(kelvin)"), {"shape": 2, "activation_energy": 0.1}
    with warned("looks like Celsius"):
        model.planning_values(known, failed=0.9, by=1000, at={"kelvin": 120})
    truth = model.planning_values(known, failed=0.9, by=1000, at={"kelvin": 393})
    with warned("looks like Celsius"):
        truth.precision(300, 1000, use={"kelvin": 40}, covariates={"kelvin": [350, 393]})
    with warned("looks like Celsius"):
        crm.plan_test(truth, 300, 1000, use={"kelvin": 40}, levels={"kelvin": [350, 393]})
    with warned("looks like Celsius"):
        crm.plan_demonstration(
            0.9, 0.9, 10, n=5, truth=truth, use={"kelvin": 40}, at={"kelvin": 393}
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"use": {"volts": 2}}, "give 'age' in use=\\.$"),
        ({"use": {"volt": 2}}, "^use names 'volt'"),
        ({"highest": 4}, "^highest must be a dict"),
        ({"highest": None, "levels": {"volt": [3, 4]}}, "^levels names 'volt'"),
    ],
)
def test_an_error_names_the_argument_that_held_the_setting(options, message):
    truth = crm.Model(scale="log(volts) + age").given({"shape": 2, "log_scale": [8, -3, 0.01]})
    right = {"use": {"volts": 2, "age": 30}, "highest": {"volts": 4}}
    with pytest.raises(crm.ModelError, match=message):
        crm.plan_test(truth, 40, 300, **right | options)


def test_a_lag_for_each_change_is_not_lent_to_a_change_in_the_other_direction():
    falling = crm.Steps(at=[100], volts=[5, 3])
    model = crm.Model("exponential", steps=falling, scale="volts", lag="step")
    truth = model.given({"log_scale": [10, -1], "lag": [20]})
    with pytest.raises(crm.ModelError, match="opposite direction"):
        crm.plan_test(truth, 40, 1000, **STEPPED)
