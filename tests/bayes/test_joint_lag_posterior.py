"""The posterior of a lag for each change, or with a formula, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import bayes_crm as crm
from tests.lag_designs import DESIGNS, SHAPE, Plain
from tests.support import assert_share_below, unwarned

FORMULA, BY_CHANGE = DESIGNS["age, rising"], DESIGNS["up and down"]
MIDDLES = (np.arange(60) + 0.5) / 60


def only_the_lag(design):
    """Return the model with all else fixed at the truth."""
    known = design.truth().params
    return design.model().replace(fixed=known[~known.index.str.contains("lag")])


def on_a_grid(design, data):
    """Return the lag's coefficients at even quantiles of the documented prior, and the loglik."""
    plain = Plain(design, data)
    first, second = (x.ravel() for x in np.meshgrid(MIDDLES, MIDDLES))
    if design.lag == "step":
        lags = np.c_[first, second] * plain.longest
    else:
        slope = stats.norm.ppf(second) / plain.root[0, 0]
        centre = stats.expon.ppf(first, scale=plain.longest[0] / 2)
        lags = np.c_[np.log(centre) - slope * plain.centre[0], slope]
    known = np.log([SHAPE, *design.hazards])
    return lags, np.array([plain.loglik(np.append(known, lag)) for lag in lags])


@pytest.mark.parametrize("design", [FORMULA, BY_CHANGE], ids=["formula", "step"])
def test_posterior_and_evidence_match_quadrature(design):
    data = design.data(60, 1)
    lags, loglik = on_a_grid(design, data)
    weight = special.softmax(loglik)
    with unwarned():
        posterior = only_the_lag(design).sample(data, seed=1)
    ess = posterior.summary()["ess_bulk"].min()
    for name, values in zip(posterior.params.index, lags.T, strict=True):
        order = np.argsort(values)
        for share in (0.1, 0.5, 0.9):
            last = values[order][np.searchsorted(weight[order].cumsum(), share)]
            edge = (last + values[values > last + 1e-12].min()) / 2
            assert_share_below(posterior.draws[name], edge, weight[values < edge].sum(), ess)
    evidence = posterior.log_evidence()
    expected = special.logsumexp(loglik) - np.log(len(loglik))
    assert evidence.value == pytest.approx(expected, abs=0.01 + 4 * evidence.se)


def test_a_lag_at_the_end_of_its_prior_draws_a_warning():
    longest = BY_CHANGE._replace(coefficients=(8, 55))
    with unwarned():
        posterior = only_the_lag(BY_CHANGE).sample(longest.data(200, 1), seed=1)
    (warning,) = posterior.warnings
    assert "lag[2] is cut off near 60" in warning


def test_the_default_prior_is_free_of_units():
    data = FORMULA.data(60, 1)
    other = data.assign(time=60 * data["time"], age=12 * data["age"] + 100)
    first = FORMULA.model().prior(data, seed=1).draws
    second = FORMULA.model().replace(steps=crm.Steps(at=[3000])).prior(other, seed=1).draws
    at_30 = first["log_lag[Intercept]"] + 30 * first["log_lag[age]"]
    the_same = second["log_lag[Intercept]"] + 460 * second["log_lag[age]"] - np.log(60)
    assert the_same.to_numpy() == pytest.approx(at_30.to_numpy(), abs=1e-8)


def test_a_bayes_factor_for_a_slope_gives_both_lags_the_same_prior():
    data = FORMULA.data(60, 1)
    plain = Plain(FORMULA, data)
    centre = np.log(stats.expon.ppf(MIDDLES, scale=plain.longest[0] / 2))
    known = np.log([SHAPE, *FORMULA.hazards])

    def log_evidence(slopes):
        lags = [(c - slope * plain.centre[0], slope) for c in centre for slope in slopes]
        loglik = [plain.loglik(np.append(known, lag)) for lag in lags]
        return special.logsumexp(loglik) - np.log(len(lags))

    expected = log_evidence(stats.t.ppf(MIDDLES, 3) / plain.root[0, 0]) - log_evidence([0.0])
    model = only_the_lag(FORMULA)
    with unwarned():
        null, full = (each.sample(data, seed=1) for each in (model.replace(lag="estimate"), model))
    factor = crm.bayes_factor(null, full)
    assert factor.log_value == pytest.approx(expected, abs=0.01 + 4 * factor.se)


def test_a_stated_prior_is_cut_to_the_room_of_each_change():
    model = only_the_lag(BY_CHANGE).replace(priors={"lag": "Gamma(2, 0.05)"})
    data = BY_CHANGE.data(30, 1)
    draws = model.prior(data, seed=1).draws
    assert draws["lag[1]"].max() < 30 < draws["lag[2]"].max()
    built = model.build(data, named=True)
    assert list(built.coords["change"]) == [1, 2]
    import pymc as pm

    found = [
        pm.logp(built["lag"], np.array(lags)).eval(mode="FAST_COMPILE")
        for lags in ([5.0, 50], [20.0, 9])
    ]
    expected = stats.gamma.logpdf([[5, 50], [20, 9]], 2, scale=20).sum(axis=1)
    assert found[0].sum() - found[1].sum() == pytest.approx(expected[0] - expected[1])
    with pytest.raises(crm.ModelError, match=r"lag\[1\] run past the next change"):
        model.replace(priors={"lag": "Uniform(0, 40)"}).sample(data)
