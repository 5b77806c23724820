"""The exponential bridge's curves, against quadrature of its definition."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import bayes_crm as crm

X, W = np.polynomial.legendre.leggauss(30)
# Pieces of a stretch that shrink towards both its ends, and are nowhere long.
EDGES = np.unique(
    [*2.0 ** -np.arange(1.0, 160), *(1 - 2.0 ** -np.arange(1.0, 20)), *np.linspace(0, 1, 201)]
)


def hazard_of(family, form, scale):
    """Return the hazard of a family, written apart from the package."""

    def hazard(t):
        x = t / scale
        if family in ("weibull", "exponential"):
            return form * x ** (form - 1) / scale
        if family == "linear_failure_rate":
            return 1 / scale + form * t
        if family == "loglogistic":
            return form / t * special.expit(form * np.log(x))
        if family == "gompertz":
            return form * np.exp(x) / scale
        if family == "generalized_exponential":
            log_g = np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 1))))
            return form * np.exp((form - 1) * log_g - x) / -np.expm1(form * log_g) / scale
        z, slope = np.log(x) / form, 1 / (form * t)
        if family == "birnbaum_saunders":
            z, slope = (x**0.5 - x**-0.5) / form, (x**0.5 + x**-0.5) / (2 * form * t)
        return slope * math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))

    return hazard


def by_quadrature(hazards, levels, changes, lags, times, edges=EDGES):
    """Return h and H at some times. Step j has the hazard `hazards[levels[j]]`."""
    shares = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + X) / 2).ravel()
    sizes = (np.diff(edges)[:, None] * W / 2).ravel()
    targets = np.eye(len(hazards))[list(levels)]
    weights, total, found = targets[0], 0.0, []
    starts, ends = [0.0, *changes], [*changes, np.inf]
    for start, end, lag, target in zip(starts, ends, [0.0, *lags], targets, strict=False):

        def mixed(y, start=start, lag=lag, weights=weights, target=target):
            u = y / lag if lag else np.inf + y
            each = zip(weights, target, hazards, strict=True)
            return sum(
                (w * np.exp(-u) - e * np.expm1(-u)) * h(start + y) for w, e, h in each if w or e
            )

        for time in (t for t in times if start < t <= end):
            y = time - start
            found.append((mixed(np.array(y)), total + y * sizes @ mixed(y * shares)))
        if len(found) == len(times):
            break
        if end > start:
            total += (end - start) * sizes @ mixed((end - start) * shares)
        u = (end - start) / lag if lag else np.inf
        weights = weights * np.exp(-u) - target * np.expm1(-u)
    return np.transpose(found)


def stepped(family, forms, scales, changes, lag):
    """Return the model with a value for each step, at given values."""
    model = {"steps": crm.Steps(at=changes), "lag": lag, "bridge": "exponential"}
    if family == "linear_failure_rate":
        return crm.Model(family, **model).given({"base": 1 / np.array(scales), "slope": forms})
    values = {"scale": scales}
    if family != "exponential":
        name = "sigma" if family == "lognormal" else "shape"
        model[name] = "step" if len(set(forms)) > 1 else "1"
        values[name] = forms if len(set(forms)) > 1 else forms[0]
    return crm.Model(family, scale="step", **model).given(values)


def curves(given, times, **where):
    return [f(times, **where) for f in (given.hazard, given.cumulative_hazard)]


def test_reference_curves():
    common = {"steps": crm.Steps(at=[10]), "lag": 5, "bridge": "exponential"}
    risk = crm.Model(**common).given({"shape": [2, 1.3], "rate": [0.005, 0.08]})
    exposure = crm.Model(**common, cumulative="exposure").given({"shape": 2, "scale": [30, 8]})
    for table, expected in [
        (risk.survival([8, 12, 20]), [0.72614904, 0.46957770, 0.08729219]),
        (risk.hazard([8, 12, 20]), [0.08, 0.15269546, 0.24796419]),
        (exposure.survival([8, 12, 20]), [0.93135840, 0.82959073, 0.24437849]),
    ]:
        np.testing.assert_allclose(table, expected, rtol=0, atol=6e-9)


FORMS = {
    "exponential": [[1, 1, 1]],
    "weibull": [[0.3] * 3, [50] * 3, [0.5, 3, 1.2], [30, 0.7, 8]],
    "linear_failure_rate": [[0.01, 0.2, 0.001]],
    "lognormal": [[3, 1, 0.5], [0.03] * 3],
    "loglogistic": [[0.4, 2, 1], [50] * 3],
    "generalized_exponential": [[0.3, 2, 0.8], [500] * 3],
    "gompertz": [[0.3, 2, 1], [1e-6] * 3],
    "birnbaum_saunders": [[3, 1, 0.5], [0.03] * 3],
}
LAGS = [1e-5, 0.5, 4.0, 1e4, (0.02, 60.0), (5.0, 0.0)]


@pytest.mark.parametrize("family", FORMS)
@pytest.mark.parametrize("changes", [[10.0, 20.0], [0.01, 14.0]])
def test_every_family_against_quadrature(family, changes):
    times = [0.005, 3, 10.00001, 12, 16, 20.3, 23, 27]
    for forms, lag in itertools.product(FORMS[family], LAGS):
        is_late = family in ("gompertz", "generalized_exponential") and len(set(forms)) == 1
        scales = np.array([22.0, 19.0, 26.0]) / (10 if is_late else 1)
        hazards = [hazard_of(family, *each) for each in zip(forms, scales, strict=True)]
        with np.errstate(over="ignore", under="ignore"):
            expected = by_quadrature(hazards, range(3), changes, np.resize(lag, 2), times)
        found = curves(stepped(family, forms, list(scales), changes, lag), times)
        np.testing.assert_allclose(found, expected, 1e-8, 1e-12, err_msg=f"{forms}, {lag}")


@pytest.mark.parametrize(
    ("family", "form", "cumulative"),
    [
        ("exponential", 1.0, "risk"),
        ("weibull", 0.5, "risk"),
        ("weibull", 15.0, "risk"),
        ("lognormal", 0.4, "risk"),
        ("weibull", 2.0, "exposure"),
    ],
)
@pytest.mark.parametrize("lag", [150.0, 1e4, (1e-5, 9.0, 0.0)])
def test_cycles_against_every_step_in_turn(family, form, cumulative, lag):
    volts = np.array([1.0, 2.0, 0.5])
    cycle = crm.Steps(at=[2, 3], volts=volts).repeat(10)
    fixed = {"sigma": form} if family == "lognormal" else {"shape": form}
    model = crm.Model(
        family,
        steps=cycle,
        cumulative=cumulative,
        scale="volts",
        lag=lag,
        bridge="exponential",
        **({} if family == "exponential" else fixed),
    )
    given = model.given({"log_scale": [7.0, -0.3]})
    times = [1, 12.5, 329, 332.5, 345, 702.2, 1209]
    changes = (10 * np.arange(121)[:, None] + [2, 3, 10]).ravel()
    clock = ("exponential", 1.0) if cumulative == "exposure" else (family, form)
    hazards = [hazard_of(*clock, math.exp(7 - 0.3 * v)) for v in volts]
    edges = np.append(0, 4.0 ** np.arange(-40 if form < 1 else -11, 1))
    with np.errstate(over="ignore"):
        hazard, total = by_quadrature(
            hazards, np.arange(364) % 3, changes, np.resize(lag, 363), times, edges
        )
    if cumulative == "exposure":
        hazard, total = hazard * form * total ** (form - 1), total**form
    np.testing.assert_allclose(curves(given, times), [hazard, total], 1e-8, 1e-14)


@pytest.mark.parametrize("distinct", [2, 40])
def test_many_steps_against_quadrature(distinct):
    volts = np.resize(np.random.default_rng(1).uniform(0, 3, distinct), 40)
    changes = np.arange(1.0, 40)
    steps = crm.Steps(at=changes, volts=volts)
    model = crm.Model("lognormal", steps=steps, scale="volts", lag=3.0, bridge="exponential")
    given = model.given({"sigma": 0.6, "log_scale": [4.0, -0.5]})
    hazards = [hazard_of("lognormal", 0.6, math.exp(4 - 0.5 * v)) for v in volts[:distinct]]
    times = [7.5, 31.2, 60]
    edges = np.append(0, 2.0 ** np.arange(-8, 1))
    with np.errstate(over="ignore"):
        expected = by_quadrature(hazards, np.arange(40) % distinct, changes, [3] * 39, times, edges)
    np.testing.assert_allclose(curves(given, times), expected, 1e-8)


def test_a_life_of_a_million_cycles_sees_the_mean_rate():
    cycle = crm.Steps(at=[1], volts=[2.0, 0.0]).repeat(4)
    model = crm.Model(steps=cycle, rate="volts", shape=2, lag=0.7, bridge="exponential")
    given = model.given({"log_rate": [-32.0, 1.0]})
    rate = math.exp(-32) * (math.exp(2) + 3) / 4
    life = stats.weibull_min(2, scale=rate**-0.5)
    assert given.quantile(0.5) == pytest.approx(life.median(), rel=1e-6)
    assert given.mean_life() == pytest.approx(life.mean(), rel=1e-6)
