"""A layout in the course of being recognised, and the names that several layouts share."""

import re
from collections.abc import Iterable

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.numerals import readings
from bayes_crm.data.table import Column, Table

NUMBER = r"(n|no|num|number|qty|quantity|units|#)?(of)?(units)?"
FAILURES = rf"{NUMBER}(new|found)?(fail|fails|failed|failures?|rejects?|dead|deaths)(qty|count)?"


class Guess:
    """The options so far, and the columns that none of them has taken."""

    def __init__(self, table: Table, choices: names.Choices) -> None:
        self.table = table
        self.choices = dict(choices)
        self.roles = names.assign(table.columns, choices)

    def lacks(self, role: str) -> bool:
        return role not in self.choices and role not in self.roles

    def find(self, pattern: str) -> str | None:
        free = (name for name in self.table.columns if name not in self.roles.values())
        return only_match(pattern, free)

    def holds(self, role: str, pattern: str) -> bool:
        return role in self.roles and only_match(pattern, [self.roles[role]]) is not None

    def take(self, role: str, name: str | None) -> None:
        if name is not None and self.lacks(role):
            self.choices[role] = self.roles[role] = name

    def values(self, name: str) -> np.ndarray | None:
        return numbers_in(self.table.columns[name])

    def units(self, name: str | None) -> np.ndarray | None:
        values = None if name is None else self.values(name)
        if values is None:
            return None
        values = np.nan_to_num(values)
        return values if ((values >= 0) & (values == np.floor(values))).all() else None


def numbers_in(column: Column) -> np.ndarray | None:
    """Return a column's numbers by either decimal mark, which is enough to know a layout."""
    codes, cells = distinct(column)
    found = readings(np.array(["" if str(c).strip() == "*" else c for c in cells], object))
    return next((spread(values, codes, np.nan) for values in found.values()), None)


def only_match(pattern: str, columns: Iterable[str]) -> str | None:
    """Return the column whose name fits a pattern, if exactly one does."""
    found = [name for name in columns if re.fullmatch(pattern, names.stem(name))]
    return found[0] if len(found) == 1 else None
