"""A snapshot of the default bounds on simulated tests, so that a changed constant is noticed.

The values are the package's own; other tests show that they are right. If a default changes on
purpose, repeat scripts/coverage_study.py before you change them.
"""

import numpy as np
import pytest

import bayes_crm as crm
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.target import make_target
from bayes_crm.engine.ops import NUMPY
from tests.support import assert_share_below, unwarned

OVEN = crm.Steps(at=[500, 750], kelvin=[358.15, 378.15, 398.15])
VOLTS = crm.Steps(at=[300, 450], volts=[3, 4, 5])
RAMPS = {"fast": crm.Ramps([0, 520], volts=[3, 5]), "slow": crm.Ramps([0, 520], volts=[3, 4])}
POWER_LAW = {"log_scale": [12.5, -4.5]}
LEVELS = {"volts": [3.5, 4, 5]}
USE = {"volts": 2}


def under_volts(family, cumulative="exposure", steps=VOLTS, **options):
    return crm.Model(family, steps=steps, cumulative=cumulative, scale="log(volts)", **options)


# The model, its true values, the units, the end, any covariates, and the conditions of use.
TESTS = {
    "ovens": (
        crm.Model(steps=OVEN, cumulative="exposure", scale="arrhenius(kelvin)"),
        {"shape": 3, "log_scale": [-5.68, 0.4]},
        (30, 1000, None, {"kelvin": 328.15}),
    ),
    "lognormal": (under_volts("lognormal"), {"sigma": 0.7} | POWER_LAW, (40, 520, None, USE)),
    "lag": (
        under_volts("weibull", "risk", shape="1", lag="estimate"),
        {"shape": 1.5, "lag": 30} | POWER_LAW,
        (60, 520, None, USE),
    ),
    "ramps": (
        under_volts("loglogistic", steps=RAMPS),
        {"shape": 3} | POWER_LAW,
        (60, 520, {"profile": list(RAMPS)}, USE),
    ),
    "cure": (
        under_volts("weibull", steps=None, cure=True),
        {"shape": 2, "cure": 0.2} | POWER_LAW,
        (45, 1500, LEVELS, USE),
    ),
    "gompertz": (
        under_volts("gompertz", steps=None),
        {"shape": 0.3} | POWER_LAW,
        (24, 1000, LEVELS, USE),
    ),
    "generalized_exponential": (
        under_volts("generalized_exponential", steps=None),
        {"shape": 3} | POWER_LAW,
        (24, 1000, LEVELS, USE),
    ),
    "birnbaum_saunders": (
        under_volts("birnbaum_saunders", steps=None),
        {"shape": 0.6} | POWER_LAW,
        (12, 1000, LEVELS, USE),
    ),
    "one stress": (crm.Model(scale="1"), {"shape": 2, "scale": 1000}, (12, 800, None, None)),
    "free steps": (
        crm.Model(steps=crm.Steps(at=[10]), lag=15),
        {"shape": [1.5, 1], "rate": [0.005, 0.02]},
        (50, 100, None, None),
    ),
}

# The one-sided 95% lower bounds on B10 by MLE and, from 80,000 draws, by Bayes; then the fall in
# the log prior density between two fixed points.
SNAPSHOT = {
    "ovens": (158.1, 151, 0.6385),
    "lognormal": (95.997, 90.6, -1.4562),
    "lag": (680.6, 634, 0.4213),
    "ramps": (783.76, 776, -0.8783),
    "cure": (1288.1, 1524, 0.4773),
    "gompertz": (746.02, 734, -0.0252),
    "generalized_exponential": (1089.3, 1080, 0.0043),
    "birnbaum_saunders": (2769.5, 2590, -0.1525),
    "one stress": (124.27, 94.4, 0.2521),
    "free steps": (5.7539, 5.64, -0.0752),
}


def fitted(name, method, **options):
    model, values, (units, end, covariates, _) = TESTS[name]
    data = model.given(values).simulate(units, end, seed=1, covariates=covariates)
    with unwarned():
        return getattr(model, method)(data, progressbar=False, **options)


def fall_in_log_prior(posterior):
    likelihood = posterior._record.likelihood
    coordinates, target = likelihood.coordinates, make_target(likelihood, assign(likelihood))
    working = coordinates.start + np.array([[0.0], [0.4]])
    coef = coordinates.reparameterization.coefficients(NUMPY, working)
    first, second = target.log_prior(NUMPY, target.density.pack(coef))
    return first - second


@pytest.mark.parametrize("name", TESTS)
def test_the_bound_of_the_mle(name):
    with unwarned():
        found = fitted(name, "mle").quantile(0.1, at=TESTS[name][2][-1], side="lower")
    assert found["lower"][0] == pytest.approx(SNAPSHOT[name][0], rel=2e-3)


@pytest.mark.parametrize("name", TESTS)
def test_the_bound_of_the_posterior(name):
    posterior = fitted(name, "sample", seed=1)
    with unwarned():
        lives = posterior.per_draw.quantile(0.1, at=TESTS[name][2][-1])
    assert_share_below(lives, SNAPSHOT[name][1], 0.05, posterior.summary()["ess_tail"].min())
    # Monte Carlo error would hide a small change in the prior, which its density does not.
    assert fall_in_log_prior(posterior) == pytest.approx(SNAPSHOT[name][2], abs=2e-4)
