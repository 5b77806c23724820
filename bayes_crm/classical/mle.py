"""Maximum likelihood: the maximum, whether it is finite, and what its intervals need."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from bayes_crm.classical.em import expectation_maximisation
from bayes_crm.classical.estimate import UNBOUNDED_SD, Estimate, LikelihoodProfile, slopes
from bayes_crm.classical.joint_lags import search_joint_lags
from bayes_crm.classical.lag_errors import joint_lag_axes, lag_error
from bayes_crm.classical.lag_findings import lag_findings, unbounded_coefficients
from bayes_crm.classical.profile import LagSearch, ProfileSearch, profile_from, search_lags
from bayes_crm.classical.search import (
    best,
    check_identifiable,
    climb,
    is_worth_a_tape,
    likelihood_objective,
    limits,
    starts,
)
from bayes_crm.classical.separation import separations
from bayes_crm.classical.time_constants import (
    search_time_constants,
    time_constant_warnings,
    vanishing,
)
from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import Maxima, maximise
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import FitError
from bayes_crm.likelihood import data_warnings
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.initial_change import only_before_the_test
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.stated_priors import sampling_remedy

_FLAT = 1e-5  # curvature; a standard error of 300 working units
_MOST_PROFILES = 8
_SURE_LAG = 0.15  # the standard error of the log of an exponential bridge's lag
_SURE_CURE = 0.25  # below this standard error of its log odds, a cure fraction is as good as normal


def _names(likelihood: Likelihood, places: np.ndarray) -> str:
    parameters = likelihood.coordinates.parameters
    return ", ".join(
        parameters[i].block.names[i - parameters[i].block.start] for i in np.flatnonzero(places)
    )


def _check_finite(likelihood: Likelihood, maximum: Maxima) -> None:
    box = limits(likelihood)
    away = (maximum.point < box[0]) | (maximum.point > box[1])
    if away.any():
        raise FitError(
            f"The likelihood has no finite maximum: it rises without bound as "
            f"{_names(likelihood, away)} makes the spread of the lifetime go to 0. That happens "
            "when the failures that determine it all occur at one time, and no unit is seen to "
            "survive longer. "
            f"Share it between steps ({likelihood.layout.family.shape_name}='1'), hold it fixed, "
            f"or use {sampling_remedy(likelihood.layout)}."
        )
    if maximum.rising > 1e-2:
        raise FitError(
            "The search found no finite maximum: the likelihood was still rising when it "
            "stopped. Fit fewer parameters, such as one shape for all steps, or use "
            f"{sampling_remedy(likelihood.layout)}."
        )


def find_maximum(
    likelihood: Likelihood, show: bool = False, start: np.ndarray | None = None
) -> LagSearch:
    """Return the maximum alone, for callers that need no intervals.

    `start` has coefficients from which to search, besides the usual ones.
    """
    check_identifiable(likelihood)
    also = np.empty((0, likelihood.layout.size))
    if start is not None:
        also = likelihood.coordinates.reparameterization.working(NUMPY, start[None])
    objective = likelihood_objective(likelihood, on_tape=is_worth_a_tape(likelihood))
    if likelihood.layout.has_joint_lags:
        found = search_joint_lags(likelihood, objective, also, show)
    elif likelihood.layout.kinked:
        found = search_lags(likelihood, objective, also, show)
    elif likelihood.layout.time_constants:
        found = LagSearch(search_time_constants(likelihood, objective, also, show), [], [])
    else:
        found = LagSearch(climb(likelihood, objective, also), [], [])
    _check_finite(likelihood, found.maximum)
    return found


def principal_axes(
    likelihood: Likelihood,
    point: np.ndarray,
    information: np.ndarray,
    free: np.ndarray,
    stuck: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the information's axes as changes in the coefficients, and the spread along each."""
    sizes, vectors = np.linalg.eigh(information)
    flat = sizes < _FLAT + 1e-10 * sizes.max(initial=0.0)
    flat[:1] |= stuck
    directions = np.zeros((len(sizes), len(point)))
    directions[:, free] = vectors.T
    reparameterization = likelihood.coordinates.reparameterization
    axes = slopes(
        lambda working: reparameterization.coefficients(NUMPY, working), point, directions
    )[1]
    return axes, np.where(flat, UNBOUNDED_SD, np.maximum(sizes, _FLAT) ** -0.5)


def errors(
    likelihood: Likelihood, coef: np.ndarray, axes: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the parameters' standard errors on their link scales, and which have none."""
    change = slopes(likelihood.layout.linked, coef, axes)[1] * spread[:, None]
    flat = spread >= UNBOUNDED_SD
    se = np.linalg.norm(change[~flat], axis=0)
    return se, np.linalg.norm(change[flat], axis=0) > 20 * se


def boundary_warning(likelihood: Likelihood, names: list[str], values: np.ndarray) -> list[str]:
    """Say which parameters have no finite estimate, and what to do."""
    if not names:
        return []
    layout = likelihood.layout
    if not likelihood.sample.event.any():
        return [
            f"No finite optimum exists for {', '.join(names)}, since no unit failed. Do not report "
            "the estimates. The lower bounds on life and reliability, and the upper bounds on the "
            "hazard, are exact: ask for them with side=."
        ]
    empty = data_warnings.without_failures(likelihood)
    blocks = [b for b in layout.blocks if set(b.names) & set(names)]
    remedies = []
    if before_test := [name for name in names if name in only_before_the_test(likelihood)]:
        remedies.append(
            f"give {', '.join(before_test)} a known value with fixed=, since step 1 is the stress "
            "before the test"
        )
    if empty := [name for name in empty if name not in only_before_the_test(likelihood)]:
        remedies.append(f"fit a life-stress law, since there is no failure for {', '.join(empty)}")
    if any(b.parameter == layout.family.shape_name and b.kind != "1" for b in blocks):
        remedies.append(f'share one value with {layout.family.shape_name}="1"')
    for block in blocks:
        if block.parameter == "cure" and block.kind == "1":
            remedies.append(f"drop {block.variable}, since the data show no evidence of it")
        elif block.parameter == "sd":
            remedies.append("drop the lot term, since the lots differ no more than by chance")
        elif block.kind == "time_constant":
            remedies.append(f"give {block.variable} a known value")
        elif block.parameter == "cure":
            remedies.append(f"simplify {block.variable}, or drop it")
    remedies.append(f"use {sampling_remedy(layout)}")
    shown = dict(zip(layout.names, values, strict=True))
    return [
        f"No finite optimum exists for {', '.join(names)}: the fit is best at the edge of their "
        f"range, or is flat along them (it stopped at "
        f"{', '.join(f'{shown[name]:.3g}' for name in names)}). Do not report those values. "
        "They do not affect the fitted curves of the tested units, up to the end of the test. "
        f"To fix it: {'; or '.join(remedies)}."
    ]


def _profile(likelihood: Likelihood, search: ProfileSearch, top: float) -> LikelihoodProfile:
    with np.errstate(all="ignore"):
        coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, search.maxima.point)
    return LikelihoodProfile(search.place, coef, np.maximum(2 * (top - search.maxima.value), 0.0))


def _by_em(
    likelihood: Likelihood, objective: Objective, found: LagSearch, free: np.ndarray, show: bool
) -> tuple[Maxima, list[float], list[str]]:
    """Run EM from each start, at the estimated lags, until it reaches the direct maximum."""
    runs = []
    usual = np.where(free, starts(likelihood), found.maximum.point)
    # EM climbs the nearest peak, so the last start lies on the slope of the highest.
    for start in [
        *usual,
        found.maximum.point + 0.1 * np.clip(usual[0] - found.maximum.point, -2, 2),
    ]:
        runs.append(expectation_maximisation(likelihood, objective, start, free, show))
        if runs[-1][1][-1] > found.maximum.value - 1e-4:
            break
    point, trace = max(runs, key=lambda run: run[1][-1])
    # EM nears a boundary too slowly to show that it is one, so Newton's method finishes the search.
    maximum = best(
        maximise(objective, np.array([point, found.maximum.point]), free, limits(likelihood))
    )
    gap = maximum.value - trace[-1]
    notes = [
        f"EM stopped {gap:.3g} short of the maximum log-likelihood; the estimates are from "
        "direct maximisation."
    ]
    return maximum, trace, notes if gap > 1e-3 else []


def _with_plain_shapes(
    likelihood: Likelihood, objective: Objective, maximum: Maxima, flat: np.ndarray
) -> np.ndarray:
    """Return the maximum, with 1 for each shape that could have any value."""
    point = maximum.point.copy()
    for place in np.flatnonzero(flat & likelihood.coordinates.where("shape")).tolist():
        tried = np.where(np.arange(len(point)) == place, 0.0, point)
        if objective(tried[None])[0][0] > maximum.value - 1e-7:
            point = tried
    return point


class _Boundary(NamedTuple):
    """The parameters that have no finite estimate."""

    names: list[str]
    vanishing: list[str]  # the time constants among them that go to 0
    warnings: list[str]


def _boundary(
    likelihood: Likelihood, objective: Objective, point: np.ndarray, unbounded: np.ndarray
) -> _Boundary:
    """Explain the `unbounded` parameters, and add those that a separation takes with them."""
    layout = likelihood.layout
    coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, point)
    names = list(compress(layout.names, unbounded))
    separated = separations(likelihood, objective, point, names)
    explained = [name for separation in separated for name in separation.names]
    at_zero = vanishing(likelihood, point, names)
    others = [name for name in names if name not in explained + at_zero]
    notes = boundary_warning(likelihood, others, layout.natural(layout.linked(coef)))
    notes += [separation.warning(likelihood) for separation in separated]
    return _Boundary([name for name in layout.names if name in names + explained], at_zero, notes)


def _far_from_normal(
    layout: Layout, se: np.ndarray, flat: np.ndarray, lacks_plateau: bool
) -> list[int]:
    """Return the places of the smooth coefficients whose intervals need a profile."""
    cures = [b.start for b in layout.blocks if (b.parameter, b.kind) == ("cure", "1")]
    unsure = [i for i in cures if lacks_plateau or se[i] > _SURE_CURE]
    # An exponential lag's likelihood is flat at both ends, and so far from normal unless narrow.
    unsure += [i for i in layout.time_constants if se[i] > _SURE_LAG]
    return [*np.flatnonzero(flat).tolist(), *(i for i in unsure if not flat[i])]


def _lag_profiles(likelihood: Likelihood, found: LagSearch, top: float) -> list[LikelihoodProfile]:
    for search in found.searches:
        search.refine()
    profiles = [_profile(likelihood, search, top) for search in found.searches]
    if likelihood.layout.has_joint_lags:
        return [profile._replace(is_in_axes=True) for profile in profiles]
    return profiles


def maximum_likelihood(
    likelihood: Likelihood,
    method: str = "direct",
    show: bool = False,
    start: np.ndarray | None = None,
) -> Estimate:
    """Return the maximum likelihood estimate. `start` is as for `find_maximum`."""
    layout = likelihood.layout
    found = find_maximum(likelihood, show, start)
    free = layout.smooth
    objective = likelihood_objective(likelihood, on_tape=bool(likelihood.spec.lot))
    maximum = found.maximum
    trace: list[float] = []
    notes: list[str] = []
    if method == "em":
        maximum, trace, notes = _by_em(likelihood, objective, found, free, show)

    # The standard errors at known lags, and the parameters that have none.
    information = np.zeros((layout.size, layout.size))
    information[np.ix_(free, free)] = maximum.information
    flat = free & (np.abs(np.diag(information)) < _FLAT)
    point = _with_plain_shapes(likelihood, objective, maximum, flat)
    coef = likelihood.coordinates.reparameterization.coefficients(NUMPY, point)
    stuck = bool(maximum.rising)
    axes, spread = principal_axes(likelihood, point, maximum.information, free, stuck)
    se, unbounded = errors(likelihood, coef, axes, spread)
    boundary = _boundary(likelihood, objective, point, unbounded)
    plateau = data_warnings.plateau(likelihood, coef)

    profiles = _lag_profiles(likelihood, found, maximum.value)
    alone = [profile for profile in profiles if not profile.is_in_axes]
    due_to_lags = [lag_error(likelihood, coef, axes, spread, profile) for profile in alone]

    # A profile takes the place of an axis wherever the likelihood is far from normal.
    flat &= flat.sum() <= _MOST_PROFILES
    inner = free & ~flat
    if places := _far_from_normal(layout, se, flat, bool(plateau)):
        taped = likelihood_objective(likelihood, on_tape=True)
        for place in places:
            inner[place] = False
            search = profile_from(likelihood, taped, point, place, inner.copy())
            profiles.append(_profile(likelihood, search, maximum.value))
        remaining = information[np.ix_(inner, inner)]
        axes, spread = principal_axes(likelihood, point, remaining, inner, stuck and not flat.any())
    if layout.has_joint_lags:
        lag_axes, lag_spread = joint_lag_axes(likelihood, point, inner, found.searches)
        due_to_lags.append(errors(likelihood, coef, lag_axes, lag_spread)[0])
        axes = np.vstack([axes, lag_axes])
        spread = np.append(spread, lag_spread)

    se = np.linalg.norm([se, *due_to_lags], axis=0)
    edge, lag_notes = lag_findings(likelihood, found, profiles)
    se[np.isin(layout.names, boundary.names + edge)] = np.nan
    se[[profile.place for profile in alone]] = np.nan
    se[unbounded_coefficients(likelihood, tuple(profiles))] = np.nan
    lag_notes += time_constant_warnings(likelihood, profiles, boundary.names, boundary.vanishing)
    return Estimate(
        method=method,
        coef=coef,
        loglik=float(maximum.value),
        se=se,
        axes=axes,
        spread=spread,
        profiles=tuple(profiles),
        at_boundary=tuple(boundary.names + edge),
        warnings=tuple(notes + boundary.warnings + plateau + lag_notes),
        trace=np.array(trace),
    )
