"""Ranking fits, and setting their estimates side by side."""

import numpy as np
import pandas as pd
import pytest

import bayes_crm as crm
from tests.support import unwarned, warned

STEP = crm.Steps(at=[10])
LAGGED = crm.Model("exponential", steps=STEP, lag=4)


@pytest.fixture(scope="module")
def lagged_data():
    return LAGGED.given({"rate": [0.02, 0.4]}).simulate(400, end=20, seed=1)


@pytest.mark.parametrize("criterion", ["aic", "bic", "loo"])
def test_ranking_survives_a_failed_candidate(lagged_data, criterion):
    with warned("broken could not be fitted"):
        table = crm.compare_models(
            lagged_data,
            criterion=criterion,
            seed=1,
            plain=LAGGED.replace(lag=0),
            broken=crm.Model(scale="kv"),
            lagged=LAGGED,
        )
    assert table.index.tolist() == ["lagged", "plain", "broken"]
    assert table["difference"].iloc[0] == 0 < table["difference"].iloc[1]
    assert "kv" in table["note"]["broken"]


def test_unlike_fits_are_not_ranked(bulbs):
    fit = crm.Model().mle(bulbs)
    with pytest.raises(crm.ModelError, match="different data"):
        crm.compare_models(a=fit, b=crm.Model().mle(bulbs[1:]))
    with pytest.raises(crm.ModelError, match="same way"):
        crm.compare_models(a=fit, b=crm.Model().sample(bulbs, seed=1))


def test_estimates_side_by_side(bulbs):
    one, two = (crm.Model(family).mle(bulbs) for family in ("exponential", "weibull"))
    table = crm.compare_estimates(one=one, two=two)
    assert table["two", "estimate"]["shape"] == two.params["shape"]
    assert table["one"].loc["shape"].isna().all()


def test_each_criterion_ranks_by_its_own_column():
    # The shape gains 1.5 in log-likelihood: more than AIC asks of it, and less than BIC.
    data = {"time": (-np.log(np.arange(0.5, 200) / 200)) ** (1 / 1.1), "event": 1}
    fits = {family: crm.Model(family).mle(data) for family in ("exponential", "weibull")}
    gain = 2 * (fits["weibull"].loglik - fits["exponential"].loglik)
    by_aic, by_bic = (crm.compare_models(criterion=name, **fits) for name in ("aic", "bic"))
    assert (by_aic.index[0], by_bic.index[0]) == ("weibull", "exponential")
    assert by_aic["difference"].tolist() == pytest.approx([0, gain - 2])
    assert by_bic["difference"].tolist() == pytest.approx([0, np.log(200) - gain])


def test_the_error_of_a_difference_in_loo_is_paired_by_unit(bulbs):
    data = bulbs.assign(count=np.resize([1, 2, 5], 64))
    with unwarned():
        fits = {name: crm.Model(name).sample(data, seed=1) for name in ("weibull", "exponential")}
    gaps = fits["weibull"].loo().elpd_i - fits["exponential"].loo().elpd_i
    row = crm.compare_models(criterion="loo", **fits).loc["exponential"]
    assert row["difference"] == pytest.approx(gaps.sum())
    assert row["difference_se"] == pytest.approx(gaps.std() * np.sqrt(data["count"].sum()))


def test_units_are_paired_whatever_the_order_and_merging_of_the_rows():
    # The outcomes tie across the two stresses, so only the stress tells which unit is which.
    merged = pd.DataFrame({"time": [1, 1, 4, 4], "x": [0, 1, 0, 1], "count": [2, 9, 8, 3]})
    merged = merged.assign(event=1)
    single = merged.loc[merged.index.repeat(merged["count"])].drop(columns="count")
    options = {"seed": 1, "draws": 200}
    plain = crm.Model("exponential").sample(merged, **options)
    law = crm.Model("exponential", scale="x").sample(single.iloc[::-1], **options)
    gaps = law.loo().elpd_i[::-1] - plain.loo().elpd_i
    table = crm.compare_models(criterion="loo", plain=plain, law=law)
    assert table["difference_se"].max() == pytest.approx(gaps.std() * np.sqrt(22))
    other = crm.Model(shape=2, scale="x").sample(merged, **options)
    gaps = law.loo().elpd_i[::-1] - other.loo().elpd_i
    table = crm.compare_models(criterion="loo", other=other, law=law)
    assert table["difference_se"].max() == pytest.approx(gaps.std() * np.sqrt(22))


def test_data_that_no_candidate_uses_get_a_warning(bulbs):
    fit = crm.Model().mle(bulbs)
    with warned("data= is not used"):
        crm.compare_models(bulbs[1:], a=fit)
    with unwarned():
        crm.compare_models(bulbs, a=fit)


def test_data_that_differ_only_in_their_counts_are_not_ranked(bulbs):
    once, twice = (crm.Model().mle(bulbs.assign(count=count)) for count in (1, 2))
    with pytest.raises(crm.ModelError, match="different data"):
        crm.compare_models(once=once, twice=twice)


def test_estimates_side_by_side_have_the_bounds_that_were_asked_for(bulbs):
    fit = crm.Model().mle(bulbs)
    table = crm.compare_estimates(prob=0.8, side="lower", only=fit)["only"]
    assert table.equals(fit.summary(0.8, side="lower")[table.columns])
