"""The key of a prior on a B-life, such as "B10 at kelvin=318"."""

import math
import re
from typing import NamedTuple

from bayes_crm.errors import ModelError

_KEY = re.compile(r"(?:([^=]*):)?\s*[Bb](\d+\.?\d*|\.\d+)(?:\s+(.*))?", re.DOTALL)


class BLife(NamedTuple):
    """The time by which some share of the units fails, at a constant stress."""

    cause: str | None
    probability: float
    at: dict[str, float | str]


def _value(text: str) -> float | str:
    try:
        return number if math.isfinite(number := float(text)) else text
    except ValueError:
        return text.strip("'\"")


def b_life(key: object) -> BLife | None:
    """Read a key, or return None if it does not name a B-life."""
    found = _KEY.fullmatch(key.strip()) if isinstance(key, str) and len(key) < 2000 else None
    if found is None:
        return None
    cause, percent, rest = found.groups()
    if not 0 < float(percent) < 100:
        raise ModelError(
            f"In the prior on {key!r}, the number after B is the percentage that has failed. It "
            "must be above 0 and below 100."
        )
    at: dict[str, float | str] = {}
    for part in rest.removeprefix("at ").split(",") if rest else ():
        name, _, value = (text.strip() for text in part.partition("="))
        if not (rest.startswith("at ") and name and value) or name in at:
            raise ModelError(
                f"Cannot read the stress in the prior on {key!r}. Name each stress once, as in "
                "'B10 at volts=2, kelvin=318'."
            )
        at[name] = _value(value)
    return BLife(cause, float(percent) / 100, at)
