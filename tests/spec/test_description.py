"""The description of a model, model files, and what neither may do."""

import ast
import pickle
import subprocess
import sys

import numpy as np
import pytest

import bayes_crm as crm
from tests.support import BULBS, ROOT


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "wiebull"}, "Did you mean 'weibull'"),
        ({"rate": "1", "scale": "1"}, "only one"),
        ({"sigma": "1"}, "has no 'sigma'"),
        ({"lag": 3}, "needs a stress change"),
        ({"steps": crm.Steps(at=[5, 7]), "lag": 3}, "runs past the next change"),
        ({"steps": BULBS, "lag": [1, 2]}, "2 lags for 1 changes"),
        ({"steps": BULBS, "lag": -1}, "at least 0"),
        ({"steps": [96]}, "must be Steps"),
        ({"steps": BULBS, "cumulative": "exposure", "shape": "step"}, "only the scale"),
        ({"cure": 1.5}, "below 1"),
        ({"priors": {"shap": "Gamma(2, 1)"}}, "Did you mean 'shape'"),
        ({"priors": {"shape": "Gama(2, 1)"}}, "Did you mean 'Gamma'"),
        ({"priors": {"shape": "Gamma(-2, 1)"}}, "alpha > 0"),
    ],
)
def test_bad_descriptions(arguments, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.Model(**arguments)


def test_bad_schedules():
    with pytest.raises(crm.ModelError, match="sorted"):
        crm.Steps(at=[7, 5])
    with pytest.raises(crm.ModelError, match="one level for each step"):
        crm.Steps(at=[5], volts=[1, 2, 3])


def test_what_changes_with_the_stress_and_may_not(bulbs):
    for arguments in ({"cure": "volts"}, {"cumulative": "exposure", "shape": "volts"}):
        with pytest.raises(crm.ModelError, match="changes when the stress does"):
            crm.Model(steps=BULBS, **arguments).mle(bulbs)


def test_a_model_is_a_value():
    model = crm.Model(steps=BULBS, lag=8, priors={"shape": "Gamma(2, 1)"})
    with pytest.raises(AttributeError):
        model.lag = 3
    assert (
        pickle.loads(pickle.dumps(model))
        == model
        == eval(repr(model), {"Model": crm.Model, "Steps": crm.Steps})
    )
    assert model.replace(cumulative="exposure", priors=None) == crm.Model(
        steps=BULBS, lag=8, cumulative="exposure"
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"shape": 1}, "No value is given for rate"),
        ({"shape": 1, "rat": 1}, "Did you mean 'rate"),
        ({"shape": -1, "rate": 1}, "positive"),
        ({"shape": [1, 2, 3], "rate": 1}, "one value for each"),
    ],
)
def test_bad_values(params, message):
    with pytest.raises(crm.ModelError, match=message):
        crm.Model(steps=BULBS).given(params)


def test_given_takes_a_fit_s_own_params(pet):
    pet["lot"] = np.resize(["a", "b"], len(pet))
    fit = crm.Model(scale="center(log(kv)) + lot").mle(pet)
    assert fit.model.given(fit.params).loglik(pet) == pytest.approx(fit.loglik)
    assert fit.model.given(fit.params, pet).survival(20) == pytest.approx(
        fit.survival(20)["estimate"][0]
    )
    with pytest.raises(crm.ModelError, match=r"given\(params, data\)"):
        fit.model.given(fit.params).survival(20, at={"kv": 7, "lot": "a"})


@pytest.mark.parametrize(
    "text",
    [
        "open('{mark}', 'w')",
        "I(__import__('pathlib').Path('{mark}').touch())",
        "{{kv.to_csv('{mark}')}}",
        "log(kv, out=np.save('{mark}', 1))",
        "C(kv, eval('1'))",
        "I([x for x in kv])",
        "I(kv + 9**9**9)",
        "(a+b+c+d+e+f+g+h+i+j)**4",
        " + ".join(["kv"] * 1000),
    ],
)
def test_formulas_and_priors_cannot_run_code(text, tmp_path):
    text = text.format(mark=tmp_path / "mark.npy")
    for line in (f"scale = '''{text} '''", f"priors.shape = '''{text} '''"):
        (tmp_path / "model.toml").write_text(f"[model]\n{line}\n")
        with pytest.raises(crm.ModelError):
            crm.Model.from_file(tmp_path / "model.toml")
    assert not (tmp_path / "mark.npy").exists()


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


@pytest.mark.parametrize(
    "code",
    [
        "import bayes_crm",
        "from bayes_crm.cli.arguments import make_parser; make_parser().format_help()",
        "import bayes_crm as c; d = c.datasets.load('pet_film'); c.Model().mle(d); "
        "c.Model().sample(d).summary()",
    ],
)
def test_pymc_is_loaded_only_when_needed(code):
    script = f"import sys; {code}; print('pymc' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "False\n"
    )


LAYERS = [
    ["__main__", "__init__"],
    ["cli"],
    ["comparison", "study"],
    ["model"],
    ["fits"],
    ["report", "storage"],
    ["model_file", "text", "plots", "datasets"],
    ["checks"],
    ["answers"],
    ["bayes", "classical"],
    ["design"],
    ["lifetime"],
    ["data"],
    ["parallel"],
    ["compat", "errors", "files", "progress", "versions"],
]


def test_imports_point_down():
    depth, package = (
        {name: i for i, layer in enumerate(LAYERS) for name in layer},
        ROOT / "bayes_crm",
    )
    for path in package.rglob("*.py"):
        own = path.relative_to(package).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayes_crm"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert name == own or depth[name] > depth[own], f"{path.name} imports {name}"
