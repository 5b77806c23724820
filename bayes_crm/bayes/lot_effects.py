"""The tested lots' own effects, which the fits integrate out and which are recovered afterwards."""

import numpy as np

from bayes_crm._support.parallel import in_threads
from bayes_crm._support.progress import progress
from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.likelihood import conditional_by_lot, informing_blocks
from bayes_crm.lifetime.lot_integral import effect_quantiles, peaks
from bayes_crm.likelihood.binding import Likelihood

_CHUNK = 300_000


def peak_effects(likelihood: Likelihood, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each lot's likeliest effect and its SD (values × lots), given the coefficients."""
    system = likelihood.population.system
    assert system.lots is not None
    sd = np.exp(system.lots.log_sd(coef))
    conditional = conditional_by_lot(
        NUMPY, system, coef, informing_blocks(system, likelihood.blocks)
    )
    with np.errstate(all="ignore"):
        centre, scale = peaks(NUMPY, system.lots, conditional, sd)
    return centre * sd[:, None], scale * sd[:, None]


def draw_effects(likelihood: Likelihood, coef: np.ndarray, seed: int) -> np.ndarray:
    """Return the draws (values × coefficients), each followed by a draw of every lot's effect."""
    system = likelihood.population.system
    lots = likelihood.population.system.lots
    assert lots is not None
    blocks = informing_blocks(system, likelihood.blocks)
    shares = np.random.default_rng([seed, 2]).random((len(coef), len(lots.blank)))

    def draw(rows: np.ndarray) -> np.ndarray:
        conditional = conditional_by_lot(NUMPY, system, coef[rows], blocks)
        return effect_quantiles(lots, conditional, np.exp(lots.log_sd(coef[rows])), shares[rows])

    parts = np.array_split(
        np.arange(len(coef)), min(len(coef), 1 + len(coef) * likelihood.cost // _CHUNK)
    )
    found = []
    with progress("Drawing the lots' effects", len(coef)) as bar:
        for effects in in_threads(draw, parts, len(parts) > 8):
            found.append(effects)
            bar.update(len(effects))
    return np.hstack([coef, np.vstack(found)])
