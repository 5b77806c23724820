"""Survey the sheets of an xls workbook. The records are those of Microsoft's [MS-XLS]."""

import io
import struct
from collections.abc import Iterator

import olefile

from bayes_crm.data.files.clock_formats import clock_styles
from bayes_crm.data.files.survey import Survey, locked

_BEGIN = 0x809
_END = 0x0A
_SHEET = 0x85
_PASSWORD = 0x2F
_CALCULATED = 0x1C1
_DIMENSIONS = 0x200
_MERGED = 0xE5
_FORMAT = 0x41E
_STYLE = 0xE0
_FORMULA = 0x06
_FLAG_OR_ERROR = 0x205
_NUMBER = 0x203
_SHORT_NUMBER = 0x27E
_SHORT_NUMBERS = 0xBD
_CELLS = {_FORMULA, _FLAG_OR_ERROR, _NUMBER, _SHORT_NUMBER, _SHORT_NUMBERS, 0x204, 0xD6, 0xFD}
_ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}


def surveys(raw: bytes) -> list[Survey]:
    """Return the survey of every sheet."""
    stream = _stream(raw)
    sheets = []
    styles = []
    formats = {}
    calculated = False
    for kind, data in _records(stream, 0):
        if kind == _PASSWORD:
            raise locked()
        if kind == _SHEET:
            sheets.append(data)
        elif kind == _STYLE:
            styles.append(int.from_bytes(data[2:4], "little"))
        elif kind == _FORMAT:
            formats[int.from_bytes(data[:2], "little")] = _format_code(data)
        calculated |= kind == _CALCULATED
    clocks = clock_styles(styles, formats)
    return [_survey(stream, sheet, calculated, clocks) for sheet in sheets]


def _stream(raw: bytes) -> bytes:
    with olefile.OleFileIO(io.BytesIO(raw)) as file:
        # An xlsx workbook with a password is wrapped in the older format.
        if file.exists("EncryptedPackage"):
            raise locked()
        for name in ("Workbook", "Book"):
            if file.exists(name):
                return bytes(file.openstream(name).read())
    raise ValueError("it has no sheets")


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Yield the records of one part, without those of the charts within it."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<HH", stream, at)
        at += 4 + size
        depth += (kind == _BEGIN) - (kind == _END)
        if depth < 1:
            return
        if depth == 1:
            yield kind, stream[at - size : at]


def _title(sheet: bytes) -> str:
    """Return a title that is good enough for a message. Before Excel 97 it had no flag byte."""
    if sheet[7] > 1:
        return sheet[7:].decode("latin-1")
    return sheet[8:].decode("utf-16-le" if sheet[7] else "latin-1", "replace")


def _format_code(record: bytes) -> str:
    """Return the code of a number format. Before Excel 97 its length had one byte, and no flag."""
    if record[3:4] != b"\0":
        return record[3:].decode("latin-1")
    return record[5:].decode("utf-16-le" if record[4:5] == b"\1" else "latin-1", "replace")


def _survey(stream: bytes, sheet: bytes, calculated: bool, clocks: set[int]) -> Survey:
    found = Survey(_title(sheet))
    for kind, data in _records(stream, int.from_bytes(sheet[:4], "little")):
        if kind in _CELLS:
            _note(found, kind, data, calculated, clocks)
        elif kind == _MERGED:
            found.merged.extend(struct.iter_unpack("<4H", data[2:]))
        elif kind == _DIMENSIONS:
            # Calamine reserves memory for the declared range.
            top, end, left, right = struct.unpack_from("<IIHH" if len(data) > 10 else "<4H", data)
            if end and right and not (top <= end <= 2**16 + 1 and left <= right <= 2**8 + 1):
                raise ValueError(f"sheet {found.title!r} declares an impossible range")
    return found


def _note(found: Survey, kind: int, data: bytes, calculated: bool, clocks: set[int]) -> None:
    row, column, style = struct.unpack_from("<3H", data)
    place = row, column
    if kind in (_SHORT_NUMBER, _SHORT_NUMBERS):
        for step in range((len(data) - 4) // 6):
            found.include(row, column + step)
            style, packed = struct.unpack_from("<Hi", data, 4 + 6 * step)
            found.note_number((row, column + step), _unpack(packed), style in clocks)
        return

    found.include(row, column)
    if kind == _FLAG_OR_ERROR and data[7]:
        found.corrections[place] = _ERRORS.get(data[6], "#ERROR!")
    elif kind == _FORMULA and data[12:14] == b"\xff\xff":
        if data[6] == 2:
            found.corrections[place] = _ERRORS.get(data[8], "#ERROR!")
        # Libraries that do not calculate store "" as the result, and name no calculating engine.
        elif data[6] == 3 and not calculated:
            found.uncalculated = found.uncalculated or place
    elif kind in (_FORMULA, _NUMBER):
        found.note_number(place, struct.unpack_from("<d", data, 6)[0], style in clocks)


def _unpack(packed: int) -> float:
    """Return the value of a number that is stored in 30 bits and two flags."""
    value = packed >> 2 if packed & 2 else struct.unpack("<d", struct.pack("<4xi", packed & ~3))[0]
    return value / 100 if packed & 1 else value
