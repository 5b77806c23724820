import datetime
import io
import zipfile

import openpyxl
import pytest

from bayes_crm.data import read
from bayes_crm.errors import DataError

ROWS = [["time", "event", "kv"], [12.5, 1, 5], [140, 0, 7]]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        if merge:
            page.merge_cells(merge)
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


def edited(file, old, new):
    result = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as to:
        assert old in source.read(SHEET)
        for name in source.namelist():
            content = source.read(name)
            to.writestr(name, content.replace(old, new) if name == SHEET else content)
    result.seek(0)
    return result


def test_titles_gaps_and_mixed_cells():
    rows = [["Lamp test"], [], [None, "Time ", "Event"], [None, 1.234, True], [], [None, "9,5+", 0]]
    data = read(workbook(Notes=[["Read me"]], Data=rows))
    assert data.to_dict("list") == {"time": [1.234, 9.5], "event": [1, 0]}


def test_choice_of_sheet():
    sheets = {"A": ROWS, "2024": ROWS[:2]}
    assert len(read(workbook(**sheets), sheet="a")) == 2
    assert len(read(workbook(**sheets), sheet=2024)) == 1
    with pytest.raises(DataError, match=r"'A', '2024'.*sheet="):
        read(workbook(**sheets))
    with pytest.raises(DataError, match="no sheet named '0'"):
        read(workbook(**sheets), sheet=0)


def test_errors_name_the_row_of_the_sheet():
    with pytest.raises(DataError, match="row 5 of sheet 'A'"):
        read(workbook(A=[*ROWS, [], ["#DIV/0!", 1]]))


def test_durations_and_dates():
    rows = [["time"], [datetime.time(1, 30)], [datetime.timedelta(hours=30)]]
    assert list(read(workbook(A=rows), event=True, unit="hours")["time"]) == [1.5, 30]
    with pytest.raises(DataError, match="has a date"):
        read(workbook(A=[["time"], [datetime.date(2024, 5, 1)]]), event=True)


def test_merged_cells_fill_down_except_counts():
    assert list(read(workbook("C2:C3", A=ROWS))["kv"]) == [5, 5]
    with pytest.raises(DataError, match="no count in row 3"):
        read(workbook("C2:C3", A=ROWS), count="kv")


def test_formulas_need_a_stored_result():
    rows = [["time", "event", "entry"], [9, 1, "=1+1"]]
    with pytest.raises(DataError, match=r"Cell C2 .* no stored result"):
        read(workbook(A=rows))
    assert read(edited(workbook(A=rows), b"</f>", b"</f><v>2</v>"))["entry"][0] == 2
    assert read(edited(workbook(A=rows), b'<c r="C2"', b'<c r="C2" t="str"'))["entry"][0] == 0


def test_a_wrong_declared_range_loses_no_row():
    assert len(read(edited(workbook(A=ROWS), b"A1:C3", b"A1:C2"))) == 2


def test_a_workbook_that_unpacks_too_far():
    file = edited(workbook(A=ROWS), b"<sheetData>", b"<sheetData>" + b" " * 22_000_000)
    with pytest.raises(DataError, match="times its size"):
        read(file)


def test_a_row_past_the_end_of_any_sheet():
    with pytest.raises(DataError, match="limit of 1,048,576 rows"):
        read(edited(workbook(A=ROWS), b'<row r="3"', b'<row r="2000000000"'))


def test_damaged_and_empty_workbooks():
    with pytest.raises(DataError, match="cannot be read as an xlsx"):
        read(io.BytesIO(workbook(A=ROWS).read()[:900]))
    with pytest.raises(DataError, match="empty"):
        read(workbook(A=[]))
