"""Cure with covariates: the highest of several peaks, separation, and refits of a lower peak."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_crm as crm
from bayes_crm.classical import search
from tests.support import assert_printed, unwarned, warned

DATA = crm.datasets.load("decompression_simulated")
FULL = crm.Model(steps=crm.Steps(at=[240]), lag=110, cure="body_fat + vo2_max + age")
WITHOUT_AGE = FULL.replace(cure="body_fat + vo2_max")
LAWS = {"weibull": stats.weibull_min, "lognormal": stats.lognorm, "loglogistic": stats.fisk}


def cured_sample(seed, n, slopes):
    rng = np.random.default_rng(seed)
    units = pd.DataFrame(rng.normal(size=(n, len(slopes))), columns=list("abc")[: len(slopes)])
    cured = rng.random(n) < special.expit(units @ slopes - 1.2)
    life = np.where(cured, np.inf, rng.weibull(1.5, n))
    return units.assign(time=np.minimum(life, 1.3), event=(life < 1.3).astype(int))


def most_cut_off(data):
    """Return the most survivors that a plane parts from all failures, by integer programming."""
    design = np.c_[np.ones(len(data)), data.drop(columns=["time", "event"])]
    failed, big = data["event"].to_numpy() == 1, 1e4
    size, count = design.shape[1], np.sum(~failed)
    rows = np.block(
        [
            [-design[failed], np.zeros((failed.sum(), count))],
            [design[~failed], -big * np.eye(count)],
        ]
    )
    chosen = np.repeat([0, 1], [size, count])
    result = optimize.milp(
        -chosen,
        constraints=optimize.LinearConstraint(rows, np.repeat([1, 1 - big], [failed.sum(), count])),
        integrality=chosen,
        bounds=optimize.Bounds(np.where(chosen, 0, -np.inf), np.where(chosen, 1, np.inf)),
    )
    return round(-result.fun)


def test_the_supremum_of_the_cure_papers_full_model():
    with warned("show separation"):
        fit = FULL.mle(DATA)
    assert_printed(fit.loglik, "-192.001")
    assert fit.at_boundary == [name for name in fit.params.index if "cure" in name]
    assert "do not rely on the fit's curves" in fit.warnings[0]


def test_near_separation_is_named():
    with warned("near separation"):
        fit = WITHOUT_AGE.mle(DATA)
    assert_printed(fit.loglik, "-193.699")
    slopes = ["logit_cure[body_fat]", "logit_cure[vo2_max]"]
    assert set(slopes) < set(fit.at_boundary)
    assert fit.se[slopes].isna().all()


def test_a_steep_slope_that_the_data_determine_is_not_separation():
    with unwarned():
        fit = crm.Model(cure="a").mle(cured_sample(1, 600, [6.0]))
    assert fit.params["logit_cure[a]"] == pytest.approx(6, abs=3 * fit.se["logit_cure[a]"])
    assert not fit.at_boundary
    assert not any("separation" in note for note in fit.warnings)


@pytest.mark.parametrize(("seed", "family"), list(enumerate([*LAWS, *LAWS])))
def test_no_plane_fits_better(seed, family):
    data = cured_sample(seed, 30, [0.5, -0.5, 0.0][: 2 + seed % 2])
    # All survivors stop together, so only the number that are cut off matters.
    times = data.loc[data["event"] == 1, "time"].to_numpy()
    left = len(data) - len(times) - most_cut_off(data)

    def loss(logs):
        law, (shape, scale) = LAWS[family], np.exp(logs)
        return -law.logpdf(times, shape, 0, scale).sum() - left * law.logsf(1.3, shape, 0, scale)

    with unwarned():
        fit = crm.Model(family, cure=" + ".join(data.columns[:-2])).mle(data)
    assert fit.loglik > -optimize.minimize(loss, [0.0, 0.0]).fun - 1e-5


def test_no_model_fits_worse_than_one_inside_it():
    model, terms = FULL.replace(family="exponential"), ("body_fat", "vo2_max", "age")
    subsets = [names for size in (1, 2, 3) for names in itertools.combinations(terms, size)]
    with unwarned():
        loglik = {names: model.replace(cure="+".join(names)).mle(DATA).loglik for names in subsets}
        free_lag = model.replace(lag="estimate").mle(DATA)
    for small, large in itertools.combinations(subsets, 2):
        assert not set(small) < set(large) or loglik[large] > loglik[small] - 1e-5
    assert free_lag.loglik > loglik[terms]


@pytest.fixture
def lower_peak(monkeypatch):
    """Return a submodel's fit, and a worse one of the full model, by a search from 0 alone."""
    monkeypatch.setattr(search, "across_cures", lambda likelihood, objective, peak: peak)
    with unwarned():
        null, full = WITHOUT_AGE.mle(DATA), FULL.mle(DATA)
    assert full.loglik < null.loglik - 0.01
    return null, full


def test_a_nested_test_refits_a_lower_peak(lower_peak):
    null, full = lower_peak
    with warned("'full' had stopped at a local maximum"):
        test = crm.nested_test(null, full)
    assert 0 < test.statistic < 2 * (-192.0 - null.loglik)


def test_a_ranking_refits_a_lower_peak(lower_peak):
    null, full = lower_peak
    with unwarned():
        other = FULL.replace(family="lognormal").mle(DATA)
    with warned("'full' had stopped at a local maximum"):
        table = crm.compare_models(full=full, null=null, other=other)
    assert table["loglik"]["full"] > null.loglik
    assert "local maximum" in table["note"]["full"]
    assert table["loglik"]["other"] == other.loglik < null.loglik


def test_a_lag_beyond_the_range_searched_is_explained():
    # A lag that ends just before the last failure lets the hazard spike there.
    times = [2, 5, 7, 9, 11, 12, 13, 14, 17, 18, 19]
    data, model = {"time": times, "event": [1] * 11}, crm.Model(steps=crm.Steps(at=[10]))
    with unwarned():
        null, full = (model.replace(lag=lag).mle(data) for lag in (8.6, "estimate"))
    assert full.loglik < null.loglik
    with pytest.raises(crm.FitError, match="outside the range that is searched"):
        crm.nested_test(null, full)
    with warned("rank of 'full' may be too low"):
        crm.compare_models(null=null, full=full)
