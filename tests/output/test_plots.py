"""That each plot draws the fit's own numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_crm as crm
from tests.cases import Case
from tests.support import BULBS, unwarned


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
    assert ax.get_xlabel() == "Time"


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
    with pytest.raises(crm.ModelError, match="needs a law"):
        fits["MLE"].plot_life_stress()
    with pytest.raises(crm.ModelError, match="Did you mean 'batch'"):
        fits["MLE"].plot_survival(by="bach")


def test_the_predictive_plot(fits):
    check = fits["Bayes"].predictive_check(50)
    ax = check.plot()
    assert ax.lines[0].get_ydata()[1:] == pytest.approx(check.curves[0])
    assert f"{check.table['p_value']['survivors']:.2f}  survivors" in ax.texts[0].get_text()


def test_a_one_sided_band_runs_from_the_bound_to_the_estimate(fits):
    ax = fits["MLE"].plot_cumulative_hazard(side="lower")
    edge = ax.collections[0].get_paths()[0].vertices
    row = fits["MLE"].cumulative_hazard(edge[:, 0].max(), side="lower").iloc[0]
    heights = edge[edge[:, 0] == row["time"], 1]
    assert [heights.min(), heights.max()] == pytest.approx([row["lower"], row["estimate"]], 1e-3)
