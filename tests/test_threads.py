"""Warnings belong to the call that caused them, whatever other calls and threads do."""

import ast
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayes_crm as crm
from bayes_crm._support import compat
from bayes_crm.answers import tables
from bayes_crm.errors import collecting, warn
from tests.support import OVENS, ROOT, ovens, warned

TRUTH = {"shape": 3, "log_scale": [-13.4, 0.84]}


def test_no_module_swaps_the_warning_filters():
    users = [
        path.name
        for path in (ROOT / "bayes_crm").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if getattr(node, "attr", getattr(node, "name", None)) in ("catch_warnings", "simplefilter")
    ]
    assert users == []


def test_two_reports_at_once_keep_their_own_warnings(tmp_path, monkeypatch):
    fit = OVENS.mle(ovens(40))
    both_at_work, untested, met = threading.Barrier(2, timeout=60), tables.untested, set()

    def meeting(record, asked):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            both_at_work.wait()
        return untested(record, asked)

    def page(kelvin):
        path = tmp_path / f"{kelvin}.html"
        fit.report(path, False, use={"kelvin": kelvin}, life=0.1)
        return path.read_text("utf-8")

    monkeypatch.setattr(tables, "untested", meeting)
    monkeypatch.setattr("bayes_crm.output.report._draw", lambda *_: {})  # they take seconds
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        celsius, kelvin = pool.map(page, [55, 400])
    assert "extrapolation to kelvin = 55 " in celsius
    assert "looks like Celsius" in celsius
    assert "extrapolation to kelvin = 400 " in kelvin
    assert "kelvin = 400" not in celsius
    assert "looks like Celsius" not in kelvin
    assert set(warnings.filters) >= set(filters)


def test_collecting_leaves_other_threads_their_warnings():
    with collecting() as collected, ThreadPoolExecutor(1) as pool:
        warn(["mine"])
        with pytest.raises(crm.FitWarning, match="theirs"):
            pool.submit(warn, ["theirs"]).result()
    assert collected == ["mine"]


def test_a_refused_call_leaves_no_warning_for_the_next():
    truth = OVENS.given(TRUTH)
    with pytest.raises(crm.DataError, match="must be in kelvin"):
        truth.quantile(0.1, at={"kelvin": [55, -10]})
    with collecting() as collected:
        truth.quantile(0.1, at={"kelvin": 400})
        truth.simulate(3, seed=1, covariates={"kelvin": [400]})
    assert collected == []


@pytest.mark.parametrize(
    "conditions", [{"at": {"kelvin": 55}}, {"steps": crm.Ramps([0, 9], kelvin=[55, 400])}]
)
def test_every_call_in_celsius_is_warned_of(conditions):
    truth = OVENS.given(TRUTH)
    for _ in range(2):
        with warned("looks like Celsius"):
            truth.survival(5, **conditions)


def test_a_library_that_arviz_loads_lazily_is_whole_before_any_thread_goes_on(monkeypatch):
    loaded = []

    class Lazy:
        def __getattr__(self, name):
            loaded.append(name)

    compat.import_statistics()
    monkeypatch.setitem(sys.modules, "jax", Lazy())
    compat._imported.cache_clear()
    compat.import_statistics()
    assert loaded
