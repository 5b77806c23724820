"""What the docs must hold. `make examples` runs their examples."""

import ast
import inspect
import re
from pydoc import locate

import bayes_crm as crm
from tests.support import ROOT

REFERENCE = (ROOT / "docs" / "reference.rst").read_text("utf-8")


def documented():
    """Yield each function and method on the reference page."""
    for name in re.findall(r"\.\. auto(?:function|class|module):: ([\w.]+)", REFERENCE):
        found = locate(name)
        if inspect.isfunction(found):
            yield name, found
        else:
            own = (key for key in vars(found) if not key.startswith("_"))
            members = ((f"{name}.{key}", getattr(found, key)) for key in own)
            yield from (
                (key, member)
                for key, member in members
                if (inspect.isfunction(member) or inspect.ismethod(member))
                and not getattr(member, "__isabstractmethod__", False)
            )


def test_every_public_name_is_in_the_reference():
    assert [name for name in crm.__all__ if f":: bayes_crm.{name}\n" not in REFERENCE] == []


def test_every_public_function_has_an_example():
    members = dict(documented())
    assert "bayes_crm.Model.sample" in members
    assert [name for name, member in members.items() if ">>>" not in member.__doc__] == []


def message_texts(node):
    """Yield the strings under a node, but for docstrings and the messages of errors."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if is_docstring or isinstance(node, ast.Raise):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    for child in ast.iter_child_nodes(node):
        yield from message_texts(child)


def test_the_guide_quotes_real_warnings():
    guide = (ROOT / "docs" / "guide" / "warnings.md").read_text("utf-8")
    texts = [
        text
        for path in (ROOT / "bayes_crm").rglob("*.py")
        for text in message_texts(ast.parse(path.read_text("utf-8")))
    ]
    first_cells = re.findall(r'^\| ("[^|]+)\|', guide, re.MULTILINE)
    phrases = re.findall(r'"([^"]+)"', " ".join(first_cells))
    assert len(phrases) > 15
    assert [phrase for phrase in phrases if not any(phrase in text for text in texts)] == []
