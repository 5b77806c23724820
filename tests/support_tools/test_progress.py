"""Progress is shown on a terminal or in a notebook, and not in a log."""

import io
import time
from contextlib import redirect_stderr

import pytest

import bayes_crm as crm
from bayes_crm._support.progress import allowing, progress
from tests.support import unwarned


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_a_bar_needs_someone_to_see_it(stream, shown):
    with redirect_stderr(stream()):
        with progress("Work", 2) as bar:
            assert bar.disable != shown
        with allowing(False), progress("Work", 2) as bar:
            assert bar.disable


def test_a_bar_appears_before_its_first_step_is_done(monkeypatch):
    monkeypatch.setattr("bayes_crm._support.progress._PATIENCE", 0.02)
    deadline = time.monotonic() + 10
    with redirect_stderr(Terminal()) as stream, progress("Work", 1):
        while not stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert "Work" in stream.getvalue()


def test_nuts_writes_nothing_to_a_log(bulbs, capfd):
    with unwarned():
        crm.Model().sample(bulbs, "nuts", draws=50, tune=50, seed=1)
    assert capfd.readouterr() == ("", "")
