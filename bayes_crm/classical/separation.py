"""Recognising separation: covariates that make each unit cured, or not, for certain."""

from typing import NamedTuple

import numpy as np

from bayes_crm.classical.cure_starts import cure_design, cure_formulas
from bayes_crm.engine.gradients import Objective
from bayes_crm.engine.newton import maximise
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.stated_priors import sampling_remedy

_CERTAIN = 10.0  # log odds; a probability within 0.00005 of 0 or 1
_STEEPER = (3.0, 10.0)
_REJECTED = 3.84  # deviance; the 95% limit


class Separation(NamedTuple):
    """The coefficients of one cure formula that the data do not bound."""

    block: Block
    names: list[str]
    complete: bool  # whether the likelihood is highest at infinity, and not only nearly as high
    certain: int  # the units whose probability of cure is 0 or 1

    def warning(self, likelihood: Likelihood) -> str:
        names = ", ".join(self.names)
        if self.complete:
            opening = f"No finite optimum exists for {names}, because the data show separation"
        else:
            opening = f"The data show near separation, and set no limit to the size of {names}"
        return (
            f"{opening}: the fit gives {self.certain:,} of {likelihood.units:,} units a cure "
            "probability of 0 or 1, from their covariates alone. With few survivors that happens "
            "by chance, and other divisions of the units may fit as well or better. Do not report "
            "these coefficients, and do not rely on the fit's curves or bounds. Use fewer terms in "
            f"{self.block.variable}, or use {sampling_remedy(likelihood.layout)}."
        )


def _allows_steeper(
    likelihood: Likelihood, objective: Objective, point: np.ndarray, block: Block
) -> bool:
    """Tell whether slopes many times as steep fit about as well."""
    coordinates = likelihood.coordinates
    top = objective(point[None])[0][0]
    own = np.zeros(len(point), bool)
    own[block.start : block.stop] = True
    free = ~(own & coordinates.where("slope")) & likelihood.layout.smooth
    steeper = point[None]
    for factor in _STEEPER:
        start = np.where(own, factor * point, steeper)
        found = maximise(objective, start, free, tolerance=1e-4)
        if 2 * (top - found.value[0]) > _REJECTED:
            return False
        steeper = found.point
    return True


def separations(
    likelihood: Likelihood, objective: Objective, point: np.ndarray, unbounded: list[str]
) -> list[Separation]:
    """Return the separated cure formulas at a maximum. `unbounded` have no finite estimate."""
    found = []
    for block in cure_formulas(likelihood):
        log_odds = cure_design(likelihood, block) @ point[block.start : block.stop]
        certain = int(likelihood.sample.count[np.abs(log_odds) > _CERTAIN].sum())
        if not certain or log_odds.max() < -_CERTAIN:  # with none cured, nothing is divided
            continue
        if names := [name for name in block.names if name in unbounded]:
            # Only units that may or may not be cured can determine a coefficient.
            names = block.names if certain == likelihood.units else names
            found.append(Separation(block, names, True, certain))
        elif _allows_steeper(likelihood, objective, point, block):
            found.append(Separation(block, block.names, False, certain))
    return found
