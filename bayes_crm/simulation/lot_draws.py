"""The effects of simulated lots."""

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.likelihood import Rows, conditional_by_lot
from bayes_crm.lifetime.lot_integral import effect_quantiles
from bayes_crm.lifetime.system import System


def with_new_effects(
    system: System, recording: tuple[Rows, ...], coef: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return one vector of coefficients with any lots' effects: those that it has, or new ones.

    If whole lots are truncated, an effect is drawn given that its lot is on record, whose
    log-probability is the sum over the blocks in `recording`.
    """
    lots = system.lots
    if lots is None or lots.are_given(coef):
        return coef
    sd = np.exp(lots.log_sd(coef))
    count = len(lots.blank)
    if lots.recording is None:
        return np.append(coef, sd * rng.standard_normal(count))
    conditional = conditional_by_lot(NUMPY, system, coef[None], recording)
    shares = rng.random((1, count))
    effects = effect_quantiles(lots.recording, conditional, np.array([sd]), shares, wide=True)
    return np.append(coef, effects)
