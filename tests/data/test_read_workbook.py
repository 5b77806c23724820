import datetime
import io
import struct
import zipfile
from unittest.mock import Mock

import openpyxl
import pytest
import xlwt
from odf import opendocument, style, table, text
from openpyxl.utils import range_boundaries

from bayes_crm.data import read
from bayes_crm.errors import DataError

ROWS = [["time", "event", "kv"], [12.5, 1, 5], [140, 0, 7]]
SHEET = "xl/worksheets/sheet1.xml"


def xlsx(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for cells in merge.split() if merge else ():
            page.merge_cells(cells)
    return saved(book)


def ranges(merge):
    return [range_boundaries(cells) for cells in (merge or "").split()]


def saved(book):
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


def xls(merge=None, **sheets):
    formats = {datetime.time: "h:mm:ss", datetime.timedelta: "[h]:mm:ss", datetime.date: "d/m/yy"}
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        page = book.add_sheet(title)
        for number, row in enumerate(rows):
            for at, cell in enumerate(row):
                look = xlwt.easyxf(num_format_str=formats.get(type(cell), "General"))
                if isinstance(cell, datetime.timedelta):
                    cell = cell / datetime.timedelta(1)
                if str(cell).startswith("#"):
                    page.row(number).set_cell_error(at, cell)
                elif str(cell).startswith("="):
                    page.write(number, at, xlwt.Formula(cell[1:]))
                elif cell is not None:
                    page.write(number, at, cell, look)
        for left, top, right, bottom in ranges(merge):
            page.merged_ranges.append((top - 1, bottom - 1, left - 1, right - 1))
    return saved(book)


def ods_cell(cell):
    if cell is None:
        return table.TableCell()
    if isinstance(cell, dict):
        return table.TableCell(**cell)
    if isinstance(cell, bool):
        return table.TableCell(valuetype="boolean", booleanvalue=str(cell).lower())
    if isinstance(cell, int | float):
        return table.TableCell(valuetype="float", value=cell)
    if isinstance(cell, datetime.date):
        return table.TableCell(valuetype="date", datevalue=cell.isoformat())
    if isinstance(cell, datetime.time):
        return table.TableCell(valuetype="time", timevalue=cell.strftime("PT%HH%MM%SS"))
    if isinstance(cell, datetime.timedelta):
        hours = cell // datetime.timedelta(hours=1)
        return table.TableCell(valuetype="time", timevalue=f"PT{hours}H00M00S")
    if cell.startswith("="):
        return table.TableCell(formula=f"of:{cell}")
    made = table.TableCell(valuetype="string")
    if cell.startswith("#"):
        made = table.TableCell(formula="of:=1/0", valuetype="float", value=0)
    made.addElement(text.P(text=cell))
    return made


def ods(merge=None, repeat=None, **sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for title, rows in sheets.items():
        page = table.Table(name=title)
        for number, row in enumerate(rows, start=1):
            line = table.TableRow(numberrowsrepeated=(repeat or {}).get(number, 1))
            for at, cell in enumerate(row or [None], start=1):
                line.addElement(made := ods_cell(cell))
                for left, top, right, bottom in ranges(merge):
                    if (left, top) == (at, number):
                        made.setAttribute("numberrowsspanned", bottom - top + 1)
                        made.setAttribute("numbercolumnsspanned", right - left + 1)
            page.addElement(line)
        book.spreadsheet.addElement(page)
    return saved(book)


@pytest.fixture(params=[xlsx, xls, ods])
def workbook(request):
    return request.param


def records_edited(file, old, new):
    assert old in file.getvalue()
    return io.BytesIO(file.getvalue().replace(old, new, 1))


def edited(file, old, new, part=SHEET):
    result = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as to:
        assert old in source.read(part)
        for name in source.namelist():
            content = source.read(name)
            to.writestr(name, content.replace(old, new) if name == part else content)
    result.seek(0)
    return result


def test_titles_gaps_and_mixed_cells(workbook):
    rows = [["Lamp test"], [], [None, "Time ", "Event"], [None, 1.234, True], [], [None, "9,5+", 0]]
    data = read(workbook(Notes=[["Read me"]], Data=rows))
    assert data.to_dict("list") == {"time": [1.234, 9.5], "event": [1, 0]}


def test_choice_of_sheet(workbook):
    sheets = {"A": ROWS, "2024": ROWS[:2]}
    assert len(read(workbook(**sheets), sheet="a")) == 2
    assert len(read(workbook(**sheets), sheet=2024)) == 1
    with pytest.raises(DataError, match=r"'A', '2024'.*sheet="):
        read(workbook(**sheets))
    with pytest.raises(DataError, match="no sheet named '0'"):
        read(workbook(**sheets), sheet=0)


def test_errors_name_the_row_of_the_sheet(workbook):
    with pytest.raises(DataError, match="row 5 of sheet 'A'"):
        read(workbook(A=[*ROWS, [], ["#DIV/0!", 1]]))


def test_durations_and_dates(workbook):
    rows = [["time"], [datetime.time(1, 30)], [datetime.timedelta(hours=30)]]
    assert list(read(workbook(A=rows), event=True, unit="hours")["time"]) == [1.5, 30]
    with pytest.raises(DataError, match="has a date"):
        read(workbook(A=[["time"], [datetime.date(2024, 5, 1)]]), event=True)


def test_merged_cells_fill_down_except_counts(workbook):
    assert list(read(workbook("C2:C3", A=ROWS))["kv"]) == [5, 5]
    with pytest.raises(DataError, match="'kv' is merged with the row above in row 3"):
        read(workbook("C2:C3", A=ROWS), count="kv")


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (["Time to State", "State F or S", "Number in State"], {}),
        (["x", "c", "n"], {}),
        (["time", "lot", "Bad"], {"failures": "Bad", "on_test": 50}),
        (["time", "event", "R"], {"withdrawn": "R"}),
    ],
)
def test_no_merged_number_of_units_is_repeated(workbook, names, options):
    code = "F" if "State" in names[1] else 0
    with pytest.raises(DataError, match=f"{names[2]!r} is merged .* row 3"):
        read(workbook("C2:C3", A=[names, [5, code, 7], [9, code, None]]), **options)


def test_a_merged_shipment_is_not_repeated():
    rows = [["Shipped", "Feb", "Mar"], [100, 1, 2], [None, None, 3]]
    with pytest.raises(DataError, match="'Shipped' is merged with the row above"):
        read(xlsx("A2:A3", A=rows), shipped="Shipped")


def test_a_unit_merged_over_two_rows_is_not_two(workbook):
    rows = [["time", "event", "note"], [5, 1, "crack"], [None, None, "and leak"], [9, 0, "-"]]
    with pytest.raises(DataError, match="may be the same unit, in row 3"):
        read(workbook("A2:A3 B2:B3", A=rows))
    rows[2][1] = 0
    assert list(read(workbook("A2:A3", A=rows))["time"]) == [5, 5, 9]


def test_a_time_merged_across_two_bounds_is_not_a_survivor(workbook):
    rows = [["Start", "End", "lot"], [0, 5, "a"], [7, None, "a"], [9, None, "b"]]
    with pytest.raises(DataError, match="'End' is covered by a merged cell in row 3 "):
        read(workbook("A3:B3", A=rows))
    wide = [["time", None, "event"], [5, None, 1], [9, None, 0]]
    assert list(read(workbook("A1:B1 A2:B2 A3:B3", A=wide))["time"]) == [5, 9]


def test_a_hidden_sheet_is_read_only_by_name():
    sheets = {"Old": ROWS, "New": [["time", "event"], [77, 1]]}
    new = openpyxl.load_workbook(xlsx(**sheets))
    new["Old"].sheet_state = "hidden"
    old = records_edited(xls(**sheets), b"\0\0\3\0Old", b"\1\0\3\0Old")
    free = opendocument.load(ods(**sheets))
    hidden = style.Style(name="hidden", family="table")
    hidden.addElement(style.TableProperties(display="false"))
    free.automaticstyles.addElement(hidden)
    free.spreadsheet.firstChild.setAttribute("stylename", hidden)
    for raw in (file.getvalue() for file in (saved(new), old, saved(free))):
        assert list(read(io.BytesIO(raw))["time"]) == [77]
        assert list(read(io.BytesIO(raw), sheet="Old")["time"]) == [12.5, 140]


@pytest.mark.parametrize("code", ["h:mm:ss", "hh:mm", 'h" days"'])
def test_a_day_or_more_under_a_format_for_the_time_of_day(code):
    days = [0.5, 1 - 1e-15, 1, 1.25, 60, 100.25]
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    page = old.add_sheet("A")
    new.active["A1"] = "time"
    page.write(0, 0, "time")
    for row, value in enumerate(days, start=1):
        new.active.cell(row + 1, 1, value).number_format = code
        page.write(row, 0, value, xlwt.easyxf(num_format_str=code))
    for book in (new, old):
        hours = read(saved(book), event=True, unit="hours")["time"]
        assert list(hours) == [12, 24, 24, 30, 1440, 2406]


def test_the_zero_that_xlsxwriter_stores_for_a_formula_is_no_result():
    # Both it and openpyxl ask for a calculation on loading, which a spreadsheet program does not.
    rows = [["time", "event", "count"], [9, 1, 4], [20, 0, 0]]
    file = edited(xlsx(A=rows), b"<v>0</v></c></row>", b"<f>50-C2</f><v>0</v></c></row>")
    calculated = edited(file, b'fullCalcOnLoad="1"', b"", "xl/workbook.xml")
    assert list(read(calculated)["count"]) == [4, 0]
    with pytest.raises(DataError, match=r"Cell C3 .* no stored result"):
        read(io.BytesIO(file.getvalue()))


def test_formulas_need_a_stored_result(workbook):
    rows = [["time", "event", "entry"], [9, 1, "=1+1"]]
    with pytest.raises(DataError, match=r"Cell C2 .* no stored result"):
        read(workbook(A=rows))


def test_stored_results_in_xlsx():
    rows = [["time", "event", "entry"], [9, 1, "=1+1"]]
    plain = [rows[0], [9, 1, 2]]
    assert read(edited(xlsx(A=plain), b"<v>2</v>", b"<f>1+1</f><v>2</v>"))["entry"][0] == 2
    assert read(edited(xlsx(A=rows), b'<c r="C2"', b'<c r="C2" t="str"'))["entry"][0] == 0


def test_a_wrong_declared_range_loses_no_row():
    assert len(read(edited(xlsx(A=ROWS), b"A1:C3", b"A1:C2"))) == 2


def test_a_workbook_that_unpacks_too_far():
    file = edited(xlsx(A=ROWS), b"<sheetData>", b"<sheetData>" + b" " * 22_000_000)
    with pytest.raises(DataError, match="times its size"):
        read(file)


def test_a_row_past_the_end_of_any_sheet():
    with pytest.raises(DataError, match="limit of 1,048,576 rows"):
        read(edited(xlsx(A=ROWS), b'<row r="3"', b'<row r="2000000000"'))


def test_damaged_and_empty_workbooks(workbook):
    with pytest.raises(DataError, match="cannot be read as an xlsx"):
        read(io.BytesIO(workbook(A=ROWS).read()[:900]))
    with pytest.raises(DataError, match="empty"):
        read(workbook(A=[]))


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!"])
def test_an_error_is_not_an_empty_cell(workbook, error):
    with pytest.raises(DataError, match=f"row 2 .*{error}"):
        read(workbook(A=[["time", "event", "entry"], [9, 1, error], [8, 1, 2]]))
    with pytest.raises(DataError, match=f"row 4 .*{error}"):
        read(workbook(Notes=[["Read me"]], A=[*ROWS, [error]]))


def test_whole_numbers_as_headings_and_labels(workbook):
    data = read(workbook(A=[["time", "event", 85, "lot"], [9, 1, 2, 7], [8, 1, 3, "B"]]))
    assert list(data) == ["time", "event", "85", "lot"]
    assert list(data["lot"]) == ["7", "B"]


def test_a_negative_time_of_day_keeps_its_sign():
    book, old = openpyxl.Workbook(), xlwt.Workbook()
    book.active["A1"], book.active["A2"] = "time", -0.25
    book.active["A2"].number_format = "h:mm:ss"
    page = old.add_sheet("A")
    page.write(0, 0, "time")
    page.write(1, 0, -0.25, xlwt.easyxf(num_format_str="h:mm:ss"))
    negative = {"valuetype": "time", "timevalue": "-PT06H00M00S"}
    for file in (saved(book), saved(old), ods(A=[["time"], [negative]])):
        with pytest.raises(DataError, match="negative"):
            read(file, event=True, unit="hours")


def test_stored_results_in_xls():
    file = xls(A=[["time", "event", "entry"], [9, 1, "=1+1"]])
    nothing = b"\3\0\0\0\0\0\xff\xff"
    assert read(records_edited(file, nothing, struct.pack("<d", 2)))["entry"][0] == 2
    with pytest.raises(DataError, match="#DIV/0!"):
        read(records_edited(file, nothing, b"\2\0\7\0\0\0\xff\xff"))


def test_stored_results_in_ods():
    for result, entry in [({"valuetype": "float", "value": 2}, 2), ({"valuetype": "string"}, 0)]:
        rows = [["time", "event", "entry"], [9, 1, {"formula": "of:=X1", **result}]]
        assert read(ods(A=rows))["entry"][0] == entry


def test_repeats_in_ods():
    ones = {"valuetype": "float", "value": 1, "numbercolumnsrepeated": 2}
    padding = [{"numbercolumnsrepeated": 16384}]
    rows = [[], [None, *ROWS[0]], [None, 5, ones], [], [None, 6, 0, 2], padding]
    repeat = {1: 2, 3: 3, 4: 4, 6: 1_048_000}
    assert list(read(ods(repeat=repeat, A=rows))["time"]) == [5, 5, 5, 6]
    rows[4][1] = "#REF!"
    with pytest.raises(DataError, match="row 11 "):
        read(ods(repeat=repeat, A=rows))


def test_sheets_that_would_exhaust_memory():
    wide = {"valuetype": "float", "value": 1, "numbercolumnsrepeated": 90}
    for file in (
        edited(xlsx(A=ROWS), b'r="C3"', b'r="XFD1000000"'),
        edited(xlsx(A=ROWS), b'r="C3"', b'r="CA1000000"'),
        xls(A=[*ROWS, *[[]] * 65000, [*[None] * 255, 1]]),
        ods(repeat={3: 2_000_000_000}, A=ROWS),
        ods(repeat={2: 1_000_000}, A=[ROWS[0], [wide]]),
        ods(repeat={2: 1_000_000}, A=[ROWS[0], ["long" * 1000]]),
    ):
        with pytest.raises(DataError, match="limit of"):
            read(file)


def test_passwords():
    old = xls(A=ROWS)
    name = "Workbook\0".encode("utf-16-le")
    wrapped = "EncryptedPackage\0".encode("utf-16-le")
    for file in (
        records_edited(old, b"\xe1\0\2\0", b"\x2f\0\2\0"),
        records_edited(old, name.ljust(64, b"\0") + b"\x12", wrapped.ljust(64, b"\0") + b"\x22"),
        edited(
            ods(A=ROWS),
            b"</manifest:manifest>",
            b"<manifest:encryption-data/></manifest:manifest>",
            "META-INF/manifest.xml",
        ),
    ):
        with pytest.raises(DataError, match="protected by a password"):
            read(file)


def test_other_archives():
    for member, message in [("xl/workbook.bin", "xlsb"), ("a.csv", "no sheets.*Unpack")]:
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(member, "time")
        with pytest.raises(DataError, match=message):
            read(io.BytesIO(file.getvalue()))


def test_a_panic_is_a_data_error_but_an_interrupt_is_not(monkeypatch):
    panic = type("PanicException", (BaseException,), {})
    for raised, expected in [(panic, DataError), (KeyboardInterrupt, KeyboardInterrupt)]:
        monkeypatch.setattr("bayes_crm.data.files.workbook.Book", Mock(side_effect=raised))
        with pytest.raises(expected):
            read(xlsx(A=ROWS))
