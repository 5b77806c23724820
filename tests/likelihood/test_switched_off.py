"""A cycle with a stress of 0 under a power law, against the likelihood worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_crm as crm
from tests.support import assert_share_below, unwarned

VOLTS = {"a": 2, "b": 4}
DUTY = {name: crm.Steps(at=[3], volts=[volts, 0]).repeat(6) for name, volts in VOLTS.items()}
MODEL = crm.Model("exponential", steps=DUTY, cumulative="exposure", scale="log(volts)")


def simulated(lag):
    truth = MODEL.replace(lag=lag).given({"log_scale": [4, -2]})
    return truth.simulate(60, 24, seed=1, covariates={"profile": list(VOLTS)})


def share_on(time, lag):
    """Return the hazard as a share of that with the stress on, and its integral."""
    grid = np.linspace(0, 24, 24_001)
    phase = grid % 6
    rising = np.where(grid < 3, 1, np.minimum(phase / lag, 1))
    share = np.where(phase < 3, rising, np.maximum(1 - (phase - 3) / lag, 0))
    total = np.append(0, np.cumsum(np.diff(grid) * (share[1:] + share[:-1]) / 2))
    return np.interp(time, grid, share), np.interp(time, grid, total)


@pytest.mark.parametrize("slope", [-2, -0.005, 0.5])
def test_the_time_off_does_no_damage_at_any_slope(slope):
    given = MODEL.given({"log_scale": [4, slope]})
    assert given.cumulative_hazard(24, at={"profile": "a"}) == pytest.approx(
        12 / np.exp(4) / 2**slope
    )


def test_failures_during_the_lag_leave_the_slope_to_the_two_stresses():
    """The ratio of two exponential rates has an F distribution, under Jeffreys's prior too."""
    data, model = simulated(1.5), MODEL.replace(lag=1.5)
    assert (data["time"] % 6 > 3).any()
    totals = data.assign(on=share_on(data["time"], 1.5)[1]).groupby("profile")[["event", "on"]]
    (few, long), (many, short) = totals.sum().to_numpy()
    ratio = (few / long) / (many / short)
    with unwarned():
        table = model.mle(data).summary()
        posterior = model.sample(data, draws=400, chains=1, seed=1)
    name = "log_scale[log(volts)]"
    expected = np.log2(ratio * stats.f(2 * few, 2 * many).ppf([0.025, 0.5, 0.975]))
    assert table.loc[name, "estimate"] == pytest.approx(np.log2(ratio), abs=1e-4)
    assert list(table.loc[name, ["lower", "upper"]]) == pytest.approx(expected[::2], abs=0.05)
    assert_share_below(posterior.draws[name], expected[1], 0.5, ess=100)


def test_failures_that_no_lag_can_explain_are_refused():
    data = simulated(2.5)
    for lag in (0, 0.5):
        with pytest.raises(crm.DataError, match="rows .* when the stress was 0"):
            MODEL.replace(lag=lag).mle(data)
    with pytest.raises(crm.DataError, match="earlier test at times when the stress was 0"):
        MODEL.build(simulated(0), earlier=data)


def test_a_failure_may_be_found_while_the_stress_is_off():
    data = pd.DataFrame(
        {"time": [5, 5, 11, 24], "last_ok": [1, 2, 5, None], "event": [1, 1, 1, 0]}
    ).assign(profile=list("abba"))
    with unwarned():
        assert MODEL.mle(data).loglik > -10


def test_a_formula_for_the_lag_needs_a_value_at_0():
    model = MODEL.replace(lag="log(volts)", bridge="exponential")
    with pytest.raises(crm.DataError, match="no value where the stress is 0"):
        model.mle(simulated(1.5))
