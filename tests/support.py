"""What several test files share."""

import warnings
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import bayes_crm as crm

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "data" / "cases"
BULBS = crm.Steps(at=[96], volts=[2.25, 2.44])
SOLAR = crm.Steps(at=[5], kelvin=[293, 353])
LIMITS = ["estimate", "lower", "upper"]


@contextmanager
def unwarned():
    """Let FitWarnings pass where they are not what the test is about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crm.FitWarning)
        yield


@contextmanager
def warned(match):
    """Require one FitWarning, and let others pass."""
    with unwarned(), pytest.warns(crm.FitWarning, match=match):
        yield


def assert_printed(found, printed):
    """Assert agreement with figures, given as text, to one unit of their last digit."""
    figures = [Decimal(word) for word in printed.split()]
    for value, figure in zip(np.ravel(found), figures, strict=True):
        assert value == pytest.approx(float(figure), rel=0, abs=10.0 ** figure.as_tuple().exponent)


def assert_share_below(draws, value, share, ess):
    """Assert that a share of the draws lies below a value, within four Monte Carlo errors."""
    error = np.sqrt(share * (1 - share) / ess)
    assert np.mean(draws < value) == pytest.approx(share, abs=4 * error)


OVENS = crm.Model(scale="arrhenius(kelvin)")


def ovens(n, seed=1):
    """Simulate a Weibull test of shape 3 at four temperatures, each stopped at its own time."""
    truth = OVENS.given({"shape": 3, "log_scale": [-13.4, 0.84]})
    stops, kelvin = [8000, 5500, 1700, 530], [423, 443, 463, 493]
    return truth.simulate(n, np.repeat(stops, n // 4), seed, covariates={"kelvin": kelvin})
