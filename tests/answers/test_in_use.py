"""What people quote: the life in use, a scale, an activation energy, and their flags."""

import json

import numpy as np
import pytest

import bayes_crm as crm
from bayes_crm.cli import main
from tests.support import BULBS, LIMITS, OVENS, ROOT, ovens, unwarned

LAW = str(ROOT / "models" / "bulbs_life_stress.toml")
# The exponential law of the bulbs, as an outside analysis reports it.
SCALE_IN_USE = np.exp(17.195178 - 2 * 5.474331)


def test_the_command_opens_with_the_life_in_use(capsys):
    flags = ["fit", LAW, "--no-plot", "--quiet", "--life", "0.1", "--mission", "100"]
    assert main([*flags, "--side", "lower", "--prob", "0.9", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert next(iter(found)) == "answer"
    assert (found["answer"]["use"], found["answer"]["time_unit"]) == ({"volts": 2}, "hours")
    life, reliability, low, high = found["answer"]["mle"]["rows"]
    assert life["estimate"] == pytest.approx(-np.log(0.9) * SCALE_IN_USE, rel=1e-4)
    assert reliability["estimate"] == pytest.approx(np.exp(-100 / SCALE_IN_USE), rel=1e-4)
    assert [low["estimate"], high["estimate"]] == pytest.approx(
        np.exp(5.474331 * np.array([0.25, 0.44])), rel=1e-4
    )
    with unwarned():
        fit = crm.Model.from_file(LAW).mle(crm.datasets.load("light_bulbs"))
        bound = fit.quantile(0.1, at={"volts": 2}, side="lower", prob=0.9)["lower"][0]
    assert (life["lower"], life["upper"]) == (pytest.approx(bound), "inf")

    assert main([*flags, "--use", "volts=2.1"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "In use, at volts = 2.1:"
    assert lines[1].split() == ["MLE", "Bayes"]
    assert lines[2].split()[:3] == ["B10", "life", "31.46"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([LAW, "--use", "volt=2"], "Did you mean 'volts'"),
        ([LAW, "--life", "10"], "0.1 for the B10 life"),
        ([str(ROOT / "models" / "bulbs_lagged.toml"), "--use", "volts=2"], "life-stress law"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(capsys, flags, words):
    assert main(["fit", *flags, "--no-plot"]) == 1
    assert words in capsys.readouterr().err


def test_a_printed_fit_has_its_formula_and_the_scale(bulbs):
    printed = repr(crm.Model().mle(bulbs))
    estimate, lower, upper = crm.Model(scale="1").mle(bulbs).summary().loc["scale", LIMITS]
    assert "H(t) = rate*t^shape" in printed
    assert f"scale: {estimate:.4g} ({lower:.4g} to {upper:.4g})" in printed


def test_the_activation_energy_is_the_same_from_a_rate_or_a_scale():
    data = ovens(200)
    energy = OVENS.mle(data).params["log_scale[arrhenius(kelvin)]"]
    assert f"(eV): {energy:.4g} (" in repr(OVENS.replace(rate="arrhenius(kelvin)").mle(data))


def test_a_step_that_was_never_reached_is_no_sign_of_mixed_units(bulbs):
    planned = crm.Steps(at=[96, 500], volts=[2.25, 2.44, 2.6])
    fits = [crm.Model("exponential", steps=s, scale="volts").mle(bulbs) for s in (planned, BULBS)]
    assert fits[0].warnings == []
    assert fits[0].loglik == pytest.approx(fits[1].loglik)
    assert "step 3 not reached" in repr(fits[0])


def test_times_before_the_first_entry_are_extrapolated(bulbs):
    fit = crm.Model().mle(bulbs[bulbs["time"] > 30].assign(entry=30))
    assert fit.survival([10, 50])["extrapolated"].tolist() == [True, False]


def test_the_unit_of_time_labels_the_plots_and_is_saved(tmp_path):
    data = crm.read({"Life (h)": [12, 30, 41, 77]}, time="Life (h)", event=True)
    crm.Model().mle(data).save(tmp_path / "fit.nc")
    assert crm.load(tmp_path / "fit.nc").plot_survival().get_xlabel() == "Time (hours)"
    data["time"] *= 60
    assert crm.Model().mle(data).plot_survival().get_xlabel() == "Time"
