"""The term ``(1|lot)`` in a formula."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from bayes_crm.errors import ModelError
from bayes_crm.spec.syntax import QUOTED

_TERM = re.compile(
    r"(?:^|\+)\s*\(\s*1\s*\|\s*(?:`(?P<quoted>[^`]+)`|(?P<plain>\w[\w.]*))\s*\)\s*(?=[-+]|$)"
)


class LotTerm(NamedTuple):
    """The parameter that has a normal effect for each value of a column."""

    parameter: str
    column: str


def split_lot(text: str) -> tuple[str, str | None]:
    """Return a formula without its random effect, and that effect's column."""
    outside = QUOTED.sub(lambda found: "_" * len(found[0]), text)

    def depth(place: int) -> int:
        return sum(map(outside[:place].count, "({")) - sum(map(outside[:place].count, ")}"))

    found = [term for term in _TERM.finditer(text) if not depth(term.start())]
    if len(found) > 1:
        raise ModelError(
            f"{text!r} has {len(found)} random effects, and a model takes one. Keep the grouping "
            "that matters most, and give any other as a fixed term, such as C(oven)."
        )
    rest = text if not found else text[: found[0].start()] + text[found[0].end() :]
    if (
        re.search(r"(?<![\w.])\([^()]*(?:\([^()]*\)[^()]*)*\|", QUOTED.sub("_", rest))
        and "I(" not in rest
    ):
        raise ModelError(
            f"In {text!r}, the only supported random effect is (1|column), added as a term of its "
            "own. For nested groups, make one column that names each combination."
        )
    if not found:
        return text, None
    rest = rest.strip().removeprefix("+").strip()
    return rest or "1", found[0]["quoted"] or found[0]["plain"]


def check_truncation(truncation: object, lot: LotTerm | None) -> None:
    """Refuse a form of truncation that is unknown, or that needs lots and has none."""
    if not isinstance(truncation, str) or truncation not in ("unit", "lot"):
        raise ModelError(
            f"truncation must be 'unit' or 'lot', not {truncation!r}. The times of truncation are "
            "columns of the data: name them with read(…, entry=, right_truncation=)."
        )
    if truncation == "lot" and lot is None:
        raise ModelError(
            "truncation='lot' needs lots. Add them to a formula, as in scale='1 + (1|lot)', or "
            "use truncation='unit'."
        )


def lot_term(arguments: Mapping[str, float | str], competing: bool) -> LotTerm | None:
    """Return a model's one random effect, if it has one."""
    columns = {
        name: split_lot(text)[1] for name, text in arguments.items() if isinstance(text, str)
    }
    terms = [LotTerm(name, column) for name, column in columns.items() if column]
    for name, column in terms:
        if name not in ("rate", "scale"):
            raise ModelError(
                f"(1|{column}) goes in the formula for rate or scale, not in that for {name}."
            )
        if competing:
            raise ModelError(
                f"(1|{column}) cannot be combined with competing=True, as each cause would have "
                "its own effect. Fit one cause at a time, and treat failures of the other causes "
                "as right censored."
            )
    return terms[0] if terms else None
