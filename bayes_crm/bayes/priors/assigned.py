"""The record of which prior each parameter has."""

from typing import NamedTuple

import numpy as np

from bayes_crm.bayes.priors.contrasts import Contrasts
from bayes_crm.bayes.priors.distributions import Prior
from bayes_crm.bayes.priors.jeffreys import Jeffreys
from bayes_crm.bayes.priors.rescaling import Rescaling
from bayes_crm.likelihood.derived_quantities import Derived


class Assigned(NamedTuple):
    """The prior of one coordinate."""

    name: str
    prior: Prior
    reported: bool  # on the reported parameter, not on its working coordinate
    link: str
    low: float
    high: float
    text: str
    by_default: bool = True  # and not by the user's `priors`
    is_derived: bool = False  # on a quantity, `name`, that stands for the reported parameter


class Priors(NamedTuple):
    """A prior for each coordinate but the latent weights, which share a Dirichlet."""

    each: tuple[Assigned, ...]
    dirichlet: np.ndarray | None
    rescalings: tuple[Rescaling, ...] = ()  # to the quantities that default priors are on
    jeffreys: Jeffreys | None = None
    contrasts: Contrasts | None = None  # in a comparison, in place of `rescalings`
    derived: Derived = ()  # to the quantities that stand for some reported parameters

    def shape_powers(self) -> np.ndarray:
        """Return, for each coordinate, the power of the shape that divides its quantity."""
        powers = np.zeros(len(self.each))
        for rescaling in self.rescalings:
            powers[rescaling.start : rescaling.stop] = rescaling.power
        return powers

    def texts(self) -> dict[str, str]:
        texts = {assigned.name: assigned.text for assigned in self.each}
        if self.dirichlet is not None:
            texts["weight"] = str(Prior("Dirichlet", tuple(self.dirichlet)))
        return texts
