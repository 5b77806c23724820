"""An MLE's band from searches at a few times, against a search at each."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_crm as crm
from bayes_crm.intervals import likelihood_ratio
from bayes_crm.intervals.ratio.along_curve import Drawn, interpolated_bounds
from bayes_crm.output.plots import groups
from tests.support import unwarned

TIME = np.linspace(0.02, 10, 160)
X = np.log(TIME)
LATE = np.arange(len(TIME)) > 100
SMOOTH = 1 + 0.1 * np.tanh(X / 2)


@pytest.mark.parametrize(
    ("multiple", "corners", "most"),
    [
        (SMOOTH, [], 35),
        (SMOOTH + 0.2 * LATE, [100, 101], 35),
        (SMOOTH + 0.02 * LATE, [], 160),
        (np.where(LATE, np.inf, SMOOTH), [], 160),
        (np.where(LATE, np.inf, SMOOTH), [100, 101], 85),
    ],
    ids=["smooth", "jump at a corner", "jump elsewhere", "unbounded", "unbounded after a corner"],
)
def test_only_smooth_stretches_are_interpolated(multiple, corners, most):
    estimate = np.sin(9 * TIME)
    width = np.outer([-1, 1], 0.5 + 0.2 * np.abs(np.cos(5 * TIME)))
    exact = estimate + multiple * width
    searches = np.zeros(len(TIME), int)

    def search(chosen):
        searches[chosen] += 1
        return exact[:, chosen]

    drawn = Drawn(TIME, np.isin(np.arange(len(TIME)), corners))
    found = interpolated_bounds(search, drawn, estimate, estimate + width)
    assert found == pytest.approx(exact, abs=5e-4)
    assert searches.max() == 1
    assert searches.sum() <= most


@pytest.fixture
def searched(monkeypatch):
    """The number of times at which each search is made, however cheap the likelihood."""
    counts = []
    bounds_at = likelihood_ratio.LikelihoodRatio._bounds_at

    def counting(*arguments):
        counts.append(arguments[-1].sum())
        return bounds_at(*arguments)

    monkeypatch.setattr(likelihood_ratio.LikelihoodRatio, "_bounds_at", counting)
    monkeypatch.setattr(groups, "_COSTLY", 0)
    return counts


def _fit(lag):
    with unwarned():
        model = crm.Model(steps=crm.Steps(at=[240]), lag=lag)
        return model.mle(crm.datasets.load("decompression_simulated"))


@pytest.mark.parametrize(
    ("what", "side", "is_smooth"),
    [("survival", "both", True), ("survival", "lower", True), ("hazard", "upper", False)],
)
def test_a_plot_shows_the_exact_bounds(what, side, is_smooth, searched):
    fit = _fit(30)
    ax = getattr(fit, f"plot_{what}")(side=side, ax=Figure().subplots())
    time = ax.lines[0].get_xdata()
    assert (sum(searched) < 0.8 * len(time)) == is_smooth
    exact = getattr(fit, what)(time, side=side)
    corners = ax.collections[0].get_paths()[0].vertices
    band = [corners[corners[:, 0] == t, 1] for t in time]
    for end, pick in {"lower": min, "upper": max}.items():
        if side in (end, "both"):
            allowed = 5e-3 * np.abs(exact[end] - exact["estimate"])
            assert (np.abs(list(map(pick, band)) - exact[end]) <= allowed).all()


@pytest.mark.usefixtures("searched")
@pytest.mark.parametrize(("lag", "expected"), [(30, 3), ("estimate", None)])
def test_a_band_is_interpolated_only_between_known_corners(lag, expected):
    record = _fit(lag)._record
    group = groups.shared_groups(record, groups.Grouping())[0].group
    drawn = groups.drawn_at(record, group, groups.times_for(record, group, False))
    assert (drawn and drawn.is_corner.sum()) == expected
