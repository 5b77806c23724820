"""An earlier test as a power prior, against closed forms, quadrature and pooled data."""

import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_crm as crm
from bayes_crm.bayes.conflict import conflicts
from bayes_crm.cli import main
from bayes_crm.estimation import fitting

pytestmark = pytest.mark.filterwarnings("ignore::bayes_crm.FitWarning")

STEPS = crm.Steps(at=[10], x=[0.0, 1.0])
NEW = pd.DataFrame(
    {"time": [3.0, 8.5, 10.9, 11.6, 13.2, 15], "event": [1] * 5 + [0], "count": [1] * 5 + [3]}
)
OLD = pd.DataFrame(
    {
        "time": [4.1, 9.3, 17.0, 25, 0.7, 1.9, 2.4, 5.5, 6.1],
        "event": [1, 1, 1, 0, 1, 1, 1, 1, 1],
        "x": [0.5] * 4 + [1.5] * 5,
    }
)
PLAIN_OLD = OLD[["time", "event"]]
LAW = crm.Model("exponential", steps=STEPS, scale="x", priors={"log_scale": "Normal(0, 3)"})
RATE = crm.Model("exponential", priors={"rate": "Gamma(2, 10)"})
A, B = np.meshgrid(np.linspace(-2, 9, 300), np.linspace(-8, 5, 300))
LOG_PRIOR = stats.norm.logpdf(A, 0, 3) + stats.norm.logpdf(B, 0, 3)


def loglik(table, changes, levels):
    """Return an exponential law's log-likelihood on the grid."""
    total = 0
    for row in table.to_dict("records"):
        x = np.array(levels or [row["x"]])
        spent = np.diff(np.minimum([0, *changes, np.inf], row["time"]))
        log_hazard = -(A[..., None] + B[..., None] * x)
        own = row["event"] * log_hazard[..., np.flatnonzero(spent)[-1]] - np.exp(log_hazard) @ spent
        total = total + row.get("count", 1) * own
    return total


def moments(log_density):
    weight = special.softmax(log_density)
    mean = np.array([(weight * x).sum() for x in (A, B)])
    return mean, np.sqrt(np.array([(weight * x**2).sum() for x in (A, B)]) - mean**2)


def assert_posterior(fit, log_density):
    mean, sd = moments(log_density)
    table = fit.summary()
    assert np.all(np.abs(table["estimate"] - mean) < 4 * sd / np.sqrt(table["ess_bulk"]))
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)


def bound(model, data, earlier, weight=1.0):
    return fitting.bind(model._spec, data, model._earlier(earlier, weight))[1]


OF_NEW = loglik(NEW, [10], [0, 1])
OF_OLD = loglik(OLD, [], None)


@pytest.fixture(scope="module")
def half():
    return LAW.sample(NEW, earlier=OLD, earlier_weight=0.5, seed=1)


def test_the_posterior_and_the_evidence_match_quadrature(half):
    before = LOG_PRIOR + 0.5 * OF_OLD
    assert_posterior(half, before + OF_NEW)
    exact = special.logsumexp(before + OF_NEW) - special.logsumexp(before)
    assert half.log_evidence().value == pytest.approx(exact, abs=0.05)
    assert half.borrowed_failures == 4
    assert "4 failures borrowed: weight 0.5" in repr(half)


@pytest.mark.parametrize("sampler", ["smc", "slice", "nuts"])
def test_other_samplers(sampler):
    sizes = {"draws": 500, "tune": 150, "chains": 2}
    fit = LAW.sample(NEW, sampler, earlier=OLD, earlier_weight=0.5, seed=1, **sizes)
    assert_posterior(fit, LOG_PRIOR + 0.5 * OF_OLD + OF_NEW)


@pytest.mark.parametrize(("weight", "sampler"), [(1, "gibbs"), (0.3, "independence")])
def test_a_gamma_prior_is_conjugate(weight, sampler):
    fit = RATE.sample(NEW, earlier=PLAIN_OLD, earlier_weight=weight, seed=1)
    exact = stats.gamma(2 + 5 + weight * 8, scale=1 / (10 + 92.2 + weight * 72))
    assert fit.sampler == sampler
    assert stats.kstest(fit.draws["rate"], exact.cdf).statistic < 0.035


def test_under_the_defaults_one_pools_and_zero_ignores():
    model = crm.Model(steps=STEPS, scale="x", cumulative="exposure")
    options = {"draws": 100, "seed": 1}
    steps = {"new": STEPS, "0.5": crm.Steps(x=0.5), "1.5": crm.Steps(x=1.5)}
    old = PLAIN_OLD.assign(count=1, profile=OLD["x"].astype(str))
    pooled = model.replace(steps=steps).sample(
        pd.concat([NEW.assign(profile="new"), old]), **options
    )
    fit = model.sample(NEW, earlier=OLD, **options)
    assert fit.priors == pooled.priors
    np.testing.assert_allclose(fit.draws, pooled.draws, atol=1e-5)
    ignored = model.sample(NEW, earlier=OLD, earlier_weight=0, **options)
    assert ignored.draws.equals(model.sample(NEW, **options).draws)


SURVIVORS = pd.DataFrame({"time": [15.0], "event": 0, "count": 7, "x": 1.0})
OTHER = crm.Steps(at=[3], x=[0.5, 2.0])
START_STOP = {"serial": [1, 1, 2], "entry": [0, 3, 0], "time": [3, 7, 2], "event": [0, 1, 1]}
UNITS = pd.DataFrame({"time": [7.0, 2.0], "event": 1})


@pytest.mark.parametrize(
    ("earlier", "table", "changes", "levels"),
    [
        (lambda: PLAIN_OLD, OLD, [10], [0, 1]),
        (lambda: PLAIN_OLD.assign(x=1.0 * (OLD["time"] > 10)), OLD, [10], [0, 1]),
        (lambda: SURVIVORS, SURVIVORS, [], None),
        (lambda: LAW.replace(steps=OTHER).mle(PLAIN_OLD), OLD, [3], [0.5, 2]),
        (
            lambda: crm.read(START_STOP | {"x": [0.5, 2, 0.5]}, serial="serial"),
            UNITS,
            [3],
            [0.5, 2],
        ),
    ],
    ids=["the model's", "the stress at failure", "the last stress", "a fit's", "start-stop rows"],
)
def test_each_form_gets_its_schedule(earlier, table, changes, levels):
    likelihood = bound(LAW, NEW, earlier(), 0.4)
    at = 120, 140
    coef = np.array([A[at], B[at]])
    assert likelihood.loglik(coef) == pytest.approx(OF_NEW[at])
    expected = OF_NEW[at] + 0.4 * loglik(table, changes, levels)[at]
    assert likelihood.pooled.loglik(coef) == pytest.approx(expected)


def test_a_fit_that_borrowed_brings_its_tests(half):
    later = pd.DataFrame({"time": [4.0, 9.0], "event": [1, 0], "x": 0.7})
    fit = LAW.replace(steps=None).sample(later, earlier=half, earlier_weight=0.8, seed=1)
    assert_posterior(fit, LOG_PRIOR + loglik(later, [], None) + 0.8 * OF_NEW + 0.4 * OF_OLD)
    assert fit.borrowed_failures == pytest.approx(0.8 * 5 + 0.4 * 8)


def test_free_steps_are_matched_by_their_stress():
    model = crm.Model("exponential", steps=STEPS)
    rows = crm.read(START_STOP | {"x": [1, 0, 1]}, serial="serial")
    rates = np.array([0.1, 0.3])
    found = bound(model, NEW, rows).pooled.power_prior.loglik(np.log(rates))
    assert found == pytest.approx(np.log(rates).sum() - rates @ [4, 5])
    with pytest.raises(crm.ModelError, match=r"none of its steps is at x = 0\.5"):
        bound(model, NEW, OLD)
    with pytest.raises(crm.ModelError, match="cannot tell which steps"):
        bound(model, NEW, crm.Model("exponential", steps=crm.Steps(at=[3])).mle(PLAIN_OLD))


def test_modes_come_from_both_tests():
    old = PLAIN_OLD.assign(cause=["a", "a", "b", None, "a", "b", "a", "a", "a"])
    fit = RATE.replace(competing=True).sample(NEW[-1:], earlier=old, earlier_weight=0.5, seed=1)
    np.testing.assert_allclose(fit.params, np.array([2 + 3, 2 + 1]) / (10 + 45 + 36), rtol=0.04)


def test_a_new_test_with_one_stress_and_no_failures():
    survivors = {"time": [3.0], "event": [0], "count": [5], "x": [0.0]}
    fit = crm.Model(scale="x").sample(survivors, earlier=OLD, draws=500, seed=1)
    assert fit.warnings == []
    table = fit.survival(5, at={"x": [-1, 0, 1.2, 2]})
    assert table["extrapolated"].tolist() == [True, False, False, True]
    assert fit.forecast([5])["survivors"].tolist() == [5]


def test_checks_concern_the_new_data_and_prior_draws_the_earlier(half):
    assert len(half.data) == len(NEW)
    assert len(half.loo().elpd_i) == 8
    mean, sd = moments(LOG_PRIOR + 0.5 * OF_OLD)
    prior = LAW.prior(NEW, earlier=OLD, earlier_weight=0.5, draws=1600)
    assert "4 failures borrowed" in repr(prior)
    drawn = prior.draws
    np.testing.assert_allclose(drawn.mean(axis=0), mean, atol=0.15 * sd.max())
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.12)


@pytest.mark.parametrize("named", [True, False])
def test_built_models_have_the_same_density(named):
    built = LAW.build(NEW, named=named, earlier=OLD, earlier_weight=0.5)
    values = built.replace_rvs_by_values([built["log_scale"]])
    both = built.compile_fn([built.logp(), *values], inputs=built.value_vars, mode="FAST_COMPILE")
    pooled = bound(LAW, NEW, OLD, 0.5).pooled
    gaps = []
    for point in ([0.1, -0.4], [0.8, 0.3]):
        density, coef = both({built.value_vars[0].name: np.array(point)})
        gaps.append(density - pooled.loglik(coef) - stats.norm.logpdf(coef, 0, 3).sum())
    assert gaps[0] == pytest.approx(gaps[1])


def test_the_bayes_factor_is_that_of_the_new_data(half):
    flat = crm.Model("exponential", steps=STEPS, scale="1", priors={"scale": "LogNormal(0, 3)"})
    null = flat.sample(NEW, earlier=OLD, earlier_weight=0.5, seed=1)
    rate = np.exp(-A[0])
    before = stats.norm.logpdf(A[0], 0, 3) + 0.5 * (8 * np.log(rate) - 72 * rate)
    of_null = special.logsumexp(before + 5 * np.log(rate) - 92.2 * rate) - special.logsumexp(before)
    before = LOG_PRIOR + 0.5 * OF_OLD
    of_full = special.logsumexp(before + OF_NEW) - special.logsumexp(before)
    assert crm.bayes_factor(null, half).log_value == pytest.approx(of_full - of_null, abs=0.08)
    with pytest.raises(crm.ModelError, match="The models borrow differently"):
        crm.bayes_factor(flat.sample(NEW, seed=1), half)


def test_a_conflict_is_a_likelihood_ratio_test():
    old = {"time": [1.0, 40.0], "event": [1, 0], "count": [60, 10]}
    new = {"time": [2.0, 40.0], "event": [1, 0], "count": [40, 14]}
    (found,) = conflicts(bound(RATE, new, old, 0.1), np.array([-3.0]))
    failures, time = np.array([[60, 40, 100], [460, 640, 1100]])
    exact = 2 * (failures * np.log(failures / time)) @ [1, 1, -1]
    assert (found.statistic, found.df) == pytest.approx((exact, 1), rel=0.02)
    fit = RATE.sample(new, earlier=old, earlier_weight=0.1, seed=1)
    assert any("conflicts with the new data" in note for note in fit.warnings)


@pytest.mark.parametrize(
    ("earlier", "words"),
    [
        (NEW, "counted twice"),
        (PLAIN_OLD.assign(celsius=125), "'celsius' is 125 for every unit"),
        (SURVIVORS, "If it ran under that schedule"),
        (PLAIN_OLD.assign(x=1.0 * (OLD["time"] > 5)), "follow one another in time"),
        (PLAIN_OLD.assign(profile="B"), "other profiles"),
    ],
)
def test_doubtful_earlier_data(earlier, words):
    notes = fitting.bind(LAW._spec, NEW, LAW._earlier(earlier, None))[2]
    assert [words in note for note in notes] == [True]


@pytest.mark.parametrize("volts", [2, 3])
def test_a_stress_that_differs_between_the_tests_needs_a_law(volts):
    earlier = RATE._earlier(PLAIN_OLD.assign(volts=volts), None)
    notes = fitting.bind(RATE._spec, NEW.assign(volts=2), earlier)[2]
    assert ["If it is a stress" in note for note in notes] == [True] * (volts != 2)


def test_refusals():
    hours = crm.read(NEW, unit="hours")
    stepped = LAW.replace(steps=OTHER).mle(PLAIN_OLD)
    for words, model, options in [
        ("from 0", LAW, {"earlier": OLD, "earlier_weight": 1.5}),
        ("needs an earlier test", LAW, {"earlier_weight": 0.5}),
        ("are in days", LAW, {"earlier": crm.read(OLD, unit="days")}),
        ("no formula of this model has it", RATE, {"earlier": stepped}),
        ("lots", crm.Model(scale="(1|lot)"), {"earlier": OLD}),
        ("In the earlier test", LAW, {"earlier": "no such file.csv"}),
    ]:
        with pytest.raises(ValueError, match=words):
            model.sample(hours, **options)


def test_a_lag_ends_before_the_earlier_test_s_next_change():
    earlier = LAW.replace(steps=crm.Steps(at=[2, 5], x=[0, 1, 2])).mle(PLAIN_OLD)
    assert bound(LAW.replace(lag="estimate"), NEW, earlier).layout.block("lag").limits == ((0, 3),)
    with pytest.raises(crm.ModelError, match="extends beyond the next change"):
        bound(LAW.replace(lag=4), NEW, earlier)


def test_saved_fits_hold_the_earlier_test(half, tmp_path):
    half.save(tmp_path / "fit.nc")
    for again in (crm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(half))):
        assert repr(again) == repr(half)
        coef = half._record.typical
        assert again._record.likelihood.pooled.loglik(coef) == pytest.approx(
            bound(LAW, NEW, OLD, 0.5).pooled.loglik(coef)
        )
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file.attrs["format_version"] == 3
    assert len(LAW._earlier(tmp_path / "fit.nc", None)) == 2


def test_the_command_and_a_model_file(tmp_path, capsys):
    NEW.to_csv(tmp_path / "new.csv", index=False)
    PLAIN_OLD.to_csv(tmp_path / "old.csv", index=False)
    (tmp_path / "model.toml").write_text(
        'data = { file = "new.csv" }\n'
        'earlier = { file = "old.csv", weight = 1, steps = { at = [3], x = [0.5, 2] } }\n'
        '[model]\nfamily = "exponential"\nscale = "x"\nsteps = { at = [10], x = [0, 1] }\n'
        'priors = { log_scale = "Normal(0, 3)" }\n'
    )
    flags = ["--earlier-weight", "0.5", "--seed", "1", "--no-plot", "--json"]
    assert main(["fit", str(tmp_path / "model.toml"), *flags]) == 0
    found = json.loads(capsys.readouterr().out)["fits"]["bayes"]
    assert found["earlier"][0]["borrowed_failures"] == 4
    mean, sd = moments(LOG_PRIOR + OF_NEW + 0.5 * loglik(OLD, [3], [0.5, 2]))
    estimates = [row["estimate"] for row in found["parameters"].values()]
    np.testing.assert_allclose(estimates, mean, atol=0.08 * sd.max())
