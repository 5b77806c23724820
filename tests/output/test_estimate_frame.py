"""The digits that a table of estimates shows."""

import pandas as pd

import bayes_crm as crm
from bayes_crm.output.estimate_frame import EstimateFrame
from tests.support import unwarned


def test_a_small_rate_keeps_its_digits_beside_a_shape():
    table = EstimateFrame({"upper": [2.899385, 1.2345678e-6]}, index=["shape", "rate"])
    assert repr(table).split() == ["upper", "shape", "2.899", "rate", "1.235e-06"]
    assert "<td>1.235e-06</td>" in table._repr_html_()
    assert table["upper"]["rate"] == 1.2345678e-6
    with pd.option_context("display.float_format", "{:.1e}".format):
        assert repr(table).split()[-1] == "1.2e-06"


def test_a_rounded_table_is_shown_as_pandas_shows_it():
    columns = {"upper": [5.04, 12345.67, 1e-6]}
    assert repr(EstimateFrame(columns).round(1)) == repr(pd.DataFrame(columns).round(1))


def test_a_median_among_the_means_is_named():
    with unwarned():  # a rate's posterior spans many powers of ten if the shape is uncertain
        posterior = crm.Model().sample({"time": [700, 900, 1200], "event": 1}, seed=1)
    table = crm.compare_estimates(bayes=posterior)
    assert table.loc["rate", ("bayes", "estimate")] == posterior.draws["rate"].median()
    assert repr(table).endswith("the estimate is the mean, but the median for rate")
    assert repr(table.loc[["shape"]]).endswith("bayes: 95% HPD credible interval")
