"""What is assumed before a test: planning values, a pilot's posterior, or priors."""

from collections.abc import Mapping
from functools import singledispatch
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers.known import KnownModel
from bayes_crm.answers.prior_record import PriorRecord
from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.bayes.priors.assignment import derived_priors, first_choices, stated_prior
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError, warn
from bayes_crm.likelihood import values
from bayes_crm.likelihood.binding import lay_out
from bayes_crm.likelihood.derived_quantities import from_stated, stated_slopes, stated_values
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.stated_priors import statement_warnings
from bayes_crm.spec.description import Spec

_DRAWS_USED = 200
_PRIOR_DRAWS = 4000


class Assumptions(NamedTuple):
    """Coefficients to average over, and the information that exists before the test."""

    layout: Layout
    draws: np.ndarray  # values × coefficients; one row for planning values
    prior_precision: np.ndarray | None = None  # at each of `coef`, a precision matrix
    pilot: FitRecord | None = None

    @property
    def coef(self) -> np.ndarray:
        """The draws on which a plan is evaluated."""
        return _thinned(self.draws)

    @property
    def typical(self) -> np.ndarray:
        return self.pilot.typical if self.pilot else np.median(self.draws, axis=0)


def _thinned(draws: np.ndarray) -> np.ndarray:
    return draws[np.unique(np.linspace(0, len(draws) - 1, _DRAWS_USED).astype(int))]


def _precision(draws: np.ndarray) -> np.ndarray:
    spread = draws.std(axis=0)
    return np.linalg.inv(np.atleast_2d(np.corrcoef(draws.T))) / np.outer(spread, spread)


def from_values(known: KnownModel, units: pd.DataFrame | None = None) -> Assumptions:
    """Return planning values, which are taken as true and add no information."""
    layout, coef = known.lay_out(units)
    return Assumptions(layout, coef[None])


@singledispatch
def from_fit(record: FitRecord) -> Assumptions:
    """Return a classical fit's estimates, as planning values; or a posterior."""
    return Assumptions(record.layout, record.typical[None])


@from_fit.register
def _from_posterior(record: PosteriorRecord) -> Assumptions:
    # The posterior is nearest to normal in its working coordinates.
    maps = record.likelihood.pooled.coordinates.reparameterization
    coef = _thinned(record.draws)
    steps = 1e-6 * np.linalg.inv(np.linalg.cholesky(_precision(record.draws)))
    moved = (
        maps.working(NUMPY, (coef[:, None] + s * steps).reshape(-1, maps.size)) for s in (1, -1)
    )
    slopes = np.linalg.solve(steps, np.subtract(*moved).reshape(len(coef), maps.size, -1) / 2)
    precision = slopes @ _precision(maps.working(NUMPY, record.draws)) @ slopes.swapaxes(1, 2)
    return Assumptions(record.layout, record.draws, precision, record)


@from_fit.register
def _from_prior(record: PriorRecord) -> Assumptions:
    if record.earlier:
        raise ModelError(
            "To plan from an earlier test, pass a posterior of it, from model.sample, and not a "
            "prior that includes it."
        )
    priors = first_choices(record.likelihood)
    if lacking := [each.name for each in priors.each if each.by_default and not each.is_derived]:
        raise ModelError(
            f"To plan from priors, give a prior for {', '.join(lacking)} too. The defaults state "
            "no belief, so they cannot say what a test is likely to show."
        )
    slopes = stated_slopes(priors.derived, _thinned(record.draws))
    stated = stated_values(NUMPY, priors.derived, record.draws)[0]
    precision = slopes @ _precision(stated) @ slopes.swapaxes(1, 2)
    return Assumptions(record.layout, record.draws, precision)


def from_priors(spec: Spec) -> Assumptions:
    """Return draws from priors that the user has given for every parameter."""
    rows = values.stand_in(spec, {})
    if rows is None or spec.competing or spec.latent or not isinstance(spec.priors, Mapping):
        raise ModelError(
            "To plan from a model alone, give a prior for every parameter; the model must have no "
            "categorical terms, competing causes or latent stress. Otherwise pass "
            "model.planning_values(…), model.given(…) or a posterior."
        )
    layout = lay_out(spec, rows)[0]
    rng = np.random.default_rng(0)
    replacing, derived = derived_priors(layout)
    warn(statement_warnings(layout))
    columns: list[np.ndarray] = []
    for block in layout.blocks:
        for name in block.names:
            assigned = replacing.get(len(columns)) or stated_prior(layout, block, name)
            if assigned is None:
                raise ModelError(
                    f"To plan from priors, give a prior for {name} too. Its default prior depends "
                    "on the data, and there are no data yet."
                )
            columns.append(
                assigned.prior.draw(rng, _PRIOR_DRAWS, assigned.low, assigned.high, assigned.link)
            )
    stated = np.transpose(columns)
    draws = from_stated(NUMPY, derived, stated)
    # The priors are independent in the stated values, whose slopes carry their precision over.
    slopes = stated_slopes(derived, _thinned(draws))
    return Assumptions(layout, draws, slopes / stated.var(axis=0) @ slopes.swapaxes(1, 2))
