"""A few patterns of a model, cheap to evaluate, for uses that need only a few digits."""

import numpy as np

from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.system import Predictor
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.panels import Panels
from bayes_crm.likelihood.reparameterization import Reparameterization

_MOST_NODES = 5
_EARLY = 0.03  # of the earliest time in the data; before that, a ramp counts as one stress


def _coarse(panels: Panels, early: float) -> Panels:
    """Return panels with fewer nodes, and with those that open a ramp joined into one."""
    panels = panels._replace(nodes=min(panels.nodes, _MOST_NODES))
    opening = np.logical_and.accumulate((panels.source == 0) & (panels.start < early))
    kept = ~opening
    kept[[0, max(opening.sum() - 1, 0)]] = True
    if kept.all() or not panels.flat[0]:
        return panels
    first, last = ({k: v[kept] for k, v in end.items()} for end in (panels.first, panels.last))
    return panels._replace(
        start=panels.start[kept], first=first, last=last, source=panels.source[kept]
    )


def _standardised(predictor: Predictor, maps: Reparameterization) -> Predictor:
    """Return a predictor that takes standardised coefficients."""
    if predictor.design is None:
        return predictor
    run = slice(predictor.start, predictor.stop)
    return predictor._replace(
        design=maps.matrix[run, run] @ predictor.design,
        higher_terms=tuple(_standardised(term, maps) for term in predictor.higher_terms),
    )


def _with_origin(predictor: Predictor, maps: Reparameterization) -> Predictor:
    """Return a predictor whose offset is centred, as the working coordinates take it."""
    if predictor.design is None or predictor.offset is None:
        return predictor
    origin = maps.origin[predictor.start : predictor.stop]
    return predictor._replace(offset=predictor.offset + origin @ predictor.design)


def rough_population(likelihood: Likelihood, chosen: np.ndarray) -> Population:
    """Return some patterns' units that can fail, of a typical lot.

    Its system takes standardised coefficients.
    """
    patterns = likelihood.patterns.select(chosen, np.full(len(chosen), 1 / len(chosen)))
    used, profile = np.unique(patterns.profile, return_inverse=True)
    early = _EARLY * likelihood.sample.time.min()
    patterns = patterns._replace(
        profile=profile,
        schedules=tuple(patterns.schedules[i] for i in used),
        labels=tuple(patterns.labels[i] for i in used),
        panels=tuple(_coarse(patterns.panels[i], early) for i in used),
    )
    population = likelihood.layout.population(patterns)
    maps = likelihood.coordinates.reparameterization
    modes = tuple(
        mode._replace(
            predictors=tuple(_standardised(_with_origin(p, maps), maps) for p in mode.predictors),
            cure=None,
            lag=mode.lag and _standardised(_with_origin(mode.lag, maps), maps),
        )
        for mode in population.system.modes
    )
    return population._replace(system=population.system._replace(modes=modes, lots=None))
