"""What every family must do, alone and with each feature; and every pair of features."""

from itertools import combinations, cycle, pairwise

import numpy as np
import pytest
from scipy import stats

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.target import log_posterior, make_target
from bayes_crm.classical.search import likelihood_objective, starts
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from tests import oracle
from tests.cases import END, FAMILIES, FEATURES, MODEL_FEATURES, Case
from tests.support import unwarned


def cases(features, whole=True):
    """Each family by itself and with each feature; or the Weibull so, and half of each other's."""
    grid = [
        (family, *extra)
        for i, family in enumerate(FAMILIES)
        for j, extra in enumerate([(), *zip(features)])
        if whole or family == "weibull" or (i + j) % 2 == 0
    ]
    grid = [names for names in grid if names != ("linear_failure_rate", "exposure")]
    return pytest.mark.parametrize(
        "case", [Case(*names) for names in grid], ids=map("-".join, grid)
    )


every_model, every_case = cases(MODEL_FEATURES), cases(FEATURES)
half_the_cases = cases(FEATURES, whole=False)
STEPPED = [feature for feature in FEATURES if feature != "ramps"]  # which refuse a lag
PAIRS = [("weibull", *pair) for pair in combinations(FEATURES, 2)]
PAIRS = [names for names in PAIRS if not (names[2] == "ramps" and "lag" in names[1])]
CROWDED = [
    (
        f,
        "estimated_lag",
        "cure_formula",
        "latent",
        "competing",
        "entry",
        "inspected",
        "counts",
        "profiles",
    )
    for f in ("weibull", "linear_failure_rate")
]
CROWDED.append(("lognormal", "exposure", *CROWDED[0][1:]))
CROWDED += [
    ("lognormal", rule, "ramps", "cycles", *CROWDED[0][2:]) for rule in ("risk", "exposure")
]
CROWDED += [("weibull", rule, "cycles", *CROWDED[0][1:]) for rule in ("risk", "exposure")]
CROWDED += [
    ("linear_failure_rate", "from_zero", *CROWDED[0][1:]),
    ("weibull", "exposure", "from_zero", *CROWDED[0][1:]),
    ("weibull", "from_zero", "profiles", "inspected", "competing"),
]
CROWDED += [
    ("weibull", "step_lag", "cure", "competing", "entry", "inspected"),
    ("lognormal", "exposure", "cycles", "step_lag", "profiles", "inspected"),
    ("weibull", "cycles", "step_lag"),
    ("weibull", "lag_formula", "profiles", "cure", "competing", "entry", "inspected"),
    ("lognormal", "exposure", "from_zero", "lag_formula", "profiles", "inspected"),
]
BRIDGED = [
    ("weibull", "exponential_bridge", "estimated_lag", "from_zero", "profiles", "latent", "cure"),
    ("weibull", "exponential_bridge", "estimated_lag", "cycles", "entry", "truncated"),
    ("weibull", "exponential_bridge", "step_lag", "cycles"),
    ("lognormal", "exponential_bridge", "lag_formula", "profiles", "cycles"),
    ("loglogistic", "exponential_bridge", "estimated_lag", "exposure", "cycles", "profiles"),
    ("exponential", "exponential_bridge", "estimated_lag", "competing", "inspected", "counts"),
    ("exponential", "exponential_bridge", "step_lag", "cycles", "profiles"),
]
CORNERS = [3, 4, 4.2, 4.9, 5.2, 5.9, 7, 8.2, 8.9]


def integral(function, end, repeats=False):
    """Gauss-Legendre in log time, between all the corners that any case has."""
    cycles = np.add.outer(9.0 * np.arange(250), [4, 7, 9]).ravel() if repeats else []
    edges = np.log(
        sorted(t for t in {*np.geomspace(1e-14, end, 150), *CORNERS, *cycles} if t <= end)
    )
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    time = np.exp(edges[:-1, None] + half * (1 + nodes))
    return np.sum(function(time) * time * half * weights)


@every_case
def test_likelihood_matches_quadrature(case):
    data = case.data(15)
    assert case.given().loglik(data) == pytest.approx(oracle.loglik(case, data), rel=1e-8)


@pytest.mark.parametrize("names", PAIRS + CROWDED + BRIDGED, ids="-".join)
def test_features_combine(names):
    case = Case(*names)
    data = case.data(10 if len(names) > 3 else 20)
    expected, given = oracle.loglik(case, data), case.given()
    assert given.loglik(data) == pytest.approx(expected, rel=1e-8)
    if names in PAIRS:  # a graph is slow to build, and the crowded cases contain nearly every pair
        return
    # The same from the differentiated graph that the fits climb.
    layout, coef = given._known.lay_out(data)
    likelihood = Likelihood.bind(case.model()._spec, crm.read(data), layout)
    point = likelihood.coordinates.reparameterization.working(NUMPY, coef)
    assert likelihood_objective(likelihood)(point[None])[0][0] == pytest.approx(expected, rel=1e-8)


def test_exposure_needs_a_scale():
    with pytest.raises(crm.ModelError, match="exposure.*linear_failure_rate"):
        Case("linear_failure_rate", "exposure").model()


@every_model
def test_density_integrates_to_the_share_that_can_fail(case):
    cured = np.mean(
        [np.prod([case.cure(k, x) for k in range(len(case.causes))]) for x in case.units(15)["x"]]
    )
    given, repeats = case.given(15), "cycles" in case.features
    # The quadrature follows 250 cycles, and a heavy tail outlasts them.
    end = 9.0 * 250 if repeats else 1e12
    later = given.survival(end) - given.survival(1e12)
    assert integral(given.density, end, repeats) + later == pytest.approx(1 - cured, abs=1e-8)


@every_model
def test_cumulative_hazard_is_the_integral_of_the_hazard(case):
    given = case.given(15)
    assert integral(given.hazard, END, "cycles" in case.features) == pytest.approx(
        given.cumulative_hazard(END), rel=1e-8
    )


@every_model
def test_quantiles_and_mean_agree_with_the_curve(case):
    given, shares = case.given(15), np.array([1e-6, 0.1, 0.4, 0.6])
    assert 1 - given.survival(given.quantile(shares)) == pytest.approx(shares, rel=1e-8)
    if case.cure(0, 0):
        assert given.mean_life() == given.quantile(0.999) == np.inf
    else:
        assert given.survival(given.quantile(1 - 1e-10)) == pytest.approx(1e-10, rel=1e-5, abs=0)
        assert given.mean_life() == pytest.approx(
            integral(given.survival, 1e50, "cycles" in case.features), rel=1e-5
        )


@cases([feature for feature in MODEL_FEATURES if feature in STEPPED])
def test_hazard_is_continuous_across_a_lag(case):
    given, corners = Case(case.family, "lag", *case.features).given(15), np.array(CORNERS)
    assert given.hazard(corners + 1e-9) == pytest.approx(given.hazard(corners - 1e-9), rel=1e-6)


@cases(STEPPED)
def test_vanishing_lag_gives_the_model_without_one(case):
    plain = Case(case.family, *case.features - {"lag", "estimated_lag"})
    data, short = plain.data(30), plain.model().replace(lag=1e-9).given(plain.params())
    assert short.loglik(data) == pytest.approx(plain.given().loglik(data), rel=1e-7)


def bound(case, data):
    layout, coef = case.given()._known.lay_out(data)
    likelihood = Likelihood.bind(case.model()._spec, crm.read(data), layout)
    return likelihood, likelihood.coordinates.reparameterization.working(NUMPY, coef)


@every_case
@pytest.mark.parametrize("far", [None, 1e4])
def test_gradients_are_finite_and_match_differences(case, far):
    data = case.data(30)
    if far:
        data.loc[data.index[data["event"] == 1][:1], "time"] = far
        data.loc[data.index[data["event"] == 0][:1], "time"] = far
    likelihood, point = bound(case, data)
    shifts = np.eye(len(point)) * np.where(likelihood.coordinates.where("lag"), 1e-7, 1e-5)
    values, gradients = likelihood_objective(likelihood)(
        np.vstack([point, point + shifts, point - shifts])
    )
    ahead, behind = np.split(values[1:], 2)
    assert np.isfinite(gradients).all()
    noise = 1e-6 + 1e-8 * abs(values[0])
    assert gradients[0] == pytest.approx(
        (ahead - behind) / (2 * shifts.diagonal()), rel=1e-5, abs=noise
    )


@every_model
def test_simulations_follow_the_survival_curve(case):
    n, edges = 6000, np.array([0, 1.5, 3, 4, 4.6, 5.2, 7, 8.2, END])
    data = case.data(n, seed=1)
    failed = data["time"][data["event"] == 1]
    seen = [*(failed.between(a, b, "right").sum() for a, b in pairwise(edges)), n - len(failed)]
    expected = -n * np.diff(case.given(n).survival(edges), append=0)
    assert stats.chisquare(seen, expected).pvalue > 1e-4


def is_searched(case):
    """Choose the cases for the default bounds, whose search sees only the log-likelihood.

    They are each family alone, and each feature with the Weibull and with one other family.
    """
    others = [family for family in FAMILIES if family != "weibull"]
    partner = dict(zip(FEATURES, cycle(others), strict=False))
    return all(case.family in ("weibull", partner[feature]) for feature in case.features)


def assert_bounds_are_informative(table, z):
    """Assert that bounds say something. With a shape for each step, a few are rightly open."""
    ends = table[["lower", "upper"]]
    assert (np.isfinite(ends).mean() > 0.5).all()
    distances = ends.sub(table["estimate"], axis=0).abs().div(table["se"], axis=0)
    assert (distances.min() < 2 * z).all()
    precise = table["se"] < 0.1 * table["estimate"].abs()
    assert np.isfinite(ends[precise]).all(axis=None)
    assert (ends[precise] != 0).all(axis=None)


@half_the_cases
def test_a_large_sample_recovers_the_parameters(case):
    data = case.data(1000 if "estimated_lag" in case.features else 3000, seed=2, end=16.5)
    if "counts" in case.features:
        data = (
            data.assign(time=data["time"].round(3) + 1e-4)
            .groupby(["time", "event"])
            .size()
            .reset_index(name="count")
        )
    with unwarned():
        fit = case.model().mle(data)
    truth = case.model().given(case.params(), data)
    ratio = 2 * (fit.loglik - truth.loglik(data))
    assert 0 <= ratio < stats.chi2.isf(1e-4, len(fit.params))
    for interval in ["wald", "auto"] if is_searched(case) else ["wald"]:
        table = fit.summary(prob=0.9999, interval=interval)
        assert truth.params.between(table["lower"], table["upper"]).all()
        assert_bounds_are_informative(table, stats.norm.isf(0.00005))


@every_case
def test_row_order_changes_neither_the_start_nor_the_likelihood(case):
    data, found = case.data(400, seed=3, end=16.5), []
    for rows in (data, data.sample(frac=1, random_state=0)):
        likelihood = Likelihood.bind(case.model()._spec, crm.read(rows))
        points = starts(likelihood)
        coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, points)
        found.append(np.append(coef, likelihood.pointwise(coef) @ likelihood.sample.count))
    assert found[1] == pytest.approx(found[0], rel=1e-9)


# The searches for a lag and for separation read the rows themselves.
@pytest.mark.parametrize("feature", ["estimated_lag", "cure_formula", "latent", "competing"])
def test_row_order_does_not_change_a_fit(feature):
    case = Case("weibull", feature)
    data = case.data(400, seed=3, end=16.5)
    with unwarned():
        first, second = (
            case.model().mle(rows) for rows in (data, data.sample(frac=1, random_state=0))
        )
    assert second.loglik == pytest.approx(first.loglik, abs=1e-6)
    assert second.survival([2, 6, 10])["estimate"].to_numpy() == pytest.approx(
        first.survival([2, 6, 10])["estimate"], abs=1e-4
    )


@pytest.mark.parametrize(
    "names",
    [
        *(("weibull", f) for f in FEATURES),
        *zip(FAMILIES),
        ("exponential", "lag", "competing", "inspected"),
        ("weibull", "exposure", "lag_formula", "profiles"),
    ],
    ids="-".join,
)
def test_the_samplers_see_the_same_posterior(names):
    from bayes_crm.bayes.target import record_log_density

    likelihood, _ = bound(Case(*names), Case(*names).data(40))
    whole = make_target(likelihood, assign(likelihood))
    z = np.random.default_rng(0).normal(0, 0.3, likelihood.layout.size)

    def on_tape(target):
        tape = record_log_density(target, gradient=True)
        assert tape.unsupported is None
        return tape.player()(z)

    def by_differences(target, step):
        shifts = step * np.eye(len(z))
        values = log_posterior(NUMPY, target.free(np.vstack([z, z + shifts, z - shifts])), target)
        return np.append(values[0], np.subtract(*np.split(values[1:], 2)) / (2 * step))

    plain = whole._replace(jeffreys=None)
    found = on_tape(plain)
    expected = by_differences(plain, 1e-6)
    assert found[0] == pytest.approx(expected[0], rel=1e-12)
    assert found[1:] == pytest.approx(expected[1:], abs=1e-5)
    if whole.jeffreys is not None:
        # The factor is made of differences over 1e-6, so it has ten digits and needs a wider step.
        factor = on_tape(whole) - found
        expected = by_differences(whole, 1e-3) - by_differences(plain, 1e-3)
        assert factor[0] == pytest.approx(expected[0], abs=1e-8)
        assert factor[1:] == pytest.approx(expected[1:], abs=1e-5)
