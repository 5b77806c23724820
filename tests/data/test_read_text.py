import gzip
import io

import pandas as pd
import pytest

from bayes_crm.data import limits, read
from bayes_crm.errors import DataError

CLEAN = "time,event,kv\n12.5,1,5\n1400.25,0,7\n"
EXPECTED = pd.DataFrame({"time": [12.5, 1400.25], "event": [1, 0], "kv": [5, 7]})


def text(content, **options):
    return read(io.StringIO(content, newline=""), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        CLEAN + "\x1a",
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n") + ",,,,\n",
        CLEAN.replace("\n", "\n  \n"),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", " , ", "   ")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Time to failure of 5" lamps\nTime,12:30\nUnits,64\n\n' + CLEAN,
        "Time,,Stress\n" + CLEAN,
        "# " + CLEAN.replace(",", " "),
        "# " + CLEAN,
        ",time,,event,kv\n,12.5,,1,5\n,1400.25,,0,7\n",
        "kv, EVENT ,Time (h)\n5,1.0,1.25e1\n7,0.0,1400.25\n",
        '"Time\n(h)",event,kv\n12.5,1,5\n1400.25,0,7\n',
        '"time","event","kv"\n"12.5","1","5"\n"1,400.25","0","7"\n',
        "time;event;kv\n12,5;1;5\n1.400,25;0;7\n",
        "time;event;kv\n12,5;1;5\n1\u00a0400,25;0;7\n",
        "time;event;kv\n１２.５;1;5\n1'400.25;0;7\n",
        "time;kv\n12,5;5\n1400,25 *;7\n",
    ],
)
def test_forms_of_one_table(content):
    pd.testing.assert_frame_equal(text(content), EXPECTED)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, tmp_path):
    path = tmp_path / "données.csv"
    path.write_bytes("time,event,Température °C,site\n3,1,85,Zürich\n".encode(encoding))
    assert read(path).iloc[0].to_dict() == {
        "time": 3,
        "event": 1,
        "Température °C": 85,
        "site": "Zürich",
    }


def test_other_code_pages():
    content = "time,event,напряжение питания\n3,1,высокое напряжение\n4,0,низкое напряжение\n"
    for options in ({}, {"encoding": "cp1251"}):
        assert (
            list(read(io.BytesIO(content.encode("cp1251")), **options))[2] == "напряжение питания"
        )
    with pytest.raises(DataError, match="Line 1 is not utf-8"):
        read(io.BytesIO(content.encode("cp1251")), encoding="utf-8")
    with pytest.raises(DataError, match="not a known encoding"):
        read(io.BytesIO(b"time"), encoding="klingon")


@pytest.mark.parametrize(
    "content",
    [
        "time;event\n1.234;1\n987;1\n",
        "time\tevent\n1,234\t1\n987\t1\n",
        'time,event\n"1,234",1\n987,1\n',
        "time;event;load\n5;1;1.234\n6;1;987\n",
        "time;event;a;b\n1.234;1;0.5;0,5\n",
        'time,event,a\n1.234,1,"0,5"\n',
    ],
)
def test_ambiguous_numbers_are_not_guessed(content):
    with pytest.raises(DataError, match=r"line 2 .*decimal='\.' if"):
        text(content)


@pytest.mark.parametrize(
    ("content", "decimal", "time"),
    [
        ("time,event\n1.234,1\n", None, 1.234),
        ("time;event\n1.234;1\n", ".", 1.234),
        ("time;event\n1.234;1\n", ",", 1234),
        ("time;event\n1,234;1\n", ",", 1.234),
        ("time;event\n1,234;1\n0,5;1\n", None, 1.234),
        ("time;event;kv\n1.234;1;2,5\n", None, 1234),
        ("time;event;kv\n1,234;1;2.5\n", None, 1234),
        ("time;event;host\n1.234;1;10.100.100.200\n0.5;1;\n", None, 1.234),
        ("time;event\n1.234.567;1\n", None, 1234567),
    ],
)
def test_the_table_or_the_option_settles_the_mark(content, decimal, time):
    assert text(content, decimal=decimal)["time"][0] == time


def test_a_covariate_against_the_stated_mark_stays_text():
    data = text("time;event;version\n1,5;1;1.1\n2;1;1.10\n", decimal=",")
    assert list(read(data)["version"]) == ["1.1", "1.10"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,event\n", "no rows"),
        ("12.5,1\n14,0\n", "no row of column names"),
        ("Report\nspan,event\n1,1\n", "time=.*span, event"),
        ("Time to failure\tStatus\n1\tF\n", "time=.*Time to failure"),
        ("tiem;event\n1;1\n", "Did you mean 'tiem'"),
        ("time,event,kv,kv\n1,1,2,3\n", "Two columns are called 'kv'"),
        ("time,event\n1,1\n12,5,1\n", "Line 3 has 3 cells"),
        ("time event kv\n1 1 5\n2 7\n", "Line 3 has 2 cells"),
        ("Title\n\ntime,event\n1,1\n\n-2,1\n", r"negative in line 6 \('-2'\)"),
        ('time,event,note\n1,1,"a\nb"\nx,1,\n', "not a number in line 4"),
        ("time,event\n1,1\ntime,event\n2,1\n", "not a number in line 3"),
        ("time,event\n1,1\nTotal,1\n", "totals in line 3"),
        ("time,event\n1_0,1\n", "not a number"),
        ("time,event\n10³,1\n", "not a number"),
        ("time,event\n1 2,1\n", "not a number"),
        ("time;event\n1.5;1\n2.5;1\n3,5;1\n", "decimal mark.*line 4"),
        ("5,1\ntime,event\n2,1\n", "data in line 1, above"),
        ("time,kv\n5,1\n\ntime,event\n2,1\n", "data in line 2, above"),
        ('time,event,note\n1,1,ok\n2,1,"open\n3,1,ok\n', "Line 3 cannot be split"),
        ('time,event,note\n1,1,ok\n2,1,"\n3,1,"\n', "line 3 continues over"),
        ('note,time,event\nok,1,1\n",2,1\n",3,1\n', "line 3 continues over"),
        ("time,event\n1,1\0\n", "not plain text"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(DataError, match=message):
        text(content)


def test_tabs_doubled_in_the_header():
    content = "Hours\tEvent\t\tCount\n4\tFailed\t39\n10\tFailed\t4\n20\tCensored\t4\n"
    expected = {"time": [4, 10, 20], "event": [1, 1, 0], "count": [39, 4, 4]}
    assert text(content, time="Hours").to_dict("list") == expected


@pytest.mark.parametrize(
    "content",
    [
        "time\t\tevent\t\t\tkv\n12.5\t1\t5\n1400.25\t0\t7\n",
        "time\tevent\tkv\n12.5\t\t1\t5\n\n1400.25\t0\t7\n",
        "time\t\tevent\tkv\n12.5\t\t1\t5\n1400.25\t0\t7\n",
        "time\tevent\tkv\n12.5\t \t1\t\t5\t\n1400.25\t\t0\t\t7\n",
        "Lamps\n\nkv\t\ttime\tevent\n5\t12.5\t1\n7\t1400.25\t0\n",
        "time\t\tevent\tkv\n12.5\t\t1\t5\n1400.25\t\t0\t7\n",
    ],
)
def test_tabs_doubled_for_alignment(content):
    pd.testing.assert_frame_equal(text(content), EXPECTED)


def test_aligned_cells_may_hold_spaces():
    data = text("lot\t\ttime\tevent\nA\t5\t1\nB 2\t6\t0\n")
    assert list(data["lot"]) == ["A", "B 2"]


@pytest.mark.parametrize(
    "content",
    [
        "time\tevent\tload\tkv\n5\t1\t\t7\n6\t1\t2\t8\n",
        "time\tevent\tload\tkv\tnote\n5\t1\t\t7\n6\t1\t\t8\n",
        "\ttime\tevent\tload\tkv\n0\t5\t1\t\t7\n1\t6\t1\t\t8\n",
        "time\t\tevent\tload\tkv\n5\ta\t1\t\t7\n6\tb\t1\t2\t8\n",
    ],
)
def test_an_empty_cell_between_tabs_stays_empty(content):
    data = text(content)
    assert (list(data["time"]), list(data["kv"])) == ([5, 6], [7, 8])
    assert pd.isna(data["load"][0])


@pytest.mark.parametrize(
    "content",
    [
        "time\tevent\t\tload\tkv\n5\t1\t2\t7\n6\t1\t8\n",
        "time\tevent\tload\tkv\n5\t\t1\t2\t7\n6\t1\t\t8\n",
        "time\tevent\tload\tkv\n5\t1\t\t7\tcracked\n6\t1\t2\t8\n",
        "time\tevent\t\tload\tkv\n5\t1\t2\t7\t\n6\t1\t3\t8\t\n",
    ],
)
def test_tabs_that_can_be_read_two_ways(content):
    with pytest.raises(DataError, match=r"line 2 .*alignment or an empty cell"):
        text(content)


def test_lines_are_right_far_down_a_file():
    rows = ["1,1,"] * 3000
    rows[700], rows[2500] = '1,1,"two\nlines"', ",1,"
    with pytest.raises(DataError, match="line 2503 "):
        text("time,event,note\n" + "\n".join(rows))


def test_a_very_long_name_is_read_at_once():
    name = "a" + " " * 100_000 + "b"
    assert text(f"time,event,{name}\n1,1,5\n")[name][0] == 5


def test_sources_that_are_not_tables(tmp_path):
    (tmp_path / "bulbs.csv").write_text(CLEAN)
    for source, message in [
        (tmp_path / "bulb.csv", "Did you mean 'bulbs.csv'"),
        (tmp_path, "cannot be read"),
        ((tmp_path / "bulbs.csv").as_uri(), "never fetched"),
        (CLEAN, "StringIO"),
        ([1, 2], "not list"),
        ({"time": [1, 2], "event": [1]}, "one length"),
        (io.BytesIO(gzip.compress(CLEAN.encode())), "gzip"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0"), "cannot be read as an xlsx, xls or ods"),
        (io.TextIOWrapper(io.BytesIO(b"\xff"), "utf-8"), "binary mode"),
    ]:
        with pytest.raises(DataError, match=message):
            read(source)
    with pytest.raises(DataError, match="not a workbook"):
        text(CLEAN, sheet="Data")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(limit, monkeypatch, tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    monkeypatch.setattr(limits, limit, 1)
    sources = [tmp_path / "a.csv", io.StringIO(CLEAN)] + [EXPECTED] * (limit != "MAX_BYTES")
    for source in sources:
        with pytest.raises(DataError, match="limit of"):
            read(source)
