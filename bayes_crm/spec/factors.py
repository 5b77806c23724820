"""What a call in a formula may say.

formulaic evaluates Python, and formulas arrive in model files and saved fits. So a call is
checked, before anything in it is evaluated, against a short list of what is allowed.
"""

import ast
import re
from keyword import iskeyword

import numpy as np

from bayes_crm.errors import ModelError
from bayes_crm.spec.syntax import QUOTED

_MAX_WHOLE = 50  # a power, a degree or a number of knots

MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
LEARNED = ("center", "scale", "standardize", "poly", "bs")
FUNCTIONS = (*MATHS, "arrhenius", "eyring", "I", "C", *LEARNED)
_CONTRASTS = ("contr.treatment", "contr.sum", "Treatment", "Sum")
_KEYWORDS = ("degree", "df", "raw", "levels", "base", "reference")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div)
_ORDER = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
# formulaic pastes source text into other source text, where a quote could break out.
_UNSAFE_TEXT = re.compile(r"""["'`\\\n\r]""")
_WORD = re.compile(rf"{QUOTED.pattern}|\w+|\^")
_STAND_IN = re.compile(r"_quoted_(\d+)_")


class Factor:
    """A checked call, such as ``log(kv - 4.76)``.

    Attributes
    ----------
    name
        The call as it appears in the names of coefficients.
    mentions
        Each place in `tree` that names a column, and that column.
    numeric, categorical
        The columns that it uses in arithmetic, and those that it names in ``C()``.
    levels
        The levels that ``C()`` lists for a column.
    calls
        Each function that it calls, and the call.
    """

    def __init__(self, formula: str, code: str) -> None:
        self.formula = formula
        self.mentions: list[tuple[ast.Name, str]] = []
        self.numeric: set[str] = set()
        self.categorical: set[str] = set()
        self.levels: dict[str, np.ndarray] = {}
        self.calls: list[tuple[str, ast.Call]] = []
        self.quoted: list[str] = []
        if _STAND_IN.search(code):
            raise self.refuse("a name in it is reserved")
        self.tree = ast.parse(_WORD.sub(self.as_python, code), mode="eval").body
        self.name = self.display(self.tree)
        if not self.number(self.tree):
            raise self.refuse(f"{self.name} uses no column")

    def as_python(self, found: re.Match[str]) -> str:
        word = found[0]
        reserved = iskeyword(word) and word not in ("True", "False", "None")
        if not (reserved or word.startswith("`")):
            return "**" if word == "^" else word
        if (column := word.strip("`")) not in self.quoted:
            self.quoted.append(column)
        return f" _quoted_{self.quoted.index(column)}_ "

    def display(self, node: ast.expr) -> str:
        return _STAND_IN.sub(lambda found: f"`{self.quoted[int(found[1])]}`", ast.unparse(node))

    def refuse(self, what: str) -> ModelError:
        return ModelError(
            f"The formula {self.formula!r} is not allowed: {what}. A formula may contain columns, "
            f"numbers, arithmetic and the functions {', '.join(FUNCTIONS)}. Compute anything else "
            "beforehand, as a column."
        )

    def columns_in(self, node: ast.expr) -> list[str]:
        inside = set(ast.walk(node))
        return [column for mention, column in self.mentions if mention in inside]

    def column(self, node: ast.Name) -> str:
        name = self.display(node).strip("`")
        if name.startswith("__"):
            raise self.refuse(f"{name} is not a column")
        self.mentions.append((node, name))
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
        raise self.refuse(f"it contains {self.display(node)}")

    def call(self, node: ast.Call) -> bool:
        name = ast.unparse(node.func)
        if name.startswith("np.") and name[3:] in MATHS:
            name = name[3:]
        if name not in FUNCTIONS:
            raise self.refuse(f"{name} is not a supported function")
        self.calls.append((name, node))
        if not node.args or (name not in ("C", *LEARNED) and node.args[1:] + node.keywords):  # type: ignore[operator]
            raise self.refuse(f"{name} takes one argument")
        self.options(node, node.args[1:], labels=name == "C")
        if name != "C":
            return self.number(node.args[0])
        if not isinstance(node.args[0], ast.Name):
            raise self.refuse("C() takes the name of a column")
        self.categorical.add(name := self.column(node.args[0]))
        listed = any(isinstance(option, ast.List) for option in node.args[1:])
        if listed or any(option.arg != "levels" for option in node.keywords):
            raise self.refuse(
                "C() takes its levels as in C(kv, levels=[7, 5]), and its baseline as in "
                "C(kv, Treatment(7))"
            )
        for option in node.keywords:
            self.levels[name] = np.ravel(np.array(ast.literal_eval(option.value), object))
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
                raise self.refuse(f"it contains the option {self.display(node)}")


def _unsigned(node: ast.expr) -> ast.expr:
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
            return node.operand
    return node


def _small(node: ast.expr) -> bool:
    node = _unsigned(node)
    value = node.value if isinstance(node, ast.Constant) else None
    return isinstance(value, int | float) and value <= _MAX_WHOLE


def _labels(node: ast.expr) -> bool:
    items = node.elts if isinstance(node, ast.List) else [node]
    return all(
        isinstance(item, ast.Constant)
        and isinstance(item.value, str | int | float)
        and not _UNSAFE_TEXT.search(str(item.value))
        for item in map(_unsigned, items)
    )
