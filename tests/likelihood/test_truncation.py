"""Right truncation: only the failures before a limit could be seen."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.estimation.fitting import bind
from bayes_crm.simulation.replay import Replay
from tests.cases import Case
from tests.support import ROOT, assert_printed, assert_share_below


def report(n):
    """Weibull(2, 100) lives, known of only if they end before a limit of 40 to 160."""
    rng = np.random.default_rng(0)
    life, limit = 100 * rng.weibull(2, n), rng.choice([40, 80, 120, 160], n)
    return pd.DataFrame({"time": life, "event": 1, "right_truncation": limit})[life < limit]


@pytest.fixture
def reported():
    return report(500)


def test_the_reference_fit():
    data = crm.read(ROOT / "tests" / "data" / "cases" / "right_truncated.csv")
    assert_printed(crm.Model("exponential", scale="1").mle(data).params["scale"], "207.5")


def test_the_posterior_matches_quadrature(reported):
    model = crm.Model(shape=2, priors={"rate": "Gamma(1, 1000)"})
    posterior = model.sample(reported, seed=1, progressbar=False)
    rate = np.linspace(1e-6, 3e-4, 4000)[:, None]
    time, limit = reported["time"].to_numpy(), reported["right_truncation"].to_numpy()
    terms = np.log(rate) - rate * time**2 - np.log(-np.expm1(-rate * limit**2))
    log_density = terms.sum(axis=1) - 1000 * rate[:, 0]
    mass = np.exp(log_density - log_density.max()).cumsum()
    for share in (0.05, 0.5, 0.95):
        value = np.interp(share, mass / mass[-1], rate[:, 0])
        ess = posterior.summary()["ess_tail"].min()
        assert_share_below(posterior.draws["rate"], value, share, ess)


def test_the_empirical_curve_is_lynden_bells(reported):
    time, limit = reported["time"].to_numpy(), reported["right_truncation"].to_numpy()
    order = np.sort(time)
    at_risk = np.array([np.sum((time <= t) & (t <= limit)) for t in order])
    failed_by = np.append(np.cumprod((1 - 1 / at_risk)[:0:-1])[::-1], 1.0)
    curve = crm.Model().mle(reported)._record.likelihood.sample.empirical()
    assert curve.survival == pytest.approx(1 - failed_by, abs=1e-5)


def test_checks_and_plots_allow_for_it(reported):
    right, wrong = crm.Model().mle(reported), crm.Model(shape=4).mle(reported)
    assert right.ks_test(60, seed=1).p_value > 0.05 > wrong.ks_test(60, seed=1).p_value
    residual, total = right.plot_residuals().lines[1].get_data()
    assert np.abs(total - residual)[residual < 1].max() < 0.15
    time, drawn = crm.Model().mle(report(400_000)).plot_survival().lines[1].get_data()
    assert drawn[1:] == pytest.approx(np.exp(-((time[1:] / 100) ** 2)), abs=0.005)
    with pytest.raises(crm.ModelError, match="right truncation"):
        crm.Model().least_squares(reported)


def test_replicates_fail_within_their_windows():
    case = Case("weibull", "cure", "competing", "latent", "lag")
    units = case.units(4000).assign(time=7.5, event=1, entry=2.0, right_truncation=8.0)
    units["cause"] = np.resize(["a", "b"], 4000)
    given = case.model().given(case.params(), units)
    likelihood = bind(case.model()._spec, units)[1]
    seen = Replay(likelihood)(given._known.lay_out()[1], np.random.default_rng(0))
    expected = case.given().simulate(40_000, 8.0, seed=1, covariates=units.assign(entry=0.0))
    expected = expected[(expected["event"] == 1) & (expected["time"] > 2)]
    assert seen.event.all()
    for level in (0, np.nan):
        ours = seen.time[units["z"].isin([level])]
        assert stats.ks_2samp(ours, expected["time"][expected["z"].isin([level])]).pvalue > 1e-3
    assert np.mean(seen.cause == 0) == pytest.approx(np.mean(expected["cause"] == "a"), abs=0.03)
