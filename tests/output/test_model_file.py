"""Model files, and their mistakes."""

import pytest

import bayes_crm as crm


def test_a_model_file_with_profiles(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        '[model]\nscale = "volts"\nshape = "1"\n'
        "steps.A = { at = [5], volts = [1, 2] }\nsteps.B = { volts = 3 }\n"
    )
    steps = {"A": crm.Steps(at=[5], volts=[1, 2]), "B": crm.Steps(volts=3)}
    assert crm.Model.from_file(path) == crm.Model(steps=steps, scale="volts", shape="1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[model]\nlagg = 3", "Did you mean 'lag'"),
        ("format = 2\n[model]", "Upgrade"),
        ("[model\n", "not TOML"),
        ("", r"no \[model\]"),
        ("model = 3", "must be a table"),
        ("[model]\nsteps = { at = 'soon' }", "list of numbers"),
        ("#" * 2**21, "too large"),
    ],
    ids=range(7),
)
def test_bad_model_files(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(crm.ModelError, match=message):
        crm.Model.from_file(tmp_path / "model.toml")
