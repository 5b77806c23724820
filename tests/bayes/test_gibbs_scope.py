"""The Gibbs kernel takes what it lists, and nothing that is added to the package later."""

from collections import namedtuple

import numpy as np
import pytest

import bayes_crm as crm
from bayes_crm.bayes.priors.assigned import Priors
from bayes_crm.bayes.priors.assignment import assign
from bayes_crm.bayes.samplers import gibbs_scope
from bayes_crm.lifetime.likelihood import Rows
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.rows import Sample
from bayes_crm.spec.description import Spec
from tests.support import BULBS


def bound(data, **options):
    likelihood = Likelihood.bind(Spec(steps=BULBS, **options), crm.read(data))
    return likelihood, assign(likelihood)


def with_new_field(record):
    return namedtuple("Extended", [*record._fields, "new"])(*record, None)


def test_every_field_has_a_rule():
    assert set(gibbs_scope.SPEC) == set(vars(Spec()))
    assert set(gibbs_scope.SAMPLE) == set(Sample._fields)
    assert set(gibbs_scope.ROWS) == set(Rows._fields)
    assert set(gibbs_scope.PRIORS) == set(Priors._fields)


@pytest.mark.parametrize("addition", ["option", "lag", "column", "rows", "block", "prior"])
def test_something_new_is_refused(bulbs, addition):
    likelihood, priors = bound(bulbs, lag="estimate", cure=True)
    assert gibbs_scope.applies(likelihood, priors)
    if addition == "option":
        vars(likelihood.spec)["bridge"] = "exponential"
    elif addition == "lag":
        vars(likelihood.spec)["lag"] = "step"
    elif addition == "column":
        likelihood.sample = with_new_field(likelihood.sample)
    elif addition == "rows":
        likelihood.blocks += (with_new_field(likelihood.blocks[0]),)
    elif addition == "block":
        blocks = likelihood.layout.blocks
        blocks[-1] = blocks[-1]._replace(kind="formula")
    else:
        priors = with_new_field(priors)
    assert not gibbs_scope.applies(likelihood, priors)


@pytest.mark.parametrize(
    ("options", "accepted"),
    [
        ({}, True),
        ({"family": "exponential", "lag": [8], "cure": 0.1}, True),
        ({"shape": 2, "scale": "1"}, True),
        ({"priors": "vague"}, True),
        ({"family": "lognormal"}, False),
        ({"cumulative": "exposure"}, False),
        ({"shape": "step", "rate": "1"}, False),
        ({"shape": "1", "rate": 0.01}, False),
        ({"shape": "1", "rate": "log(volts)"}, False),
        ({"priors": {"rate": "LogNormal(0, 5)"}}, False),
        ({"scale": "step", "priors": {"scale": "Gamma(1, 0.01)"}}, False),
    ],
    ids=str,
)
def test_which_models_are_accepted(bulbs, options, accepted):
    assert gibbs_scope.applies(*bound(bulbs, **options)) == accepted


@pytest.mark.parametrize("column", ["entry", "last_ok", "right_truncation"])
def test_truncation_and_inspections_are_refused(bulbs, column):
    failed = bulbs[bulbs["event"] == 1]
    values = np.full(len(failed), 200.0) if column == "right_truncation" else failed["time"] / 2
    assert gibbs_scope.applies(*bound(failed))
    assert not gibbs_scope.applies(*bound(failed.assign(**{column: values})))
