"""The families' records, and the Gompertz and Birnbaum-Saunders against SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.classical.nested import Nesting
from bayes_crm.classical.search import likelihood_objective
from bayes_crm.engine.gradients import differentiate
from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.likelihood.binding import Likelihood
from tests import cases
from tests.support import unwarned

TRUTHS = [
    ("gompertz", 1e-6),
    ("gompertz", 0.3),
    ("birnbaum_saunders", 0.05),
    ("birnbaum_saunders", 2.0),
]


def reference(name):
    return cases.FROM_SCIPY[name][0]


def hazards(xp, name, log_shape, log_scale, log_t):
    family = FAMILIES[name]
    return family.terms(xp, family.prepare(xp, {"shape": log_shape, "scale": log_scale}), log_t)


def censored(name, shape, n=300):
    life = reference(name).rvs(shape, scale=7.0, size=n, random_state=0)
    end = np.quantile(life, 0.8)
    return pd.DataFrame({"time": np.minimum(life, end), "event": (life <= end).astype(int)})


def test_every_family_is_in_the_conformance_suite_and_can_be_pickled():
    assert set(FAMILIES) == set(cases.FAMILIES)
    assert pickle.loads(pickle.dumps(FAMILIES)) == FAMILIES


@pytest.mark.parametrize("name", cases.FROM_SCIPY)
@pytest.mark.parametrize("shape", [1e-6, 0.05, 1.0, 30.0, 1e8])
def test_density_and_survival_match_scipy(name, shape):
    time, frozen = 7.0 * np.geomspace(1e-12, 200, 60), reference(name)(shape, scale=7.0)
    log_hazard, cumulative = hazards(NUMPY, name, np.log(shape), np.log(7.0), np.log(time))
    assert log_hazard - cumulative == pytest.approx(frozen.logpdf(time), rel=1e-10)
    with np.errstate(divide="ignore"):
        log_survival = frozen.logsf(time)
    held = log_survival > -700  # beyond, SciPy's survival function underflows
    assert -cumulative[held] == pytest.approx(log_survival[held], rel=1e-9, abs=1e-300)


def test_birnbaum_saunders_hazard_levels_off():
    log_t = np.array([40.0, 200, 400, 690])
    log_hazard = hazards(NUMPY, "birnbaum_saunders", np.log(0.5), np.log(7.0), log_t)[0]
    assert np.exp(log_hazard) == pytest.approx(1 / (2 * 0.5**2 * 7.0), rel=1e-10)


def _log_density(xp, point, tree):
    name, log_t = tree
    log_hazard, cumulative = hazards(xp, name, point[..., :1], point[..., 1:], log_t)
    return (log_hazard - cumulative).sum(axis=-1)


@pytest.mark.parametrize("name", cases.FROM_SCIPY)
@pytest.mark.parametrize("log_t", [-690.0, -100, -10, 0, 3, 10, 100, 690])
def test_gradients_hold_far_in_both_tails(name, log_t):
    objective, shifts = differentiate(_log_density, (name, np.array([log_t], float)), 1), np.eye(2)
    values, gradients = objective(np.vstack([np.zeros(2), 1e-5 * shifts, -1e-5 * shifts]))
    assert np.isfinite(gradients).all()
    assert values[0] <= 0
    differences = (values[1:3] - values[3:]) / 2e-5
    assert gradients[0] == pytest.approx(differences, rel=1e-5, abs=1e-7 * abs(values[0]))


@pytest.mark.parametrize(("name", "shape"), TRUTHS)
def test_maximum_matches_scipy(name, shape):
    data = censored(name, shape)
    fit = crm.Model(name, scale="1").mle(data)
    seen = stats.CensoredData.right_censored(data["time"], data["event"] == 0)

    def optimizer(function, start, args=(), disp=0):
        from scipy.optimize import fmin

        def on_logs(x):
            return function(np.exp(x), *args)

        return np.exp(fmin(on_logs, np.log(start), xtol=1e-9, ftol=1e-11, disp=0))

    expected = reference(name).fit(seen, shape, floc=0, scale=7.0, optimizer=optimizer)
    assert fit.params.to_numpy() == pytest.approx(expected[::2], rel=1e-4)


@pytest.mark.parametrize(("name", "shape"), TRUTHS)
def test_posterior_is_near_the_maximum_in_any_unit(name, shape):
    data, model = censored(name, shape), crm.Model(name)
    expected = model.mle(data).quantile([0.1, 0.5])
    with unwarned():
        fit = model.sample(
            data.assign(time=1e6 * data["time"]),
            draws=300,
            tune=300,
            chains=1,
            seed=0,
            progressbar=False,
        )
    gap = fit.quantile([0.1, 0.5])["estimate"] / 1e6 - expected["estimate"]
    assert (gap.abs() < 0.15 * (expected["upper"] - expected["lower"])).all()


@pytest.mark.parametrize("name", cases.FROM_SCIPY)
@pytest.mark.parametrize("features", [("lag",), ("exposure", "law")], ids="-".join)
def test_posterior_is_near_the_maximum_under_both_rules(name, features):
    case = cases.Case(name, *features)
    with unwarned():
        fit = case.model().sample(
            case.data(400), draws=200, tune=200, chains=1, seed=0, progressbar=False
        )
        found, expected = (f.survival([5, 7, 9]) for f in (fit, case.model().mle(case.data(400))))
    gap = found["estimate"] - expected["estimate"]
    assert (gap.abs() < 0.25 * (expected["upper"] - expected["lower"])).all()


def test_gompertz_runs_to_the_exponential_as_a_boundary():
    data = pd.DataFrame({"time": np.random.default_rng(0).weibull(0.7, 100), "event": 1})
    with unwarned():
        fit = crm.Model("gompertz").mle(data)
    limit = crm.Model("exponential").mle(data)
    assert any("No finite optimum exists for shape, rate" in note for note in fit.warnings)
    assert fit.loglik == pytest.approx(limit.loglik, abs=1e-6)
    assert fit.quantile([0.1])["estimate"].to_numpy() == pytest.approx(
        limit.quantile([0.1])["estimate"], rel=1e-5
    )


def test_the_exponential_is_on_the_edge_of_the_gompertz():
    data = crm.read(censored("gompertz", 0.3))
    null, full = (
        Likelihood.bind(crm.Model(name)._spec, data) for name in ("exponential", "gompertz")
    )
    assert "infinite shape" in Nesting(null, full, np.array([-2.0])).irregularity()


def test_gompertz_has_no_false_peak_after_late_entry():
    life = stats.gompertz.rvs(1e-4, scale=9.0, size=600, random_state=0)
    data = pd.DataFrame({"time": life[life > 65], "event": 1, "entry": 65.0})
    fit, truth = crm.Model("gompertz").mle(data), stats.gompertz(1e-4, scale=9.0)
    at_truth = (truth.logpdf(data["time"]) - truth.logsf(65)).sum()
    assert 0 <= 2 * (fit.loglik - at_truth) < stats.chi2.isf(1e-4, 2)
    objective = likelihood_objective(Likelihood.bind(crm.Model("gompertz")._spec, crm.read(data)))
    assert (objective(np.array([[-9.0, w] for w in (2, 4, 8, 30, 100)]))[0] < at_truth).all()
