"""A formula as it was typed: a tree of columns, calls, numbers and operators.

formulaic's own tree has already lost what `arithmetic` needs, such as the brackets and the
difference between ``0`` and ``- 1``.
"""

import keyword
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<quoted>[^`]+)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])
      | (?P<operator>\*\*|%in%|[-+*/:^()\[\]])
      | (?P<call>[\w.]+\(|\{)
      | (?P<column>\w[\w.]*)
    )""",
    re.VERBOSE,
)
QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_BRACKETS = re.compile(rf"{QUOTED.pattern}|[(){{}}]")
_SPELLINGS = {"^": "**", "%in%": "in", "[": "(", "]": ")"}
_PRODUCTS = (("*", "/", "in"), (":",))  # the looser first


class Node(NamedTuple):
    """A piece of a formula.

    `kind` is "column", "code" or "number", each with its `text`; "sum", whose `parts` are all
    signs; a sign ("+" or "-") or "()", with one part; or an operator, with two.
    """

    kind: str
    text: str = ""
    parts: tuple["Node", ...] = ()

    def leaves(self) -> Iterator["Node"]:
        if not self.parts:
            yield self
        for part in self.parts:
            yield from part.leaves()

    @property
    def factors(self) -> list["Node"]:
        """The columns and calls in it."""
        return [leaf for leaf in self.leaves() if leaf.kind != "number"]


def quote(column: str) -> str:
    """Return a column's name as a formula must spell it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def _as_typed(leaf: Node) -> str:
    return quote(leaf.text) if leaf.kind == "column" else leaf.text


def show(node: Node, spell: Callable[[Node], str] = _as_typed) -> str:
    """Return a tree as text, with each column or call as `spell` gives it."""
    parts = [show(part, spell) for part in node.parts]
    if node.kind == "sum":
        return " ".join(f"{part[0]} {part[1:]}" for part in parts).removeprefix("+ ")
    if node.kind == "()":
        return f"({parts[0]})"
    if len(parts) == 1:
        return node.kind + parts[0]
    if parts:
        return (" %in% " if node.kind == "in" else node.kind).join(parts)
    return node.text if node.kind == "number" else spell(node)


def _end_of_call(text: str, start: int) -> int:
    depth = 1
    for mark in _BRACKETS.finditer(text, start):
        depth += (mark[0] in "({") - (mark[0] in ")}")
        if not depth:
            return mark.end()
    raise ValueError("a bracket is never closed")


def _tokens(text: str) -> Iterator[Node]:
    place = 0
    while text[place:].strip():
        found = _TOKEN.match(text, place)
        if found is None or found.lastgroup is None:
            stray = text[place:].strip()[0]
            if stray == "|":
                raise ValueError("a random effect needs its brackets, as in log(volts) + (1|lot)")
            if stray in "~.":
                raise ValueError(f"it may have only a right-hand side, with no {stray!r} inside")
            raise ValueError(f"it has an unexpected {stray!r}")
        kind = found.lastgroup
        place = found.end()
        if kind == "call":
            place = _end_of_call(text, place)
            code = text[found.start(kind) : place]
            yield Node("code", f"({code[1:-1]})" if code[0] == "{" else code)
        elif kind == "operator":
            yield Node(_SPELLINGS.get(found[kind], found[kind]))
        else:
            yield Node("column" if kind == "quoted" else kind, found[kind])


class _Parser:
    """Recursive descent, with the precedence of Wilkinson's notation."""

    def __init__(self, text: str) -> None:
        self.ahead = [Node("end"), *reversed(list(_tokens(text)))]

    def take(self, *kinds: str) -> str:
        return self.ahead.pop().kind if self.ahead[-1].kind in kinds else ""

    def sum(self, closer: str) -> Node:
        terms: list[Node] = []
        while not terms or self.ahead[-1].kind in ("+", "-"):
            negative = False
            while sign := self.take("+", "-"):
                negative ^= sign == "-"
            terms.append(Node("-" if negative else "+", parts=(self.product(0),)))
        if not self.take(closer):
            raise ValueError("an operator or a bracket is missing")
        return Node("sum", parts=tuple(terms))

    def product(self, level: int) -> Node:
        if level == len(_PRODUCTS):
            return self.power()
        node = self.product(level + 1)
        while operator := self.take(*_PRODUCTS[level]):
            node = Node(operator, parts=(node, self.product(level + 1)))
        return node

    def power(self) -> Node:
        if sign := self.take("+", "-"):
            return Node(sign, parts=(self.power(),))
        if self.take("("):
            base = Node("()", parts=(self.sum(")"),))
        elif self.ahead[-1].text:
            base = self.ahead.pop()
        else:
            raise ValueError("an operator has no operand")
        return Node("**", parts=(base, self.power())) if self.take("**") else base


def read_tree(text: str) -> Node:
    """Return the sum that a formula is, or raise ValueError with the reason that it is none."""
    return _Parser(text).sum("end")
