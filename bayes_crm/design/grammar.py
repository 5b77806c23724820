"""What a formula may say.

formulaic evaluates Python, and formulas arrive in model files and saved fits. So a formula
is checked, before anything in it is evaluated, against a short list of what is allowed.
"""

import ast
import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from bayes_crm.errors import ModelError

MAX_LENGTH = 2000
MAX_TERMS = 500
_MAX_WHOLE = 50  # a power, a degree or a number of knots

MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
_LEARNED = ("center", "scale", "standardize", "poly", "bs")
FUNCTIONS = (*MATHS, "arrhenius", "eyring", "I", "C", *_LEARNED)
_CONTRASTS = ("contr.treatment", "contr.sum", "Treatment", "Sum")
_KEYWORDS = ("degree", "df", "raw", "levels", "base", "reference")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div)
_ORDER = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
# formulaic pastes source text into other source text, where a quote could break out.
_UNSAFE_TEXT = re.compile(r"""["'`\\\n\r]""")


class Parsed(NamedTuple):
    """A checked formula."""

    formula: Any
    variables: tuple[str, ...]
    numeric: frozenset[str]  # used in arithmetic
    categorical: frozenset[str]  # named in C()
    learned: bool  # whether a transform takes its constants from the data
    eyring: tuple[str, ...]  # the terms that are Eyring's law


class _Checker:
    def __init__(self, text: str) -> None:
        self.text = text
        self.variables: dict[str, None] = {}
        self.numeric: set[str] = set()
        self.categorical: set[str] = set()
        self.calls: list[str] = []
        self.aliases: dict[str, str] = {}

    def refuse(self, what: str) -> ModelError:
        return ModelError(
            f"The formula {self.text!r} is not allowed: {what}. A formula may hold columns, "
            f"numbers, arithmetic and the functions {', '.join(FUNCTIONS)}. Work anything else "
            "out beforehand, as a column."
        )

    def factor(self, code: str) -> ast.expr:
        from formulaic.utils.code import sanitize_variable_names

        self.aliases = {}
        plain = sanitize_variable_names(code, {}, self.aliases, template="_column_{}")
        if any(_UNSAFE_TEXT.search(name) for name in self.aliases.values()):
            raise self.refuse("a column used in a function has a quote in its name")
        tree = ast.parse(plain, mode="eval").body
        if not self.number(tree):
            raise self.refuse(f"{code} uses no column")
        return tree

    def column(self, node: ast.Name) -> str:
        name = self.aliases.get(node.id, node.id)
        if name.startswith("__"):
            raise self.refuse(f"{name} is not a column")
        self.variables[name] = None
        return name

    def number(self, node: ast.expr) -> bool:
        """Check an expression whose value is numeric; return whether it uses a column."""
        match node:
            case ast.Name():
                self.numeric.add(self.column(node))
                return True
            case ast.Constant(value=int() | float()):
                return False
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self.number(node.operand)
            case ast.BinOp(op=ast.Pow()):
                uses = self.number(node.left) | self.number(node.right)
                if not uses and not (isinstance(node.left, ast.Constant) and _small(node.right)):
                    raise self.refuse("it raises numbers to too high a power")
                return uses
            case ast.BinOp() if isinstance(node.op, _ARITHMETIC):
                return self.number(node.left) | self.number(node.right)
            case ast.Compare(left=ast.Name() as left, ops=[op], comparators=[other]) if isinstance(
                op, _ORDER
            ):
                self.number(left)
                return self.number(other) | True
            case ast.Call():
                return self.call(node)
        raise self.refuse(f"it holds {ast.unparse(node)}")

    def call(self, node: ast.Call) -> bool:
        name = ast.unparse(node.func)
        if name.startswith("np.") and name[3:] in MATHS:
            name = name[3:]
        if name not in FUNCTIONS:
            raise self.refuse(f"{name} is not a listed function")
        self.calls.append(name)
        if not node.args or (name not in ("C", *_LEARNED) and node.args[1:] + node.keywords):  # type: ignore[operator]
            raise self.refuse(f"{name} takes one argument")
        self.options(node, node.args[1:], labels=name == "C")
        if name != "C":
            return self.number(node.args[0])
        if not isinstance(node.args[0], ast.Name):
            raise self.refuse("C() takes the name of a column")
        self.categorical.add(self.column(node.args[0]))
        return True

    def options(self, call: ast.Call, positional: list[ast.expr], labels: bool) -> None:
        if any(keyword.arg not in _KEYWORDS for keyword in call.keywords):
            raise self.refuse(f"the only keywords are {', '.join(_KEYWORDS)}")
        for node in positional + [keyword.value for keyword in call.keywords]:
            if labels and isinstance(node, ast.Call) and ast.unparse(node.func) in _CONTRASTS:
                self.options(node, node.args, labels)
            elif labels and ast.unparse(node) in _CONTRASTS:
                continue
            elif not (_labels(node) if labels else _small(node)):
                raise self.refuse(f"it holds the option {ast.unparse(node)}")


def _small(node: ast.expr) -> bool:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        node = node.operand
    value = node.value if isinstance(node, ast.Constant) else None
    return isinstance(value, int | float) and value <= _MAX_WHOLE


def _labels(node: ast.expr) -> bool:
    items = node.elts if isinstance(node, ast.List) else [node]
    return all(
        isinstance(item, ast.Constant)
        and isinstance(item.value, str | int | float)
        and not _UNSAFE_TEXT.search(str(item.value))
        for item in items
    )


def _most_terms(node: Any) -> float:
    """Bound the number of terms that a formula expands to, without expanding it."""
    if not hasattr(node, "args"):
        return 1
    symbol, sizes = node.operator.symbol, [_most_terms(arg) for arg in node.args]
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        return sizes[0] ** int(power) if power in ("1", "2", "3", "4") else math.inf
    if symbol in ("*", "/", "in"):
        return math.prod(sizes) + sum(sizes)
    if symbol in ("|", ".") or (symbol == "~" and len(sizes) > 1):
        raise ValueError(f"it may have only a right-hand side, with no {symbol!r} inside")
    return min(math.prod(sizes) if symbol == ":" else sum(sizes), 1e9)


@lru_cache(maxsize=256)
def parse(text: str) -> Parsed:
    """Check and parse a formula, evaluating nothing."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if len(text) > MAX_LENGTH:
        raise ModelError(f"A formula may have at most {MAX_LENGTH} characters, not {len(text):,}.")
    checker, laws = _Checker(text), []
    try:
        if _most_terms(DefaultFormulaParser().get_ast(text)) > MAX_TERMS:
            raise ValueError(f"it expands to more than {MAX_TERMS} terms; use fewer interactions")
        formula = Formula(text)
        for term in formula:
            for factor in term.factors:
                if factor.eval_method.value == "lookup":
                    checker.variables[factor.expr] = None
                elif factor.eval_method.value == "python":
                    tree = checker.factor(factor.expr)
                    alone = len(term.factors) == 1 and isinstance(tree, ast.Call)
                    if alone and factor.expr.startswith("eyring("):
                        laws.append(factor.expr)
    except ModelError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, IndexError) as error:
        reason = str(error).splitlines()[0] if str(error) else "it is malformed"
        raise ModelError(
            f"Cannot read the formula {text!r}: {reason.rstrip('.')}. Write it like "
            "'log(volts) + C(batch)', with `backticks` round a name that has spaces."
        ) from None
    if checker.calls.count("eyring") != len(laws):
        raise checker.refuse("eyring() must stand as a term of its own")
    return Parsed(
        formula,
        tuple(checker.variables),
        frozenset(checker.numeric),
        frozenset(checker.categorical),
        any(name in _LEARNED for name in checker.calls),
        tuple(laws),
    )
