"""Open a workbook with calamine, and give the cells of its sheets as the user sees them."""

import datetime
import io
import zipfile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bayes_crm.data import limits
from bayes_crm.data.files import header, survey_ods, survey_xls, survey_xlsx
from bayes_crm.data.files.survey import Cell, Survey
from bayes_crm.errors import DataError

_ZIP = b"PK\x03\x04"
SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")


class Book:
    """An xlsx, xls or ods workbook, no sheet of which is loaded before its size is checked."""

    def __init__(self, raw: bytes) -> None:
        self._archive = _unzip(raw) if raw.startswith(_ZIP) else None
        surveys = survey_xls.surveys(raw) if self._archive is None else _ods_surveys(self._archive)
        # Calamine loads all the sheets of xls and ods at once, and those of xlsx on demand.
        for found in surveys:
            found.check_size()
        if sum(found.rows * found.columns for found in surveys) > limits.MAX_CELLS:
            raise DataError(
                f"The workbook has more than the limit of {limits.MAX_CELLS:,} cells. "
                "Copy the data alone to a new workbook, or to CSV."
            )
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        pages = [page for page in self._book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
        self.titles = [page.name for page in pages]
        self.visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
        self._surveys = dict(zip(self._book.sheet_names, surveys, strict=True)) if surveys else {}

    def survey(self, title: str) -> Survey:
        """Return what calamine does not tell of a sheet."""
        if title not in self._surveys and self._archive is not None:
            self._surveys[title] = survey_xlsx.survey(self._archive, title)
        return self._surveys[title]

    def rows(self, title: str, most: int | None = None) -> list[list[Cell]]:
        """Return a sheet's rows from A1, each without its blank end."""
        found = self.survey(title)
        found.check_size()
        page = self._book.get_sheet_by_name(title)
        rows = [list(map(_cell, row)) for row in page.to_python(skip_empty_area=False, nrows=most)]
        height = found.rows if most is None else min(found.rows, most)
        rows.extend([] for _ in range(height - len(rows)))
        for (row, column), value in found.corrections.items():
            if row < height:
                rows[row].extend([None] * (column + 1 - len(rows[row])))
                rows[row][column] = value
        for (row, column), days in found.durations.items():
            if row < height and isinstance(rows[row][column], datetime.time | datetime.date):
                rows[row][column] = datetime.timedelta(milliseconds=round(days * 86_400_000))
        for cells in rows:
            del cells[header.width(cells) :]
        return rows


def _cell(value: Cell) -> Cell:
    if type(value) is float:
        # Whole numbers serve as labels and headings, where 85.0 would not be what was typed.
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if type(value) is datetime.date:
        # Calamine gives midnight as a date, which cannot be compared with the other moments.
        return datetime.datetime.combine(value, datetime.time())
    return None if value == "" else value


def _unzip(raw: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_bytes(unpacked, "The unpacked workbook")
    if unpacked > max(limits.FREE_UNPACK_BYTES, limits.MAX_UNPACK_RATIO * len(raw)):
        raise DataError(
            f"The workbook unpacks to {unpacked // len(raw):,} times its size, above the limit of "
            f"{limits.MAX_UNPACK_RATIO}. If you trust it, save the sheet as CSV."
        )
    # This holds each part to its declared size and its checksum, which calamine may not.
    if (damaged := archive.testzip()) is not None:
        raise ValueError(f"{damaged} is damaged")
    return archive


def _ods_surveys(archive: zipfile.ZipFile) -> list[Survey]:
    """Return the surveys of an ods workbook, or none for xlsx. Refuse any other archive."""
    members = {name.replace("\\", "/").lower() for name in archive.namelist()}
    if "xl/workbook.bin" in members:
        # Calamine reads it, but its error cells would pass for empty ones.
        raise DataError("The file is a binary workbook (xlsb). Save it as xlsx or CSV.")
    if survey_xlsx.BOOK in members:
        return []
    survey_ods.check_open(archive)
    surveys = survey_ods.surveys(archive) if survey_ods.CONTENT in members else []
    if not surveys:
        raise ValueError("it has no sheets")
    return surveys
