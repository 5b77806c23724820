"""Telling arithmetic from Wilkinson's notation, which uses the same signs.

In that notation ``1/kv``, ``kv**2`` and ``kv - 4.76`` all mean just ``kv``. Wherever it would
drop part of what was typed, that part is put inside ``I()``, or refused if its meaning is unsure.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from bayes_crm.errors import ModelError
from bayes_crm.spec.syntax import Node, show

MAX_TERMS = 500


class Ambiguity(NamedTuple):
    """A part of a formula that has a second reading if all its factors are numbers."""

    factors: list[Node]
    message: str
    refused: bool = False


def _most_terms(node: Node) -> float:
    sizes = [_most_terms(part) for part in node.parts]
    if node.kind == "**":
        power = node.parts[1].text
        return sizes[0] ** int(power) if power in ("1", "2", "3", "4") else math.inf
    if node.kind in ("*", "/", "in"):
        return math.prod(sizes) + sum(sizes)
    return min(math.prod(sizes) if node.kind == ":" else sum(sizes) or 1, 1e9)


def check_size(node: Node) -> None:
    """Refuse a formula that would expand to too many terms, without expanding it."""
    if _most_terms(node) > MAX_TERMS:
        raise ValueError(f"it expands to more than {MAX_TERMS} terms; use fewer interactions")


def _terms(node: Node) -> set[frozenset[str]]:
    """Return the terms that Wilkinson's notation makes of a node, each as its factors."""
    from formulaic import Formula

    def spell(leaf: Node) -> str:
        return "x" + "".join(leaf.text.split()).encode().hex()

    check_size(node)
    return {frozenset(map(str, term.factors)) for term in Formula(f"0 + ({show(node, spell)})")}


def _has_number(node: Node) -> bool:
    return any(leaf.kind == "number" for leaf in node.leaves())


def _has_operator(node: Node, *kinds: str) -> bool:
    return node.kind in kinds or any(_has_operator(part, *kinds) for part in node.parts)


def _is_list_of_terms(node: Node) -> bool:
    """Tell whether a node is like ``(a + b)``, whose power means interactions."""
    inner = node.parts[0].parts if node.kind == "()" else ()
    if len(inner) == 1:
        return _is_list_of_terms(inner[0].parts[0])
    return bool(inner) and all(sign.parts[0].factors for sign in inner)


def _repeats(node: Node, kind: str) -> int:
    """Return how often a chain such as ``kv*kv*kv`` has its one factor, or 0 for another node."""
    if node.kind != kind:
        return int(node.kind in ("column", "code") and not node.text.startswith("C("))
    left, right = (_repeats(part, kind) for part in node.parts)
    return left + right if left and right and len(set(node.factors)) == 1 else 0


def _power(factor: Node, exponent: int) -> Node:
    return factor if exponent == 1 else Node("code", f"I({show(factor)}**{exponent})")


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.ambiguities: list[Ambiguity] = []
        self.typed_terms: list[Node] = []

    def note(self, node: Node, taken: str, other: str) -> None:
        message = f"In {self.text!r}, {show(node)} is read as {taken}. {other}"
        self.ambiguities.append(Ambiguity(node.factors, message))

    def arithmetic(self, node: Node) -> Node:
        if _has_operator(node, ":", "in") or any(f.text.startswith("C(") for f in node.factors):
            raise ModelError(
                f"In {self.text!r}, {show(node)} mixes arithmetic with terms of a formula. Put "
                "the arithmetic inside I(), as in I(1/kelvin):C(lot)."
            )
        return Node("code", f"I({show(node)})")

    def dropped(self, node: Node) -> Node | None:
        """Return the first signed term of a sum that Wilkinson's notation would ignore."""
        kept: list[Node] = []
        for sign in node.parts:
            term = sign.parts[0]
            if not term.factors:
                if term.text not in ("0", "1"):
                    return sign
                continue
            read = _read_alone(self.text, term)
            if sign.kind == "-" and not (kept and _terms(read) <= _terms(_sum(kept))):
                return sign
            kept.append(sign._replace(parts=(read,)))
        return None

    def formula(self, node: Node) -> Node:
        self.typed_terms = [sign.parts[0] for sign in node.parts]
        first, *rest = node.parts
        if first.kind == "-" and first.parts[0].factors:
            node = _sum([Node("+", parts=(self.arithmetic(first),)), *rest])
        if (sign := self.dropped(node)) is not None:
            raise ModelError(self.advice(node, sign))
        last = node.parts[-1]
        if len(node.parts) == 2 and (last.kind, last.parts[0].text) == ("-", "1"):
            term = show(node.parts[0].parts[0])
            self.note(
                node,
                f"{term} with no intercept",
                f"To subtract 1 write I({term} - 1); to have no intercept, 0 + {term}.",
            )
        return self.each(node)

    def advice(self, node: Node, sign: Node) -> str:
        term = show(sign.parts[0])
        place = node.parts.index(sign)
        pair = _sum(list(node.parts[max(place - 1, 0) :][:2]))
        start = f"In {self.text!r}, '{sign.kind} {term}' would be ignored."
        whole = f"For arithmetic, write I({show(pair)})"
        if sign.parts[0].factors:
            return f"{start} {whole}; to give {term} a coefficient of its own, write + {term}."
        call = pair.parts[0].parts[0]
        if place and call.kind == "code":
            whole += f", or {call.text[:-1]} {sign.kind} {term}) to shift what is inside"
        return f"{start} {whole}. Or leave it out: the intercept is estimated."

    def each(self, node: Node) -> Node:
        """Read the terms of a sum."""
        return _sum([sign._replace(parts=(self.read(sign.parts[0]),)) for sign in node.parts])

    def read(self, node: Node) -> Node:
        if not (node.parts and node.factors):
            return node
        if node.kind in ("+", "-"):
            return self.arithmetic(node)
        if node.kind == "()":
            inner = node.parts[0]
            less_one = any((s.kind, s.parts[0].text) == ("-", "1") for s in inner.parts)
            if less_one or self.dropped(inner) is not None:
                return self.arithmetic(inner)
            return node._replace(parts=(self.each(inner),))
        return self.power(node) if node.kind == "**" else self.product(node)

    def power(self, node: Node) -> Node:
        base, exponent = node.parts
        if exponent.text == "1":
            return self.read(base)
        whole = exponent.kind == "number" and exponent.text.isdecimal() and exponent.text != "0"
        if not (whole and _is_list_of_terms(base)) or (read := self.read(base)).kind == "code":
            return self.arithmetic(node)
        self.note(
            node,
            "those terms and their interactions, with no powers",
            f"For the power of the sum write I({show(node)}); for the interactions, name them "
            "with * or a colon.",
        )
        return node._replace(parts=(read, exponent))

    def product(self, node: Node) -> Node:
        left, right = node.parts
        if node.kind in ("*", "/") and right.text == "1":
            return self.read(left)
        if node.kind == "*" and left.text == "1":
            return self.read(right)
        if node.kind == "*" and not (left.factors and right.factors):
            return self.arithmetic(node)
        if node.kind == "/" and (_has_number(node) or _has_operator(node, "-")):
            return self.arithmetic(node)
        if node.kind in ("*", ":") and (times := _repeats(node, node.kind)):
            return self.repeated(node, times)
        parts = self.read(left), self.read(right)
        result = node._replace(parts=parts)
        if shared := [factor for factor in parts[0].factors if factor in parts[1].factors]:
            name = show(shared[0])
            message = (
                f"In {self.text!r}, {show(node)} has {name} on both sides, and its powers would "
                f"be dropped. Write out each term, as in {name} + I({name}**2)."
            )
            self.ambiguities.append(Ambiguity(shared, message, refused=True))
        elif node.kind == "/":
            nested = f"{show(left)} + {show(left)}:{show(right)}"
            self.note(
                node,
                f"nesting, {nested}, and not as a ratio",
                f"For the ratio write I({show(node)}); for nesting, write out its terms.",
            )
        elif node.kind == "*" and any(
            typed.kind in ("*", "/", "**") and read.kind == "code"
            for typed, read in zip(node.parts, parts, strict=True)
        ):
            self.note(
                node,
                f"{show(parts[0])}, {show(parts[1])} and their interaction",
                f"For the product alone write I({show(node)}); for all three, {show(result)}.",
            )
        return result

    def repeated(self, node: Node, times: int) -> Node:
        factor = node.factors[0]
        if node.kind == ":":
            return _power(factor, times)
        powers = _sum([Node("+", parts=(_power(factor, k + 1),)) for k in range(times)])
        if times > 2 or factor not in self.typed_terms:  # in kv + kv*kv both readings agree
            alone = show(_power(factor, times))
            self.note(node, show(powers), f"Write that, or {alone} for the power alone.")
        return Node("()", parts=(powers,))


@lru_cache(maxsize=1024)
def _read_alone(text: str, node: Node) -> Node:
    """Read a term on trial. The cache keeps nested brackets from doubling the work each time."""
    return _Reader(text).read(node)


def _sum(signs: list[Node]) -> Node:
    return Node("sum", parts=tuple(signs))


def resolve(text: str, tree: Node) -> tuple[Node, list[Ambiguity]]:
    """Return a formula's tree with its arithmetic inside ``I()``, and what is left in doubt."""
    reader = _Reader(text)
    return reader.formula(tree), reader.ambiguities
