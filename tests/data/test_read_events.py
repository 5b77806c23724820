import pytest

from bayes_crm.data import read
from bayes_crm.errors import DataError


def events(name, codes, **options):
    return list(read({"time": range(1, len(codes) + 1), name: codes}, **options)["event"])


@pytest.mark.parametrize(
    ("name", "codes", "options"),
    [
        ("event", [True, False, False], {}),
        ("Event", ["TRUE", "false", " 0 "], {}),
        ("event", ["Yes", "no", "N"], {}),
        ("event", ["T", "F", "F"], {}),
        ("event", ["F", "S", "s"], {}),
        ("Status", ["Failed", "censored", "Suspended"], {}),
        ("failed", [1, 0, 0], {}),
        ("status", [1, 0, 0], {"event": "status"}),
        ("censored", [0, 1, 1], {"failed": 0}),
        ("censored", [0.0, 1.0, 1.0], {"failed": "0"}),
        ("censored", [False, True, True], {"failed": "0"}),
        ("Censoring", ["F", "C", "C"], {"failed": "f"}),
        ("cens", ["1", "0", "0"], {"failed": 1.0}),
        ("event", [2, 1, 1], {"failed": 2}),
        ("event", [2, 0, 0], {"failed": [1, "2"]}),
        ("x", ["crack", "running", "suspended"], {"event": "X", "failed": "Crack"}),
    ],
)
def test_codes(name, codes, options):
    assert events(name, codes, **options) == [1, 0, 0]


@pytest.mark.parametrize(
    ("name", "codes", "options", "message"),
    [
        ("censored", [0, 1], {}, "failed="),
        ("cens", [0, 1], {"event": "cens"}, "failed="),
        ("Is censored?", ["yes", "no"], {}, "failed="),
        ("still_working", [0, 1], {"event": "still_working"}, "failed="),
        ("Event (0=failed)", [0, 1], {}, "failed="),
        ("status", [0, 1], {}, "failed="),
        ("event", [1, 2], {}, "coded 1/2"),
        ("event", ["F", "F"], {}, "failed or false"),
        ("event", [1, 0, 3], {}, "unknown event code in row 3"),
        ("event", [1, 0.5], {}, "unknown event code in row 2"),
        ("event", [1, None], {}, "whether the unit failed in row 2"),
        ("event", ["F", ""], {"failed": "F"}, "whether the unit failed in row 2"),
        ("event", ["F", "interval"], {}, "last_ok"),
        ("event", ["F", "S"], {"failed": "X"}, "matches nothing"),
        ("event", [1, 0, 0, 2], {"failed": 1}, "row 4"),
        ("event", ["failed", "S", "fialed"], {"failed": "failed"}, "row 3"),
        ("event", ["failed", "faild"], {"failed": "failed"}, "row 2"),
        ("event", ["F", "failed"], {"failed": "F"}, "row 2"),
        ("censor", [0, -1], {"failed": 0}, "row 2"),
        ("kv", [1, 0], {}, "event=True"),
        ("kv", [1, 0], {"failed": 1}, "needs a column"),
        ("event", [1, 0], {"event": True}, "contradicts"),
        ("status", ["F", "S"], {"event": True}, "contradicts"),
        ("censored", [0, 1], {"event": True}, "disagrees"),
        ("event", [1, 0], {"event": False}, "name of a column"),
    ],
)
def test_doubtful_codes(name, codes, options, message):
    with pytest.raises(DataError, match=message):
        events(name, codes, **options)


def test_all_failed_and_none_failed():
    assert events("kv", [5, 7], event=True) == [1, 1]
    assert events("censored", [1, 1], failed=0) == [0, 0]
    assert events("event", ["S", "S"], failed="F") == [0, 0]


def test_marked_survivors():
    times = [3, "9104.25*", "140 +", ">7", "1e+2"]
    assert read({"time": times}).to_dict("list") == {
        "time": [3, 9104.25, 140, 7, 100],
        "event": [1, 0, 0, 0, 1],
    }
    assert list(read({"time": ["3", "4+"], "event": [0, 0]})["event"]) == [0, 0]
    with pytest.raises(DataError, match=r"marks as a survivor.*rows 2, 3, 4"):
        read({"time": times}, event=True)


def test_a_second_column_about_censoring():
    table = {"time": [1, 2], "event": [1, 0]}
    assert list(read(table | {"Censored": ["no", "yes"], "cens": [1, 0]})) == ["time", "event"]
    for codes in ([1, 0], [1, 1], ["interval", "right"]):
        with pytest.raises(DataError, match=r"'censored'.*disagrees"):
            read(table | {"censored": codes})


def test_one_column_for_event_and_cause():
    data = read({"time": [1, 2, 3], "s": [2, 1, 0]}, event="s", cause="s", failed=[1, 2])
    assert data.fillna("").to_dict("list")["cause"] == ["2", "1", ""]
    assert list(data["event"]) == [1, 1, 0]
