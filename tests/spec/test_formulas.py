"""A formula is fitted as it was meant, or the user is told."""

import pickle

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_crm as crm
from tests.support import ROOT, assert_printed, unwarned, warned

CASES = ROOT / "tests" / "data" / "cases"
SAVED = ROOT / "tests" / "fixtures" / "format_1_formulas"


def film():
    pet = crm.datasets.load("pet_film")
    return pet.assign(mm=np.resize([1, 1.2, 1.5], 44), lot=np.resize(["a", "b"], 44))


def loglik_of_columns(data, *columns):
    """Fit columns that were worked out beforehand, so that no formula needs reading."""
    named = {f"x{i}": column for i, column in enumerate(columns)}
    return crm.Model(scale=" + ".join(named)).mle(data.assign(**named)).loglik


@pytest.mark.parametrize(
    ("formula", "printed"),
    [("1/kv", "-217.34"), ("kv + kv**2", "-223.53"), ("kv + kv^2", "-223.53")],
)
def test_reference_values(pet, formula, printed):
    assert_printed(crm.Model(scale=formula).mle(pet).loglik, printed)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("11605 / kv", lambda d: [1 / d.kv]),
        ("1e3/kv", lambda d: [1 / d.kv]),
        ("-1/kv", lambda d: [1 / d.kv]),
        ("kv**-1", lambda d: [1 / d.kv]),
        ("kv^(1/2)", lambda d: [d.kv**0.5]),
        ("log(kv)^2", lambda d: [np.log(d.kv) ** 2]),
        ("I(kv^3)", lambda d: [d.kv**3]),
        ("2**mm", lambda d: [2**d.mm]),
        ("1/(kv - 4)", lambda d: [1 / (d.kv - 4)]),
        ("kv/(mm + 1)", lambda d: [d.kv / (d.mm + 1)]),
        ("kv/mm**2", lambda d: [d.kv / d.mm**2]),
        ("(kv/mm)**2", lambda d: [(d.kv / d.mm) ** 2]),
        ("(kv - 1)**2", lambda d: [(d.kv - 1) ** 2]),
        ("(kv + 1)**2", lambda d: [(d.kv + 1) ** 2]),
        ("(kv - mm)", lambda d: [d.kv - d.mm]),
        ("(kv - 7):mm", lambda d: [(d.kv - 7) * d.mm]),
        ("kv + kv:kv", lambda d: [d.kv, d.kv**2]),
        ("kv + kv*kv", lambda d: [d.kv, d.kv**2]),
        ("1/kv + log(mm)", lambda d: [1 / d.kv, np.log(d.mm)]),
        ("(1/kv)*mm", lambda d: [1 / d.kv, d.mm, d.mm / d.kv]),
    ],
)
def test_arithmetic_is_done(formula, columns):
    data = film()
    expected = loglik_of_columns(data, *columns(data))
    assert crm.Model(scale=formula).mle(data).loglik == pytest.approx(expected, abs=1e-6)


def test_constants_keep_their_size():
    slopes = [crm.Model(scale=f).mle(film()).params.iloc[-1] for f in ("kv", "kv/1000", "-kv")]
    assert slopes[1:] == pytest.approx([1000 * slopes[0], -slopes[0]])


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("log(kv) - 4.76", "log(kv - 4.76)"),
        ("kv + 273.15", "I(kv + 273.15)"),
        ("kv - mm", "I(kv - mm)"),
        ("kv - kv**2", "I(kv - kv**2)"),
        ("1 - kv", "I(1 - kv)"),
        ("kv*(kv + mm)", "kv + I(kv**2)"),
        ("C(kv, base=7)", "C(kv, Treatment(7))"),
        ("C(kv, [7, 5])", "C(kv, Treatment(7))"),
    ],
)
def test_a_refusal_shows_what_to_type(formula, advice):
    with pytest.raises(crm.ModelError) as refusal:
        crm.Model(scale=formula).mle(film())
    assert advice in str(refusal.value)
    assert np.isfinite(crm.Model(scale=advice).mle(film()).loglik)


@pytest.mark.parametrize(
    ("formula", "message", "same"),
    [
        ("kv/mm", r"nesting.*I\(kv/mm\)", "kv + kv:mm"),
        ("kv*kv", r"read as kv \+ I\(kv\*\*2\)", "kv + I(kv**2)"),
        ("(kv + mm)**2", "no powers", "kv*mm"),
        ("1/kv*mm", "their interaction", "I(1/kv)*mm"),
        ("log(kv) - 1", "no intercept", "0 + log(kv)"),
    ],
)
def test_two_readings_are_told_apart(formula, message, same):
    with warned(message):
        fit = crm.Model(scale=formula).mle(film())
    assert fit.loglik == pytest.approx(crm.Model(scale=same).mle(film()).loglik)


@pytest.mark.parametrize(
    "formula",
    [
        *("lot/kv", "kv %in% lot", "lot - 1", "kv*mm*lot - kv:mm:lot", "(kv + lot)**2", "2:kv"),
        *("0 + C(mm):log(kv)", "C(mm, Sum)*kv", "poly(kv, 2):lot", "{kv*2}", "log(`kv`)", "`kv`"),
    ],
)
def test_wilkinsons_notation_keeps_its_meaning(formula):
    data = film()
    expected = model_matrix(formula, data, context={"log": np.log})
    with unwarned():
        fit = crm.Model(scale=formula).mle(data)
    assert list(fit.params.index[1:]) == [f"log_scale[{name}]" for name in expected.columns]
    median = np.exp(expected @ fit.params.iloc[1:].to_numpy()) * np.log(2) ** (
        1 / fit.params.iloc[0]
    )
    at = data[[name for name in ("kv", "mm", "lot") if name in formula]]
    assert fit.model.given(fit.params, data).quantile(0.5, at=at) == pytest.approx(median)


def test_a_printed_fit_spells_out_its_terms():
    assert "scale = 'kv*mm' has the terms kv + mm + kv:mm" in repr(
        crm.Model(scale="kv*mm").mle(film())
    )


@pytest.mark.parametrize("levels", ["[5, 7, 10]", "['5', '7', '10', '15']"])
def test_no_level_is_merged(pet, levels):
    with pytest.raises(crm.DataError, match=r"leaves out kv = .*15.*\[5, 7, 10, 15\]"):
        crm.Model(scale=f"C(kv, levels={levels})").mle(pet)


def test_levels_may_be_negative(pet):
    fit = crm.Model(scale="C(kv, levels=[5, -5, -3, 0])").mle(pet.assign(kv=pet["kv"] - 10))
    assert fit.loglik == pytest.approx(crm.Model(scale="C(kv)").mle(pet).loglik)


LEAVES = st.sampled_from(["kv", "mm", "log(kv)"])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.builds("{}({})".format, st.sampled_from(["center", "scale", "standardize"]), inner),
        st.builds("({} {} {})".format, inner, st.sampled_from("+*"), inner),
        st.builds("({0} * {0})".format, inner),
    ),
    max_leaves=4,
)
TERMS = st.one_of(
    st.builds("I({})".format, EXPRESSIONS),
    st.builds("I({0} * {0}):lot".format, EXPRESSIONS),
    st.builds("poly({}, 2)".format, EXPRESSIONS),
    st.builds("bs({}, df=4)".format, EXPRESSIONS),
    st.sampled_from(["C(lot, Sum)", "I(kv > 7)"]),
)


@settings(max_examples=60)
@given(st.lists(TERMS, min_size=1, max_size=2), st.sets(st.integers(0, 43), min_size=1, max_size=3))
def test_a_row_s_prediction_ignores_the_other_rows(terms, rows):
    data, formula = film(), " + ".join(terms)
    size = model_matrix(formula, data, context={"log": np.log}).shape[1]
    slopes = np.random.default_rng(0).uniform(1e-9, 2e-9, size)
    truth = crm.Model("exponential", scale=formula).given({"log_scale": slopes}, data)
    # The likelihood lays out the rows that it is given together, as a fit's answers do.
    units = data.iloc[sorted(rows)].assign(time=1e9, event=0)
    alone = [truth.loglik(units.iloc[[i]]) for i in range(len(units))]
    others = data.assign(time=1e9, event=0)
    together = truth.loglik(pd.concat([others, units])) - truth.loglik(others)
    assert together == pytest.approx(sum(alone), rel=1e-12, abs=1e-3)


def test_copies_of_a_call_predict_as_the_plain_square(pet):
    fits = [
        crm.Model(scale=formula).mle(pet)
        for formula in ("center(kv) + I(center(kv)*center(kv))", "kv + I(kv**2)")
    ]
    first, second = (fit.quantile(0.5, at={"kv": [7, 10]})["estimate"] for fit in fits)
    assert first.to_numpy() == pytest.approx(second, rel=1e-5)


@pytest.mark.parametrize("name", ["class", "yield", "I", "C", "log", "scale", "np", "a.b", "2x"])
def test_any_name_can_be_a_column(pet, name):
    data = pet.rename(columns={"kv": name})
    for formula in ("C({})", "I(1/log({}))", "1/{}", "{} + center(log({}))"):
        found = crm.Model(scale=formula.replace("{}", f"`{name}`")).mle(data)
        expected = crm.Model(scale=formula.replace("{}", "kv")).mle(pet)
        assert found.loglik == pytest.approx(expected.loglik)


def test_a_spline_says_where_it_ends(pet):
    with pytest.raises(crm.ModelError, match=r"spline.*\(5 to 15\).*Ask within"):
        crm.Model(scale="bs(kv, df=3)").mle(pet).survival(10, at={"kv": 4})


@pytest.mark.parametrize(
    "name", ["temp_C", "Celsius", "TempC", "T (°C)", "degc", "Tj [C]", "oven ℃", "temp_F", "oven"]
)
def test_a_hot_test_in_celsius(name):
    data = crm.read(CASES / "hot_celsius.csv").rename(columns={"temp_C": name})
    with warned("looks like (Celsius|Fahrenheit)"):
        crm.Model(scale=f"arrhenius(`{name}`)").mle(data)
    assert_printed(
        crm.Model(scale=f"arrhenius(`{name}` + 273.15)").mle(data).params.iloc[-1], "1.044"
    )


def test_other_slips_of_temperature():
    data = crm.read(CASES / "hot_celsius.csv")
    data["kelvin"] = data["temp_C"] + 273.15
    with warned("looks like Celsius"):
        crm.Model(scale="1/temp_C").mle(data)
    with warned("kelvin already"):
        crm.Model(scale="arrhenius(kelvin + 273.15)").mle(data)
    fits = [crm.Model(scale=f).mle(data) for f in ("1/kelvin", "1/(temp_C + 273.15)")]
    assert fits[0].loglik == pytest.approx(fits[1].loglik)
    assert not crm.Model(scale="arrhenius(T_K)").mle(data.assign(T_K=data["temp_C"])).warnings


@pytest.mark.filterwarnings("ignore:::formulaic")
@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_saved_fit_stays_the_model_that_it_was(path, tmp_path, pet):
    with warned("keeps that reading|merges them"):
        fit = crm.load(path)
    assert fit.warnings
    fit.save(tmp_path / "again.nc")
    for again in (fit, crm.load(tmp_path / "again.nc"), pickle.loads(pickle.dumps(fit))):
        with unwarned():
            assert again.model.given(again.params, pet).loglik(pet) == pytest.approx(fit.loglik)
