"""`bayes-crm prior`."""

import json

import numpy as np
import pytest

from bayes_crm.cli import main

MODEL = """
[model]
family = "exponential"
scale = "log(volts)"
priors = { "log_scale[Intercept]" = "Normal(8, 0.3)", "log_scale[log(volts)]" = "Normal(-4, 0.4)" }
"""


def test_a_model_file_needs_no_data(capsys, tmp_path):
    file = tmp_path / "model.toml"
    file.write_text(MODEL)
    assert main(["prior", str(file), "--use", f"volts={np.e}", "--life", "0.1", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["answer"]["rows"]
    exact = -np.log(0.9) * np.exp(4 + 0.5 * np.array([0, -1.96, 1.96]))
    assert [row["estimate"], row["lower"], row["upper"]] == pytest.approx(exact, rel=0.07)
    assert main(["prior", str(file), "--life", "0.1"]) == 1
    assert "add --use volts=VALUE" in capsys.readouterr().err


def test_a_default_prior_takes_its_scale_from_the_data(capsys):
    assert main(["prior"]) == 1
    assert "No prior is stated for rate" in capsys.readouterr().err
    assert main(["prior", "light_bulbs", "--family", "exponential"]) == 0
    assert "B10 life" in capsys.readouterr().out
