"""The warning of a model that changes with the time unit, against fits in two units."""

import pytest

import bayes_crm as crm
from tests.support import unwarned


@pytest.mark.parametrize(
    ("formulas", "depends"),
    [
        ({"shape": "C(kv)"}, True),
        ({"shape": "kv", "rate": "kv"}, True),
        ({"shape": "kv", "rate": "C(kv)"}, False),
        ({"shape": "kv", "scale": "kv"}, False),
        ({"rate": "kv"}, False),
    ],
)
def test_a_fit_warns_just_where_the_unit_changes_it(formulas, depends):
    hours = crm.datasets.load("pet_film")
    model = crm.Model(**formulas)
    with unwarned():
        fit = model.mle(hours)
        in_minutes = model.mle(hours.assign(time=60 * hours["time"]))
    at = {"kv": 7}
    with unwarned():
        medians = [
            each.quantile(0.5, at=at, interval="wald")["estimate"][0] for each in (fit, in_minutes)
        ]
    assert (medians[1] != pytest.approx(60 * medians[0], rel=1e-4)) == depends
    assert any("depends on the time unit" in note for note in fit.warnings) == depends
