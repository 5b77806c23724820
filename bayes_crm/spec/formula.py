"""From the text of a formula to the checked terms that formulaic evaluates.

formulaic sees each mention of a column under a name of its own. So a column may be called
``class`` or ``I``, and each copy of a call such as ``center(kv)`` keeps what it has learned.
"""

import ast
import re
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_crm.errors import ModelError
from bayes_crm.spec import arithmetic
from bayes_crm.spec.factors import LEARNED, Factor
from bayes_crm.spec.lot_term import split_lot
from bayes_crm.spec.syntax import Node, read_tree, show
from bayes_crm.spec.temperature import unit_warnings

if TYPE_CHECKING:
    from formulaic import Formula

MAX_LENGTH = 2000


class Format1Formula(str):
    """A formula from a fit saved in format 1, to be read as it was when the fit was made.

    That reading does no arithmetic outside a call, lets ``C()`` merge the levels that it does
    not list, and lets only one copy of a call learn from the units.
    """


class Caveat(NamedTuple):
    """A warning, or a refusal, that applies unless one of its columns holds categories."""

    columns: frozenset[str]
    message: str
    refused: bool = False


class Parsed(NamedTuple):
    """A checked formula."""

    formula: "Formula"  # in aliases
    aliases: dict[str, str]  # the column that each alias stands for
    factor_names: dict[str, str]  # each factor, in aliases, and as the user knows it
    numeric: frozenset[str]  # the columns used in arithmetic
    categorical: frozenset[str]  # those named in C()
    levels: list[tuple[str, np.ndarray]]  # those whose levels C() lists
    learned: bool  # whether a transform takes its constants from the data
    copies: list[str]  # such calls, in aliases, that their factor makes again later
    temperatures: frozenset[str]  # the columns that a law takes as they are
    eyring: tuple[str, ...]  # the terms that are Eyring's law
    caveats: list[Caveat]
    is_plain_sum: bool  # whether its terms are just as typed

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that it uses."""
        return tuple(dict.fromkeys(self.aliases.values()))

    def restore(self, name: str) -> str:
        """Return the name of a term or a coefficient with no aliases in it."""
        longest_first = sorted(self.factor_names, key=len, reverse=True)
        pattern = "|".join(map(re.escape, longest_first)) or "(?!)"
        return re.sub(pattern, lambda found: self.factor_names[found[0]], name)

    @property
    def reading(self) -> str:
        """Its terms, spelt out."""
        terms = [self.restore(":".join(f.expr for f in term.factors)) for term in self.formula]
        return " + ".join(terms[1:] or terms if terms[:1] == ["1"] else ["0", *terms])


class _Aliases:
    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: dict[str, str] = {}
        self.spelling: dict[str, str] = {}
        self.factors: list[Factor] = []
        self.copies: list[str] = []

    def fresh(self, column: str) -> str:
        self.columns[alias := f"_column_{len(self.columns)}_"] = column
        return alias

    def spell(self, leaf: Node) -> str:
        if leaf.kind == "column":
            if leaf.text not in self.spelling:
                self.spelling[leaf.text] = self.fresh(leaf.text)
            return self.spelling[leaf.text]
        factor = Factor(self.text, leaf.text)
        if factor.name not in self.spelling:
            self.factors.append(factor)
            self.spelling[factor.name] = self.rename(factor)
        return "{" + self.spelling[factor.name] + "}"

    def rename(self, factor: Factor) -> str:
        # A second tree is renamed, so that the factor's own still reads as it was typed.
        renamed = Factor(self.text, factor.name)
        learning = {call for name, call in renamed.calls if name in LEARNED}
        calls = [node for node in ast.walk(renamed.tree) if node in learning]
        last = {ast.unparse(call): call for call in calls}
        for mention, column in renamed.mentions:
            mention.id = self.fresh(column)
        self.copies += [ast.unparse(call) for call in calls if call not in last.values()]
        return ast.unparse(renamed.tree)

    def columns_of(self, leaves: list[Node]) -> frozenset[str]:
        calls = [Factor(self.text, leaf.text) for leaf in leaves if leaf.kind == "code"]
        inside = {column for call in calls for _, column in call.mentions}
        return frozenset(inside | {leaf.text for leaf in leaves if leaf.kind == "column"})


def _parse(text: str) -> Parsed:
    from formulaic import Formula

    typed = read_tree(split_lot(text)[0])
    aliases = _Aliases(text)
    old = isinstance(text, Format1Formula)
    tree, ambiguities = (typed, []) if old else arithmetic.resolve(text, typed)
    arithmetic.check_size(tree)
    formula = Formula(show(tree, aliases.spell))
    # A factor that has been subtracted is not needed.
    used = {factor.expr for term in formula for factor in term.factors}
    names = {code: name for name, code in aliases.spelling.items() if code in used}
    factors = [factor for factor in aliases.factors if factor.name in names.values()]
    calls = [(name, call, factor) for factor in factors for name, call in factor.calls]
    alone = {names.get(term.factors[0].expr) for term in formula if len(term.factors) == 1}
    laws = [factor.name for name, call, factor in calls if name == "eyring"]
    for name, call, factor in calls:
        if name == "eyring" and not (call is factor.tree and factor.name in alone):
            raise factor.refuse("eyring() must be a separate term")
    caveats = [Caveat(aliases.columns_of(a.factors), a.message, a.refused) for a in ambiguities]
    caveats += [Caveat(frozenset(), note) for factor in factors for note in unit_warnings(factor)]
    in_order = (f.expr for term in formula for f in term.factors)
    needed = [alias for code in in_order for alias in re.findall(r"_column_\d+_", code)]
    return Parsed(
        formula=formula,
        aliases={alias: aliases.columns[alias] for alias in needed},
        factor_names=names,
        numeric=frozenset().union(*(factor.numeric for factor in factors)),
        categorical=frozenset().union(*(factor.categorical for factor in factors)),
        levels=[pair for factor in factors for pair in factor.levels.items()],
        learned=any(name in LEARNED for name, _, _ in calls),
        copies=aliases.copies,
        temperatures=frozenset(
            column
            for name, call, factor in calls
            if name in ("arrhenius", "eyring") and isinstance(call.args[0], ast.Name)
            for column in factor.columns_in(call)
        ),
        eyring=tuple(laws),
        caveats=caveats,
        is_plain_sum=all(s.kind == "+" and not s.parts[0].parts for s in typed.parts),
    )


@lru_cache(maxsize=256, typed=True)
def parse(text: str) -> Parsed:
    """Check and parse a formula, evaluating nothing."""
    from formulaic.errors import FormulaicError

    if len(text) > MAX_LENGTH:
        raise ModelError(f"A formula may have at most {MAX_LENGTH} characters, not {len(text):,}.")
    try:
        return _parse(text)
    except ModelError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, IndexError) as error:
        reason = str(error).splitlines()[0] if str(error) else "it is malformed"
        raise ModelError(
            f"Cannot read the formula {text!r}: {reason.rstrip('.')}. Write it like 'log(volts) + "
            "C(batch)', with `backticks` around a name that has spaces."
        ) from None


def is_read_differently(text: str) -> bool:
    """Tell whether a formula's terms, or what they learn, are not what they were in format 1."""
    old = parse(Format1Formula(text))
    try:
        new = parse(str(text))
    except ModelError:
        return True
    return old.reading != new.reading or bool(old.copies) or any(d.refused for d in new.caveats)


def from_format_1(text: str) -> str:
    """Return a saved formula, marked if it must keep the reading that it had."""
    keep = is_read_differently(text) or parse(text).levels
    return Format1Formula(text) if keep else text
