"""A posterior's curve from a few of its points, against the curve at all of them."""

import numpy as np
import pytest

import bayes_crm as crm
from bayes_crm.intervals.measures import Measure
from bayes_crm.output.plots import interpolation


@pytest.fixture(autouse=True)
def _for_any_work(monkeypatch):
    monkeypatch.setattr(interpolation, "_WORTH", 0)


@pytest.fixture(scope="module")
def posterior():
    rng = np.random.default_rng(1)
    stop = rng.uniform(5, 30, (60, 3)).cumsum(axis=1)
    rows = {
        "id": np.arange(60).repeat(3),
        "start": np.pad(stop[:, :-1], ((0, 0), (1, 0))).ravel(),
        "stop": stop.ravel(),
        "event": np.tile([0, 0, 1], 60),
        "volts": rng.uniform(1, 3, 180),
    }
    data = crm.read(rows, time="stop", entry="start", serial="id")
    return crm.Model(scale="volts").sample(data, seed=1)


@pytest.mark.parametrize("what", ["survival", "hazard"])
def test_a_plot_of_start_stop_rows_shows_the_exact_answers(posterior, what, monkeypatch):
    from matplotlib.figure import Figure

    found = []
    decompose = interpolation._decompose
    monkeypatch.setattr(
        interpolation, "_decompose", lambda values: found.append(decompose(values)) or found[-1]
    )
    ax = getattr(posterior, f"plot_{what}")(ax=Figure().subplots())
    assert len(found[0][0]) < 20
    time, drawn = (x[5::12] for x in ax.lines[0].get_data())
    exact = getattr(posterior, what)(time)
    corners = ax.collections[0].get_paths()[0].vertices
    band = [corners[corners[:, 0] == t, 1] for t in time]
    allowed = 1e-3 * (exact["upper"] - exact["lower"]) + 1e-15
    assert (np.abs(drawn - exact["estimate"]) <= allowed).all()
    assert (np.abs(list(map(min, band)) - exact["lower"]) <= allowed).all()
    assert (np.abs(list(map(max, band)) - exact["upper"]) <= allowed).all()


def test_a_curve_that_changes_in_many_ways_is_worked_out_in_full():
    def measure_at(points):
        def quantity(run):
            return lambda coef: np.sin(coef[:, :1] * points[run] + coef[:, 1:])

        return Measure(len(points), quantity, np.positive, overhead=1, cost=1)

    draws = np.random.default_rng(1).normal(size=(1000, 2))
    points = np.arange(160.0)
    found = interpolation.interpolated(measure_at, points, draws).values(draws)
    assert found == pytest.approx(np.sin(draws[:, :1] * points + draws[:, 1:]), abs=1e-12)
