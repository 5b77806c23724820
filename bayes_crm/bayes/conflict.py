"""Whether an earlier test and the new one can have the same parameters.

It is a likelihood-ratio test of one set of parameters against a set for each test. A small test
alone often has no finite maximum, so each set is held to the common one by a weak normal penalty.
The degrees of freedom are effective ones: a parameter counts as far as both tests determine it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_crm.engine.gradients import differentiate
from bayes_crm.engine.newton import maximise
from bayes_crm.engine.ops import NUMPY, Array, Ops
from bayes_crm.lifetime.likelihood import Rows, log_likelihood
from bayes_crm.lifetime.system import System
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.reparameterization import Reparameterization

LEVEL = 0.01
_PENALTY_SD = 2.0  # working units: a factor of 7 in a hazard or a shape
_TOLERANCE = 1e-4


class Conflict(NamedTuple):
    """The result of the test."""

    statistic: float
    df: float
    p_value: float


class _Peak(NamedTuple):
    point: np.ndarray
    gain: float  # over the centre
    df: float


def _log_likelihood(
    xp: Ops, working: Array, tree: tuple[Reparameterization, System, tuple[Rows, ...]]
) -> Array:
    maps, system, blocks = tree
    return log_likelihood(xp, system, maps.standardised(xp, working), blocks)


def _peak(parts: list[Likelihood], centre: np.ndarray) -> _Peak:
    """Maximise the penalised sum of some log-likelihoods. Any lag stays as it is."""
    coordinates = parts[0].coordinates
    maps = coordinates.reparameterization
    objectives = [
        differentiate(_log_likelihood, (maps, coordinates.system, part.blocks), part.cost)
        for part in parts
    ]
    precision = _PENALTY_SD**-2

    def penalised(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = points - centre
        values, gradients = zip(*(objective(points) for objective in objectives), strict=True)
        return sum(values) - 0.5 * precision * (gap**2).sum(-1), sum(gradients) - precision * gap

    free = parts[0].layout.smooth
    found = maximise(penalised, centre[None], free, None, 60, tolerance=_TOLERANCE).select(0)
    curvatures = np.maximum(np.linalg.eigvalsh(found.information), precision)
    gain = found.value - penalised(centre[None])[0][0]
    return _Peak(found.point, float(gain), float(np.sum(1 - precision / curvatures)))


def conflicts(likelihood: Likelihood, coef: np.ndarray) -> list[Conflict]:
    """Test each earlier test, whatever its weight, against the new one. `coef` is a start."""
    if (borrowing := likelihood.borrowing) is None:
        return []
    start = borrowing.pooled.coordinates.reparameterization.working(NUMPY, coef)
    found = []
    for earlier in borrowing.earlier:
        pair = [borrowing.new, earlier]
        # With a low weight the start may be far from the common peak, and the penalty would hold.
        common = _peak(pair, _peak(pair, start).point)
        apart = [_peak([part], common.point) for part in pair]
        statistic = 2 * max(sum(peak.gain for peak in apart), 0.0)
        df = max(sum(peak.df for peak in apart) - common.df, 1.0)
        found.append(Conflict(statistic, df, float(special.chdtrc(df, statistic))))
    return found


def conflict_warnings(likelihood: Likelihood, coef: np.ndarray) -> list[str]:
    """Warn of each earlier test that the new data contradict."""
    with np.errstate(all="ignore"):
        found = conflicts(likelihood, coef)
    notes = []
    for i, conflict in enumerate(found):
        if conflict.p_value < LEVEL:
            which = f"Earlier test {i + 1}" if len(found) > 1 else "The earlier test"
            p_value = f"= {conflict.p_value:.1g}" if conflict.p_value >= 1e-4 else "< 0.0001"
            notes.append(
                f"{which} conflicts with the new data: under this model they are unlikely to have "
                f"the same parameters (likelihood-ratio test, p {p_value}). The posterior is a "
                "compromise that may describe neither. Check the earlier test's schedule and time "
                "unit, and the life-stress law. If the product has changed, leave out earlier=, or "
                "lower earlier_weight and report both results."
            )
    return notes
