"""Survey a sheet of an xlsx workbook."""

import posixpath
from functools import cache
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from bayes_crm.data.files.clock_formats import clock_styles
from bayes_crm.data.files.survey import SHEET_ROWS, Survey

BOOK = "xl/workbook.xml"
_STYLES = "xl/styles.xml"


def survey(archive: ZipFile, title: str) -> Survey:
    """Return the survey of the sheet with this title."""
    members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    book = ElementTree.fromstring(archive.read(members[BOOK]))
    links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
    clocks = _clocks(archive.read(members[_STYLES])) if _STYLES in members else set()
    scan = _Scan(Survey(title), clocks, _awaits_calculation(book))
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler = scan.start
    parser.EndElementHandler = scan.end
    parser.CharacterDataHandler = scan.characters
    with archive.open(members[_part(book, links, title)]) as source:
        parser.ParseFile(source)
    return scan.found


def _awaits_calculation(book: ElementTree.Element) -> bool:
    """Tell whether the workbook itself says that its stored results are not to be trusted."""
    return any(
        settings.get("fullCalcOnLoad") in ("1", "true")
        or settings.get("calcOnSave") in ("0", "false")
        for settings in book.iterfind("{*}calcPr")
    )


def _clocks(part: bytes) -> set[int]:
    root = ElementTree.fromstring(part)
    formats = {
        int(each.attrib["numFmtId"]): each.get("formatCode", "")
        for each in root.iterfind("{*}numFmts/{*}numFmt")
    }
    styles = (int(each.get("numFmtId", 0)) for each in root.iterfind("{*}cellXfs/{*}xf"))
    return clock_styles(styles, formats)


def _part(book: ElementTree.Element, links: ElementTree.Element, title: str) -> str:
    """Return the name of the sheet's file in the archive, in lower case."""
    [sheet] = (sheet for sheet in book.iterfind("{*}sheets/{*}sheet") if sheet.get("name") == title)
    [key] = (value for name, value in sheet.items() if name.endswith("}id"))
    [target] = (link.attrib["Target"].lower() for link in links if link.get("Id") == key)
    path = target if target.startswith("xl/") else posixpath.join("/xl", target)
    return posixpath.normpath(path).lstrip("/")


@cache
def _column(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) <= 3):
        raise ValueError(f"there is no column {letters[:20]!r}")
    return sum((ord(c) - 64) * 26**power for power, c in enumerate(letters.upper()[::-1])) - 1


def _position(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column(letters)


class _Scan:
    def __init__(self, found: Survey, clocks: set[int], awaits_calculation: bool) -> None:
        self.found = found
        self.clocks = set(map(str, clocks))
        # A library that cannot calculate stores no result or, as XlsxWriter does, 0.
        self.no_result = ("", "0") if awaits_calculation else ("",)
        self.is_clock = False
        self.row = self.column = -1
        self.kind = self.value = ""
        self.in_cell = self.in_value = self.filled = self.formula = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        if self.in_cell:
            self.filled = True
            self.in_value = name == "v"
            if self.in_value:
                self.value = ""
            self.formula |= name == "f"
        elif name == "c":
            self.column += 1
            if "r" in attributes:
                self.row, self.column = _position(attributes["r"])
            self.kind = attributes.get("t", "n")
            self.value = ""
            self.is_clock = attributes.get("s", "0") in self.clocks
            self.in_cell = True
            self.filled = False
            self.formula = False
        elif name == "row":
            self.row = int(attributes.get("r", self.row + 2)) - 1
            self.column = -1
            if self.row >= SHEET_ROWS:
                self.found.include(self.row, 0)
        elif name == "mergeCell":
            corners = [_position(part) for part in attributes["ref"].split(":")]
            (top, left) = corners[0]
            (bottom, right) = corners[-1]
            self.found.merged.append((top, bottom, left, right))

    def characters(self, text: str) -> None:
        if self.in_value:
            self.value += text

    def end(self, tag: str) -> None:
        self.in_value = False
        if not tag.endswith(" c") and tag != "c":
            return
        self.in_cell = False
        if not self.filled:
            return
        place = self.row, self.column
        self.found.include(*place)
        value = self.value.strip()
        if self.kind == "e":
            self.found.corrections[place] = value or "#ERROR!"
        # Only a formula that gives text can have an empty result.
        elif self.formula and value in self.no_result and self.kind not in ("str", "inlineStr"):
            self.found.uncalculated = self.found.uncalculated or place
        elif self.kind == "n" and value and (self.is_clock or value.startswith("-")):
            self.found.note_number(place, float(value), self.is_clock)
