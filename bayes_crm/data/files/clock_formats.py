"""Tell which number formats of a workbook show a time with no date, as h:mm:ss does."""

import re
from collections.abc import Iterable, Mapping

# The formats that xls and xlsx know by number alone (ECMA-376, part 1, 18.8.30).
_BUILT_IN = {18, 19, 20, 21, 45, 47}
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')


def clock_styles(styles: Iterable[int], formats: Mapping[int, str]) -> set[int]:
    """Return the positions of such styles, given each one's format and the workbook's own codes."""
    return {
        at
        for at, number in enumerate(styles)
        if (_is_clock(formats[number]) if number in formats else number in _BUILT_IN)
    }


def _is_clock(code: str) -> bool:
    letters = set(_LITERAL.sub("", code).casefold())
    return bool(letters & {"h", "s"}) and not letters & {"d", "y"}
