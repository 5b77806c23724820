"""Survey the sheets of an ods workbook."""

import datetime
import re
from itertools import product
from xml.parsers import expat
from zipfile import ZipFile

from bayes_crm.data import limits
from bayes_crm.data.files.survey import Cell, Survey, locked

CONTENT = "content.xml"
_MANIFEST = "META-INF/manifest.xml"
_CELLS = ("table:table-cell", "table:covered-table-cell")
_VALUES = tuple(f"office:{kind}value" for kind in ("", "string-", "date-", "time-", "boolean-"))
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")


def check_open(archive: ZipFile) -> None:
    """Refuse a workbook that has a password."""
    if _MANIFEST in archive.namelist() and b"encryption-data" in archive.read(_MANIFEST):
        raise locked()


def surveys(archive: ZipFile) -> list[Survey]:
    """Return the survey of every sheet."""
    scan = _Scan()
    # Calamine goes by the usual prefixes and not by namespaces, and both must see the same cells.
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = scan.start
    parser.EndElementHandler = scan.end
    parser.CharacterDataHandler = scan.characters
    with archive.open(CONTENT) as source:
        parser.ParseFile(source)
    return scan.found


def _times(attributes: dict[str, str], name: str) -> int:
    number = int(attributes.get(name, 1))
    if number < 1:
        raise ValueError(f"{name} is {number}")
    return number


def _correction(cell: dict[str, str], text: str) -> Cell:
    """Return the value of a cell that calamine would misread, or else None."""
    # An error is stored as an empty string or as the number 0, and only its text shows it.
    if cell.get("calcext:value-type") == "error" or _ERROR.fullmatch(text):
        return text or "#ERROR!"
    if "office:time-value" in cell:
        match = _DURATION.fullmatch(cell["office:time-value"])
        if match is None:
            return cell["office:time-value"]
        days, hours, minutes, seconds = map(float, match.groups("0")[1:])
        length = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
        return -length if match[1] else length
    # The type is optional for text, but calamine needs it.
    typed = "office:value-type" in cell or any(name in cell for name in _VALUES)
    return None if typed else text or None


class _Scan:
    def __init__(self) -> None:
        self.found: list[Survey] = []
        self.row = self.column = self.text_size = self.spaces = 0
        self.height = 1
        # LibreOffice stores a result of "" as an empty paragraph and nothing else.
        self.has_paragraph = False
        self.cell: dict[str, str] | None = None
        self.text: list[str] = []
        # The elements that are open within the cell.
        self.inside: list[str] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.cell is not None:
            self.inside.append(tag)
            self.has_paragraph |= self.inside[0] == "text:p"
            if tag == "text:s":
                self.spaces += abs(int(attributes.get("text:c", 1)))
                self.characters(" ")
        elif tag in _CELLS:
            self.cell = attributes
            self.text = []
            self.spaces = 0
            self.has_paragraph = False
        elif tag == "table:table-row":
            self.column = 0
            self.height = _times(attributes, "table:number-rows-repeated")
        elif tag == "table:table":
            self.found.append(Survey(attributes.get("table:name", "")))
            self.row = 0

    def characters(self, text: str) -> None:
        # Comments and drawings have paragraphs too, but deeper down.
        if self.inside and self.inside[0] == "text:p":
            self.text.append(text)

    def end(self, tag: str) -> None:
        if self.inside:
            self.inside.pop()
        elif self.cell is not None:
            width = _times(self.cell, "table:number-columns-repeated")
            self._note(self.cell, "".join(self.text).strip(), width)
            self.column += width
            self.cell = None
        elif tag == "table:table-row":
            self.row += self.height

    def _note(self, cell: dict[str, str], text: str, width: int) -> None:
        found = self.found[-1]
        has_value = text or "office:value-type" in cell or any(name in cell for name in _VALUES)
        if not has_value and "table:formula" not in cell:
            return
        found.include(self.row + self.height - 1, self.column + width - 1)
        # A few bytes can repeat a cell millions of times, so the checks cannot wait.
        if self.height * width > 1:
            found.check_size()
        size = sum(map(len, self.text)) + self.spaces + len(cell.get("office:string-value", ""))
        self.text_size += size * self.height * width
        limits.check_bytes(self.text_size, "The unpacked workbook")

        rows = range(self.row, self.row + self.height)
        columns = range(self.column, self.column + width)
        down = _times(cell, "table:number-rows-spanned") - 1
        across = _times(cell, "table:number-columns-spanned") - 1
        if down or across:
            places = product(rows, columns)
            found.merged.extend((row, row + down, at, at + across) for row, at in places)
        if (value := _correction(cell, text)) is not None:
            found.corrections.update(dict.fromkeys(product(rows, columns), value))
        if "table:formula" in cell and not self._has_result(cell):
            found.uncalculated = found.uncalculated or (self.row, self.column)

    def _has_result(self, cell: dict[str, str]) -> bool:
        return (
            self.has_paragraph
            or cell.get("office:value-type") == "string"
            or any(name in cell for name in _VALUES)
        )
