"""The MLE of a lag for each change, or with a formula, against SciPy on a plain likelihood."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.engine.bfgs import ascend
from tests.lag_designs import DESIGNS, END, Plain
from tests.support import unwarned, warned

CRITICAL = stats.chi2.isf(0.05, 1)
BOTH = pytest.mark.parametrize("name", ["age, rising", "up and down"])


@cache
def fitted(name, n=300):
    data = DESIGNS[name].data(n, 1)
    with unwarned():
        return DESIGNS[name].model().mle(data), Plain(DESIGNS[name], data)


def point_of(params):
    """Return the plain likelihood's point for the package's parameters."""
    shape = params["shape"]
    hazards = params.filter(like="rate") * shape * 50 ** (shape - 1)
    return np.r_[np.log(shape), np.log(hazards), params.filter(like="lag")]


def test_bfgs_climbs_a_ridge_of_kinks():
    def objective(x):
        gap = x[:, 0] - 2 * x[:, 1]
        gradient = -5 * np.sign(gap)[:, None] * [1, -2] - 2 * (x - [2, 1]) * [0, 1]
        return -5 * np.abs(gap) - (x[:, 1] - 1) ** 2, gradient

    starts = np.array([[-4.0, -2.0], [3.0, -1.0], [0.0, 5.0]])
    point, _ = ascend(objective, starts, np.tile(np.eye(2), (3, 1, 1)), 1e-12)
    assert point == pytest.approx(np.tile([2, 1], (3, 1)), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "n"), [("age, rising", 60), ("age, falling", 60), ("up and down", 60)]
)
def test_no_start_of_scipy_finds_a_higher_peak(name, n):
    fit, plain = fitted(name, n)
    assert plain.loglik(point_of(fit.params)) == pytest.approx(fit.loglik, abs=1e-7)
    assert plain.maximum(starts=8) < fit.loglik + 1e-4


@pytest.mark.parametrize(
    ("name", "parameter", "place"),
    [("age, rising", "log_lag[Intercept]", 3), ("up and down", "lag[2]", 5)],
)
def test_a_coefficient_is_bounded_by_its_whole_profile(name, parameter, place):
    fit, plain = fitted(name)
    ends = fit.summary(interval="likelihood").loc[parameter, ["lower", "upper"]].to_numpy(float)
    profile = fit.profile(parameter, ends)
    for end, found in zip(ends, profile["loglik"], strict=True):
        expected = plain.maximum(5, aim=lambda x, end=end: plain.loglik(held(x, place, end)))
        assert found == pytest.approx(expected, abs=0.01)
        assert 2 * (fit.loglik - expected) == pytest.approx(CRITICAL, abs=0.1)


def held(point, place, value):
    return np.where(np.arange(len(point)) == place, value, point)


def test_the_profile_of_another_parameter_lets_the_lags_move():
    fit, plain = fitted("up and down")
    expected = plain.maximum(2, aim=lambda x: plain.loglik(held(x, 0, np.log(1.1))))
    assert fit.profile("shape", [1.1])["loglik"][0] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("name", "time"), [("age, rising", 65.0), ("up and down", 60.0)])
def test_bounds_on_an_answer_are_its_extremes_within_the_likelihood_ratio(name, time):
    fit, plain = fitted(name)
    at = {"age": 52} if "age" in name else None
    row = fit.cumulative_hazard(time, at=at, interval="likelihood").iloc[0]

    def answer(point):
        lags = [np.exp(point[3] + 52 * point[4])] if at else point[4:]
        return plain.curves(point, np.array(time), lags)[1]

    def rescaled(point, end):  # all hazards by one factor, so that the answer is `end`
        is_level = np.isin(np.arange(len(point)), range(1, plain.first_lag))
        return point + is_level * np.log(end / answer(point))

    for end in row[["lower", "upper"]]:
        best = plain.maximum(2, aim=lambda x, end=end: plain.loglik(rescaled(x, end)))
        assert 2 * (fit.loglik - best) == pytest.approx(CRITICAL, abs=0.1)
    wider = fit.cumulative_hazard(time, at=at).iloc[0]
    assert wider["lower"] <= row["lower"] < row["upper"] <= wider["upper"]


@BOTH
def test_standard_errors_agree_with_the_expected_information(name):
    design, n = DESIGNS[name], 3000
    with unwarned():
        fit = design.model().mle(design.data(n, 2))
    many = design.model().given(fit.params).simulate(10 * n, END, 3, covariates=design.units(n))
    plain = Plain(design, many)

    def terms(params):
        point = point_of(params)
        hazard, total = plain.curves(point, plain.time, plain.lags(point))
        return np.log(hazard) * plain.failed - total

    moves = np.diag(1e-6 * fit.params)
    scores = np.array(
        [(terms(fit.params + m) - terms(fit.params - m)) / (2 * m.sum()) for m in moves]
    )
    expected = np.sqrt(np.linalg.inv(scores @ scores.T / 10).diagonal())
    # The observed curvature rests on the few kinks within an interval, and so is noisy.
    assert fit.se.to_numpy() == pytest.approx(expected, rel=0.25)
    wald = fit.summary(interval="wald").filter(like="lag", axis=0)
    assert (wald["upper"] - wald["lower"]).tolist() == pytest.approx(
        2 * 1.96 * wald["se"], rel=1e-3
    )


@BOTH
def test_nested_tests(name):
    fit = fitted(name)[0]
    with unwarned():
        shared, none = (fit.model.replace(lag=lag).mle(fit.data) for lag in ("estimate", 0))
    with warned("bootstrap"):
        test = crm.nested_test(shared, fit)
    assert test.df == 1
    assert test.p_value == pytest.approx(stats.chi2.sf(2 * (fit.loglik - shared.loglik), 1))
    with pytest.raises(crm.ModelError, match="edge of the lag's range"):
        crm.nested_test(none, fit)
    assert crm.nested_test(none, fit, bootstrap=2, seed=1).failed == 0


def test_a_shorter_formula_is_nested():
    fit = fitted("age, rising")[0]
    with unwarned():
        longer = fit.model.replace(lag="age + heavy").mle(fit.data)
        assert crm.nested_test(fit, longer).df == 1


def test_a_printed_fit_says_that_the_intervals_of_several_lags_are_narrow():
    assert "somewhat too narrow" in repr(fitted("up and down")[0])
    assert "somewhat too narrow" not in repr(fitted("age, rising")[0])


def test_one_change_without_a_lag_is_an_irregular_null():
    fit = fitted("up and down")[0]
    with unwarned():
        null = fit.model.replace(fixed={"lag[2]": 0}).mle(fit.data)
    assert list(null.params.filter(like="lag").index) == ["lag[1]"]
    with pytest.raises(crm.ModelError, match="edge of the lag's range"):
        crm.nested_test(null, fit)


def test_a_formula_with_its_slope_fixed_at_zero_is_one_lag():
    fit = fitted("age, rising")[0]
    with unwarned():
        flat = fit.model.replace(fixed={"log_lag[age]": 0}).mle(fit.data)
        shared = fit.model.replace(lag="estimate").mle(fit.data)
        through = fit.model.replace(fixed=fit.params[["log_lag[Intercept]"]]).mle(fit.data)
    assert flat.loglik == pytest.approx(shared.loglik, abs=1e-3)
    assert np.exp(flat.params["log_lag[Intercept]"]) == pytest.approx(
        shared.params["lag"], rel=0.01
    )
    assert through.loglik == pytest.approx(fit.loglik, abs=1e-4)


def test_without_a_lag_a_formula_has_no_bounds():
    design = DESIGNS["age, rising"]._replace(coefficients=(-20, 0))
    with warned(r"log_lag\[age\].*no lag"):
        fit = design.model().mle(design.data(100, 1))
    for interval in ("auto", "wald"):
        table = fit.summary(interval=interval).filter(like="lag", axis=0)
        assert np.isinf(table[["lower", "upper"]]).all(axis=None)
    assert fit.se.filter(like="lag").isna().all()
    assert np.isfinite(fit.survival(60, at={"age": 40})[["lower", "upper"]]).all(axis=None)


def test_a_group_without_a_lag_leaves_the_other_bounded():
    design = DESIGNS["age, rising"]._replace(lag="heavy", coefficients=(3, -30))
    data = design.data(400, 1)
    with warned(r"log_lag\[heavy\].*no lag"):
        fit = design.model().mle(data)
    table = fit.summary()
    assert table.loc["log_lag[heavy]", "lower"] == -np.inf
    assert table.loc["log_lag[heavy]", "upper"] < 0
    # Where some units may have no lag, the critical value is that of a change point.
    plain = Plain(design, data)
    for end in table.loc["log_lag[Intercept]", ["lower", "upper"]]:
        best = plain.maximum(5, aim=lambda x, end=end: plain.loglik(held(x, 3, end)))
        assert 2 * (fit.loglik - best) == pytest.approx(-2 * np.log(0.025), abs=0.1)


@BOTH
def test_a_saved_fit_has_the_same_bounds(name, tmp_path):
    fit = fitted(name)[0]
    fit.save(tmp_path / "fit.nc")
    again = crm.load(tmp_path / "fit.nc")
    for interval in ("auto", "wald"):
        expected = fit.summary(interval=interval).to_numpy()
        assert again.summary(interval=interval).to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lag", "fixed"), [("step", {"lag[1]": 0}), ("log(dose)", {"log_lag[Intercept]": 1.0})]
)
def test_the_exponential_bridge_takes_both(lag, fixed):
    steps = crm.Steps(at=[20, 50], dose=[0, 3, 1])
    shared = crm.Model(
        "exponential", steps=steps, rate="dose", bridge="exponential", lag="estimate"
    )
    data = shared.replace(lag=[3, 15]).given({"log_rate": [-6, 1]}).simulate(300, END, 1)
    with unwarned():
        fit = shared.replace(lag=lag).mle(data)
        assert crm.nested_test(shared.mle(data), fit).df == 1
        held = fit.model.replace(fixed=fixed).mle(data)

    def loss(x):
        known = shared.replace(lag=np.exp(x[2:]).tolist())
        return -known.given({"log_rate": x[:2]}).loglik(data)

    own = fit.params.filter(like="lag").to_numpy()
    logs = np.log(own) if lag == "step" else own[0] + own[1] * np.log([3, 1])
    point = np.append(fit.params[:2], logs)
    assert -loss(point) == pytest.approx(fit.loglik)
    assert all(
        -loss(point + move) < fit.loglik for move in 0.01 * np.vstack([np.eye(4), -np.eye(4)])
    )
    assert held.loglik < fit.loglik
    assert np.isfinite(fit.summary()[["lower", "upper"]]).all(axis=None)
