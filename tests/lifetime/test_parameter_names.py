"""The families' records name the parameters, and the explicit signatures keep up with them."""

import inspect
import subprocess
import sys

import pytest

import bayes_crm as crm
from bayes_crm.cli.arguments import make_parser
from bayes_crm.lifetime.families import FAMILIES, PARAMETERS


@pytest.mark.parametrize("name", PARAMETERS)
def test_each_parameter_has_a_keyword_an_attribute_and_a_flag(name):
    family = next(family for family in FAMILIES.values() if name in family.parameters)
    assert name in inspect.signature(crm.Model).parameters
    assert getattr(crm.Model(family.name, **{name: 2}), name) == 2
    assert getattr(make_parser().parse_args(["fit", "test.csv", f"--{name}", "2"]), name) == 2


def test_the_flags_need_no_slow_import():
    script = (
        "import sys; from bayes_crm.cli import make_parser; make_parser(); "
        "print({'numba', 'pandas', 'pytensor', 'scipy'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "set()\n"
