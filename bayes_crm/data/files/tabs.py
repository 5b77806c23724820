"""Tell tabs that are doubled to align columns from tabs around an empty cell."""

from collections.abc import Iterable

from bayes_crm.data.cells import DASHES, is_missing
from bayes_crm.data.files import header
from bayes_crm.errors import DataError

_PLACEHOLDERS = {*DASHES, "*", "inf"}


def close_up(row: list[str]) -> list[str]:
    """Return a row without its empty cells."""
    return [cell for cell in row if cell.strip()]


def are_alignment(labels: list[str], rows: Iterable[tuple[int, list[str]]]) -> bool:
    """Tell whether a run of tabs is one separator, given the rows and their lines.

    The sign is a row that has both a value under no name and a name above no value.
    """
    named = _filled(labels)
    names = set(named)
    first_shifted = None
    complete = rectangular = True
    # Each column's kinds of cell, in the rows that closing up leaves alone and in the others.
    kinds: dict[bool, set[tuple[int, bool]]] = {False: set(), True: set()}
    for line, row in rows:
        places = _filled(row)
        if not places:
            continue
        # Values before the first name are row labels, as pandas and R write them.
        value_places = {at for at in places if at >= named[0]}
        shifted = not (value_places <= names or value_places >= names)
        if shifted and first_shifted is None:
            first_shifted = line
        rectangular &= len(row) == len(labels)
        complete &= len(value_places) == len(places) == len(named)
        if complete:
            kinds[shifted].update(_kinds(close_up(row)))

    # A program that exports a table gives every line the same number of tabs.
    if first_shifted is None or (rectangular and not complete):
        return False
    # A word among numbers shows that a note has slid into the place of an empty cell.
    seen = {at for at, _ in kinds[False]}
    alike = all(at not in seen for at, _ in kinds[True] - kinds[False])
    if complete and alike and not rectangular:
        return True
    raise DataError(
        f"The cells of line {first_shifted} do not line up with the names of the header, and two "
        "tabs together may be alignment or an empty cell. Put one tab between cells, name every "
        "column, and write NA in an empty cell."
    )


def _filled(row: list[str]) -> list[int]:
    return [at for at, cell in enumerate(row) if cell.strip()]


def _kinds(row: list[str]) -> Iterable[tuple[int, bool]]:
    for at, cell in enumerate(map(str.strip, row)):
        if not is_missing(cell) and cell.casefold() not in _PLACEHOLDERS:
            yield at, header.is_figure(cell)
