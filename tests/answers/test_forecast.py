"""Further failures among the survivors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_crm as crm
from tests.support import BULBS, CASES, unwarned

FLEET = {
    "time": [40, 90, 150, 210, 260, 280, 100, 300],
    "event": [1] * 6 + [0, 0],
    "count": [1] * 6 + [150, 250],
}
EXPOSURE = np.dot(FLEET["time"], FLEET["count"])


def mixture_quantiles(rates, horizon, shares):
    """Return quantiles of the failures among the 400 survivors, over equally likely rates."""
    below = stats.binom.cdf(np.arange(401)[:, None], 400, -np.expm1(-rates * horizon))
    return np.searchsorted(below.mean(axis=1), shares)


def test_a_posterior_forecast_is_the_conjugate_one():
    model = crm.Model("exponential", priors={"rate": "Gamma(1, 1000)"})
    table = model.sample(FLEET, seed=1, draws=5000).forecast([100, 600], prob=0.9)
    rates = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, 7, scale=1 / (1000 + EXPOSURE))
    for row in table.itertuples():
        mean = 400 * (1 - (1 + row.horizon / (1000 + EXPOSURE)) ** -7)
        assert row.estimate == pytest.approx(mean, rel=0.015)
        exact = mixture_quantiles(rates, row.horizon, [0.05, 0.95])
        assert [row.lower, row.upper] == pytest.approx(exact, abs=1)
    assert table["survivors"].tolist() == [400, 400]


def test_a_classical_forecast_allows_for_the_error_of_the_fit():
    fit = crm.Model("exponential").mle(FLEET)
    row = fit.forecast(600, side="upper").iloc[0]
    assert row["estimate"] == pytest.approx(400 * -np.expm1(-600 * 6 / EXPOSURE))
    # The exact confidence distributions of a Poisson rate have the shapes 6 and 7.
    low, high = (
        mixture_quantiles(stats.gamma.ppf(np.arange(0.5, 500) / 500, r) / EXPOSURE, 600, 0.95)
        for r in (6, 7)
    )
    assert stats.binom.ppf(0.95, 400, row["estimate"] / 400) < low <= row["upper"] <= high
    assert row["lower"] == 0


def test_each_survivor_runs_on_from_its_own_age_and_may_be_cured(bulbs):
    with unwarned():
        fit = crm.Model(steps=BULBS, shape="1", lag=8, cure=0.1).mle(bulbs.assign(count=3))
    ages, known = bulbs["time"][bulbs["event"] == 0].to_numpy(), fit.model.given(fit.params)
    expected = [3 * np.sum(1 - known.survival(ages + h) / known.survival(ages)) for h in (0, 20)]
    assert fit.forecast([0, 20])["estimate"].tolist() == pytest.approx(expected)


def test_nothing_is_left_to_fail():
    with pytest.raises(crm.ModelError, match="Every unit has failed"):
        crm.Model().mle({"time": [1, 2, 4], "event": 1}).forecast(1)


ROWS = pd.read_csv(CASES / "one_unit_raised.csv")
LOAD = crm.Model(cumulative="exposure", scale="log(load)")


def from_rows(model, rows):
    with unwarned():
        return model.mle(crm.read(rows, time="stop", entry="start", serial="id"))


def expected_at_last_stress(rows, shape, log_scale, horizon):
    """Return the further failures under cumulative exposure, given each row's log scale."""
    rows = rows.assign(speed=np.exp(-log_scale))
    units = rows.groupby("id").last()
    now = ((rows["stop"] - rows["start"]) * rows["speed"]).groupby(rows["id"]).sum()
    later = now + horizon * units["speed"]
    return -np.expm1(now**shape - later**shape)[units["event"] == 0].sum()


def test_a_survivor_holds_its_own_last_stress():
    fit = from_rows(LOAD, ROWS)
    shape, intercept, slope = fit.params
    exact = expected_at_last_stress(ROWS, shape, intercept + slope * np.log(ROWS["load"]), 200)
    assert exact == pytest.approx(14.942, abs=1e-3)
    assert fit.forecast(200)["estimate"].item() == pytest.approx(exact)


def test_so_does_one_that_left_at_another_s_change_or_has_a_lot():
    change = ROWS["start"].max()
    left = {"id": -1, "start": 0, "stop": change, "event": 0, "load": 1}
    rows = pd.concat([ROWS, pd.DataFrame([left])], ignore_index=True)
    rows = rows.assign(lot=rows["id"] % 3, x=rows["id"] % 5)
    fit = from_rows(LOAD.replace(scale="log(load) + x + (1|lot)"), rows)
    shape, intercept, slope, of_x, _ = fit.params
    effects = fit.lot_effects()["estimate"].to_numpy()[rows["lot"]]
    log_scale = intercept + slope * np.log(rows["load"]) + of_x * rows["x"] + effects
    exact = expected_at_last_stress(rows, shape, log_scale, 200)
    assert fit.forecast(200)["estimate"].item() == pytest.approx(exact)


def test_so_does_one_whose_other_stress_is_latent():
    volts = np.where(ROWS["id"] % 7 == 0, np.nan, 1 + ROWS["id"] % 3 % 2)
    rows = ROWS.assign(volts=volts)
    model = LOAD.replace(scale="log(load) + volts", latent="volts")
    fit = from_rows(model, rows)
    shape, intercept, slope, of_volts = fit.params.iloc[:4]
    last = rows.drop_duplicates("id", keep="last")
    shares = fit.level_probabilities().set_axis(last["id"][last["volts"].isna()])
    exact = 0.0
    for unit, own in rows.groupby("id"):
        levels = shares.loc[unit] if unit in shares.index else {own["volts"].iloc[0]: 1.0}
        for level, share in levels.items():
            log_scale = intercept + slope * np.log(own["load"]) + of_volts * float(level)
            exact += share * expected_at_last_stress(own, shape, log_scale, 200)
    assert fit.forecast(200, interval="wald")["estimate"].item() == pytest.approx(exact)
