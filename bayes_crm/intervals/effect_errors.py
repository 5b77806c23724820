"""What the tested lots' own errors add to Wald's bounds, at a cost that is linear in the lots.

Given the coefficients, the lots' effects are independent. To move each in turn would cost the
square of their number, so a measure says how it depends on them.
"""

from collections.abc import Callable

import numpy as np

from bayes_crm.classical.estimate import Estimate, Quantity, slopes

EffectErrors = Callable[[Estimate, Quantity, slice], np.ndarray]
"""From a quantity at a run of points to its independent errors (errors × points)."""


def every_effect(estimate: Estimate) -> np.ndarray:
    """Return the change in the coefficients that moves each effect by its own error."""
    assert estimate.effect_spread is not None
    return np.pad(estimate.effect_spread, (len(estimate.coef) - len(estimate.effect_spread), 0))


def of_one_lot_each(estimate: Estimate, quantity: Quantity, run: slice) -> np.ndarray:
    """Return the errors of points that each depend on one lot, so that all can move at once."""
    return slopes(quantity, estimate.coef, every_effect(estimate)[None])[1]


def of_few_lots(places: np.ndarray) -> EffectErrors:
    """Return the errors of points that depend on the effects at these places alone."""

    def errors(estimate: Estimate, quantity: Quantity, run: slice) -> np.ndarray:
        chosen = places[:, None] == np.arange(len(estimate.coef))
        return slopes(quantity, estimate.coef, chosen * every_effect(estimate))[1]

    return errors
