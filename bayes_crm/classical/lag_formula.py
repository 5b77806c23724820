"""What the data say of the coefficients in a formula for the log of the lag.

An estimate has a profile along each working coordinate: the lag at the centre of the data, and
slopes of orthonormal terms. A reported coefficient, such as the intercept, may combine several.
"""

import numpy as np

from bayes_crm.classical.estimate import Estimate, LikelihoodProfile
from bayes_crm.classical.joint_lags import JointProfile, Surface
from bayes_crm.classical.search import likelihood_objective
from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.binding import Likelihood

_RELEVANT = 12.0  # deviance; beyond the 99.9% limit
_RUNNING = 0.1  # of a coefficient's greatest rate of change along a working coordinate


def _as_linear(likelihood: Likelihood, place: int) -> tuple[np.ndarray, float]:
    """Return the weights and the constant that give a lag's coefficient from a working point."""
    maps = likelihood.coordinates.reparameterization
    constant = maps.shift @ maps.matrix[:, place] + maps.origin[place]
    along = maps.gain * maps.matrix[:, place]
    return np.where(np.abs(along) > 1e-12 * np.abs(along).max(), along, 0.0), float(constant)


def lag_points(likelihood: Likelihood, estimate: Estimate) -> np.ndarray:
    """Return the working points of the estimate and of its lags' profiles."""
    kinked = likelihood.layout.kinked
    coef = np.vstack([estimate.coef, *(p.coef for p in estimate.profiles if p.place in kinked)])
    with np.errstate(all="ignore"):
        points = likelihood.coordinates.reparameterization.working(NUMPY, coef)
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _search(likelihood: Likelihood, estimate: Estimate, place: int) -> JointProfile:
    surface = Surface(likelihood, likelihood_objective(likelihood, on_tape=True))
    along = _as_linear(likelihood, place)[0]
    return JointProfile(surface, place, along, lag_points(likelihood, estimate))


def coefficient_maxima(
    likelihood: Likelihood, estimate: Estimate, place: int, values: np.ndarray
) -> np.ndarray:
    """Return the greatest log-likelihood at values of a lag, or of one of its coefficients."""
    search = _search(likelihood, estimate, place)
    values = values - _as_linear(likelihood, place)[1]
    if np.count_nonzero(search.along) == 1:  # it may be asked for beyond the range searched
        search.surface.box[:, place] = -np.inf, np.inf
    search.visit(np.unique(values))
    search.exchange(np.inf)
    found = dict(zip(search.values, search.maxima.value, strict=True))
    return np.array([found.get(value, -np.inf) for value in values])


def coefficient_profile(
    likelihood: Likelihood, estimate: Estimate, place: int
) -> LikelihoodProfile:
    """Return the profile of a lag, or of one of its coefficients as it is reported."""
    along = _as_linear(likelihood, place)[0]
    if np.count_nonzero(along) == 1:
        return next(profile for profile in estimate.profiles if profile.place == place)
    search = _search(likelihood, estimate, place)
    deviance = 2 * (estimate.loglik - search.surface(search.known)[0])
    plausible = search.known[deviance < _RELEVANT] @ along
    centre = search.known[0] @ along
    reach = 0.5 * np.ptp(plausible)
    ends = plausible.min() - reach, plausible.max() + reach
    search.visit(np.unique([np.linspace(centre, end, 6) for end in ends]))
    search.refine()
    with np.errstate(all="ignore"):
        coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, search.maxima.point)
    deviance = np.maximum(2 * (estimate.loglik - search.maxima.value), 0.0)
    return LikelihoodProfile(place, coef, deviance)


def _running_away(likelihood: Likelihood, profile: LikelihoodProfile, end: int) -> np.ndarray:
    """Return a mask (2, size) of the coefficients that fall, and rise, towards a profile's end."""
    block = likelihood.layout.block_at(profile.place)
    own = np.arange(block.start, block.stop)
    working = likelihood.coordinates.working_lag(profile.coef, profile.place)
    fastest = np.array([np.linalg.norm(_as_linear(likelihood, i)[0]) for i in own.tolist()])
    inner = np.abs(working - 0.7 * working[end]).argmin()
    travel = profile.coef[end, own] - profile.coef[inner, own]
    least = _RUNNING * fastest * abs(working[end] - working[inner])
    found = np.zeros((2, likelihood.layout.size), dtype=bool)
    found[:, own] = [travel < -least, travel > least]
    return found


def open_sides(
    likelihood: Likelihood, profiles: tuple[LikelihoodProfile, ...], limit: float
) -> np.ndarray:
    """Return a mask (2, size) of the sides that are open since some units may have no lag.

    Its rows are for the coefficients' lower and upper bounds. `limit` is the greatest plausible
    deviance.
    """
    coordinates = likelihood.coordinates
    found = np.zeros((2, likelihood.layout.size), dtype=bool)
    for profile in profiles:
        role, block = coordinates.parameters[profile.place][:2]
        if role == "lag_slope":
            for end in (0, -1):
                if profile.deviance[end] < limit:
                    found |= _running_away(likelihood, profile, end)
                    found[-end, profile.place] = True
        elif (role, block.kind) == ("lag", "formula") and profile.deviance[0] < limit:
            found[0, profile.place] = True
            # Without a lag its slopes mean nothing, nor an intercept far from the centre.
            own = np.arange(block.start, block.stop)
            if len(slopes := own[coordinates.where("lag_slope")[own]]):
                found[:, [profile.place, *slopes]] = True
    return found


def endless_sides(
    likelihood: Likelihood, profiles: tuple[LikelihoodProfile, ...], limit: float
) -> np.ndarray:
    """Return the same for the sides that are open since an exponential bridge may never level off.

    Its lag has no upper limit, so the end of its profile stands for infinity.
    """
    found = np.zeros((2, likelihood.layout.size), dtype=bool)
    is_endless = endless_lags(likelihood)
    for profile in profiles:
        if is_endless[profile.place] and profile.deviance[-1] < limit:
            found |= _running_away(likelihood, profile, -1)
    return found


def endless_lags(likelihood: Likelihood) -> np.ndarray:
    """Return a mask of the coordinates that are the typical lag of an exponential bridge."""
    return likelihood.coordinates.where("lag") & (likelihood.spec.bridge == "exponential")
