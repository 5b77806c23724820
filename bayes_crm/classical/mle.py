"""Maximum likelihood: the maximum, whether it is finite, and what its intervals need."""

import numpy as np

from bayes_crm.classical.em import expectation_maximisation
from bayes_crm.classical.estimate import UNBOUNDED_SD, Estimate, LikelihoodProfile, slopes
from bayes_crm.classical.lag_bounds import lag_limits
from bayes_crm.classical.lag_errors import lag_error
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
from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import Maxima, maximise
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import FitError
from bayes_crm.likelihood import data_warnings
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.stated_priors import sampling_remedy

_FLAT = 1e-5  # curvature; a standard error of 300 working units
_MOST_PROFILES = 8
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
    if likelihood.layout.kinked:
        found = search_lags(likelihood, objective, also, show)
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
    empty = data_warnings.without_failures(likelihood)
    blocks = [b for b in layout.blocks if set(b.names) & set(names)]
    remedies = []
    if empty:
        remedies.append(f"fit a life-stress law, since there is no failure for {', '.join(empty)}")
    if any(b.parameter == layout.family.shape_name and b.kind != "1" for b in blocks):
        remedies.append(f'share one value with {layout.family.shape_name}="1"')
    for block in blocks:
        if block.parameter == "cure" and block.kind == "1":
            remedies.append(f"drop {block.variable}, since the data show no evidence of it")
        elif block.parameter == "sd":
            remedies.append("drop the lot term, since the lots differ no more than by chance")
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


def _lag_findings(
    likelihood: Likelihood, found: LagSearch, profiles: list[LikelihoodProfile]
) -> tuple[list[str], list[str]]:
    """Return the lags that lie at an end of their range, and warnings."""
    edge = []
    notes = []
    for profile, longest in zip(profiles, found.ranges, strict=False):
        name = likelihood.layout.names[profile.place]
        working = found.maximum.point[profile.place]
        limit = longest * likelihood.coordinates.lag_limit
        lower, upper = lag_limits(profile, 0.025)
        vague = data_warnings.vague_lag(name, lower, upper, (0.0, limit), "confidence")
        if working <= 0 or working >= longest:
            edge.append(name)
        if not vague and upper >= limit * (1 - 1e-9):
            vague = [
                f"The interval for {name} is cut off at {limit:.3g}, the longest lag that can be "
                "estimated with these data and this schedule. The true lag may be longer."
            ]
        elif not vague and working <= 0:
            vague = [f"The likelihood is highest at {name} = 0: the data show no lag. Try lag=0."]
        notes += vague
    return edge, notes


def maximum_likelihood(
    likelihood: Likelihood,
    method: str = "direct",
    show: bool = False,
    start: np.ndarray | None = None,
) -> Estimate:
    """Return the maximum likelihood estimate. `start` is as for `find_maximum`."""
    layout = likelihood.layout
    coordinates = likelihood.coordinates
    found = find_maximum(likelihood, show, start)
    free = layout.smooth
    objective = likelihood_objective(likelihood, on_tape=bool(likelihood.spec.lot))
    maximum = found.maximum
    trace: list[float] = []
    notes: list[str] = []
    if method == "em":
        maximum, trace, notes = _by_em(likelihood, objective, found, free, show)
    point = maximum.point.copy()
    information = np.zeros((layout.size, layout.size))
    information[np.ix_(free, free)] = maximum.information
    held = free & (np.abs(np.diag(information)) < _FLAT)
    # A shape that the data do not determine may have any value; 1 is as good and easier to read.
    for place in np.flatnonzero(held & coordinates.where("shape")).tolist():
        tidier = np.where(np.arange(layout.size) == place, 0.0, point)
        point = tidier if objective(tidier[None])[0][0] > maximum.value - 1e-7 else point
    coef = coordinates.reparameterization.coefficients(NUMPY, point)
    axes, spread = principal_axes(
        likelihood, point, maximum.information, free, bool(maximum.rising)
    )
    se, unbounded = errors(likelihood, coef, axes, spread)
    names = [name for name, flag in zip(layout.names, unbounded, strict=True) if flag]
    separated = separations(likelihood, objective, point, names)
    explained = [name for separation in separated for name in separation.names]
    others = [name for name in names if name not in explained]
    notes += boundary_warning(likelihood, others, layout.natural(layout.linked(coef)))
    notes += [separation.warning(likelihood) for separation in separated]
    unbounded |= np.isin(layout.names, explained)
    names = [name for name, flag in zip(layout.names, unbounded, strict=True) if flag]
    plateau = data_warnings.plateau(likelihood, coef)

    for search in found.searches:
        search.refine()
    profiles = [_profile(likelihood, search, maximum.value) for search in found.searches]
    due_to_lags = [lag_error(likelihood, coef, axes, spread, profile) for profile in profiles]
    held &= held.sum() <= _MOST_PROFILES
    unsure = [
        block.start
        for block in layout.blocks
        if (block.parameter, block.kind) == ("cure", "1")
        and not held[block.start]
        and (plateau or se[block.start] > _SURE_CURE)
    ]
    inner = free & ~held
    for place in [*np.flatnonzero(held).tolist(), *unsure]:
        inner[place] = False
        taped = likelihood_objective(likelihood, on_tape=True)
        search = profile_from(likelihood, taped, point, place, inner.copy())
        profiles.append(_profile(likelihood, search, maximum.value))
    if len(profiles) > len(found.searches):
        axes, spread = principal_axes(
            likelihood,
            point,
            information[np.ix_(inner, inner)],
            inner,
            bool(maximum.rising and not held.any()),
        )
    se = np.linalg.norm([se, *due_to_lags], axis=0)
    se[unbounded] = se[layout.kinked] = np.nan
    edge, lag_notes = _lag_findings(likelihood, found, profiles)
    return Estimate(
        method=method,
        coef=coef,
        loglik=float(maximum.value),
        se=se,
        axes=axes,
        spread=spread,
        profiles=tuple(profiles),
        at_boundary=tuple(names + edge),
        warnings=tuple(notes + plateau + lag_notes),
        trace=np.array(trace),
    )
