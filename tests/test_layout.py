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


PACKAGE = ROOT / "bayes_crm"
# From top to bottom. A package imports only from the rows below its own.
LAYERS = [
    ["__main__", "__init__"],
    ["cli"],
    ["analyses"],
    ["model"],
    ["fits"],
    ["output", "datasets"],
    ["planning"],
    ["checks", "estimation"],
    ["answers"],
    ["intervals"],
    ["bayes", "classical"],
    ["simulation"],
    ["likelihood"],
    ["spec"],
    ["lifetime"],
    ["engine", "data"],
    ["_support"],
    ["errors"],
]

NAMED_TUPLE_NAMES = {"_replace", "_make", "_asdict", "_fields"}
# On a public class, an underscore hides a field from users. These are the fields that the
# package itself may read: a schedule's arrays anywhere, and what a model or a fit wraps at the top.
SCHEDULE_ARRAYS = {"_levels", "_segments"}
ALLOWED_PRIVATE_READS = {
    "cli": {"_record", "_spec"},
    "analyses": {"_known", "_record", "_spec"},
    "model": {"_spec"},
    "fits": {"_record"},
    "spec": {"_TIMES", "_digest", "_period", "_times", "_unit"},
}


def modules():
    """Yield each module's path in the package, its top-level package and its syntax tree."""
    for path in sorted(PACKAGE.rglob("*.py")):
        relative = path.relative_to(PACKAGE)
        yield relative, relative.with_suffix("").parts[0], ast.parse(path.read_text("utf-8"))


def imported_packages(path, tree):
    """Yield the top-level package of each import from bayes_crm, in any form."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            targets = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = ["bayes_crm", *path.parts][: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            targets = [[*base, alias.name] for alias in node.names]
        else:
            continue
        for root, *rest in targets:
            if root == "bayes_crm":
                yield rest[0] if rest else "__init__"


def test_imports_point_down():
    depth = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    upward = [
        f"{path} imports {name}"
        for path, package, tree in modules()
        for name in imported_packages(path, tree)
        if name != package and depth.get(name, 0) <= depth[package]
    ]
    assert not upward, "\n".join(upward)


def test_the_engine_imports_only_itself():
    outside = [
        f"{path} imports {name}"
        for path, package, tree in modules()
        if package == "engine"
        for name in imported_packages(path, tree)
        if name != "engine"
    ]
    assert not outside, "\n".join(outside)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_NAMES


def defined_names(tree):
    """Yield the names that a module defines, which tells them from a third party's."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value  # as in __slots__ and setattr


def third_party_names(tree):
    """Return the names that a module imports from outside the package."""
    return {
        alias.asname or alias.name.split(".")[0]
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0)
        for alias in node.names
        if not getattr(node, "module", alias.name).startswith("bayes_crm")
    }


def test_no_object_reads_another_s_private_attributes():
    parsed = list(modules())
    private = {name for *_, tree in parsed for name in defined_names(tree) if is_private(name)}
    reads = [
        f"{path}:{node.lineno} reads {ast.unparse(node)}"
        for path, package, tree in parsed
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Load)
        and node.attr in private - SCHEDULE_ARRAYS
        and node.attr not in ALLOWED_PRIVATE_READS.get(package, ())
        and ast.unparse(node.value) not in ("self", "cls", "super()")
        and ast.unparse(node).split(".")[0] not in {"pm", *third_party_names(tree)}
    ]
    assert not reads, "\n".join(reads)
