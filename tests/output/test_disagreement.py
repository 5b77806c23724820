"""The remark that MLE and Bayes disagree."""

import json

import pandas as pd
import pytest

import bayes_crm as crm
from bayes_crm.answers.in_use import Answer, Inquiry, answer
from bayes_crm.cli import main
from bayes_crm.output.disagreement import disagreements
from tests.support import CASES, OVENS, ovens, unwarned

INF = float("inf")


def both(model, data, **sampling):
    with unwarned():
        return [model.mle(data)._record, model.sample(data, **sampling)._record]


def remarks(fits, inquiry):
    return disagreements(fits, [answer(fit, inquiry) for fit in fits], inquiry)


@pytest.fixture(scope="module")
def agreeing():
    return both(OVENS, ovens(120), seed=1)


@pytest.mark.parametrize(
    ("quantity", "mle", "bayes", "words"),
    [
        ("life", (100, 50, INF), (110, 60, INF), None),
        (
            "life",
            (821, 133, INF),
            (5000, 869, INF),
            "133 by MLE and 869 by Bayes (a factor of 6.53",
        ),
        ("life", (100, 50, INF), (400, 200, INF), "beyond the posterior's 95% lower bound, 200"),
        ("life", (400, 200, INF), (100, 50, INF), "beyond the MLE's 95% lower bound, 200"),
        ("life", (100, 0, INF), (100, 50, INF), "0 by MLE and 50 by Bayes."),
        ("life", (INF, 50, INF), (INF, 55, INF), None),
        ("life", (100, 100, INF), (100 + 1e-9, 100 + 1e-9, INF), None),
        ("reliability", (0.999, 0.9, 1), (0.999, 0.998, 1), "0.9 by MLE and 0.998 by Bayes"),
        ("reliability", (1, 1, 1), (1 - 1e-13, 1 - 1e-12, 1), None),
    ],
)
def test_what_counts_as_disagreement(agreeing, quantity, mle, bayes, words):
    columns = ["quantity", "estimate", "lower", "upper"]
    answers = [Answer(pd.DataFrame([(quantity, *x)], ["X"], columns), []) for x in (mle, bayes)]
    found = disagreements(agreeing, answers, Inquiry(side="lower"))
    assert found == [] if words is None else words in found[0]


@pytest.mark.parametrize("prob", [0.1, 0.95, 0.9999])
def test_fits_that_agree_have_no_remark(agreeing, prob):
    assert remarks(agreeing, Inquiry(prob=prob)) == []
    assert remarks(agreeing, Inquiry({"kelvin": 400}, mission=20000, prob=prob)) == []


def test_few_draws_do_not_cause_a_remark():
    for seed in range(5):
        fits = both(OVENS, ovens(120), draws=10, chains=1, seed=seed)
        assert remarks(fits, Inquiry()) == []


def test_parameters_are_compared_if_no_answer_is_asked_for(agreeing):
    fits = both(OVENS.replace(priors={"shape": "Between(1, 1.2)"}), ovens(120), seed=1)
    (remark,) = remarks(fits, Inquiry())
    assert f"shape is {OVENS.mle(ovens(120)).params['shape']:.4g} by MLE" in remark
    assert "uses your prior for shape" in remark
    assert "state a prior" not in remark
    assert remarks([agreeing[0], fits[1]], Inquiry()) == [remark]


def test_different_models_are_not_compared(agreeing):
    other = crm.Model("exponential", scale="arrhenius(kelvin)").mle(ovens(120))._record
    assert remarks([other, agreeing[1]], Inquiry(life=0.01)) == []


def test_the_text_the_json_and_the_report_give_one_remark(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_crm.output.report._draw", lambda *_: {})  # pictures take seconds
    monkeypatch.setattr("bayes_crm.output.report._checks", lambda _: ([], None))
    flags = (
        "--time Hours --change-at 500 750 --stress kelvin=358.15,378.15,398.15 --seed 1 --no-plot "
        "--cumulative exposure --scale arrhenius(kelvin) --use kelvin=328.15 --life 0.1 --quiet "
        "--side lower --prior log_scale[arrhenius(kelvin)]=Between(0.7,0.9)"
    )
    files = ["--json", str(tmp_path / "fit.json"), "--report", str(tmp_path / "fit.html")]
    assert main(["fit", str(CASES / "three_steps.csv"), *flags.split(), *files]) == 0
    (remark,) = json.loads((tmp_path / "fit.json").read_text())["warnings"]
    assert remark.startswith("MLE and Bayes disagree. The estimate of B10 life is 821.5 by MLE")
    assert remark in " ".join(capsys.readouterr().out.split())
    assert remark.partition(":")[0] in (tmp_path / "fit.html").read_text(encoding="utf-8")
