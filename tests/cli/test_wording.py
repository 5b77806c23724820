"""What the command and the report say: in flags, each warning once, and readable reliabilities."""

import html
import re

import pandas as pd
import pytest

from bayes_crm.cli import main
from bayes_crm.cli.arguments import make_parser
from bayes_crm.cli.wording import in_command_terms, options_with_flags
from bayes_crm.output.answer_text import cell
from bayes_crm.output.warning_text import each_once


def translated(message, command="fit test.csv"):
    return in_command_terms(message, options_with_flags(make_parser().parse_args(command.split())))


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("shape='1'", "--shape 1"),
        ("Model(shape=2)", "--shape 2"),
        ("Model(shape=1)", "--shape 1.0"),
        ("scale='log(volts) + (1|lot)'", "--scale 'log(volts) + (1|lot)'"),
        ("priors={'sd': 'Between(0.1, 0.5)'}", "--prior 'sd=Between(0.1, 0.5)'"),
        ("at={'volts': 2}", "--use volts=2"),
        ("target_accept=0.999", "--target-accept 0.999"),
        ("event='Status', failed=0 to read()", "--event Status --failed 0"),
        ("event=True", "--all-failed"),
        ("failed=['F', 'X']", "--failed F --failed X"),
        ("model.sample(data)", "--method bayes"),
    ],
)
def test_advice_is_given_as_flags(python, flags):
    assert translated(f"The fit's remedy is {python}.") == f"The fit's remedy is {flags}."


def test_what_is_no_flag_is_left_alone():
    for message in ("The column 'time=5'", "B10 at volts=2", "Ramps(time=[0, 9], rate=[1, 2])"):
        assert translated(message) == message
    assert (
        translated("Give failed=, use= or end=.", "plan m.toml") == "Give failed=, use= or --end."
    )
    assert translated("Name it with time=.", "fit m.toml") == "Name it with time=."


def test_a_shared_finding_is_said_once_and_nothing_is_lost():
    mle = ["Few: 3 of 9. Add data.", "Same. Yes.", "Empty: step 1.", "Empty: step 2."]
    bayes = ["Same. Yes.", "Few: 4 of 9. Add data.", "Same. Yes."]
    assert each_once(["MLE", "Bayes"], [mle, bayes]) == [
        "MLE and Bayes: Few. (MLE: 3 of 9.) (Bayes: 4 of 9.) Add data.",
        "MLE and Bayes: Same. Yes.",
        "MLE: Empty: step 1.",
        "MLE: Empty: step 2.",
    ]


@pytest.mark.parametrize(
    ("limits", "side", "shown"),
    [
        ((0.5, 1.467e-256, 0.99999), "both", "0.5 (<0.000001 to 0.99999)"),
        ((1.0, 1 - 1e-12, 1.0), "lower", ">0.999999999 (at least 0.999999999)"),
        ((1e-9, 1e-30, 1.0), "lower", "<0.000001 (at least 0)"),
        ((0.0, 0.0, 1e-30), "upper", "<0.000001 (at most 0.000001)"),
    ],
)
def test_extreme_reliabilities(limits, side, shown):
    row = dict(zip(("estimate", "lower", "upper"), limits, strict=True))
    assert cell(pd.Series(row | {"quantity": "reliability", "extrapolated": False}), side) == shown


def test_a_report_from_the_command(tmp_path, capsys):
    (tmp_path / "few.csv").write_text("time,event,count\n410,1,1\n655,1,1\n890,1,1\n1000,0,9\n")
    report = tmp_path / "report.html"
    flags = ["--seed", "1", "--no-plot", "--life", "0.1", "--report", str(report)]
    assert main(["fit", str(tmp_path / "few.csv"), *flags]) == 0
    for said in (capsys.readouterr().out, html.unescape(report.read_text(encoding="utf-8"))):
        assert len(re.findall(r"justify\s+with\s+--prior", said)) == 1
        assert "priors=" not in said
