"""That the plot of a lag draws the fit's own hazard and lag, and says why a profile ends."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_crm as crm
from tests.support import unwarned

TWO_CHANGES = crm.Steps(at=[4, 7])
RATES = {"rate": [0.02, 0.2, 0.05]}


def drawn(fit, **options):
    """Return the upper and the lower panel."""
    ax = Figure().subplots()
    assert fit.plot_lag(False, ax, **options) is ax
    return ax.figure.axes[-1], ax


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def fitted(truth, params, n=80, covariates=None, **changes):
    data = truth.given(params).simulate(n, end=12, seed=1, covariates=covariates)
    with unwarned():
        return truth.replace(**changes).mle(data)


def test_a_known_lag_has_the_bridge_alone():
    fit = fitted(crm.Model("exponential", steps=TWO_CHANGES, lag=[0, 2]), RATES)
    upper, lower = drawn(fit)
    assert upper is lower
    time, hazard = line(upper, "MLE")
    is_later = time > 4
    expected = np.interp(time[is_later], [7, 9], fit.params[["rate[2]", "rate[3]"]])
    assert hazard[is_later] == pytest.approx(expected)
    assert time[0] < 7 < 9 < time[-1]
    band = upper.collections[0].get_paths()[0].vertices
    at_the_end = fit.hazard(time[-1])[["lower", "upper"]].to_numpy()[0]
    assert np.unique(band[band[:, 0] == time[-1], 1]) == pytest.approx(at_the_end, rel=1e-3)


def test_each_profile_says_why_it_ends():
    fit = fitted(crm.Model("exponential", steps=TWO_CHANGES, lag=1), RATES, lag="step")
    assert "Profile ends at 3: time to the next change" in labels(drawn(fit)[1])
    upper, lower = drawn(fit, name="lag[2]")
    assert "Profile ends at 5: time to the last observation" in labels(lower)
    assert "change at 7" in upper.get_title()
    lag, height = line(lower, "Profile likelihood")
    assert lag[height.argmax()] == pytest.approx(fit.params["lag[2]"], abs=1e-3)
    with pytest.raises(crm.ModelError, match="no change 3"):
        drawn(fit, change=3)
    with pytest.raises(crm.ModelError, match="never changes"):
        drawn(fit, at={"step": 2})


def test_the_exponential_bridge_from_time_zero():
    model = crm.Model("exponential", steps=crm.Steps(at=[0]), lag=2, bridge="exponential")
    fit = fitted(model, {"rate": [0.05, 0.3]}, 40, lag="estimate")
    before, after, lag = fit.params
    time, hazard = line(drawn(fit)[0], "MLE")
    assert hazard == pytest.approx(after + (before - after) * np.exp(-time / lag))


def test_a_formula_is_drawn_at_some_covariates():
    model = crm.Model("exponential", steps=crm.Steps(at=[4]), lag="x")
    params = {"rate": [0.02, 0.4], "log_lag": [0.5, 0.7]}
    fit = fitted(model, params, 60, {"x": np.resize([-1, 0, 1], 60)})
    upper, lower = drawn(fit, at={"x": 1})
    expected = np.exp(fit.params["log_lag[Intercept]"] + fit.params["log_lag[x]"])
    lag, height = line(lower, "Profile likelihood")
    assert lag[height.argmax()] == pytest.approx(expected)
    time, hazard = line(upper, "MLE")
    rates = fit.params[["rate[1]", "rate[2]"]]
    assert hazard == pytest.approx(np.interp(time, [4, 4 + expected], rates))
