"""Several families in the command, in a model file and in a report."""

import json

import pytest

import bayes_crm as crm
from bayes_crm.answers.in_use import Inquiry
from bayes_crm.cli import main
from bayes_crm.estimation import fitting
from bayes_crm.output import report
from bayes_crm.output.family_text import under_other_families
from bayes_crm.spec.other_family import in_family

pytestmark = pytest.mark.filterwarnings("ignore::bayes_crm.FitWarning")

LAW = crm.Model(scale="log(kv)")
QUICK = ["--method", "mle", "--no-plot", "--quiet", "--life", "0.1", "--side", "lower"]


@pytest.fixture
def known(oil, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    oil.dropna().to_csv("oil.csv", index=False)
    return oil.dropna()


def test_a_model_file_takes_several_families(known, tmp_path, capsys):
    (tmp_path / "m.toml").write_text(
        'model = {family = ["weibull", "lognormal"], scale = "log(kv)"}'
    )
    assert main(["fit", "m.toml", "--data", "oil.csv", "--use", "kv=20", "--json", *QUICK]) == 0
    found = json.loads(capsys.readouterr().out)["families"]["mle"]
    average = crm.average_models(known, weibull=LAW, lognormal=LAW.replace(family="lognormal"))
    table = average.by_member.quantile(0.1, at={"kv": 20}, side="lower").set_index("model")
    assert found["weights"] == pytest.approx(average.weights.to_dict())
    lower = {name: rows[0]["lower"] for name, rows in found["rows"].items()}
    assert lower == pytest.approx(table["lower"].to_dict())
    with pytest.raises(crm.ModelError, match="one family"):
        crm.Model.from_file("m.toml")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["weibull,lognormal", "--shape", "2"], "The fixed shape would mean something else"),
        (["weibull,loglogistic", "--prior", "shape=Gamma(2, 1)"], "The prior of shape"),
        (["weibull,weibull"], "each only once"),
        (["weibull,lognormol"], "Did you mean 'lognormal'"),
    ],
)
def test_families_that_cannot_be_combined(known, capsys, flags, words):
    assert main(["fit", "oil.csv", "--family", *flags, *QUICK]) == 1
    assert words in capsys.readouterr().err


def test_formulas_go_to_the_other_family_s_parameters():
    steps = crm.Steps(at=[5], volts=[1, 2])
    spec = crm.Model(steps=steps, rate="volts", shape="1", lag=1, cure=True)._spec
    shared = {"steps": steps, "lag": 1, "cure": True}
    for family, formulas in {
        "lognormal": {"sigma": "1", "scale": "volts"},
        "exponential": {"rate": "volts"},
        "linear_failure_rate": {"base": "volts", "slope": "volts"},
    }.items():
        assert crm.Model(**in_family(spec, family)) == crm.Model(family, **shared, **formulas)


def test_only_a_report_that_extrapolates_tries_other_families(known, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_picture", lambda draw, height: "")
    fit = LAW.mle(known)
    fit.report("far.html", False, use={"kv": 20}, life=0.1, side="lower")
    fit.report("near.html", False, use={"kv": 34}, life=0.1, side="lower")
    other = LAW.replace(family="lognormal").mle(known).quantile(0.1, at={"kv": 20}, side="lower")
    assert f"at least {other['lower'][0]:.4g}" in (tmp_path / "far.html").read_text("utf-8")
    assert "lognormal" not in (tmp_path / "near.html").read_text("utf-8")


def test_a_report_of_several_families_says_whose_its_first_answer_is(known, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_picture", lambda draw, height: "")
    flags = ["--family", "lognormal,weibull", "--interval", "envelope", "--report", "r.html"]
    assert main(["fit", "oil.csv", *flags, *QUICK]) == 0
    opening = (tmp_path / "r.html").read_text("utf-8").partition("<h2>Warnings")[0]
    assert "the lognormal family alone" in opening
    assert "quote the envelope" in opening


def test_other_families_say_that_they_leave_out_the_priors(known):
    stated = LAW.replace(priors={"shape": "Gamma(2, 2)"}).sample(known, draws=50, seed=1)
    section = under_other_families([stated._record], Inquiry({"kv": 20}, 0.1, side="lower"))
    assert "do not use your priors" in section.key[-1]


def test_a_failed_side_fit_is_only_mentioned(known, monkeypatch):
    record = LAW.mle(known)._record
    fit = fitting.fit

    def failing(spec, *arguments):
        if spec.family == "lognormal":
            raise FloatingPointError("overflow")
        return fit(spec, *arguments)

    monkeypatch.setattr(fitting, "fit", failing)
    section = under_other_families([record], Inquiry({"kv": 20}, 0.1, side="lower"))
    assert list(section.table) == ["weibull", "loglogistic"]
    assert "The lognormal family gave no answer: overflow" in section.key
