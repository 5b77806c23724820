"""That each plot draws the fit's own numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_crm as crm
from tests.cases import Case
from tests.support import BULBS, CASES, OVENS, ovens, unwarned, warned


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


@pytest.fixture(scope="module")
def fits():
    model, data = (
        crm.Model(steps=BULBS, shape="1", lag="estimate"),
        crm.datasets.load("light_bulbs"),
    )
    with unwarned():
        return {"MLE": model.mle(data), "Bayes": model.sample(data, seed=1)}


@pytest.mark.parametrize("label", ["MLE", "Bayes"])
@pytest.mark.parametrize("curve", ["survival", "hazard", "cumulative_hazard"])
def test_curves_over_time(fits, label, curve):
    ax = Figure().subplots()
    assert getattr(fits[label], f"plot_{curve}")(ax=ax) is ax
    time, value = line(ax, label)
    assert value == pytest.approx(getattr(fits[label], curve)(time)["estimate"])
    assert line(ax, "Stress change")[0].tolist() == [96, 96]
    assert ax.patches[0].get_width() == pytest.approx(fits[label].params["lag"], rel=0.1)
    assert ax.get_xlabel() == "Time (hours)"


@pytest.mark.parametrize(("label", "kind"), [("MLE", "confidence"), ("Bayes", "credible")])
def test_intervals_are_named_for_their_method(fits, label, kind):
    fit = fits[label]
    assert f"{kind} intervals" in str(fit)
    assert f"90% pointwise {kind} band" in fit.plot_survival(prob=0.9).get_title()


def test_kaplan_meier_is_under_the_curve(fits):
    stairs = next(
        line for line in fits["MLE"].plot_survival().lines if line.get_drawstyle() == "steps-post"
    )
    assert stairs.get_xydata()[-1] == pytest.approx([140, 11 / 64])


def test_a_weibull_is_straight_on_its_paper(pet):
    fit = crm.Model(scale="log(kv - 4.76)").mle(pet)
    time, height = line(fit.plot_probability(), "kv = 10")
    inside = np.abs(height) < 3
    assert np.polyfit(np.log(time[inside]), height[inside], 1)[0] == pytest.approx(
        fit.params["shape"]
    )
    stress, life = line(fit.plot_life_stress(use=4.9), "B10 life")
    assert stress[0] == 4.9
    assert life[-1] == pytest.approx(fit.quantile(0.1, at={"kv": 15})["estimate"][0])


def test_residuals_follow_the_diagonal_only_for_the_right_model():
    case = Case("weibull", "cure", "entry", "covariate")
    data, gaps = case.data(3000, end=16.5), []
    for model in (case.model(), crm.Model("exponential")):
        with unwarned():
            residual, total = line(model.mle(data).plot_residuals(), "Failures")
        gaps.append(np.abs(residual - total).max())
    assert gaps[0] < 0.1 < 0.2 < gaps[1]


def test_lag_and_forest_set_the_two_fits_side_by_side(fits):
    lag, height = line(fits["Bayes"].plot_lag(), "Profile likelihood")
    assert lag[height.argmax()] == pytest.approx(26.5)
    texts = [text.get_text() for text in fits["MLE"].plot_estimates(fits["Bayes"]).texts]
    assert len(texts) == 8
    assert "26.5 (0 to 44)" in texts


def test_groups_and_refusals(fits):
    assert {"batch = 1", "batch = 2"} < {
        line.get_label() for line in fits["MLE"].plot_survival(by="batch").lines
    }
    with pytest.raises(crm.ModelError, match="needs a life-stress law"):
        fits["MLE"].plot_life_stress()
    with pytest.raises(crm.ModelError, match="Did you mean 'batch'"):
        fits["MLE"].plot_survival(by="bach")


def test_the_predictive_plot(fits):
    check = fits["Bayes"].predictive_check(50)
    ax = check.plot()
    assert ax.lines[0].get_ydata()[1:] == pytest.approx(check.curves[0])
    assert f"survivors: {check.table['p_value']['survivors']:.3g}" in ax.texts[0].get_text()


def test_a_one_sided_band_runs_from_the_bound_to_the_estimate(fits):
    ax = fits["MLE"].plot_cumulative_hazard(side="lower")
    edge = ax.collections[0].get_paths()[0].vertices
    row = fits["MLE"].cumulative_hazard(edge[:, 0].max(), side="lower").iloc[0]
    heights = edge[edge[:, 0] == row["time"], 1]
    assert [heights.min(), heights.max()] == pytest.approx([row["lower"], row["estimate"]], 1e-3)


def test_each_method_keeps_its_colour(fits):
    def colours(ax):
        return {x.get_label(): x.get_color() for x in ax.lines if x.get_label() in fits}

    together = colours(fits["Bayes"].plot_survival(beside=fits["MLE"]))
    assert len(set(together.values())) == 2
    assert colours(fits["MLE"].plot_estimates(fits["Bayes"])) == together
    for label, fit in fits.items():
        assert colours(fit.plot_cumulative_hazard()) == {label: together[label]}


@pytest.mark.parametrize("label", ["MLE", "Bayes"])
def test_bands_are_smooth(bulbs, label):
    model = crm.Model(shape="1")
    fit = model.mle(bulbs) if label == "MLE" else model.sample(bulbs, seed=1)
    for bound in fit.survival(np.linspace(20, 140, 121))[["lower", "upper"]].to_numpy().T:
        assert np.abs(np.diff(bound, 2)).max() < 0.002  # under a pixel


def test_inspected_failures_are_drawn_at_the_share_that_has_failed():
    fit = crm.Model(scale="1").mle(CASES / "inspected.csv")
    dots = next(x for x in fit.plot_probability().lines if x.get_marker() == "o")
    exact = -np.expm1(-dots.get_xdata() / 1000)
    assert -np.expm1(-np.exp(dots.get_ydata())) == pytest.approx(exact, abs=0.001)
    residual, total = line(fit.plot_residuals(), "Failures")
    assert total == pytest.approx(residual, abs=0.003)


def test_with_a_stop_for_each_stress_no_plot_shows_a_biased_curve():
    fit = OVENS.mle(ovens(8000))
    for by, groups in ((None, 4), (False, 1)):
        lines = fit.plot_survival(by=by, interval="wald").lines
        stairs = [x for x in lines if x.get_drawstyle() == "steps-post"]
        fitted = [x for x in lines if x.get_label().startswith(("kelvin", "MLE"))]
        assert len(stairs) == groups
        for seen, curve in zip(stairs, fitted, strict=True):
            gap = seen.get_ydata() - np.interp(seen.get_xdata(), *curve.get_xydata().T)
            assert np.abs(gap).max() < 0.04


def test_a_fit_that_cannot_stand_beside_is_named():
    with unwarned():
        posterior = crm.Model().sample({"time": [5, 5, 5], "event": 1}, draws=100, seed=1)
    with warned("no maximum likelihood estimate to compare with this fit. The likelihood has no"):
        posterior.plot_survival(beside=True)
