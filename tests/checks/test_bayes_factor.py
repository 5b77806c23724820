"""Bayes factors, against integrals of the documented priors that are written apart from them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_crm as crm
from bayes_crm import cli
from bayes_crm.bayes.evidence import comparable
from bayes_crm.bayes.evidence.comparable import comparable_log_evidences, members_of
from bayes_crm.bayes.evidence.widths import with_width
from bayes_crm.bayes.priors.assignment import first_choices
from bayes_crm.bayes.priors.distributions import parse_prior
from bayes_crm.bayes.sample import draw_under
from bayes_crm.checks.bayes_factor import BayesFactor, _names
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.output.evidence_text import evidence_lines

pytestmark = pytest.mark.filterwarnings("ignore::bayes_crm.FitWarning")
SOLAR = crm.datasets.load("solar_lighting")[["time", "event"]]
TIME = SOLAR.time.to_numpy()
FAILED = SOLAR.event.to_numpy() == 1
STEPS = crm.Steps(at=[5], kelvin=[293, 353])
WEIBULL = crm.Model(steps=STEPS, shape="1")


def bind(model, data=SOLAR):
    return Likelihood.bind(model._spec, crm.read(data))


def factor(null, full, data=SOLAR):
    return BayesFactor(bind(null, data), bind(full, data), (1, 2))


def student(x, scale, centre=0.0):
    return stats.t.logpdf(x, 3, centre, scale)


def wide(log_scale, time=TIME):
    return stats.norm.logpdf(log_scale, np.log(time).mean(), 30)


def log_integral(function, *ranges, points=30):
    """Integrate exp(function) over a box. Its arguments end in an axis for the units."""
    nodes, weights = special.roots_legendre(points)
    axes = [low + (high - low) * (nodes + 1) / 2 for low, high in ranges]
    logs = sum(np.ix_(*(np.log(weights * (high - low) / 2) for low, high in ranges)))
    with np.errstate(all="ignore"):
        values = function(*(axis[..., None] for axis in np.ix_(*axes)))
    return special.logsumexp(np.nan_to_num(values[..., 0], nan=-np.inf) + logs)


def total(hazard, cumulative, failed=FAILED, cure=0.0):
    survival = np.exp(-cumulative)
    terms = np.where(failed, (1 - cure) * hazard * survival, cure + (1 - cure) * survival)
    return np.log(terms).sum(axis=-1, keepdims=True)


def risk(first, second, log_shape=0.0, later_log_shape=None, lag=0.0, cure=0.0):
    """Log of likelihood × the scales' priors, for Weibull steps with these log scales."""
    shapes = np.exp(log_shape), np.exp(log_shape if later_log_shape is None else later_log_shape)

    def curves(t, step):
        cumulative = (t / np.exp((first, second)[step])) ** shapes[step]
        return shapes[step] * cumulative / t, cumulative

    start = curves(5.0, 0)[0]
    inside = np.clip(TIME - 5, 0, lag)
    line = start + (curves(5.0 + lag, 1)[0] - start) * inside / (lag + 1e-300)
    hazard = np.where(
        TIME <= 5, curves(TIME, 0)[0], np.where(5 + lag > TIME, line, curves(TIME, 1)[0])
    )
    cumulative = curves(np.minimum(TIME, 5), 0)[1] + inside * (start + line) / 2
    cumulative = cumulative + curves(np.maximum(TIME, 5 + lag), 1)[1] - curves(5.0 + lag, 1)[1]
    return total(hazard, cumulative, cure=cure) + wide(first) + student(second - first, 2)


def by_hazard(first, level, log_shape, later_log_shape=None, **options):
    """The same, with the second scale given by log H at time 5.3, which straightens a ridge."""
    later = log_shape if later_log_shape is None else later_log_shape
    second = np.log(5.3) - (level - later) / np.exp(later)
    return risk(first, second, log_shape, later, **options) + student(log_shape, 1) - later


BOX = (1, 4.5), (0.8, 4), (-1.2, 1.2)  # the first log scale, the second level and the log shape


@pytest.fixture(scope="module")
def weibull():
    return log_integral(by_hazard, *BOX)


def assert_close(found, expected):
    assert found.se < 0.02
    assert found.log_value == pytest.approx(expected, abs=4 * found.se + 0.01)
    assert not found.warnings


def test_the_reference_lag_and_its_sensitivity():
    null = crm.Model("exponential", steps=STEPS, priors={"rate": "Gamma(1, 5)"})
    fits = [model.sample(SOLAR, seed=1) for model in (null, null.replace(lag="estimate"))]
    found = crm.bayes_factor(*fits)
    assert found.value == pytest.approx(0.0268, rel=0.04)
    assert found.probability == pytest.approx(found.value / (1 + found.value))
    table = found.sensitivity
    assert table.bayes_factor[[0.1, 0.25]].tolist() == pytest.approx([0.182, 0.099], rel=0.04)
    assert table.priors[2] == "lag: Uniform(0, 2)"
    assert crm.bayes_factor(*fits[::-1]).log_value == -found.log_value
    printed = " ".join(repr(found).split())
    assert "under the model with no lag as under the model with a lag, which is strong" in printed
    assert "the model with a lag is 0.03. Prior of lag: Uniform(0, 1)" in printed


def test_no_lag():
    def lagged(a, b, lag):
        return risk(a, b, lag=lag)

    box = (1, 3.5), (-3, 1)
    pieces = zip((0, 0.03, 0.1, 0.3), (0.03, 0.1, 0.3, 1), strict=True)
    full = special.logsumexp([log_integral(lagged, *box, piece) for piece in pieces])
    null = crm.Model("exponential", steps=STEPS)
    assert_close(factor(null, null.replace(lag="estimate")), full - log_integral(risk, *box))


def test_no_cure(weibull):
    def cured(a, b, s, cure):
        return by_hazard(a, b, s, cure=cure)

    found = factor(WEIBULL, WEIBULL.replace(cure=True))
    assert_close(found, log_integral(cured, *BOX, (0, 0.45), points=20) - weibull)
    assert found.priors == {"cure": "Beta(1, 1)"}


def test_equal_shapes(weibull):
    def unequal(a, b, s, later):
        return by_hazard(a, b, s, later) + student(later - s, 0.5)

    found = factor(WEIBULL, WEIBULL.replace(shape="step"))
    assert_close(found, log_integral(unequal, *BOX, (-2, 3), points=22) - weibull)
    assert list(found.priors) == ["shape[2]"]


def test_exponential(weibull):
    found = factor(crm.Model("exponential", steps=STEPS), WEIBULL)
    assert_close(found, weibull - log_integral(risk, (1, 3.5), (-2, 1)))


def test_risk_against_exposure_and_another_family(weibull):
    def lognormal(a, b, log_sigma):
        exposure = np.minimum(TIME, 5) / np.exp(a) + np.maximum(TIME - 5, 0) / np.exp(b)
        life = stats.lognorm(np.exp(log_sigma))
        log_density = life.logpdf(exposure) - np.where(TIME <= 5, a, b)
        data = np.where(FAILED, log_density, life.logsf(exposure)).sum(axis=-1, keepdims=True)
        return data + wide(a) + student(b - a, 2) + student(log_sigma, 1, 0.25)

    other = crm.Model("lognormal", steps=STEPS, cumulative="exposure")
    expected = log_integral(lognormal, (0.8, 4), (-4, 1), (-0.6, 1.4), points=36) - weibull
    assert_close(factor(WEIBULL, other), expected)


def test_the_linear_failure_rate():
    def linear(log_base, log_ratio):
        base = np.exp(log_base)
        slope = np.exp(log_ratio) * base**2
        data = total(base + slope * TIME, base * TIME + slope * TIME**2 / 2)
        return data + wide(-log_base) + student(log_ratio, 2.5)

    def exponential(a):
        return total(np.exp(-a), TIME / np.exp(a)) + wide(a)

    expected = log_integral(linear, (-20, -1), (-8, 38), points=400) - log_integral(
        exponential, (0, 3)
    )
    found = factor(crm.Model("exponential"), crm.Model("linear_failure_rate"))
    assert found.log_value == pytest.approx(expected, abs=4 * found.se + 0.01)


@pytest.fixture(scope="module")
def units():
    rng = np.random.default_rng(3)
    x = np.repeat([1.0, 2.0, 5.0], 8)
    time = 10 * rng.weibull(2, 24) / x**0.4
    return pd.DataFrame({"time": time, "event": 1, "x": x, "age": x + rng.normal(0, 1, 24)})


def regression(units, *terms, points=30):
    """The log evidence of a Weibull's log scale, with its terms made orthonormal in this order."""
    time = units.time.to_numpy()
    design = np.linalg.qr(np.column_stack([np.ones(24), *terms]))[0].T[1:] * np.sqrt(24)

    def density(a, log_shape, *slopes):
        log_scale = a + sum(b * term for b, term in zip(slopes, design, strict=True))
        cumulative = (time / np.exp(log_scale)) ** np.exp(log_shape)
        data = total(np.exp(log_shape) * cumulative / time, cumulative, True)
        return data + wide(a, time) + student(log_shape, 1) + sum(student(b, 1) for b in slopes)

    return log_integral(
        density, (1.1, 2.7), (-0.3, 1.5), *[(-0.8, 0.8)] * len(terms), points=points
    )


def test_no_covariate_and_one_law_against_another(units):
    power = regression(units, np.log(units.x))
    law = crm.Model(scale="log(x)")
    assert_close(factor(crm.Model(), law, units), power - regression(units))
    assert_close(factor(crm.Model(rate="x"), law, units), power - regression(units, units.x))


def test_an_added_covariate_leaves_the_prior_of_a_shared_one(units):
    expected = regression(units, units.x, units.age, points=22) - regression(units, units.x)
    found = factor(crm.Model(scale="x"), crm.Model(scale="age + x"), units)
    assert_close(found, expected)
    assert list(found.priors) == ["log_scale[age]"]


def test_lots_in_the_rate_and_in_the_scale_are_one_model(units):
    data = units.assign(lot=np.arange(24) // 4)
    found = factor(crm.Model(scale="1 + (1|lot)"), crm.Model(rate="1 + (1|lot)"), data)
    assert_close(found, 0)
    assert "equally probable" in found.conclusion


def test_a_run_that_has_not_converged_is_repeated_with_more_draws(monkeypatch):
    sizes = []

    def first_run_stuck(*arguments, **options):
        coef, statistics = draw_under(*arguments, **options)
        sizes.append(coef.shape[1])
        if len(sizes) == 1:
            coef[0] += 1
        return coef, statistics

    monkeypatch.setattr(comparable, "draw_under", first_run_stuck)
    (found,) = comparable_log_evidences([bind(crm.Model("exponential"))], [1])
    expected = log_integral(lambda a: total(np.exp(-a), TIME / np.exp(a)) + wide(a), (0, 3))
    assert sizes == [400, 1600]
    assert found.value == pytest.approx(expected, abs=0.02)
    assert not found.warnings


def test_shared_vague_priors_are_kept_with_a_warning():
    null = crm.Model("exponential", steps=STEPS, priors="vague")
    found = factor(null, null.replace(cure=True))
    assert found.shared_priors["rate[2]"] == "Gamma(0.0001, 0.0001)"
    assert "share vague priors" in found.warnings[-1]


def test_it_is_free_of_the_time_unit_and_of_the_form():
    full = WEIBULL.replace(shape="step", lag="estimate")
    found = factor(WEIBULL, full)
    seconds = crm.Steps(at=[5 * 3.6e5])
    models = (model.replace(steps=seconds, scale="step") for model in (WEIBULL, full))
    again = factor(*models, SOLAR.assign(time=TIME * 3.6e5))
    assert again.log_value == pytest.approx(found.log_value, abs=4 * np.hypot(found.se, again.se))


@pytest.mark.parametrize("cumulative", ["risk", "exposure"])
@pytest.mark.parametrize("form", ["rate", "scale"])
def test_the_priors_are_on_the_quantities_that_they_name(form, cumulative):
    likelihood = bind(WEIBULL.replace(cumulative=cumulative, **{form: "step"}))
    contrasts = members_of([likelihood], [1])[0].priors.contrasts
    log_scales = np.array([2.0, 0.5])
    coef = np.append(0.7, log_scales * (1 if form == "scale" else -np.exp(0.7)))
    working = likelihood.coordinates.reparameterization.working(NUMPY, coef)
    found = np.abs(contrasts.apply(NUMPY, working)[0])
    assert found == pytest.approx([0.7, 2 - np.log(TIME).mean(), 1.5])


def test_a_prior_stated_in_one_model_serves_both():
    stated = WEIBULL.replace(priors={"shape": "Gamma(2, 1)"})
    null, full = members_of([bind(stated), bind(WEIBULL.replace(cure=True))], [1, 1])
    assert full.priors.texts() == null.priors.texts() | {"cure": "Beta(1, 1)"}
    assert full.priors.texts()["shape"] == "Gamma(2, 1)"


def test_a_prior_is_not_lent_to_another_parameter_of_the_same_name(units):
    stated = crm.Model(scale="log(x)", priors={"log_scale[Intercept]": "Normal(2, 1)"})
    for other in ("x", "log(x) + age"):  # whose intercepts are the log scale at other points
        with pytest.raises(crm.ModelError, match="wide default prior"):
            factor(stated, crm.Model(scale=other), units)
    same_law = members_of(
        [bind(m, units) for m in (stated, crm.Model(scale="log(x)", shape=2))], [1, 1]
    )
    assert same_law[1].priors.texts()["log_scale[Intercept]"] == "Normal(2, 1)"
    linear = WEIBULL.replace(lag="estimate", priors={"lag": "Uniform(0, 0.5)"})
    fading = WEIBULL.replace(lag="estimate", bridge="exponential")
    assert (
        members_of([bind(linear), bind(fading)], [1, 1])[1].priors.texts()["lag"] == "Gamma(1, 4)"
    )


def test_a_stated_prior_is_weighed_against_the_default():
    def weibull(a, log_shape):
        cumulative = (TIME / np.exp(a)) ** np.exp(log_shape)
        return total(np.exp(log_shape) * cumulative / TIME, cumulative) + wide(a)

    box = (1, 2.2), (-0.2, 1.4)
    by_default = log_integral(lambda a, s: weibull(a, s) + student(s, 1), *box)
    as_stated = log_integral(lambda a, s: weibull(a, s) + stats.norm.logpdf(s, 0, 0.1), *box)
    stated = crm.Model(priors={"shape": "LogNormal(0, 0.1)"})
    assert_close(factor(stated, crm.Model()), by_default - as_stated)
    # In an average, each member keeps its own prior whatever the other members are.
    models = stated, crm.Model(), crm.Model("exponential")
    first, second, _ = comparable_log_evidences(list(map(bind, models)), [1, 2, 3])
    assert [first.value, second.value] == pytest.approx([as_stated, by_default], abs=0.05)


def test_less_than_one_borrowed_failure_leaves_the_factor_arbitrary():
    options = {"earlier": {"time": [2.5, 7.0], "event": 1}, "draws": 50, "seed": 1}
    little, half, whole = (
        crm.Model("exponential").sample(SOLAR, earlier_weight=weight, **options)
        for weight in (1e-4, 0.5, 1)
    )
    with pytest.raises(crm.ModelError, match="less than one failure"):
        crm.bayes_factor(little, whole)
    assert members_of([fit._record.likelihood for fit in (half, whole)], [1, 1])


def test_an_estimated_term_is_named_apart_from_a_known_one():
    known, free = (
        WEIBULL.replace(lag=a, cure=b)._spec for a, b in ((0.1, 0.1), ("estimate", True))
    )
    assert _names(known, free) == (
        "the model with lag=0.1 and cure=0.1",
        "the model with an estimated lag and an estimated cure fraction",
    )


@pytest.mark.parametrize(
    ("null", "full", "reason"),
    [
        ({"priors": "vague"}, {"priors": "vague", "shape": "step"}, "shape[2] is vague"),
        ({"shape": 1}, {"priors": {"shape": "Gamma(0.001, 0.001)"}}, "shape is vague"),
        ({"rate": "1"}, {"rate": "kelvin", "priors": "vague"}, "log_rate[kelvin] is vague"),
        ({"rate": 0.1}, {}, "wide default prior"),
        ({"priors": {"rate": "Gamma(1, 5)"}}, {"family": "lognormal", "shape": None}, "wide"),
    ],
)
def test_an_arbitrary_factor_is_refused(null, full, reason):
    found = comparable_log_evidences([bind(WEIBULL.replace(**c)) for c in (null, full)], [1, 1])
    assert reason in found
    assert "arbitrary" in found


def test_it_needs_posteriors_of_the_same_data():
    posterior = WEIBULL.sample(SOLAR, draws=100, seed=1)
    with pytest.raises(crm.ModelError, match="nested_test"):
        crm.bayes_factor(WEIBULL.mle(SOLAR), posterior)
    with pytest.raises(crm.ModelError, match="different data"):
        crm.bayes_factor(WEIBULL.sample(SOLAR[1:], draws=100, seed=1), posterior)


@pytest.mark.parametrize(
    ("text", "narrower"),
    [
        ("Uniform(0, 0.8)", "Uniform(0, 0.4)"),
        ("Uniform(0.2, 0.6)", "Uniform(0.3, 0.5)"),
        ("Beta(1, 1)", "Beta(1, 3)"),
        ("Beta(2, 6)", "Beta(8, 24)"),
        ("Exponential(5)", "Exponential(10)"),
        ("LogNormal(-2, 1)", "LogNormal(-2, 0.5)"),
    ],
)
def test_a_prior_of_half_the_width(text, narrower):
    likelihood = bind(WEIBULL.replace(cure=True, priors={"cure": text}))
    found = with_width(first_choices(likelihood).each[-1], likelihood.layout.block("cure"), 0.5)
    assert found.prior.arguments == pytest.approx(parse_prior("cure", narrower).arguments)


def test_the_command_and_its_report_give_the_evidence(tmp_path, capsys):
    SOLAR.to_csv(tmp_path / "solar.csv", index=False)
    flags = "--family exponential --change-at 5 --lag estimate --cure --seed 1 --no-plot --quiet"
    files = ["--json", str(tmp_path / "fit.json"), "--report", str(tmp_path / "fit.html")]
    prior = ["--prior", "lag=Uniform(0, 0.5)"]
    cli.main(["fit", str(tmp_path / "solar.csv"), *flags.split(), *prior, *files])
    evidence = json.loads((tmp_path / "fit.json").read_text())["evidence"]
    full = crm.Model("exponential", steps=STEPS, lag="estimate", cure=True)
    expected = factor(full.replace(lag=0), full.replace(priors={"lag": "Uniform(0, 0.5)"}))
    assert evidence["lag"]["bayes_factor"] == pytest.approx(expected.value, rel=0.06)
    for text in (capsys.readouterr().out, (tmp_path / "fit.html").read_text("utf-8")):
        words = " ".join(text.split())
        assert "Prior of lag: Uniform(0, 0.5)." in words
        assert "the probability of the model with a cure fraction is" in words


def test_a_refusal_does_not_break_a_report():
    model = crm.Model("exponential", cure=True, priors={"cure": "Gamma(0.01, 1)"})
    (line,) = evidence_lines([model.sample(SOLAR, draws=100, seed=1)._record])
    assert line.startswith("There is no Bayes factor for the cure. The prior of cure is vague")


def test_a_report_gives_the_evidence_for_cure_with_a_fixed_slope():
    model = crm.Model("exponential", cure="x", fixed={"logit_cure[x]": 0.5})
    posterior = model.sample(SOLAR.assign(x=np.arange(len(SOLAR)) % 2), draws=50, seed=1)
    (line,) = evidence_lines([posterior._record])
    assert "under the model with no cure" in line
