"""The times, names, bands and warnings of plotted curves."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayes_crm as crm
from bayes_crm.intervals.likelihood_ratio import LikelihoodRatio
from tests.support import BULBS, unwarned


@pytest.fixture(scope="module")
def law():
    model = crm.Model(steps=BULBS, cumulative="exposure", scale="log(volts)")
    return model.mle(crm.datasets.load("light_bulbs"))


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_a_curve_is_drawn_at_the_times_given(law, ax):
    grid = np.linspace(10, 200, 20)
    drawn = lines(law.plot_survival(ax, times=grid, label="Mine", interval="wald"))
    time, value = drawn["Mine"].get_data()
    assert set(grid) <= set(time)
    assert value == pytest.approx(law.survival(time, interval="wald")["estimate"])
    assert ax.get_xlim() == (10, 200)
    assert list(drawn["End of test"].get_xdata()) == [140, 140]


def test_times_may_be_an_end_or_a_log_grid(law, ax):
    assert law.plot_hazard(ax, times=100, band=False).get_xlim() == (0, 100)
    assert "End of test" not in lines(ax)
    ax = law.plot_survival(Figure().subplots(), times=np.geomspace(1, 100), band=False)
    assert ax.get_xscale() == "log"


def test_rows_are_named_by_the_index_and_end_together(law, ax):
    at = pd.DataFrame({"volts": [2.25, 2.44]}, index=["Low", "High"])
    drawn = lines(law.plot_survival(ax, at=at, band=False))
    assert drawn["Low"].get_xdata()[-1] == drawn["High"].get_xdata()[-1]
    assert drawn["Low"].get_ydata()[-1] == pytest.approx(0.05)
    numbered = law.plot_survival(Figure().subplots(), at=at.set_axis([7, 3]), band=False)
    assert "volts = 2.44" in lines(numbered)


def test_the_names_of_rows_leave_an_answer_as_released_programs_read_it(law):
    at = pd.DataFrame({"volts": [2.25, 2.44]}, index=["Low", "High"])
    named = law.survival([50, 90], at=at, interval="wald")
    assert named.equals(law.survival([50, 90], at={"volts": [2.25, 2.44]}, interval="wald"))


def test_on_a_log_axis_curves_begin_together(ax):
    fit = crm.Model(scale="log(kv)").mle(crm.datasets.load("insulating_oil").dropna())
    drawn = lines(fit.plot_survival(ax, band=False))
    time, value = drawn["kv = 30"].get_data()
    assert time[0] == drawn["kv = 38"].get_xdata()[0]
    assert value[0] == pytest.approx(fit.survival(time[0], at={"kv": 30})["estimate"][0])


def test_without_a_band_no_bound_is_searched_for(law, ax, monkeypatch):
    average = crm.average_models(law.data, a=crm.Model(), b=crm.Model("lognormal"))
    monkeypatch.setattr(LikelihoodRatio, "limits", None)
    law.plot_probability(ax, band=False, label="Law")
    average.plot_probability(ax, band=False, label="Average")
    law.plot_probability(ax, band=False, label="Again")
    assert not ax.collections
    assert len({lines(ax)[name].get_color() for name in ("Law", "Average", "Again")}) == 3
    assert "band" not in ax.get_title()


def test_a_plot_warns_as_the_answer_does(ax):
    truth = crm.Model(scale="arrhenius(kelvin)").given(
        {"shape": 2, "log_scale[Intercept]": -10, "log_scale[arrhenius(kelvin)]": 0.5}
    )
    fit = truth.model.mle(truth.simulate(30, seed=1, covariates={"kelvin": [360, 400]}))
    with pytest.warns(crm.FitWarning) as of_answer:
        fit.survival(100, at={"kelvin": 85}, interval="wald")
    with pytest.warns(crm.FitWarning) as of_plot:
        fit.plot_survival(ax, at={"kelvin": 85}, band=False)
    messages = [str(each.message) for each in of_plot]
    assert messages == [str(each.message) for each in of_answer]
    assert "extrapolation" in messages[0]
    with pytest.warns(crm.FitWarning, match="Celsius"):
        fit.plot_life_stress(ax=ax, use=85, interval="wald")


def test_refusals(law, ax):
    for times in (0, [], [1, np.inf], -1):
        with pytest.raises(crm.ModelError, match="times must be"):
            law.plot_survival(ax, times=times)
    with unwarned(), pytest.raises(crm.ModelError, match="one for each curve"):
        law.plot_survival(ax, label=["a", "b"], band=False)
