"""The maximum and the profiles of a lag with several coefficients, which no one grid can span.

Each failure puts a kink in the likelihood, where its unit's lag ends at its time. If the hazard
rises, the maximum often lies where several kinks meet; if it falls, there is a small peak between
each two. So the search climbs by BFGS from the best of many scattered lags, then from along each
coefficient's profile, and last from around the best so far.
"""

import numpy as np

from bayes_crm._support.progress import progress
from bayes_crm.classical.profile import LagSearch, ProfileSearch, lag_grid
from bayes_crm.classical.search import across_cures, best, joined, limits, starts
from bayes_crm.engine.bfgs import ascend
from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import STEP, Maxima, curvature, maximise
from bayes_crm.likelihood.binding import Likelihood

_SCATTERED = 24  # lags tried for each coefficient
_LEADERS = 4  # of those, from which to climb
_NEIGHBOURS = 6  # starts around the best so far, for each coefficient and round
_ROUNDS = 6
_PROFILE_STARTS = 2  # for each value, the best of the nearest points
_NEAREST = 8
_WIDE_STEP = 0.05  # in a lag's coordinate, to average the curvature over its kinks
_LEAST_CURVATURE = 0.1
_WALL = 10.0  # the slope at which the log-likelihood falls outside the range of the lags
_ROUGH, _FINE = 1e-4, 1e-9  # tolerances in the log-likelihood
_SAME = 1e-5
_SHARES = np.array([0.0, 0.01, 0.04, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0])  # of the longest lag
_SLOPES = np.array([0.0, 0.1, 0.2, 0.4, 0.7, 1.0])  # of the steepest


class Surface:
    """The log-likelihood in working coordinates, made to fall outside the range of the lags."""

    def __init__(self, likelihood: Likelihood, objective: Objective) -> None:
        self.likelihood = likelihood
        self.objective = objective
        coordinates = likelihood.coordinates
        self.box = coordinates.lag_box.copy()
        is_linear = likelihood.spec.bridge == "linear"
        for place in np.flatnonzero(coordinates.where("lag") & is_linear).tolist():
            longest = lag_grid(likelihood, place)[-1]
            self.box[1, place] = longest if place in likelihood.layout.lags else np.log(longest)

    def inside(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip(points, *self.box))

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inside = self.inside(points)
        value, gradient = self.objective(inside)
        beyond = points - inside
        fall = _WALL * np.abs(beyond).sum(axis=1)
        return value - fall, np.where(beyond == 0, gradient, -_WALL * np.sign(beyond))

    def covariance(self, points: np.ndarray) -> np.ndarray:
        """Return a rough inverse of the information at each point."""
        smooth = self.likelihood.layout.smooth
        step = np.where(smooth, STEP, _WIDE_STEP)
        information = curvature(
            lambda x: self.objective(self.inside(x)), points, np.ones_like(smooth), step, rough=True
        )[2]
        sizes, axes = np.linalg.eigh(information)
        spread = axes / np.maximum(np.abs(sizes), _LEAST_CURVATURE)[:, None]
        return np.asarray(spread @ axes.swapaxes(1, 2))

    def climb(self, points: np.ndarray, tolerance: float, held: np.ndarray | None = None) -> Maxima:
        """Climb in all coordinates at once, keeping `points @ held` as it is."""
        inverse = self.covariance(points)
        if held is not None:
            along = inverse @ held
            inverse -= along[:, :, None] * along[:, None] / (along @ held)[:, None, None]
        point, value = ascend(self, points, inverse, tolerance)
        low, high = limits(self.likelihood)
        is_sound = ((point >= low) & (point <= high)).all(axis=1) & np.isfinite(value)
        nothing = np.empty((len(point), 0))
        return Maxima(point, value, nothing, nothing, np.where(is_sound, 0.0, np.inf))

    def at_known_lags(self, points: np.ndarray, iterations: int, tolerance: float) -> Maxima:
        """Climb in the other coordinates by Newton's method."""
        found = maximise(
            self.objective,
            self.inside(points),
            self.likelihood.layout.smooth,
            limits(self.likelihood),
            iterations,
            tolerance=tolerance,
            rough=True,
        )
        nothing = np.empty((len(points), 0))
        return found._replace(gradient=nothing, information=nothing)

    def grid(self, place: int) -> np.ndarray:
        """Return values that span one of the lags' coordinates."""
        low, high = self.box[:, place]
        if place in self.likelihood.layout.lags:
            return np.asarray(high * _SHARES)
        if self.likelihood.coordinates.parameters[place].role == "lag":
            lags = np.log(_SHARES[1:]) + min(high, 0.0)
            return np.union1d([low, low / 2, *lags], np.linspace(lags[-1], high, 4))
        return np.union1d(low * _SLOPES, high * _SLOPES)


class JointProfile(ProfileSearch):
    """The best of all else, the other lags included, at values of `point @ along`.

    `known` has points from which to start, besides the profile's own.
    """

    def __init__(self, surface: Surface, place: int, along: np.ndarray, known: np.ndarray) -> None:
        self.surface = surface
        self.place = place
        self.along = along
        self.known = known
        self.values = np.empty(0)
        self.maxima = Maxima(known[:0], self.values, known[:0, :0], known[:0, :0], self.values)

    @property
    def grid(self) -> np.ndarray:
        return self.values

    def _moved(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the nearest points that have these values."""
        gaps = (values - points @ self.along) / (self.along @ self.along)
        return np.asarray(points + gaps[..., None] * self.along)

    def visit(self, values: np.ndarray) -> None:
        """Add these values, each searched from the best of the points that lie near it."""
        if not len(values):
            return
        pool = np.vstack([self.maxima.point, self.known])
        near = np.argsort(np.abs(values[:, None] - pool @ self.along), axis=1)[:, :_NEAREST]
        points = self._moved(pool[near], values[:, None])
        heights = self.surface(points.reshape(-1, len(self.along)))[0].reshape(near.shape)
        chosen = np.argsort(-heights, axis=1)[:, :_PROFILE_STARTS]
        points = np.take_along_axis(points, chosen[..., None], axis=1)
        self._search(points.reshape(-1, len(self.along)), values.repeat(chosen.shape[1]))

    def exchange(self, depth: float) -> None:
        """Search again from both neighbours of each value, if they are within `depth` of the top.

        The other lags have several peaks, and one that is best at some value may be best nearby.
        """
        for _ in range(_ROUNDS):
            before = self.maxima.value
            source = np.flatnonzero(before > before.max() - depth).repeat(2)
            target = source + np.resize([-1, 1], len(source))
            kept = (target >= 0) & (target < len(before))
            source = source[kept]
            target = target[kept]
            points = self._moved(self.maxima.point[source], self.values[target])
            # A start that is far lower than what was found there leads to the same peak or a worse.
            hopeful = self.surface(points)[0] > before[target] - 1.0 if len(points) else kept[:0]
            if not hopeful.any():
                return
            self._search(points[hopeful], self.values[target[hopeful]])
            if np.all(self.maxima.value < before + 0.02):
                return

    def refine(self) -> None:
        super().refine()
        self.exchange(5.0)

    def add(self, maxima: Maxima, values: np.ndarray) -> None:
        """Keep the best point at each value, and one that ran away only if it has no other."""
        maxima = joined(self.maxima, maxima)
        values = np.append(self.values, values)
        order = np.lexsort([-maxima.value, ~np.isfinite(maxima.rising), values])
        order = order[np.unique(values[order], return_index=True)[1]]
        usable = order[np.isfinite(maxima.rising[order])]
        order = usable if len(usable) else order
        self.maxima = maxima.select(order)
        self.values = values[order]

    def _search(self, points: np.ndarray, values: np.ndarray) -> None:
        found = self.surface.climb(points, _ROUGH, self.along)
        if np.count_nonzero(self.along) == 1:  # so that rounding does not move it off an end
            found.point[:] = self.surface.inside(found.point)
            found.point[:, self.place] = values / self.along[self.place]
        self.add(found, values)


def _scattered(surface: Surface, rng: np.random.Generator) -> np.ndarray:
    """Return values of the lags' coordinates, spread evenly over the points of their grids."""
    places = surface.likelihood.layout.kinked
    count = _SCATTERED * len(places)
    columns = []
    for grid in map(surface.grid, places):
        ranks = (rng.permutation(count) + rng.random(count)) / count * (len(grid) - 1)
        columns.append(np.interp(ranks, np.arange(len(grid)), grid))
    return np.transpose(columns)


def _leading(maxima: Maxima, count: int) -> np.ndarray:
    order = np.lexsort([-maxima.value, ~np.isfinite(maxima.rising)])
    return np.asarray(maxima.point[order[:count]])


def _first_points(surface: Surface, also: np.ndarray, rng: np.random.Generator) -> Maxima:
    """Return the best of the other coordinates at many lags."""
    likelihood = surface.likelihood
    places = likelihood.layout.kinked
    usual = starts(likelihood)
    points = np.tile(usual, (3, 1))
    lags = [likelihood.coordinates.lags_at(share) for share in (1e-9, 0.3, 0.7)]
    points[:, places] = np.repeat(lags, len(usual), axis=0)
    even = surface.at_known_lags(np.vstack([points, also]), 60, _ROUGH)
    scattered = _scattered(surface, rng)
    # A start far along a flat ridge would stay there, so every other one is the first guess.
    points = np.resize([best(even).point, usual[0]], (len(scattered), len(usual[0])))
    points[:, places] = scattered
    return joined(even, surface.at_known_lags(points, 12, 0.02))


def _around(surface: Surface, top: Maxima, rng: np.random.Generator) -> Maxima:
    """Return a peak, or a higher one within a standard error or two."""
    count = _NEIGHBOURS * len(surface.likelihood.layout.kinked)
    for _ in range(_ROUNDS):
        sizes, axes = np.linalg.eigh(surface.covariance(top.point[None])[0])
        moves = rng.normal(size=(count, len(sizes))) * np.sqrt(np.clip(sizes, 0.0, 1.0)) @ axes.T
        moves *= np.geomspace(0.1, 1.5, count)[:, None]
        near = surface.climb(surface.inside(top.point + moves), _ROUGH)
        found = best(surface.climb(np.vstack([top.point, _leading(near, 2)]), _FINE))
        gain = found.value - top.value
        top = found
        if not gain > _ROUGH:
            break
    return top


def _settled(surface: Surface, top: Maxima) -> Maxima:
    """Return the maximum with its information, and exactly at an end of the range if near one."""
    likelihood = surface.likelihood
    point = surface.inside(top.point)
    for end in surface.box:
        point = np.where(np.abs(point - end) < _SAME, end, point)
    # BFGS stops on a plateau wherever it happens to be, so the first guess is tried again.
    fresh = np.where(likelihood.layout.smooth, starts(likelihood), point)
    points = np.vstack([point, fresh])
    found = best(maximise(surface.objective, points, likelihood.layout.smooth, limits(likelihood)))
    return across_cures(likelihood, surface.objective, found)


def search_joint_lags(
    likelihood: Likelihood, objective: Objective, also: np.ndarray, show: bool
) -> LagSearch:
    """Maximise over all of the lags' coefficients together. `also` are further starts."""
    places = likelihood.layout.kinked
    surface = Surface(likelihood, objective)
    rng = np.random.default_rng(0)
    with progress("Searching for the lag", len(places) + 3, show) as bar:
        first = _first_points(surface, also, rng)
        bar.update()
        peaks = surface.climb(_leading(first, _LEADERS * len(places)), _ROUGH)
        known = np.vstack([peaks.point, first.point[np.isfinite(first.rising)]])
        bar.update()
        profiles = []
        for place in places:
            profile = JointProfile(surface, place, np.eye(len(known[0]))[place], known)
            profile.visit(surface.grid(place))
            profile.exchange(3.0)
            profile.zoom(1.0)
            tops = profile.maxima.point[profile.peaks(2.0)]
            peaks = joined(peaks, surface.climb(tops, _ROUGH))
            known = np.vstack([known, profile.maxima.point])
            profiles.append(profile)
            bar.update()
        top = best(peaks)
        for _ in range(_ROUNDS):
            top = _around(surface, top, rng)
            maximum = _settled(surface, top)
            if not maximum.value > top.value + _ROUGH:
                break
            top = maximum
        bar.update()
    nothing = np.empty((1, 0))
    peak = Maxima(maximum.point[None], np.array([maximum.value]), nothing, nothing, np.zeros(1))
    for profile in profiles:
        profile.known = known
        profile.add(peak, peak.point[:, profile.place])
    return LagSearch(maximum, list(profiles), surface.box[1, places].tolist())
