import csv
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_crm.data import read
from bayes_crm.errors import DataError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

UNITS = st.lists(
    st.tuples(st.floats(1e-9, 1e12), st.booleans(), st.sampled_from(["a", "b;c", 'é, "d"'])),
    min_size=1,
    max_size=8,
)
CELLS = st.sampled_from(
    [
        *("1", "0", "2", "1.0", "2.5", "2,5", "1,234", "1.234", "-1", "", " ", "NA", "-", "F"),
        *("S", "a", "A ", "3+", "1:30:00", "inf", "1e400", "none", "１", "1 000", "true"),
        *(None, 1, 0, 2.5, np.nan, True, pd.NA, 10**30),
    ]
)
NAMES = ["count", "entry", "last_ok", "cause", "profile", "x", "y", "qty", "censored"]


def read_or_none(source, **options):
    """Return the table if it is accepted, having checked what every table must satisfy."""
    try:
        data = read(source, **options)
    except DataError:
        return None
    assert np.isfinite(data["time"]).all()
    assert (data["time"][data["event"] == 1] > 0).all()
    assert set(data["event"]) <= {0, 1}
    pd.testing.assert_frame_equal(read(data), data, check_exact=True)
    return data


@seeded
@given(
    UNITS,
    st.sampled_from(",;\t| "),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([("0", "1"), ("S", "Failed"), ("no", "YES"), ("False", "True")]),
    st.sampled_from(["", "Life test, time in hours\n\n"]),
)
def test_any_dialect_gives_the_same_table(units, separator, mark, end, encoding, codes, title):
    file = io.StringIO(newline="")
    file.write(title)
    writer = csv.writer(file, delimiter=separator, lineterminator=end)
    writer.writerow(["Time", "EVENT", "lot"])
    writer.writerows([repr(t).replace(".", mark), codes[failed], lot] for t, failed, lot in units)
    data = read(io.BytesIO(file.getvalue().encode(encoding)), decimal=mark)
    assert list(data.itertuples(index=False, name=None)) == units


@seeded
@given(
    st.lists(st.integers(1, 10**8), min_size=1, max_size=4),
    st.sampled_from([0, 1, 3]),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]),
    st.sampled_from(";\t"),
)
def test_numbers_are_right_or_refused(integers, places, marks, separator):
    values = [integer / 10**places for integer in integers]
    table = str.maketrans({".": marks[0], ",": marks[1]})
    rows = [f"{value:,.{places}f}".translate(table) + separator + "1" for value in values]
    content = "\n".join([f"time{separator}event", *rows])
    data = read_or_none(io.StringIO(content))
    assert data is None or list(data["time"]) == values
    assert list(read(io.StringIO(content), decimal=marks[0])["time"]) == values


@seeded
@given(
    st.dictionaries(st.sampled_from(NAMES), st.lists(CELLS, min_size=3, max_size=3), max_size=2),
    st.sampled_from([None, ".", ","]),
)
def test_odd_cells_are_refused_or_keep_every_row(columns, decimal):
    table = {"time": [5000, 6000, 7000], "event": [1, 1, 0]} | columns
    data = read_or_none(table, decimal=decimal, unit="hours")
    assert data is None or list(data["time"]) == table["time"]


@seeded
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=2), st.none() | CELLS)
def test_odd_times_and_events_never_crash(rows, failed):
    data = read_or_none(pd.DataFrame(rows, columns=["time", "event"], dtype=object), failed=failed)
    assert data is None or len(data) == len(rows)


@seeded
@given(
    st.integers(0, 50), st.integers(0, 3), st.binary(max_size=3) | st.sampled_from([b'"', b"\r"])
)
def test_a_damaged_file_never_crashes(at, cut, patch):
    clean = b'time,event,lot\n12.5,1,"a"\n20,1,b\n140,0,c\n'
    read_or_none(io.BytesIO(clean[:at] + patch + clean[at + cut :]))
