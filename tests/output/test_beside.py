"""A prior, or a fit to other data, in the plots of a fit."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayes_crm as crm
from tests.support import unwarned

MODEL = crm.Model("exponential", priors={"rate": "Gamma(4, 400)"})
FIRST = pd.DataFrame({"time": [20, 45, 70, 100, 100, 100], "event": [1, 1, 1, 0, 0, 0]})
SECOND = pd.DataFrame({"time": [5, 9, 30, 41], "event": 1})


@pytest.fixture(scope="module")
def posterior():
    with unwarned():
        return MODEL.sample(FIRST, seed=1)


def curves(ax):
    named = (line for line in ax.lines if not line.get_label().startswith("_"))
    return {line.get_label().partition(":")[0]: line.get_xydata().T for line in named}


def test_prior_and_posterior_of_a_b_life_are_inverse_gammas(posterior):
    ax = posterior.plot_distribution("B10", ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_xscale()) == ("B10 life", "log")
    for name, (failures, time) in {"Prior": (4, 400), "Posterior": (7, 835)}.items():
        life, height = curves(ax)[name]
        exact = life * stats.invgamma.pdf(life, failures, scale=-time * np.log(0.9))
        assert height == pytest.approx(exact, abs=0.12 * exact.max())


def test_several_can_be_named_and_a_probability_has_the_logit_scale(posterior):
    wide = crm.Model("exponential", priors={"rate": "LogNormal(-5, 1.5)"}).prior()
    beside = {"Ours": posterior, "Wide": wide}
    ax = posterior.plot_distribution("reliability", 1, beside=beside, ax=Figure().subplots())
    assert (list(curves(ax)), ax.get_xscale()) == (["Ours", "Wide"], "logit")
    reliability, height = curves(ax)["Wide"]
    rate = -np.log(reliability)
    exact = stats.norm.pdf(np.log(rate), -5, 1.5) * (1 - reliability) / rate
    assert height == pytest.approx(exact, abs=0.1 * exact.max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("rat",), "Did you mean 'rate'"),
        (("survival", [1, 2]), "one number"),
        (("hazard",), "times"),
    ],
)
def test_a_bad_quantity_is_refused(posterior, arguments, message):
    with pytest.raises(crm.ModelError, match=message):
        posterior.plot_distribution(*arguments)


def test_a_prior_s_curve_stands_beside_a_fit_s(posterior):
    time, survival = curves(posterior.plot_survival(Figure().subplots(), beside=MODEL.prior()))[
        "Prior"
    ]
    assert time[-1] == 100
    assert survival == pytest.approx(stats.lomax.sf(time, 4, 0, 400), abs=0.01)


def test_a_fit_to_other_data_has_its_own_name_and_end_of_test(posterior, tmp_path):
    other = MODEL.mle(SECOND)
    drawn = curves(posterior.plot_survival(Figure().subplots(), beside=other))
    time, survival = drawn["MLE (other test, 4 units)"]
    assert survival == pytest.approx(np.exp(-time * 4 / 85))
    assert (time[-1], drawn["Bayes (this test, 6 units)"][0][-1]) == (100, 100)
    assert drawn["End of test"][0].tolist() == [41, 41]
    with pytest.raises(crm.ModelError, match="a report is of one test"):
        posterior.report(tmp_path / "page.html", other)


def test_times_in_different_units_are_refused():
    days, hours = (MODEL.mle(crm.read(SECOND, unit=unit)) for unit in ("days", "hours"))
    with pytest.raises(crm.ModelError, match="days and hours"):
        days.plot_survival(beside=hours)
