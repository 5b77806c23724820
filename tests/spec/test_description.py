"""The description of a model, and what it may not do."""

import inspect
import pickle

import pytest

import bayes_crm as crm
from tests.support import BULBS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "wiebull"}, "Did you mean 'weibull'"),
        ({"rate": "1", "scale": "1"}, "only one"),
        ({"sigma": "1"}, "has no 'sigma'"),
        ({"lag": 3}, "needs a stress change"),
        ({"steps": crm.Steps(at=[5, 7]), "lag": 3}, "extends beyond the next change"),
        ({"steps": BULBS, "lag": [1, 2]}, "2 values for 1 change;"),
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


@pytest.mark.parametrize("cure", [False, True, 0.2, "age"])
def test_every_argument_of_a_model_is_an_attribute(cure):
    model = crm.Model(steps=crm.Steps(at=[5]), shape=2, cure=cure)
    arguments = {name: getattr(model, name) for name in inspect.signature(crm.Model).parameters}
    assert (model.cure, model.shape, model.rate, model.sigma) == (cure, 2, "step", None)
    assert crm.Model(**arguments) == model
