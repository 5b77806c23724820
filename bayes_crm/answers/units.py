"""What a fit says of single units: whether cured, at what stress, and how long they will last."""

import numpy as np
from scipy.special import expit

from bayes_crm.classical.estimate import Quantity
from bayes_crm.engine.ops import NUMPY, TINY
from bayes_crm.intervals.effect_errors import of_one_lot_each
from bayes_crm.intervals.measures import Measure
from bayes_crm.lifetime.likelihood import entry_terms
from bayes_crm.lifetime.system import lives
from bayes_crm.likelihood.binding import Likelihood


def _cost(likelihood: Likelihood) -> int:
    modes = len(likelihood.population.system.modes)
    return modes * max(len(likelihood.layout.levels), 1) * likelihood.patterns.steps


def cure_odds(likelihood: Likelihood, rows: np.ndarray) -> Measure:
    """Return the probability that each of some survivors will never fail."""

    def quantity(run: slice) -> Quantity:
        part = likelihood.part(rows[run])
        system = part.population.system
        sample = part.sample
        unknown = part.population.level[sample.pattern] >= 0
        levels = max(len(part.layout.levels), 1)
        pattern = (sample.pattern[:, None] + np.arange(levels) * unknown[:, None]).ravel()
        points = part.population.locate(pattern, np.maximum(sample.time, TINY).repeat(levels))

        def log_odds(coef: np.ndarray) -> np.ndarray:
            cured = np.zeros((len(coef), len(pattern)))
            other = -np.inf
            for state in (life(points) for life in lives(NUMPY, system, coef)):
                assert state.log_cured is not None
                survival = state.log_survival(np.logaddexp)
                other = np.logaddexp(other + survival, cured + state.log_at_risk())
                cured = cured + state.log_cured
            weights = system.log_weights(NUMPY, coef)[:, None] if levels > 1 else 0.0
            both = [NUMPY.logsumexp(NUMPY.fold(x, levels) + weights) for x in (cured, other)]
            return np.minimum(both[0] - both[1], 700.0)

        return log_odds

    return Measure(len(rows), quantity, expit, 0, _cost(likelihood), effect_errors=of_one_lot_each)


def level_shares(likelihood: Likelihood, rows: np.ndarray, level: int) -> Measure:
    """Return the probability that each of some field units was at one latent level."""

    def quantity(run: slice) -> Quantity:
        part = likelihood.part(rows[run])
        system = part.population.system

        def log_share(coef: np.ndarray) -> np.ndarray:
            modes = lives(NUMPY, system, coef)
            weights = system.log_weights(NUMPY, coef)
            joint = np.repeat(weights[:, None], len(part.sample.time), axis=1)
            for block, source in zip(part.blocks, part.sources, strict=True):
                if source.sign > 0:  # what normalises for late entry is the same at every level
                    terms = entry_terms(NUMPY, system, modes, block, np.logaddexp)
                    joint[:, source.rows] += NUMPY.fold(terms, block.levels)[..., source.merged, :]
            return joint[..., level] - NUMPY.logsumexp(joint)

        return log_share

    return Measure(len(rows), quantity, np.exp, 0, _cost(likelihood))


def log_survival(likelihood: Likelihood, time: np.ndarray) -> Quantity:
    """Return the log of the chance that each row's unit outlasts a time of its own."""
    sample = likelihood.sample
    running = sample._replace(
        time=time,
        event=np.zeros_like(sample.event),
        entry=0 * time,
        cause=0 * sample.cause - 1,
        limit=np.full(len(time), np.inf),
    )
    return likelihood.with_sample(running).pointwise
