"""The shortcuts for many lots and for widely spread ones, against the plain computations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayes_crm as crm
from bayes_crm.answers import forecast, questions, tables, tested_lots
from bayes_crm.answers.scenario import Conditions, population_of
from bayes_crm.intervals.dispatch import method_for
from bayes_crm.intervals.interval import Interval
from bayes_crm.lifetime.lot_average import Averaged
from bayes_crm.likelihood.setting import scenario
from tests.support import LIMITS, unwarned

STEPS = crm.Steps(at=[2, 4], volts=[1, 2, 3])
LAW = "volts + (1|lot)"


def test_wald_bounds_are_those_of_an_axis_for_each_lot():
    model = crm.Model(scale="x + (1|lot)", cure=True)
    truth = model.given({"shape": 2, "log_scale": [1, -0.5], "sd": 0.7, "cure": 0.2})
    units = {"lot": np.arange(8).repeat(2), "x": [-1, 1] * 8}
    with unwarned():
        fit = model.mle(truth.simulate(96, end=6, seed=1, covariates=units))
    quick = fit._record.with_effects()
    estimate = quick.estimate
    dense = estimate._replace(
        axes=np.vstack([estimate.axes, np.eye(len(estimate.coef))[-8:]]),
        spread=np.append(estimate.spread, estimate.effect_spread),
        effect_spread=None,
    )

    def answers(record):
        survivors = forecast._survivors(record.likelihood)
        expected = forecast._expected(survivors, [forecast._chances(survivors, h) for h in (1, 5)])
        conditions = Conditions({"lot": [2, 7], "x": 0})
        life = tables.table_and_warnings(record, questions.quantile(0.1), conditions, Interval())[0]
        found = (
            life,
            tested_lots.effects_table(record, Interval()),
            tables.cure_table(record, Interval()),
        )
        counts = method_for(record, Interval()).limits(expected).T
        return np.vstack([counts, *(table[LIMITS] for table in found)])

    assert answers(quick) == pytest.approx(answers(replace(quick, result=dense)), rel=1e-6)


@pytest.mark.parametrize("s", [0.0, 0.03, 0.47, 4.4, 29.0])
@pytest.mark.parametrize(
    ("family", "standard"), [("weibull", stats.gumbel_l), ("lognormal", stats.norm)]
)
def test_the_table_against_simpsons_rule(family, standard, s):
    a = np.linspace(-6, 2.5, 23) * np.hypot(1, s)
    z = np.linspace(-12, 12, 4001)[:, None]
    failed, left, density = (
        integrate.simpson(curve(a + s * z) * stats.norm.pdf(z), x=z[:, 0], axis=0)
        for curve in (standard.cdf, standard.sf, standard.pdf)
    )
    log_hazard, total = Averaged(family, np.array([s]))(a[None], np.exp(a)[None])
    assert -np.expm1(-total[0]) == pytest.approx(failed, rel=1e-6, abs=0)
    assert np.exp(-total[0]) == pytest.approx(left, rel=1e-6, abs=0)
    assert np.exp(log_hazard[0]) == pytest.approx(density / left, rel=1e-6, abs=0)


def _answers(model, values, question, by_table):
    known = model.given(values)._known
    layout, coef = known.lay_out()
    coef = coef + np.array([[0.0], [-0.1]])
    at = {} if model._spec.steps else {"volts": 1}
    population = population_of(layout, scenario(layout, None, at, None), None, coef, by_table)
    return question.measure([population]).values(coef), population.lot_average is not None


@pytest.mark.parametrize(
    ("family", "options", "values", "has_table"),
    [
        ("weibull", {"lag": 0.5, "shape": "1", "cure": True}, {"shape": 3, "cure": 0.05}, True),
        ("weibull", {"shape": "step"}, {"shape": [3, 2, 1]}, False),
        ("weibull", {"cumulative": "exposure", "shape": 2.5}, {}, True),
        ("exponential", {}, {}, True),
        ("lognormal", {"cumulative": "exposure", "lag": 0.5}, {"sigma": 0.4}, True),
        ("lognormal", {"sigma": "1"}, {"sigma": 0.4}, False),
        ("lognormal", {"steps": None, "sigma": 0.4}, {}, True),
    ],
)
def test_the_table_gives_the_sum_over_effects(family, options, values, has_table, monkeypatch):
    # The usual nodes are less exact than the table, in a late hazard.
    monkeypatch.setattr("bayes_crm.likelihood.lot_groups._steepness", lambda *_: 5.0)
    model = crm.Model(family, **({"steps": STEPS, "scale": LAW} | options))
    values = values | {"log_scale": [2, -0.5], "sd": 1.2}
    times = [0, 0.1, 2.2, 3, 40]
    asked = (
        questions.survival([*times, np.inf]),
        questions.hazard(times[1:]),
        questions.mean_life(1),
    )
    for question in (*asked, questions.quantile([1e-4, 0.5], 0.5)):
        quick, used = _answers(model, values, question, True)
        assert used == has_table
        assert quick == pytest.approx(_answers(model, values, question, False)[0], rel=1e-6)


@pytest.mark.parametrize(("shape", "sd"), [(3, 2), (0.7, 4), (12, 2), (2, 0.01)])
@pytest.mark.parametrize("level", ["scale", "rate"])
def test_the_mean_life_of_a_new_lot_has_its_closed_form(level, shape, sd):
    model = crm.Model(**{level: LAW})
    values = {"shape": shape, f"log_{level}": [0, 0], "sd": sd * (shape if level == "rate" else 1)}
    found, used = _answers(model, values, questions.mean_life(), True)
    assert used
    assert found[0] == pytest.approx(special.gamma(1 + 1 / shape) * np.exp(sd**2 / 2), rel=1e-6)
