import gc

import matplotlib
import pytest
from hypothesis import settings

import bayes_crm as crm
from bayes_crm._support import parallel

pytest.register_assert_rewrite("tests.support")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The imported modules and cached graphs are never garbage, and searching them is slow.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def bulbs():
    return crm.datasets.load("light_bulbs")


@pytest.fixture
def solar():
    return crm.datasets.load("solar_lighting")


@pytest.fixture
def pet():
    return crm.datasets.load("pet_film")


@pytest.fixture
def oil():
    return crm.datasets.load("insulating_oil")


@pytest.fixture(autouse=True)
def _no_workers_unless_asked(monkeypatch):
    # The tests already fill the cores, so more processes would only add their start-up time.
    monkeypatch.setattr(parallel, "_SECONDS_WORTH_WORKERS", float("inf"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
