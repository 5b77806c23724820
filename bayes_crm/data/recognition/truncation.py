"""Recognise truncation that is given as a time and a side."""

import re

import numpy as np

from bayes_crm.data import events
from bayes_crm.data.cells import distinct, spread
from bayes_crm.data.recognition.guess import Guess, only_match


def recognise_truncation(guess: Guess) -> None:
    """Split a column of truncation times by the side that a second column gives."""
    table = guess.table
    pattern = r"trunc?(ation)?(time|limit|point|age)"
    limit = only_match(pattern, table.columns)
    side = guess.find(r"trunc?(ation)?(type|side|kind)")
    if limit is None or side is None or limit == guess.roles.get("time"):
        return
    sides = {"right_truncation": {"right", "r"}, "entry": {"left", "l"}}
    rows, cells = distinct(table.columns[side])
    words = [re.sub(r" ?truncat\w+", "", events.code_of(cell)) for cell in cells]
    found = {role: spread([w in sides[role] for w in words], rows, False) for role in sides}
    wanted = {
        r for r in sides if found[r].any() and (guess.lacks(r) or guess.roles.get(r) == limit)
    }
    if not wanted:
        return
    column = np.asarray(table.columns[limit], object)
    values = guess.values(limit)
    has_limit = np.ones(table.size, bool) if values is None else np.isfinite(values) & (values != 0)
    none = spread([word in ("none", "no", "not") for word in words], rows, False)
    table.refuse(
        has_limit & ~none & ~found["entry"] & ~found["right_truncation"],
        side,
        "does not give the side of the truncation",
        f"Write Left or Right, or leave {limit!r} empty for a unit that was not truncated.",
    )
    for role in sides:
        if guess.roles.get(role) == limit:
            del guess.roles[role]
            guess.choices.pop(role, None)
    for role in sorted(wanted):
        name = f"{limit} ({'left' if role == 'entry' else 'right'})"
        table.columns[name] = np.where(found[role], column, np.nan)
        guess.take(role, name)
    if all(role in wanted for role in sides if found[role].any()):
        del table.columns[limit], table.columns[side]
