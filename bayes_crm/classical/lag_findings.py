"""Which estimated lags lie at an end of their range, and the warnings that go with a lag."""

import numpy as np

from bayes_crm.classical.estimate import LikelihoodProfile
from bayes_crm.classical.lag_bounds import critical_deviances, lag_limits
from bayes_crm.classical.lag_formula import endless_lags, endless_sides, open_sides
from bayes_crm.classical.profile import LagSearch
from bayes_crm.likelihood import data_warnings
from bayes_crm.likelihood.binding import Likelihood

_TAIL = 0.025
_LEVEL = 2e-3  # deviance; a profile that ends below this has no peak before its end


def _as_time(profile: LikelihoodProfile, lags: np.ndarray) -> LikelihoodProfile:
    """Return the profile of a formula's centre, whose lowest value stands for no lag."""
    return LikelihoodProfile(0, np.append(0.0, lags[1:])[:, None], profile.deviance)


def no_lag_warning(name: str) -> str:
    """Return the warning for a lag that is best at 0."""
    remedy = f"fixed={{{name!r}: 0}}" if name.endswith("]") else "lag=0"
    return f"The likelihood is highest at {name} = 0: the data show no lag. Try {remedy}."


def no_upper_limit_warning(name: str) -> str:
    """Return the warning for an exponential bridge that may never have levelled off."""
    return (
        f"These data give no upper limit for {name}: a much longer lag, with a larger change in "
        "the hazard, fits about as well. So the hazard at a constant stress is poorly determined "
        "too. Hold a step for longer or, if you know the lag, fix it with lag=."
    )


def _range_warnings(
    name: str, profile: LikelihoodProfile, limit: float, is_zero: bool
) -> list[str]:
    lower, upper = lag_limits(profile, _TAIL)
    if vague := data_warnings.vague_lag(name, lower, upper, (0.0, limit), "confidence"):
        return vague
    if upper >= limit * (1 - 1e-9):
        return [
            f"The interval for {name} is cut off at {limit:.3g}, the longest lag that can be "
            "estimated with these data and this schedule. The true lag may be longer."
        ]
    return [no_lag_warning(name)] if is_zero else []


def unbounded_coefficients(
    likelihood: Likelihood, profiles: tuple[LikelihoodProfile, ...]
) -> np.ndarray:
    """Return the places of a formula's coefficients whose 95% interval is unbounded."""
    critical, at_zero = critical_deviances(_TAIL)
    short = open_sides(likelihood, profiles, at_zero)
    long = endless_sides(likelihood, profiles, critical)
    return np.flatnonzero((short | long).any(axis=0))


def _open_coefficients(
    likelihood: Likelihood, profiles: tuple[LikelihoodProfile, ...]
) -> tuple[list[str], list[str]]:
    """Return a formula's coefficients that have no finite estimate, and warnings."""
    names = np.array(likelihood.layout.names[: likelihood.layout.size])
    diverged = open_sides(likelihood, profiles, _LEVEL).any(axis=0)
    diverged |= endless_sides(likelihood, profiles, _LEVEL).any(axis=0)
    at_zero = critical_deviances(_TAIL)[1]
    unbounded = open_sides(likelihood, profiles, at_zero).any(axis=0) & ~diverged
    remedy = "Use fewer terms or lag='estimate', or use model.sample(data)."
    notes = []
    if diverged.any():
        notes.append(
            f"No finite optimum exists for {', '.join(names[diverged])}: the fit is best where "
            f"some units have no lag, or a very long one. Do not report those values. {remedy}"
        )
    if unbounded.any():
        notes.append(
            f"These data barely determine {', '.join(names[unbounded])}: the 95% "
            "confidence interval is unbounded, since some units, or all, may have no lag. "
            f"{remedy}"
        )
    return names[diverged].tolist(), notes


def lag_findings(
    likelihood: Likelihood, found: LagSearch, profiles: list[LikelihoodProfile]
) -> tuple[list[str], list[str]]:
    """Return the lags that lie at an end of their range, and warnings."""
    coordinates = likelihood.coordinates
    edge, notes = _open_coefficients(likelihood, tuple(profiles))
    for profile, longest in zip(profiles, found.ranges, strict=False):
        place = profile.place
        name = data_warnings.lag_subject(likelihood, place)
        working = found.maximum.point[place]
        unit = coordinates.lag_limits[place]
        if place in likelihood.layout.lags:
            if working <= 0 or working >= longest:
                edge.append(name)
            notes += _range_warnings(name, profile, longest * unit, working <= 0)
        elif endless_lags(likelihood)[place]:
            if profile.deviance[-1] < critical_deviances(_TAIL)[0]:
                notes.append(no_upper_limit_warning(name))
        elif coordinates.parameters[place].role == "lag":
            lags = unit * np.exp(coordinates.working_lag(profile.coef, place))
            notes += _range_warnings(name, _as_time(profile, lags), unit * np.exp(longest), False)
    return edge, notes
