"""Tables of fits: their numbers, their notes, their markup, and the kinds of their intervals."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayes_crm as crm
from bayes_crm.output import latex
from bayes_crm.output.typeset import with_error, with_limits
from tests.support import unwarned

TIMES = 100 * stats.weibull_min(2).ppf((np.arange(20) + 0.5) / 20) ** 1.1
DATA = {"time": TIMES, "event": 1}


@pytest.fixture(scope="module")
def fits():
    model = crm.Model()
    return {"mle": model.mle(DATA), "bayes": model.sample(DATA, seed=1)}


def cells(table):
    """Return the Markdown's cells, by row and heading."""
    lines = [x[2:-2].split(" | ") for x in table.to_markdown().splitlines() if x.startswith("|")]
    return {row[0]: dict(zip(lines[0], row, strict=True)) for row in lines[2:]}


def test_the_numbers_are_those_of_the_closed_form():
    fit = crm.Model("exponential").mle(DATA)
    table = crm.fit_table(E=fit, bootstrap=9, seed=1)
    rate = 1 / TIMES.mean()
    loglik = stats.expon(scale=1 / rate).logpdf(TIMES).sum()
    distance = stats.kstest(TIMES, stats.expon(scale=1 / rate).cdf).statistic
    p_value = fit.ks_test(9, seed=1).p_value
    expected = [rate, rate / np.sqrt(20), loglik, 2 - 2 * loglik, distance, p_value]
    assert table.to_frame().loc["E"].tolist() == pytest.approx(expected, rel=1e-4)
    assert cells(table)["E"]["rate"] == f"{rate:.4f} ({rate / np.sqrt(20):.4f})"
    assert f"${loglik:.2f}$" in table.to_latex()


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (2.4972, 0.4213, ("2.50", "0.42")),
        (3.2e-9, 1.04e-8, ("3.20e-09", "1.0e-08")),
        (1.234e21, 5e20, ("1.23e+21", "5.0e+20")),
        (1452.37, 0.52, ("1452.37", "0.52")),
        (-9.9996, 3, ("-10.0", "3.0")),
    ],
)
def test_digits(value, error, shown):
    assert with_error(value, error, 3) == shown


def test_a_narrow_interval_keeps_the_digits_that_tell_its_ends_apart():
    assert with_limits(1452.37, 1449.81, 1454.96) == "1452.4 (1449.8 to 1455)"
    assert with_limits(1452.37, 912.34, np.inf) == "1450 (912 to inf)"


def test_only_a_maximum_has_an_aic(fits):
    table = crm.fit_table(**fits, squares=crm.Model().least_squares(DATA))
    rows = cells(table)
    assert [row["AIC"] for row in rows.values()] == [f"{fits['mle'].aic:.2f}", "", ""]
    assert rows["bayes"]["Log-likelihood"] == ""
    assert "<sup>" in rows["squares"]["Log-likelihood"]
    assert table.to_frame().loc["bayes", ("se", "shape")] == pytest.approx(
        fits["bayes"].draws["shape"].std()
    )


def test_boundaries_fixed_values_warnings_and_other_data_are_marked():
    with unwarned():
        table = crm.fit_table(
            cure=crm.Model(cure=True).mle(DATA),
            known=crm.Model(fixed={"shape": 2}).mle({"time": TIMES[1:], "event": 1}),
        )
    cured, known = cells(table).values()
    assert re.fullmatch("0<sup>.</sup>", cured["cure"])
    assert (known["shape"], known["cure"]) == ("2 (fixed)", "")
    assert "Warning: " in str(table)
    assert known["Data"] == "set 2 (n = 19)"
    assert "different data cannot be compared" in table.to_latex()


def test_names_are_escaped(fits):
    name = r"[a]_b & 5% <i>|$\x"
    table = crm.fit_table(**{name: fits["mle"]})
    source = table.to_latex("R&D", "tab:a_b")
    assert r"{}[a]\_b \& 5\% \textless{}i\textgreater{}\textbar{}\$\textbackslash{}x &" in source
    assert "\\caption{R\\&D}\n\\label{tab:a_b}" in source
    assert r"| \[a\]\_b &amp; 5% &lt;i&gt;\|\$\\x |" in table.to_markdown()
    page = ElementTree.fromstring(table._repr_html_().replace("<br>", "<br/>"))
    assert page.find(".//td").text == name


def test_symbols_that_pdflatex_lacks_are_spelt_out():
    expected = r"$\Delta$$\lambda$\textsubscript{1} $\mu$m\textsuperscript{3} $\infty$ $A$ Müller"
    assert latex.escape("Δλ₁ \N{MICRO SIGN}m³ ∞ \N{GREEK CAPITAL LETTER ALPHA} Müller") == expected


def test_a_wide_table_is_split_into_panels_that_keep_every_number():
    numbers = [f"${k}.234567$" for k in range(10, 22)]  # with gaps, about 125 digits wide
    source = latex.table([["Model", *"abcdefghijkl"], ["Weibull", *numbers]], 1, ["A note."])
    rows = [line for line in source.splitlines() if line.startswith("Weibull")]
    assert [row.removesuffix(r" \\").split(" & ")[1:] for row in rows] == [numbers[:6], numbers[6:]]
    assert source.count("A note.") == 1


def test_every_known_value_is_shown_however_it_was_stated():
    model = crm.Model(steps=crm.Steps(at=[60, 100]), shape=2, rate="1")
    with unwarned():
        table = crm.fit_table(
            none=model.mle(DATA),
            one=model.replace(lag=10, rate="step").mle(DATA),
            each=model.replace(lag=(5, 20), rate="step").mle(DATA),
        )
    shown = [[row[k] for k in ("shape", "lag", r"lag\[2\]")] for row in cells(table).values()]
    assert shown == [
        ["2 (fixed)", "0 (fixed)", ""],
        ["2 (fixed)", "10 (fixed)", ""],
        ["2 (fixed)", "", "20 (fixed)"],
    ]


def test_what_is_not_a_fit_is_refused():
    with pytest.raises(crm.ModelError, match="a is not a fit"):
        crm.fit_table(a=crm.Model())


def test_estimates_side_by_side_name_their_intervals(fits):
    table = crm.compare_estimates(**fits, interval={"mle": "wald"})
    assert list(table) == [(a, b) for a in fits for b in ("estimate", "lower", "upper")]
    assert table["mle", "lower"].equals(fits["mle"].summary(interval="wald")["lower"])
    assert str(table.round(2)).splitlines()[-2:] == [
        "mle: 95% Wald confidence interval",
        "bayes: 95% HPD credible interval",
    ]
    table = crm.compare_estimates(**fits, interval="equal")
    assert table["bayes", "upper"].equals(fits["bayes"].summary(interval="equal")["upper"])
    assert "likelihood-ratio" in table.attrs["intervals"]["mle"]
    assert "equal-tailed" in table._repr_html_()
    assert list(crm.compare_estimates(interval=fits["mle"]).attrs["intervals"]) == ["interval"]
    for wrong in ("widest", {"mle": "hpd"}, {"other": "wald"}):
        with pytest.raises(crm.ModelError, match="interval"):
            crm.compare_estimates(**fits, interval=wrong)


def test_the_forest_plot_names_its_intervals(fits):
    methods = {"mle": "wald", "bayes": "equal"}
    ax = fits["mle"].plot_estimates(fits["bayes"], Figure().subplots(), interval=methods)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "MLE: 95% Wald confidence interval",
        "Bayes: 95% equal-tailed credible interval",
    ]
    row = fits["mle"].summary(interval="wald").loc["shape"]
    assert ax.texts[0].get_text() == "{estimate:.3g} ({lower:.3g} to {upper:.3g})".format(**row)
