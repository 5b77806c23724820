"""The package's layers, and what each may know of the others."""

import ast
import subprocess
import sys

import pytest

from tests.support import ROOT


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
